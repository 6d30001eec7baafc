//! Routes that write and read documents.

use axum::body::Body;
use axum::http::header;
use axum::response::IntoResponse;
use base64::prelude::{BASE64_STANDARD, Engine};
use futures::{StreamExt, TryStreamExt};
use serde_json::json;
use tonic::Status;
use topkd_proto::pieces::{Document, Joiner};
use topkd_proto::v1::*;

use super::call::{Call, checkpoint_text};
use super::fields::required;
use super::records;
use super::reply::{Reply, json, json_lines, line};

pub(super) async fn upsert(mut call: Call) -> Reply {
    let messages = records::messages(call.collection.clone(), call.body()?).boxed();
    let done =
        call.record_limited("Upsert", call.coordinator.upsert(messages, call.context)).await?;
    json(&json!({
        "added": done.added,
        "replaced": done.replaced,
        "repeated": done.repeated,
        "text_bytes": done.text_bytes,
        "checkpoint": checkpoint_text(done.checkpoint),
    }))
}

pub(super) async fn delete(mut call: Call) -> Reply {
    let ids = call.request(|_, fields| required("ids", fields.string_list("ids")?)).await?;
    let request = DeleteRequest { collection: call.collection.clone(), ids };
    let done =
        call.record_limited("Delete", call.coordinator.delete(request, call.context)).await?;
    json(&json!({ "deleted": done.deleted, "checkpoint": checkpoint_text(done.checkpoint) }))
}

pub(super) async fn get(mut call: Call) -> Reply {
    let request = call.request(|call, fields| {
        Ok(GetRequest {
            collection: call.collection.clone(),
            id: required("id", fields.string("id")?)?,
            checkpoint: call.checkpoint.clone(),
            offset: fields.number("offset")?.unwrap_or(0),
            length: fields.number("length")?,
        })
    });
    let request = request.await?;
    let pieces = call.record("Get", call.coordinator.get(request, call.context)).await?;
    // No browser shows or runs this type, whatever the document holds.
    let kind = [(header::CONTENT_TYPE, "application/octet-stream")];
    Ok((kind, Body::from_stream(pieces.map_ok(|piece| piece.text))).into_response())
}

pub(super) async fn export(mut call: Call) -> Reply {
    let after_id = call.request(|_, fields| fields.string("after_id")).await?;
    let (collection, checkpoint) = (call.collection.clone(), call.checkpoint.clone());
    let request = ExportRequest { collection, after_id, checkpoint };
    let messages = call.record("Export", call.coordinator.export(request, call.context)).await?;
    let mut joiner = Joiner::default();
    let documents = messages.map(move |message| {
        let joined = message?.documents.into_iter().filter_map(|it| joiner.push(it).transpose());
        joined.collect::<Result<Vec<_>, Status>>()
    });
    let lines =
        documents.and_then(|documents| topkd_service::blocking(move || Ok(lines(documents))));
    json_lines(call.context, lines)
}

fn lines(documents: Vec<Document>) -> Vec<u8> {
    let mut out = Vec::new();
    for Document { id, text, weight } in documents {
        let mut record = match str::from_utf8(&text) {
            Ok(text) => json!({ "id": id, "text": text }),
            Err(_) => json!({ "id": id, "text_base64": BASE64_STANDARD.encode(&text) }),
        };
        if let Some(weight) = weight {
            record["weight"] = weight.into();
        }
        line(&mut out, &record);
    }
    out
}
