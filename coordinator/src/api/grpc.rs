//! A coordinator as the gRPC service `topkd.v1.TopkdService`.

use std::sync::Arc;

use tonic::{Request, Response, Status, Streaming};
use topkd_proto::v1::topkd_service_server::TopkdService;
use topkd_proto::v1::*;
use topkd_service::Context;

use super::grpc_answers as answers;
use crate::coordinator::Coordinator;
use crate::reading::streamed::Streamed;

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
    type SearchStream = Streamed<SearchResponse>;
    type BatchSearchStream = Streamed<BatchSearchResponse>;
    type ListStream = Streamed<ListResponse>;
    type GrepStream = Streamed<GrepResponse>;
    type GetStream = Streamed<GetResponse>;
    type ExportStream = Streamed<ExportResponse>;
    type GetSyncRecordStream = Streamed<GetSyncRecordResponse>;
    type InspectStream = Streamed<InspectResponse>;

    async fn create_collection(
        &self,
        request: Request<CreateCollectionRequest>,
    ) -> Reply<CreateCollectionResponse> {
        self.call("CreateCollection", request, |message, _| self.0.create_collection(message)).await
    }

    async fn list_collections(
        &self,
        request: Request<ListCollectionsRequest>,
    ) -> Reply<ListCollectionsResponse> {
        self.call("ListCollections", request, |message, _| self.0.list_collections(message)).await
    }

    async fn describe_collection(
        &self,
        request: Request<DescribeCollectionRequest>,
    ) -> Reply<DescribeCollectionResponse> {
        self.read("DescribeCollection", request, |message, context| {
            self.0.describe_collection(message, context)
        })
        .await
    }

    async fn drop_collection(
        &self,
        request: Request<DropCollectionRequest>,
    ) -> Reply<DropCollectionResponse> {
        self.call("DropCollection", request, |message, _| self.0.drop_collection(message)).await
    }

    async fn verify_collection(
        &self,
        request: Request<VerifyCollectionRequest>,
    ) -> Reply<VerifyCollectionResponse> {
        self.call("VerifyCollection", request, |message, context| {
            self.0.verify_collection(message, context)
        })
        .await
    }

    async fn compact_collection(
        &self,
        request: Request<CompactCollectionRequest>,
    ) -> Reply<CompactCollectionResponse> {
        self.call("CompactCollection", request, |message, context| {
            self.0.compact_collection(message, context)
        })
        .await
    }

    async fn upsert(&self, request: Request<Streaming<UpsertRequest>>) -> Reply<UpsertResponse> {
        self.call("Upsert", request, |message, context| self.0.upsert(message, context)).await
    }

    async fn delete(&self, request: Request<DeleteRequest>) -> Reply<DeleteResponse> {
        self.call("Delete", request, |message, context| self.0.delete(message, context)).await
    }

    async fn search(&self, request: Request<SearchRequest>) -> Reply<Self::SearchStream> {
        let answer =
            self.read("Search", request, |message, context| self.0.search(message.into(), context));
        Ok(answer.await?.map(answers::search))
    }

    async fn batch_search(
        &self,
        request: Request<BatchSearchRequest>,
    ) -> Reply<Self::BatchSearchStream> {
        let answer = self.read("BatchSearch", request, |message, context| {
            self.0.batch_search(message.into(), context)
        });
        Ok(answer.await?.map(answers::batch_search))
    }

    async fn count(&self, request: Request<CountRequest>) -> Reply<CountResponse> {
        let answer =
            self.read("Count", request, |message, context| self.0.count(message.into(), context));
        Ok(answer.await?.map(answers::count))
    }

    async fn batch_count(&self, request: Request<BatchCountRequest>) -> Reply<BatchCountResponse> {
        let answer = self.read("BatchCount", request, |message, context| {
            self.0.batch_count(message.into(), context)
        });
        Ok(answer.await?.map(answers::batch_count))
    }

    async fn list(&self, request: Request<ListRequest>) -> Reply<Self::ListStream> {
        let answer =
            self.read("List", request, |message, context| self.0.list(message.into(), context));
        Ok(answer.await?.map(answers::list))
    }

    async fn grep(&self, request: Request<GrepRequest>) -> Reply<Self::GrepStream> {
        let answer = self.read("Grep", request, |message, context| async move {
            let (request, options) = message.into_parts()?;
            self.0.grep(request, options, context).await
        });
        Ok(answer.await?.map(answers::grep))
    }

    async fn explain(&self, request: Request<ExplainRequest>) -> Reply<ExplainResponse> {
        let answer = self
            .read("Explain", request, |message, context| self.0.explain(message.into(), context));
        Ok(answer.await?.map(answers::explain))
    }

    async fn get(&self, request: Request<GetRequest>) -> Reply<Self::GetStream> {
        let answer = self.read("Get", request, |message, context| self.0.get(message, context));
        Ok(answer.await?.map(answers::get))
    }

    async fn export(&self, request: Request<ExportRequest>) -> Reply<Self::ExportStream> {
        let answer =
            self.read("Export", request, |message, context| self.0.export(message, context));
        Ok(answer.await?.map(answers::export))
    }

    async fn get_cluster_status(
        &self,
        request: Request<GetClusterStatusRequest>,
    ) -> Reply<GetClusterStatusResponse> {
        self.call("GetClusterStatus", request, |message, _| self.0.cluster_status(message)).await
    }

    async fn get_sync_record(
        &self,
        request: Request<GetSyncRecordRequest>,
    ) -> Reply<Self::GetSyncRecordStream> {
        self.call("GetSyncRecord", request, |message, _| self.0.get_sync_record(message)).await
    }

    async fn put_sync_record(
        &self,
        request: Request<Streaming<PutSyncRecordRequest>>,
    ) -> Reply<PutSyncRecordResponse> {
        self.call("PutSyncRecord", request, |messages, _| self.0.put_sync_record(messages)).await
    }

    async fn inspect(&self, request: Request<InspectRequest>) -> Reply<Self::InspectStream> {
        self.call("Inspect", request, |message, context| self.0.inspect(message, context)).await
    }
}
