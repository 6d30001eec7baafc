//! Fetches snippets once the merge has shown which hits need them.

use std::collections::{BTreeSet, HashMap};

use bytes::Bytes;
use tonic::Status;
use topkd_model::{Hit, Query};
use topkd_proto::limits::fitting;
use topkd_proto::shard::v1::{Scope, SnippetsRequest};
use topkd_proto::v1;
use topkd_store::shard_of;

use super::scatter::ReadOptions;
use crate::cached::CachedCollection;
use crate::coordinator::Coordinator;
use crate::routing::latencies::ReadKind;
use crate::routing::stubs::Stubs;

impl Coordinator {
    /// Fills in the snippets of `hits`, and returns the shards that could not be asked.
    pub(super) async fn add_snippets(
        &self,
        cached: &CachedCollection,
        pattern: &Bytes,
        query: &Query,
        mut hits: &mut [Hit],
        options: &ReadOptions,
    ) -> Result<Vec<u32>, Status> {
        let mut missing_shards = Vec::new();
        while !hits.is_empty() {
            // As many hits as have ids that fit one message.
            let (group, later) = hits.split_at_mut(fitting(hits.iter().map(|hit| hit.id.len())));
            hits = later;

            let shards: Vec<u32> =
                group.iter().map(|hit| shard_of(&hit.id, cached.shards())).collect();
            let ask = |stubs: &Stubs, scope: Scope| {
                let is_asked = |shard: u32| scope.shards.iter().any(|asked| asked.shard == shard);
                let held = group.iter().zip(&shards).filter(|&(_, &shard)| is_asked(shard));
                let request = options.context.request(SnippetsRequest {
                    ids: held.map(|(hit, _)| hit.id.clone()).collect(),
                    scope: Some(scope),
                    pattern: pattern.clone(),
                    conditions: v1::Conditions::field(&query.conditions),
                    snippets: query.snippets as u32,
                });
                let mut stub = stubs.quick.clone();
                async move {
                    let response = stub.snippets(request).await?.into_inner();
                    Ok((response.hits, response.refusals))
                }
            };
            let distinct = BTreeSet::from_iter(shards.iter().copied()).into_iter();
            let kind = ReadKind::Other.for_query(query);
            let gathered = self.scatter(cached, distinct, options, kind, ask).await?;
            missing_shards.extend(gathered.missing);

            let answered = gathered.answers.into_iter().flat_map(|part| part.answer).map(Hit::from);
            let mut by_id: HashMap<_, _> = answered.map(|hit| (hit.id, hit.snippets)).collect();
            for hit in group {
                hit.snippets = by_id.remove(&hit.id).unwrap_or_default();
            }
        }
        Ok(missing_shards)
    }
}
