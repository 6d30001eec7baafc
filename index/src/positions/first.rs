//! The first occurrences in given documents, which snippets show.
//!
//! The best documents of a query usually have a match near their start. So they are scanned from
//! there, for as long as resolving the query's rows would take. If that is not enough, the rows say
//! which stretches are left to scan. The total is at most about twice that of the cheaper way.

use super::{Region, RegionScanner};
use crate::error::Halt;
use crate::fm::{Occurrence, Variant};
use crate::text::{BLOCK_BYTES, Text};
use crate::{DocId, Searcher};

/// For each of `docs`, its first `limit` occurrences of `variants`, which are distinct and sorted.
pub(crate) fn first_occurrences(
    searcher: Searcher<'_>,
    variants: &[Variant<'_>],
    docs: &[DocId],
    limit: usize,
) -> Result<Vec<Vec<Occurrence>>, Halt> {
    let Searcher { structures, budget } = searcher;
    let fm = &structures.fm;
    let Text::Blocks(blocks) = &structures.text else {
        return fm.locate(variants, docs, limit, budget);
    };
    let mut distinct = docs.to_vec();
    distinct.sort_unstable();
    distinct.dedup();
    let starts = || distinct.iter().filter_map(|&doc| Some(fm.positions.span(doc).ok()?.start));
    starts().for_each(|start| blocks.prefetch_entry(start));
    starts().for_each(|start| blocks.prefetch_codes(start));

    let rows = variants.iter().map(|variant| u64::from(variant.rows.len())).sum();
    // Resolving has a cost of its own, and each document needs a block decoded either way.
    let least = u64::from(BLOCK_BYTES) * (4 + distinct.len() as u64);
    let mut bytes_left = least + structures.bytes_for_rows(rows);
    let mut scanner = RegionScanner::new(searcher, variants);
    let mut found = vec![Vec::new(); distinct.len()];
    let mut is_open = vec![false; distinct.len()];
    for (index, &doc) in distinct.iter().enumerate() {
        let mut region = Region::whole(fm, doc, limit)?;
        while !region.is_done() && bytes_left > 0 {
            let start = region.starts.start;
            found[index].extend(scanner.next_window(&mut region)?);
            bytes_left = bytes_left.saturating_sub((region.starts.start - start).into());
        }
        if !region.is_done() {
            is_open[index] = true;
            // The stretches give these again.
            found[index].clear();
        }
    }

    let index_of = |doc: DocId| distinct.partition_point(|&other| other < doc);
    if is_open.contains(&true) {
        let wanted = |doc| distinct.binary_search(&doc).is_ok_and(|index| is_open[index]);
        for mut region in Region::resolve(searcher, variants, wanted)? {
            let found = &mut found[index_of(region.doc)];
            while !region.is_done() && found.len() < limit {
                let room = limit - found.len();
                found.extend(scanner.next_window(&mut region)?.take(room));
            }
        }
    }
    Ok(docs.iter().map(|&doc| found[index_of(doc)].clone()).collect())
}
