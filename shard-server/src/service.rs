//! A host as the gRPC service `topkd.shard.v1.ShardService`.

use std::sync::Arc;
use std::time::Duration;

use futures::{StreamExt, TryStreamExt};
use tonic::{Request, Response, Status, Streaming};
use topkd_proto::shard::v1::shard_service_server::{ShardService, ShardServiceServer};
use topkd_proto::shard::v1::*;
use topkd_service::{Context, RequestId};

use crate::host::{Host, Progress};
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

impl Service {
    async fn call<M, T, F>(
        &self,
        method: &'static str,
        request: Request<M>,
        handler: impl FnOnce(M) -> F,
    ) -> Reply<T>
    where
        F: Future<Output = Result<T, Status>>,
    {
        let context = Context::of(&request);
        let answer = context.limit(handler(request.into_inner()));
        self.0.metrics.record(method, context.id, answer).await.map(Response::new)
    }
}

#[tonic::async_trait]
impl ShardService for Service {
    type SearchStream = Answer<SearchResponse>;
    type ListStream = Answer<ListResponse>;
    type GrepStream = Answer<GrepResponse>;
    type ReadStream = Answer<ReadResponse>;
    type WriteStream = Answer<WriteResponse>;

    async fn search(
        &self,
        request: Request<Streaming<SearchRequest>>,
    ) -> Reply<Self::SearchStream> {
        let host = self.0.clone();
        let closing = self.0.clone();
        let closed = async move { closing.reached(Progress::Closed).await };
        let answers = request.into_inner().take_until(closed).and_then(move |request| {
            let host = host.clone();
            let id = RequestId::adopt(request.request_id.as_bytes());
            let context = Context::new(id, request.timeout_millis.map(Duration::from_millis));
            async move {
                host.metrics.record("shard.Search", id, context.limit(host.search(request))).await
            }
        });
        Ok(Response::new(answers.boxed()))
    }

    async fn snippets(&self, request: Request<SnippetsRequest>) -> Reply<SnippetsResponse> {
        self.call("shard.Snippets", request, |it| self.0.snippets(it)).await
    }

    async fn count(&self, request: Request<CountRequest>) -> Reply<CountResponse> {
        self.call("shard.Count", request, |it| self.0.count(it)).await
    }

    async fn stats(&self, request: Request<StatsRequest>) -> Reply<StatsResponse> {
        self.call("shard.Stats", request, |it| self.0.stats(it)).await
    }

    async fn list(&self, request: Request<ListRequest>) -> Reply<Self::ListStream> {
        let context = Context::of(&request);
        let answer = self.call("shard.List", request, |it| self.0.list(it)).await?;
        Ok(answer.map(|messages| context.limit_stream(messages)))
    }

    async fn grep(&self, request: Request<GrepRequest>) -> Reply<Self::GrepStream> {
        let context = Context::of(&request);
        let answer = self.call("shard.Grep", request, |it| self.0.grep(it)).await?;
        Ok(answer.map(|messages| context.limit_stream(messages)))
    }

    async fn explain(&self, request: Request<ExplainRequest>) -> Reply<ExplainResponse> {
        self.call("shard.Explain", request, |it| self.0.explain(it)).await
    }

    async fn read(&self, request: Request<ReadRequest>) -> Reply<Self::ReadStream> {
        self.call("shard.Read", request, |it| self.0.documents(it)).await
    }

    async fn write(&self, request: Request<Streaming<WriteRequest>>) -> Reply<Self::WriteStream> {
        self.call("shard.Write", request, |it| self.0.write(it)).await
    }

    async fn advance(&self, request: Request<AdvanceRequest>) -> Reply<AdvanceResponse> {
        self.call("shard.Advance", request, |it| self.0.advance(it)).await
    }

    async fn rescan(&self, request: Request<RescanRequest>) -> Reply<RescanResponse> {
        let rescan = |RescanRequest { collection }| async move {
            self.0.catalog.update(&collection).await.map(|()| RescanResponse {})
        };
        self.call("shard.Rescan", request, rescan).await
    }

    async fn verify(&self, request: Request<VerifyRequest>) -> Reply<VerifyResponse> {
        self.call("shard.Verify", request, |it| self.0.verify(it)).await
    }

    async fn compact(&self, request: Request<CompactRequest>) -> Reply<CompactResponse> {
        self.call("shard.Compact", request, |it| self.0.compact(it)).await
    }

    async fn inspect(&self, request: Request<InspectRequest>) -> Reply<InspectResponse> {
        self.call("shard.Inspect", request, |it| self.0.inspect(it)).await
    }
}
