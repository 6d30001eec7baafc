//! The calls to `topkd-index` that the release spells differently, or lacks.
//!
//! `bench/run` builds this driver a second time against the release, with `release/adapter.rs` in
//! place of this file. Every other file must compile against both.

use std::hint::black_box;

use anyhow::Result;
use topkd_index::{CompiledQuery, DocId, DocumentSet, Matches, Segment, SegmentBuilder};
use topkd_model::{Document, Query};

use crate::deleted::Deleted;
use crate::features::Condition;
use crate::operations::Totals;

pub fn add(builder: &mut SegmentBuilder, id: &str, text: Vec<u8>, weight: f64) -> Result<()> {
    Ok(builder.add_document(Document::new(id, text).with_weight(weight).borrowed())?)
}

pub fn search_with<'a>(
    segment: &'a Segment,
    pattern: &[u8],
    condition: Condition<'_>,
) -> Result<Matches<'a, 'static>> {
    let query = match condition {
        Condition::IgnoreCase => Query::new().ignore_case(true),
        Condition::Or(other) => Query::new().or(other),
        Condition::Not(other) => Query::new().not(other),
    };
    Ok(segment.search_query(&CompiledQuery::new(pattern, &query.conditions)?)?)
}

pub fn totals(matches: &Matches<'_, '_>) -> Result<Totals> {
    let totals = matches.totals()?;
    Ok(Totals { occurrences: totals.occurrences, documents: totals.documents })
}

pub fn totals_without(matches: &Matches<'_, '_>, deleted: &Deleted) -> Result<Totals> {
    let totals = matches.totals_without(deleted)?;
    Ok(Totals { occurrences: totals.occurrences, documents: totals.documents })
}

/// Draws every occurrence's position, and returns their number.
pub fn draw_positions(matches: &Matches<'_, '_>) -> Result<u64> {
    let mut drawn = 0;
    for position in matches.positions(|_| true)? {
        black_box(position?);
        drawn += 1;
    }
    Ok(drawn)
}

/// Visits every document's text in order, decoded the way an export or a merge does it.
pub fn each_text(segment: &Segment, mut visit: impl FnMut(&[u8])) -> Result<()> {
    let texts = segment.extract_all()?;
    for doc in 0..segment.documents() {
        visit(texts.get(DocId(doc))?);
    }
    Ok(())
}

impl DocumentSet for Deleted {
    fn contains(&self, doc: DocId) -> bool {
        self.is_deleted[doc.0 as usize]
    }

    fn iter(&self) -> impl Iterator<Item = DocId> {
        self.docs.iter().copied()
    }

    fn documents(&self) -> u64 {
        self.docs.len() as u64
    }

    fn text_bytes(&self) -> u64 {
        self.text_bytes
    }
}
