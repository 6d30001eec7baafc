//! Finds the documents of whole ranges of rows.
//!
//! The samples of a range's marked rows are contiguous. The other rows are reached by extending
//! the range backwards by each symbol that precedes it, until every row has met its sample. Rows
//! with the same context move as one range, and all ranges advance one tree level per wave, so
//! that their cache misses overlap.

use std::cell::RefCell;
use std::hint::select_unpredictable;

use topkd_succinct::{Cursor, WaveletForest};

use super::{FmIndex, MAX_SAMPLE_STEP, Row, Rows, SEPARATOR};
use crate::DocId;
use crate::error::{Inconsistent, ensure};

/// Rows in progress at a time. What their waves prefetch must stay in the L2 cache.
const CAPACITY: usize = 4096;

/// The most ranges that one call takes.
pub(crate) const MAX_QUERIES: usize = (1 << 16) / MAX_SAMPLE_STEP as usize;

/// Neighbouring rows on their way back through the text.
#[derive(Clone, Copy, Default)]
struct Walk {
    cursor: Cursor,
    /// The first row, while the walk is at the root of a tree.
    row: u32,
    len: u16,
    /// The query times [`MAX_SAMPLE_STEP`], plus the steps taken.
    tag: u16,
}

impl Walk {
    #[inline(always)]
    fn steps(self) -> u32 {
        u32::from(self.tag) % MAX_SAMPLE_STEP
    }
}

/// Consecutive samples, which stand for as many of a query's rows.
#[derive(Clone, Copy, Default)]
pub(crate) struct Found {
    first_sample: u32,
    /// The samples are those of the first marked rows from this one on.
    row: u32,
    len: u16,
    tag: u16,
}

impl Found {
    /// The index of the range that was asked for.
    #[inline(always)]
    pub fn query(self) -> usize {
        usize::from(self.tag) / MAX_SAMPLE_STEP as usize
    }
}

/// A list that is pushed to without a branch. Entries hold disjoint rows, so it never overflows.
struct List<T> {
    items: [T; 2 * CAPACITY],
    len: usize,
}

impl<T: Copy + Default> List<T> {
    fn new() -> Box<Self> {
        Box::new(Self { items: [T::default(); 2 * CAPACITY], len: 0 })
    }

    #[inline(always)]
    fn push_if(&mut self, condition: bool, item: T) {
        self.items[self.len % (2 * CAPACITY)] = item;
        self.len += usize::from(condition);
    }

    #[inline(always)]
    fn get(&self, index: usize) -> T {
        self.items[index % (2 * CAPACITY)]
    }

    /// Empties the list, and returns the indexes at which its items remain until pushed over.
    #[inline(always)]
    fn take(&mut self) -> std::ops::Range<usize> {
        0..std::mem::take(&mut self.len)
    }
}

/// Single rows have their own lists, since their step is a third of the work of a range's.
struct Waves {
    rows_at_root: Box<List<Walk>>,
    rows_in_tree: Box<List<Walk>>,
    ranges_at_root: Box<List<Walk>>,
    ranges_in_tree: Box<List<Walk>>,
    deeper_ranges: Box<List<Walk>>,
    found: Box<List<Found>>,
}

thread_local! {
    static WAVES: RefCell<Waves> = RefCell::new(Waves {
        rows_at_root: List::new(),
        rows_in_tree: List::new(),
        ranges_at_root: List::new(),
        ranges_in_tree: List::new(),
        deeper_ranges: List::new(),
        found: List::new(),
    });
}

impl FmIndex<'_> {
    /// Calls `report` with samples that together stand for each row of `queries` once.
    pub fn resolve(
        &self,
        queries: &[Rows],
        mut report: impl FnMut(Found) -> Result<(), Inconsistent>,
    ) -> Result<(), Inconsistent> {
        assert!(queries.len() <= MAX_QUERIES);
        WAVES.with_borrow_mut(|waves| {
            let mut room = CAPACITY as u32;
            for (query, &Rows { mut start, end }) in queries.iter().enumerate() {
                while start < end {
                    let len = room.min(end - start);
                    let cursor = self.bwt.enter(start);
                    self.bwt.prefetch(cursor);
                    self.samples.marks.prefetch(start);
                    let tag = (query as u32 * MAX_SAMPLE_STEP) as u16;
                    waves
                        .ranges_at_root
                        .push_if(true, Walk { cursor, row: start, len: len as u16, tag });
                    (start, room) = (start + len, room - len);
                    if room == 0 {
                        self.finish(waves, CAPACITY, &mut report)?;
                        room = CAPACITY as u32;
                    }
                }
            }
            self.finish(waves, CAPACITY - room as usize, &mut report)
        })
    }

    /// Calls `visit` with the document of each row that `found` stands for.
    #[inline(always)]
    pub fn documents_of(
        &self,
        found: Found,
        mut visit: impl FnMut(DocId),
    ) -> Result<(), Inconsistent> {
        for index in 0..usize::from(found.len) {
            visit(self.sample(found.first_sample as usize + index)?);
        }
        Ok(())
    }

    /// For each sample of `found` whose document has a `place`, calls `visit` with that place, the
    /// sample's row, and how many bytes after it the occurrence starts.
    #[inline(always)]
    pub(super) fn rows_in(
        &self,
        found: Found,
        place: impl Fn(DocId) -> Option<usize>,
        mut visit: impl FnMut(usize, Row, u32),
    ) -> Result<(), Inconsistent> {
        let steps = u32::from(found.tag) % MAX_SAMPLE_STEP;
        let mut marked = (found.row..).take(CAPACITY).filter(|&row| self.samples.marks.get(row));
        let mut skipped = 0;
        self.documents_of(found, |doc| {
            let Some(place) = place(doc) else {
                skipped += 1;
                return;
            };
            if let Some(row) = marked.nth(std::mem::take(&mut skipped)) {
                visit(place, Row(row), steps);
            }
        })
    }

    /// The document of one row.
    #[inline(always)]
    pub fn document_at(&self, mut row: Row) -> Result<DocId, Inconsistent> {
        for _ in 0..self.samples.step {
            self.bwt.prefetch(self.bwt.enter(row.0));
            if self.samples.marks.get(row.0) {
                return self.sample(self.samples.marks.rank(row.0) as usize);
            }
            row = self.back(row).ok_or(Inconsistent)?;
        }
        Err(Inconsistent)
    }

    #[inline(always)]
    fn sample(&self, index: usize) -> Result<DocId, Inconsistent> {
        let doc = self.samples.documents.get(index);
        ensure(doc < self.documents.into())?;
        Ok(DocId(doc as u32))
    }

    /// Runs the waves for the `rows` rows that were queued, and leaves every list empty.
    fn finish(
        &self,
        waves: &mut Waves,
        rows: usize,
        report: &mut impl FnMut(Found) -> Result<(), Inconsistent>,
    ) -> Result<(), Inconsistent> {
        let outcome = self.run_waves(waves);
        let Waves {
            rows_at_root,
            rows_in_tree,
            ranges_at_root,
            ranges_in_tree,
            deeper_ranges,
            found,
        } = waves;
        for list in [rows_at_root, rows_in_tree, ranges_at_root, ranges_in_tree, deeper_ranges] {
            list.len = 0;
        }
        let mut found = found.take().map(|index| found.get(index));
        outcome?;
        ensure(found.clone().map(|found| usize::from(found.len)).sum::<usize>() == rows)?;
        found.try_for_each(report)
    }

    fn run_waves(&self, waves: &mut Waves) -> Result<(), Inconsistent> {
        self.cpu.run(
            #[inline(always)]
            || {
                for _ in 0..=self.samples.step * WaveletForest::MAX_DEPTH {
                    self.sample_ranges(waves)?;
                    self.sample_rows(waves);
                    self.advance_rows(waves);
                    self.advance_ranges(waves)?;
                    let rows = waves.rows_at_root.len + waves.rows_in_tree.len;
                    if rows + waves.ranges_at_root.len + waves.ranges_in_tree.len == 0 {
                        return Ok(());
                    }
                }
                Err(Inconsistent)
            },
        )
    }

    #[inline(always)]
    fn sample_ranges(&self, waves: &mut Waves) -> Result<(), Inconsistent> {
        let samples = &self.samples;
        for index in waves.ranges_at_root.take() {
            let mut walk = waves.ranges_at_root.get(index);
            let Walk { row, len, tag, .. } = walk;
            let first_sample = samples.marks.rank(row);
            let marked =
                samples.marks.rank(row.wrapping_add(len.into())).wrapping_sub(first_sample);
            ensure(marked <= len.into())?;
            samples.documents.prefetch(select_unpredictable(marked > 0, first_sample as usize, 0));
            waves.found.push_if(marked > 0, Found { first_sample, row, len: marked as u16, tag });

            let goes_on = (marked < len.into()) & (walk.steps() + 1 < samples.step);
            let room = WaveletForest::block_room(row);
            if room < len.into() {
                walk.len = room as u16;
                let cursor = self.bwt.enter(row.wrapping_add(room));
                waves.ranges_in_tree.push_if(goes_on, Walk { cursor, len: len - walk.len, ..walk });
            }
            waves.ranges_in_tree.push_if(goes_on, walk);
        }
        Ok(())
    }

    #[inline(always)]
    fn sample_rows(&self, waves: &mut Waves) {
        let samples = &self.samples;
        let first_new = waves.found.len;
        for index in waves.rows_at_root.take() {
            let walk = waves.rows_at_root.get(index);
            let is_marked = samples.marks.get(walk.row);
            waves.found.push_if(
                is_marked,
                Found { first_sample: 0, row: walk.row, len: 1, tag: walk.tag },
            );
            // A row that left a range may have met its sample already, and runs out of steps.
            waves.rows_in_tree.push_if(!is_marked & (walk.steps() + 1 < samples.step), walk);
        }
        for index in first_new..waves.found.len {
            let found = &mut waves.found.items[index % (2 * CAPACITY)];
            found.first_sample = samples.marks.rank(found.row);
            samples.documents.prefetch(found.first_sample as usize);
        }
    }

    #[inline(always)]
    fn advance_rows(&self, waves: &mut Waves) {
        for index in waves.rows_in_tree.take() {
            let walk = waves.rows_in_tree.get(index);
            let step = self.bwt.step(walk.cursor);
            let next = self.walk_after(step, 1, walk.tag);
            waves.rows_at_root.push_if(step.is_leaf() & (step.symbol() != SEPARATOR), next);
            waves.rows_in_tree.push_if(!step.is_leaf(), next);
        }
    }

    #[inline(always)]
    fn advance_ranges(&self, waves: &mut Waves) -> Result<(), Inconsistent> {
        for index in waves.ranges_in_tree.take() {
            let walk = waves.ranges_in_tree.get(index);
            ensure(self.bwt.split(
                walk.cursor,
                walk.len,
                #[inline(always)]
                |step, len| {
                    let next = self.walk_after(step, len, walk.tag);
                    let (at_root, in_tree) = select_unpredictable(
                        len == 1,
                        (&mut waves.rows_at_root, &mut waves.rows_in_tree),
                        (&mut waves.ranges_at_root, &mut waves.deeper_ranges),
                    );
                    let list = select_unpredictable(step.is_leaf(), at_root, in_tree);
                    list.push_if(step.symbol() != SEPARATOR, next);
                },
            ))?;
        }
        std::mem::swap(&mut waves.ranges_in_tree, &mut waves.deeper_ranges);
        Ok(())
    }

    /// The walk that goes on from `step`, with what it needs next on its way into the cache.
    #[inline(always)]
    fn walk_after(&self, step: topkd_succinct::Step, len: u16, tag: u16) -> Walk {
        let row = select_unpredictable(step.is_leaf(), step.sorted_index(), 0);
        let cursor = self.bwt.resume(step);
        self.samples.marks.prefetch(row);
        self.bwt.prefetch(cursor);
        Walk { cursor, row, len, tag: tag + u16::from(step.is_leaf()) }
    }
}
