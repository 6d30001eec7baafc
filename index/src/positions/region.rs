//! The parts of documents that hold a query's occurrences, and the scan of one such part.

use std::ops::Range;

use super::Needles;
use crate::error::{Halt, Inconsistent, ensure};
use crate::fm::{FmIndex, Occurrence, Variant};
use crate::text::TextReader;
use crate::{DocId, Searcher, tally};

/// A window is a quarter of what has been scanned, which bounds what is decoded past the last match.
const WINDOW_DIVISOR: u32 = 4;
const MAX_WINDOW: u32 = 1 << 14;

/// Offsets of a document at which occurrences may start.
pub(crate) struct Region {
    pub doc: DocId,
    /// Those that have not been scanned yet.
    pub starts: Range<u32>,
    /// The scan stops once it has found so many more.
    pub wanted: u32,
    /// Whether the index says that there are `wanted` more.
    is_counted: bool,
    scanned: u32,
}

impl Region {
    /// All of `doc`, until `wanted` occurrences have been found.
    pub fn whole(fm: &FmIndex<'_>, doc: DocId, wanted: usize) -> Result<Self, Inconsistent> {
        let wanted = wanted.try_into().unwrap_or(u32::MAX);
        Ok(Self { doc, starts: 0..fm.document_len(doc)?, wanted, is_counted: false, scanned: 0 })
    }

    /// The stretches of the `wanted` documents in which any of `variants` occurs, in text order.
    pub fn resolve(
        searcher: Searcher<'_>,
        variants: &[Variant<'_>],
        wanted: impl Fn(DocId) -> bool,
    ) -> Result<Vec<Self>, Halt> {
        let mut regions = Vec::new();
        for (stretch, count) in tally::count_stretches(searcher, variants)? {
            let (doc, starts) = searcher.structures.fm.extent(stretch)?;
            if wanted(doc) {
                regions.push(Self { doc, starts, wanted: count, is_counted: true, scanned: 0 });
            }
        }
        // The documents' first stretches and the later ones are two sorted runs, which this merges.
        regions.sort_by_key(|region| (region.doc, region.starts.start));
        Ok(regions)
    }

    pub fn is_done(&self) -> bool {
        self.starts.is_empty() || self.wanted == 0
    }
}

pub(crate) struct RegionScanner<'a> {
    searcher: Searcher<'a>,
    needles: Needles,
    reader: TextReader<'a>,
    /// The index and length of each occurrence in the last window.
    in_window: Vec<(u32, u32)>,
}

impl<'a> RegionScanner<'a> {
    /// `variants` must be distinct, and sorted.
    pub fn new(searcher: Searcher<'a>, variants: &[Variant<'_>]) -> Self {
        let reader = TextReader::new(searcher.structures);
        Self { searcher, needles: Needles::new(variants), reader, in_window: Vec::new() }
    }

    /// Scans the next window of `region`, and returns the occurrences there in order.
    pub fn next_window(
        &mut self,
        region: &mut Region,
    ) -> Result<impl ExactSizeIterator<Item = Occurrence>, Halt> {
        let Searcher { structures, budget } = self.searcher;
        let Range { start, end } = region.starts;
        let overlap = self.needles.longest - 1;
        // The overlap is searched again in the next window, so it must be under half of this one.
        let len = (region.scanned / WINDOW_DIVISOR).min(MAX_WINDOW).max(overlap + 1);
        let text_end = self.reader.window_end(region.doc, end.min(start + len) + overlap)?;
        let is_last = text_end == structures.fm.document_len(region.doc)?;
        let starts_end = if is_last { end } else { end.min(text_end - overlap) };

        let text_end = text_end.min(starts_end + overlap);
        budget.spend(structures.text.work((text_end - start).into()))?;
        let text = self.reader.read(region.doc, start..text_end)?;
        self.in_window.clear();
        let limit = region.wanted as usize;
        self.needles.find(
            text,
            (starts_end - start) as usize,
            limit,
            budget,
            &mut self.in_window,
        )?;
        self.in_window.truncate(limit);

        region.starts.start = starts_end;
        region.scanned += starts_end - start;
        region.wanted -= self.in_window.len() as u32;
        ensure(!(region.is_counted && region.starts.is_empty() && region.wanted > 0))?;
        Ok(self.in_window.iter().map(move |&(index, len)| Occurrence {
            offset: (start + index).into(),
            len: len as usize,
        }))
    }
}
