//! Finds the offsets of rows by walking back to their documents' anchors, many walks at a time.

use std::hint::select_unpredictable;

use topkd_succinct::{Cursor, WaveletForest};

use super::{ANCHOR_DISTANCE, FmIndex, INTERLEAVED_WALKS, Row, SEPARATOR};
use crate::DocId;
use crate::error::{Inconsistent, ensure};

/// The filter has this many bits for each anchor, so few other rows pass it.
const FILTER_BITS: usize = 64;

/// But it takes at most 8 MiB, which is still 32 bits for each anchor of the longest document.
const MAX_FILTER_WORDS: usize = 1 << 20;

/// The anchors of some documents, by row. They take up to 24 bytes for every 128 of the documents.
pub(super) struct Anchors {
    /// Each with its offset in its document.
    sorted: Vec<(Row, u32)>,
    /// Has a bit set for each anchor's row, modulo its length, which is a power of two.
    filter: Vec<u64>,
}

impl Anchors {
    pub fn new(fm: &FmIndex<'_>, docs: &[DocId]) -> Result<Self, Inconsistent> {
        let mut most = 0;
        for &doc in docs {
            most += fm.document_len(doc)?.div_ceil(ANCHOR_DISTANCE) as usize;
        }
        let mut sorted = Vec::with_capacity(most);
        for &doc in docs {
            let span = fm.positions.span(doc)?;
            let first = span.start.next_multiple_of(ANCHOR_DISTANCE);
            let positions = (first..span.end).step_by(ANCHOR_DISTANCE as usize);
            for position in positions {
                sorted.push((fm.positions.anchor(position), position - span.start));
            }
        }
        sorted.sort_unstable();
        let words = (sorted.len() * FILTER_BITS / 64).next_power_of_two().min(MAX_FILTER_WORDS);
        let mut filter = vec![0; words];
        for &(Row(row), _) in &sorted {
            filter[row as usize / 64 % words] |= 1 << (row % 64);
        }
        Ok(Self { sorted, filter })
    }

    #[inline(always)]
    fn may_hold(&self, row: u32) -> bool {
        self.filter[(row as usize / 64) & (self.filter.len() - 1)] >> (row % 64) & 1 == 1
    }

    fn offset(&self, row: Row) -> Option<u32> {
        let index = self.sorted.binary_search_by_key(&row, |&(row, _)| row).ok()?;
        Some(self.sorted[index].1)
    }
}

/// A walk that ends at an anchor or at its document's start.
#[derive(Clone, Copy)]
struct AnchorWalk {
    cursor: Cursor,
    /// The LF steps taken so far.
    steps: u32,
    /// The index of the row that it started from, among those that were asked for.
    index: u32,
}

impl FmIndex<'_> {
    /// The offset of each of `rows` in its document, which must be one of those of `anchors`.
    pub(super) fn offsets_of(
        &self,
        anchors: &Anchors,
        rows: impl ExactSizeIterator<Item = Row>,
    ) -> Result<Vec<u32>, Inconsistent> {
        let mut offsets = vec![0; rows.len()];
        let mut waiting = Vec::with_capacity(rows.len());
        for (row, index) in rows.zip(0..) {
            if anchors.may_hold(row.0)
                && let Some(offset) = anchors.offset(row)
            {
                offsets[index as usize] = offset;
            } else {
                waiting.push(AnchorWalk { cursor: self.bwt.root_cursor(row.0), steps: 0, index });
            }
        }
        self.cpu.run(
            #[inline(always)]
            || self.run_anchor_walks(anchors, waiting, &mut offsets),
        )?;
        Ok(offsets)
    }

    /// Each turn takes one walk one level down its tree, and branches only where a walk may end.
    #[inline(always)]
    fn run_anchor_walks(
        &self,
        anchors: &Anchors,
        mut waiting: Vec<AnchorWalk>,
        offsets: &mut [u32],
    ) -> Result<(), Inconsistent> {
        let bwt = self.bwt;
        // Only damaged data can use these up.
        let mut rounds_left =
            waiting.len() as u64 * u64::from(ANCHOR_DISTANCE * WaveletForest::MAX_DEPTH);
        let mut walks = waiting.split_off(waiting.len().saturating_sub(INTERLEAVED_WALKS));
        while !walks.is_empty() {
            ensure(rounds_left > 0)?;
            rounds_left -= 1;
            walks.iter().for_each(|walk| bwt.prefetch(walk.cursor));
            // Backwards, so that a walk can be removed. `retain_mut` would not be inlined here, and so
            // would be compiled without POPCNT.
            for index in (0..walks.len()).rev() {
                let walk = &mut walks[index];
                let step = bwt.step(walk.cursor);
                walk.cursor = bwt.next_cursor(step);
                walk.steps += u32::from(step.is_leaf());
                let row = select_unpredictable(step.is_leaf(), step.lf(), 0);
                let is_start = step.symbol() == SEPARATOR;
                if !(step.is_leaf() & (is_start | anchors.may_hold(row))) {
                    continue;
                }
                offsets[walk.index as usize] = match anchors.offset(Row(row)) {
                    _ if is_start => walk.steps - 1,
                    Some(offset) => offset.saturating_add(walk.steps),
                    None => continue,
                };
                match waiting.pop() {
                    Some(next) => *walk = next,
                    None => _ = walks.swap_remove(index),
                }
            }
        }
        Ok(())
    }
}
