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

/// A scan starts with this many bytes, and doubles up to [`LARGEST_WINDOW`].
const FIRST_WINDOW: u64 = 1 << 10;
const LARGEST_WINDOW: u64 = 1 << 20;

impl FmIndex<'_> {
    /// The first `limit` offsets in `doc` of `pattern`, whose rows are `rows`.
    pub fn offsets(
        &self,
        pattern: &[u8],
        rows: Rows,
        doc: DocId,
        limit: usize,
    ) -> Result<Vec<u64>, Inconsistent> {
        let len = u64::from(self.document_len(doc)?);
        let mut scan =
            Scan { finder: Finder::new(pattern), doc, len, limit, done: 0, offsets: Vec::new() };
        // Each way is given what the other would cost, so the total is at most about twice the
        // cheaper one's: a scan often ends early, but nothing tells in advance.
        if self.scan(&mut scan, RESOLVE_COST * u64::from(rows.len()))? {
            return Ok(scan.offsets);
        }
        let mut marked = Vec::new();
        self.resolve(&[rows], |found| self.rows_in(found, doc, &mut marked))?;
        let anchors = len / u64::from(ANCHOR_DISTANCE);
        if self.scan(&mut scan, WALK_COST * marked.len() as u64 + anchors)? {
            return Ok(scan.offsets);
        }
        let mut offsets = self.walk_to_anchors(doc, &marked)?;
        offsets.sort_unstable();
        offsets.truncate(limit);
        Ok(offsets)
    }

    /// Scans up to `budget` more bytes, and returns whether that completed the answer.
    fn scan(&self, scan: &mut Scan<'_>, budget: u64) -> Result<bool, Inconsistent> {
        let stop = scan.len.min(scan.done + budget);
        let overlap = scan.finder.needle().len() as u64 - 1;
        while scan.done < stop && scan.offsets.len() < scan.limit {
            let window = scan.done.clamp(FIRST_WINDOW, LARGEST_WINDOW).max(overlap);
            let end = stop.min(scan.done + window);
            for text in self.extract(&[(scan.doc, scan.done..end + overlap)])? {
                let mut from = 0;
                while let Some(found) = scan.finder.find(&text[from..])
                    && scan.offsets.len() < scan.limit
                {
                    scan.offsets.push(scan.done + (from + found) as u64);
                    from += found + 1;
                }
            }
            scan.done = end;
        }
        Ok(scan.done == scan.len || scan.offsets.len() == scan.limit)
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
    finder: Finder<'p>,
    doc: DocId,
    len: u64,
    limit: usize,
    /// Every occurrence that starts before this offset has been seen.
    done: u64,
    offsets: Vec<u64>,
}
