//! The documents of several segments in the order of their ids.

use std::cmp::{Ordering, Reverse};
use std::collections::BinaryHeap;
use std::sync::Arc;

use roaring::RoaringBitmap;

use crate::error::Result;
use crate::segment::{OpenSegment, Part};

/// A document, and the index of its segment among the sources. Equal ids sort by that index.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Located {
    pub id: String,
    pub source: usize,
    pub doc: u32,
}

/// A segment, and the documents to pass over.
type Source<'a> = (&'a OpenSegment, &'a RoaringBitmap);

/// A k-way merge. A segment numbers its documents in id order, so each is a sorted run.
pub(crate) struct IdOrder<'a> {
    sources: Vec<Source<'a>>,
    /// The next document of each source that has one.
    heads: BinaryHeap<Reverse<Located>>,
}

impl<'a> IdOrder<'a> {
    pub fn new(sources: impl IntoIterator<Item = Source<'a>>) -> Result<Self> {
        let mut order = Self { sources: sources.into_iter().collect(), heads: BinaryHeap::new() };
        for source in 0..order.sources.len() {
            order.push_head(source, 0)?;
        }
        Ok(order)
    }

    pub fn of_parts(parts: impl IntoIterator<Item = &'a Arc<Part>>) -> Result<Self> {
        Self::new(parts.into_iter().map(|part| (&*part.segment, &part.deleted)))
    }

    pub fn peek(&self) -> Option<&Located> {
        self.heads.peek().map(|head| &head.0)
    }

    pub fn pop(&mut self) -> Result<Option<Located>> {
        let Some(Reverse(head)) = self.heads.pop() else { return Ok(None) };
        self.push_head(head.source, head.doc + 1)?;
        Ok(Some(head))
    }

    /// Calls `found` for each id that both have. Each side seeks past what the other lacks, so
    /// the cost follows the smaller one.
    pub fn intersect(
        mut self,
        mut other: IdOrder<'_>,
        mut found: impl FnMut(&Located, &Located),
    ) -> Result<()> {
        while let (Some(ours), Some(theirs)) = (self.peek(), other.peek()) {
            match ours.id.cmp(&theirs.id) {
                Ordering::Less => self.seek(&theirs.id)?,
                Ordering::Greater => other.seek(&ours.id)?,
                Ordering::Equal => {
                    found(ours, theirs);
                    other.pop()?;
                }
            }
        }
        Ok(())
    }

    /// Calls `found` with each document whose id a later source has too, and with the next that
    /// has it. A source seeks past the ids that no other has, so sources whose ids lie in long runs
    /// cost little, however many documents they have.
    pub fn repeats(mut self, mut found: impl FnMut(&Located, &Located)) -> Result<()> {
        while let Some(Reverse(first)) = self.heads.pop()
            && let Some(second) = self.peek()
        {
            let next = if first.id == second.id {
                found(&first, second);
                self.first_from(first.source, first.doc + 1)?
            } else {
                self.first_not_below(&second.id, &first)?
            };
            self.heads.extend(next.map(Reverse));
        }
        Ok(())
    }

    /// Passes over every id up to and including `last`.
    pub fn skip_through(&mut self, last: &str) -> Result<()> {
        while let Some(head) = self.peek() {
            match head.id.as_str().cmp(last) {
                Ordering::Less => self.seek(last)?,
                Ordering::Equal => _ = self.pop()?,
                Ordering::Greater => break,
            }
        }
        Ok(())
    }

    /// Moves the first source on to its first id that is not less than `target`.
    fn seek(&mut self, target: &str) -> Result<()> {
        let Some(Reverse(head)) = self.heads.pop() else { return Ok(()) };
        let next = self.first_not_below(target, &head)?;
        self.heads.extend(next.map(Reverse));
        Ok(())
    }

    /// Queues the first document of `source`, at `from` or later, that is not passed over.
    fn push_head(&mut self, source: usize, from: u32) -> Result<()> {
        let head = self.first_from(source, from)?;
        self.heads.extend(head.map(Reverse));
        Ok(())
    }

    /// The first document after `head` in its source whose id is not less than `target`, and that
    /// is not passed over.
    fn first_not_below(&self, target: &str, head: &Located) -> Result<Option<Located>> {
        let (segment, skipped) = self.sources[head.source];
        let mut low = head.doc + 1;
        let mut high = segment.index.documents();
        let mut id_at_high = None;
        // A galloping search: the step doubles until it overshoots, and then the range halves.
        let mut step = 0u32;
        while low < high {
            let probe = low + step.min((high - low) / 2);
            let id = segment.id(probe)?;
            if id.as_str() < target {
                low = probe + 1;
                step = step.saturating_mul(2).max(1);
            } else {
                high = probe;
                id_at_high = Some(id);
            }
        }
        match id_at_high.filter(|_| !skipped.contains(high)) {
            Some(id) => Ok(Some(Located { id, source: head.source, doc: high })),
            None => self.first_from(head.source, high),
        }
    }

    /// The first document of `source`, at `from` or later, that is not passed over.
    fn first_from(&self, source: usize, from: u32) -> Result<Option<Located>> {
        let (segment, skipped) = self.sources[source];
        let documents = segment.index.documents();
        let mut doc = from;
        // Millions of documents in a row may be deleted, so a run is passed over in one step.
        while doc < documents && skipped.contains(doc) {
            let last_of_run = skipped.range(doc..).next_range().map_or(doc, |run| *run.end());
            doc = last_of_run.saturating_add(1);
        }
        if doc >= documents {
            return Ok(None);
        }
        Ok(Some(Located { id: segment.id(doc)?, source, doc }))
    }
}
