//! The fallback: counts a range's rows by document.

use std::cmp::Reverse;

use crate::error::Inconsistent;
use crate::fm::{FmIndex, Rows};
use crate::{DocId, Hit};

/// With fewer documents than this per row, a counter for each document beats sorting the rows.
const DENSE_DOCUMENTS_PER_ROW: u32 = 8;

enum Tally {
    /// The document of each row.
    Sparse(Vec<DocId>),
    /// The count of each document.
    Dense(Vec<u32>),
}

impl Tally {
    fn new(rows: Rows, documents: u32) -> Self {
        if rows.len() > documents / DENSE_DOCUMENTS_PER_ROW {
            Self::Dense(vec![0; documents as usize])
        } else {
            Self::Sparse(Vec::with_capacity(rows.len() as usize))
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

/// For each of `queries`, every document with its count, in document order.
pub(crate) fn count(
    fm: &FmIndex<'_>,
    queries: &[Rows],
) -> Result<impl Iterator<Item = Vec<Hit>>, Inconsistent> {
    let mut tallies: Vec<_> = queries.iter().map(|&rows| Tally::new(rows, fm.documents)).collect();
    fm.resolve(queries, |found| match &mut tallies[found.query()] {
        Tally::Sparse(docs) => fm.documents_of(found, |doc| docs.push(doc)),
        Tally::Dense(counts) => fm.documents_of(found, |doc| counts[doc.index()] += 1),
    })?;
    Ok(tallies.into_iter().map(Tally::into_hits))
}

/// Puts hits that are in document order best first.
pub(crate) fn rank(hits: &mut [Hit]) {
    hits.sort_by_key(|hit| Reverse(hit.count));
}
