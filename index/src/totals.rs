//! How many occurrences a query has, and in how many documents.
//!
//! For one string, the occurrences are its rows, and a frequent one has its number of documents
//! stored (`top_lists/counts.rs`). Deleted documents are taken away by scanning their text, unless
//! resolving all rows is cheaper.

use topkd_model::Totals;

use crate::error::{Halt, Inconsistent};
use crate::fm::Variant;
use crate::positions::{Region, RegionScanner};
use crate::text::BLOCK_BYTES;
use crate::{DocId, Matches, Searcher};

/// Finding one match in decoded text takes as long as decoding and searching so many bytes.
const BYTES_PER_MATCH: u64 = 16;

/// Some documents of a segment, such as the deleted ones.
pub trait DocumentSet {
    /// Whether `doc` is one of them.
    fn contains(&self, doc: DocId) -> bool;
    /// All of them, ascending.
    fn iter(&self) -> impl Iterator<Item = DocId>;
    /// Their number.
    fn documents(&self) -> u64;
    /// Their total length.
    fn text_bytes(&self) -> u64;
}

pub(crate) fn of_all(matches: &Matches<'_, '_>) -> Result<Totals, Halt> {
    match stored(matches)? {
        Some((_, totals)) => Ok(totals),
        None => by_resolving(matches, |_| true),
    }
}

pub(crate) fn without(
    matches: &Matches<'_, '_>,
    excluded: &impl DocumentSet,
) -> Result<Totals, Halt> {
    let structures = matches.searcher.structures;
    if let Some((variant, all)) = stored(matches)? {
        let expected_matches =
            all.occurrences * excluded.text_bytes() / u64::from(structures.fm.rows.max(1));
        // A document shares its first and last block with others, which are decoded too.
        let waste = u64::from(BLOCK_BYTES) * excluded.documents();
        let cost = excluded.text_bytes() + waste + BYTES_PER_MATCH * expected_matches;
        if cost < structures.bytes_for_rows(all.occurrences) {
            return subtract(matches.searcher, variant, all, excluded);
        }
    }
    by_resolving(matches, |doc| !excluded.contains(doc))
}

/// The query's one string and its totals, if those can be had without resolving any row.
fn stored<'m>(matches: &'m Matches<'_, '_>) -> Result<Option<(Variant<'m>, Totals)>, Inconsistent> {
    let structures = matches.searcher.structures;
    let Some(variant) = matches.sole_variant() else { return Ok(None) };
    let rows = variant.rows;
    let documents = match &structures.counts {
        _ if rows.len() <= 1 || structures.fm.documents == 1 => Some(rows.len().min(1)),
        Some(counts) => counts.find(rows, variant.text.len() as u32)?,
        None => None,
    };
    Ok(documents.map(|documents| (variant, Totals::new(rows.len().into(), documents.into()))))
}

fn subtract(
    searcher: Searcher<'_>,
    variant: Variant<'_>,
    mut totals: Totals,
    excluded: &impl DocumentSet,
) -> Result<Totals, Halt> {
    let mut scanner = RegionScanner::new(searcher, &[variant]);
    for doc in excluded.iter() {
        let mut region = Region::whole(&searcher.structures.fm, doc, usize::MAX)?;
        let mut count = 0;
        while !region.is_done() {
            count += scanner.next_window(&mut region)?.len() as u64;
        }
        totals.occurrences = totals.occurrences.checked_sub(count).ok_or(Inconsistent)?;
        totals.documents = totals.documents.checked_sub(count.min(1)).ok_or(Inconsistent)?;
    }
    Ok(totals)
}

fn by_resolving(
    matches: &Matches<'_, '_>,
    is_wanted: impl Fn(DocId) -> bool,
) -> Result<Totals, Halt> {
    let mut totals = Totals::default();
    for hit in matches.all()?.into_iter().filter(|hit| is_wanted(hit.doc)) {
        totals += Totals::new(hit.count.into(), 1);
    }
    Ok(totals)
}
