//! What a call passes on to the calls that it causes: its id and its deadline.

use std::fmt;
use std::time::Duration;

use axum::http::{HeaderMap, HeaderName, HeaderValue};
use futures::stream::{self, BoxStream, StreamExt};
use tokio::time::Instant;
use tonic::{Request, Status};
use topkd_proto::parse_timeout;

pub(crate) const REQUEST_ID: HeaderName = HeaderName::from_static("x-request-id");
/// Far beyond any use, and small enough to add to a time or to send on.
const LONGEST_TIMEOUT: Duration = Duration::from_secs(365 * 24 * 3600);

/// Names one call of a client in the logs of every server that works on it.
#[derive(Clone, Copy)]
pub struct RequestId {
    bytes: [u8; 63],
    len: u8,
}

impl RequestId {
    /// The caller's own if it is safe to log, or else a random one.
    pub fn adopt(offered: &[u8]) -> Self {
        let mut id = Self { bytes: [0; _], len: 16 };
        let is_plain = |byte: &u8| byte.is_ascii_alphanumeric() || b"-_.:".contains(byte);
        if (1..=id.bytes.len()).contains(&offered.len()) && offered.iter().all(is_plain) {
            id.bytes[..offered.len()].copy_from_slice(offered);
            id.len = offered.len() as u8;
        } else {
            let random = fastrand::u64(..);
            for (position, digit) in id.bytes[..16].iter_mut().enumerate() {
                *digit = b"0123456789abcdef"[(random >> (4 * position)) as usize % 16];
            }
        }
        id
    }

    /// From the `x-request-id` header.
    pub fn of(headers: &HeaderMap) -> Self {
        Self::adopt(headers.get(REQUEST_ID).map_or(&[], HeaderValue::as_bytes))
    }

    /// Its text.
    pub fn as_str(&self) -> &str {
        str::from_utf8(&self.bytes[..self.len.into()]).unwrap_or_default()
    }

    pub(crate) fn header(&self) -> HeaderValue {
        let mut value = HeaderValue::from_str(self.as_str()).expect("an id is plain ASCII");
        // Keeps it out of HTTP/2's table of headers, where it would push out those that repeat.
        value.set_sensitive(true);
        value
    }
}

impl fmt::Debug for RequestId {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(self.as_str())
    }
}

/// The id and the deadline of a call.
#[derive(Clone, Copy, Debug)]
pub struct Context {
    /// Its id.
    pub id: RequestId,
    /// When to stop working on it, if the caller said.
    pub deadline: Option<Instant>,
}

impl Context {
    /// For a caller that waits `timeout` from now.
    pub fn new(id: RequestId, timeout: Option<Duration>) -> Self {
        Self { id, deadline: timeout.map(|it| Instant::now() + it.min(LONGEST_TIMEOUT)) }
    }

    /// From the headers of a gRPC call.
    pub fn of<T>(request: &Request<T>) -> Self {
        let headers: &HeaderMap = request.metadata().as_ref();
        let timeout = headers.get("grpc-timeout").and_then(|it| parse_timeout(it.to_str().ok()?));
        Self::new(RequestId::of(headers), timeout)
    }

    /// Ends a little sooner, so that a partial answer, or an error that names the slow shards,
    /// still reaches the caller.
    #[must_use]
    pub fn with_margin(self) -> Self {
        let margin = |deadline: Instant| {
            let left = deadline.saturating_duration_since(Instant::now());
            deadline - (left / 10).min(Duration::from_millis(200))
        };
        Self { deadline: self.deadline.map(margin), ..self }
    }

    /// The time to give a callee: rounded up, so that the caller's timer is the one that fires.
    pub fn millis_left(&self) -> Option<u64> {
        Some(self.deadline?.saturating_duration_since(Instant::now()).as_millis() as u64 + 10)
    }

    /// A request that carries the id and the time that is left.
    pub fn request<T>(self, message: T) -> Request<T> {
        let mut request = Request::new(message);
        request.metadata_mut().as_mut().insert(REQUEST_ID, self.id.header());
        if let Some(millis) = self.millis_left() {
            request.set_timeout(Duration::from_millis(millis));
        }
        request
    }

    /// Cuts `work` off at the deadline.
    pub async fn limit<T>(
        self,
        work: impl Future<Output = Result<T, Status>>,
    ) -> Result<T, Status> {
        let Some(deadline) = self.deadline else { return work.await };
        tokio::time::timeout_at(deadline, work).await.map_err(|_| late())?
    }

    /// Ends `items` with an error at the deadline, and drops them. gRPC's own timeout covers a call
    /// only until its answer begins.
    pub fn limit_stream<T: Send + 'static>(
        self,
        items: BoxStream<'static, Result<T, Status>>,
    ) -> BoxStream<'static, Result<T, Status>> {
        let Some(deadline) = self.deadline else { return items };
        let limited = stream::try_unfold(items, move |mut items| async move {
            // A timeout never fires while the next item is always ready.
            if Instant::now() >= deadline {
                return Err(late());
            }
            let item = self.limit(async { items.next().await.transpose() }).await?;
            Ok(item.map(|item| (item, items)))
        });
        limited.boxed()
    }
}

fn late() -> Status {
    Status::deadline_exceeded("the deadline passed")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn timeouts_are_read_and_nonsense_is_ignored() {
        assert_eq!(parse_timeout("250m"), Some(Duration::from_millis(250)));
        assert_eq!(parse_timeout("2M"), Some(Duration::from_secs(120)));
        for nonsense in ["", "S", "5", "5x", "-5S"] {
            assert_eq!(parse_timeout(nonsense), None);
        }
        let endless = Context::new(RequestId::adopt(b""), Some(Duration::MAX));
        assert!(endless.with_margin().request(()).metadata().contains_key("grpc-timeout"));
    }

    #[test]
    fn an_id_that_is_not_safe_to_log_is_replaced() {
        assert_eq!(RequestId::adopt(b"job-7.a").as_str(), "job-7.a");
        for unsafe_id in [&b""[..], b"a b", b"\x1b[2J", b"\xff", &[b'a'; 64]] {
            let id = RequestId::adopt(unsafe_id);
            assert!(u64::from_str_radix(id.as_str(), 16).is_ok() && id.as_str().len() == 16);
        }
    }
}
