//! Reading: the one query path of the command line and of every server.

mod export;
mod hits;
mod query;
mod stats;

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use topkd_index::{DocId, Matches};

pub use self::export::{Document, Export};
pub use self::hits::Hits;
pub use self::query::{Count, Hit, Query};
pub use self::stats::Stats;
use crate::segment::{OpenSegment, Part};
use crate::write::Cores;
use crate::{Result, check_pattern};

/// How many patterns a segment walks at once.
const BATCH_PATTERNS: usize = 64;
/// How many hits a listing is taken to want, for a start.
const LIST_HINT: usize = 64;

/// One version of each of some shards. It never changes, touches no store, and stays valid
/// whatever is committed, merged, cleaned up or dropped.
#[derive(Clone)]
pub struct Snapshot(Arc<Inner>);

struct Inner {
    parts: Vec<Arc<Part>>,
    versions: Vec<(u32, u64)>,
    manifest_bytes: u64,
}

impl Part {
    #[inline]
    fn search<'p>(&self, pattern: &'p [u8]) -> Result<Matches<'_, 'p>> {
        self.segment.index.search(pattern).map_err(|error| self.segment.blame(error))
    }
}

impl Snapshot {
    pub(crate) fn new(
        parts: Vec<Arc<Part>>,
        versions: Vec<(u32, u64)>,
        manifest_bytes: u64,
    ) -> Self {
        Self(Arc::new(Inner { parts, versions, manifest_bytes }))
    }

    pub(crate) fn parts(&self) -> &[Arc<Part>] {
        &self.0.parts
    }

    /// All of `snapshots`, which must be of different shards of one collection.
    pub fn union<'a>(snapshots: impl IntoIterator<Item = &'a Snapshot>) -> Self {
        let mut snapshots = snapshots.into_iter().peekable();
        let first = snapshots.next();
        if let (Some(only), None) = (first, snapshots.peek()) {
            return only.clone();
        }
        let mut all = Inner { parts: Vec::new(), versions: Vec::new(), manifest_bytes: 0 };
        for Self(one) in first.into_iter().chain(snapshots) {
            all.parts.extend_from_slice(&one.parts);
            all.versions.extend_from_slice(&one.versions);
            all.manifest_bytes += one.manifest_bytes;
        }
        Self(Arc::new(all))
    }

    /// The number and the version of each shard.
    pub fn versions(&self) -> &[(u32, u64)] {
        &self.0.versions
    }

    /// The best `k` documents after the first `offset`: by count, highest first, then by id.
    pub fn search(&self, query: &Query<'_>) -> Result<Vec<Hit>> {
        check_pattern(query.pattern)?;
        if let [part] = self.parts() {
            let mut ranked = part.search(query.pattern)?.ranked(part.expected(query.depth()));
            return part.page(&mut ranked, query);
        }
        self.hits(query, query.depth())?.page(query)
    }

    /// What [`search`](Self::search) gives for each query, faster: their cache misses overlap.
    pub fn search_batch(&self, queries: &[Query<'_>]) -> Result<Vec<Vec<Hit>>> {
        queries.iter().try_for_each(|query| check_pattern(query.pattern))?;
        let mut answers = Vec::with_capacity(queries.len());
        for queries in queries.chunks(BATCH_PATTERNS) {
            let patterns: Vec<&[u8]> = queries.iter().map(|query| query.pattern).collect();
            let depth = queries.iter().map(Query::depth).min().unwrap_or(0);
            let mut rankings = Vec::with_capacity(self.parts().len());
            for part in self.parts() {
                let ranked = part.segment.index.ranked_batch(&patterns, part.expected(depth));
                rankings
                    .push((part, ranked.map_err(|error| part.segment.blame(error))?.into_iter()));
            }
            if let [(part, rankings)] = &mut rankings[..] {
                for (query, mut ranked) in queries.iter().zip(rankings) {
                    answers.push(part.page(&mut ranked, query)?);
                }
                continue;
            }
            for query in queries {
                let mut hits = Hits::new(rankings.len(), query.min_count);
                for (part, rankings) in &mut rankings {
                    if let Some(ranked) = rankings.next() {
                        hits.add(part, ranked, u64::MAX);
                    }
                }
                answers.push(hits.page(query)?);
            }
        }
        Ok(answers)
    }

    /// Every document with at least `min_count` occurrences, in rank order, found as it is drawn.
    pub fn list(&self, query: &Query<'_>) -> Result<Hits<'_>> {
        check_pattern(query.pattern)?;
        self.hits(query, LIST_HINT)
    }

    fn hits(&self, query: &Query<'_>, wanted: usize) -> Result<Hits<'_>> {
        let mut hits = Hits::new(self.parts().len(), query.min_count);
        for part in self.parts() {
            let matches = part.search(query.pattern)?;
            hits.add(part, matches.ranked(part.expected(wanted)), matches.occurrences());
        }
        Ok(hits)
    }

    /// The totals of what [`list`](Self::list) gives. The time follows the occurrences.
    pub fn count(&self, query: &Query<'_>) -> Result<Count> {
        check_pattern(query.pattern)?;
        let mut total = Count::default();
        for part in self.parts() {
            // The size of the match range would include deleted documents.
            let counts = part.search(query.pattern)?.counts();
            for hit in counts.map_err(|error| part.segment.blame(error))? {
                if u64::from(hit.count) >= query.min_count && part.is_live(hit.doc) {
                    total += Count { occurrences: hit.count.into(), documents: 1 };
                }
            }
        }
        Ok(total)
    }

    pub(crate) fn locate(&self, id: &str) -> Result<Option<(&OpenSegment, u32)>> {
        for part in self.parts().iter().rev() {
            if let Some(doc) = part.segment.find(id)?.filter(|&doc| part.is_live(DocId(doc))) {
                return Ok(Some((&part.segment, doc)));
            }
        }
        Ok(None)
    }

    /// The length of a document, if there is one with this id.
    pub fn document_len(&self, id: &str) -> Result<Option<u64>> {
        self.locate(id)?.map(|(segment, doc)| segment.document_len(doc)).transpose()
    }

    /// The bytes of a document, if there is one with this id.
    pub fn get(&self, id: &str) -> Result<Option<Vec<u8>>> {
        self.get_range(id, 0..u64::MAX)
    }

    /// The bytes of a document in `range`, which is cut to the document.
    pub fn get_range(&self, id: &str, range: Range<u64>) -> Result<Option<Vec<u8>>> {
        let Some((segment, doc)) = self.locate(id)? else { return Ok(None) };
        let range = range.start..range.end.max(range.start);
        segment.index.extract(DocId(doc), range).map(Some).map_err(|error| segment.blame(error))
    }

    /// Every document, in id order.
    pub fn export(&self) -> Export<'_> {
        Export::new(self.parts(), Cores::default())
    }

    /// Maps every page now, so that no query waits for a page fault.
    pub fn warm(&self) {
        self.parts().iter().for_each(|part| part.segment.warm());
    }
}

impl fmt::Debug for Snapshot {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = formatter.debug_struct("Snapshot");
        fields.field("versions", &self.0.versions).field("segments", &self.parts().len()).finish()
    }
}
