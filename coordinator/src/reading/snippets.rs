//! Fetches snippets once the merge has shown which hits need them.

use std::collections::{BTreeSet, HashMap};

use bytes::Bytes;
use tonic::Status;
use topkd_proto::limits::{self, MAX_ANSWER_SNIPPETS};
use topkd_proto::shard::v1::{Scope, SnippetsRequest};
use topkd_proto::v1::{Conditions, Hit};
use topkd_store::{MAX_SNIPPETS, shard_of};

use crate::cached::CachedCollection;
use crate::coordinator::Coordinator;
use crate::reading::scatter::ReadOptions;
use crate::routing::latencies::ReadKind;
use crate::routing::peer::Peer;

/// Refuses more snippets for each of `k` hits than an answer may have.
pub(crate) fn check(snippets: usize, k: usize) -> Result<(), Status> {
    if snippets > MAX_SNIPPETS || snippets.saturating_mul(k) > MAX_ANSWER_SNIPPETS {
        return Err(Status::invalid_argument(format!(
            "{snippets} snippets for each of {k} hits; a hit has at most {MAX_SNIPPETS}, and an \
             answer {MAX_ANSWER_SNIPPETS}"
        )));
    }
    Ok(())
}

impl Coordinator {
    /// Fills in the snippets of `hits`, and returns the shards that could not be asked.
    pub(crate) async fn add_snippets(
        &self,
        cached: &CachedCollection,
        (pattern, conditions): (&Bytes, &Option<Conditions>),
        snippets: usize,
        mut hits: &mut [Hit],
        options: &ReadOptions,
    ) -> Result<Vec<u32>, Status> {
        let mut missing = Vec::new();
        while !hits.is_empty() {
            let run;
            (run, hits) = hits.split_at_mut(limits::fitting(hits.iter().map(|hit| hit.id.len())));
            let homes: Vec<u32> =
                run.iter().map(|hit| shard_of(&hit.id, cached.shards())).collect();
            let call = |peer: &Peer, scope: Scope| {
                let is_asked = |home: &u32| scope.shards.iter().any(|asked| asked.shard == *home);
                let held = run.iter().zip(&homes).filter(|(_, home)| is_asked(home));
                let request = SnippetsRequest {
                    ids: held.map(|(hit, _)| hit.id.clone()).collect(),
                    scope: Some(scope),
                    pattern: pattern.clone(),
                    conditions: conditions.clone(),
                    snippets: snippets as u32,
                };
                let mut stub = peer.quick.clone();
                async move {
                    let answer =
                        stub.snippets(options.context.request(request)).await?.into_inner();
                    Ok((answer.hits, answer.refusals))
                }
            };
            let shards = BTreeSet::from_iter(homes.iter().copied()).into_iter();
            let gathered = self.scatter(cached, shards, options, ReadKind::Other, call).await?;
            missing.extend(gathered.missing);
            let answers = gathered.answers.into_iter().flat_map(|part| part.answer);
            let mut found: HashMap<_, _> = answers.map(|hit| (hit.id, hit.snippets)).collect();
            run.iter_mut().for_each(|hit| hit.snippets = found.remove(&hit.id).unwrap_or_default());
        }
        Ok(missing)
    }
}
