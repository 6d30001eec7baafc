//! Starts clusters of real processes on loopback, for tests and the benchmark. Internal to topkd.
//!
//! Every function panics on failure. A process is killed when its handle is dropped, and shows the
//! end of its log if that happens in a panic.

mod cluster;
mod etcd;
mod process;
mod proxy;
mod site;

use std::time::{Duration, Instant};

pub use cluster::{Cluster, Server};
pub use etcd::Etcd;
pub use process::{Process, binary};
pub use proxy::Proxy;
pub use rustix::process::Signal;
pub use site::Site;

/// Far more than anything takes, even on a loaded machine.
pub const PATIENCE: Duration = Duration::from_secs(90);

/// Waits until `holds` does.
pub async fn eventually(what: &str, mut holds: impl AsyncFnMut() -> bool) {
    let started = Instant::now();
    while !holds().await {
        assert!(started.elapsed() < PATIENCE, "waited in vain until {what}");
        tokio::time::sleep(Duration::from_millis(50)).await;
    }
}

/// The status code and the body of a plain HTTP request, if the server answers.
pub async fn http(address: &str, method_and_path: &str) -> Option<(u16, String)> {
    use tokio::io::{AsyncReadExt, AsyncWriteExt};
    let exchange = async {
        let mut stream = tokio::net::TcpStream::connect(address).await.ok()?;
        let request = format!("{method_and_path} HTTP/1.0\r\nhost: {address}\r\n\r\n");
        stream.write_all(request.as_bytes()).await.ok()?;
        let mut response = String::new();
        stream.read_to_string(&mut response).await.ok()?;
        let (head, body) = response.split_once("\r\n\r\n")?;
        Some((head.split(' ').nth(1)?.parse().ok()?, body.to_owned()))
    };
    tokio::time::timeout(PATIENCE, exchange).await.ok()?
}
