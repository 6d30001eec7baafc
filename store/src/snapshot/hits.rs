//! Merges the rankings of several segments: count or score down, then id up.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use topkd_index::{DocId, Ranked, Ranking};
use topkd_model::{Hit, Query};

use crate::error::Result;
use crate::segment::Part;

/// Room for this many hits is taken at once. `k` may be far larger than the answer.
const RESERVED_HITS: usize = 128;

impl Part {
    /// How many hits to expect to draw for `wanted` live ones.
    pub(super) fn expected(&self, wanted: usize) -> usize {
        let all = self.entry.documents as usize;
        let deleted = self.entry.deleted_documents() as usize;
        let wanted = wanted.min(all);
        if deleted == 0 {
            wanted
        } else {
            wanted + (wanted * deleted).div_ceil((all - deleted).max(1))
        }
    }

    #[inline]
    pub(super) fn ranks_by_count(&self) -> bool {
        self.segment.index.ranking() == Ranking::Count
    }

    #[inline]
    fn hit(&self, id: String, hit: topkd_index::Hit) -> Hit {
        Hit::scored(id, hit.count.into(), self.segment.index.score(hit))
    }

    /// The next live document of `ranked` with at least `min_count` occurrences.
    #[inline]
    fn draw(
        &self,
        ranked: &mut Ranked<'_>,
        min_count: u64,
        by_count: bool,
    ) -> Result<Option<topkd_index::Hit>> {
        for hit in ranked {
            let hit = hit.map_err(|error| self.segment.blame(error))?;
            if u64::from(hit.count) < min_count {
                if by_count {
                    break;
                }
            } else if self.is_live(hit.doc) {
                return Ok(Some(hit));
            }
        }
        Ok(None)
    }

    /// The answer to `query` where this is the only segment: no heap, and no id but the winners'.
    #[inline]
    pub(super) fn page(&self, ranked: &mut Ranked<'_>, query: &Query) -> Result<Vec<Hit>> {
        let mut hits = Vec::new();
        for rank in 0..query.depth() {
            let Some(hit) = self.draw(ranked, query.min_count, self.ranks_by_count())? else {
                break;
            };
            if rank == query.offset {
                hits.reserve_exact(query.k.min(RESERVED_HITS));
            }
            if rank >= query.offset {
                hits.push(self.hit(self.segment.id(hit.doc.0)?, hit));
            }
        }
        Ok(hits)
    }
}

/// A source's next hit or, with no document, a bound on it.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Head {
    /// The count, or the bits of the score, which order as it does.
    key: u64,
    /// The document and its count.
    doc: Option<(DocId, u32)>,
    source: usize,
}

/// An id, its source, and its document and count there.
type Tied = (String, usize, (DocId, u32));

/// Every document that matches, best first. It ends after an error.
pub struct Hits<'a> {
    sources: Vec<(&'a Part, Ranked<'a>)>,
    /// Heads below the current key. Their ids are not decoded.
    waiting: BinaryHeap<Head>,
    /// Heads at the current key, by id. Only ids can order documents of different segments.
    tied: BinaryHeap<Reverse<Tied>>,
    /// The key of the heads in `tied`.
    key: u64,
    by_count: bool,
    /// The source of the last hit. It moves on only if another hit is asked for.
    last_source: Option<usize>,
    min_count: u64,
}

impl<'a> Hits<'a> {
    pub(super) fn new(parts: usize, min_count: u64, by_count: bool) -> Self {
        Self {
            sources: Vec::with_capacity(parts),
            waiting: BinaryHeap::with_capacity(parts),
            tied: BinaryHeap::new(),
            key: u64::MAX,
            by_count,
            last_source: None,
            min_count: min_count.max(1),
        }
    }

    /// No count of `ranked` exceeds `bound`. Nothing is drawn from it until that could matter.
    pub(super) fn add(&mut self, part: &'a Part, ranked: Ranked<'a>, bound: u64) {
        if bound >= self.min_count {
            let key = if self.by_count { bound } else { u64::MAX };
            self.waiting.push(Head { key, doc: None, source: self.sources.len() });
            self.sources.push((part, ranked));
        }
    }

    pub(super) fn page(mut self, query: &Query) -> Result<Vec<Hit>> {
        let mut hits = Vec::new();
        for rank in 0..query.depth() {
            let Some(hit) = self.best()? else { break };
            if rank == query.offset {
                hits.reserve_exact(query.k.min(RESERVED_HITS));
            }
            if rank >= query.offset {
                hits.push(hit);
            }
        }
        Ok(hits)
    }

    fn best(&mut self) -> Result<Option<Hit>> {
        if let Some(source) = self.last_source.take() {
            self.advance(source)?;
        }
        // Takes in every head that is, or may be, as good as the best.
        while self.waiting.peek().is_some_and(|head| self.tied.is_empty() || head.key >= self.key) {
            let Some(Head { key, doc, source }) = self.waiting.pop() else { break };
            match doc {
                None => self.advance(source)?,
                Some((doc, count)) => {
                    let (part, _) = &self.sources[source];
                    let id = part.segment.id(doc.0)?;
                    self.key = key;
                    self.tied.push(Reverse((id, source, (doc, count))));
                }
            }
        }
        let Some(Reverse((id, source, (doc, count)))) = self.tied.pop() else { return Ok(None) };
        self.last_source = Some(source);
        Ok(Some(self.sources[source].0.hit(id, topkd_index::Hit { doc, count })))
    }

    /// Puts the next hit of `source` among the waiting heads, or a tighter bound on it.
    fn advance(&mut self, source: usize) -> Result<()> {
        let (part, ranked) = &mut self.sources[source];
        let key = |hit: topkd_index::Hit| match self.by_count {
            true => hit.count.into(),
            false => part.segment.index.score(hit).to_bits(),
        };
        if let Some(bound) = ranked.refine().map_err(|error| part.segment.blame(error))? {
            if !self.by_count || u64::from(bound.count) >= self.min_count {
                self.waiting.push(Head { key: key(bound), doc: None, source });
            }
        } else if let Some(hit) = part.draw(ranked, self.min_count, self.by_count)? {
            self.waiting.push(Head { key: key(hit), doc: Some((hit.doc, hit.count)), source });
        }
        Ok(())
    }
}

impl Iterator for Hits<'_> {
    type Item = Result<Hit>;

    fn next(&mut self) -> Option<Self::Item> {
        let next = self.best();
        if next.is_err() {
            self.waiting.clear();
            self.tied.clear();
        }
        next.transpose()
    }
}
