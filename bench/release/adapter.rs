//! `src/adapter.rs` for release 0.1.0. Each function does what that release's store did.

use anyhow::{Result, bail};
use topkd_index::{DocId, Matches, Query, QuerySpec, Segment, SegmentBuilder};

use crate::deleted::Deleted;
use crate::features::Condition;
use crate::operations::Totals;

/// The release decodes short documents fastest when it is given many together.
const BATCH_BYTES: u64 = 1 << 20;

pub fn add(builder: &mut SegmentBuilder, id: &str, text: Vec<u8>, weight: f64) -> Result<()> {
    Ok(builder.add_weighted(id, &text, weight)?)
}

pub fn search_with<'a>(
    segment: &'a Segment,
    pattern: &[u8],
    condition: Condition<'_>,
) -> Result<Matches<'a, 'static>> {
    let plain = QuerySpec { any_of: &[pattern], ..QuerySpec::default() };
    let query = match condition {
        Condition::IgnoreCase => Query::new(&QuerySpec { ignore_case: true, ..plain }),
        Condition::Or(other) => Query::new(&QuerySpec { any_of: &[pattern, other], ..plain }),
        Condition::Not(other) => Query::new(&QuerySpec { none_of: &[other], ..plain }),
    };
    Ok(segment.search_query(&query?)?)
}

pub fn totals(matches: &Matches<'_, '_>) -> Result<Totals> {
    sum_counts(matches, |_| true)
}

pub fn totals_without(matches: &Matches<'_, '_>, deleted: &Deleted) -> Result<Totals> {
    sum_counts(matches, |doc| !deleted.is_deleted[doc.0 as usize])
}

fn sum_counts(matches: &Matches<'_, '_>, is_live: impl Fn(DocId) -> bool) -> Result<Totals> {
    let mut totals = Totals { occurrences: 0, documents: 0 };
    for hit in matches.counts()?.into_iter().filter(|hit| is_live(hit.doc)) {
        totals.occurrences += u64::from(hit.count);
        totals.documents += 1;
    }
    Ok(totals)
}

pub fn draw_positions(_matches: &Matches<'_, '_>) -> Result<u64> {
    bail!("the release has no stream of positions")
}

pub fn each_text(segment: &Segment, mut visit: impl FnMut(&[u8])) -> Result<()> {
    let mut batch = Vec::new();
    let mut batch_bytes = 0;
    for doc in (0..segment.documents()).map(DocId) {
        batch.push(doc);
        batch_bytes += segment.document_len(doc)?;
        if batch_bytes >= BATCH_BYTES || doc.0 + 1 == segment.documents() {
            segment.extract_many(&batch)?.iter().for_each(|text| visit(text));
            batch.clear();
            batch_bytes = 0;
        }
    }
    Ok(())
}
