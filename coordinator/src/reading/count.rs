//! Counts: the sum of every server's totals.

use std::sync::Arc;

use bytes::Bytes;
use futures::stream::{self, StreamExt, TryStreamExt};
use tonic::Status;
use topkd_model::limits::check_pattern;
use topkd_model::{Answer, Query, Totals};
use topkd_proto::shard::v1 as shard;
use topkd_proto::{QueryRequest, invalid, malformed, v1};
use topkd_service::Context;

use super::batch::{SLICE_PATTERNS, SLICES_AT_ONCE, slices};
use super::scatter::ReadOptions;
use crate::cached::CachedCollection;
use crate::coordinator::Coordinator;
use crate::routing::latencies::ReadKind;
use crate::routing::stubs::Stubs;

impl Coordinator {
    /// The totals of the request's one pattern.
    pub async fn count(
        &self,
        request: QueryRequest,
        context: Context,
    ) -> Result<Answer<Totals>, Status> {
        check_pattern(&request.pattern()).map_err(invalid)?;
        let Answer { mut value, missing_shards } = self.batch_count(request, context).await?;
        Ok(Answer { value: value.pop().unwrap_or_default(), missing_shards })
    }

    /// The totals of every pattern, in order.
    pub async fn batch_count(
        &self,
        request: QueryRequest,
        context: Context,
    ) -> Result<Answer<Vec<Totals>>, Status> {
        let _permit = self.queries.admit()?;
        let slices = &slices(&request.patterns, SLICE_PATTERNS)?;
        let options = &ReadOptions::of(&request, context);
        let query = &request.query;

        let count_all = |cached: Arc<CachedCollection>| async move {
            let counts =
                slices.iter().map(|slice| self.count_slice(&cached, slice, query, options));
            let mut counts = stream::iter(Vec::from_iter(counts)).buffered(SLICES_AT_ONCE);
            let mut all = Answer::complete(Vec::new());
            while let Some(slice) = counts.try_next().await? {
                all.value.extend(slice.value);
                all.leave_out(slice.missing_shards);
            }
            Ok(all)
        };
        self.with_collection(&request.collection, count_all).await
    }

    async fn count_slice(
        &self,
        cached: &CachedCollection,
        patterns: &[Bytes],
        query: &Query,
        options: &ReadOptions,
    ) -> Result<Answer<Vec<Totals>>, Status> {
        let ask = |stubs: &Stubs, scope| {
            let request = options.context.request(shard::CountRequest {
                scope: Some(scope),
                patterns: patterns.to_vec(),
                conditions: v1::Conditions::field(&query.conditions),
            });
            let mut stub = stubs.quick.clone();
            async move {
                let response = stub.count(request).await?.into_inner();
                if response.totals.len() != patterns.len() {
                    return Err(malformed());
                }
                Ok((response.totals, response.refusals))
            }
        };
        let kind = ReadKind::Count.for_query(query);
        let gathered = self.scatter(cached, 0..cached.shards(), options, kind, ask).await?;

        let mut sums = vec![Totals::default(); patterns.len()];
        for part in gathered.answers {
            for (sum, totals) in sums.iter_mut().zip(part.answer) {
                *sum += totals.into();
            }
        }
        Ok(Answer { value: sums, missing_shards: gathered.missing })
    }
}
