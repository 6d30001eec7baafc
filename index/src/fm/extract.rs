//! Reproduces text by walking backwards from anchors, many walks at a time.
//!
//! A byte costs one to three tree levels. There is one walk for every 128 bytes, so a short document
//! alone has too few to overlap their cache misses, and several are best decoded together.

use std::ops::Range;

use topkd_succinct::{Cursor, WaveletForest};

use super::{ANCHOR_DISTANCE, FmIndex, INTERLEAVED_WALKS, Row};
use crate::DocId;
use crate::error::{Inconsistent, ensure};

/// The bytes before `row`, which go to `output[start..end]`.
struct Piece {
    row: Row,
    start: usize,
    end: usize,
}

/// A [`Piece`] being decoded, last byte first. `output[start..end]` is what it has yet to fill.
#[derive(Clone, Copy, Default)]
struct PieceWalk {
    cursor: Cursor,
    start: usize,
    end: usize,
}

impl FmIndex<'_> {
    pub fn document_len(&self, doc: DocId) -> Result<u32, Inconsistent> {
        Ok(self.positions.span(doc)?.len() as u32)
    }

    pub fn extract_one(&self, doc: DocId, range: Range<u64>) -> Result<Vec<u8>, Inconsistent> {
        Ok(self.extract(&[(doc, range)])?.pop().unwrap_or_default())
    }

    /// The bytes of each excerpt: a document and a range of offsets, which is cut to the document.
    pub fn extract(&self, excerpts: &[(DocId, Range<u64>)]) -> Result<Vec<Vec<u8>>, Inconsistent> {
        let mut pieces = Vec::new();
        // Where each excerpt is in the output. Its last piece goes on past it, up to an anchor.
        let mut wanted = Vec::with_capacity(excerpts.len());
        let mut len = 0;
        for (doc, range) in excerpts {
            let span = self.positions.span(*doc)?;
            let position = |offset: u64| span.start + offset.min(span.len() as u64) as u32;
            let mut start = position(range.start);
            let end = position(range.end);
            wanted.push(len..len + end.saturating_sub(start) as usize);
            while start < end {
                let anchor = (start + 1).next_multiple_of(ANCHOR_DISTANCE);
                let (next, row) = if anchor < span.end {
                    (anchor, self.positions.anchor(anchor))
                } else {
                    (span.end, self.positions.end_row(*doc))
                };
                let piece_end = len + (next - start) as usize;
                pieces.push(Piece { row, start: len, end: piece_end });
                start = next;
                len = piece_end;
            }
        }
        let mut output = vec![0; len];
        self.cpu.run(
            #[inline(always)]
            || self.decode(&pieces, &mut output),
        )?;
        if let [only] = wanted.as_slice() {
            output.truncate(only.end);
            return Ok(vec![output]);
        }
        Ok(wanted.into_iter().map(|range| output[range].to_vec()).collect())
    }

    /// Each turn takes one walk one level down its tree, with no branch on the data.
    #[inline(always)]
    fn decode(&self, pieces: &[Piece], output: &mut [u8]) -> Result<(), Inconsistent> {
        // A copy, so that the compiler knows that the stores below do not change it.
        let bwt = self.bwt;
        let mut pieces = pieces.iter().map(|&Piece { row, start, end }| PieceWalk {
            cursor: bwt.root_cursor(row.0),
            start,
            end,
        });
        let mut walks: Vec<PieceWalk> = pieces.by_ref().take(INTERLEAVED_WALKS).collect();
        // Only a damaged tree can use these up.
        let mut rounds_left = output.len() as u64 * u64::from(WaveletForest::MAX_DEPTH);
        while !walks.is_empty() {
            ensure(rounds_left > 0)?;
            rounds_left -= 1;
            // All prefetches come first, so that their TLB misses overlap too.
            walks.iter().for_each(|walk| bwt.prefetch(walk.cursor));
            let mut is_any_idle = false;
            for walk in &mut walks {
                let step = bwt.step(walk.cursor);
                walk.cursor = bwt.next_cursor(step);
                // Above a leaf this is no byte yet, and a later turn overwrites it.
                output[walk.end - 1] = self.alphabet.byte(step.symbol());
                walk.end -= usize::from(step.is_leaf());
                if walk.end == walk.start {
                    match pieces.next() {
                        Some(next) => *walk = next,
                        None => is_any_idle = true,
                    }
                }
            }
            if is_any_idle {
                walks.retain(|walk| walk.end > walk.start);
            }
        }
        Ok(())
    }
}
