//! The LF mapping of a Burrows-Wheeler transform, from one wavelet tree for each block.

mod build;
mod digit_line;
mod preimage;
mod rank;
mod table;

use std::hint::select_unpredictable;

use bytemuck::{Pod, Zeroable};

use crate::{Prefetcher, Reader, prefetch};
use digit_line::{DigitLine, LINE_DIGITS};
pub use preimage::{PreimageScratch, Subset};
pub use rank::RangeQuery;

/// Symbols per tree. The 16-bit counts allow no more; with half as many, the tables cost what the
/// better codes save.
const BLOCK_LEN: u32 = 1 << 16;

/// An edge's `target` below this is a symbol; from here on, it is this plus the distance to a node.
const FIRST_NODE_TARGET: u16 = 512;

/// Set in a `codes` entry whose block lacks the symbol. The symbol's rank is then the same at every
/// index of the block, and the entry's other bits hold what `lf_range` gives there.
const ABSENT: u32 = 1 << 31;

/// A sequence of about 10^9 symbols at most, from up to 512 values, with the LF mapping.
///
/// LF(i) is the index that the symbol at i gets in a stable sort of the sequence: the number of
/// smaller symbols, plus the rank of this one at i. In a Burrows-Wheeler transform, it leads from
/// the row of a suffix to the row of the suffix that starts one symbol earlier.
///
/// **Cost:** about 1.3 times the zero-order entropy of the blocks, and at least 2.3 bits a symbol.
/// A level of a tree is one cache miss, and a transformed text needs under two on average. Callers
/// can take one level at a time, so that the cache misses of many walks overlap.
///
/// **Layout:** each block of 65,536 symbols has its own 4-ary Huffman code, and a wavelet tree of
/// that shape. A node holds one base-4 digit for each symbol that passes through it, which names
/// the child that the symbol goes to. The rank of that digit is the symbol's position in the child.
/// `digit_line.rs` shows how digits are stored, with an example.
///
/// **Source:** Kärkkäinen and Puglisi, *Fixed Block Compression Boosting in FM-Indexes*, SPIRE 2011,
/// and Ceregini, Kurpicz and Venturini, *Faster Wavelet Tree Queries*, DCC 2024.
#[derive(Clone, Copy)]
pub struct WaveletForest<'a> {
    /// The digits of all nodes, one after the other.
    lines: &'a [DigitLine],
    nodes: &'a [Node],
    /// For each block, the start of its root.
    roots: &'a [Cursor],
    /// For each block and symbol: its digits from the root on, lowest first, or [`ABSENT`].
    codes: &'a [u32],
    /// For each symbol and one more: the number of smaller symbols in the sequence.
    smaller: &'a [u32],
}

/// The edge for each digit.
type Node = [Edge; 4];

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Edge {
    /// Where the child's digits start; for a leaf, the LF of the block's first such symbol.
    start: u32,
    /// The rank of this edge's digit at the start of its node.
    rank: u16,
    /// A symbol or a node: see [`FIRST_NODE_TARGET`].
    target: u16,
}

/// One digit of a node of a [`WaveletForest`].
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub struct Cursor {
    node: u32,
    position: u32,
}

impl Cursor {
    /// The cursor so many `digits` further on, which must be in the same node.
    #[inline(always)]
    pub fn advanced(self, digits: u32) -> Self {
        Self { position: self.position.wrapping_add(digits), ..self }
    }
}

/// Where one level leads: to a deeper node, or to a leaf.
#[derive(Clone, Copy)]
pub struct Step {
    cursor: Cursor,
    target: u16,
}

impl Step {
    /// Whether the walk has ended.
    #[inline(always)]
    pub fn is_leaf(self) -> bool {
        self.target < FIRST_NODE_TARGET
    }

    /// At a leaf, the symbol. Elsewhere, a value that is no symbol.
    #[inline(always)]
    pub fn symbol(self) -> u16 {
        self.target
    }

    /// At a leaf, the LF of the index that the walk started from.
    #[inline(always)]
    pub fn lf(self) -> u32 {
        self.cursor.position
    }

    /// Above the leaves, where the walk goes on in the child.
    #[inline(always)]
    pub fn cursor(self) -> Cursor {
        self.cursor
    }
}

impl<'a> WaveletForest<'a> {
    /// No tree is deeper: a 4-ary Huffman code for 2^16 symbols has at most 14 digits. A walk that
    /// goes on past this has met damaged data.
    pub const MAX_DEPTH: u32 = 15;

    /// Borrows what `write` wrote.
    pub fn read(input: &mut Reader<'a>) -> Option<Self> {
        Some(Self {
            smaller: input.array().filter(|smaller| !smaller.is_empty())?,
            roots: input.array()?,
            codes: input.array()?,
            nodes: input.array()?,
            lines: input.array()?,
        })
    }

    /// The number of symbols in the sequence that are smaller than `symbol`.
    #[inline(always)]
    pub fn smaller_than(&self, symbol: u16) -> u32 {
        self.smaller.get(usize::from(symbol)).copied().unwrap_or(0)
    }

    /// How many symbols from `index` on are in the same tree.
    #[inline(always)]
    pub fn left_in_block(index: u32) -> u32 {
        BLOCK_LEN - index % BLOCK_LEN
    }

    /// The start of a walk for the symbol at `index`.
    #[inline(always)]
    pub fn root_cursor(&self, index: u32) -> Cursor {
        let Some(root) = self.roots.get((index / BLOCK_LEN) as usize) else {
            std::hint::cold_path();
            return Cursor::default();
        };
        Cursor { node: root.node, position: root.position.wrapping_add(index % BLOCK_LEN) }
    }

    /// Where repeated LF steps go on after `step`: in the child, or from a leaf at the root for
    /// its LF. It has no branch, since the processor could not predict one.
    #[inline(always)]
    pub fn next_cursor(&self, step: Step) -> Cursor {
        let index = select_unpredictable(step.is_leaf(), step.lf(), 0);
        select_unpredictable(step.is_leaf(), self.root_cursor(index), step.cursor)
    }

    /// Starts loading what a step from `cursor` needs.
    #[inline(always)]
    pub fn prefetch(&self, cursor: Cursor) {
        Prefetcher::new(self.lines, LINE_DIGITS).prefetch(cursor.position);
        prefetch(self.nodes, cursor.node as usize);
    }

    /// Goes one level down, towards the symbol that is at `cursor`.
    #[inline(always)]
    pub fn step(&self, cursor: Cursor) -> Step {
        let (line, offset) = self.line(cursor.position);
        let digit = line.digit(offset);
        self.follow(cursor, digit, line.rank(digit, offset))
    }

    /// Goes one level down with the `len` symbols from `cursor` on, which must be in one node.
    /// Calls `visit` with the start and length of the symbols in each child that gets any. Returns
    /// whether those add up to `len`; if not, the data is damaged and `visit` was not called.
    #[inline(always)]
    pub fn split(&self, cursor: Cursor, len: u16, mut visit: impl FnMut(Step, u16)) -> bool {
        let (line, offset) = self.line(cursor.position);
        let before = line.ranks(offset);
        let (line, offset) = self.line(cursor.position.wrapping_add(len.into()));
        let after = line.ranks(offset);
        // One bit for each digit that occurs.
        let mut present = 0u32;
        let mut total = 0;
        for digit in 0..4 {
            let child_len = after[digit].wrapping_sub(before[digit]);
            present |= u32::from(child_len > 0) << digit;
            total += u32::from(child_len);
        }
        if total != u32::from(len) {
            return false;
        }
        while present != 0 {
            let digit = present.trailing_zeros() as usize % 4;
            present &= present - 1;
            let child_len = after[digit].wrapping_sub(before[digit]);
            visit(self.follow(cursor, digit, before[digit]), child_len);
        }
        true
    }

    /// The symbol at `index`, and LF(`index`).
    #[inline(always)]
    pub fn lf(&self, index: u32) -> (u16, u32) {
        let mut step = self.step(self.root_cursor(index));
        for _ in 1..Self::MAX_DEPTH {
            if step.is_leaf() {
                break;
            }
            step = self.step(step.cursor);
        }
        (step.symbol(), step.lf())
    }

    /// The line that has the digit at `position`, and the digit's offset in it.
    #[inline(always)]
    fn line(&self, position: u32) -> (&DigitLine, u32) {
        let Some(line) = self.lines.get((position / LINE_DIGITS) as usize) else {
            std::hint::cold_path();
            return (&DigitLine::EMPTY, 0);
        };
        (line, position % LINE_DIGITS)
    }

    /// Takes the edge for `digit`, whose rank at `cursor` is `rank`.
    #[inline(always)]
    fn follow(&self, cursor: Cursor, digit: usize, rank: u16) -> Step {
        let Some(node) = self.nodes.get(cursor.node as usize) else {
            std::hint::cold_path();
            return Step { cursor: Cursor::default(), target: 0 };
        };
        let edge = node[digit % 4];
        let node =
            cursor.node.wrapping_add(edge.target.into()).wrapping_sub(FIRST_NODE_TARGET.into());
        let position = edge.start.wrapping_add(rank.wrapping_sub(edge.rank).into());
        Step { cursor: Cursor { node, position }, target: edge.target }
    }
}
