//! Merges the rankings of several segments: count down, then id up.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use topkd_index::Ranked;

use crate::segment::Part;
use crate::{Hit, Query, Result};

/// Room for this many hits is taken at once. `k` may be far larger than the answer.
const RESERVED_HITS: usize = 128;

impl Part {
    /// How many hits to expect to draw for `wanted` live ones.
    pub(super) fn expected(&self, wanted: usize) -> usize {
        let (all, deleted) =
            (self.entry.documents as usize, self.entry.deleted_documents() as usize);
        let wanted = wanted.min(all);
        if deleted == 0 {
            wanted
        } else {
            wanted + (wanted * deleted).div_ceil((all - deleted).max(1))
        }
    }

    /// The next live document of `ranked`, unless its count is below `min_count`.
    #[inline]
    fn draw(&self, ranked: &mut Ranked<'_>, min_count: u64) -> Result<Option<topkd_index::Hit>> {
        for hit in ranked {
            let hit = hit.map_err(|error| self.segment.blame(error))?;
            if u64::from(hit.count) < min_count {
                break;
            }
            if self.is_live(hit.doc) {
                return Ok(Some(hit));
            }
        }
        Ok(None)
    }

    /// The answer to `query` where this is the only segment: no heap, and no id but the winners'.
    #[inline]
    pub(super) fn page(&self, ranked: &mut Ranked<'_>, query: &Query<'_>) -> Result<Vec<Hit>> {
        let mut hits = Vec::new();
        for rank in 0..query.depth() {
            let Some(hit) = self.draw(ranked, query.min_count)? else { break };
            if rank == query.offset {
                hits.reserve_exact(query.k.min(RESERVED_HITS));
            }
            if rank >= query.offset {
                hits.push(Hit { id: self.segment.id(hit.doc.0)?, count: hit.count.into() });
            }
        }
        Ok(hits)
    }
}

/// A source's next hit or, with no document, a bound on its count.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Head {
    count: u64,
    doc: Option<u32>,
    source: usize,
}

/// Every document that matches, best first. It ends after an error.
pub struct Hits<'a> {
    sources: Vec<(&'a Part, Ranked<'a>)>,
    /// Heads below the current count. Their ids are not decoded.
    waiting: BinaryHeap<Head>,
    /// Heads at the current count, by id.
    tied: BinaryHeap<Reverse<(String, usize)>>,
    count: u64,
    /// The source of the last hit. It moves on only if another hit is asked for.
    spent: Option<usize>,
    min_count: u64,
}

impl<'a> Hits<'a> {
    pub(super) fn new(parts: usize, min_count: u64) -> Self {
        Self {
            sources: Vec::with_capacity(parts),
            waiting: BinaryHeap::with_capacity(parts),
            tied: BinaryHeap::new(),
            count: u64::MAX,
            spent: None,
            min_count: min_count.max(1),
        }
    }

    /// No count of `ranked` exceeds `bound`. Nothing is drawn from it until that could matter.
    pub(super) fn add(&mut self, part: &'a Part, ranked: Ranked<'a>, bound: u64) {
        if bound >= self.min_count {
            self.waiting.push(Head { count: bound, doc: None, source: self.sources.len() });
            self.sources.push((part, ranked));
        }
    }

    pub(super) fn page(mut self, query: &Query<'_>) -> Result<Vec<Hit>> {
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
        if let Some(source) = self.spent.take() {
            self.advance(source)?;
        }
        // Takes in every head that is, or may be, as good as the best.
        while self
            .waiting
            .peek()
            .is_some_and(|head| self.tied.is_empty() || head.count >= self.count)
        {
            let Some(Head { count, doc, source }) = self.waiting.pop() else { break };
            match doc {
                None => self.advance(source)?,
                Some(doc) => {
                    self.count = count;
                    self.tied.push(Reverse((self.sources[source].0.segment.id(doc)?, source)));
                }
            }
        }
        let Some(Reverse((id, source))) = self.tied.pop() else { return Ok(None) };
        self.spent = Some(source);
        Ok(Some(Hit { id, count: self.count }))
    }

    fn advance(&mut self, source: usize) -> Result<()> {
        let (part, ranked) = &mut self.sources[source];
        if let Some(hit) = part.draw(ranked, self.min_count)? {
            self.waiting.push(Head { count: hit.count.into(), doc: Some(hit.doc.0), source });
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
