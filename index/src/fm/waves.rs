//! Walks a batch of rows to their document samples, all together.
//!
//! Neighbouring rows that are preceded by the same symbol map by LF to neighbouring rows again. So
//! they move as one [`Walk`], which splits only where their symbols differ. The samples of a walk's
//! marked rows are neighbours too, and two ranks find them all.
//!
//! A walk of several rows keeps those that have met their sample, since it could not stay a range
//! without them. That counts nothing twice: a walk visits `step` rows at most, and exactly one of
//! any `step` consecutive offsets is sampled.
//!
//! A *wave* takes every walk one level down its wavelet tree, and prefetches what the walk needs
//! next. So the cache misses of a whole wave overlap. Each walk waits in a queue for its next task:
//!
//! ```text
//!  add ──> at a root ── collect samples ──> in a tree ── descend one level ──> at a leaf
//!              ^                               ^                │                  │
//!              │                               └── not a leaf ──┘                  │
//!              └───────────────────────── one LF step done ────────────────────────┘
//! ```
//!
//! Where a walk goes next depends on the text, and the processor cannot predict it. So the loops here
//! choose with [`Queue::push_if`] and `select_unpredictable`, not with branches.

use std::cell::RefCell;
use std::hint::select_unpredictable;
use std::ops::Range;

use topkd_succinct::{Cursor, Prefetcher, SparseBits, Step, WaveletForest};

use super::marks::Marks;
use super::queue::Queue;
use super::{FmIndex, MAX_SAMPLE_STEP, Row, Rows, SEPARATOR};
use crate::error::{Inconsistent, ensure};

/// The most rows in a batch. What their waves prefetch must stay in the L2 cache.
pub(super) const BATCH_ROWS: u32 = 4096;

/// A range of up to this many rows goes on as single rows. Taking one down a level is a third of the
/// work of splitting a range, and it stops at its sample, where a range takes every step.
pub(super) const SHORT_RANGE: u32 = 4;

/// With up to this many walks, a wave waits for memory, not for the processor.
const FEW_WALKS: usize = 4;

/// The most ranges that can be resolved in one call: as many as an [`Origin`] can tell apart.
pub(crate) const MAX_RANGES: usize = 1 << (u16::BITS - Origin::STEP_BITS);

/// Which range some rows came from, and by how many LF steps. Both are in 16 bits, the steps lowest,
/// so that a [`Walk`] takes 16 bytes.
#[derive(Clone, Copy, Default)]
struct Origin(u16);

impl Origin {
    const STEP_BITS: u32 = MAX_SAMPLE_STEP.next_power_of_two().ilog2();

    #[inline(always)]
    fn new(range: usize) -> Self {
        Self((range << Self::STEP_BITS) as u16)
    }

    #[inline(always)]
    fn range(self) -> usize {
        usize::from(self.0 >> Self::STEP_BITS)
    }

    #[inline(always)]
    fn steps(self) -> u32 {
        u32::from(self.0) % (1 << Self::STEP_BITS)
    }

    #[inline(always)]
    fn add_step_if(self, condition: bool) -> Self {
        Self(self.0 + u16::from(condition))
    }
}

/// A copy of what a descent reads, so that the compiler knows that no push changes it.
struct Tables<'a> {
    bwt: WaveletForest<'a>,
    marks: Prefetcher<'a>,
}

impl<'a> Tables<'a> {
    #[inline(always)]
    fn of(fm: &FmIndex<'a>) -> Self {
        Self { bwt: fm.bwt, marks: fm.samples.marks.prefetcher() }
    }
}

/// Neighbouring rows on their way back through the text.
#[derive(Clone, Copy, Default)]
struct Walk {
    cursor: Cursor,
    /// The first row. It has a meaning only while the walk is at a root.
    row: u32,
    len: u16,
    origin: Origin,
}

impl Walk {
    /// The walk of `len` rows that goes on from `step`. Starts loading what it needs next.
    #[inline(always)]
    fn after(tables: &Tables<'_>, step: Step, len: u16, origin: Origin) -> Self {
        let row = select_unpredictable(step.is_leaf(), step.lf(), 0);
        let cursor = tables.bwt.next_cursor(step);
        tables.marks.prefetch(row);
        tables.bwt.prefetch(cursor);
        Self { cursor, row, len, origin: origin.add_step_if(step.is_leaf()) }
    }

    /// Whether another LF step can lead to a sample that has not been collected.
    #[inline(always)]
    fn has_steps_left(self, steps: u32) -> bool {
        self.origin.steps() + 1 < steps
    }
}

/// Consecutive document samples, each of which stands for one row of a range that was asked for.
#[derive(Clone, Copy, Default)]
pub(crate) struct SampleRun {
    first_sample: u32,
    row: u32,
    len: u16,
    origin: Origin,
}

impl SampleRun {
    /// The index of the range that was asked for.
    #[inline(always)]
    pub fn range(self) -> usize {
        self.origin.range()
    }

    /// How many bytes before the rows that were asked for the sampled ones start.
    #[inline(always)]
    pub(super) fn steps(self) -> u32 {
        self.origin.steps()
    }

    /// The indexes of the samples.
    #[inline(always)]
    pub(super) fn samples(self) -> Range<usize> {
        let first = self.first_sample as usize;
        first..first + usize::from(self.len)
    }

    /// The samples are those of the first marked rows from this one on.
    #[inline(always)]
    pub(super) fn first_row(self) -> Row {
        Row(self.row)
    }
}

/// The walks of one batch. Single rows have queues of their own, since they are much less work.
pub(super) struct Waves {
    /// The number of rows that have been added.
    rows: u32,
    /// The most rows that a walk visits.
    steps: u32,
    singles_at_root: Queue<Walk>,
    singles_in_tree: Queue<Walk>,
    ranges_at_root: Queue<Walk>,
    ranges_in_tree: Queue<Walk>,
    /// The next wave's `ranges_in_tree`. A range splits in up to four, so it cannot be pushed back.
    deeper_ranges: Queue<Walk>,
    collected: Queue<SampleRun>,
}

thread_local! {
    /// The queues take about 750 KB, which is too much to allocate for each query.
    static WAVES: RefCell<Waves> = RefCell::new(Waves {
        rows: 0,
        steps: 0,
        singles_at_root: Queue::new(0),
        singles_in_tree: Queue::new(1),
        ranges_at_root: Queue::new(2),
        ranges_in_tree: Queue::new(3),
        deeper_ranges: Queue::new(4),
        collected: Queue::new(5),
    });
}

impl Waves {
    /// Calls `work` with this thread's queues, cleared of what a halted query may have left. Its
    /// walks visit up to `steps` rows.
    #[inline]
    pub fn with_empty<R>(steps: u32, work: impl FnOnce(&mut Self) -> R) -> R {
        WAVES.with_borrow_mut(|waves| {
            waves.rows = 0;
            waves.steps = steps;
            waves.singles_at_root.take();
            waves.singles_in_tree.take();
            waves.ranges_at_root.take();
            waves.ranges_in_tree.take();
            waves.deeper_ranges.take();
            waves.collected.take();
            work(waves)
        })
    }

    /// The number of rows in the batch.
    #[inline]
    pub fn rows(&self) -> u32 {
        self.rows
    }

    /// Adds `rows`, which are from the range with the index `range`, and must fit in the batch.
    #[inline]
    pub fn add(&mut self, fm: &FmIndex<'_>, range: usize, rows: Rows) {
        let cursor = fm.bwt.root_cursor(rows.start);
        fm.bwt.prefetch(cursor);
        fm.samples.marks.prefetch(rows.start);
        let origin = Origin::new(range);
        let walk = Walk { cursor, row: rows.start, len: rows.len() as u16, origin };
        let queue =
            if walk.len == 1 { &mut self.singles_at_root } else { &mut self.ranges_at_root };
        queue.push_if(true, walk);
        self.rows += rows.len();
    }

    /// Walks every row to its sample, and returns the samples. The next batch can then be added.
    #[inline]
    pub fn run(
        &mut self,
        fm: &FmIndex<'_>,
    ) -> Result<impl Iterator<Item = SampleRun>, Inconsistent> {
        self.run_waves(fm)?;
        let rows = std::mem::take(&mut self.rows);
        let indexes = self.collected.take();
        let collected = &self.collected;
        let runs = indexes.map(move |index| collected.get(index));
        let samples: usize = runs.clone().map(|run| usize::from(run.len)).sum();
        ensure(samples <= rows as usize)?;
        Ok(runs)
    }

    fn run_waves(&mut self, fm: &FmIndex<'_>) -> Result<(), Inconsistent> {
        fm.cpu.run(
            #[inline(always)]
            || {
                // Only damaged data can need more waves than this.
                for _ in 0..=self.steps * WaveletForest::MAX_DEPTH {
                    self.dissolve_short_ranges();
                    if let Marks::Sparse(marks) = &fm.samples.marks {
                        self.prefetch_marks(fm, marks);
                    }
                    self.collect_from_ranges(fm)?;
                    match &fm.samples.marks {
                        Marks::Sparse(marks) => self.collect_from_sparse_singles(fm, marks),
                        _ => self.collect_from_singles(fm),
                    }
                    self.descend_singles(fm);
                    self.descend_ranges(fm)?;
                    let singles = self.singles_at_root.len() + self.singles_in_tree.len();
                    let ranges = self.ranges_at_root.len() + self.ranges_in_tree.len();
                    if singles + ranges == 0 {
                        return Ok(());
                    }
                }
                Err(Inconsistent)
            },
        )
    }

    /// Turns the short ranges at a root into single rows.
    #[inline(always)]
    fn dissolve_short_ranges(&mut self) {
        for index in self.ranges_at_root.take() {
            let walk = self.ranges_at_root.get(index);
            let len = u32::from(walk.len);
            let is_short = len <= SHORT_RANGE.min(WaveletForest::left_in_block(walk.row));
            self.ranges_at_root.push_if(!is_short, walk);
            let singles = std::array::from_fn::<_, { SHORT_RANGE as usize }, _>(|offset| Walk {
                cursor: walk.cursor.advanced(offset as u32),
                row: walk.row.wrapping_add(offset as u32),
                len: 1,
                ..walk
            });
            self.singles_at_root
                .push_first(select_unpredictable(is_short, len as usize, 0), singles);
        }
    }

    /// Collects the samples of the ranges at a root, and sends those that are not done into the tree.
    #[inline(always)]
    fn collect_from_ranges(&mut self, fm: &FmIndex<'_>) -> Result<(), Inconsistent> {
        let samples = &fm.samples;
        for index in self.ranges_at_root.take() {
            let mut walk = self.ranges_at_root.get(index);
            let Walk { row, len, origin, .. } = walk;
            let first_sample = samples.marks.rank(row);
            let end_sample = samples.marks.rank(row.wrapping_add(len.into()));
            let marked = end_sample.wrapping_sub(first_sample);
            ensure(marked <= len.into())?;
            samples.values.prefetch(select_unpredictable(marked > 0, first_sample as usize, 0));
            let run = SampleRun { first_sample, row, len: marked as u16, origin };
            self.collected.push_if(marked > 0, run);

            let goes_on = (marked < len.into()) & walk.has_steps_left(self.steps);
            // Each block of the transform has its own tree, so a range in two blocks is cut in two.
            let in_first_block = WaveletForest::left_in_block(row);
            if in_first_block < len.into() {
                walk.len = in_first_block as u16;
                let cursor = fm.bwt.root_cursor(row.wrapping_add(in_first_block));
                self.ranges_in_tree.push_if(goes_on, Walk { cursor, len: len - walk.len, ..walk });
            }
            self.ranges_in_tree.push_if(goes_on, walk);
        }
        Ok(())
    }

    /// Collects the samples of the marked single rows at a root, and sends the others into the tree.
    #[inline(always)]
    fn collect_from_singles(&mut self, fm: &FmIndex<'_>) {
        let samples = &fm.samples;
        let first_new = self.collected.indexes().end;
        for index in self.singles_at_root.take() {
            let walk = self.singles_at_root.get(index);
            let is_marked = samples.marks.get(walk.row);
            let run = SampleRun { first_sample: 0, row: walk.row, len: 1, origin: walk.origin };
            self.collected.push_if(is_marked, run);
            // A row that met its sample while it was in a range ends by running out of steps.
            self.singles_in_tree.push_if(!is_marked & walk.has_steps_left(self.steps), walk);
        }
        // The ranks have a loop of their own, so that only the marked rows pay for one.
        for index in first_new..self.collected.indexes().end {
            let run = self.collected.get_mut(index);
            run.first_sample = samples.marks.rank(run.row);
            samples.values.prefetch(run.first_sample as usize);
        }
    }

    /// Sparse marks take two loads, one after the other. This starts the second for all walks.
    #[inline(always)]
    fn prefetch_marks(&self, fm: &FmIndex<'_>, marks: &SparseBits<'_>) {
        let queues = [&self.ranges_at_root, &self.singles_at_root];
        for queue in queues {
            for index in queue.indexes() {
                marks.prefetch_lows(queue.get(index).row);
            }
        }
        // Few walks have nothing to do while that takes, so they look one level ahead.
        if self.ranges_at_root.len() + self.singles_at_root.len() <= FEW_WALKS {
            for queue in queues {
                for index in queue.indexes() {
                    let walk = queue.get(index);
                    Walk::after(&Tables::of(fm), fm.bwt.step(walk.cursor), 1, walk.origin);
                }
            }
        }
    }

    /// `collect_from_singles` for sparse marks, which give the rank together with the mark.
    #[inline(always)]
    fn collect_from_sparse_singles(&mut self, fm: &FmIndex<'_>, marks: &SparseBits<'_>) {
        let first_new = self.collected.indexes().end;
        for index in self.singles_at_root.take() {
            let walk = self.singles_at_root.get(index);
            let (first_sample, is_marked) = marks.find(walk.row);
            let run = SampleRun { first_sample, row: walk.row, len: 1, origin: walk.origin };
            self.collected.push_if(is_marked, run);
            self.singles_in_tree.push_if(!is_marked & walk.has_steps_left(self.steps), walk);
        }
        for index in first_new..self.collected.indexes().end {
            fm.samples.values.prefetch(self.collected.get(index).first_sample as usize);
        }
    }

    /// Takes each single row one level down. One that reaches its document's start ends there.
    #[inline(always)]
    fn descend_singles(&mut self, fm: &FmIndex<'_>) {
        let tables = Tables::of(fm);
        for index in self.singles_in_tree.take() {
            let walk = self.singles_in_tree.get(index);
            let step = tables.bwt.step(walk.cursor);
            let next = Walk::after(&tables, step, 1, walk.origin);
            self.singles_at_root.push_if(step.is_leaf() & (step.symbol() != SEPARATOR), next);
            self.singles_in_tree.push_if(!step.is_leaf(), next);
        }
    }

    /// Takes each range one level down, where it splits among the node's children.
    #[inline(always)]
    fn descend_ranges(&mut self, fm: &FmIndex<'_>) -> Result<(), Inconsistent> {
        let tables = Tables::of(fm);
        for index in self.ranges_in_tree.take() {
            let walk = self.ranges_in_tree.get(index);
            let is_consistent = tables.bwt.split(
                walk.cursor,
                walk.len,
                #[inline(always)]
                |step, len| {
                    let next = Walk::after(&tables, step, len, walk.origin);
                    let (at_root, in_tree) = select_unpredictable(
                        len == 1,
                        (&mut self.singles_at_root, &mut self.singles_in_tree),
                        (&mut self.ranges_at_root, &mut self.deeper_ranges),
                    );
                    let queue = select_unpredictable(step.is_leaf(), at_root, in_tree);
                    queue.push_if(step.symbol() != SEPARATOR, next);
                },
            );
            ensure(is_consistent)?;
        }
        std::mem::swap(&mut self.ranges_in_tree, &mut self.deeper_ranges);
        Ok(())
    }
}
