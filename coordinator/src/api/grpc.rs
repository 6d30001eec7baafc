//! A coordinator as the gRPC service `topkd.v1.TopkdService`.

use std::sync::Arc;

use tonic::{Request, Response, Status, Streaming};
use topkd_proto::v1::topkd_service_server::TopkdService;
use topkd_proto::v1::*;
use topkd_service::Context;

use crate::coordinator::Coordinator;
use crate::reading::streams::Answer;

pub(crate) struct Service(pub Arc<Coordinator>);

type Reply<T> = Result<Response<T>, Status>;

impl Service {
    /// Runs a handler with the caller's deadline. Reads watch that themselves, to name the shards
    /// that were late; the other handlers are cut off here.
    async fn call<M, T, F>(
        &self,
        method: &'static str,
        request: Request<M>,
        handler: impl FnOnce(M, Context) -> F,
    ) -> Reply<T>
    where
        F: Future<Output = Result<T, Status>>,
    {
        self.read(method, request, |message, context| context.limit(handler(message, context)))
            .await
    }

    async fn read<M, T, F>(
        &self,
        method: &'static str,
        request: Request<M>,
        handler: impl FnOnce(M, Context) -> F,
    ) -> Reply<T>
    where
        F: Future<Output = Result<T, Status>>,
    {
        let context = Context::of(&request).with_margin();
        let answer = handler(request.into_inner(), context);
        self.0.metrics.record(method, context.id, answer).await.map(Response::new)
    }
}

#[tonic::async_trait]
impl TopkdService for Service {
    type SearchStream = Answer<SearchResponse>;
    type BatchSearchStream = Answer<BatchSearchResponse>;
    type ListStream = Answer<ListResponse>;
    type GetStream = Answer<GetResponse>;
    type ExportStream = Answer<ExportResponse>;

    async fn create_collection(
        &self,
        request: Request<CreateCollectionRequest>,
    ) -> Reply<CreateCollectionResponse> {
        self.call("CreateCollection", request, |it, _| self.0.create_collection(it)).await
    }

    async fn list_collections(
        &self,
        request: Request<ListCollectionsRequest>,
    ) -> Reply<ListCollectionsResponse> {
        self.call("ListCollections", request, |it, _| self.0.list_collections(it)).await
    }

    async fn describe_collection(
        &self,
        request: Request<DescribeCollectionRequest>,
    ) -> Reply<DescribeCollectionResponse> {
        self.read("DescribeCollection", request, |it, by| self.0.describe_collection(it, by)).await
    }

    async fn drop_collection(
        &self,
        request: Request<DropCollectionRequest>,
    ) -> Reply<DropCollectionResponse> {
        self.call("DropCollection", request, |it, _| self.0.drop_collection(it)).await
    }

    async fn verify_collection(
        &self,
        request: Request<VerifyCollectionRequest>,
    ) -> Reply<VerifyCollectionResponse> {
        self.call("VerifyCollection", request, |it, by| self.0.verify_collection(it, by)).await
    }

    async fn compact_collection(
        &self,
        request: Request<CompactCollectionRequest>,
    ) -> Reply<CompactCollectionResponse> {
        self.call("CompactCollection", request, |it, by| self.0.compact_collection(it, by)).await
    }

    async fn upsert(&self, request: Request<Streaming<UpsertRequest>>) -> Reply<UpsertResponse> {
        self.call("Upsert", request, |it, by| self.0.upsert(it, by)).await
    }

    async fn delete(&self, request: Request<DeleteRequest>) -> Reply<DeleteResponse> {
        self.call("Delete", request, |it, by| self.0.delete(it, by)).await
    }

    async fn search(&self, request: Request<SearchRequest>) -> Reply<Self::SearchStream> {
        self.read("Search", request, |it, by| self.0.search(it, by)).await
    }

    async fn batch_search(
        &self,
        request: Request<BatchSearchRequest>,
    ) -> Reply<Self::BatchSearchStream> {
        self.read("BatchSearch", request, |it, by| self.0.batch_search(it, by)).await
    }

    async fn count(&self, request: Request<CountRequest>) -> Reply<CountResponse> {
        self.read("Count", request, |it, by| self.0.count(it, by)).await
    }

    async fn batch_count(&self, request: Request<BatchCountRequest>) -> Reply<BatchCountResponse> {
        self.read("BatchCount", request, |it, by| self.0.batch_count(it, by)).await
    }

    async fn list(&self, request: Request<ListRequest>) -> Reply<Self::ListStream> {
        self.read("List", request, |it, by| self.0.list(it, by)).await
    }

    async fn get(&self, request: Request<GetRequest>) -> Reply<Self::GetStream> {
        self.read("Get", request, |it, by| self.0.get(it, by)).await
    }

    async fn export(&self, request: Request<ExportRequest>) -> Reply<Self::ExportStream> {
        self.read("Export", request, |it, by| self.0.export(it, by)).await
    }

    async fn get_cluster_status(
        &self,
        request: Request<GetClusterStatusRequest>,
    ) -> Reply<GetClusterStatusResponse> {
        self.call("GetClusterStatus", request, |it, _| self.0.cluster_status(it)).await
    }
}
