//! Connections to the coordinators, and retries over them.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName};
use rustls::{ClientConfig, RootCertStore};
use tonic::codegen::http::Uri;
use tonic::metadata::AsciiMetadataValue;
use tonic::service::Interceptor;
use tonic::service::interceptor::InterceptedService;
use tonic::{Code, Request, Status};
use topkd_proto::channel::{self, Channel};
use topkd_proto::features::{Needed, Requiring, is_too_old};
use topkd_proto::v1::topkd_service_client::TopkdServiceClient;

use crate::{ClientBuilder, Error, ErrorKind, Result};

pub(crate) type Stub = TopkdServiceClient<InterceptedService<Requiring<Channel>, Authorization>>;

const CHANNEL_OPTIONS: channel::Options = channel::Options {
    connect_timeout: Duration::from_secs(5),
    // Pings find a coordinator that hangs during a call without a timeout, such as a write.
    ping_interval: Duration::from_secs(5),
    ping_timeout: Duration::from_secs(10),
    // A stream that nobody reads holds its window of the connection's. With these sizes it takes
    // hundreds of them to hold up other calls.
    stream_window: 2 << 20,
    connection_window: 1 << 30,
};
const FIRST_PAUSE: Duration = Duration::from_millis(20);
const LONGEST_PAUSE: Duration = Duration::from_secs(1);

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
    channel: Channel,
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
        let authorization = authorization?;
        let coordinators = urls
            .into_iter()
            .map(|url| Coordinator::new(url, &authorities))
            .collect::<Result<_>>()?;
        Ok(Self { coordinators, authorization, preferred, timeout, write_timeout, retry_for })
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
        self.query_needing(&Needed::default(), message, call).await
    }

    /// The same, taking an answer only from a coordinator that has the `needed` features.
    pub async fn query_needing<M: Clone, T, F>(
        &self,
        needed: &Needed,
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
                    // However the server words its own timeout, the caller gets one kind of error.
                    Ok(Err(_)) if started.elapsed() >= self.timeout => Err(late()),
                    Ok(answer) => answer,
                    Err(_) => Err(late()),
                }
            }
        };
        self.retry(needed, attempt).await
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
    pub async fn call<T, F>(&self, attempt: impl FnMut(Stub) -> F) -> Result<T>
    where
        F: Future<Output = std::result::Result<T, Status>>,
    {
        self.retry(&Needed::default(), attempt).await
    }

    async fn retry<T, F>(&self, needed: &Needed, mut attempt: impl FnMut(Stub) -> F) -> Result<T>
    where
        F: Future<Output = std::result::Result<T, Status>>,
    {
        let mut retries = Retries::default();
        loop {
            let (index, stub) = self.pick(needed);
            match attempt(stub).await {
                Ok(answer) => return Ok(answer),
                Err(status) => self.recover(&mut retries, index, status).await?,
            }
        }
    }

    /// The coordinator to try: its index, and a stub for it.
    pub fn pick(&self, needed: &Needed) -> (usize, Stub) {
        let index = self.preferred.load(Relaxed);
        let channel = Requiring::new(self.coordinators[index].channel.clone(), needed.clone());
        (index, TopkdServiceClient::with_interceptor(channel, self.authorization.clone()))
    }

    /// After a failure at the coordinator `index`: waits until it is time to try again, or gives
    /// the error.
    pub async fn recover(&self, retries: &mut Retries, index: usize, status: Status) -> Result<()> {
        if was_left_behind(&status) && !retries.resent {
            retries.resent = true;
            return Ok(());
        }
        let reached = topkd_proto::is_from_peer(&status);
        let too_old = is_too_old(&status);
        let mut error = Error::from_status(status);
        if too_old {
            error = error.context(&self.coordinators[index].url);
        } else if error.is_transient() {
            retries.any_transient = true;
        } else {
            return Err(error);
        }
        if !reached && error.kind() == ErrorKind::Unavailable {
            error = error.context(format_args!("cannot reach {}", self.coordinators[index].url));
        }
        let count = self.coordinators.len();
        _ = self.preferred.compare_exchange(index, (index + 1) % count, Relaxed, Relaxed);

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
        // Waiting is no use if every coordinator is too old.
        if left.is_zero() || !retries.any_transient || error.kind() == ErrorKind::TimedOut {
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
    // The codes for a call that was never sent or crossed a GOAWAY, and for a stream that was reset.
    matches!(status.code(), Code::Cancelled | Code::Internal) && !topkd_proto::is_from_peer(status)
}

/// The failures of one call since it last made progress.
#[derive(Debug, Default)]
pub(crate) struct Retries {
    failures: usize,
    /// Whether any of them may pass by itself.
    any_transient: bool,
    /// When the first of them happened.
    since: Option<Instant>,
    /// The error to give if the call is given up.
    error: Option<Error>,
    /// Whether a server sent that error.
    reached: bool,
    /// Whether the call was already sent again after it [was left behind](was_left_behind).
    resent: bool,
}

impl Coordinator {
    fn new(url: String, authorities: &[Vec<u8>]) -> Result<Self> {
        if url.contains('@') {
            let message = "an endpoint's URL takes no user or password; give a token instead";
            return Err(Error::new(ErrorKind::BadInput, message));
        }
        let channel = channel_to(&url, authorities)
            .map_err(|error| error.context(format_args!("endpoint {url:?}")))?;
        Ok(Self { url, channel })
    }
}

fn channel_to(url: &str, authorities: &[Vec<u8>]) -> Result<Channel> {
    let Some(origin) = url.parse::<Uri>().ok().filter(is_origin) else {
        let message = "expected http://HOST:PORT or https://HOST:PORT";
        return Err(Error::new(ErrorKind::BadInput, message));
    };
    if origin.scheme_str() == Some("http") {
        return Ok(Channel::plain(origin, CHANNEL_OPTIONS));
    }
    let host = origin.host().unwrap_or_default().trim_matches(['[', ']']);
    ServerName::try_from(host).map_err(|error| Error::caused_by(ErrorKind::BadInput, error))?;
    let config = Arc::new(tls_config(authorities)?);
    Ok(Channel::tls(origin, CHANNEL_OPTIONS, move || config.clone()))
}

/// Trusts `authorities`, or those of the system if there are none.
fn tls_config(authorities: &[Vec<u8>]) -> Result<ClientConfig> {
    let mut roots = RootCertStore::empty();
    for pem in authorities {
        let certificates = CertificateDer::pem_slice_iter(pem).filter_map(|parsed| parsed.ok());
        let (added, _ignored) = roots.add_parsable_certificates(certificates);
        if added == 0 {
            let message = "the certificate authority is not a certificate in PEM";
            return Err(Error::new(ErrorKind::BadInput, message));
        }
    }
    if authorities.is_empty() {
        roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
        if roots.is_empty() {
            let message = "the system has no certificate authorities; name the one to trust";
            return Err(Error::new(ErrorKind::BadInput, message));
        }
    }

    // A program may have installed a provider of its own, such as one certified for FIPS.
    #[allow(deprecated, reason = "ring is deprecated only for lacking post-quantum key exchange")]
    let provider = match rustls::crypto::CryptoProvider::get_default() {
        Some(installed) => installed.clone(),
        None => Arc::new(rustls::crypto::ring::default_provider()),
    };
    let mut config = ClientConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .map_err(|error| Error::caused_by(ErrorKind::Other, error))?
        .with_root_certificates(roots)
        .with_no_client_auth();
    config.alpn_protocols = vec![b"h2".to_vec()];
    Ok(config)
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
