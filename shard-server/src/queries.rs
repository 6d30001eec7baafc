//! Reads whose answer is one message.

use tonic::Status;
use topkd_model::limits::{MAX_ANSWER_SNIPPETS, MAX_HITS};
use topkd_model::{Hit, Query, Ranking};
use topkd_proto::shard::v1::*;
use topkd_proto::v1;
use topkd_service::store_status;
use topkd_store::{ErrorKind, Snapshot, WorkBudget};

use crate::host::{Host, Reading};

/// A search is small if it has one pattern of at most this length, and wants at most this many hits.
const SMALL: usize = 128;
/// The work that a small search may do on the runtime's own thread, where it holds up other calls:
/// about a millisecond's. One that needs more starts again on a worker.
const IN_PLACE_UNITS: u64 = 1 << 14;

impl Host {
    pub(crate) async fn search(&self, request: SearchRequest) -> Result<SearchResponse, Status> {
        let _permit = self.queries.admit()?;
        let patterns = request.patterns;
        let k = request.k as usize;
        if k.saturating_mul(patterns.len()) > 2 * MAX_HITS {
            return Err(Status::invalid_argument("too many hits for one call to a shard server"));
        }
        let Reading { hosted, snapshot, refusals } = self.read(request.scope).await?;
        let mut response = SearchResponse { refusals, ..Default::default() };
        let query = v1::Conditions::query(request.conditions).k(k);
        let has_scores = hosted.collection.settings().ranking != Ranking::Count;

        if let [pattern] = &patterns[..]
            && query.conditions.is_empty()
            && pattern.len().max(k) <= SMALL
        {
            let mut hits = None;
            if hosted.pace.is_quick() {
                hits = hosted.pace.time(|| search_in_place(&snapshot, pattern, &query))?;
            }
            let hits = match hits {
                Some(hits) => hits,
                None => {
                    let pattern = pattern.clone();
                    let search = move |budget| {
                        hosted.pace.time(|| snapshot.within(budget).search(&pattern, &query))
                    };
                    self.workers.run(search).await?
                }
            };
            append(&mut response, &hits, has_scores);
            return Ok(response);
        }

        let search = self.workers.run(move |budget| {
            for hits in snapshot.within(budget).search_batch(&patterns, &query)? {
                append(&mut response, &hits, has_scores);
            }
            Ok(response)
        });
        search.await
    }

    pub(crate) async fn snippets(
        &self,
        request: SnippetsRequest,
    ) -> Result<SnippetsResponse, Status> {
        let _permit = self.queries.admit()?;
        let SnippetsRequest { scope, pattern, conditions, ids, snippets } = request;
        if ids.len().saturating_mul(snippets as usize) > MAX_ANSWER_SNIPPETS {
            return Err(Status::invalid_argument(
                "too many snippets for one call to a shard server",
            ));
        }
        let Reading { snapshot, refusals, .. } = self.read(scope).await?;
        let hits = self.workers.run(move |budget| {
            let query = v1::Conditions::query(conditions).snippets(snippets as usize);
            let found = snapshot.within(budget).snippets(
                &pattern,
                &query,
                ids.iter().map(String::as_str),
            )?;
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
        let _permit = self.queries.admit()?;
        let Reading { snapshot, refusals, .. } = self.read(request.scope).await?;
        if request.patterns.is_empty() {
            // A coordinator asks this to see that the server is alive, so it must not wait for a worker.
            return Ok(CountResponse { refusals, totals: Vec::new() });
        }
        let count = self.workers.run(move |budget| {
            let query = v1::Conditions::query(request.conditions);
            let snapshot = snapshot.within(budget);
            let patterns = request.patterns.iter();
            patterns.map(|pattern| snapshot.count(pattern, &query).map(v1::Totals::from)).collect()
        });
        Ok(CountResponse { refusals, totals: count.await? })
    }

    pub(crate) async fn explain(&self, request: ExplainRequest) -> Result<ExplainResponse, Status> {
        let _permit = self.queries.admit()?;
        let ExplainRequest { scope, pattern, k, conditions } = request;
        let query = v1::Conditions::query(conditions).k(k as usize);
        query.check_for_server().map_err(topkd_proto::invalid)?;
        let Reading { snapshot, refusals, .. } = self.read(scope).await?;
        let explain =
            self.workers.run(move |budget| snapshot.within(budget).explain(&pattern, &query));
        Ok(ExplainResponse { refusals, explanation: Some(explain.await?.into()) })
    }

    pub(crate) async fn stats(&self, request: StatsRequest) -> Result<StatsResponse, Status> {
        let _permit = self.queries.admit()?;
        let Reading { snapshot, refusals, .. } = self.read(request.scope).await?;
        let stats = self.workers.run(move |_| Ok(snapshot.stats())).await?;
        Ok(StatsResponse { refusals, stats: Some(stats.into()) })
    }
}

/// Searches on the calling thread; `None` if that turns out to take more than [`IN_PLACE_UNITS`].
fn search_in_place(
    snapshot: &Snapshot,
    pattern: &[u8],
    query: &Query,
) -> Result<Option<Vec<Hit>>, Status> {
    match snapshot.clone().within(WorkBudget::new(IN_PLACE_UNITS)).search(pattern, query) {
        Ok(hits) => Ok(Some(hits)),
        Err(error) if error.kind() == ErrorKind::Cancelled => Ok(None),
        Err(error) => Err(store_status(error)),
    }
}

/// Adds one pattern's hits to the columns of `response`.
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

#[cfg(test)]
mod tests {
    use topkd_model::Document;
    use topkd_store::{Layout, MemoryIndex, WriteOptions};

    use super::*;

    #[test]
    fn a_search_in_place_gives_up_when_it_has_many_rows_to_count() {
        // In one long run, a pattern this long has no top list.
        let mut index = MemoryIndex::new(Layout::Compact, &WriteOptions::default()).unwrap();
        index.upsert_document(Document::new("run", &[b'a'; 60_000][..])).unwrap();
        // A lone document's count would be known without counting.
        index.upsert_document(Document::new("other", &b"b"[..])).unwrap();
        let (snapshot, _) = index.finish().unwrap();
        let query = Query::new();

        let quick = search_in_place(&snapshot, b"a", &query).unwrap();
        assert_eq!(quick, Some(vec![Hit::new("run", 60_000)]));
        let slow = [b'a'; 5000];
        assert_eq!(search_in_place(&snapshot, &slow, &query).unwrap(), None);
        assert_eq!(snapshot.search(&slow, &query).unwrap(), [Hit::new("run", 55_001)]);
    }
}
