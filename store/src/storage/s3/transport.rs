//! Sends each HTTP request of the S3 client, with timeouts that tell a stall from a slow link.
//!
//! A response may take any time, as long as its bytes keep coming. The progress of an upload cannot
//! be seen from here, so a large one gets twice the time whenever one has timed out.

use std::io;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::{Duration, Instant};

use futures::StreamExt;
use object_store::ClientOptions;
use object_store::client::{
    HttpClient, HttpConnector, HttpError, HttpErrorKind, HttpRequest, HttpResponse,
    HttpResponseBody, HttpService, ReqwestConnector,
};
use tokio::time::timeout;

use super::responses;

/// With the default timeout this allows 32 minutes for the chunks in flight, or 18 kB/s.
pub(super) const MAX_UPLOAD_DOUBLINGS: u32 = 6;
const LARGE_UPLOAD_BYTES: usize = 256 << 10;

#[derive(Debug)]
pub(super) struct Connector {
    /// How long a request may go without progress.
    pub timeout: Duration,
}

impl HttpConnector for Connector {
    fn connect(&self, options: &ClientOptions) -> object_store::Result<HttpClient> {
        Ok(HttpClient::new(Transport {
            client: ReqwestConnector::default().connect(options)?,
            timeout: self.timeout,
            upload_doublings: AtomicU32::new(0),
        }))
    }
}

#[derive(Debug)]
struct Transport {
    client: HttpClient,
    timeout: Duration,
    /// How often `timeout` is doubled for a large upload.
    upload_doublings: AtomicU32,
}

#[async_trait::async_trait]
impl HttpService for Transport {
    async fn call(&self, request: HttpRequest) -> Result<HttpResponse, HttpError> {
        let query = request.uri().query().unwrap_or_default();
        let is_listing = query.split('&').any(|parameter| parameter == "list-type=2");

        let (head, body) = self.send(request).await?.into_parts();
        let mut body = self.receive(body).await?;
        if !head.status.is_success() {
            let text = String::from_utf8_lossy(&body);
            if let Some(refusal) = responses::refusal(head.status.as_u16(), &text, is_listing) {
                // The client does not retry this kind.
                return Err(HttpError::new(HttpErrorKind::Unknown, refusal));
            }
        } else if is_listing {
            body = responses::without_foreign_keys(&String::from_utf8_lossy(&body)).into_bytes();
        }
        Ok(HttpResponse::from_parts(head, body.into()))
    }
}

impl Transport {
    /// Sends `request`, and waits for the head of the response.
    async fn send(&self, request: HttpRequest) -> Result<HttpResponse, HttpError> {
        if request.body().content_length() < LARGE_UPLOAD_BYTES {
            let response = timeout(self.timeout, self.client.execute(request)).await;
            return response.map_err(|_| timed_out(self.timeout))?;
        }
        let doublings = self.upload_doublings.load(Relaxed);
        let limit = self.timeout * (1 << doublings);
        let started = Instant::now();
        let Ok(response) = timeout(limit, self.client.execute(request)).await else {
            self.upload_doublings.fetch_max((doublings + 1).min(MAX_UPLOAD_DOUBLINGS), Relaxed);
            return Err(timed_out(limit));
        };
        // At this pace even a whole chunk, 32 times the least large upload, needs half the time.
        if response.is_ok() && started.elapsed() < limit / 64 {
            self.upload_doublings.fetch_min(doublings.saturating_sub(1), Relaxed);
        }
        response
    }

    /// The whole body. The store asks for at most one chunk of a segment at a time.
    async fn receive(&self, body: HttpResponseBody) -> Result<Vec<u8>, HttpError> {
        let mut frames = body.bytes_stream();
        let mut bytes = Vec::new();
        loop {
            match timeout(self.timeout, frames.next()).await {
                Ok(Some(Ok(frame))) => bytes.extend_from_slice(&frame),
                Ok(Some(Err(error))) => return Err(retryable(error)),
                Ok(None) => return Ok(bytes),
                Err(_) => return Err(timed_out(self.timeout)),
            }
        }
    }
}

fn timed_out(limit: Duration) -> HttpError {
    retryable(io::Error::new(io::ErrorKind::TimedOut, format!("timed out after {limit:?}")))
}

/// The client retries the kind `Request` for every method, and `Timeout` only for those that it
/// takes for idempotent. All of ours can be repeated: whoever creates a file reads afterwards
/// whether it is theirs.
fn retryable(error: impl std::error::Error + Send + Sync + 'static) -> HttpError {
    HttpError::new(HttpErrorKind::Request, error)
}
