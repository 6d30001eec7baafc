//! A host as the gRPC service `topkd.shard.v1.ShardService`.

use std::sync::Arc;

use tonic::{Request, Response, Status, Streaming};
use topkd_proto::shard::v1::shard_service_server::{ShardService, ShardServiceServer};
use topkd_proto::shard::v1::*;

use crate::Host;
use crate::streams::Answer;

/// The limit on a message between servers: twice the most hits of a search, with the longest ids.
pub const INTERNAL_MESSAGE_BYTES: usize = 96 << 20;

/// The handlers of a [`Host`].
pub struct Service(Arc<Host>);

/// The gRPC service of `host`.
pub fn service(host: Arc<Host>) -> ShardServiceServer<Service> {
    ShardServiceServer::new(Service(host)).max_encoding_message_size(INTERNAL_MESSAGE_BYTES)
}

type Reply<T> = Result<Response<T>, Status>;

#[tonic::async_trait]
impl ShardService for Service {
    type ListStream = Answer<ListResponse>;
    type ReadStream = Answer<ReadResponse>;
    type WriteStream = Answer<WriteResponse>;

    async fn search(&self, request: Request<SearchRequest>) -> Reply<SearchResponse> {
        self.0.metrics.answer("shard.Search", self.0.search(request.into_inner())).await
    }

    async fn snippets(&self, request: Request<SnippetsRequest>) -> Reply<SnippetsResponse> {
        self.0.metrics.answer("shard.Snippets", self.0.snippets(request.into_inner())).await
    }

    async fn count(&self, request: Request<CountRequest>) -> Reply<CountResponse> {
        self.0.metrics.answer("shard.Count", self.0.count(request.into_inner())).await
    }

    async fn stats(&self, request: Request<StatsRequest>) -> Reply<StatsResponse> {
        self.0.metrics.answer("shard.Stats", self.0.stats(request.into_inner())).await
    }

    async fn list(&self, request: Request<ListRequest>) -> Reply<Self::ListStream> {
        self.0.metrics.answer("shard.List", self.0.list(request.into_inner())).await
    }

    async fn read(&self, request: Request<ReadRequest>) -> Reply<Self::ReadStream> {
        self.0.metrics.answer("shard.Read", self.0.documents(request.into_inner())).await
    }

    async fn write(&self, request: Request<Streaming<WriteRequest>>) -> Reply<Self::WriteStream> {
        self.0.metrics.answer("shard.Write", self.0.write(request.into_inner())).await
    }

    async fn advance(&self, request: Request<AdvanceRequest>) -> Reply<AdvanceResponse> {
        self.0.metrics.answer("shard.Advance", self.0.advance(request.into_inner())).await
    }

    async fn rescan(&self, request: Request<RescanRequest>) -> Reply<RescanResponse> {
        let name = request.into_inner().collection;
        let rescan = async { self.0.catalog.update(&name).await.map(|()| RescanResponse {}) };
        self.0.metrics.answer("shard.Rescan", rescan).await
    }

    async fn verify(&self, request: Request<VerifyRequest>) -> Reply<VerifyResponse> {
        self.0.metrics.answer("shard.Verify", self.0.verify(request.into_inner())).await
    }

    async fn compact(&self, request: Request<CompactRequest>) -> Reply<CompactResponse> {
        self.0.metrics.answer("shard.Compact", self.0.compact(request.into_inner())).await
    }
}
