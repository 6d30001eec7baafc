//! A lazy HTTP/2 connection for gRPC clients, in place of tonic's `Channel`.
//!
//! tonic's has two faults. Its connect timeout ends before the TLS handshake. And it gives a failed
//! dial's error to one waiting call and dials again for the next, so behind an address that drops
//! packets the Nth call waits N timeouts.
//!
//! Here one timeout covers the whole dial, and all calls that wait for a dial share its outcome.
//! Once connected, a call takes one lock and goes straight to hyper, with no task in between.
//!
//! Every error is a [`Status`] with a source, so [`is_from_peer`](crate::is_from_peer) is false.

mod dial;

use std::error::Error;
use std::fmt;
use std::sync::{Arc, Mutex, PoisonError};
use std::task::{Context, Poll};
use std::time::Duration;

use hyper::body::Incoming;
use hyper::client::conn::http2::SendRequest;
use tokio::sync::watch;
use tokio_rustls::rustls::ClientConfig;
use tonic::Status;
use tonic::body::Body;
use tonic::codegen::http::{Request, Response, Uri};
use tonic::codegen::{BoxFuture, Service};

use self::dial::Dialer;

/// The timeouts and flow-control windows of a [`Channel`].
#[derive(Clone, Copy, Debug)]
pub struct Options {
    /// For a whole dial: DNS, TCP, the TLS handshake, and the start of the server's HTTP/2 preface.
    pub connect_timeout: Duration,
    /// How long a connection with calls in progress may be silent before it is pinged.
    pub ping_interval: Duration,
    /// How long the answer to a ping may take. Then the connection and all its calls fail.
    pub ping_timeout: Duration,
    /// The bytes that the server may send on one stream before they are read.
    pub stream_window: u32,
    /// The same for all streams together.
    pub connection_window: u32,
}

/// A connection to one server, made on first use and again whenever it breaks. Clones share it.
#[derive(Clone)]
pub struct Channel(Arc<Shared>);

struct Shared {
    dialer: Arc<Dialer>,
    latest_dial: Mutex<Option<Dial>>,
}

/// The outcome of a dial, which is `None` while it is under way.
type Dial = watch::Receiver<Option<Result<SendRequest<Body>, Status>>>;

/// What a call finds when it needs the connection.
enum Connection {
    Open(SendRequest<Body>),
    Opening(Dial),
}

impl Channel {
    /// A channel without TLS to `origin`, which is `http://HOST:PORT`. This needs no runtime.
    pub fn plain(origin: Uri, options: Options) -> Self {
        Self::new(Dialer { origin, options, tls: None })
    }

    /// A channel with TLS to `origin`, which is `https://HOST:PORT`. This needs no runtime.
    ///
    /// Each dial calls `config`, so that it follows a renewed certificate. The configuration must
    /// offer `h2` by ALPN. The server's certificate must be for `HOST`.
    pub fn tls(
        origin: Uri,
        options: Options,
        config: impl Fn() -> Arc<ClientConfig> + Send + Sync + 'static,
    ) -> Self {
        Self::new(Dialer { origin, options, tls: Some(Box::new(config)) })
    }

    fn new(dialer: Dialer) -> Self {
        Self(Arc::new(Shared { dialer: Arc::new(dialer), latest_dial: Mutex::new(None) }))
    }
}

impl Shared {
    /// The open connection, or the dial under way. If there is neither, this starts a dial.
    fn connection(&self) -> Connection {
        let mut latest_dial = self.latest_dial.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(dial) = &*latest_dial {
            match &*dial.borrow() {
                Some(Ok(sender)) if !sender.is_closed() => return Connection::Open(sender.clone()),
                // `has_changed` fails if the dial's task is gone, as when its runtime has stopped.
                None if dial.has_changed().is_ok() => return Connection::Opening(dial.clone()),
                _ => {}
            }
        }
        // A task of its own, so that the dial goes on if the call that started it is dropped.
        let (outcome, dial) = watch::channel(None);
        let dialer = self.dialer.clone();
        tokio::spawn(async move {
            let connected = dialer.dial().await.map_err(unavailable);
            outcome.send_replace(Some(connected));
        });
        *latest_dial = Some(dial.clone());
        Connection::Opening(dial)
    }

    async fn sender(&self) -> Result<SendRequest<Body>, Status> {
        let mut dial = match self.connection() {
            Connection::Open(sender) => return Ok(sender),
            Connection::Opening(dial) => dial,
        };
        loop {
            if let Some(outcome) = dial.borrow_and_update().clone() {
                return outcome;
            }
            dial.changed().await.map_err(|stopped| unavailable(stopped.into()))?;
        }
    }

    async fn send(&self, mut request: Request<Body>) -> Result<Response<Incoming>, Status> {
        let mut uri = self.dialer.origin.clone().into_parts();
        uri.path_and_query = request.uri().path_and_query().cloned();
        *request.uri_mut() = Uri::from_parts(uri).map_err(|error| unavailable(error.into()))?;

        let mut sender = self.sender().await?;
        let mut failure = match sender.try_send_request(request).await {
            Ok(response) => return Ok(response),
            Err(failure) => failure,
        };
        // hyper gives a request back if the connection closed before any of it was sent.
        let Some(request) = failure.take_message() else {
            return Err(broken(failure.into_error()));
        };
        let mut sender = self.sender().await?;
        sender.send_request(request).await.map_err(broken)
    }
}

impl Service<Request<Body>> for Channel {
    type Response = Response<Body>;
    type Error = Status;
    type Future = BoxFuture<Response<Body>, Status>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Status>> {
        Poll::Ready(Ok(()))
    }

    /// If the request has a timeout, the wait for a dial and for the response's headers ends then,
    /// with `DEADLINE_EXCEEDED`.
    fn call(&mut self, request: Request<Body>) -> Self::Future {
        let shared = self.0.clone();
        Box::pin(async move {
            let header = request.headers().get("grpc-timeout");
            let timeout = header.and_then(|value| crate::parse_timeout(value.to_str().ok()?));
            let sending = shared.send(request);
            let response = match timeout {
                Some(timeout) => tokio::time::timeout(timeout, sending).await.map_err(|_| {
                    let message = format!("no answer in {timeout:?}");
                    let mut status = Status::deadline_exceeded(message.clone());
                    status.set_source(Arc::new(dial::timed_out(message)));
                    status
                })??,
                None => sending.await?,
            };
            Ok(response.map(Body::new))
        })
    }
}

impl fmt::Debug for Channel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Channel").field(&self.0.dialer.origin).finish()
    }
}

fn unavailable(cause: Box<dyn Error + Send + Sync>) -> Status {
    let mut status = Status::unavailable(cause.to_string());
    status.set_source(cause.into());
    status
}

/// The status of a call whose connection failed. It is `CANCELLED` if the server closed the
/// connection in good order (GOAWAY) before it began the call.
fn broken(error: hyper::Error) -> Status {
    let cause = error.source().and_then(|cause| cause.downcast_ref::<h2::Error>());
    if cause.is_some_and(|it| it.is_go_away() && it.reason() == Some(h2::Reason::NO_ERROR)) {
        let mut status = Status::cancelled("the server closed the connection");
        status.set_source(Arc::new(error));
        return status;
    }
    Status::from_error(Box::new(error))
}
