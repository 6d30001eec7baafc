//! Reading: the one query path of the command line and of every server.

mod export;
mod hits;
mod query;
mod stats;

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use topkd_index::{DocId, Matches};
use topkd_model::{Hit, Query, Snippet, Totals};

pub use self::export::Export;
pub use self::hits::Hits;
use self::query::Strings;
pub use self::query::check_query;
use crate::Result;
use crate::segment::{OpenSegment, Part};
use crate::write::Cores;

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
    fn search<'p>(&self, strings: &Strings<'p>) -> Result<Matches<'_, 'p>> {
        let matches = match strings {
            Strings::Plain(pattern) => self.segment.index.search(pattern),
            Strings::Compound(query) => self.segment.index.search_query(query),
        };
        matches.map_err(|error| self.segment.blame(error))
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

    /// The best `k` documents after the first `offset`: by score, highest first, then by id.
    pub fn search(&self, pattern: &[u8], query: &Query) -> Result<Vec<Hit>> {
        let strings = Strings::new(pattern, query)?;
        let mut hits = if let [part] = self.parts() {
            part.page(&mut part.search(&strings)?.ranked(part.expected(query.depth())), query)?
        } else {
            self.hits(&strings, query.min_count, query.depth(), self.ranks_by_count())?
                .page(query)?
        };
        if query.snippets > 0 {
            let snippets = self.snippets(pattern, query, hits.iter().map(|hit| hit.id.as_str()))?;
            hits.iter_mut().zip(snippets).for_each(|(hit, snippets)| hit.snippets = snippets);
        }
        Ok(hits)
    }

    /// The query's snippets in each of the documents `ids`; none for an id that is not here.
    pub fn snippets<'i>(
        &self,
        pattern: &[u8],
        query: &Query,
        ids: impl IntoIterator<Item = &'i str>,
    ) -> Result<Vec<Vec<Snippet>>> {
        let strings = Strings::new(pattern, query)?;
        // For each part: the place of each of its documents in the answer, and their numbers.
        let mut wanted = vec![(Vec::new(), Vec::new()); self.parts().len()];
        let mut all = Vec::new();
        for id in ids {
            if let Some((part, doc)) = self.place_of(id)? {
                wanted[part].0.push(all.len());
                wanted[part].1.push(DocId(doc));
            }
            all.push(Vec::new());
        }
        for (part, (places, docs)) in self.parts().iter().zip(wanted) {
            if !docs.is_empty() {
                let found = part.search(&strings)?.snippets(&docs, query.snippets);
                let found = found.map_err(|error| part.segment.blame(error))?;
                places.into_iter().zip(found).for_each(|(place, snippets)| all[place] = snippets);
            }
        }
        Ok(all)
    }

    fn ranks_by_count(&self) -> bool {
        self.parts().first().is_none_or(|part| part.ranks_by_count())
    }

    /// What [`search`](Self::search) gives for each pattern, faster: their cache misses overlap.
    pub fn search_batch(
        &self,
        patterns: &[impl AsRef<[u8]>],
        query: &Query,
    ) -> Result<Vec<Vec<Hit>>> {
        self.search_slices(&Vec::from_iter(patterns.iter().map(AsRef::as_ref)), query)
    }

    fn search_slices(&self, patterns: &[&[u8]], query: &Query) -> Result<Vec<Vec<Hit>>> {
        if patterns.len() == 1 || !query.conditions.is_empty() || query.snippets > 0 {
            return patterns.iter().map(|pattern| self.search(pattern, query)).collect();
        }
        patterns.iter().try_for_each(|pattern| check_query(pattern, query))?;
        let depth = query.depth();
        let mut answers = Vec::with_capacity(patterns.len());
        for patterns in patterns.chunks(BATCH_PATTERNS) {
            let mut rankings = Vec::with_capacity(self.parts().len());
            for part in self.parts() {
                let ranked = part.segment.index.ranked_batch(patterns, part.expected(depth));
                rankings
                    .push((part, ranked.map_err(|error| part.segment.blame(error))?.into_iter()));
            }
            if let [(part, rankings)] = &mut rankings[..] {
                for mut ranked in rankings {
                    answers.push(part.page(&mut ranked, query)?);
                }
                continue;
            }
            for _ in patterns {
                let mut hits = Hits::new(rankings.len(), query.min_count, self.ranks_by_count());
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

    /// Every document with at least `min_count` occurrences, highest count first whatever
    /// the collection's ranking, found as it is drawn.
    pub fn list(&self, pattern: &[u8], query: &Query) -> Result<Hits<'_>> {
        self.hits(&Strings::new(pattern, query)?, query.min_count, LIST_HINT, true)
    }

    fn hits(
        &self,
        strings: &Strings<'_>,
        min_count: u64,
        wanted: usize,
        by_count: bool,
    ) -> Result<Hits<'_>> {
        let mut hits = Hits::new(self.parts().len(), min_count, by_count);
        for part in self.parts() {
            let matches = part.search(strings)?;
            let expected = part.expected(wanted);
            let ranked =
                if by_count { matches.ranked_by_count(expected) } else { matches.ranked(expected) };
            hits.add(part, ranked, matches.occurrences());
        }
        Ok(hits)
    }

    /// The totals of what [`list`](Self::list) gives. The time follows the occurrences.
    pub fn count(&self, pattern: &[u8], query: &Query) -> Result<Totals> {
        let strings = Strings::new(pattern, query)?;
        let mut total = Totals::default();
        for part in self.parts() {
            // The size of the match range would include deleted documents.
            let counts = part.search(&strings)?.counts();
            for hit in counts.map_err(|error| part.segment.blame(error))? {
                if u64::from(hit.count) >= query.min_count && part.is_live(hit.doc) {
                    total += Totals::new(hit.count.into(), 1);
                }
            }
        }
        Ok(total)
    }

    pub(crate) fn locate(&self, id: &str) -> Result<Option<(&OpenSegment, u32)>> {
        Ok(self.place_of(id)?.map(|(place, doc)| (&*self.parts()[place].segment, doc)))
    }

    /// The part that has the live document `id`, and its number there.
    fn place_of(&self, id: &str) -> Result<Option<(usize, u32)>> {
        for (place, part) in self.parts().iter().enumerate().rev() {
            if let Some(doc) = part.segment.find(id)?.filter(|&doc| part.is_live(DocId(doc))) {
                return Ok(Some((place, doc)));
            }
        }
        Ok(None)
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
