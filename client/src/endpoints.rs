//! Connections to the coordinators, and retries over them.

use std::error::Error as _;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use tonic::metadata::AsciiMetadataValue;
use tonic::service::Interceptor;
use tonic::service::interceptor::InterceptedService;
use tonic::transport::{Certificate, Channel, ClientTlsConfig, Endpoint, Uri};
use tonic::{Code, Request, Status, TimeoutExpired};
use topkd_proto::v1::topkd_service_client::TopkdServiceClient;

use crate::{ClientBuilder, Error, ErrorKind, Result};

pub(crate) type Stub = TopkdServiceClient<InterceptedService<Channel, Authorization>>;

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

/// Puts the token, if there is one, on each call. `Debug` does not show it.
#[derive(Clone, Debug, Default)]
pub(crate) struct Authorization(Option<AsciiMetadataValue>);

impl Authorization {
    pub fn bearer(token: &str) -> Result<Self> {
        let is_plain = !token.is_empty() && token.bytes().all(|byte| byte.is_ascii_graphic());
        let value =
            AsciiMetadataValue::try_from(format!("Bearer {token}")).ok().filter(|_| is_plain);
        let mut value = value.ok_or_else(|| {
            Error::new(ErrorKind::BadInput, "a token is one word of ASCII characters")
        })?;
        value.set_sensitive(true);
        Ok(Self(Some(value)))
    }
}

impl Interceptor for Authorization {
    fn call(&mut self, mut request: Request<()>) -> std::result::Result<Request<()>, Status> {
        if let Some(value) = &self.0 {
            request.metadata_mut().insert("authorization", value.clone());
        }
        Ok(request)
    }
}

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
    authorization: Authorization,
    /// Calls stay with one coordinator until it fails.
    preferred: AtomicUsize,
    timeout: Duration,
    write_timeout: Option<Duration>,
    retry_for: Duration,
}

impl Endpoints {
    pub fn new(builder: ClientBuilder) -> Result<Self> {
        let ClientBuilder { urls, timeout, write_timeout, retry_for, authorization, authorities } =
            builder;
        if urls.is_empty() {
            return Err(Error::new(ErrorKind::BadInput, "a client needs at least one endpoint"));
        }
        let preferred = AtomicUsize::new(fastrand::usize(..urls.len()));
        let coordinators = urls.into_iter().map(|url| Coordinator::new(url, &authorities));
        let coordinators = coordinators.collect::<Result<_>>()?;
        Ok(Self {
            coordinators,
            authorization: authorization?,
            preferred,
            timeout,
            write_timeout,
            retry_for,
        })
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

    /// A request under the timeout of writes.
    pub fn write<M>(&self, message: M) -> Request<M> {
        let mut request = Request::new(message);
        if let Some(timeout) = self.write_timeout {
            request.set_timeout(timeout);
        }
        request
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
        let connect = || {
            TopkdServiceClient::with_interceptor(
                endpoint.connect_lazy(),
                self.authorization.clone(),
            )
        };
        (place, stub.get_or_init(connect).clone())
    }

    /// After a failure at `place`: waits until it is time to try again, or gives the error.
    pub async fn recover(&self, retries: &mut Retries, place: usize, status: Status) -> Result<()> {
        if was_left_behind(&status) && !std::mem::replace(&mut retries.resent, true) {
            return Ok(());
        }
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

/// Whether a call had not begun when its connection closed, as one does whenever a coordinator asks
/// for a new connection. That is no failure of the endpoint, so the call is sent again at once.
fn was_left_behind(status: &Status) -> bool {
    let mut causes = std::iter::successors(status.source(), |&cause| cause.source()).peekable();
    // tonic's codes for a call that was never sent, and for one that crossed a GOAWAY.
    matches!(status.code(), Code::Cancelled | Code::Internal)
        && causes.peek().is_some()
        && !causes.any(|cause| cause.is::<TimeoutExpired>())
}

/// The failures of one call since it last made progress.
#[derive(Debug, Default)]
pub(crate) struct Retries {
    failures: usize,
    since: Option<Instant>,
    error: Option<Error>,
    reached: bool,
    resent: bool,
}

impl Coordinator {
    fn new(url: String, authorities: &[Vec<u8>]) -> Result<Self> {
        if url.contains('@') {
            let message = "an endpoint's URL takes no user or password; give a token instead";
            return Err(Error::new(ErrorKind::BadInput, message));
        }
        let bad = |why: &str| Error::new(ErrorKind::BadInput, format!("endpoint {url:?}: {why}"));
        let uri = url.parse::<Uri>().ok().filter(is_origin);
        let uri = uri.ok_or_else(|| bad("expected http://HOST:PORT or https://HOST:PORT"))?;
        let mut endpoint = Endpoint::from(uri.clone());
        if uri.scheme_str() == Some("https") {
            let is_pem = |pem: &Vec<u8>| String::from_utf8_lossy(pem).contains("BEGIN CERTIFICATE");
            if !authorities.iter().all(is_pem) {
                return Err(bad("the certificate authority is not a certificate in PEM"));
            }
            let tls = match authorities {
                [] => ClientTlsConfig::new().with_native_roots(),
                own => {
                    ClientTlsConfig::new().ca_certificates(own.iter().map(Certificate::from_pem))
                }
            };
            let name = uri.host().unwrap_or_default().trim_matches(['[', ']']);
            endpoint = endpoint.tls_config(tls.domain_name(name)).map_err(|error| {
                bad(&std::error::Error::source(&error).unwrap_or(&error).to_string())
            })?;
        }
        let endpoint = endpoint
            .connect_timeout(CONNECT_TIMEOUT)
            .http2_keep_alive_interval(PING_INTERVAL)
            .keep_alive_timeout(PING_TIMEOUT)
            .initial_stream_window_size(STREAM_WINDOW)
            .initial_connection_window_size(CONNECTION_WINDOW);
        Ok(Self { url, endpoint, stub: OnceLock::new() })
    }
}

/// Whether it has a scheme that is spoken here, a host, perhaps a port, and no more.
fn is_origin(uri: &Uri) -> bool {
    let host = uri.host().unwrap_or_default();
    matches!(uri.scheme_str(), Some("http" | "https"))
        && (uri.path(), uri.query()) == ("/", None)
        && !host.is_empty()
        && (uri.port_u16().is_some() || uri.authority().is_some_and(|it| it.as_str() == host))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Client;

    #[test]
    fn an_endpoint_is_an_origin_and_no_more() {
        for good in ["http://localhost:7700", "http://[::1]:1/", "http://coordinator"] {
            Client::new([good]).unwrap();
        }
        for bad in ["", "a:1", "ftp://a:1", "http://a:1/name", "http://a:99999", "http://:1"] {
            assert_eq!(Client::new([bad]).unwrap_err().kind(), ErrorKind::BadInput);
        }
    }

    #[test]
    fn secrets_appear_in_no_message() {
        let with = |token| Client::builder(["http://localhost:1"]).token(token);
        let errors = [Client::new(["http://me:secret@a:1"]), with("secret\0").build()];
        assert!(errors.iter().all(Result::is_err));
        let shown =
            format!("{errors:?} {:?} {:?}", with("secret"), with("secret").build().unwrap());
        assert!(!shown.contains("secret"), "{shown}");
    }
}
