//! Routes that write and read documents.

use axum::body::Body;
use axum::http::header;
use axum::response::IntoResponse;
use futures::{StreamExt, TryStreamExt};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use topkd_model::Upserted;
use topkd_model::json::{Deleted, WithCheckpoint};
use topkd_proto::v1;
use topkd_service::blocking;

use super::call::{Call, checkpoint_text};
use super::reply::{BYTES, Reply, json, json_lines, lines};
use super::upload::{self, Notices};

#[derive(Serialize, JsonSchema)]
pub(super) struct Uploaded {
    #[serde(flatten)]
    upserted: Upserted,
    /// What `topkd index` would remark on, such as an encoding that it guessed.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    notices: Vec<String>,
}

#[derive(Deserialize, JsonSchema)]
pub(super) struct Ids {
    /// The documents to remove.
    ids: Vec<String>,
}

#[derive(Deserialize, JsonSchema)]
pub(super) struct Excerpt {
    /// The document's id.
    id: String,
    /// The first byte wanted.
    #[serde(default)]
    offset: u64,
    /// How many bytes are wanted at most.
    length: Option<u64>,
}

#[derive(Deserialize, JsonSchema)]
pub(super) struct AfterId {
    /// Resume after this id.
    after_id: Option<String>,
}

pub(super) async fn upsert(mut call: Call) -> Reply {
    let notices = Notices::default();
    let messages = upload::messages(call.collection.clone(), call.body()?, notices.clone()).boxed();
    let handler = call.coordinator.upsert(messages, call.context);
    let response = call.record_limited("Upsert", handler).await?;
    let notices = std::mem::take(&mut *notices.lock());
    json(&WithCheckpoint {
        report: Uploaded { upserted: Upserted::from(&response), notices },
        checkpoint: checkpoint_text(response.checkpoint),
    })
}

pub(super) async fn delete(call: Call, Ids { ids }: Ids) -> Reply {
    let request = v1::DeleteRequest { collection: call.collection.clone(), ids };
    let handler = call.coordinator.delete(request, call.context);
    let response = call.record_limited("Delete", handler).await?;
    json(&WithCheckpoint {
        report: Deleted { deleted: response.deleted },
        checkpoint: checkpoint_text(response.checkpoint),
    })
}

pub(super) async fn get(call: Call, Excerpt { id, offset, length }: Excerpt) -> Reply {
    let request = v1::GetRequest {
        collection: call.collection.clone(),
        checkpoint: call.checkpoint.clone(),
        id,
        offset,
        length,
    };
    let texts = call.record("Get", call.coordinator.get(request, call.context)).await?;
    Ok(([(header::CONTENT_TYPE, BYTES)], Body::from_stream(texts)).into_response())
}

pub(super) async fn export(call: Call, AfterId { after_id }: AfterId) -> Reply {
    let request = v1::ExportRequest {
        collection: call.collection.clone(),
        checkpoint: call.checkpoint.clone(),
        after_id,
    };
    let batches = call.record("Export", call.coordinator.export(request, call.context)).await?;
    // Escaping a large document takes too long for one of the server's own threads.
    json_lines(call.context, batches.and_then(|documents| blocking(move || Ok(lines(documents)))))
}
