//! Finds the documents of rows, from the document samples.
//!
//! Every row is fewer than `step` LF steps from a sampled row of its own document. One row is simply
//! walked there. Whole ranges of rows are *resolved* in batches, which `waves.rs` walks together.

use super::waves::{BATCH_ROWS, Waves};
use super::{FmIndex, MAX_RANGES, Row, Rows, SampleRun, Stretch};
use crate::error::{Halt, Inconsistent, ensure};
use crate::{DocId, WorkBudget};

impl FmIndex<'_> {
    /// The document of one row.
    #[inline(always)]
    pub fn document_at(&self, mut row: Row) -> Result<DocId, Inconsistent> {
        for _ in 0..self.samples.step {
            // The row's digit loads while its mark does.
            self.bwt.prefetch(self.bwt.root_cursor(row.0));
            if self.samples.marks.get(row.0) {
                return self.sample(self.samples.marks.rank(row.0) as usize);
            }
            row = self.lf(row).ok_or(Inconsistent)?;
        }
        Err(Inconsistent)
    }

    /// Calls `report` with runs of samples, in no order, that have one sample for each row of
    /// `ranges`. `report` must not resolve rows itself, since a thread has one set of queues.
    pub fn resolve(
        &self,
        ranges: &[Rows],
        budget: &WorkBudget,
        report: impl FnMut(SampleRun) -> Result<(), Halt>,
    ) -> Result<(), Halt> {
        assert!(ranges.len() <= MAX_RANGES);
        let found =
            self.walk(ranges.iter().copied().enumerate(), self.samples.step, budget, report)?;
        Ok(ensure(found == ranges.iter().map(|rows| u64::from(rows.len())).sum::<u64>())?)
    }

    /// Calls `visit` with the document of each of the rows of `ranges` that meets a sample within its
    /// first `steps` rows. Returns how many do.
    #[inline]
    pub(super) fn walk_to_documents(
        &self,
        ranges: impl Iterator<Item = Rows>,
        steps: u32,
        budget: &WorkBudget,
        visit: &mut impl FnMut(DocId),
    ) -> Result<u32, Halt> {
        let found = self.walk(
            ranges.map(|rows| (0, rows)),
            steps,
            budget,
            #[inline(always)]
            |run| Ok(self.documents_of(run, &mut *visit)?),
        );
        Ok(found? as u32)
    }

    /// Walks the numbered `ranges` in batches, and returns how many samples `report` was given.
    fn walk(
        &self,
        ranges: impl Iterator<Item = (usize, Rows)>,
        steps: u32,
        budget: &WorkBudget,
        mut report: impl FnMut(SampleRun) -> Result<(), Halt>,
    ) -> Result<u64, Halt> {
        Waves::with_empty(steps, |waves| {
            let mut found = 0;
            let mut finish_batch = |waves: &mut Waves| {
                budget.spend(waves.rows().into())?;
                let runs = waves.run(self)?;
                self.cpu.run(
                    #[inline(always)]
                    || {
                        for run in runs {
                            found += run.samples().len() as u64;
                            report(run)?;
                        }
                        Ok::<(), Halt>(())
                    },
                )
            };
            for (range, Rows { mut start, end }) in ranges {
                while start < end {
                    let len = (end - start).min(BATCH_ROWS - waves.rows());
                    waves.add(self, range, Rows { start, end: start + len });
                    start += len;
                    if waves.rows() == BATCH_ROWS {
                        finish_batch(waves)?;
                    }
                }
            }
            if waves.rows() > 0 {
                finish_batch(waves)?;
            }
            Ok(found)
        })
    }

    /// Calls `visit` with the document of each sample of `run`.
    #[inline(always)]
    pub fn documents_of(
        &self,
        run: SampleRun,
        mut visit: impl FnMut(DocId),
    ) -> Result<(), Inconsistent> {
        for index in run.samples() {
            visit(self.sample(index)?);
        }
        Ok(())
    }

    /// Calls `visit` with the stretch of each sample of `run`.
    #[inline(always)]
    pub fn stretches_of(
        &self,
        run: SampleRun,
        mut visit: impl FnMut(Stretch),
    ) -> Result<(), Inconsistent> {
        for index in run.samples() {
            visit(self.stretch(index)?);
        }
        Ok(())
    }

    /// Calls `visit` with the row of each sample of `run` whose document is wanted, and with what
    /// `wanted` gave for that document.
    #[inline(always)]
    pub(super) fn sampled_rows<T>(
        &self,
        run: SampleRun,
        wanted: impl Fn(DocId) -> Option<T>,
        mut visit: impl FnMut(T, Row),
    ) -> Result<(), Inconsistent> {
        // The n-th sample is that of the n-th marked row. Few samples are wanted, so the marks are
        // read only as far as the last one that is.
        let rows = (run.first_row().0..).take(BATCH_ROWS as usize);
        let mut marked_rows = rows.filter(|&row| self.samples.marks.get(row));
        let mut passed_over = 0;
        for index in run.samples() {
            let Some(target) = wanted(self.sample(index)?) else {
                passed_over += 1;
                continue;
            };
            let row = marked_rows.nth(passed_over).ok_or(Inconsistent)?;
            passed_over = 0;
            visit(target, Row(row));
        }
        Ok(())
    }

    /// The document that the sample with this `index` names.
    #[inline(always)]
    pub(super) fn sample(&self, index: usize) -> Result<DocId, Inconsistent> {
        self.samples.stretches.document(self.stretch(index)?)
    }

    #[inline(always)]
    fn stretch(&self, index: usize) -> Result<Stretch, Inconsistent> {
        let number = self.samples.values.get(index);
        ensure(number < self.samples.stretches.len().into())?;
        Ok(Stretch(number as u32))
    }
}
