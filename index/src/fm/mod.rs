//! The FM-index: patterns to rows, rows to documents, documents to text.
//!
//! The indexed text is every document followed by a separator, a symbol that is no byte. Row r
//! stands for the r-th smallest suffix, so the first rows are those of the separators.
//! The *LF mapping* leads from a row to that of the suffix that starts one symbol earlier, and a
//! *walk* is a series of such steps. A *position* counts from the start of the indexed text, and an
//! *offset* from the start of a document.
//!
//! **Cost:** a step of backward search or of a walk is one descent of a wavelet tree, under two cache
//! misses on average. So a search takes time in proportion to the pattern's length.
//!
//! **Layout:** the Burrows-Wheeler transform in a [`WaveletForest`], and the samples of `samples.rs`.
//!
//! **Source:** Ferragina and Manzini, *Opportunistic Data Structures with Applications*, FOCS 2000.

mod alphabet;
mod anchors;
mod extract;
mod inside;
mod invert;
mod lines;
mod locate;
mod marks;
mod queue;
mod resolve;
mod samples;
mod scan;
mod shortcuts;
mod stretches;
mod waves;

use topkd_model::limits::MAX_SEGMENT_BYTES;
use topkd_succinct::{Cpu, RangeQuery, WaveletForest, Writer};

use crate::error::{Halt, Inconsistent, ensure};
use crate::format::{File, Kind};
use crate::{Error, WorkBudget};
pub(crate) use alphabet::{Alphabet, SEPARATOR};
pub(crate) use inside::LONGEST_REUSED_PATTERN;
pub(crate) use lines::Lines;
pub(crate) use locate::{Occurrence, Variant};
pub(crate) use marks::MarksForm;
pub(crate) use samples::{
    ANCHOR_DISTANCE, DocumentSamples, MAX_SAMPLE_STEP, PositionSamples, Sampling,
};
pub(crate) use shortcuts::{LONGEST_SHORTCUT, Shortcuts};
pub(crate) use stretches::{CellSize, Stretch, Stretches};
pub(crate) use waves::{MAX_RANGES, SampleRun};

/// How many walks take turns, so that their cache misses overlap. The speed is the same from 24 to
/// 64, and whichever order they prefetch in: a tree level also takes about a hundred instructions.
const INTERLEAVED_WALKS: usize = 32;

/// A backward search pays its budget for this many bytes at a time.
const SEARCH_BATCH_BYTES: usize = 4096;

/// A suffix's rank among all suffixes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Row(pub u32);

/// The rows from `start` up to, but without, `end`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Rows {
    pub start: u32,
    pub end: u32,
}

impl Rows {
    #[inline(always)]
    pub fn len(self) -> u32 {
        self.end - self.start
    }

    #[inline(always)]
    pub fn is_empty(self) -> bool {
        self.start == self.end
    }

    pub fn indexes(self) -> std::ops::Range<usize> {
        self.start as usize..self.end as usize
    }
}

pub(crate) struct FmIndex<'a> {
    pub cpu: Cpu,
    pub rows: u32,
    pub documents: u32,
    alphabet: Alphabet,
    /// The Burrows-Wheeler transform: the symbol before each row's suffix.
    bwt: WaveletForest<'a>,
    shortcuts: Shortcuts<'a>,
    samples: DocumentSamples<'a>,
    pub positions: PositionSamples<'a>,
}

impl<'a> FmIndex<'a> {
    /// Writes the text section.
    pub fn write<S: Copy + Into<u16> + Sync>(
        out: &mut Writer,
        documents: usize,
        alphabet: &Alphabet,
        bwt: &[S],
    ) {
        out.scalar(bwt.len() as u64);
        out.scalar(documents as u64);
        alphabet.write(out);
        WaveletForest::write(out, alphabet.len(), bwt);
    }

    pub fn read(file: &File<'a>) -> Result<Self, Error> {
        let (rows, documents, alphabet, bwt) = file.read(Kind::Text, |input| {
            let rows: u32 = input.scalar()?;
            let documents: u32 = input.scalar()?;
            let alphabet = Alphabet::read(input)?;
            let bwt = WaveletForest::read(input)?;
            let is_possible = documents <= rows && rows as usize <= MAX_SEGMENT_BYTES;
            is_possible.then_some((rows, documents, alphabet, bwt))
        })?;
        let shortcuts = file.read_if_present(Kind::Shortcuts, Shortcuts::read)?.unwrap_or_default();
        let samples = file.read(Kind::DocumentSamples, |input| {
            DocumentSamples::read(input, file.format, rows, documents)
        })?;
        let positions =
            file.read(Kind::PositionSamples, |input| PositionSamples::read(input, rows))?;
        Ok(Self {
            cpu: Cpu::detect(),
            rows,
            documents,
            alphabet,
            bwt,
            shortcuts,
            samples,
            positions,
        })
    }

    /// Every stretch's number is below this.
    pub fn stretches(&self) -> u32 {
        self.samples.stretches.len()
    }

    /// The distance between document samples. Resolving a row takes about half as many LF steps.
    pub fn sample_step(&self) -> u32 {
        self.samples.step
    }

    /// The rows whose suffixes start with the non-empty `pattern`, by backward search.
    pub fn search(&self, pattern: &[u8], budget: &WorkBudget) -> Result<Rows, Halt> {
        let (rest, bounds) = self.start_search(pattern);
        self.prepend(rest, self.checked(bounds)?, budget)
    }

    /// What is left of `pattern` before the longest suffix that a table has, and that suffix's rows.
    #[inline(always)]
    fn start_search<'p>(&self, pattern: &'p [u8]) -> (&'p [u8], [u32; 2]) {
        match (self.shortcuts.find(pattern), pattern.split_last()) {
            (Some((len, rows)), _) => (&pattern[..pattern.len() - len], [rows.start, rows.end]),
            (None, Some((&last, rest))) => (rest, self.bounds_of(last)),
            (None, None) => (pattern, [0, 0]),
        }
    }

    /// The rows whose suffixes are `prefix` and then a suffix of `rows`.
    #[inline]
    pub fn prepend(
        &self,
        prefix: &[u8],
        mut rows: Rows,
        budget: &WorkBudget,
    ) -> Result<Rows, Halt> {
        for batch in prefix.rchunks(SEARCH_BATCH_BYTES) {
            budget.spend(batch.len() as u64)?;
            rows = self.prepend_batch(batch, rows)?;
            if rows.is_empty() {
                break;
            }
        }
        Ok(rows)
    }

    fn prepend_batch(&self, prefix: &[u8], rows: Rows) -> Result<Rows, Inconsistent> {
        self.cpu.run(
            #[inline(always)]
            || {
                let mut bounds = [rows.start, rows.end];
                for &byte in prefix.iter().rev() {
                    match self.alphabet.symbol(byte) {
                        Some(symbol) if bounds[0] < bounds[1] => {
                            bounds = self.bwt.lf_range(symbol, bounds)
                        }
                        _ => return Ok(Rows::default()),
                    }
                }
                self.checked(bounds)
            },
        )
    }

    /// `search` for each index and pattern, all advancing together so that their cache misses overlap.
    /// A failure comes with the number of its search.
    pub fn search_many(
        searches: &[(&FmIndex<'_>, &[u8])],
        budget: &WorkBudget,
    ) -> Result<Vec<Rows>, (usize, Halt)> {
        let Some(cpu) = searches.first().map(|(fm, _)| fm.cpu) else { return Ok(Vec::new()) };
        searches.iter().for_each(|(fm, pattern)| fm.shortcuts.prefetch(pattern));
        let mut found = vec![Rows::default(); searches.len()];
        let mut queries = Vec::with_capacity(searches.len());
        // For each of `queries`: its search's number, and the bytes that are still to be prepended.
        let mut unread = Vec::with_capacity(searches.len());
        for (number, (fm, pattern)) in searches.iter().enumerate() {
            let (rest, bounds) = fm.start_search(pattern);
            queries.push(RangeQuery { forest: &fm.bwt, symbol: SEPARATOR, bounds });
            unread.push((number, rest));
        }
        loop {
            // The searches that go on are moved to the front.
            let mut live = 0;
            for search in 0..queries.len() {
                let bounds = queries[search].bounds;
                let (number, rest) = unread[search];
                let (fm, _) = searches[number];
                let Some((&byte, rest)) = rest.split_last() else {
                    found[number] = fm.checked(bounds).map_err(|error| (number, error.into()))?;
                    continue;
                };
                if let Some(symbol) = fm.alphabet.symbol(byte).filter(|_| bounds[0] < bounds[1]) {
                    queries[live] = RangeQuery { forest: &fm.bwt, symbol, bounds };
                    unread[live] = (number, rest);
                    live += 1;
                }
            }
            if live == 0 {
                return Ok(found);
            }
            queries.truncate(live);
            budget.spend(live as u64).map_err(|halt| (0, halt))?;
            cpu.run(
                #[inline(always)]
                || WaveletForest::lf_ranges(&mut queries),
            );
        }
    }

    /// The first row that starts with `byte`, and the row after the last.
    #[inline(always)]
    fn bounds_of(&self, byte: u8) -> [u32; 2] {
        self.alphabet.symbol(byte).map_or([0, 0], |symbol| {
            [self.bwt.smaller_than(symbol), self.bwt.smaller_than(symbol + 1)]
        })
    }

    #[inline(always)]
    fn checked(&self, [start, end]: [u32; 2]) -> Result<Rows, Inconsistent> {
        ensure(start <= end && end <= self.rows)?;
        Ok(Rows { start, end })
    }

    /// The LF mapping: the row of the suffix that starts one symbol earlier. `None` at a document's start.
    #[inline(always)]
    fn lf(&self, row: Row) -> Option<Row> {
        let (symbol, previous) = self.bwt.lf(row.0);
        (symbol != SEPARATOR).then_some(Row(previous))
    }
}

/// The first of `numbers` from which on `holds` does; their end if there is none.
fn first_where(mut numbers: std::ops::Range<u32>, holds: impl Fn(u32) -> bool) -> u32 {
    while !numbers.is_empty() {
        let middle = numbers.start.midpoint(numbers.end);
        if holds(middle) { numbers.end = middle } else { numbers.start = middle + 1 }
    }
    numbers.start
}
