//! Searches: every server gives its own best hits, and the best of those win.

use std::sync::Arc;

use bytes::Bytes;
use futures::stream::{self, StreamExt};
use tonic::Status;
use topkd_model::limits::{MAX_HITS, check_pattern};
use topkd_model::{Answer, Hit, Query};
use topkd_proto::shard::v1 as shard;
use topkd_proto::{QueryRequest, invalid, v1};
use topkd_service::Context;

use super::batch::{SLICE_PATTERNS, SLICES_AT_ONCE, slices};
use super::merge;
use super::scatter::ReadOptions;
use super::streamed::{Streamed, holding, primed};
use crate::cached::CachedCollection;
use crate::coordinator::Coordinator;
use crate::routing::latencies::ReadKind;
use crate::routing::stubs::Stubs;

/// The hits of each of some patterns.
type HitsByPattern = Answer<Vec<Vec<Hit>>>;

impl Coordinator {
    /// The best hits of the request's one pattern.
    pub async fn search(
        &self,
        request: QueryRequest,
        context: Context,
    ) -> Result<Answer<Vec<Hit>>, Status> {
        let _permit = self.queries.admit()?;
        check_pattern(&request.pattern()).map_err(invalid)?;
        request.query.check_for_server().map_err(invalid)?;

        let QueryRequest { collection, patterns, query, .. } = &request;
        let options = &ReadOptions::of(&request, context);
        let search = |cached: Arc<CachedCollection>| async move {
            self.search_slice(&cached, patterns, query, options, ReadKind::Search).await
        };
        let Answer { mut value, missing_shards } = self.with_collection(collection, search).await?;
        Ok(Answer { value: value.pop().unwrap_or_default(), missing_shards })
    }

    /// The best hits of every pattern, in order, a slice of the patterns at a time.
    pub async fn batch_search(
        self: &Arc<Self>,
        request: QueryRequest,
        context: Context,
    ) -> Result<Streamed<HitsByPattern>, Status> {
        let permit = self.streams.admit()?;
        request.query.check_for_server().map_err(invalid)?;
        let slices = slices(&request.patterns, patterns_per_slice(&request.query))?;

        let options = ReadOptions::of(&request, context);
        let query = request.query;
        let start = |cached| {
            // The stream outlives this call, so its searches share what they need.
            let shared = Arc::new((self.clone(), cached, query.clone(), options.clone()));
            let search = move |patterns: Vec<Bytes>| {
                let shared: Arc<(Arc<Self>, Arc<CachedCollection>, Query, ReadOptions)> =
                    shared.clone();
                async move {
                    let (coordinator, cached, query, options) = &*shared;
                    coordinator
                        .search_slice(cached, &patterns, query, options, ReadKind::Batch)
                        .await
                }
            };
            primed(stream::iter(slices.clone()).map(search).buffered(SLICES_AT_ONCE))
        };
        Ok(holding(permit, self.with_collection(&request.collection, start).await?))
    }

    async fn search_slice(
        &self,
        cached: &CachedCollection,
        patterns: &[Bytes],
        query: &Query,
        options: &ReadOptions,
        kind: ReadKind,
    ) -> Result<HitsByPattern, Status> {
        let ask = |stubs: &Stubs, scope| {
            let request = shard::SearchRequest {
                scope: Some(scope),
                patterns: patterns.to_vec(),
                // Any one server may hold all of the hits that the offset skips.
                k: query.depth() as u32,
                conditions: v1::Conditions::field(&query.conditions),
                request_id: options.context.id.as_str().to_owned(),
                timeout_millis: options.context.millis_left(),
            };
            let searches = stubs.searches.clone();
            async move {
                let mut response = searches.ask(request).await?;
                merge::check(&response, patterns.len())?;
                let refusals = std::mem::take(&mut response.refusals);
                Ok((response, refusals))
            }
        };
        let kind = kind.for_query(query);
        let gathered = self.scatter(cached, 0..cached.shards(), options, kind, ask).await?;
        let responses: Vec<_> = gathered.answers.iter().map(|part| &part.answer).collect();
        let value = merge::merge(&responses, patterns.len(), query.offset, query.k);
        let mut answer = Answer { value, missing_shards: gathered.missing };

        if query.snippets > 0 {
            for (index, pattern) in patterns.iter().enumerate() {
                let add =
                    self.add_snippets(cached, pattern, query, &mut answer.value[index], options);
                // Boxed, so that a plain search's future stays small.
                let missing_shards = Box::pin(add).await?;
                answer.leave_out(missing_shards);
            }
        }
        Ok(answer)
    }
}

/// As many patterns as keep a slice's hits within those of one search.
fn patterns_per_slice(query: &Query) -> usize {
    // Snippets take far longer than the search, and are fetched pattern by pattern.
    if query.snippets > 0 {
        return 1;
    }
    (MAX_HITS / query.depth().max(1)).min(SLICE_PATTERNS)
}
