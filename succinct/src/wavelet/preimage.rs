//! The LF mapping backwards, for a whole set of indexes at once.
//!
//! The indexes that have one symbol keep their order under LF, and so do those that have one digit on
//! their way down a tree. So a set's bits in a child are those in its parent with the other digits'
//! left out, and one instruction, PDEP, puts 32 of them back in their places.

use super::digit_line::{LINE_DIGITS, LINE_UNITS};
use super::{ABSENT, Cursor, WaveletForest};
use crate::Cpu;
use crate::bit_stream::load;

/// The bits that a [`Subset`] keeps clear before its range and after it, so that any read which
/// overlaps the range is within its memory.
const MARGIN: u32 = 64;

/// Some of the integers in a range, as one bit for each.
#[derive(Default)]
pub struct Subset {
    /// The integer of the first bit, modulo 2^32.
    base: u32,
    words: Vec<u64>,
}

impl Subset {
    /// Makes it all integers from `start` up to, but without, `end`.
    pub fn fill(&mut self, [start, end]: [u32; 2]) {
        self.clear(start - start % 64, end);
        self.words.fill(u64::MAX);
        self.keep([start, end]);
    }

    /// For a subset from `fill` or `lf_preimage`: a multiple of 64, and the bits of the integers from
    /// there on, in words that end within 64 of its range's end.
    #[inline(always)]
    pub fn words(&self) -> (u32, &[u64]) {
        (
            self.base.wrapping_add(MARGIN),
            self.words.get(1..self.words.len().wrapping_sub(2)).unwrap_or_default(),
        )
    }

    #[inline(always)]
    fn units(&self) -> &[u32] {
        bytemuck::cast_slice(&self.words)
    }

    #[inline(always)]
    fn units_mut(&mut self) -> &mut [u32] {
        bytemuck::cast_slice_mut(&mut self.words)
    }

    /// Makes it empty, with room for the integers from `start` up to `end`.
    #[inline(always)]
    fn clear(&mut self, start: u32, end: u32) {
        self.base = start.wrapping_sub(MARGIN);
        self.words.clear();
        self.words.resize((end.wrapping_sub(start) + 3 * MARGIN).div_ceil(64) as usize, 0);
    }

    /// Removes the members outside a range, for which it must have room.
    #[inline(always)]
    fn keep(&mut self, bounds: [u32; 2]) {
        let [start, end] = bounds.map(|bound| bound.wrapping_sub(self.base) as usize);
        self.words[..start / 64].fill(0);
        self.words[start / 64] &= u64::MAX << (start % 64);
        self.words[end / 64] &= !(u64::MAX << (end % 64));
        self.words[end / 64 + 1..].fill(0);
    }

    /// The bits of the 32 integers from `first` on.
    #[inline(always)]
    fn unit_at(&self, first: u32) -> u32 {
        load(bytemuck::cast_slice(&self.words), first.wrapping_sub(self.base).into()) as u32
    }

    /// Adds, for the integers in `bounds`, the members of `other` from `first` on. It should have no
    /// others.
    #[inline(always)]
    fn insert(&mut self, bounds: [u32; 2], other: &Self, first: u32) {
        let [start, end] = bounds.map(|bound| bound.wrapping_sub(self.base) as usize);
        let units = &mut self.units_mut()[start / 32..end.div_ceil(32)];
        let from = first.wrapping_sub(start as u32 % 32).wrapping_sub(other.base) as usize;
        let source = &other.units()[from / 32..][..units.len() + 1];
        for ((unit, &low), &high) in units.iter_mut().zip(source).zip(&source[1..]) {
            // In two shifts, since one of 32 would overflow.
            *unit |= low >> (from % 32) | high << 1 << (31 - from % 32);
        }
    }
}

/// Memory that [`WaveletForest::lf_preimage`] reuses.
#[derive(Default)]
pub struct PreimageScratch([Subset; 2]);

/// The digits of one node that a range of indexes has reached.
#[derive(Clone, Copy, Default)]
struct Level {
    start: u32,
    len: u32,
    /// The digit that leads on towards the symbol, and the position in the child of the first such.
    digit: usize,
    child_start: u32,
}

impl WaveletForest<'_> {
    /// Sets `out` to the indexes within `bounds` that have `symbol`, and whose LF is in `targets`.
    /// It takes about half an instruction for each index within `bounds`, which must be in order and
    /// within the sequence. All of `targets` must be in the `lf_range` of `symbol` and `bounds`.
    #[inline(always)]
    pub fn lf_preimage(
        &self,
        cpu: Cpu,
        (symbol, [mut start, end]): (u16, [u32; 2]),
        targets: &Subset,
        out: &mut Subset,
        PreimageScratch([parent, child]): &mut PreimageScratch,
    ) {
        out.clear(start - start % 64, end);
        let whole_len = end - start;
        let mut levels = [Level::default(); Self::MAX_DEPTH as usize];
        while start < end {
            let len = (end - start).min(Self::left_in_block(start));
            let depth = self.trace(symbol, start, len, &mut levels);
            for (number, level) in levels[..depth].iter().rev().enumerate() {
                self.lift(cpu, level, if number == 0 { targets } else { child }, parent);
                std::mem::swap(parent, child);
            }
            if depth > 0 {
                let root = levels[0].start;
                // Only a block's end can let in what belongs to another piece of the range.
                if len < whole_len {
                    child.keep([root, root.wrapping_add(len)]);
                }
                out.insert([start, start + len], child, root);
            }
            start += len;
        }
    }

    /// Notes the way of `len` indexes of one block down to `symbol`, and returns its number of levels.
    #[inline(always)]
    fn trace(&self, symbol: u16, start: u32, mut len: u32, levels: &mut [Level]) -> usize {
        let mut code = self.code(symbol, start);
        if code & ABSENT != 0 {
            return 0;
        }
        let mut cursor: Cursor = self.root_cursor(start);
        for (depth, level) in levels.iter_mut().enumerate() {
            let step = self.step_by(cursor, code);
            let child_start = step.cursor.position;
            *level = Level { start: cursor.position, len, digit: code as usize % 4, child_start };
            if step.is_leaf() {
                return depth + 1;
            }
            // Ranks are modulo 2^16, so a whole block of one digit would seem to have none. But then
            // the child has several symbols, and a Huffman tree has no such node with one child.
            let child_end = self.step_by(cursor.advanced(len), code).cursor.position;
            len = u32::from(child_end.wrapping_sub(child_start) as u16);
            cursor = step.cursor;
            code >>= 2;
        }
        0
    }

    /// Sets `parent` to the positions of `level` whose places in the child are in `child`. It takes
    /// whole lines, so it may add positions just outside the level.
    #[inline(always)]
    fn lift(&self, cpu: Cpu, level: &Level, child: &Subset, parent: &mut Subset) {
        let (line, offset) = self.line(level.start);
        let skipped = line.rank(level.digit, offset).wrapping_sub(line.rank(level.digit, 0));
        let mut next = level.child_start.wrapping_sub(skipped.into());
        let first = level.start - level.start % LINE_DIGITS;
        let line_count = (level.start % LINE_DIGITS + level.len).div_ceil(LINE_DIGITS);
        parent.clear(first, first.wrapping_add(line_count * LINE_DIGITS));

        let lines = self.lines.get((first / LINE_DIGITS) as usize..).unwrap_or_default();
        let outputs = parent.units_mut()[MARGIN as usize / 32..].as_chunks_mut::<LINE_UNITS>().0;
        for (line, units) in lines.iter().zip(outputs).take(line_count as usize) {
            let places = line.places_of(level.digit);
            // One bounds check serves the whole line, except at the ends of the child's range.
            let first_bit = next.wrapping_sub(child.base);
            let bytes: &[u8] = bytemuck::cast_slice(&child.words);
            let Some(near) =
                bytes.get(first_bit as usize / 8..).and_then(<[u8]>::first_chunk::<40>)
            else {
                for (unit, places) in units.iter_mut().zip(places) {
                    *unit = cpu.deposit(child.unit_at(next), places);
                    next = next.wrapping_add(places.count_ones());
                }
                continue;
            };
            let mut bit = first_bit % 8;
            for (unit, places) in units.iter_mut().zip(places) {
                *unit = cpu.deposit(load(near, (bit as u8).into()) as u32, places);
                bit += places.count_ones();
            }
            next = next.wrapping_add(bit - first_bit % 8);
        }
    }
}
