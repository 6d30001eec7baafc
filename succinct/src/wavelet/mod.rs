mod build;
mod digit_line;
mod rank;

use std::hint::select_unpredictable;

use bytemuck::{Pod, Zeroable};

use crate::{Reader, prefetch};
use digit_line::{DigitLine, LINE_DIGITS};
pub use rank::RankQuery;

/// Symbols per tree. The 16-bit counts allow no more; with half as many, the tables cost what the
/// better codes save.
const BLOCK_LEN: u32 = 1 << 16;

/// An edge's `target` below this is a symbol; from here on, it is this plus the distance to a node.
const FIRST_NODE_TARGET: u16 = 512;

/// Set in a `codes` entry whose block lacks the symbol. The rest is the answer for the whole block.
const ABSENT: u32 = 1 << 31;

/// A sequence of up to 10^9 symbols, from up to 512 values, that tells where each would go in a
/// stable sort. For a Burrows-Wheeler transform that is the LF mapping.
///
/// It takes about 1.3 times the zero-order entropy of its blocks, and at least 2.3 bits a symbol.
/// Each block of 65,536 symbols has its own 4-ary Huffman-shaped wavelet tree, and a level of a
/// tree costs one cache miss: under two on average for a transformed text. Callers can take one
/// level at a time, so that many walks wait for memory together.
///
/// After Kärkkäinen and Puglisi, *Fixed Block Compression Boosting in FM-Indexes*, SPIRE 2011,
/// and Ceregini, Kurpicz and Venturini, *Faster Wavelet Tree Queries*, DCC 2024.
#[derive(Clone, Copy)]
pub struct WaveletForest<'a> {
    /// The digits of all nodes, one after the other.
    lines: &'a [DigitLine],
    nodes: &'a [Node],
    roots: &'a [Cursor],
    /// For each block and symbol: its digits from the root on, lowest first, or [`ABSENT`].
    codes: &'a [u32],
    /// For each symbol and one more: the number of smaller symbols in the sequence.
    smaller: &'a [u32],
}

type Node = [Edge; 4];

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Edge {
    /// Where the child's digits start; for a leaf, where the block's first such symbol is sorted to.
    start: u32,
    /// The rank of this edge's digit at the start of its node.
    rank: u16,
    target: u16,
}

/// A place in a node of a [`WaveletForest`].
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub struct Cursor {
    node: u32,
    position: u32,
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

    /// At a leaf, the symbol's place in the sorted sequence.
    #[inline(always)]
    pub fn sorted_index(self) -> u32 {
        self.cursor.position
    }

    /// Elsewhere, the place in the deeper node.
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
    pub fn block_room(index: u32) -> u32 {
        BLOCK_LEN - index % BLOCK_LEN
    }

    /// The start of a walk for the symbol at `index`.
    #[inline(always)]
    pub fn enter(&self, index: u32) -> Cursor {
        let Some(root) = self.roots.get((index / BLOCK_LEN) as usize) else {
            std::hint::cold_path();
            return Cursor::default();
        };
        Cursor { node: root.node, position: root.position.wrapping_add(index % BLOCK_LEN) }
    }

    /// What follows `step` when each leaf starts a walk at its sorted index. Has no branch.
    #[inline(always)]
    pub fn resume(&self, step: Step) -> Cursor {
        let index = select_unpredictable(step.is_leaf(), step.sorted_index(), 0);
        select_unpredictable(step.is_leaf(), self.enter(index), step.cursor)
    }

    /// Starts loading what a step from `cursor` needs.
    #[inline(always)]
    pub fn prefetch(&self, cursor: Cursor) {
        prefetch(self.lines, (cursor.position / LINE_DIGITS) as usize);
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
    /// Calls `visit` with the start and length of each non-empty part. Returns whether the parts
    /// add up to `len`; if not, the data is damaged and `visit` was not called.
    #[inline(always)]
    pub fn split(&self, cursor: Cursor, len: u16, mut visit: impl FnMut(Step, u16)) -> bool {
        let (line, offset) = self.line(cursor.position);
        let before = line.ranks(offset);
        let (line, offset) = self.line(cursor.position.wrapping_add(len.into()));
        let after = line.ranks(offset);
        let (mut present, mut total) = (0u32, 0);
        for digit in 0..4 {
            let part = after[digit].wrapping_sub(before[digit]);
            present |= u32::from(part > 0) << digit;
            total += u32::from(part);
        }
        if total != u32::from(len) {
            return false;
        }
        while present != 0 {
            let digit = present.trailing_zeros() as usize % 4;
            present &= present - 1;
            let part = after[digit].wrapping_sub(before[digit]);
            visit(self.follow(cursor, digit, before[digit]), part);
        }
        true
    }

    /// The symbol at `index`, and its place in the sorted sequence.
    #[inline(always)]
    pub fn sort(&self, index: u32) -> (u16, u32) {
        let mut step = self.step(self.enter(index));
        for _ in 1..Self::MAX_DEPTH {
            if step.is_leaf() {
                break;
            }
            step = self.step(step.cursor);
        }
        (step.symbol(), step.sorted_index())
    }

    #[inline(always)]
    fn line(&self, position: u32) -> (&DigitLine, u32) {
        let Some(line) = self.lines.get((position / LINE_DIGITS) as usize) else {
            std::hint::cold_path();
            return (&DigitLine::EMPTY, 0);
        };
        (line, position % LINE_DIGITS)
    }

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
