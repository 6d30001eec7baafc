//! One port for gRPC and HTTP: its connections, from the handshake to the shutdown.

use std::convert::Infallible;
use std::io;
use std::net::SocketAddr;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use axum::body::Body;
use hyper::body::Incoming;
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use hyper_util::server::conn::auto::Builder;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use tokio_rustls::TlsAcceptor;

use crate::bind;
use crate::calls::Limit;
use crate::error::Error;
use crate::gate::{Gate, Offer};
use crate::security::{PortOptions, Security};

/// How much of one stream may wait unread.
pub const STREAM_WINDOW: u32 = 1 << 20;
/// How much of all streams may. It is above what the streams that are admitted can hold together,
/// so that those held back for backpressure never stall the others.
pub const CONNECTION_WINDOW: u32 = 1 << 30;
/// Above the calls that are admitted, so that overload is refused and does not queue in the client.
const STREAMS_PER_CONNECTION: u32 = 4096;
/// Room for the longest URL, which is 64 KiB, and for the other headers.
const HEADER_BYTES: u32 = 96 << 10;

/// For the handshake, and again for the first request.
const OPENING_TIMEOUT: Duration = Duration::from_secs(10);
/// How long an HTTP/1 connection may idle, and take over a request's headers.
const HTTP1_IDLE_TIMEOUT: Duration = Duration::from_secs(75);
/// Pings free what a vanished client held.
const PING_INTERVAL: Duration = Duration::from_secs(30);
const PING_TIMEOUT: Duration = Duration::from_secs(30);
/// How long calls in flight may go on after the shutdown.
const SHUTDOWN_TIMEOUT: Duration = Duration::from_secs(15);

/// A port that is open, and who may use it.
pub struct Port {
    listener: TcpListener,
    address: SocketAddr,
    security: Security,
    connections: Limit,
    max_age: Option<Duration>,
}

impl Port {
    /// Listens on `HOST:PORT`. Beyond loopback, that takes authentication or `--insecure`.
    ///
    /// `[::]:PORT` is every address of both IPv6 and IPv4, or of IPv4 on a machine without IPv6.
    pub async fn open(address: &str, security: Security, options: PortOptions) -> io::Result<Self> {
        let explain = |error: io::Error| {
            io::Error::new(
                error.kind(),
                Error::context(format!("cannot listen on {address}"), error),
            )
        };
        let candidates = Vec::from_iter(tokio::net::lookup_host(address).await.map_err(explain)?);
        if !candidates.iter().all(|it| it.ip().to_canonical().is_loopback()) {
            let is_open = !security.has_tokens() && !security.needs_certificate;
            if is_open && !options.insecure {
                let message = format!(
                    "anyone who reached it could read, change and drop collections; give {}, or \
                     --insecure to accept that",
                    security.remedy
                );
                return Err(explain(io::Error::new(io::ErrorKind::PermissionDenied, message)));
            } else if is_open {
                tracing::warn!(
                    "anyone who reaches {address} can read, change and drop collections"
                );
            } else if security.tls.is_none() {
                tracing::warn!("without TLS, tokens and documents reach {address} in the clear");
            }
        }
        allow_many_files();
        let listener = bind::listen(&candidates).map_err(explain)?;
        let connections = Limit::new("connections", options.max_connections as usize);
        Ok(Self { address: listener.local_addr()?, listener, security, connections, max_age: None })
    }

    /// The address that it got.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Its `http://` or `https://` URL.
    pub fn url(&self) -> String {
        let scheme = if self.security.tls.is_some() { "https" } else { "http" };
        format!("{scheme}://{}", self.address)
    }

    /// Asks each client to connect anew after about this time, so that a load balancer can spread
    /// them over servers that came later. Calls in flight go on. Zero means never.
    #[must_use]
    pub fn renew_connections_after(self, age: Duration) -> Self {
        Self { max_age: Some(age).filter(|age| !age.is_zero()), ..self }
    }

    /// Serves until `shutdown` resolves, then lets the calls in flight finish.
    pub async fn serve(self, offer: Offer, shutdown: impl Future<Output = ()>) {
        let Self { listener, security, connections, max_age, .. } = self;
        let gate = Arc::new(Gate::new(offer, security));
        let closing = watch::Sender::new(false);
        let mut tasks = JoinSet::new();
        let mut shutdown = pin!(shutdown);
        loop {
            let accepted = tokio::select! {
                () = &mut shutdown => break,
                Some(_) = tasks.join_next() => continue,
                accepted = listener.accept() => accepted,
            };
            match (accepted, connections.admit()) {
                (Ok((stream, _)), Ok(permit)) => {
                    let gate = gate.clone();
                    let closing = closing.subscribe();
                    tasks.spawn(async move {
                        let _permit = permit;
                        let open = gate.metrics.connections.clone();
                        open.inc();
                        Connection { gate, closing, max_age }.open(stream).await;
                        open.dec();
                    });
                }
                (Ok(_), Err(_)) => gate.metrics.refused("connections"),
                (Err(error), _) => {
                    tracing::warn!(%error, "cannot accept a connection");
                    sleep(Duration::from_millis(100)).await;
                }
            }
        }
        drop(listener);
        closing.send_replace(true);
        if timeout(SHUTDOWN_TIMEOUT, async { while tasks.join_next().await.is_some() {} })
            .await
            .is_err()
        {
            tracing::warn!("ending the calls that are still in flight");
        }
    }
}

struct Connection {
    gate: Arc<Gate>,
    closing: watch::Receiver<bool>,
    max_age: Option<Duration>,
}

impl Connection {
    async fn open(self, stream: TcpStream) {
        _ = stream.set_nodelay(true);
        let Some(config) = &self.gate.security.tls else { return self.serve(stream, false).await };
        let peer = stream.peer_addr().ok();
        match timeout(OPENING_TIMEOUT, TlsAcceptor::from(config.get()).accept(stream)).await {
            Ok(Ok(stream)) => {
                let certified = stream.get_ref().1.peer_certificates().is_some();
                self.serve(stream, certified).await;
            }
            failure => {
                let error = failure.map_or_else(|late| Some(late.into()), Result::err);
                tracing::debug!(?peer, ?error, "a TLS handshake failed");
                self.gate.metrics.refused("handshake");
            }
        }
    }

    async fn serve(
        mut self,
        stream: impl AsyncRead + AsyncWrite + Send + Unpin + 'static,
        certified: bool,
    ) {
        let is_used = Arc::new(AtomicBool::new(false));
        let gate = self.gate;
        let used = is_used.clone();
        let service = hyper::service::service_fn(move |request: hyper::Request<Incoming>| {
            used.store(true, Relaxed);
            let gate = gate.clone();
            async move { Ok::<_, Infallible>(gate.answer(request.map(Body::new), certified).await) }
        });
        let protocols = protocols();
        let mut connection = pin!(protocols.serve_connection(TokioIo::new(stream), service));

        // Spread out, so that clients that came together do not return together.
        let age =
            self.max_age.map_or(Duration::MAX, |age| age.mul_f64(0.9 + fastrand::f64() / 5.0));
        // Resolves if the client makes no first request in time.
        let unused = async {
            sleep(OPENING_TIMEOUT).await;
            if is_used.load(Relaxed) {
                std::future::pending::<()>().await;
            }
        };
        let mut unused = pin!(unused);
        tokio::select! {
            biased;
            _ = &mut connection => return,
            () = &mut unused => return,
            () = sleep(age) => {}
            _ = self.closing.wait_for(|closing| *closing) => {}
        }
        connection.as_mut().graceful_shutdown();
        tokio::select! {
            _ = connection => {}
            () = unused => {}
        }
    }
}

fn protocols() -> Builder<TokioExecutor> {
    let mut builder = Builder::new(TokioExecutor::new());
    builder.http1().timer(TokioTimer::new()).header_read_timeout(HTTP1_IDLE_TIMEOUT);
    (builder.http2().timer(TokioTimer::new()))
        .max_concurrent_streams(STREAMS_PER_CONNECTION)
        .max_header_list_size(HEADER_BYTES)
        .initial_stream_window_size(STREAM_WINDOW)
        .initial_connection_window_size(CONNECTION_WINDOW)
        .keep_alive_interval(PING_INTERVAL)
        .keep_alive_timeout(PING_TIMEOUT)
        // After a stall, the server finds every call that was hedged meanwhile already cancelled.
        .max_pending_accept_reset_streams(STREAMS_PER_CONNECTION as usize);
    builder
}

/// The usual soft limit of 1,024 files would let connections crowd out the store's.
fn allow_many_files() {
    #[cfg(unix)]
    {
        use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
        let Rlimit { maximum, .. } = getrlimit(Resource::Nofile);
        _ = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum });
    }
}
