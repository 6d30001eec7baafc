//! Parses all text into tokens, keeps those that pay for their entry, and writes the codes.

use std::cmp::Reverse;
use std::ops::DerefMut;

use rayon::prelude::*;

use super::parse::{Dictionary, PADDING, Token, window};
use super::train::train;
use super::{Class, Entry, GROUP, TOKEN_BLOCK_BYTES, TokenText};
use crate::cpu::FIELD_WINDOW;
use crate::{Writer, bit_width};

const TASK_BYTES: usize = 256 * TOKEN_BLOCK_BYTES;

/// Blocks take turns at being parsed, so that their cache misses overlap.
const LANES: usize = 4;

/// An entry takes 128 bits, and each use of it saves a code of about 13.
const LEAST_USES: u32 = 10;

/// The tokens of some consecutive blocks.
struct Parsed<'t> {
    tokens: &'t [Token],
    /// Where each block's tokens end.
    block_ends: Vec<usize>,
}

/// A token's class above its index in the class, or [`Code::DROPPED`].
#[derive(Clone, Copy, PartialEq, Eq)]
struct Code(u32);

impl Code {
    /// The token is written as the two that it was made of.
    const DROPPED: Self = Self(u32::MAX);
    const INDEX_BITS: u32 = 24;

    fn new(classes: &[Class; 4], entry: u32) -> Self {
        let class = classes.iter().rposition(|class| class.first <= entry).unwrap_or(0);
        Self((class as u32) << Self::INDEX_BITS | (entry - classes[class].first))
    }

    #[inline(always)]
    fn class(self) -> usize {
        (self.0 >> Self::INDEX_BITS) as usize % 4
    }

    #[inline(always)]
    fn index(self) -> u32 {
        self.0 % (1 << Self::INDEX_BITS)
    }
}

impl TokenText<'_> {
    /// Writes a text of at most 2^31 bytes, and returns the start of each block's codes.
    /// `fill` copies the text from an index on into a slice, which ends within the text.
    ///
    /// `tokens` is scratch space with an entry for each byte of the text. Most are never written, so
    /// it is best made of pages that take no memory until they are.
    pub fn write(
        out: &mut Writer,
        mut tokens: impl DerefMut<Target = [u32]>,
        fill: &(dyn Fn(usize, &mut [u8]) + Sync),
    ) -> Vec<u32> {
        let len = tokens.len();
        let dictionary = train(len, fill);
        let parse_task = |text: &mut Vec<u8>, (task, tokens): (usize, &'_ mut [Token])| {
            text.resize(tokens.len() + PADDING, 0);
            fill(task * TASK_BYTES, &mut text[..tokens.len()]);
            parse(&dictionary, text, tokens)
        };
        let tasks = tokens.par_chunks_mut(TASK_BYTES).enumerate();
        let block_ends: Vec<_> = tasks.map_init(Vec::new, parse_task).collect();
        let parsed = tokens.chunks(TASK_BYTES).zip(block_ends).map(|(tokens, block_ends)| Parsed {
            tokens: &tokens[..block_ends.last().copied().unwrap_or(0)],
            block_ends,
        });
        let parsed = Vec::from_iter(parsed);

        let kept = kept_tokens(&dictionary, &parsed);
        let widths = best_widths(&kept);
        let classes = Class::with_widths(widths);
        let mut codes = vec![Code::DROPPED; dictionary.keys.len()];
        let mut entries: Vec<Entry> = Vec::with_capacity(kept.len());
        for (&(token, _), entry) in kept.iter().zip(0..) {
            codes[token as usize] = Code::new(&classes, entry);
            entries.push(dictionary.keys[token as usize].entry());
        }

        let coder = Coder { codes: &codes, parents: &dictionary.parents, widths };
        let packed: Vec<_> = parsed.into_par_iter().map(|parsed| coder.pack(&parsed)).collect();
        drop(tokens);
        let mut starts = Vec::with_capacity(len.div_ceil(TOKEN_BLOCK_BYTES));
        let mut pieces = Vec::with_capacity(packed.len() + 1);
        let mut before = 0;
        for (bytes, block_starts) in &packed {
            starts.extend(block_starts.iter().map(|start| before + start));
            before += bytes.len() as u32;
            pieces.push(bytes.as_slice());
        }
        pieces.push(&[0; FIELD_WINDOW]);

        widths.into_iter().for_each(|width| out.scalar(width.into()));
        out.array(&entries);
        out.joined_array(&pieces);
        starts
    }
}

/// Takes the longest token at each place of `text`, which ends with [`PADDING`]. Writes them to
/// `tokens`, and returns where those of each block end.
fn parse(dictionary: &Dictionary, text: &[u8], tokens: &mut [Token]) -> Vec<usize> {
    let len = text.len() - PADDING;
    let mut block_ends = Vec::new();
    let mut lanes = [[0; TOKEN_BLOCK_BYTES]; LANES];
    for first in (0..len).step_by(LANES * TOKEN_BLOCK_BYTES) {
        // What is left of each block, and how many tokens it has had.
        let mut blocks: [_; LANES] = std::array::from_fn(|lane| {
            let start = first + lane * TOKEN_BLOCK_BYTES;
            (start..len.min(start + TOKEN_BLOCK_BYTES), 0)
        });
        while blocks.iter().any(|(left, _)| !left.is_empty()) {
            for ((left, count), lane) in blocks.iter_mut().zip(&mut lanes) {
                if left.start < left.end {
                    let (token, len) = dictionary.longest(window(text, left.start), left.len());
                    lane[*count % TOKEN_BLOCK_BYTES] = token;
                    *count += 1;
                    left.start += len;
                }
            }
        }
        for (&(_, count), lane) in blocks.iter().zip(&lanes).filter(|((_, count), _)| *count > 0) {
            let start = block_ends.last().copied().unwrap_or(0);
            tokens[start..start + count].copy_from_slice(&lane[..count]);
            block_ends.push(start + count);
        }
    }
    block_ends
}

/// The tokens that get an entry, each with its uses, the most used first.
fn kept_tokens(dictionary: &Dictionary, parsed: &[Parsed<'_>]) -> Vec<(Token, u32)> {
    let mut uses = vec![0u32; dictionary.keys.len()];
    for task in parsed {
        task.tokens.iter().for_each(|&token| uses[token as usize] += 1);
    }
    // Newest first, since a dropped token's uses go to its parents, which are older.
    for token in (256..uses.len()).rev() {
        if uses[token] < LEAST_USES {
            let passed_on = std::mem::take(&mut uses[token]);
            dictionary.parents[token].iter().for_each(|&parent| uses[parent as usize] += passed_on);
        }
    }
    let mut kept = Vec::from_iter((0..).zip(uses).filter(|&(_, uses)| uses > 0));
    kept.sort_unstable_by_key(|&(token, uses)| (Reverse(uses), token));
    kept
}

/// The widths of the four classes that make the codes shortest.
fn best_widths(kept: &[(Token, u32)]) -> [u32; 4] {
    let mut uses_before = vec![0];
    for (index, &(_, uses)) in kept.iter().enumerate() {
        uses_before.push(uses_before[index] + u64::from(uses));
    }
    let uses_before = |entry: u32| uses_before[kept.len().min(entry as usize)];
    let bits = |widths: &[u32; 4]| -> u64 {
        let class_bits = |Class { first, width }| {
            u64::from(width) * (uses_before(first + (1 << width)) - uses_before(first))
        };
        Class::with_widths(*widths).into_iter().map(class_bits).sum()
    };
    let widest = bit_width(kept.len() as u64);
    let mut best = [widest; 4];
    for first in 0..=widest {
        for second in first..=widest {
            for third in second..=widest {
                let rest = kept.len().saturating_sub((1 << first) + (1 << second) + (1 << third));
                let widths = [first, second, third, bit_width(rest.saturating_sub(1) as u64)];
                best = std::cmp::min_by_key(best, widths, bits);
            }
        }
    }
    best
}

struct Coder<'a> {
    codes: &'a [Code],
    parents: &'a [[Token; 2]],
    widths: [u32; 4],
}

impl Coder<'_> {
    /// The bytes of the blocks, and where each starts.
    fn pack(&self, parsed: &Parsed<'_>) -> (Vec<u8>, Vec<u32>) {
        let mut bytes = Vec::with_capacity(2 * parsed.tokens.len());
        let mut starts = Vec::with_capacity(parsed.block_ends.len());
        let mut codes = Vec::with_capacity(TOKEN_BLOCK_BYTES);
        let mut first = 0;
        for &end in &parsed.block_ends {
            codes.clear();
            for &token in &parsed.tokens[first..end] {
                match self.codes[token as usize] {
                    Code::DROPPED => self.push_parents(token, &mut codes),
                    code => codes.push(code),
                }
            }
            starts.push(bytes.len() as u32);
            self.pack_block(&codes, &mut bytes);
            first = end;
        }
        (bytes, starts)
    }

    fn push_parents(&self, token: Token, codes: &mut Vec<Code>) {
        for parent in self.parents[token as usize] {
            match self.codes[parent as usize] {
                Code::DROPPED => self.push_parents(parent, codes),
                code => codes.push(code),
            }
        }
    }

    fn pack_block(&self, codes: &[Code], out: &mut Vec<u8>) {
        // A byte of text takes under three bytes of codes.
        let mut bytes = [0; 3 * TOKEN_BLOCK_BYTES + 8];
        let mut len = 0;
        // The bits of the last byte that is not whole yet.
        let mut pending = 0u64;
        let mut pending_bits = 0;
        let mut push = |value: u32, width: u32| {
            pending |= u64::from(value) << pending_bits;
            pending_bits += width;
            bytes[len..len + 8].copy_from_slice(&pending.to_le_bytes());
            len += pending_bits as usize / 8;
            pending >>= pending_bits & !7;
            pending_bits %= 8;
        };
        for group in codes.chunks(GROUP) {
            let classes = group.iter().rfold(0, |classes, code| classes << 2 | code.class() as u32);
            push(classes, 2 * GROUP as u32);
            group.iter().for_each(|code| push(code.index(), self.widths[code.class()]));
        }
        push(0, 7);
        out.extend_from_slice(&bytes[..len]);
    }
}
