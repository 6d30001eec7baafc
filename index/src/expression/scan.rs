//! Reads the text of candidates for the line searcher.

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;

use topkd_pattern::{Interrupted, Scanner, Text};

use super::candidates::DocumentRegions;
use super::plan::Plan;
use crate::error::{Halt, ensure};
use crate::text::TextReader;
use crate::{DocId, Searcher};

/// What a document costs in work units, besides its text.
const DOCUMENT_WORK: u64 = 16;

/// The buffers with which one thread searches one document after another, of any segments.
pub struct DocumentScanner<'a> {
    scanner: Scanner<'a>,
    /// That of the last document's segment. Short neighbours share the blocks that it has decoded.
    reader: Option<TextReader<'a>>,
}

pub(super) struct DocumentText<'r, 'a> {
    searcher: Searcher<'a>,
    reader: &'r mut TextReader<'a>,
    doc: DocId,
    len: usize,
    regions: Option<DocumentRegions<'r>>,
    bytes_read: u64,
    /// Text before this offset is not counted in `bytes_read` again.
    counted_end: usize,
}

impl<'a> DocumentScanner<'a> {
    /// A search ends soon after `is_cancelled` becomes true.
    pub fn new(is_cancelled: &'a (dyn Fn() -> bool + Sync)) -> Self {
        Self { scanner: Scanner::new(is_cancelled), reader: None }
    }

    /// Calls `search` with the text of `doc` and its `regions`, or else one region that is all of it.
    pub(super) fn verify<T>(
        &mut self,
        (searcher, plan): (Searcher<'a>, &Plan),
        doc: DocId,
        regions: Option<DocumentRegions<'_>>,
        search: impl FnOnce(
            &mut Scanner<'a>,
            &mut DocumentText<'_, 'a>,
            &[Range<usize>],
        ) -> Result<T, Interrupted<Halt>>,
    ) -> Result<T, Halt> {
        let structures = searcher.structures;
        searcher.budget.spend(DOCUMENT_WORK)?;
        self.reader.take_if(|reader| !reader.is_of(structures));
        let reader = self.reader.get_or_insert_with(|| TextReader::new(structures));
        let len = structures.fm.document_len(doc)? as usize;
        let mut text =
            DocumentText { searcher, reader, doc, len, regions, bytes_read: 0, counted_end: 0 };
        let whole = 0..len;
        let regions = regions.map_or(std::slice::from_ref(&whole), |regions| regions.offsets);
        let found = search(&mut self.scanner, &mut text, regions)?;
        if text.bytes_read > 0 {
            plan.work.verified_documents.fetch_add(1, Relaxed);
            plan.work.verified_bytes.fetch_add(text.bytes_read, Relaxed);
        }
        Ok(found)
    }
}

impl Text for DocumentText<'_, '_> {
    type Error = Halt;

    fn size(&self) -> usize {
        self.len
    }

    fn read(&mut self, offsets: Range<usize>) -> Result<&[u8], Halt> {
        let Searcher { structures, budget } = self.searcher;
        budget.spend(structures.text.work(offsets.len() as u64))?;
        self.bytes_read += offsets.end.saturating_sub(self.counted_end.max(offsets.start)) as u64;
        self.counted_end = self.counted_end.max(offsets.end);
        self.reader.read(self.doc, offsets.start as u32..offsets.end as u32)
    }

    /// Decodes the region only until its strings have all been seen, which halves the work for a rare one.
    fn narrow(&mut self, region: &Range<usize>) -> Result<Range<usize>, Halt> {
        let Some(DocumentRegions { offsets, counts, strings: Some(strings) }) = self.regions else {
            return Ok(region.clone());
        };
        let index = offsets.partition_point(|other| other.start < region.start);
        if offsets.get(index) != Some(region) {
            return Ok(region.clone());
        }
        ensure(region.end <= self.len)?;
        let budget = self.searcher.budget;
        let longest = strings.longest as usize;
        let mut left = counts[index] as usize;
        let mut start = region.start;
        let mut narrowed = region.end..region.start;
        let mut found = Vec::new();
        while left > 0 {
            ensure(start < region.end)?;
            let text_end = self.reader.window_end(self.doc, (start + longest) as u32)? as usize;
            let end = if text_end == self.len {
                region.end
            } else {
                region.end.min(text_end + 1 - longest)
            };
            // Reading from the region's start keeps all of it decoded, for the line searcher.
            let text = &self.read(region.start..text_end)?[start - region.start..];
            strings.find(text, end - start, left, budget, &mut found)?;
            for (at, _) in found.drain(..).take(left) {
                let at = start + at as usize;
                narrowed = narrowed.start.min(at)..at + 1;
                left -= 1;
            }
            start = end;
        }
        Ok(narrowed)
    }

    fn known_line(&self, offset: usize) -> Result<(usize, u64), Halt> {
        let (known, line) = self.searcher.structures.known_line(self.doc, offset as u64)?;
        ensure(known <= offset as u64)?;
        Ok((known as usize, line))
    }
}
