//! The top-k of a query of several strings.
//!
//! All strings but the most frequent are counted in full. That one is drawn best first, so a
//! document that it has not reached has at most its last count, plus what the others gave. A hit is
//! final once it beats that bound: a form of Fagin, Lotem and Naor's threshold algorithm.

use std::collections::BinaryHeap;
use std::sync::Arc;

use super::RangeHits;
use crate::error::Halt;
use crate::hit::Key;
use crate::query::{Evidence, QueryRanges};
use crate::{Hit, Searcher};

pub(crate) struct Merge<'a> {
    searcher: Searcher<'a>,
    ranges: Arc<QueryRanges>,
    is_filter: bool,
    largest: RangeHits<'a>,
    /// No document that `largest` has yet to give has it more often; 0 once there is none.
    ceiling: u32,
    /// In document order, each with whether `largest` has given it.
    evidence: Vec<(Evidence, bool)>,
    /// The count and the index of each document with evidence that could match, highest first.
    open: BinaryHeap<(u32, u32)>,
    /// Hits whose count is complete.
    settled: BinaryHeap<Key>,
}

impl<'a> Merge<'a> {
    /// Unless `ranges` are only a filter, the segment must rank by count.
    pub fn new(
        searcher: Searcher<'a>,
        ranges: Arc<QueryRanges>,
        expected: usize,
    ) -> Result<Self, Halt> {
        let evidence: Vec<_> =
            ranges.evidence(searcher)?.into_iter().map(|one| (one, false)).collect();
        let possible =
            evidence.iter().zip(0..).filter(|((one, _), _)| ranges.judge(*one, 1).is_some());
        let largest = ranges.largest();
        Ok(Self {
            searcher,
            is_filter: ranges.is_filter(),
            largest: RangeHits::new(searcher, largest, expected),
            ceiling: largest.rows.len(),
            open: possible.map(|((one, _), index)| (one.count, index)).collect(),
            evidence,
            settled: BinaryHeap::new(),
            ranges,
        })
    }

    pub fn next(&mut self) -> Result<Option<Hit>, Halt> {
        while let Some(hit) = self.next_of_any_id()? {
            if self.ranges.scope.keeps(self.searcher, hit.doc)? {
                return Ok(Some(hit));
            }
        }
        Ok(None)
    }

    fn next_of_any_id(&mut self) -> Result<Option<Hit>, Halt> {
        loop {
            let best = self.settled.peek().map(|key| key.hit());
            let Some(bound) = self.bound() else { return Ok(self.settled.pop().map(Key::hit)) };
            if best.is_some_and(|best| self.is_filter || best.count > bound) {
                return Ok(self.settled.pop().map(Key::hit));
            }
            match self.largest.next().transpose()? {
                Some(hit) => self.settle(hit),
                None => self.settle_the_rest(),
            }
        }
    }

    /// The greatest count that a document that is not settled could have; `None` if none can match.
    fn bound(&mut self) -> Option<u32> {
        while self.open.peek().is_some_and(|&(_, index)| self.evidence[index as usize].1) {
            self.open.pop();
        }
        match self.open.peek() {
            Some((count, _)) => Some(self.ceiling + count),
            None => {
                Some(self.ceiling).filter(|&ceiling| ceiling > 0 && self.ranges.largest_suffices())
            }
        }
    }

    fn settle(&mut self, Hit { doc, count }: Hit) {
        self.ceiling = count;
        let evidence = match self.evidence.binary_search_by_key(&doc, |(one, _)| one.doc) {
            Ok(index) => {
                self.evidence[index].1 = true;
                self.evidence[index].0
            }
            Err(_) => Evidence::none(doc),
        };
        self.settled
            .extend(self.ranges.judge(evidence, count).map(|hit| Key::new(hit.doc, hit.count)));
    }

    fn settle_the_rest(&mut self) {
        self.ceiling = 0;
        let rest = self.open.drain().map(|(_, index)| self.evidence[index as usize]);
        let hits =
            rest.filter(|(_, is_given)| !is_given).filter_map(|(one, _)| self.ranges.judge(one, 0));
        self.settled.extend(hits.map(|hit| Key::new(hit.doc, hit.count)));
    }
}
