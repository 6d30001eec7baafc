//! Finds the offsets of rows by walking back to their documents' anchors, many walks at a time.

use std::hint::select_unpredictable;

use topkd_succinct::{Cursor, WaveletForest};

use super::extract::LANES;
use super::{ANCHOR_DISTANCE, FmIndex, Row, SEPARATOR};
use crate::DocId;
use crate::error::{Inconsistent, ensure};

/// A filter has this many bits for each anchor, so few other rows pass it.
const FILTER_BITS: usize = 64;

/// The anchors of some documents, by row.
struct Anchors {
    /// Each with its offset in its document.
    sorted: Vec<(Row, u32)>,
    filter: Vec<u64>,
}

impl Anchors {
    fn new(mut anchors: Vec<(Row, u32)>) -> Self {
        anchors.sort_unstable();
        let words = (anchors.len() * FILTER_BITS / 64).next_power_of_two();
        let mut filter = vec![0; words];
        for &(Row(row), _) in &anchors {
            filter[row as usize / 64 % words] |= 1 << (row % 64);
        }
        Self { sorted: anchors, filter }
    }

    #[inline(always)]
    fn may_hold(&self, row: u32) -> bool {
        self.filter[(row as usize / 64) & (self.filter.len() - 1)] >> (row % 64) & 1 == 1
    }

    fn offset(&self, row: Row) -> Option<u32> {
        let place = self.sorted.binary_search_by_key(&row, |&(row, _)| row).ok()?;
        Some(self.sorted[place].1)
    }
}

#[derive(Clone, Copy)]
struct Lane {
    cursor: Cursor,
    steps: u32,
    /// The place of its row.
    walk: u32,
}

impl FmIndex<'_> {
    /// The offset of each of `rows` in its document, which must be among `docs`.
    pub(super) fn offsets_of(
        &self,
        docs: &[DocId],
        rows: &[Row],
    ) -> Result<Vec<u32>, Inconsistent> {
        let mut anchors = Vec::new();
        for &doc in docs {
            let span = self.positions.span(doc)?;
            let positions = span.start.next_multiple_of(ANCHOR_DISTANCE)..span.end;
            let anchor = |position| (self.positions.anchor(position), position - span.start);
            anchors.extend(positions.step_by(ANCHOR_DISTANCE as usize).map(anchor));
        }
        let anchors = Anchors::new(anchors);
        let (mut offsets, mut waiting) = (vec![0; rows.len()], Vec::with_capacity(rows.len()));
        for (walk, &row) in (0..).zip(rows) {
            match anchors.may_hold(row.0).then(|| anchors.offset(row)).flatten() {
                Some(offset) => offsets[walk as usize] = offset,
                None => waiting.push(Lane { cursor: self.bwt.enter(row.0), steps: 0, walk }),
            }
        }
        self.cpu.run(
            #[inline(always)]
            || self.walk_lanes(&anchors, waiting, &mut offsets),
        )?;
        Ok(offsets)
    }

    /// Each turn takes one lane one level down its tree, and branches only where a walk may end.
    #[inline(always)]
    fn walk_lanes(
        &self,
        anchors: &Anchors,
        mut waiting: Vec<Lane>,
        offsets: &mut [u32],
    ) -> Result<(), Inconsistent> {
        let bwt = self.bwt;
        let mut rounds_left =
            waiting.len() as u64 * u64::from(ANCHOR_DISTANCE * WaveletForest::MAX_DEPTH);
        let mut lanes = waiting.split_off(waiting.len().saturating_sub(LANES));
        while !lanes.is_empty() {
            ensure(rounds_left > 0)?;
            rounds_left -= 1;
            lanes.iter().for_each(|lane| bwt.prefetch(lane.cursor));
            // Backwards, so that a lane can be removed. `retain_mut` would not be inlined here, and so
            // would be compiled without POPCNT.
            for place in (0..lanes.len()).rev() {
                let lane = &mut lanes[place];
                let step = bwt.step(lane.cursor);
                lane.cursor = bwt.resume(step);
                lane.steps += u32::from(step.is_leaf());
                let row = select_unpredictable(step.is_leaf(), step.sorted_index(), 0);
                let is_start = step.symbol() == SEPARATOR;
                if !(step.is_leaf() & (is_start | anchors.may_hold(row))) {
                    continue;
                }
                offsets[lane.walk as usize] = match anchors.offset(Row(row)) {
                    _ if is_start => lane.steps - 1,
                    Some(offset) => offset.saturating_add(lane.steps),
                    None => continue,
                };
                match waiting.pop() {
                    Some(next) => *lane = next,
                    None => _ = lanes.swap_remove(place),
                }
            }
        }
        Ok(())
    }
}
