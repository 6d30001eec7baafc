//! One S3 server on loopback, which ends with this process.

use std::io::{BufRead, BufReader, Write};
use std::process::{Child, ChildStdout, Command, Stdio};
use std::sync::{LazyLock, Mutex};

use topkd_store::{Location, Result};

const PREFIX: &str = "some/odd prefix";

struct Server {
    process: Child,
    answers: BufReader<ChildStdout>,
    port: u16,
    tls_port: u16,
    certificate_file: String,
    buckets: usize,
}

static SERVER: LazyLock<Mutex<Server>> = LazyLock::new(|| Mutex::new(Server::start()));

impl Server {
    fn start() -> Self {
        let mut process = Command::new("python3")
            .arg(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/store/support/s3_server.py"))
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .expect("the S3 tests need python3");
        let mut answers = BufReader::new(process.stdout.take().unwrap());
        let mut line = String::new();
        answers.read_line(&mut line).unwrap();
        let [port, tls_port, certificate_file] = line.trim().split('\t').collect::<Vec<_>>()[..]
        else {
            panic!("the S3 tests need moto; scripts/test installs it");
        };
        Self {
            process,
            answers,
            port: port.parse().unwrap(),
            tls_port: tls_port.parse().unwrap(),
            certificate_file: certificate_file.to_owned(),
            buckets: 0,
        }
    }

    /// Creates `bucket` if it is new, sends the server `changes`, and gives the keys there.
    fn keys(&mut self, bucket: &str, changes: &[String]) -> Vec<String> {
        let request = [&[bucket.to_owned()], changes].concat().join("\t");
        writeln!(self.process.stdin.as_ref().unwrap(), "{request}").unwrap();
        let mut line = String::new();
        self.answers.read_line(&mut line).unwrap();
        let keys = line.strip_suffix('\n').expect("the S3 server has ended").split_terminator('\t');
        keys.map(|key| key.strip_prefix(&format!("{PREFIX}/")).unwrap().to_owned()).collect()
    }
}

pub fn port() -> u16 {
    SERVER.lock().unwrap().port
}

/// The URL of the same server with TLS, and the file of its self-signed certificate.
pub fn tls_endpoint() -> (String, String) {
    let server = SERVER.lock().unwrap();
    (format!("https://127.0.0.1:{}", server.tls_port), server.certificate_file.clone())
}

/// A client of `url` with dummy credentials, which talks to the loopback `endpoint` only.
pub fn connect(url: &str, endpoint: &str, more_options: &[(&str, &str)]) -> Result<Location> {
    let options = [
        ("AWS_ACCESS_KEY_ID", "dummy"),
        ("AWS_SECRET_ACCESS_KEY", "dummy"),
        ("AWS_REGION", "us-east-1"),
        ("AWS_ENDPOINT_URL", endpoint),
    ];
    let options = options.iter().chain(more_options);
    Location::parse_with(url, options.map(|&(name, value)| (name.to_owned(), value.to_owned())))
}

/// A prefix in a new bucket.
pub fn new_prefix() -> Location {
    let mut server = SERVER.lock().unwrap();
    server.buckets += 1;
    let bucket = format!("tests-{}", server.buckets);
    server.keys(&bucket, &[]);
    let endpoint = format!("http://127.0.0.1:{}", server.port);
    drop(server);
    connect(&format!("s3://{bucket}/{PREFIX}"), &endpoint, &[]).unwrap()
}

/// Stores the empty objects `added` under `location`, as another program might, and gives all keys
/// there as the server itself sees them.
pub fn keys(location: &Location, added: &[&str]) -> Vec<String> {
    let added: Vec<_> = added.iter().map(|key| format!("{PREFIX}/{key}")).collect();
    SERVER.lock().unwrap().keys(&bucket_of(location), &added)
}

pub fn remove(location: &Location, key: &str) {
    SERVER.lock().unwrap().keys(&bucket_of(location), &[format!("-{PREFIX}/{key}")]);
}

fn bucket_of(location: &Location) -> String {
    location.to_string().split('/').nth(2).unwrap().to_owned()
}
