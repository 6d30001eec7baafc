//! The FM-index: patterns to rows, rows to documents, documents to text.
//!
//! The indexed text is every document followed by a separator, a symbol that is no byte. Row r
//! stands for the r-th smallest suffix, so the first rows are those of the separators.

mod alphabet;
mod anchors;
mod extract;
mod lines;
mod locate;
mod resolve;
mod samples;

use topkd_model::limits::MAX_SEGMENT_BYTES;
use topkd_succinct::{Cpu, RankQuery, WaveletForest, Writer};

use crate::Error;
use crate::error::{Inconsistent, ensure};
use crate::format::{File, Kind};
pub(crate) use alphabet::{Alphabet, SEPARATOR};
pub(crate) use lines::Lines;
pub(crate) use locate::{Occurrence, Variant};
pub(crate) use resolve::{Found, MAX_QUERIES};
pub(crate) use samples::{ANCHOR_DISTANCE, DocumentSamples, MAX_SAMPLE_STEP, PositionSamples};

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
            let (rows, documents): (u32, u32) = (input.scalar()?, input.scalar()?);
            let parts = (rows, documents, Alphabet::read(input)?, WaveletForest::read(input)?);
            (documents <= rows && rows as usize <= MAX_SEGMENT_BYTES).then_some(parts)
        })?;
        let samples =
            file.read(Kind::DocumentSamples, |input| DocumentSamples::read(input, rows))?;
        let positions =
            file.read(Kind::PositionSamples, |input| PositionSamples::read(input, rows))?;
        Ok(Self { cpu: Cpu::detect(), rows, documents, alphabet, bwt, samples, positions })
    }

    /// The rows whose suffixes start with the non-empty `pattern`, by backward search.
    pub fn search(&self, pattern: &[u8]) -> Result<Rows, Inconsistent> {
        let Some((&last, rest)) = pattern.split_last() else { return Ok(Rows::default()) };
        self.prepend(rest, self.checked(self.bounds_of(last))?)
    }

    /// The rows whose suffixes are `prefix` and then a suffix of `rows`.
    pub fn prepend(&self, prefix: &[u8], rows: Rows) -> Result<Rows, Inconsistent> {
        self.cpu.run(
            #[inline(always)]
            || {
                let mut bounds = [rows.start, rows.end];
                for &byte in prefix.iter().rev() {
                    match self.alphabet.symbol(byte) {
                        Some(symbol) if bounds[0] < bounds[1] => {
                            bounds = self.bwt.rank(symbol, bounds)
                        }
                        _ => return Ok(Rows::default()),
                    }
                }
                self.checked(bounds)
            },
        )
    }

    /// `search` for each of `patterns`, all advancing together so that their cache misses overlap.
    pub fn search_many(&self, patterns: &[&[u8]]) -> Result<Vec<Rows>, Inconsistent> {
        let mut found = vec![Rows::default(); patterns.len()];
        let mut queries = Vec::with_capacity(patterns.len());
        let mut unread = Vec::with_capacity(patterns.len());
        for (index, pattern) in patterns.iter().enumerate() {
            if let Some((&last, rest)) = pattern.split_last() {
                queries.push(RankQuery { symbol: SEPARATOR, bounds: self.bounds_of(last) });
                unread.push((index, rest));
            }
        }
        while !queries.is_empty() {
            let mut live = 0;
            for lane in 0..queries.len() {
                let (bounds, (index, rest)) = (queries[lane].bounds, unread[lane]);
                let Some((&byte, rest)) = rest.split_last() else {
                    found[index] = self.checked(bounds)?;
                    continue;
                };
                if let Some(symbol) = self.alphabet.symbol(byte).filter(|_| bounds[0] < bounds[1]) {
                    (queries[live], unread[live]) = (RankQuery { symbol, bounds }, (index, rest));
                    live += 1;
                }
            }
            queries.truncate(live);
            self.cpu.run(
                #[inline(always)]
                || self.bwt.rank_many(&mut queries),
            );
        }
        Ok(found)
    }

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

    /// The row of the suffix that starts one symbol earlier; `None` at a document's start.
    #[inline(always)]
    fn back(&self, row: Row) -> Option<Row> {
        let (symbol, previous) = self.bwt.sort(row.0);
        (symbol != SEPARATOR).then_some(Row(previous))
    }
}
