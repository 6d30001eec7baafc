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
        let segment = self.sources[head.source].0;
        let mut low = head.doc + 1;
        let mut high = segment.index.documents();
        // A galloping search: the step doubles until it overshoots, and then the range halves.
        let mut step = 0u32;
        while low < high {
            let probe = low + step.min((high - low) / 2);
            if segment.id(probe)?.as_str() < target {
                low = probe + 1;
                step = step.saturating_mul(2).max(1);
            } else {
                high = probe;
            }
        }
        self.push_head(head.source, low)
    }

    /// Queues the first document of `source`, at `from` or later, that is not passed over.
    fn push_head(&mut self, source: usize, from: u32) -> Result<()> {
        let (segment, skipped) = self.sources[source];
        if let Some(doc) = (from..segment.index.documents()).find(|&doc| !skipped.contains(doc)) {
            self.heads.push(Reverse(Located { id: segment.id(doc)?, source, doc }));
        }
        Ok(())
    }
}
