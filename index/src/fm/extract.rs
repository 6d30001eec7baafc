//! Reproduces text by walking backwards from anchors, many walks at a time.

use std::ops::Range;

use topkd_succinct::{Cursor, WaveletForest};

use super::{ANCHOR_DISTANCE, FmIndex, Row};
use crate::DocId;
use crate::error::{Inconsistent, ensure};

/// Walks in progress. Speed is level from 24 to 64.
pub(super) const LANES: usize = 32;

/// The bytes before `row`, which go to `output[start..end]`.
struct Piece {
    row: Row,
    start: usize,
    end: usize,
}

#[derive(Clone, Copy, Default)]
struct Lane {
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

    /// The bytes of each part: a document and a range of offsets, which is cut to the document.
    pub fn extract(&self, parts: &[(DocId, Range<u64>)]) -> Result<Vec<Vec<u8>>, Inconsistent> {
        let (mut pieces, mut wanted, mut len) = (Vec::new(), Vec::with_capacity(parts.len()), 0);
        for (doc, range) in parts {
            let span = self.positions.span(*doc)?;
            let position = |offset: u64| span.start + offset.min(span.len() as u64) as u32;
            let (mut start, end) = (position(range.start), position(range.end));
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
                (start, len) = (next, piece_end);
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

    /// Each turn takes one lane one level down its tree, with no branch on the data.
    #[inline(always)]
    fn decode(&self, pieces: &[Piece], output: &mut [u8]) -> Result<(), Inconsistent> {
        // A copy, so that the compiler knows that the stores below do not change it.
        let bwt = self.bwt;
        let mut pieces = pieces.iter().map(|&Piece { row, start, end }| Lane {
            cursor: bwt.enter(row.0),
            start,
            end,
        });
        let mut lanes: Vec<Lane> = pieces.by_ref().take(LANES).collect();
        let mut rounds_left = output.len() as u64 * u64::from(WaveletForest::MAX_DEPTH);
        while !lanes.is_empty() {
            ensure(rounds_left > 0)?;
            rounds_left -= 1;
            // Back to back, their page walks overlap too.
            lanes.iter().for_each(|lane| bwt.prefetch(lane.cursor));
            let mut is_any_idle = false;
            for lane in &mut lanes {
                let step = bwt.step(lane.cursor);
                lane.cursor = bwt.resume(step);
                // Above a leaf this is no byte yet, and a later turn overwrites it.
                output[lane.end - 1] = self.alphabet.byte(step.symbol());
                lane.end -= usize::from(step.is_leaf());
                if lane.end == lane.start {
                    match pieces.next() {
                        Some(next) => *lane = next,
                        None => is_any_idle = true,
                    }
                }
            }
            if is_any_idle {
                lanes.retain(|lane| lane.end > lane.start);
            }
        }
        Ok(())
    }
}
