//! Where a query's occurrences are in their documents.
//!
//! A row resolves to a stretch of its document: at most 8 KiB with text blocks, and the whole document
//! in a self-index. The occurrences are then found by scanning the stretches, each only until it has
//! given as many as it has rows. When the rows are so many that resolving them would take longer than
//! scanning all text, that is done instead.

mod first;
mod needles;
mod region;

use std::collections::VecDeque;

use crate::error::Halt;
use crate::fm::{FmIndex, Occurrence};
use crate::text::Text;
use crate::{DocId, Error, Matches};
pub(crate) use first::first_occurrences;
pub(crate) use needles::Needles;
pub(crate) use region::{Region, RegionScanner};

/// One occurrence.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Position {
    /// The document.
    pub doc: DocId,
    /// The bytes before it in the document.
    pub offset: u64,
    /// Its length, which may differ from the pattern's when case is ignored.
    pub len: usize,
}

/// Every occurrence, by document, offset and length, found as it is drawn. It ends after an error.
///
/// It holds some tens of bytes for each stretch that has an occurrence, and one window of text.
pub struct Positions<'a, 'p> {
    matches: Matches<'a, 'p>,
    rows: u64,
    scanner: RegionScanner<'a>,
    /// Those that are not done, in order.
    regions: VecDeque<Region>,
    /// The document of `ready`.
    doc: DocId,
    ready: VecDeque<Occurrence>,
}

impl<'a, 'p> Positions<'a, 'p> {
    pub(crate) fn new(
        matches: &Matches<'a, 'p>,
        wanted: impl Fn(DocId) -> bool,
    ) -> Result<Self, Halt> {
        let searcher = matches.searcher;
        let fm = &searcher.structures.fm;
        let variants = matches.variants();
        let rows = variants.iter().map(|variant| u64::from(variant.rows.len())).sum();
        let regions = if searcher.structures.bytes_for_rows(rows) > fm.rows.into() {
            searcher.budget.spend(fm.documents.into())?;
            let docs = (0..fm.documents).map(DocId).filter(|&doc| wanted(doc));
            docs.map(|doc| Region::whole(fm, doc, usize::MAX)).collect::<Result<_, _>>()?
        } else {
            Region::resolve(searcher, &variants, wanted)?
        };
        Ok(Self {
            matches: matches.clone(),
            rows,
            scanner: RegionScanner::new(searcher, &variants),
            regions: regions.into(),
            doc: DocId::default(),
            ready: VecDeque::new(),
        })
    }

    /// Finds more occurrences, unless there are none.
    fn refill(&mut self) -> Result<(), Halt> {
        let searcher = self.matches.searcher;
        while self.ready.is_empty()
            && let Some(region) = self.regions.front_mut()
        {
            self.doc = region.doc;
            if region.is_done() {
                self.regions.pop_front();
                self.prefetch();
            } else if let Text::SelfIndex(_) = searcher.structures.text
                && region.starts.start == 0
                && FmIndex::is_walking_cheaper(self.rows, region.wanted, region.starts.end)
            {
                let limit = std::mem::take(&mut region.wanted) as usize;
                let variants = self.matches.variants();
                let found = searcher.structures.fm.locate(
                    &variants,
                    &[self.doc],
                    limit,
                    searcher.budget,
                )?;
                self.ready.extend(found.into_iter().flatten());
            } else {
                self.ready.extend(self.scanner.next_window(region)?);
            }
        }
        Ok(())
    }

    /// Starts loading what the next regions need, in the three stages that depend on each other.
    fn prefetch(&self) {
        let structures = self.matches.searcher.structures;
        let Text::Blocks(blocks) = &structures.text else { return };
        let spans = &structures.fm.positions;
        let position_of = |index: usize| {
            let region = self.regions.get(index)?;
            Some(spans.span(region.doc).ok()?.start + region.starts.start)
        };
        self.regions.get(3).into_iter().for_each(|region| spans.prefetch_span(region.doc));
        position_of(2).into_iter().for_each(|position| blocks.prefetch_entry(position));
        position_of(1).into_iter().for_each(|position| blocks.prefetch_codes(position));
    }
}

impl Iterator for Positions<'_, '_> {
    type Item = Result<Position, Error>;

    fn next(&mut self) -> Option<Self::Item> {
        if let Err(halt) = self.refill() {
            self.regions.clear();
            return Some(Err(halt.into()));
        }
        let Occurrence { offset, len } = self.ready.pop_front()?;
        Some(Ok(Position { doc: self.doc, offset, len }))
    }
}
