//! Routes about whole collections, and about the cluster.

use axum::http::StatusCode;
use axum::response::IntoResponse;
use serde_json::{Value, json};
use topkd_proto::v1::*;

use super::call::Call;
use super::reply::{Reply, json};
use crate::managing::status::state_name;

fn collection(collection: Option<Collection>) -> Value {
    let Collection { name, settings, .. } = collection.unwrap_or_default();
    let Settings { layout, shards, replicas, ranking, average_length } =
        settings.unwrap_or_default();
    let mut value = json!({
        "name": name,
        "layout": layout,
        "ranking": ranking,
        "shards": shards,
        "replicas": replicas,
    });
    if average_length != 0.0 {
        value["average_length"] = average_length.into();
    }
    value
}

pub(super) async fn create(mut call: Call) -> Reply {
    let request = call.request(|call, fields| {
        let settings = Some(Settings {
            layout: fields.string("layout")?.unwrap_or_default(),
            ranking: fields.string("ranking")?.unwrap_or_default(),
            average_length: fields.decimal("average_length")?.unwrap_or(0.0),
            shards: fields.number("shards")?.unwrap_or(0),
            replicas: fields.number("replicas")?.unwrap_or(0),
        });
        let (collection, if_missing) = (call.collection.clone(), fields.flag("if_missing")?);
        Ok(CreateCollectionRequest { collection, settings, if_missing })
    });
    let request = request.await?;
    let made = call.record_limited("CreateCollection", call.coordinator.create_collection(request));
    let made = made.await?;
    let status = if made.created { StatusCode::CREATED } else { StatusCode::OK };
    Ok((status, json(&collection(made.collection))?).into_response())
}

pub(super) async fn list(mut call: Call) -> Reply {
    let page_token = call.request(|_, fields| fields.string("page_token")).await?;
    let request = ListCollectionsRequest { page_token: page_token.unwrap_or_default() };
    let page = call.record_limited("ListCollections", call.coordinator.list_collections(request));
    let ListCollectionsResponse { collections, next_page_token } = page.await?;
    let collections = Value::from_iter(collections.into_iter().map(Some).map(collection));
    json(&json!({ "collections": collections, "next_page_token": next_page_token }))
}

pub(super) async fn describe(mut call: Call) -> Reply {
    let name = name_alone(&mut call).await?;
    let request =
        DescribeCollectionRequest { collection: name, checkpoint: call.checkpoint.clone() };
    let described = call.coordinator.describe_collection(request, call.context);
    let described = call.record("DescribeCollection", described).await?;
    let (mut value, stats) =
        (collection(described.collection), described.stats.unwrap_or_default());
    value["documents"] = stats.documents.into();
    value["text_bytes"] = stats.text_bytes.into();
    value["index_bytes"] = stats.index_bytes.into();
    value["segments"] = stats.segments.into();
    value["deleted_documents"] = stats.deleted_documents.into();
    value["deleted_text_bytes"] = stats.deleted_text_bytes.into();
    value["components"] = json!(stats.components);
    json(&value)
}

pub(super) async fn drop_collection(mut call: Call) -> Reply {
    let request = DropCollectionRequest { collection: name_alone(&mut call).await? };
    call.record_limited("DropCollection", call.coordinator.drop_collection(request)).await?;
    json(&json!({ "dropped": call.collection }))
}

pub(super) async fn verify(mut call: Call) -> Reply {
    let request = VerifyCollectionRequest { collection: name_alone(&mut call).await? };
    let done = call.coordinator.verify_collection(request, call.context);
    let done = call.record_limited("VerifyCollection", done).await?;
    json(&json!({ "files": done.files, "bytes": done.bytes }))
}

pub(super) async fn compact(mut call: Call) -> Reply {
    let request = CompactCollectionRequest { collection: name_alone(&mut call).await? };
    let done = call.coordinator.compact_collection(request, call.context);
    let done = call.record_limited("CompactCollection", done).await?;
    json(&json!({
        "merges": done.merges,
        "merged_segments": done.merged_segments,
        "removed_files": done.removed_files,
    }))
}

pub(super) async fn status(mut call: Call) -> Reply {
    let page_token = call.request(|_, fields| fields.string("page_token")).await?;
    let request = GetClusterStatusRequest { page_token: page_token.unwrap_or_default() };
    let status = call.record_limited("GetClusterStatus", call.coordinator.cluster_status(request));
    let GetClusterStatusResponse { members, collections, current, next_page_token } =
        status.await?;

    let addresses = |places: &[u32]| {
        Value::from_iter(places.iter().map(|&place| &*members[place as usize].address))
    };
    let shard = |it: &ShardStatus| {
        let (ready, loading) = (addresses(&it.ready), addresses(&it.loading));
        json!({ "shard": it.shard, "ready": ready, "loading": loading })
    };
    let collections = collections.into_iter().map(|status| {
        let mut value = collection(status.collection);
        value["shards"] = status.shards.iter().map(shard).collect();
        value
    });
    let listed = members.iter().map(|member| {
        let state = state_name(member.state());
        json!({ "address": member.address, "state": state, "ready_shards": member.ready_shards })
    });
    json(&json!({
        "current": current,
        "members": Value::from_iter(listed),
        "collections": Value::from_iter(collections),
        "next_page_token": next_page_token,
    }))
}

/// The collection's name, for a route that has no fields.
async fn name_alone(call: &mut Call) -> Result<String, tonic::Status> {
    call.request(|call, _| Ok(call.collection.clone())).await
}
