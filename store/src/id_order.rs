//! The documents of several segments in the order of their ids.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::sync::Arc;

use roaring::RoaringBitmap;

use crate::Result;
use crate::segment::{OpenSegment, Part};

/// A document, and the place of its segment among the sources. Equal ids sort by that place.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Located {
    pub id: String,
    pub source: usize,
    pub doc: u32,
}

/// A segment, and the documents to pass over.
type Source<'a> = (&'a OpenSegment, &'a RoaringBitmap);

pub(crate) struct IdOrder<'a> {
    sources: Vec<Source<'a>>,
    heads: BinaryHeap<Reverse<Located>>,
}

impl<'a> IdOrder<'a> {
    pub fn new(sources: impl IntoIterator<Item = Source<'a>>) -> Result<Self> {
        let mut order = Self { sources: sources.into_iter().collect(), heads: BinaryHeap::new() };
        for source in 0..order.sources.len() {
            order.resume(source, 0)?;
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
        self.resume(head.source, head.doc + 1)?;
        Ok(Some(head))
    }

    /// Calls `found` for each id that both have. Each side leaps over what the other lacks, so
    /// the cost follows the smaller one.
    pub fn intersect(
        mut self,
        mut other: IdOrder<'_>,
        mut found: impl FnMut(&Located, &Located),
    ) -> Result<()> {
        while let (Some(ours), Some(theirs)) = (self.peek(), other.peek()) {
            match ours.id.cmp(&theirs.id) {
                std::cmp::Ordering::Less => self.leap_to(&theirs.id)?,
                std::cmp::Ordering::Greater => other.leap_to(&ours.id)?,
                std::cmp::Ordering::Equal => {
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
                std::cmp::Ordering::Less => self.leap_to(last)?,
                std::cmp::Ordering::Equal => _ = self.pop()?,
                std::cmp::Ordering::Greater => break,
            }
        }
        Ok(())
    }

    /// Moves the first source on to its first id that is not less than `target`.
    fn leap_to(&mut self, target: &str) -> Result<()> {
        let Some(Reverse(head)) = self.heads.pop() else { return Ok(()) };
        let segment = self.sources[head.source].0;
        let (mut low, mut high) = (head.doc + 1, segment.index.documents());
        // Doubling steps until one overshoots; from then on, halving.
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
        self.resume(head.source, low)
    }

    fn resume(&mut self, source: usize, from: u32) -> Result<()> {
        let (segment, skipped) = self.sources[source];
        if let Some(doc) = (from..segment.index.documents()).find(|&doc| !skipped.contains(doc)) {
            self.heads.push(Reverse(Located { id: segment.id(doc)?, source, doc }));
        }
        Ok(())
    }
}
