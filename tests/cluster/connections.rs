//! Connecting to addresses on loopback that drop packets, never answer, or hang up.

use std::error::Error as _;
use std::io::ErrorKind::ConnectionRefused;
use std::net::SocketAddr;
use std::process::Command;
use std::time::{Duration, Instant};

use futures::future::join_all;
use tokio::io::AsyncReadExt;
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::time::timeout;
use tonic::{Code, Status};
use topkd_client::{Client, ErrorKind};
use topkd_proto::channel::{Channel, Options};
use topkd_proto::v1::ListCollectionsRequest;
use topkd_proto::v1::topkd_service_client::TopkdServiceClient;
use topkd_tests::{PATIENCE, Site};

use crate::repository;

/// A port whose backlog is full, so that the kernel drops the first packet of each new connection.
struct DroppingPort {
    address: SocketAddr,
    _listener: TcpListener,
    _backlog: Vec<TcpStream>,
}

impl DroppingPort {
    async fn new() -> Self {
        let socket = TcpSocket::new_v4().unwrap();
        socket.bind("127.0.0.1:0".parse().unwrap()).unwrap();
        let listener = socket.listen(1).unwrap();
        let address = listener.local_addr().unwrap();
        let mut backlog = Vec::new();
        while let Ok(made) = timeout(Duration::from_secs(1), TcpStream::connect(address)).await {
            backlog.push(made.unwrap());
            assert!(backlog.len() < 10, "the backlog does not fill");
        }
        Self { address, _listener: listener, _backlog: backlog }
    }
}

async fn listener() -> (TcpListener, SocketAddr) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap();
    (listener, address)
}

fn channel(address: SocketAddr, connect_timeout: Duration) -> Channel {
    let options = Options {
        connect_timeout,
        ping_interval: PATIENCE,
        ping_timeout: PATIENCE,
        stream_window: 1 << 20,
        connection_window: 1 << 20,
    };
    Channel::plain(format!("http://{address}").parse().unwrap(), options)
}

async fn failed_call(channel: &Channel) -> Status {
    let mut stub = TopkdServiceClient::new(channel.clone());
    let status = stub.list_collections(ListCollectionsRequest::default()).await.unwrap_err();
    assert!(!topkd_proto::is_from_peer(&status));
    status
}

#[tokio::test]
async fn calls_that_wait_for_one_dial_share_its_failure_and_a_later_call_dials_again() {
    let port = DroppingPort::new().await;
    let channel = channel(port.address, Duration::from_millis(200));
    let failures = join_all((0..50).map(|_| failed_call(&channel))).await;
    let later = failed_call(&channel).await;

    let first_cause = failures[0].source().unwrap();
    for failure in &failures {
        assert_eq!(failure.code(), Code::Unavailable);
        assert!(std::ptr::addr_eq(failure.source().unwrap(), first_cause));
    }
    assert!(!std::ptr::addr_eq(later.source().unwrap(), first_cause));
}

#[tokio::test]
async fn a_server_that_never_speaks_fails_the_dial_and_its_connection_is_closed() {
    let (listener, address) = listener().await;
    let failure = failed_call(&channel(address, Duration::from_secs(1))).await;
    assert_eq!(topkd_proto::explain(&failure), "no answer to HTTP/2 in 1s");

    let (mut accepted, _) = listener.accept().await.unwrap();
    let mut received = Vec::new();
    timeout(PATIENCE, accepted.read_to_end(&mut received)).await.unwrap().unwrap();
    assert!(received.starts_with(b"PRI * HTTP/2.0"));
}

#[tokio::test]
async fn a_server_that_hangs_up_fails_the_dial_at_once() {
    let (listener, address) = listener().await;
    let channel = channel(address, PATIENCE * 2);
    let hang_up = async { drop(listener.accept().await) };
    let (failure, ()) = tokio::join!(timeout(PATIENCE, failed_call(&channel)), hang_up);
    assert_eq!(failure.unwrap().code(), Code::Unavailable);
}

#[tokio::test]
async fn the_clients_calls_behind_an_address_that_drops_packets_wait_one_timeout() {
    let port = DroppingPort::new().await;
    let url = format!("http://{}", port.address);
    let client = Client::builder([url]).retry_for(Duration::ZERO).build().unwrap();
    let collection = client.collection("fruit");
    // One after the other, these would take 200 s.
    let calls = join_all((0..40).map(|_| collection.export()));
    for outcome in timeout(PATIENCE, calls).await.expect("the calls share a dial") {
        assert_eq!(outcome.err().unwrap().kind(), ErrorKind::Unavailable);
    }
}

#[tokio::test]
async fn the_client_gives_up_a_tls_handshake_that_is_never_answered() {
    let site = Site::default();
    let mut certificates = Command::new(repository("scripts/certificates"));
    assert!(certificates.arg(site.path("tls")).arg("own=127.0.0.1").status().unwrap().success());
    let authority = std::fs::read(site.path("tls/ca.crt")).unwrap();

    let (_listener, address) = listener().await;
    let builder = Client::builder([format!("https://{address}")]).retry_for(Duration::ZERO);
    let collection = builder.certificate_authority(authority).build().unwrap().collection("fruit");
    let outcome = timeout(PATIENCE, collection.export()).await.expect("the handshake times out");
    let message = outcome.err().unwrap().to_string();
    assert!(message.ends_with("no answer to the TLS handshake in 5s"), "{message}");
}

#[tokio::test]
async fn the_timeout_of_a_write_covers_the_wait_for_a_connection() {
    let (_listener, address) = listener().await;
    let builder = Client::builder([format!("http://{address}")]).retry_for(PATIENCE);
    let client = builder.write_timeout(Duration::from_millis(100)).build().unwrap();
    let started = Instant::now();
    let error = client.collection("fruit").upsert([("a", "banana")]).await.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::TimedOut, "{error}");
    assert!(started.elapsed() < PATIENCE);
}

#[tokio::test]
async fn an_error_of_the_client_leads_to_its_cause() {
    // Bound but not listening: it refuses connections, and no other test can take the port.
    let socket = TcpSocket::new_v4().unwrap();
    socket.bind("127.0.0.1:0".parse().unwrap()).unwrap();
    let url = format!("http://{}", socket.local_addr().unwrap());
    let client = Client::builder([url]).retry_for(Duration::ZERO).build().unwrap();
    let error = client.collections().await.unwrap_err();
    let root = std::iter::successors(error.source(), |&cause| cause.source()).last().unwrap();
    assert_eq!(root.downcast_ref::<std::io::Error>().unwrap().kind(), ConnectionRefused);
}
