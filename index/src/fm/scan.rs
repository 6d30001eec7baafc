//! Finds the first occurrences in documents by decoding them from the start, a window at a time.

use std::ops::Range;

use memchr::memmem::Finder;

use super::{ANCHOR_DISTANCE, FmIndex, INTERLEAVED_WALKS, Occurrence, Variant};
use crate::error::{Halt, Inconsistent};
use crate::{DocId, WorkBudget};

/// A window is an eighth of what has been scanned, which bounds what is decoded past the match.
const WINDOW_DIVISOR: u64 = 8;
const MAX_WINDOW: u64 = 1 << 16;

/// Searching a byte for this many strings takes as long as decoding it.
const SEARCHES_PER_DECODE: u64 = 100;

/// The search for the first `limit` occurrences in one document.
pub(super) struct DocumentSearch {
    pub doc: DocId,
    pub len: u64,
    limit: usize,
    /// Every occurrence that starts before this offset has been seen.
    pub scanned: u64,
    /// The scan goes no further than about this offset.
    pub scan_end: u64,
    /// The first of the occurrences seen so far, in order.
    pub found: Vec<Occurrence>,
}

impl DocumentSearch {
    pub fn new(fm: &FmIndex<'_>, doc: DocId, limit: usize) -> Result<Self, Inconsistent> {
        let len = u64::from(fm.document_len(doc)?);
        Ok(Self { doc, len, limit, scanned: 0, scan_end: len, found: Vec::new() })
    }

    /// Whether the scan so far has found all that is wanted.
    pub fn is_done(&self) -> bool {
        self.scanned >= self.len || self.found.len() >= self.limit
    }

    /// Adds `occurrences`, in any order, and keeps the first `limit` of all.
    pub fn add(&mut self, occurrences: impl Iterator<Item = Occurrence>) {
        let len_before = self.found.len();
        self.found.extend(occurrences);
        if self.found.len() > len_before {
            // A stable sort, which is quick when most of the list is in order already.
            self.found.sort();
            self.found.truncate(self.limit);
        }
    }
}

/// What one round of the scan looks at in one document.
struct Window {
    /// The offsets at which an occurrence may start.
    starts: Range<u64>,
    /// Where the decoded text ends, which is late enough to hold any such occurrence whole.
    text_end: u64,
}

pub(super) struct Scanner<'a> {
    fm: &'a FmIndex<'a>,
    variants: &'a [Variant<'a>],
    budget: &'a WorkBudget,
    /// The length of the longest variant.
    pub longest: u64,
}

impl<'a> Scanner<'a> {
    pub fn new(fm: &'a FmIndex<'a>, variants: &'a [Variant<'a>], budget: &'a WorkBudget) -> Self {
        let longest = variants.iter().map(|variant| variant.text.len() as u64).max().unwrap_or(1);
        Self { fm, variants, budget, longest }
    }

    /// How many bytes can be scanned in the time of `cost` bytes that are only decoded.
    pub fn bytes_for(&self, cost: u64) -> u64 {
        cost / (1 + self.variants.len() as u64 / SEARCHES_PER_DECODE)
    }

    /// Scans until each search is done or at its `scan_end`, or for about `max_bytes` in all. The
    /// documents' windows are decoded together, so that their cache misses overlap.
    pub fn scan(&self, searches: &mut [DocumentSearch], mut max_bytes: u64) -> Result<(), Halt> {
        while max_bytes > 0 {
            let unfinished = searches.iter_mut().filter(|search| !search.is_done());
            let mut open = Vec::from_iter(unfinished.filter(|it| it.scanned < it.scan_end));
            if open.is_empty() {
                break;
            }
            let mut windows = Vec::with_capacity(open.len());
            for search in &open {
                windows.push(self.next_window(search, open.len(), max_bytes)?);
            }
            self.scan_windows(&mut open, &windows)?;
            let bytes = windows.iter().map(|window| window.starts.end - window.starts.start).sum();
            max_bytes = max_bytes.saturating_sub(bytes);
        }
        Ok(())
    }

    /// The next window of one of so many `documents`, which share `max_bytes`.
    fn next_window(
        &self,
        search: &DocumentSearch,
        documents: usize,
        max_bytes: u64,
    ) -> Result<Window, Inconsistent> {
        let anchor_distance = u64::from(ANCHOR_DISTANCE);
        // Even the first windows are large enough to give the decoder all the walks that it can take.
        let least = (INTERLEAVED_WALKS / documents).max(1) as u64 * anchor_distance;
        let len = (search.scanned / WINDOW_DIVISOR).clamp(least, MAX_WINDOW);
        let len = len.min(max_bytes / documents as u64);
        // The overlap is decoded again for the next window, so it must be under half of the text.
        let len = len.max(self.longest);
        let overlap = self.longest - 1;

        // Decoding goes back from an anchor, so the bytes up to the next one cost nothing more.
        let document_start = u64::from(self.fm.positions.span(search.doc)?.start);
        let end_position = document_start + search.scanned + len + overlap;
        let text_end = end_position.next_multiple_of(anchor_distance) - document_start;
        if text_end >= search.len {
            return Ok(Window { starts: search.scanned..search.len, text_end: search.len });
        }
        Ok(Window { starts: search.scanned..text_end - overlap, text_end })
    }

    fn scan_windows(
        &self,
        searches: &mut [&mut DocumentSearch],
        windows: &[Window],
    ) -> Result<(), Halt> {
        let mut excerpts = Vec::with_capacity(windows.len());
        let mut bytes = 0;
        for (search, window) in searches.iter().zip(windows) {
            excerpts.push((search.doc, window.starts.start..window.text_end));
            bytes += window.text_end - window.starts.start;
        }
        self.budget.spend(bytes)?;
        let texts = self.fm.extract(&excerpts)?;

        // There can be very many variants and a finder is large, so there is one at a time.
        for variant in self.variants {
            self.budget.spend(1 + bytes / SEARCHES_PER_DECODE)?;
            let finder = Finder::new(variant.text);
            let len = variant.text.len();
            for ((search, window), text) in searches.iter_mut().zip(windows).zip(&texts) {
                let mut occurrences = Vec::new();
                for index in overlapping_matches(&finder, text).take(search.limit) {
                    let offset = window.starts.start + index as u64;
                    if offset >= window.starts.end {
                        break;
                    }
                    // Each match is compared whole, however much it overlaps the last.
                    self.budget.spend(len as u64 / SEARCHES_PER_DECODE)?;
                    occurrences.push(Occurrence { offset, len });
                }
                search.add(occurrences.into_iter());
            }
        }
        for (search, window) in searches.iter_mut().zip(windows) {
            search.scanned = window.starts.end;
        }
        Ok(())
    }
}

/// Every index of `text` at which the finder's string starts. Its own iterator skips overlaps.
fn overlapping_matches(finder: &Finder<'_>, text: &[u8]) -> impl Iterator<Item = usize> {
    let mut from = 0;
    std::iter::from_fn(move || {
        let index = from + finder.find(&text[from..])?;
        from = index + 1;
        Some(index)
    })
}
