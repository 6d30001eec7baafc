//! Reproduces all text of a self-index at once, through a plain table of the LF mapping.
//!
//! A byte then costs one cache miss and a few instructions, where a tree takes about two hundred. The
//! table takes four bytes of memory for each byte of text.

use rayon::prelude::*;
use topkd_succinct::prefetch_far;

use super::{ANCHOR_DISTANCE, FmIndex, INTERLEAVED_WALKS, Row};
use crate::buffer::Buffer;
use crate::error::{Inconsistent, ensure};
use crate::{DocId, Error};

/// A multiple of [`ANCHOR_DISTANCE`].
const POSITIONS_PER_TASK: usize = 1 << 16;

/// The first byte of each row's suffix.
struct FirstBytes {
    shift: u32,
    /// The symbol of every (1 << shift)-th row.
    coarse: Vec<u16>,
    /// For each symbol, the row after its last, and its byte.
    symbols: Vec<(u32, u8)>,
}

impl FirstBytes {
    fn new(fm: &FmIndex<'_>) -> Self {
        let last = fm.alphabet.len() - 1;
        let end = |symbol| if symbol == last { u32::MAX } else { fm.bwt.smaller_than(symbol + 1) };
        let symbols =
            Vec::from_iter((0..=last).map(|symbol| (end(symbol), fm.alphabet.byte(symbol))));
        let shift = (fm.rows >> 12).max(1).ilog2();
        let mut symbol = 0;
        let coarse = (0..=fm.rows >> shift).map(|cell| {
            while symbols[usize::from(symbol)].0 <= cell << shift {
                symbol += 1;
            }
            symbol
        });
        Self { shift, coarse: coarse.collect(), symbols }
    }

    /// `None` for a row that the index does not have.
    #[inline(always)]
    fn get(&self, row: u32) -> Option<u8> {
        let mut symbol = usize::from(*self.coarse.get((row >> self.shift) as usize)?);
        while self.symbols.get(symbol)?.0 <= row {
            symbol += 1;
        }
        Some(self.symbols[symbol].1)
    }
}

/// A walk from `row`, which has yet to fill `output[start..end]`, last byte first.
#[derive(Clone, Copy)]
struct Walk {
    row: Row,
    start: u32,
    end: u32,
}

impl FmIndex<'_> {
    /// The indexed text, with a zero for each separator. It uses the current rayon pool.
    pub fn invert(&self) -> Result<Buffer<u8>, Error> {
        let mut lf = Buffer::zeroed(self.rows as usize)?;
        ensure(self.bwt.fill_lf_table(&mut lf))?;
        let first_bytes = FirstBytes::new(self);
        let mut text = Buffer::zeroed(self.rows as usize)?;
        text.par_chunks_mut(POSITIONS_PER_TASK).enumerate().try_for_each(|(task, output)| {
            let walks = self.walks_over((task * POSITIONS_PER_TASK) as u32, output.len() as u32)?;
            follow(&lf, &first_bytes, walks, output).ok_or(Inconsistent)
        })?;
        Ok(text)
    }

    /// Walks that cover the documents' bytes among the `len` positions from `first` on.
    fn walks_over(&self, first: u32, len: u32) -> Result<Vec<Walk>, Inconsistent> {
        let mut walks = Vec::new();
        let mut doc = self.positions.document_at(first, self.documents);
        let mut span = self.positions.span(doc)?;
        let mut position = first;
        while position < first + len {
            if position > span.end {
                doc = DocId(doc.0 + 1);
                span = self.positions.span(doc)?;
                ensure(span.start == position)?;
            }
            let anchor = (position + 1).next_multiple_of(ANCHOR_DISTANCE);
            let (end, row) = if anchor <= span.end {
                (anchor, self.positions.anchor(anchor))
            } else {
                (span.end, self.positions.end_row(doc))
            };
            if position < end {
                walks.push(Walk { row, start: position - first, end: end - first });
            }
            position = anchor.min(span.end + 1);
        }
        Ok(walks)
    }
}

/// Runs the `waiting` walks, some at a time, so that their cache misses overlap.
fn follow(
    lf: &[u32],
    first_bytes: &FirstBytes,
    mut waiting: Vec<Walk>,
    output: &mut [u8],
) -> Option<()> {
    let mut walks = waiting.split_off(waiting.len().saturating_sub(INTERLEAVED_WALKS));
    while !walks.is_empty() {
        // Backwards, so that a walk can be removed.
        for index in (0..walks.len()).rev() {
            let walk = &mut walks[index];
            let row = *lf.get(walk.row.0 as usize)?;
            prefetch_far(lf, row as usize);
            walk.row = Row(row);
            walk.end -= 1;
            *output.get_mut(walk.end as usize)? = first_bytes.get(row)?;
            if walk.end == walk.start {
                match waiting.pop() {
                    Some(next) => *walk = next,
                    None => _ = walks.swap_remove(index),
                }
            }
        }
    }
    Some(())
}
