//! Reads whose answer is one message.

use std::sync::atomic::Ordering::Relaxed;

use tonic::Status;
use topkd_model::limits::{MAX_ANSWER_SNIPPETS, MAX_HITS};
use topkd_model::{Hit, Ranking};
use topkd_proto::shard::v1::*;
use topkd_proto::v1;
use topkd_service::store_status;

use crate::host::{Host, Reading};

/// A search is small if it has one pattern of at most this length, and wants at most this many hits.
const SMALL: usize = 128;
/// After this many patterns or documents, a query looks whether it was cancelled.
const STEP: usize = 64;

impl Host {
    pub(crate) async fn search(&self, request: SearchRequest) -> Result<SearchResponse, Status> {
        let _place = self.queries.admit()?;
        let (patterns, k) = (request.patterns, request.k as usize);
        if k.saturating_mul(patterns.len()) > 2 * MAX_HITS {
            return Err(Status::invalid_argument("too many hits for one call to a shard server"));
        }
        let Reading { hosted, snapshot, refusals } = self.read(request.scope).await?;
        let mut response = SearchResponse { refusals, ..Default::default() };
        let query = v1::Conditions::query(request.conditions).k(k);
        let is_plain = query.conditions.is_empty();
        let has_scores = hosted.collection.settings().ranking != Ranking::Count;

        if let [pattern] = &patterns[..]
            && is_plain
            && pattern.len().max(k) <= SMALL
        {
            let (quick, pattern) = (hosted.pace.is_quick(), pattern.clone());
            let search = move || hosted.pace.time(|| snapshot.search(&pattern, &query));
            let hits = match quick {
                true => search().map_err(store_status)?,
                false => self.workers.run(move |_| search()).await?,
            };
            append(&mut response, &hits, has_scores);
            return Ok(response);
        }

        let search = self.workers.run(move |cancelled| {
            let step_len = if is_plain { STEP } else { 1 };
            for step in patterns.chunks(step_len).take_while(|_| !cancelled.load(Relaxed)) {
                snapshot
                    .search_batch(step, &query)?
                    .iter()
                    .for_each(|hits| append(&mut response, hits, has_scores));
            }
            Ok(response)
        });
        search.await
    }

    pub(crate) async fn snippets(
        &self,
        request: SnippetsRequest,
    ) -> Result<SnippetsResponse, Status> {
        let _place = self.queries.admit()?;
        let SnippetsRequest { scope, pattern, conditions, ids, snippets } = request;
        if ids.len().saturating_mul(snippets as usize) > MAX_ANSWER_SNIPPETS {
            return Err(Status::invalid_argument(
                "too many snippets for one call to a shard server",
            ));
        }
        let Reading { snapshot, refusals, .. } = self.read(scope).await?;
        let hits = self.workers.run(move |cancelled| {
            let query = v1::Conditions::query(conditions).snippets(snippets as usize);
            let mut found = Vec::with_capacity(ids.len());
            for step in ids.chunks(STEP).take_while(|_| !cancelled.load(Relaxed)) {
                found.extend(snapshot.snippets(
                    &pattern,
                    &query,
                    step.iter().map(String::as_str),
                )?);
            }
            let found = found.into_iter().zip(ids);
            let hits = found.filter(|(snippets, _)| !snippets.is_empty()).map(|(snippets, id)| {
                let snippets = snippets.into_iter().map(v1::Snippet::from).collect();
                v1::Hit { id, snippets, ..v1::Hit::default() }
            });
            Ok(hits.collect())
        });
        Ok(SnippetsResponse { refusals, hits: hits.await? })
    }

    pub(crate) async fn count(&self, request: CountRequest) -> Result<CountResponse, Status> {
        let _place = self.queries.admit()?;
        let Reading { snapshot, refusals, .. } = self.read(request.scope).await?;
        let count = self.workers.run(move |cancelled| {
            let query = v1::Conditions::query(request.conditions);
            let patterns = request.patterns.iter().take_while(|_| !cancelled.load(Relaxed));
            patterns.map(|pattern| snapshot.count(pattern, &query).map(v1::Totals::from)).collect()
        });
        Ok(CountResponse { refusals, totals: count.await? })
    }

    pub(crate) async fn stats(&self, request: StatsRequest) -> Result<StatsResponse, Status> {
        let _place = self.queries.admit()?;
        let Reading { snapshot, refusals, .. } = self.read(request.scope).await?;
        let stats = self.workers.run(move |_| Ok(snapshot.stats())).await?;
        Ok(StatsResponse { refusals, stats: Some(stats.into()) })
    }
}

fn append(response: &mut SearchResponse, hits: &[Hit], has_scores: bool) {
    if has_scores {
        response.scores.extend(hits.iter().map(|hit| hit.score));
    }
    response.hits.push(hits.len() as u32);
    response.counts.extend(hits.iter().map(|hit| hit.count));
    response.id_lengths.extend(hits.iter().map(|hit| hit.id.len() as u32));
    response.ids.reserve(hits.iter().map(|hit| hit.id.len()).sum());
    response.ids.extend(hits.iter().map(|hit| hit.id.as_str()));
}
