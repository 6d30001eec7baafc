//! Connections to the coordinators, and retries over them.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use tonic::transport::{Channel, Endpoint, Uri};
use tonic::{Request, Status};
use topkd_proto::v1::topkd_service_client::TopkdServiceClient;

use crate::{Error, ErrorKind, Result};

pub(crate) type Stub = TopkdServiceClient<Channel>;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
/// Pings find a coordinator that hangs during a call without a timeout, such as a write.
const PING_INTERVAL: Duration = Duration::from_secs(5);
const PING_TIMEOUT: Duration = Duration::from_secs(10);
const FIRST_PAUSE: Duration = Duration::from_millis(20);
const LONGEST_PAUSE: Duration = Duration::from_secs(1);
/// A stream that nobody reads holds its window of the connection's. With these sizes it takes
/// hundreds of them to hold up other calls.
const STREAM_WINDOW: u32 = 2 << 20;
const CONNECTION_WINDOW: u32 = 1 << 30;

#[derive(Debug)]
struct Coordinator {
    url: String,
    endpoint: Endpoint,
    /// Made on first use, since that needs a runtime.
    stub: OnceLock<Stub>,
}

#[derive(Debug)]
pub(crate) struct Endpoints {
    coordinators: Vec<Coordinator>,
    /// Calls stay with one coordinator until it fails.
    preferred: AtomicUsize,
    timeout: Duration,
    retry_for: Duration,
}

impl Endpoints {
    pub fn new(urls: Vec<String>, timeout: Duration, retry_for: Duration) -> Result<Self> {
        if urls.is_empty() {
            return Err(Error::new(ErrorKind::BadInput, "a client needs at least one endpoint"));
        }
        let preferred = AtomicUsize::new(fastrand::usize(..urls.len()));
        let coordinators = urls.into_iter().map(Coordinator::new).collect::<Result<_>>()?;
        Ok(Self { coordinators, preferred, timeout, retry_for })
    }

    /// Runs a query: `call` with a copy of `message`, retried and under the timeout.
    pub async fn query<M: Clone, T, F>(
        &self,
        message: &M,
        call: impl Fn(Stub, Request<M>) -> F,
    ) -> Result<T>
    where
        F: Future<Output = std::result::Result<T, Status>>,
    {
        let attempt = |stub| {
            let mut request = Request::new(message.clone());
            request.set_timeout(self.timeout);
            let answer = tokio::time::timeout(self.timeout, call(stub, request));
            let late = || Status::deadline_exceeded(format!("no answer in {:?}", self.timeout));
            let started = Instant::now();
            async move {
                match answer.await {
                    // tonic's own timer reports CANCELLED.
                    Ok(Err(_)) if started.elapsed() >= self.timeout => Err(late()),
                    Ok(answer) => answer,
                    Err(_) => Err(late()),
                }
            }
        };
        self.call(attempt).await
    }

    /// Runs `attempt` until it succeeds or fails for good, however long one attempt takes.
    pub async fn call<T, F>(&self, mut attempt: impl FnMut(Stub) -> F) -> Result<T>
    where
        F: Future<Output = std::result::Result<T, Status>>,
    {
        let mut retries = Retries::default();
        loop {
            let (place, stub) = self.pick();
            match attempt(stub).await {
                Ok(answer) => return Ok(answer),
                Err(status) => self.recover(&mut retries, place, status).await?,
            }
        }
    }

    /// The coordinator to try, and its place.
    pub fn pick(&self) -> (usize, Stub) {
        let place = self.preferred.load(Relaxed);
        let Coordinator { endpoint, stub, .. } = &self.coordinators[place];
        (place, stub.get_or_init(|| Stub::new(endpoint.connect_lazy())).clone())
    }

    /// After a failure at `place`: waits until it is time to try again, or gives the error.
    pub async fn recover(&self, retries: &mut Retries, place: usize, status: Status) -> Result<()> {
        let reached = topkd_proto::is_from_peer(&status);
        let mut error = Error::from_status(status);
        if !error.is_transient() {
            return Err(error);
        }
        if !reached {
            let url = &self.coordinators[place].url;
            error = Error::new(error.kind(), format!("cannot reach {url}: {error}"));
        }
        let count = self.coordinators.len();
        _ = self.preferred.compare_exchange(place, (place + 1) % count, Relaxed, Relaxed);

        // What a server said explains more than that another one is down.
        if reached || !retries.reached {
            retries.reached = reached;
            retries.error = Some(error.clone());
        }
        retries.failures += 1;
        let since = *retries.since.get_or_insert_with(Instant::now);
        if retries.failures < count {
            return Ok(());
        }
        let left = self.retry_for.saturating_sub(since.elapsed());
        if left.is_zero() || error.kind() == ErrorKind::TimedOut {
            return Err(retries.error.take().unwrap_or(error));
        }
        let pause = FIRST_PAUSE * (1 << (retries.failures - count).min(8));
        let jittered = pause.min(LONGEST_PAUSE).mul_f64(0.5 + fastrand::f64() / 2.0);
        tokio::time::sleep(jittered.min(left)).await;
        Ok(())
    }
}

/// The failures of one call since it last made progress.
#[derive(Debug, Default)]
pub(crate) struct Retries {
    failures: usize,
    since: Option<Instant>,
    error: Option<Error>,
    reached: bool,
}

impl Coordinator {
    fn new(url: String) -> Result<Self> {
        let bad = |why: &str| Error::new(ErrorKind::BadInput, format!("endpoint {url:?}: {why}"));
        let uri: Uri = url.parse().map_err(|_| bad("expected http://HOST:PORT"))?;
        match uri.scheme_str() {
            Some("https") => return Err(bad("TLS is not supported; use http://")),
            Some("http") if uri.path() == "/" && uri.query().is_none() => {}
            _ => return Err(bad("expected http://HOST:PORT")),
        }
        let host = uri.host().unwrap_or_default();
        let written = uri.authority().map_or("", |authority| authority.as_str());
        if host.is_empty() || (written != host && uri.port_u16().is_none()) {
            return Err(bad("expected http://HOST:PORT"));
        }
        let endpoint = Endpoint::from(uri)
            .connect_timeout(CONNECT_TIMEOUT)
            .http2_keep_alive_interval(PING_INTERVAL)
            .keep_alive_timeout(PING_TIMEOUT)
            .initial_stream_window_size(STREAM_WINDOW)
            .initial_connection_window_size(CONNECTION_WINDOW);
        Ok(Self { url, endpoint, stub: OnceLock::new() })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_plain_http_endpoints_are_accepted() {
        for good in ["http://localhost:7700", "http://[::1]:1/", "http://coordinator"] {
            Coordinator::new(good.into()).unwrap();
        }
        for bad in ["", "a:1", "https://a:1", "http://a:1/name", "http://a:99999", "http://:1"] {
            assert_eq!(Coordinator::new(bad.into()).unwrap_err().kind(), ErrorKind::BadInput);
        }
    }
}
