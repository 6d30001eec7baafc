//! The fallback: counts a range's rows by document.

use crate::error::{Halt, Inconsistent};
use crate::fm::{FmIndex, MAX_RANGES, Rows, SampleRun};
use crate::{DocId, Hit, Searcher};

/// With fewer documents than this per row, a counter for each document beats sorting the rows.
const DENSE_DOCUMENTS_PER_ROW: u32 = 8;

enum Tally {
    /// The document of each row.
    Sparse(Vec<DocId>),
    /// The count of each document.
    Dense(Vec<u32>),
}

impl Tally {
    fn new(rows: u32, documents: u32) -> Self {
        if rows > documents / DENSE_DOCUMENTS_PER_ROW {
            Self::Dense(vec![0; documents as usize])
        } else {
            Self::Sparse(Vec::with_capacity(rows as usize))
        }
    }

    #[inline(always)]
    fn add(&mut self, fm: &FmIndex<'_>, run: SampleRun) -> Result<(), Inconsistent> {
        match self {
            Self::Sparse(docs) => fm.documents_of(run, |doc| docs.push(doc)),
            Self::Dense(counts) => fm.documents_of(run, |doc| counts[doc.index()] += 1),
        }
    }

    fn into_hits(self) -> Vec<Hit> {
        match self {
            Self::Sparse(mut docs) => {
                docs.sort_unstable();
                let mut hits = Vec::with_capacity(docs.len());
                let runs = docs.chunk_by(|a, b| a == b);
                hits.extend(runs.map(|run| Hit { doc: run[0], count: run.len() as u32 }));
                hits
            }
            Self::Dense(counts) => {
                let hits =
                    counts.into_iter().zip(0..).map(|(count, doc)| Hit { doc: DocId(doc), count });
                hits.filter(|hit| hit.count > 0).collect()
            }
        }
    }
}

/// For each of up to [`MAX_RANGES`] `ranges`, every document with its count, in document order.
pub(crate) fn count_each(
    searcher: Searcher<'_>,
    ranges: &[Rows],
) -> Result<impl Iterator<Item = Vec<Hit>>, Halt> {
    let fm = &searcher.structures.fm;
    let mut tallies: Vec<_> =
        ranges.iter().map(|&rows| Tally::new(rows.len(), fm.documents)).collect();
    fm.resolve(ranges, searcher.budget, |run| Ok(tallies[run.range()].add(fm, run)?))?;
    Ok(tallies.into_iter().map(Tally::into_hits))
}

/// Every document with its count in all of `ranges` together, in document order. They must have
/// fewer than 2^32 rows in all.
pub(crate) fn count(searcher: Searcher<'_>, ranges: &[Rows]) -> Result<Vec<Hit>, Halt> {
    let fm = &searcher.structures.fm;
    let mut tally = Tally::new(ranges.iter().map(|rows| rows.len()).sum(), fm.documents);
    for ranges in ranges.chunks(MAX_RANGES) {
        fm.resolve(ranges, searcher.budget, |run| Ok(tally.add(fm, run)?))?;
    }
    Ok(tally.into_hits())
}
