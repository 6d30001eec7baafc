//! A loopback proxy before the S3 server, which plays a store with quirks or a bad network.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::Arc;

use topkd_store::Location;

use super::{Place, moto};

/// One request, and the connection that waits for its response. Dropping it closes that.
pub struct Exchange {
    /// The request line, then the headers.
    head: Vec<String>,
    pub body: Vec<u8>,
    client: TcpStream,
}

impl Exchange {
    fn receive(client: TcpStream) -> Option<Self> {
        let mut reader = BufReader::new(client.try_clone().ok()?);
        let lines = reader.by_ref().lines().map_while(Result::ok);
        let head: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
        head.first()?;
        let length = head.iter().find_map(|line| line.strip_prefix("content-length: "));
        let mut body = vec![0; length.map_or(0, |length| length.parse().unwrap())];
        reader.read_exact(&mut body).ok()?;
        Some(Self { head, body, client })
    }

    /// Such as `GET /bucket/key HTTP/1.1`.
    pub fn line(&self) -> &str {
        &self.head[0]
    }

    /// Whether the request has this method, and `text` in its URL.
    pub fn is(&self, method: &str, text: &str) -> bool {
        self.line().starts_with(method) && self.line().contains(text)
    }

    /// Says whether the header was there. `name` is in lower case.
    pub fn remove_header(&mut self, name: &str) -> bool {
        let before = self.head.len();
        self.head.retain(|line| !line.starts_with(&format!("{name}:")));
        self.head.len() < before
    }

    /// The S3 server's whole response.
    pub fn ask_server(&self) -> Vec<u8> {
        let mut server = TcpStream::connect(("127.0.0.1", moto::port())).unwrap();
        let head = self.head.join("\r\n") + "\r\nconnection: close\r\n\r\n";
        server.write_all(&[head.as_bytes(), &self.body].concat()).unwrap();
        let mut response = Vec::new();
        server.read_to_end(&mut response).unwrap();
        response
    }

    pub fn send(&mut self, bytes: &[u8]) {
        // The client may have given up.
        _ = self.client.write_all(bytes);
    }

    pub fn forward(mut self) {
        self.send(&self.ask_server());
    }

    /// Answers with an error of S3.
    pub fn refuse(mut self, status: u16, code: &str) {
        let body = format!("<Error><Code>{code}</Code></Error>");
        let length = body.len();
        let head = format!("HTTP/1.1 {status} No\r\nconnection: close\r\ncontent-length: {length}");
        self.send(format!("{head}\r\n\r\n{body}").as_bytes());
    }

    /// Sends nothing until the client hangs up.
    pub fn stall(mut self) {
        _ = self.client.read(&mut [0]);
    }
}

/// A new client of the bucket of `place`, each of whose requests goes to `handle`.
pub fn proxied(
    place: &Place,
    options: &[(&str, &str)],
    handle: impl Fn(Exchange) + Send + Sync + 'static,
) -> Location {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let endpoint = format!("http://{}", listener.local_addr().unwrap());
    let handle = Arc::new(handle);
    std::thread::spawn(move || {
        for client in listener.incoming().flatten() {
            let handle = Arc::clone(&handle);
            std::thread::spawn(move || Exchange::receive(client).map(&*handle));
        }
    });
    moto::connect(&place.location.to_string(), &endpoint, options).unwrap()
}
