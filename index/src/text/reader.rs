//! Reads one window of text after another, decoding no block twice in a row.

use std::ops::Range;

use super::{BLOCK_BYTES, Text};
use crate::DocId;
use crate::error::{Halt, Inconsistent, ensure};
use crate::segment::Structures;

/// A self-index decodes quickly only in windows that give it many walks to interleave.
const SELF_INDEX_WINDOW: u32 = 1 << 15;

pub(crate) struct TextReader<'a> {
    structures: &'a Structures<'a>,
    /// The last window of a self-index, or the whole blocks that hold the last window.
    decoded: Vec<u8>,
    /// With blocks, the position of `decoded`.
    first: u32,
}

impl<'a> TextReader<'a> {
    pub fn new(structures: &'a Structures<'a>) -> Self {
        Self { structures, decoded: Vec::new(), first: 0 }
    }

    /// Whether it reads the segment that has these `structures`.
    pub fn is_of(&self, structures: &Structures<'a>) -> bool {
        std::ptr::eq(self.structures, structures)
    }

    /// The offset up to which it is best to read `doc`, when at least `least` is needed.
    pub fn window_end(&self, doc: DocId, least: u32) -> Result<u32, Inconsistent> {
        let span = self.structures.fm.positions.span(doc)?;
        let unit = match self.structures.text {
            Text::Blocks(_) => BLOCK_BYTES,
            Text::SelfIndex(_) => SELF_INDEX_WINDOW,
        };
        Ok((span.start + least).next_multiple_of(unit).min(span.end) - span.start)
    }

    /// The bytes of `doc` at `offsets`, which it must have.
    pub fn read(&mut self, doc: DocId, offsets: Range<u32>) -> Result<&[u8], Halt> {
        let fm = &self.structures.fm;
        let span = fm.positions.span(doc)?;
        ensure(offsets.start <= offsets.end && offsets.end as usize <= span.len())?;
        let Text::Blocks(blocks) = &self.structures.text else {
            self.decoded = fm.extract_one(doc, offsets.start.into()..offsets.end.into())?;
            return Ok(&self.decoded);
        };
        if offsets.is_empty() {
            return Ok(&[]);
        }
        let wanted = span.start + offsets.start..span.start + offsets.end;
        let needed = blocks.whole_blocks(wanted.clone());
        match needed.start.checked_sub(self.first) {
            Some(stale) if (stale as usize) < self.decoded.len() => {
                self.decoded.drain(..stale as usize);
            }
            _ => self.decoded.clear(),
        }
        self.first = needed.start;
        blocks.append(self.first + self.decoded.len() as u32..needed.end, &mut self.decoded)?;
        Ok(&self.decoded[(wanted.start - self.first) as usize..(wanted.end - self.first) as usize])
    }
}
