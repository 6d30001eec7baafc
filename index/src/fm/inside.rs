//! Finds the document samples that lie inside a pattern's occurrences, with no walk.
//!
//! An occurrence at offset p has exactly one sample among any `step` consecutive offsets. Those need
//! not end at p: they may reach into the occurrence, to p + j. The row of p + j is among the rows of
//! the pattern without its first j bytes, a range that backward search has passed through. Which rows
//! of that range belong to whole occurrences is found for all at once, by taking the set of them
//! back through the LF mapping. That reads the lines that the search has just read, and their
//! neighbours, at about half an instruction a row. A step of a walk takes some two hundred.
//!
//! So j goes up for as long as the ranges stay within about a hundred times the pattern's own, and the
//! walks are left with j fewer steps.

use std::cell::RefCell;

use topkd_succinct::{PreimageScratch, Subset};

use super::waves::SHORT_RANGE;
use super::{FmIndex, MAX_SAMPLE_STEP, Rows, Variant};
use crate::error::{Halt, Inconsistent, ensure};
use crate::{DocId, WorkBudget};

/// The longest pattern whose suffixes' rows are searched for again to do this.
pub(crate) const LONGEST_REUSED_PATTERN: usize = 32;

/// A suffix's range is used if it has at most this many rows for each of the pattern's.
const ROWS_PER_OCCURRENCE: u32 = 80;

/// So many more are assumed, since the walk of a few rows mostly waits for memory.
const SPARE_OCCURRENCES: u32 = 2;

/// A pattern with more rows than this is left to the walks, which move it in long ranges.
const MOST_OCCURRENCES: u32 = 1 << 14;

/// With up to this many steps left, only the rows that still lack a sample walk, each on its own.
/// With more, it pays to keep all rows together as a range.
const MOST_SINGLE_STEPS: u32 = 6;

/// A word of 64 rows, in which some row both belongs to an occurrence and is marked.
#[derive(Clone, Copy, Default)]
struct Meeting {
    word: u32,
    members_before: u32,
    marks_before: u32,
}

#[derive(Default)]
struct Scratch {
    /// The rows, of one suffix's range, that belong to whole occurrences.
    rows: Subset,
    next_rows: Subset,
    preimage: PreimageScratch,
    marks: Vec<u64>,
    meetings: Vec<Meeting>,
    /// The indexes of the samples that were found.
    samples: Vec<u32>,
    /// For each occurrence, in row order, whether its sample was found.
    is_found: Vec<bool>,
    /// The rows of the others.
    lacking: Vec<u32>,
}

thread_local! {
    static SCRATCH: RefCell<Scratch> = RefCell::default();
}

impl FmIndex<'_> {
    /// Calls `visit` with the document of each occurrence of `variant`, in no order. Its text may be
    /// left empty, which only takes more time.
    #[inline]
    pub fn for_each_document(
        &self,
        variant: Variant<'_>,
        budget: &WorkBudget,
        mut visit: impl FnMut(DocId),
    ) -> Result<(), Halt> {
        let rows = variant.rows;
        let mut suffixes = [Rows::default(); MAX_SAMPLE_STEP as usize];
        let suffixes = self.suffix_rows(variant, &mut suffixes)?;
        let steps = self.samples.step - suffixes.len() as u32;
        if suffixes.is_empty() {
            let visited =
                self.walk_to_documents(std::iter::once(rows), steps, budget, &mut visit)?;
            return Ok(ensure(visited == rows.len())?);
        }
        budget
            .spend(u64::from(rows.len() + suffixes.iter().map(|it| it.len() / 256).sum::<u32>()))?;
        SCRATCH.with_borrow_mut(|scratch| {
            self.cpu.run(
                #[inline(always)]
                || self.collect_inside(variant, suffixes, scratch),
            )?;
            let walked =
                if (2..=MOST_SINGLE_STEPS + 1).contains(&steps) || rows.len() <= SHORT_RANGE {
                    scratch.lacking.resize(rows.len() as usize, 0);
                    let mut len = 0;
                    for (row, &is_found) in (rows.start..).zip(&scratch.is_found) {
                        scratch.lacking[len] = row;
                        len += usize::from(!is_found);
                    }
                    let lacking =
                        scratch.lacking[..len].iter().map(|&start| Rows { start, end: start + 1 });
                    self.walk_to_documents(lacking, steps, budget, &mut visit)?
                } else {
                    self.walk_to_documents(std::iter::once(rows), steps, budget, &mut visit)?
                };
            ensure(walked as usize + scratch.samples.len() == rows.len() as usize)?;
            self.cpu.run(
                #[inline(always)]
                || {
                    for &index in &scratch.samples {
                        visit(self.sample(index as usize)?);
                    }
                    Ok(())
                },
            )
        })
    }

    /// How many steps of each walk `for_each_document` saves for `variant`.
    #[cfg(test)]
    pub fn steps_saved_inside(&self, variant: Variant<'_>) -> u32 {
        self.suffix_rows(variant, &mut [Rows::default(); _]).unwrap().len() as u32
    }

    /// The rows of the pattern without its first byte, without its first two, and so on, as far as
    /// they are worth using.
    fn suffix_rows<'s>(
        &self,
        Variant { text, rows }: Variant<'_>,
        found: &'s mut [Rows; MAX_SAMPLE_STEP as usize],
    ) -> Result<&'s [Rows], Inconsistent> {
        let most = (self.samples.step as usize).min(text.len()).saturating_sub(1);
        if most == 0
            || text.len() > LONGEST_REUSED_PATTERN
            || !(1..=MOST_OCCURRENCES).contains(&rows.len())
        {
            return Ok(&[]);
        }
        let largest = ROWS_PER_OCCURRENCE * (rows.len() + SPARE_OCCURRENCES);
        // The search is repeated, without the pattern's first byte. `rest` is what it has yet to read,
        // so its length is also the index of the suffix that has been reached.
        let tail = &text[1..];
        let (mut rest, bounds) = self.start_search(tail);
        let mut suffix = self.checked(bounds)?;
        // A shortcut passes over shorter suffixes. If those are wanted too, a shorter one is taken.
        while suffix.len() <= largest && rest.len() + 1 < most {
            let (more, bounds) = self.start_search(&tail[rest.len() + 1..]);
            let shorter = self.checked(bounds)?;
            if shorter.len() > largest {
                break;
            }
            rest = &tail[..rest.len() + 1 + more.len()];
            suffix = shorter;
        }
        let mut usable = 0;
        loop {
            if rest.len() < most && suffix.len() <= largest {
                found[rest.len()] = suffix;
                usable = usable.max(rest.len() + 1);
                self.samples.marks.prefetch(suffix.start);
            }
            let Some(byte) = rest.split_off_last() else { return Ok(&found[..usable]) };
            suffix = self.prepend_batch(std::slice::from_ref(byte), suffix)?;
        }
    }

    /// Fills `scratch.samples` and `scratch.is_found`, from the rows of the pattern's `suffixes`.
    #[inline(always)]
    fn collect_inside(
        &self,
        Variant { text, rows }: Variant<'_>,
        suffixes: &[Rows],
        scratch: &mut Scratch,
    ) -> Result<(), Inconsistent> {
        let Scratch {
            rows: members, next_rows, preimage, marks, meetings, samples, is_found, ..
        } = scratch;
        samples.clear();
        is_found.clear();
        is_found.resize(rows.len() as usize, false);
        members.fill([rows.start, rows.end]);
        for (&byte, suffix) in text.iter().zip(suffixes) {
            let bounds = [suffix.start, suffix.end];
            if suffix.len() == rows.len() {
                members.fill(bounds);
            } else {
                let symbol = self.alphabet.symbol(byte).ok_or(Inconsistent)?;
                self.bwt.lf_preimage(self.cpu, (symbol, bounds), members, next_rows, preimage);
                std::mem::swap(members, next_rows);
            }
            let (first_row, members) = members.words();
            let marks = self.samples.marks.unpack(first_row, members.len(), marks);
            // Few words have a member that is marked. Each is noted, and kept if so, with no branch.
            if meetings.len() <= members.len() {
                meetings.resize(members.len() + 1, Meeting::default());
            }
            let mut next = Meeting {
                word: 0,
                members_before: 0,
                marks_before: self.samples.marks.rank(first_row),
            };
            let mut found = 0;
            for (members, marks) in members.iter().zip(marks) {
                meetings[found] = next;
                found += usize::from(members & marks != 0);
                next.word += 1;
                next.members_before += members.count_ones();
                next.marks_before = next.marks_before.wrapping_add(marks.count_ones());
            }
            for &Meeting { word, members_before, marks_before } in &meetings[..found] {
                let members = members[word as usize];
                let marks = marks[word as usize];
                let mut sampled = members & marks;
                while sampled != 0 {
                    let below = !sampled & (sampled - 1);
                    sampled &= sampled - 1;
                    let sample = marks_before.wrapping_add((marks & below).count_ones());
                    self.samples.values.prefetch(sample as usize);
                    samples.push(sample);
                    // LF keeps the order of rows, so the n-th member belongs to the n-th occurrence.
                    let occurrence = members_before + (members & below).count_ones();
                    *is_found.get_mut(occurrence as usize).ok_or(Inconsistent)? = true;
                }
            }
            if samples.len() == is_found.len() {
                break;
            }
        }
        Ok(())
    }
}
