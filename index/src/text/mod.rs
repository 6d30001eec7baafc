//! Reading the documents' text: from compressed blocks where a segment has them, and otherwise out of
//! the FM-index, some twenty times more slowly.

mod blocks;
mod reader;

use std::ops::Range;

use crate::buffer::Buffer;
use crate::error::{Halt, Inconsistent};
use crate::fm::{FmIndex, Lines};
use crate::format::{File, Kind};
use crate::segment::Structures;
use crate::{DocId, Error};
pub(crate) use blocks::{BLOCK_BYTES, TextBlocks};
pub(crate) use reader::TextReader;

/// Resolving a row takes about as long as decoding and searching so many bytes of text blocks, for
/// each LF step between two samples.
const BLOCK_BYTES_PER_STEP: u64 = 5;

/// A work unit pays for this many bytes of text blocks.
const BLOCK_BYTES_PER_UNIT: u64 = 32;

pub(crate) enum Text<'a> {
    Blocks(TextBlocks<'a>),
    SelfIndex(Lines<'a>),
}

impl<'a> Text<'a> {
    pub fn read(file: &File<'a>, fm: &FmIndex<'a>) -> Result<Self, Error> {
        match file.read_if_present(Kind::TextBlocks, |input| TextBlocks::read(input, fm.rows))? {
            Some(blocks) => Ok(Self::Blocks(blocks)),
            None => file.read(Kind::Lines, Lines::read).map(Self::SelfIndex),
        }
    }

    /// How many times longer it takes to read than text blocks do.
    pub fn slowness(&self) -> u64 {
        self.work(BLOCK_BYTES_PER_UNIT)
    }

    /// The work units that decoding and searching so many `bytes` costs.
    pub fn work(&self, bytes: u64) -> u64 {
        match self {
            Self::Blocks(_) => bytes.div_ceil(BLOCK_BYTES_PER_UNIT),
            Self::SelfIndex(_) => bytes,
        }
    }
}

impl Structures<'_> {
    /// How many bytes can be decoded and searched in the time that resolving so many `rows` takes.
    pub fn bytes_for_rows(&self, rows: u64) -> u64 {
        match self.text {
            Text::Blocks(_) => rows * u64::from(self.fm.sample_step()) * BLOCK_BYTES_PER_STEP,
            Text::SelfIndex(_) => rows,
        }
    }

    /// The bytes of each excerpt: a document and a range of offsets, which is cut to the document.
    pub fn extract(&self, excerpts: &[(DocId, Range<u64>)]) -> Result<Vec<Vec<u8>>, Halt> {
        let Text::Blocks(blocks) = &self.text else { return Ok(self.fm.extract(excerpts)?) };
        let mut reader = TextReader::new(self);
        let mut texts = Vec::with_capacity(excerpts.len());
        for (doc, range) in excerpts {
            let span = self.fm.positions.span(*doc)?;
            let [start, end] = [range.start, range.end.max(range.start)]
                .map(|offset| offset.min(span.len() as u64) as u32);
            if end - start < 8 * BLOCK_BYTES {
                // Short neighbours share blocks, which the reader decodes once.
                texts.push(reader.read(*doc, start..end)?.to_vec());
            } else {
                let mut text = Vec::with_capacity((end - start) as usize);
                blocks.append(span.start + start..span.start + end, &mut text)?;
                texts.push(text);
            }
        }
        Ok(texts)
    }

    /// The nearest offset up to `offset` in `doc` whose line is known, and that line, from 1.
    pub fn known_line(&self, doc: DocId, offset: u64) -> Result<(u64, u64), Inconsistent> {
        let blocks = match &self.text {
            Text::Blocks(blocks) => blocks,
            Text::SelfIndex(lines) => return lines.known_line(&self.fm, doc, offset),
        };
        let span = self.fm.positions.span(doc)?;
        let position = span.start + offset.min(span.len() as u64) as u32;
        let line = u64::from(blocks.feeds_before_block(position)) + 1;
        let block_offset = (position - position % BLOCK_BYTES).checked_sub(span.start);
        Ok(block_offset.map_or((0, 1), |offset| (offset.into(), line)))
    }

    pub fn extract_all(&self) -> Result<Texts<'_>, Error> {
        let bytes = match &self.text {
            Text::Blocks(blocks) => {
                let mut bytes = Vec::with_capacity(self.fm.rows as usize);
                blocks.append(0..self.fm.rows, &mut bytes)?;
                Decoded::Blocks(bytes)
            }
            Text::SelfIndex(_) => Decoded::Inverted(self.fm.invert()?),
        };
        Ok(Texts { structures: self, bytes })
    }
}

/// The text of every document of a segment, in memory.
pub struct Texts<'a> {
    structures: &'a Structures<'a>,
    bytes: Decoded,
}

enum Decoded {
    Blocks(Vec<u8>),
    Inverted(Buffer<u8>),
}

impl Texts<'_> {
    /// The bytes of `doc`.
    pub fn get(&self, doc: DocId) -> Result<&[u8], Error> {
        self.structures.check(doc)?;
        let span = self.structures.fm.positions.span(doc)?;
        let bytes: &[u8] = match &self.bytes {
            Decoded::Blocks(bytes) => bytes,
            Decoded::Inverted(bytes) => bytes,
        };
        Ok(&bytes[span.start as usize..span.end as usize])
    }
}
