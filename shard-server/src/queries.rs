//! Reads whose answer is one message.

use std::sync::atomic::Ordering::Relaxed;

use tonic::Status;
use topkd_proto::limits::{MAX_ANSWER_SNIPPETS, MAX_HITS};
use topkd_proto::shard::v1::*;
use topkd_proto::v1;
use topkd_service::store_status;
use topkd_store::{Conditions, Hit, Query, Ranking, Snapshot};

use crate::host::{Host, Reading};
use crate::wire;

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
        let conditions = wire::conditions(request.conditions);
        let is_plain = conditions == Conditions::default();
        let has_scores = hosted.collection.settings().ranking != Ranking::Count;

        if let [pattern] = &patterns[..]
            && is_plain
            && pattern.len().max(k) <= SMALL
        {
            let (quick, pattern) = (hosted.pace.is_quick(), pattern.clone());
            let search = move || hosted.pace.time(|| snapshot.search(&Query::new(&pattern).k(k)));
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
                let queries: Vec<_> = step
                    .iter()
                    .map(|pattern| Query::new(pattern).k(k).conditions(&conditions))
                    .collect();
                snapshot
                    .search_batch(&queries)?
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
            let conditions = wire::conditions(conditions);
            let query = Query::new(&pattern).conditions(&conditions).snippets(snippets as usize);
            let mut found = Vec::with_capacity(ids.len());
            for step in ids.chunks(STEP).take_while(|_| !cancelled.load(Relaxed)) {
                found.extend(snapshot.snippets(&query, step.iter().map(String::as_str))?);
            }
            let found = found.into_iter().zip(ids);
            let hits = found.filter(|(snippets, _)| !snippets.is_empty()).map(|(snippets, id)| {
                let snippets = snippets.into_iter().map(wire::snippet).collect();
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
            let conditions = wire::conditions(request.conditions);
            let patterns = request.patterns.iter().take_while(|_| !cancelled.load(Relaxed));
            patterns
                .map(|pattern| totals(&snapshot, &Query::new(pattern).conditions(&conditions)))
                .collect()
        });
        Ok(CountResponse { refusals, totals: count.await? })
    }

    pub(crate) async fn stats(&self, request: StatsRequest) -> Result<StatsResponse, Status> {
        let _place = self.queries.admit()?;
        let Reading { snapshot, refusals, .. } = self.read(request.scope).await?;
        let stats = self.workers.run(move |_| Ok(snapshot.stats())).await?;
        let stats = v1::Stats {
            documents: stats.documents,
            text_bytes: stats.text_bytes,
            index_bytes: stats.index_bytes,
            segments: stats.segments,
            deleted_documents: stats.deleted_documents,
            deleted_text_bytes: stats.deleted_text_bytes,
            components: stats.components,
        };
        Ok(StatsResponse { refusals, stats: Some(stats) })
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

fn totals(snapshot: &Snapshot, query: &Query<'_>) -> topkd_store::Result<v1::Totals> {
    let count = snapshot.count(query)?;
    Ok(v1::Totals { occurrences: count.occurrences, documents: count.documents })
}
