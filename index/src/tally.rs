//! The fallback: counts a range's rows by document, or by stretch.

use crate::error::Halt;
use crate::fm::{MAX_RANGES, Rows, Stretch, Variant};
use crate::{DocId, Hit, Searcher};

/// With fewer values than this per row, a counter for each value beats sorting the rows.
const DENSE_VALUES_PER_ROW: u32 = 8;

/// Patterns with up to this many rows are best resolved together, so that their cache misses overlap.
pub(crate) const FEW_ROWS: u32 = 16;

/// Counts rows by a number, such as their document's.
enum Tally {
    /// The value of each row.
    Sparse(Vec<u32>),
    /// The count of each value.
    Dense(Vec<u32>),
}

impl Tally {
    /// For so many `rows`, whose values are below `values`.
    fn new(rows: u32, values: u32) -> Self {
        if rows > values / DENSE_VALUES_PER_ROW {
            Self::Dense(vec![0; values as usize])
        } else {
            Self::Sparse(Vec::with_capacity(rows as usize))
        }
    }

    #[inline(always)]
    fn add(&mut self, value: u32) {
        match self {
            Self::Sparse(values) => values.push(value),
            Self::Dense(counts) => counts[value as usize] += 1,
        }
    }

    /// What `entry` makes of each value that occurs and its count, in the values' order. Whether a
    /// value is new is hard to predict, so each entry is written, and then kept or not.
    #[inline(always)]
    fn finish<T: Copy>(self, entry: impl Fn(u32, u32) -> T) -> Vec<T> {
        let mut len = 0;
        let mut entries;
        match self {
            Self::Sparse(mut values) => {
                values.sort_unstable();
                entries = vec![entry(0, 0); values.len()];
                let mut count = 0;
                for (index, &value) in values.iter().enumerate() {
                    count += 1;
                    entries[len] = entry(value, count);
                    let is_last = values.get(index + 1).copied().unwrap_or(u32::MAX) != value;
                    len += usize::from(is_last);
                    count = std::hint::select_unpredictable(is_last, 0, count);
                }
            }
            Self::Dense(counts) => {
                entries = vec![entry(0, 0); counts.iter().filter(|&&count| count > 0).count() + 1];
                for (count, value) in counts.into_iter().zip(0..) {
                    entries[len] = entry(value, count);
                    len += usize::from(count > 0);
                }
            }
        }
        entries.truncate(len);
        entries
    }

    fn into_hits(self) -> Vec<Hit> {
        self.finish(|doc, count| Hit { doc: DocId(doc), count })
    }
}

fn total(variants: &[Variant<'_>]) -> u32 {
    variants.iter().map(|variant| variant.rows.len()).sum()
}

/// The hits in a segment of one document, which has all of the rows.
fn only_hit(count: u32) -> Vec<Hit> {
    Vec::from_iter((count > 0).then_some(Hit { doc: DocId(0), count }))
}

/// For each of up to [`MAX_RANGES`] `ranges`, every document with its count, in document order.
pub(crate) fn count_each(searcher: Searcher<'_>, ranges: &[Rows]) -> Result<Vec<Vec<Hit>>, Halt> {
    let fm = &searcher.structures.fm;
    if fm.documents == 1 {
        return Ok(ranges.iter().map(|rows| only_hit(rows.len())).collect());
    }
    let mut tallies: Vec<_> =
        ranges.iter().map(|&rows| Tally::new(rows.len(), fm.documents)).collect();
    fm.resolve(
        ranges,
        searcher.budget,
        #[inline(always)]
        |run| {
            let tally = &mut tallies[run.range()];
            Ok(fm.documents_of(run, |doc| tally.add(doc.0))?)
        },
    )?;
    Ok(tallies.into_iter().map(Tally::into_hits).collect())
}

/// Every document with its count of all `variants` together, in document order. They must have fewer
/// than 2^32 rows in all.
pub(crate) fn count(searcher: Searcher<'_>, variants: &[Variant<'_>]) -> Result<Vec<Hit>, Halt> {
    let Searcher { structures, budget } = searcher;
    let fm = &structures.fm;
    if fm.documents == 1 {
        return Ok(only_hit(total(variants)));
    }
    let mut tally = Tally::new(total(variants), fm.documents);
    let mut together = Vec::new();
    for &variant in variants {
        if variants.len() == 1 || variant.rows.len() > FEW_ROWS {
            fm.for_each_document(variant, budget, |doc| tally.add(doc.0))?;
        } else {
            together.push(variant.rows);
        }
    }
    for ranges in together.chunks(MAX_RANGES) {
        fm.resolve(ranges, budget, |run| Ok(fm.documents_of(run, |doc| tally.add(doc.0))?))?;
    }
    Ok(tally.into_hits())
}

/// Like [`count`], but by stretch.
pub(crate) fn count_stretches(
    searcher: Searcher<'_>,
    variants: &[Variant<'_>],
) -> Result<Vec<(Stretch, u32)>, Halt> {
    let fm = &searcher.structures.fm;
    let mut tally = Tally::new(total(variants), fm.stretches());
    for variants in variants.chunks(MAX_RANGES) {
        let ranges = Vec::from_iter(variants.iter().map(|variant| variant.rows));
        fm.resolve(
            &ranges,
            searcher.budget,
            #[inline(always)]
            |run| Ok(fm.stretches_of(run, |it| tally.add(it.0))?),
        )?;
    }
    Ok(tally.finish(|number, count| (Stretch(number), count)))
}
