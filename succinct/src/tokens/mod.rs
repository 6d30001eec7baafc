//! Text as a sequence of tokens from one dictionary, in small blocks that decode on their own.

mod encode;
mod parse;
mod train;

use crate::Reader;
use crate::bit_stream::load;

/// The bytes of text in a block. Tokens refer to the dictionary alone, never to earlier text, so a
/// small block compresses as well as a large one.
pub const TOKEN_BLOCK_BYTES: usize = 1024;

/// Where a block is decoded to. The last token is copied whole, so it may write past the block.
pub type BlockBuffer = [u8; TOKEN_BLOCK_BYTES + size_of::<Entry>()];

/// The longest token.
const MAX_LEN: usize = 15;

/// A token's bytes, zeros, and in the last byte its length less one.
type Entry = [u8; MAX_LEN + 1];

/// The tokens whose classes are stored together, two bits each.
const GROUP: usize = 8;

/// No class has wider codes.
const MAX_CODE_WIDTH: u32 = 20;

/// A range of the dictionary whose codes have one width.
#[derive(Clone, Copy, Default)]
struct Class {
    first: u32,
    width: u32,
    mask: u32,
}

impl Class {
    /// Four classes of these widths, which follow each other in the dictionary.
    fn with_widths(widths: [u32; 4]) -> [Self; 4] {
        let mut end = 0;
        widths.map(|width| {
            let first = end;
            end += 1 << width;
            Self { first, width, mask: (1 << width) - 1 }
        })
    }
}

/// Compressed text, any block of which can be read without the others.
///
/// **Cost:** about the size that zstd gives on blocks of 4 KiB. Decoding a token is one copy of 16
/// bytes, whatever its length, and the only branch that depends on the data ends the block.
///
/// **Layout:** the dictionary has up to 2^17 tokens of 1 to 15 bytes, the most used first. It is cut
/// into four *classes*, each with its own width of code, so that common tokens take fewer bits. A
/// block is groups of eight tokens, and starts at a whole byte:
///
/// ```text
/// group:  the class of each token, in 2 bits;  each token's index in its class
/// ```
///
/// **Source:** tokens are made by joining frequent neighbours in one pass, and bounded so that one
/// load copies them, as in Gargiulo and Venturini, *OnPair: Short Strings Compression for Fast
/// Random Access*, 2025. Their codes have one width.
#[derive(Clone, Copy)]
pub struct TokenText<'a> {
    classes: [Class; 4],
    entries: &'a [Entry],
    codes: &'a [u8],
}

impl<'a> TokenText<'a> {
    /// Borrows what `write` wrote.
    pub fn read(input: &mut Reader<'a>) -> Option<Self> {
        let mut width = || input.scalar().filter(|&width| width <= MAX_CODE_WIDTH);
        let classes = Class::with_widths([width()?, width()?, width()?, width()?]);
        Some(Self { classes, entries: input.array()?, codes: input.array()? })
    }

    /// Starts loading the codes of the block that `write` placed at `start`.
    #[inline(always)]
    pub fn prefetch(&self, start: u32) {
        (0..6).for_each(|line| crate::prefetch(self.codes, start as usize + 64 * line));
    }

    /// Decodes the block of `len` bytes that `write` placed at `start`. Returns whether its tokens
    /// exist and add up to `len`; if not, the data is damaged.
    #[inline(always)]
    pub fn decode(&self, start: u32, len: usize, out: &mut BlockBuffer) -> bool {
        // A copy, so that the compiler knows that the stores below do not change it.
        let Self { classes, entries, codes } = *self;
        let len = len.min(TOKEN_BLOCK_BYTES);
        let mut position = 8 * u64::from(start);
        let mut filled = 0;
        loop {
            let mut group = load(codes, position);
            position += 2 * GROUP as u64;
            for _ in 0..GROUP {
                if filled >= len {
                    return filled == len;
                }
                let class = classes[group as usize % 4];
                group >>= 2;
                let index = class.first + (load(codes, position) as u32 & class.mask);
                position += u64::from(class.width);
                let Some(entry) = entries.get(index as usize) else { return false };
                out[filled..filled + size_of::<Entry>()].copy_from_slice(entry);
                filled += usize::from(entry[MAX_LEN]) + 1;
            }
        }
    }
}
