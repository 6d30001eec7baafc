//! Makes one HTTP/2 connection.

use std::future::poll_fn;
use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use hyper::client::conn::http2::{Builder, SendRequest};
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;
use tokio::sync::oneshot;
use tokio_rustls::TlsConnector;
use tokio_rustls::rustls::ClientConfig;
use tokio_rustls::rustls::pki_types::ServerName;
use tonic::body::Body;
use tonic::codegen::http::Uri;
use tonic::codegen::{Service, StdError};

use super::Options;

const CLOSED_EARLY: &str = "the server closed the connection before it spoke HTTP/2";

/// Where to connect, and how.
pub(super) struct Dialer {
    pub origin: Uri,
    pub options: Options,
    pub tls: Option<Box<dyn Fn() -> Arc<ClientConfig> + Send + Sync>>,
}

impl Dialer {
    /// Connects within the connect timeout.
    pub async fn dial(&self) -> Result<SendRequest<Body>, StdError> {
        let timeout = self.options.connect_timeout;
        let mut awaited = "no connection";
        let connected = tokio::time::timeout(timeout, self.connect(&mut awaited)).await;
        connected.unwrap_or_else(|_| Err(timed_out(format!("{awaited} in {timeout:?}")).into()))
    }

    /// Keeps in `awaited` the words for a timeout at the present step.
    async fn connect(&self, awaited: &mut &'static str) -> Result<SendRequest<Body>, StdError> {
        let tcp = self.connect_tcp().await?;
        let Some(config) = &self.tls else {
            *awaited = "no answer to HTTP/2";
            return self.start_http2(tcp).await;
        };

        *awaited = "no answer to the TLS handshake";
        let host = self.origin.host().unwrap_or_default().trim_matches(['[', ']']);
        let name = ServerName::try_from(host.to_owned())?;
        let tls = TlsConnector::from(config()).connect(name, tcp).await?;
        let (_, session) = tls.get_ref();
        if session.alpn_protocol() != Some(b"h2".as_slice()) {
            return Err("the server does not offer HTTP/2 over TLS".into());
        }

        *awaited = "no answer to HTTP/2";
        self.start_http2(tls).await
    }

    /// `HttpConnector` races a name's IPv6 and IPv4 addresses, and shares the timeout among the
    /// addresses of each kind, so that one that drops packets does not hide the others.
    async fn connect_tcp(&self) -> Result<TcpStream, StdError> {
        let mut connector = HttpConnector::new();
        connector.enforce_http(false);
        connector.set_nodelay(true);
        // A little over the dial's own timeout, whose message is clearer.
        connector.set_connect_timeout(Some(self.options.connect_timeout.mul_f64(1.1)));
        poll_fn(|context| connector.poll_ready(context)).await?;
        Ok(connector.call(self.origin.clone()).await?.into_inner())
    }

    /// hyper's handshake only writes, so it succeeds with a process that hangs while its kernel
    /// accepts connections. This also waits for the server's first bytes.
    async fn start_http2<S>(&self, stream: S) -> Result<SendRequest<Body>, StdError>
    where
        S: AsyncRead + AsyncWrite + Send + Unpin + 'static,
    {
        let (report, first_read) = oneshot::channel();
        let stream = TokioIo::new(ReportFirstRead { stream, report: Some(report) });
        let mut builder = Builder::new(TokioExecutor::new());
        builder
            .timer(TokioTimer::new())
            .keep_alive_interval(self.options.ping_interval)
            .keep_alive_timeout(self.options.ping_timeout)
            .initial_stream_window_size(self.options.stream_window)
            .initial_connection_window_size(self.options.connection_window);
        let (sender, connection) = builder.handshake(stream).await?;
        // It ends when the last sender is dropped. Its errors reach the calls.
        tokio::spawn(connection);
        first_read.await.map_err(|_| CLOSED_EARLY)??;
        Ok(sender)
    }
}

pub(super) fn timed_out(message: String) -> io::Error {
    io::Error::new(io::ErrorKind::TimedOut, message)
}

/// A stream that reports how its first read went. With TLS 1.3, that is also where a client learns
/// that the server refused its certificate.
struct ReportFirstRead<S> {
    stream: S,
    report: Option<oneshot::Sender<io::Result<()>>>,
}

impl<S: AsyncRead + Unpin> AsyncRead for ReportFirstRead<S> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let filled_before = buffer.filled().len();
        let read = ready!(Pin::new(&mut self.stream).poll_read(context, buffer));
        let Some(report) = self.report.take() else {
            return Poll::Ready(read);
        };
        let outcome = match read {
            Ok(()) if buffer.filled().len() == filled_before => {
                Err(io::Error::new(io::ErrorKind::UnexpectedEof, CLOSED_EARLY))
            }
            read => read,
        };
        // The dial gets the error itself, and hyper only its kind.
        let for_hyper = outcome.as_ref().copied().map_err(|error| error.kind().into());
        _ = report.send(outcome);
        Poll::Ready(for_hyper)
    }
}

impl<S: AsyncWrite + Unpin> AsyncWrite for ReportFirstRead<S> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_write(context, bytes)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_write_vectored(context, slices)
    }

    fn is_write_vectored(&self) -> bool {
        self.stream.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}
