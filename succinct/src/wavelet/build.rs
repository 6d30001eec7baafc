//! Builds the trees of a [`WaveletForest`], each block on its own.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;

use bytemuck::Zeroable;
use rayon::prelude::*;

use super::digit_line::{DigitLine, DigitRanks, LINE_DIGITS};
use super::{ABSENT, BLOCK_LEN, Cursor, Edge, FIRST_NODE_TARGET, Node, WaveletForest};
use crate::Writer;

impl WaveletForest<'_> {
    /// Whether a sequence with so many of each symbol can be written: its digits are numbered in 32
    /// bits. That holds for any 10^9 symbols of 257 values, and for more if they compress at all.
    pub fn can_hold(counts: &[u32]) -> bool {
        // No block's own code is worse for it than the code of the whole sequence.
        let digits: u64 = huffman(counts).as_flattened().iter().map(|it| u64::from(it.0)).sum();
        let len: u64 = counts.iter().copied().map(u64::from).sum();
        let padding = (len / u64::from(BLOCK_LEN) + 1) * u64::from(LINE_DIGITS);
        len < ABSENT.into() && digits + padding <= u32::MAX.into()
    }

    /// Writes `symbols`, each of which is below `alphabet`, if a forest
    /// [`can_hold`](Self::can_hold) them.
    pub fn write<S: Copy + Into<u16> + Sync>(out: &mut Writer, alphabet: u16, symbols: &[S]) {
        assert!(alphabet <= FIRST_NODE_TARGET);
        let block_len = BLOCK_LEN as usize;
        // The block for the index past the end must exist too.
        let mut trees: Vec<Tree> = (0..symbols.len() / block_len + 1)
            .into_par_iter()
            .map_init(Scratch::default, |scratch, block| {
                let rest = &symbols[block * block_len..];
                Tree::new(alphabet.into(), &rest[..rest.len().min(block_len)], scratch)
            })
            .collect();

        let mut smaller = vec![0];
        for symbol in 0..usize::from(alphabet) {
            let count: u32 = trees.iter().map(|tree| tree.counts[symbol]).sum();
            smaller.push(smaller[symbol] + count);
        }
        out.array(&smaller);

        // For each symbol, the LF of its first occurrence from the current block on.
        let mut next_lf = smaller;
        let blocks = trees.len();
        let mut codes = vec![0; blocks * usize::from(alphabet)];
        let mut roots = Vec::new();
        let mut nodes = Vec::new();
        let mut lines_before = 0;
        for (block, tree) in trees.iter_mut().enumerate() {
            let position = lines_before * LINE_DIGITS;
            roots.push(Cursor { node: nodes.len() as u32, position });
            for edge in tree.nodes.as_flattened_mut() {
                let is_leaf = edge.target < FIRST_NODE_TARGET;
                edge.start += if is_leaf { next_lf[usize::from(edge.target)] } else { position };
            }
            for (symbol, &count) in tree.counts.iter().enumerate() {
                codes[symbol * blocks + block] =
                    if count > 0 { tree.codes[symbol].digits } else { ABSENT | next_lf[symbol] };
                next_lf[symbol] += count;
            }
            nodes.append(&mut tree.nodes);
            lines_before += tree.lines.len() as u32;
        }
        out.array(&roots);
        out.array(&codes);
        out.array(&nodes);
        out.joined_array(&Vec::from_iter(trees.iter().map(|tree| tree.lines.as_slice())));
    }
}

/// One block's tree, with positions counted from its own start.
struct Tree {
    counts: Vec<u32>,
    codes: Vec<Code>,
    nodes: Vec<Node>,
    lines: Vec<DigitLine>,
}

/// A path from the root: `len` digits of two bits each, the first lowest.
#[derive(Clone, Copy, Default)]
struct Code {
    digits: u32,
    len: u32,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Child {
    Unused,
    Leaf(u16),
    /// An index into the list of branches.
    Inner(usize),
}

/// An inner node of the Huffman tree: its children, each with its number of symbols.
type Branch = [(u32, Child); 4];

/// For each position of a tree, its digit and the symbol that it belongs to. One serves many trees.
#[derive(Default)]
struct Scratch {
    digits: Vec<u8>,
    symbols: Vec<u16>,
}

impl Tree {
    fn new<S: Copy + Into<u16>>(alphabet: usize, symbols: &[S], scratch: &mut Scratch) -> Self {
        let counts = count(alphabet, symbols);
        let branches = huffman(&counts);
        let mut starts = vec![0];
        for (index, branch) in branches.iter().enumerate() {
            starts.push(starts[index] + branch.iter().map(|child| child.0).sum::<u32>());
        }
        let (nodes, codes) = link(&branches, &starts, alphabet);

        let line_len = LINE_DIGITS as usize;
        let end = starts[nodes.len()] as usize;
        scratch.digits.clear();
        scratch.digits.resize((end / line_len + 1) * line_len, 0);
        scratch.symbols.clear();
        scratch.symbols.extend(symbols.iter().map(|&symbol| symbol.into()));
        scratch.symbols.resize(end + BLOCK_LEN as usize, 0);
        let mut depths = vec![0; branches.len()];
        for (index, branch) in branches.iter().enumerate() {
            let mut digit_of = [0; FIRST_NODE_TARGET as usize];
            for (digit, code) in digit_of.iter_mut().zip(&codes) {
                *digit = (code.digits >> (2 * depths[index])) as u8 % 4;
            }
            let children = branch.map(|(_, child)| match child {
                Child::Inner(inner) => {
                    depths[inner] = depths[index] + 1;
                    Some(starts[inner] as usize)
                }
                _ => None,
            });
            scratch.fill_node(
                starts[index] as usize..starts[index + 1] as usize,
                &digit_of,
                children,
            );
        }
        let mut ranks = [0; 4];
        let lines = scratch.digits.as_chunks().0.iter();
        let lines = lines.map(|line| DigitLine::new(line, &mut ranks)).collect();
        Self { counts, codes, nodes, lines }
    }
}

impl Scratch {
    /// Sets the digits of the node at these `positions`, and passes its symbols on to its inner
    /// `children`, each of which is given as its first position.
    fn fill_node(
        &mut self,
        positions: Range<usize>,
        digit_of: &[u8; FIRST_NODE_TARGET as usize],
        children: [Option<usize>; 4],
    ) {
        let (symbols, later) = self.symbols.split_at_mut(positions.end);
        let symbols = &symbols[positions.start..];
        let digits = &mut self.digits[positions.clone()];
        // A leaf's symbols go to the end, where no node is, so that the loop has no branch.
        let spare = later.len() - BLOCK_LEN as usize;
        let places = children.map(|start| start.map_or(spare, |start| start - positions.end));
        let mut ranks = DigitRanks::default();
        for (digit, &symbol) in digits.iter_mut().zip(symbols) {
            *digit = digit_of[usize::from(symbol % FIRST_NODE_TARGET)];
            later[places[usize::from(*digit % 4)] + usize::from(ranks.take(*digit))] = symbol;
        }
    }
}

/// How often each symbol occurs. A transformed text is mostly runs, so neighbours are counted in
/// different tables, and one increment need not wait for the last.
fn count<S: Copy + Into<u16>>(alphabet: usize, symbols: &[S]) -> Vec<u32> {
    let mut tables = [[0; FIRST_NODE_TARGET as usize]; 4];
    let mut add = |few: &[S]| {
        for (table, &symbol) in tables.iter_mut().zip(few) {
            table[usize::from(symbol.into() % FIRST_NODE_TARGET)] += 1;
        }
    };
    let (fours, rest) = symbols.as_chunks::<4>();
    fours.iter().for_each(|four| add(four));
    add(rest);
    (0..alphabet).map(|symbol| tables.iter().map(|table| table[symbol]).sum()).collect()
}

/// The inner nodes of a 4-ary Huffman tree, each before its children. There is at least one.
fn huffman(counts: &[u32]) -> Vec<Branch> {
    let leaves = counts.iter().zip(0..).filter(|(count, _)| **count > 0);
    let mut heap: BinaryHeap<_> =
        leaves.map(|(&count, symbol)| Reverse((count, Child::Leaf(symbol)))).collect();
    // Unused children go deepest, where they waste the least.
    while heap.len() < 4 || heap.len() % 3 != 1 {
        heap.push(Reverse((0, Child::Unused)));
    }
    let mut branches = vec![[(0, Child::Unused); 4]; heap.len() / 3];
    for (index, branch) in branches.iter_mut().enumerate().rev() {
        branch.fill_with(|| heap.pop().map_or((0, Child::Unused), |lightest| lightest.0));
        heap.push(Reverse((branch.iter().map(|child| child.0).sum(), Child::Inner(index))));
    }
    branches
}

/// The stored form of `branches`, whose digits begin at `starts`, and the code of each symbol.
fn link(branches: &[Branch], starts: &[u32], alphabet: usize) -> (Vec<Node>, Vec<Code>) {
    let mut nodes = vec![Node::zeroed(); branches.len()];
    let mut prefixes = vec![Code::default(); branches.len()];
    let mut codes = vec![Code::default(); alphabet];
    let mut ranks = [0u16; 4];
    for (index, branch) in branches.iter().enumerate() {
        let Code { digits, len } = prefixes[index];
        for (digit, &(count, child)) in branch.iter().enumerate() {
            let code = Code { digits: digits | (digit as u32) << (2 * len), len: len + 1 };
            let (start, target) = match child {
                Child::Unused => continue,
                Child::Leaf(symbol) => {
                    codes[usize::from(symbol)] = code;
                    (0, symbol)
                }
                Child::Inner(inner) => {
                    prefixes[inner] = code;
                    (starts[inner], FIRST_NODE_TARGET + (inner - index) as u16)
                }
            };
            nodes[index][digit] = Edge { start, rank: ranks[digit], target };
            ranks[digit] = ranks[digit].wrapping_add(count as u16);
        }
    }
    (nodes, codes)
}
