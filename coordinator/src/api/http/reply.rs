//! Answers as JSON, and as JSON Lines.

use std::io;

use axum::body::Body;
use axum::http::header;
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use futures::stream::{self, Stream, StreamExt};
use serde::Serialize;
use tonic::Status;
use topkd_service::{Context, error_json, http_error};

pub(super) const JSON: &str = "application/json";
pub(super) const JSON_LINES: &str = "application/x-ndjson";
/// No browser shows or runs this type, whatever the bytes are.
pub(super) const BYTES: &str = "application/octet-stream";

pub(super) type Reply = Result<Response, Failure>;

pub(super) struct Failure(Status);

impl From<Status> for Failure {
    fn from(status: Status) -> Self {
        Self(status)
    }
}

impl IntoResponse for Failure {
    fn into_response(self) -> Response {
        http_error(self.0)
    }
}

/// One line of JSON for each value.
pub(super) fn lines(values: impl IntoIterator<Item = impl Serialize>) -> Vec<u8> {
    let mut out = Vec::new();
    for value in values {
        serde_json::to_writer(&mut out, &value).expect("answers have only string keys");
        out.push(b'\n');
    }
    out
}

pub(super) fn json(value: &impl Serialize) -> Reply {
    Ok(([(header::CONTENT_TYPE, JSON)], lines([value])).into_response())
}

/// Sends whole lines as they come. After a failure the last line is the error, and the response
/// then breaks off, so that no client takes a part for the whole.
pub(super) fn json_lines(
    context: Context,
    lines: impl Stream<Item = Result<Vec<u8>, Status>> + Send + 'static,
) -> Reply {
    let chunks = stream::unfold(Some(lines.boxed()), move |lines| async move {
        let Some(mut lines) = lines else {
            // Lets the server send the error's line first.
            tokio::task::yield_now().await;
            return Some((Err(io::Error::other("the answer failed")), None));
        };
        match context.limit(async { lines.next().await.transpose() }).await {
            Ok(chunk) => Some((Ok(Bytes::from(chunk?)), Some(lines))),
            Err(status) => Some((Ok(format!("{}\n", error_json(&status)).into()), None)),
        }
    });
    Ok(([(header::CONTENT_TYPE, JSON_LINES)], Body::from_stream(chunks)).into_response())
}
