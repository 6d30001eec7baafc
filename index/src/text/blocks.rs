//! The text in compressed blocks, each with its line number and a checksum.
//!
//! **Cost:** a quarter to a third of most text, and 12 bytes for each block of 1 KiB. A block decodes
//! in about a microsecond.
//!
//! **Layout:** the indexed text, with a line feed for each separator, so that a position is the same
//! here as in the FM-index. The section names its codec, and has a [`Block`] for each block.
//!
//! The checksum is of the decoded bytes, the block's number and its line. So damage to the codes, the
//! dictionary or the table is an error whenever a block that depends on it is read.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};
use memchr::memchr_iter;
use rayon::prelude::*;
use topkd_succinct::{BlockBuffer, Cpu, Reader, TOKEN_BLOCK_BYTES, TokenText, Writer, prefetch};
use xxhash_rust::xxh3::xxh3_64;

use crate::buffer::{Buffer, reserve_huge};
use crate::build::IndexedText;
use crate::error::Halt;

pub(crate) const BLOCK_BYTES: u32 = TOKEN_BLOCK_BYTES as u32;

/// The number of [`TokenText`], so far the only codec.
const TOKENS: u64 = 0;

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Block {
    /// Where its codes start.
    start: u32,
    /// The line feeds before its first byte, in that byte's document.
    feeds: u32,
    checksum: u32,
}

#[inline(always)]
fn checksum(text_hash: u64, number: usize, feeds: u32) -> u32 {
    let place = (number as u64) << 32 | u64::from(feeds);
    ((text_hash ^ place).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) as u32
}

pub(crate) struct TextBlocks<'a> {
    cpu: Cpu,
    len: u32,
    tokens: TokenText<'a>,
    blocks: &'a [Block],
}

impl<'a> TextBlocks<'a> {
    /// `scratch` has an entry for each position of `text`.
    pub fn write(out: &mut Writer, text: &IndexedText, scratch: Buffer<u32>) {
        out.scalar(TOKENS);
        let starts = TokenText::write(out, scratch, &|position, out| text.copy(position, out));

        // A block's hash, whether a document starts in it, and the line feeds since then.
        let summarize = |number: usize| {
            let first = number * TOKEN_BLOCK_BYTES;
            let mut bytes = [0; TOKEN_BLOCK_BYTES];
            let bytes = &mut bytes[..TOKEN_BLOCK_BYTES.min(text.len() - first)];
            text.copy(first, bytes);
            let last_start = text.start_of_document_at(first + bytes.len()).checked_sub(first);
            let feeds = memchr_iter(b'\n', &bytes[last_start.unwrap_or(0)..]).count() as u32;
            (xxh3_64(bytes), last_start.is_some(), feeds)
        };
        let summaries: Vec<_> = (0..starts.len()).into_par_iter().map(summarize).collect();
        let mut blocks = Vec::with_capacity(starts.len());
        let mut feeds = 0;
        for (start, (hash, has_start, last_feeds)) in starts.into_iter().zip(summaries) {
            blocks.push(Block { start, feeds, checksum: checksum(hash, blocks.len(), feeds) });
            feeds = if has_start { last_feeds } else { feeds + last_feeds };
        }
        out.array(&blocks);
    }

    pub fn read(input: &mut Reader<'a>, len: u32) -> Option<Self> {
        input.scalar().filter(|&codec: &u64| codec == TOKENS)?;
        let tokens = TokenText::read(input)?;
        let blocks = input.array().filter(|it| it.len() == len.div_ceil(BLOCK_BYTES) as usize)?;
        Some(Self { cpu: Cpu::detect(), len, tokens, blocks })
    }

    /// The line feeds before the block of `position`, in the document that the block begins with.
    /// Only decoding that block checks this number.
    pub fn feeds_before_block(&self, position: u32) -> u32 {
        self.blocks.get((position / BLOCK_BYTES) as usize).map_or(0, |block| block.feeds)
    }

    /// Starts loading the entry of the block of `position`.
    #[inline]
    pub fn prefetch_entry(&self, position: u32) {
        prefetch(self.blocks, (position / BLOCK_BYTES) as usize);
    }

    /// Starts loading the codes of the block of `position`, which takes reading its entry.
    #[inline]
    pub fn prefetch_codes(&self, position: u32) {
        if let Some(block) = self.blocks.get((position / BLOCK_BYTES) as usize) {
            self.tokens.prefetch(block.start);
        }
    }

    /// Appends the text at `positions`, which must be within the text.
    pub fn append(&self, positions: Range<u32>, out: &mut Vec<u8>) -> Result<(), Halt> {
        let mut buffer = BlockBuffer::default();
        let mut position = positions.start;
        reserve_huge(out, positions.len());
        while position < positions.end {
            let first = position - position % BLOCK_BYTES;
            let end = positions.end.min(first + BLOCK_BYTES);
            let text = self.decode((first / BLOCK_BYTES) as usize, &mut buffer)?;
            out.extend_from_slice(&text[(position - first) as usize..(end - first) as usize]);
            position = end;
        }
        Ok(())
    }

    /// `positions` widened to whole blocks.
    #[inline]
    pub fn whole_blocks(&self, positions: Range<u32>) -> Range<u32> {
        let start = positions.start - positions.start % BLOCK_BYTES;
        start..positions.end.next_multiple_of(BLOCK_BYTES).min(self.len)
    }

    fn decode<'b>(&self, number: usize, buffer: &'b mut BlockBuffer) -> Result<&'b [u8], Halt> {
        let block = self.blocks.get(number).ok_or(Halt::DamagedBlock)?;
        let next = self.blocks.get(number + 1).map(|next| next.start);
        let len = TOKEN_BLOCK_BYTES.min(self.len as usize - number * TOKEN_BLOCK_BYTES);
        let text = self.cpu.run(
            #[inline(always)]
            || self.tokens.decode(self.cpu, block.start, next, len, buffer),
        );
        let text = text.ok_or(Halt::DamagedBlock)?;
        let is_right = checksum(xxh3_64(text), number, block.feeds) == block.checksum;
        // A fuzzer could not get past the checksum, though a forger would.
        if is_right || cfg!(fuzzing) { Ok(text) } else { Err(Halt::DamagedBlock) }
    }
}
