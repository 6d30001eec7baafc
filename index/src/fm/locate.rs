//! Finds where in some documents a pattern occurs.
//!
//! The index has no suffix array samples. Either a document is decoded and scanned, or the
//! pattern's rows in it are walked back to its anchors, whichever is cheaper. The documents advance
//! together, so that their cache misses overlap and the pattern's rows are resolved once.

use memchr::memmem::Finder;

use super::extract::LANES;
use super::{ANCHOR_DISTANCE, FmIndex, Row, Rows};
use crate::DocId;
use crate::error::Inconsistent;

// Costs, in the time that decoding one byte takes.
const RESOLVE_COST: u64 = 1;
const WALK_COST: u64 = 3 * ANCHOR_DISTANCE as u64 / 4;
const SEARCHES_PER_COST: u64 = 100;

/// The documents' first windows fill the decoder's lanes. Each later one adds this share to what has
/// been scanned, which bounds what is decoded beyond the match.
const WINDOW_SHARE: u64 = 8;
const LARGEST_WINDOW: u64 = 1 << 18;

/// One string that occurs, and its rows.
pub(crate) type Variant<'p> = (&'p [u8], Rows);

/// An offset in a document, and the length of the string that occurs there.
pub(crate) type Occurrence = (u64, usize);

/// The search in one document.
struct Target {
    doc: DocId,
    len: u64,
    /// Every occurrence that starts before this offset has been seen.
    done: u64,
    /// Where the scan gives way to the walks.
    stop: u64,
    found: Vec<Occurrence>,
    /// For each occurrence: a row, the bytes from there to the occurrence, and its length.
    rows: Vec<(Row, u32, usize)>,
}

impl Target {
    fn is_open(&self, limit: usize) -> bool {
        self.done < self.len && self.found.len() < limit
    }
}

impl FmIndex<'_> {
    /// For each of `docs`, its first `limit` occurrences of any of `variants`, which must all differ.
    pub fn locate(
        &self,
        variants: &[Variant<'_>],
        docs: &[DocId],
        limit: usize,
    ) -> Result<Vec<Vec<Occurrence>>, Inconsistent> {
        let mut distinct = docs.to_vec();
        distinct.sort_unstable();
        distinct.dedup();
        let target = |&doc: &DocId| {
            let len = u64::from(self.document_len(doc)?);
            Ok(Target { doc, len, done: 0, stop: len, found: Vec::new(), rows: Vec::new() })
        };
        let mut targets = distinct.iter().map(target).collect::<Result<Vec<_>, _>>()?;
        let finders = Vec::from_iter(variants.iter().map(|(text, _)| Finder::new(text)));
        let byte_cost = 1 + finders.len() as u64 / SEARCHES_PER_COST;

        // The scan is given what the other way would cost, so the total is at most about twice the
        // cheaper one's: a scan often ends early, but nothing tells in advance.
        let rows: u64 = variants.iter().map(|(_, rows)| u64::from(rows.len())).sum();
        self.scan(&finders, &mut targets, limit, RESOLVE_COST * rows / byte_cost)?;
        let mut open = Vec::from_iter(targets.iter_mut().filter(|it| it.is_open(limit)));
        if !open.is_empty() {
            self.find_rows(variants, &mut open)?;
            for target in open {
                let (count, left) = (target.rows.len() as u64, target.len - target.done);
                let walks =
                    (WALK_COST * count + target.len / u64::from(ANCHOR_DISTANCE)) / byte_cost;
                // If the occurrences are spread evenly, the scan ends here; if they cluster, later.
                let even = left * (limit as u64).min(count + 1) / (count + 1);
                target.stop = if even < walks { target.len.min(target.done + walks) } else { 0 };
            }
            self.scan(&finders, &mut targets, limit, u64::MAX)?;
            self.walk(&mut targets, limit)?;
        }
        let found = |doc| targets[distinct.partition_point(|it| it < doc)].found.clone();
        Ok(docs.iter().map(found).collect())
    }

    /// Scans the open documents up to their stops, for about `budget` bytes in all.
    fn scan(
        &self,
        finders: &[Finder<'_>],
        targets: &mut [Target],
        limit: usize,
        mut budget: u64,
    ) -> Result<(), Inconsistent> {
        let longest = finders.iter().map(|finder| finder.needle().len() as u64).max();
        let (overlap, piece) = (longest.unwrap_or(1) - 1, u64::from(ANCHOR_DISTANCE));
        loop {
            let goes_on = |it: &&mut Target| it.is_open(limit) && it.done < it.stop;
            let open = Vec::from_iter(targets.iter_mut().filter(goes_on));
            if open.is_empty() || budget == 0 {
                return Ok(());
            }
            let (least, most) =
                ((LANES / open.len()).max(1) as u64 * piece, budget / open.len() as u64);
            let mut parts = Vec::with_capacity(open.len());
            for target in &open {
                let window = (target.done / WINDOW_SHARE).clamp(least, LARGEST_WINDOW).min(most);
                // Decoding goes back from an anchor, so the bytes up to the next one cost nothing.
                let start = u64::from(self.positions.span(target.doc)?.start);
                let end = start + target.done + window.max(overlap + 1) + overlap;
                parts.push((target.doc, target.done..end.next_multiple_of(piece) - start));
            }
            let texts = self.extract(&parts)?;
            for ((target, (_, range)), text) in open.into_iter().zip(parts).zip(texts) {
                let end = if range.end < target.len { range.end - overlap } else { target.len };
                let (before, wanted) = (target.found.len(), limit - target.found.len());
                for finder in finders {
                    let next = |&last: &usize| Some(last + 1 + finder.find(&text[last + 1..])?);
                    let offsets = std::iter::successors(finder.find(&text), next)
                        .map(|at| (range.start + at as u64, finder.needle().len()));
                    target
                        .found
                        .extend(offsets.take_while(|&(offset, _)| offset < end).take(wanted));
                }
                target.found[before..].sort_unstable();
                target.found.truncate(limit);
                budget = budget.saturating_sub(end - range.start);
                target.done = end;
            }
        }
    }

    /// Gives each of `targets`, which are in document order, the rows of its occurrences.
    fn find_rows(
        &self,
        variants: &[Variant<'_>],
        targets: &mut [&mut Target],
    ) -> Result<(), Inconsistent> {
        let docs = Vec::from_iter(targets.iter().map(|target| target.doc));
        // Most rows are of other documents, and fail this test at once.
        let mut may_be_wanted = [false; 1024];
        docs.iter().for_each(|doc| may_be_wanted[doc.index() % 1024] = true);
        let place = |doc: DocId| {
            if may_be_wanted[doc.index() % 1024] { docs.binary_search(&doc).ok() } else { None }
        };
        for &(text, rows) in variants {
            self.resolve(&[rows], |found| {
                self.rows_in(found, place, |place, row, steps| {
                    targets[place].rows.push((row, steps, text.len()));
                })
            })?;
        }
        Ok(())
    }

    /// Finishes the open documents by walking from each of their rows.
    fn walk(&self, targets: &mut [Target], limit: usize) -> Result<(), Inconsistent> {
        let open = Vec::from_iter(targets.iter_mut().filter(|it| it.is_open(limit)));
        let docs = Vec::from_iter(open.iter().map(|target| target.doc));
        let rows = open.iter().flat_map(|target| target.rows.iter().map(|&(row, ..)| row));
        let mut offsets = self.offsets_of(&docs, &Vec::from_iter(rows))?.into_iter();
        for target in open {
            let occurrence = |(&(_, steps, len), offset): (&(Row, u32, usize), u32)| {
                (u64::from(offset) + u64::from(steps), len)
            };
            target.found = target.rows.iter().zip(offsets.by_ref()).map(occurrence).collect();
            target.found.sort_unstable();
            target.found.truncate(limit);
        }
        Ok(())
    }
}
