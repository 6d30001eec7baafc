//! Routes about whole collections, and about the cluster.

use axum::http::StatusCode;
use axum::response::IntoResponse;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use topkd_model::json::Dropped;
use topkd_model::{ClusterStatus, CollectionInfo, Compacted, Description, NamedSettings, Verified};
use topkd_proto::v1;

use super::call::{Call, NoFields};
use super::reply::{Reply, json};

#[derive(Deserialize, JsonSchema)]
pub(super) struct IfMissing {
    /// If the name is taken, return that collection.
    #[serde(default)]
    if_missing: bool,
}

#[derive(Deserialize, JsonSchema)]
pub(super) struct PageToken {
    /// The `next_page_token` of the page before.
    #[serde(default)]
    page_token: String,
}

#[derive(Serialize, JsonSchema)]
pub(super) struct CollectionsPage {
    /// By name.
    collections: Vec<CollectionInfo>,
    /// The `page_token` of the next page; empty on the last.
    next_page_token: String,
}

#[derive(Serialize, JsonSchema)]
pub(super) struct StatusPage {
    #[serde(flatten)]
    status: ClusterStatus,
    /// The `page_token` of the next page; empty on the last.
    next_page_token: String,
}

pub(super) async fn create(call: Call, (settings, flag): (NamedSettings, IfMissing)) -> Reply {
    let request = v1::CreateCollectionRequest {
        collection: call.collection.clone(),
        settings: Some(settings.into()),
        if_missing: flag.if_missing,
    };
    let handler = call.coordinator.create_collection(request);
    let response = call.record_limited("CreateCollection", handler).await?;
    let status = if response.created { StatusCode::CREATED } else { StatusCode::OK };
    Ok((status, json(&v1::Collection::info(response.collection)?)?).into_response())
}

pub(super) async fn list(call: Call, PageToken { page_token }: PageToken) -> Reply {
    let handler = call.coordinator.list_collections(v1::ListCollectionsRequest { page_token });
    let page = call.record_limited("ListCollections", handler).await?;
    let collections = page.collections.into_iter().map(Some).map(v1::Collection::info);
    json(&CollectionsPage {
        collections: collections.collect::<Result<_, _>>()?,
        next_page_token: page.next_page_token,
    })
}

pub(super) async fn describe(call: Call, _: NoFields) -> Reply {
    let request = v1::DescribeCollectionRequest {
        collection: call.collection.clone(),
        checkpoint: call.checkpoint.clone(),
    };
    let handler = call.coordinator.describe_collection(request, call.context);
    json(&Description::try_from(call.record("DescribeCollection", handler).await?)?)
}

pub(super) async fn drop_collection(call: Call, _: NoFields) -> Reply {
    let request = v1::DropCollectionRequest { collection: call.collection.clone() };
    call.record_limited("DropCollection", call.coordinator.drop_collection(request)).await?;
    json(&Dropped { dropped: &call.collection })
}

pub(super) async fn verify(call: Call, _: NoFields) -> Reply {
    let request = v1::VerifyCollectionRequest { collection: call.collection.clone() };
    let handler = call.coordinator.verify_collection(request, call.context);
    json(&Verified::from(call.record_limited("VerifyCollection", handler).await?))
}

pub(super) async fn compact(call: Call, _: NoFields) -> Reply {
    let request = v1::CompactCollectionRequest { collection: call.collection.clone() };
    let handler = call.coordinator.compact_collection(request, call.context);
    json(&Compacted::from(call.record_limited("CompactCollection", handler).await?))
}

pub(super) async fn status(call: Call, PageToken { page_token }: PageToken) -> Reply {
    let handler = call.coordinator.cluster_status(v1::GetClusterStatusRequest { page_token });
    let page = call.record_limited("GetClusterStatus", handler).await?;
    let next_page_token = page.next_page_token.clone();
    json(&StatusPage { status: page.try_into()?, next_page_token })
}
