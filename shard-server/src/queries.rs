//! Reads whose answer is one message.

use std::sync::atomic::Ordering::Relaxed;

use tonic::Status;
use topkd_proto::limits::MAX_HITS;
use topkd_proto::shard::v1::*;
use topkd_proto::v1;
use topkd_service::store_status;
use topkd_store::{Hit, Query, Snapshot};

use crate::host::{Host, Reading};

/// A search is small if it has one pattern of at most this length, and wants at most this many hits.
const SMALL: usize = 128;
/// A batch looks this often whether it was cancelled.
const PATTERNS_PER_STEP: usize = 64;

impl Host {
    pub(crate) async fn search(&self, request: SearchRequest) -> Result<SearchResponse, Status> {
        let _place = self.queries.admit()?;
        let (patterns, k) = (request.patterns, request.k as usize);
        if k.saturating_mul(patterns.len()) > 2 * MAX_HITS {
            return Err(Status::invalid_argument("too many hits for one call to a shard server"));
        }
        let Reading { hosted, snapshot, refusals } = self.read(request.scope).await?;
        let mut response = SearchResponse { refusals, ..Default::default() };

        if let [pattern] = &patterns[..]
            && pattern.len().max(k) <= SMALL
        {
            let (quick, pattern) = (hosted.pace.is_quick(), pattern.clone());
            let search = move || hosted.pace.time(|| snapshot.search(&Query::new(&pattern).k(k)));
            let hits = match quick {
                true => search().map_err(store_status)?,
                false => self.workers.run(move |_| search()).await?,
            };
            append(&mut response, &hits);
            return Ok(response);
        }

        let search = self.workers.run(move |cancelled| {
            for step in patterns.chunks(PATTERNS_PER_STEP).take_while(|_| !cancelled.load(Relaxed))
            {
                let queries: Vec<_> = step.iter().map(|pattern| Query::new(pattern).k(k)).collect();
                snapshot
                    .search_batch(&queries)?
                    .iter()
                    .for_each(|hits| append(&mut response, hits));
            }
            Ok(response)
        });
        search.await
    }

    pub(crate) async fn count(&self, request: CountRequest) -> Result<CountResponse, Status> {
        let _place = self.queries.admit()?;
        let Reading { snapshot, refusals, .. } = self.read(request.scope).await?;
        let count = self.workers.run(move |cancelled| {
            let patterns = request.patterns.iter().take_while(|_| !cancelled.load(Relaxed));
            patterns.map(|pattern| totals(&snapshot, pattern)).collect()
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

fn append(response: &mut SearchResponse, hits: &[Hit]) {
    response.hits.push(hits.len() as u32);
    response.counts.extend(hits.iter().map(|hit| hit.count));
    response.id_lengths.extend(hits.iter().map(|hit| hit.id.len() as u32));
    response.ids.reserve(hits.iter().map(|hit| hit.id.len()).sum());
    response.ids.extend(hits.iter().map(|hit| hit.id.as_str()));
}

fn totals(snapshot: &Snapshot, pattern: &[u8]) -> topkd_store::Result<v1::Totals> {
    let count = snapshot.count(&Query::new(pattern))?;
    Ok(v1::Totals { occurrences: count.occurrences, documents: count.documents })
}
