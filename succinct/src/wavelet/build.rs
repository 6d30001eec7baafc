//! Builds the trees of a [`WaveletForest`], each block on its own.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use bytemuck::Zeroable;
use rayon::prelude::*;

use super::digit_line::{DigitLine, LINE_DIGITS};
use super::{ABSENT, BLOCK_LEN, Cursor, Edge, FIRST_NODE_TARGET, Node, WaveletForest};
use crate::Writer;

impl WaveletForest<'_> {
    /// Writes `symbols`, each of which is below `alphabet`.
    pub fn write<S: Copy + Into<u16> + Sync>(out: &mut Writer, alphabet: u16, symbols: &[S]) {
        assert!(alphabet <= FIRST_NODE_TARGET && symbols.len() <= 1_000_000_000);
        let block_len = BLOCK_LEN as usize;
        // The block for the index past the end must exist too.
        let trees: Vec<Tree> = (0..symbols.len() / block_len + 1)
            .into_par_iter()
            .map(|block| {
                let rest = &symbols[block * block_len..];
                Tree::new(alphabet.into(), &rest[..rest.len().min(block_len)])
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
        let mut lines = Vec::with_capacity(trees.iter().map(|tree| tree.lines.len()).sum());
        for (block, mut tree) in trees.into_iter().enumerate() {
            let position = lines.len() as u32 * LINE_DIGITS;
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
            lines.append(&mut tree.lines);
        }
        out.array(&roots);
        out.array(&codes);
        out.array(&nodes);
        out.array(&lines);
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

impl Tree {
    fn new<S: Copy + Into<u16>>(alphabet: usize, symbols: &[S]) -> Self {
        // A transformed text is mostly runs, and a run is counted and written in one go.
        let runs: Vec<(usize, usize)> = symbols
            .chunk_by(|&a, &b| a.into() == b.into())
            .map(|run| (usize::from(run[0].into()), run.len()))
            .collect();
        let mut counts = vec![0; alphabet];
        runs.iter().for_each(|&(symbol, len)| counts[symbol] += len as u32);

        let branches = huffman(&counts);
        let mut starts = vec![0];
        for (index, branch) in branches.iter().enumerate() {
            starts.push(starts[index] + branch.iter().map(|child| child.0).sum::<u32>());
        }
        let (nodes, codes) = link(&branches, &starts, alphabet);

        let line_len = LINE_DIGITS as usize;
        let mut digits = vec![0; (starts[nodes.len()] as usize / line_len + 1) * line_len];
        for (symbol, len) in runs {
            let code = codes[symbol];
            let mut node = 0;
            for level in 0..code.len {
                let digit = (code.digits >> (2 * level)) as u8 % 4;
                let start = starts[node] as usize;
                if len == 1 {
                    digits[start] = digit
                } else {
                    digits[start..start + len].fill(digit)
                }
                starts[node] += len as u32;
                let target = nodes[node][usize::from(digit)].target;
                node += usize::from(target.saturating_sub(FIRST_NODE_TARGET));
            }
        }
        let mut ranks = [0; 4];
        let lines =
            digits.as_chunks().0.iter().map(|line| DigitLine::new(line, &mut ranks)).collect();
        Self { counts, codes, nodes, lines }
    }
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
