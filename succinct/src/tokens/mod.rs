//! Text as a sequence of tokens from one dictionary, in small blocks that decode on their own.

mod encode;
mod parse;
mod train;

use crate::cpu::{FIELD_WINDOW, FieldKinds};
use crate::{Cpu, Reader};

/// The bytes of text in a block. Tokens refer to the dictionary alone, never to earlier text, so a
/// small block compresses as well as a large one.
pub const TOKEN_BLOCK_BYTES: usize = 1024;

/// The memory in which a block is decoded.
pub struct BlockBuffer {
    /// Each token's index in the dictionary. The last groups are only there to be prefetched.
    indexes: [[u32; GROUP]; MOST_GROUPS + GROUPS_AHEAD],
    /// The last group is decoded whole, so it may write past the block.
    text: [u8; TOKEN_BLOCK_BYTES + GROUP_ROOM],
}

impl Default for BlockBuffer {
    #[inline]
    fn default() -> Self {
        Self { indexes: [[0; GROUP]; _], text: [0; _] }
    }
}

/// The longest token.
const MAX_LEN: usize = 15;

/// A token's bytes, zeros, and in the last byte its length less one.
type Entry = [u8; MAX_LEN + 1];

/// The tokens whose classes are stored together, two bits each.
const GROUP: usize = 8;

/// The groups of a block whose tokens are single bytes.
const MOST_GROUPS: usize = TOKEN_BLOCK_BYTES / GROUP;

/// How far ahead the dictionary's entries are prefetched.
const GROUPS_AHEAD: usize = 3;

/// The most bytes that decoding a group writes.
const GROUP_ROOM: usize = GROUP * size_of::<Entry>();

/// No class has wider codes.
const MAX_CODE_WIDTH: u32 = 20;

/// A range of the dictionary whose codes have one width.
#[derive(Clone, Copy, Default)]
struct Class {
    first: u32,
    width: u32,
}

impl Class {
    /// Four classes of these widths, which follow each other in the dictionary.
    fn with_widths(widths: [u32; 4]) -> [Self; 4] {
        let mut end = 0;
        widths.map(|width| {
            let first = end;
            end += 1 << width;
            Self { first, width }
        })
    }
}

/// Compressed text, any block of which can be read without the others.
///
/// **Cost:** about the size that zstd gives on blocks of 4 KiB. Eight codes are unpacked at once,
/// and a token is one copy of 16 bytes, whatever its length. The only branch that depends on the data
/// ends the block.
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
pub struct TokenText<'a> {
    classes: FieldKinds,
    /// For the byte that has four tokens' classes: the bit at which each one's code ends, in a byte each.
    code_ends: Box<[u32; 256]>,
    entries: &'a [Entry],
    codes: &'a [u8],
}

impl<'a> TokenText<'a> {
    /// Borrows what `write` wrote.
    pub fn read(input: &mut Reader<'a>) -> Option<Self> {
        let mut width = || input.scalar().filter(|&width| width <= MAX_CODE_WIDTH);
        let widths: [u32; 4] = [width()?, width()?, width()?, width()?];
        let entries: &[Entry] = input.array()?;
        let classes = FieldKinds {
            masks: widths.map(|width| (1 << width) - 1),
            bases: Class::with_widths(widths).map(|class| class.first),
            most: entries.len().saturating_sub(1) as u32,
        };
        let code_ends = std::array::from_fn(|byte| {
            let code_widths = [0, 2, 4, 6].map(|shift| widths[(byte >> shift) % 4] as u8);
            // The product adds each byte to all higher ones.
            u32::from_le_bytes(code_widths).wrapping_mul(0x0101_0101)
        });
        Some(Self { classes, code_ends: Box::new(code_ends), entries, codes: input.array()? })
    }

    /// Starts loading the codes of the block that `write` placed at `start`.
    #[inline(always)]
    pub fn prefetch(&self, start: u32) {
        (0..6).for_each(|line| crate::prefetch(self.codes, start as usize + 64 * line));
    }

    /// Decodes the block of `len` bytes that `write` placed at `start`, and whose codes end where the
    /// `next` block starts. `None` if they give too few bytes. Other damage gives other bytes, so the
    /// caller needs a checksum.
    #[inline(always)]
    pub fn decode<'b>(
        &self,
        cpu: Cpu,
        start: u32,
        next: Option<u32>,
        len: usize,
        buffer: &'b mut BlockBuffer,
    ) -> Option<&'b [u8]> {
        let BlockBuffer { indexes, text } = buffer;
        let end = next.map_or(self.codes.len(), |next| next as usize + FIELD_WINDOW);
        let groups = self.unpack(cpu, self.codes.get(start as usize..end)?, indexes);

        let entries = self.entries;
        let len = len.min(TOKEN_BLOCK_BYTES);
        let mut filled = 0;
        for (group, ahead) in indexes[..groups].iter().zip(&indexes[GROUPS_AHEAD..]) {
            ahead.iter().for_each(|&index| crate::prefetch(entries, index as usize));
            let room = text.get_mut(filled..filled + GROUP_ROOM)?;
            let mut used = 0;
            for &index in group {
                let entry = entries.get(index as usize)?;
                room[used..used + size_of::<Entry>()].copy_from_slice(entry);
                used += usize::from(entry[MAX_LEN]) % size_of::<Entry>() + 1;
            }
            filled += used;
        }
        (filled >= len).then_some(&text[..len])
    }

    /// Fills `indexes` from a block's `codes`, which [`FIELD_WINDOW`] more bytes follow, and returns
    /// the number of groups. If the last has under eight tokens, the bits after it make up the others.
    #[inline(always)]
    fn unpack(&self, cpu: Cpu, codes: &[u8], indexes: &mut [[u32; GROUP]]) -> usize {
        // A copy, so that the compiler knows that the stores below do not change it.
        let classes = self.classes;
        let code_ends = &*self.code_ends;
        let mut position = 0;
        for (groups, indexes) in indexes[..MOST_GROUPS].iter_mut().enumerate() {
            // A group has at least two bytes, and a block is padded with less than one.
            let Some(bytes) = codes.get(position / 8..position / 8 + FIELD_WINDOW + 2) else {
                return groups;
            };
            let window = bytes.first_chunk().unwrap_or(&[0; FIELD_WINDOW]);
            let head = u32::from_le_bytes([window[0], window[1], window[2], window[3]]);
            let group = (head >> (position % 8)) as u16;

            // Where each code starts in the window, in a byte each.
            let [low, high] = group.to_le_bytes().map(|byte| code_ends[usize::from(byte)]);
            let ends = u64::from(low) | u64::from(high + (low >> 24) * 0x0101_0101) << 32;
            let first_start = (position % 8 + 2 * GROUP) as u64;
            let starts = (ends << 8) + first_start * 0x0101_0101_0101_0101;
            *indexes = cpu.unpack_fields(window, starts.to_le_bytes(), group, &classes);
            position += 2 * GROUP + (low >> 24) as usize + (high >> 24) as usize;
        }
        MOST_GROUPS
    }
}
