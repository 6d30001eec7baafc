//! Explains a search: the sum of every server's work.

use std::sync::Arc;

use tonic::Status;
use topkd_model::limits::check_pattern;
use topkd_model::{Answer, Explanation};
use topkd_proto::features::EXPLAIN;
use topkd_proto::shard::v1 as shard;
use topkd_proto::{QueryRequest, invalid, malformed, v1};
use topkd_service::Context;

use super::scatter::ReadOptions;
use crate::cached::CachedCollection;
use crate::coordinator::Coordinator;
use crate::routing::latencies::ReadKind;
use crate::routing::stubs::Stubs;

impl Coordinator {
    /// How a search for the request's one pattern is answered.
    pub async fn explain(
        &self,
        request: QueryRequest,
        context: Context,
    ) -> Result<Answer<Explanation>, Status> {
        let _permit = self.queries.admit()?;
        check_pattern(&request.pattern()).map_err(invalid)?;
        request.query.check_for_server().map_err(invalid)?;

        let options = &ReadOptions::of_call(EXPLAIN, &request, context);
        let kind = ReadKind::Other.for_query(&request.query);
        let ask = |stubs: &Stubs, scope| {
            let asked = context.request(shard::ExplainRequest {
                scope: Some(scope),
                pattern: request.pattern(),
                k: request.query.depth() as u32,
                conditions: v1::Conditions::field(&request.query.conditions),
            });
            let mut stub = stubs.quick.clone();
            async move {
                let response = stub.explain(asked).await?.into_inner();
                Ok((response.explanation.ok_or_else(malformed)?, response.refusals))
            }
        };
        let explain = |cached: Arc<CachedCollection>| async move {
            self.scatter(&cached, 0..cached.shards(), options, kind, ask).await
        };
        let gathered = self.with_collection(&request.collection, explain).await?;

        let mut sum = Explanation::default();
        for part in gathered.answers {
            sum += part.answer.into();
        }
        Ok(Answer { value: sum, missing_shards: gathered.missing })
    }
}
