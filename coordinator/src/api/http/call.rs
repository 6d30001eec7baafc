//! What every route takes from its request.

use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::extract::{FromRequest, Request};
use axum::http::Method;
use futures::TryStreamExt;
use parking_lot::Mutex;
use percent_encoding::percent_decode_str;
use schemars::JsonSchema;
use serde::Deserialize;
use tonic::Status;
use topkd_model::limits::MAX_REQUEST_BYTES;
use topkd_proto::v1::Checkpoint;
use topkd_service::{Context, RequestId};

use super::fields::Fields;
use super::reply::Failure;
use crate::coordinator::Coordinator;

const BODY_TIMEOUT: Duration = Duration::from_secs(120);

/// The fields of a route that has none of its own.
#[derive(Deserialize, JsonSchema)]
pub(super) struct NoFields {}

/// The fields that are always in the URL.
#[derive(Deserialize)]
struct Common {
    timeout_ms: Option<u64>,
    checkpoint: Option<String>,
}

pub(super) struct Call {
    pub coordinator: Arc<Coordinator>,
    /// Empty if the path names none.
    pub collection: String,
    pub context: Context,
    pub checkpoint: Option<Checkpoint>,
    /// The other fields of the URL.
    url: Fields,
    /// `None` for a GET. The mutex lets a handler's future, which borrows the call, be sent.
    body: Option<Mutex<Body>>,
}

impl FromRequest<Arc<Coordinator>> for Call {
    type Rejection = Failure;

    async fn from_request(request: Request, state: &Arc<Coordinator>) -> Result<Self, Failure> {
        let (head, body) = request.into_parts();
        let name = head.uri.path().split('/').nth(3).unwrap_or_default();
        let mut url = Fields::from_url(head.uri.query().unwrap_or_default());
        let common: Common = url.take()?;
        let timeout = common.timeout_ms.map(Duration::from_millis);
        Ok(Self {
            coordinator: state.clone(),
            collection: percent_decode_str(name).decode_utf8_lossy().into_owned(),
            context: Context::new(RequestId::of(&head.headers), timeout).with_margin(),
            checkpoint: common.checkpoint.as_deref().map(parse_checkpoint).transpose()?,
            url,
            body: (!matches!(head.method, Method::GET | Method::HEAD)).then(|| Mutex::new(body)),
        })
    }
}

impl Call {
    /// The route's own fields: those of the URL for a GET, and else those of the JSON body.
    pub async fn fields(&mut self) -> Result<Fields, Status> {
        if self.body.is_none() {
            return Ok(std::mem::take(&mut self.url));
        }
        let late = |_| Status::aborted(format!("the body took over {BODY_TIMEOUT:?}"));
        let body = tokio::time::timeout(BODY_TIMEOUT, whole(self.body()?));
        Fields::from_json(&body.await.map_err(late)??)
    }

    /// For a route that reads the body as it comes.
    pub fn body(&mut self) -> Result<Body, Status> {
        std::mem::take(&mut self.url).read::<NoFields>()?;
        Ok(self.body.take().unwrap_or_default().into_inner())
    }

    /// Runs a handler under the name of its gRPC call.
    pub fn record<T>(
        &self,
        method: &'static str,
        handler: impl Future<Output = Result<T, Status>>,
    ) -> impl Future<Output = Result<T, Status>> {
        self.coordinator.metrics.record(method, self.context.id, handler)
    }

    /// The same for a handler that does not watch the deadline itself.
    pub fn record_limited<T>(
        &self,
        method: &'static str,
        handler: impl Future<Output = Result<T, Status>>,
    ) -> impl Future<Output = Result<T, Status>> {
        self.record(method, self.context.limit(handler))
    }
}

async fn whole(body: Body) -> Result<Vec<u8>, Status> {
    let mut chunks = body.into_data_stream().map_err(broken);
    let mut bytes = Vec::new();
    while let Some(chunk) = chunks.try_next().await? {
        if bytes.len() + chunk.len() > MAX_REQUEST_BYTES {
            let limit = MAX_REQUEST_BYTES >> 20;
            return Err(Status::out_of_range(format!("the body is over the limit of {limit} MiB")));
        }
        bytes.extend_from_slice(&chunk);
    }
    Ok(bytes)
}

pub(super) fn broken(error: axum::Error) -> Status {
    Status::aborted(format!("the body broke off: {error}"))
}

/// The collection's id, and then `-SHARD.VERSION` for each shard.
pub(super) fn checkpoint_text(checkpoint: Option<Checkpoint>) -> String {
    let Checkpoint { collection_id, versions } = checkpoint.unwrap_or_default();
    let versions = versions.iter().map(|(shard, version)| format!("-{shard}.{version}"));
    std::iter::once(collection_id).chain(versions).collect()
}

fn parse_checkpoint(text: &str) -> Result<Checkpoint, Status> {
    let mut parts = text.split('-');
    let collection_id = parts.next().unwrap_or_default().to_owned();
    let version = |part: &str| {
        let (shard, version) = part.split_once('.')?;
        Some((shard.parse().ok()?, version.parse().ok()?))
    };
    let versions = parts.map(version).collect::<Option<_>>();
    let wrong = || Status::invalid_argument("`checkpoint` is not one that a write returned");
    Ok(Checkpoint { collection_id, versions: versions.ok_or_else(wrong)? })
}
