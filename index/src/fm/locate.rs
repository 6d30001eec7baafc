//! Finds where in one document a pattern occurs.
//!
//! The index has no suffix array samples. Either the document is decoded and scanned, or the
//! pattern's rows in it are walked back to the document's anchors, whichever is cheaper.

use std::collections::HashMap;

use memchr::memmem::Finder;

use super::{ANCHOR_DISTANCE, FmIndex, Row, Rows};
use crate::DocId;
use crate::error::{Inconsistent, ensure};

// Costs, in the time that decoding one byte takes.
const RESOLVE_COST: u64 = 2;
const WALK_COST: u64 = 3 * ANCHOR_DISTANCE as u64;
const SEARCHES_PER_COST: u64 = 100;

/// A scan starts with this many bytes, and doubles up to [`LARGEST_WINDOW`].
const FIRST_WINDOW: u64 = 1 << 10;
const LARGEST_WINDOW: u64 = 1 << 20;

/// One string that occurs, and its rows.
pub(crate) type Variant<'p> = (&'p [u8], Rows);

/// An offset in a document, and the length of the string that occurs there.
pub(crate) type Occurrence = (u64, usize);

impl FmIndex<'_> {
    /// The first `limit` occurrences in `doc` of any of `variants`, which must all differ.
    pub fn locate(
        &self,
        variants: &[Variant<'_>],
        doc: DocId,
        limit: usize,
    ) -> Result<Vec<Occurrence>, Inconsistent> {
        let len = u64::from(self.document_len(doc)?);
        let finders = variants.iter().map(|(text, _)| Finder::new(text)).collect();
        let mut scan = Scan { finders, doc, len, limit, done: 0, found: Vec::new() };
        // Each way is given what the other would cost, so the total is at most about twice the
        // cheaper one's: a scan often ends early, but nothing tells in advance.
        let rows: u64 = variants.iter().map(|(_, rows)| u64::from(rows.len())).sum();
        if self.scan(&mut scan, RESOLVE_COST * rows)? {
            return Ok(scan.found);
        }
        let (mut marked, mut lens) = (Vec::new(), Vec::new());
        for &(text, rows) in variants {
            self.resolve(&[rows], |found| self.rows_in(found, doc, &mut marked))?;
            lens.resize(marked.len(), text.len());
        }
        let anchors = len / u64::from(ANCHOR_DISTANCE);
        if self.scan(&mut scan, WALK_COST * marked.len() as u64 + anchors)? {
            return Ok(scan.found);
        }
        let mut found: Vec<_> = self.walk_to_anchors(doc, &marked)?.into_iter().zip(lens).collect();
        found.sort_unstable();
        found.truncate(limit);
        Ok(found)
    }

    /// Scans on for about `budget`, and returns whether that completed the answer.
    fn scan(&self, scan: &mut Scan<'_>, budget: u64) -> Result<bool, Inconsistent> {
        let bytes = budget / (1 + scan.finders.len() as u64 / SEARCHES_PER_COST);
        let stop = scan.len.min(scan.done + bytes);
        let longest = scan.finders.iter().map(|finder| finder.needle().len() as u64).max();
        let overlap = longest.unwrap_or(1) - 1;
        while scan.done < stop && scan.found.len() < scan.limit {
            let window = scan.done.clamp(FIRST_WINDOW, LARGEST_WINDOW).max(overlap);
            let end = stop.min(scan.done + window);
            let text = self.extract_one(scan.doc, scan.done..end + overlap)?;
            let (before, wanted) = (scan.found.len(), scan.limit - scan.found.len());
            for finder in &scan.finders {
                let next = |&last: &usize| Some(last + 1 + finder.find(&text[last + 1..])?);
                let offsets = std::iter::successors(finder.find(&text), next)
                    .map(|at| (scan.done + at as u64, finder.needle().len()));
                scan.found.extend(offsets.take_while(|&(offset, _)| offset < end).take(wanted));
            }
            scan.found[before..].sort_unstable();
            scan.found.truncate(scan.limit);
            scan.done = end;
        }
        Ok(scan.done == scan.len || scan.found.len() == scan.limit)
    }

    /// The offset of each row of `doc`, plus the number that comes with it.
    fn walk_to_anchors(&self, doc: DocId, rows: &[(Row, u32)]) -> Result<Vec<u64>, Inconsistent> {
        let span = self.positions.span(doc)?;
        let anchors: HashMap<Row, u32> = (span.start.next_multiple_of(ANCHOR_DISTANCE)..span.end)
            .step_by(ANCHOR_DISTANCE as usize)
            .map(|position| (self.positions.anchor(position), position - span.start))
            .collect();
        let offset_of = |&(mut row, extra): &(Row, u32)| {
            for steps in 0..ANCHOR_DISTANCE {
                match (anchors.get(&row), self.back(row)) {
                    (None, Some(previous)) => row = previous,
                    (anchor, _) => {
                        let offset = anchor.unwrap_or(&0) + steps + extra;
                        ensure((offset as usize) < span.len())?;
                        return Ok(u64::from(offset));
                    }
                }
            }
            Err(Inconsistent)
        };
        rows.iter().map(offset_of).collect()
    }
}

struct Scan<'p> {
    finders: Vec<Finder<'p>>,
    doc: DocId,
    len: u64,
    limit: usize,
    /// Every occurrence that starts before this offset has been seen.
    done: u64,
    found: Vec<Occurrence>,
}
