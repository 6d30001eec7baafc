//! The rows of frequent strings of two to four bytes, which spares a search its first steps.
//!
//! **Cost:** under 1% of the text's size. A look-up is one cache miss, where the three steps that it
//! can replace are about five, one after the other.
//!
//! **Layout:** a hash table with one string in each cell. Of strings that hash alike, it keeps the
//! one that saves the most steps; the others are found by the search itself.

use bytemuck::{Pod, Zeroable};
use topkd_succinct::{Reader, Writer};

use super::{Rows, first_where};

pub(crate) const LONGEST_SHORTCUT: usize = 4;

/// The rows of a segment for each cell of its table.
const ROWS_PER_CELL: usize = 2048;

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Cell {
    /// The string's bytes, the first lowest, and a one above the last. Zero in an empty cell.
    key: u64,
    bounds: [u32; 2],
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Shortcuts<'a>(&'a [Cell]);

#[inline(always)]
fn key_of(string: &[u8]) -> u64 {
    string.iter().rfold(1, |key, &byte| key << 8 | u64::from(byte))
}

#[inline(always)]
fn cell_of(key: u64, cells: usize) -> usize {
    let hash = key.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32;
    ((hash * cells as u64) >> 32) as usize
}

impl<'a> Shortcuts<'a> {
    /// Writes the table for so many `rows`. `prefix` gives the first bytes of a row's suffix, up to
    /// [`LONGEST_SHORTCUT`] or the end of its document, and their number.
    pub fn write(
        out: &mut Writer,
        rows: u32,
        prefix: impl Fn(u32) -> ([u8; LONGEST_SHORTCUT], usize),
    ) {
        let mut cells = vec![Cell::zeroed(); rows as usize / ROWS_PER_CELL];
        // A string is a candidate if it starts two neighbouring ones of these rows.
        let sampled =
            Vec::from_iter((0..rows).step_by(ROWS_PER_CELL / 4).map(|row| (row, prefix(row))));
        let worth = |cell: &Cell| {
            let steps = cell.key.checked_ilog2().map_or(0, |bit| bit / 8 - 1);
            u64::from(steps.min(2)) * u64::from(cell.bounds[1] - cell.bounds[0])
        };
        for len in 2..=LONGEST_SHORTCUT {
            let key = |(bytes, available): ([u8; LONGEST_SHORTCUT], usize)| {
                (len <= available).then(|| key_of(&bytes[..len]))
            };
            for run in sampled.chunk_by(|a, b| key(a.1) == key(b.1)) {
                let &[(first, string), .., (last, _)] = run else { continue };
                let Some(wanted) = key(string).filter(|_| !cells.is_empty()) else { continue };
                let has_string = |row| key(prefix(row)) == Some(wanted);
                let spacing = ROWS_PER_CELL as u32 / 4;
                let start = first_where(first.saturating_sub(spacing)..first, has_string);
                let end = first_where(last..rows.min(last + spacing), |row| !has_string(row));
                let cell = Cell { key: wanted, bounds: [start, end] };
                let index = cell_of(wanted, cells.len());
                cells[index] = std::cmp::max_by_key(cell, cells[index], worth);
            }
        }
        out.array(&cells);
    }

    pub(super) fn read(input: &mut Reader<'a>) -> Option<Self> {
        input.array().map(Self)
    }

    /// The longest suffix of `pattern` that is in the table: its length, and its rows' bounds.
    #[inline(always)]
    pub(super) fn find(&self, pattern: &[u8]) -> Option<(usize, Rows)> {
        let mut key = 1;
        let mut found = (0, [0, 0]);
        // Every length is tried, with no branch on the outcome, so that the cache misses overlap.
        for (&byte, len) in pattern.iter().rev().zip(1..=LONGEST_SHORTCUT) {
            key = key << 8 | u64::from(byte);
            if len > 1 {
                let cell = self.0.get(cell_of(key, self.0.len()))?;
                found = std::hint::select_unpredictable(cell.key == key, (len, cell.bounds), found);
            }
        }
        let (len, [start, end]) = found;
        (len > 0).then_some((len, Rows { start, end }))
    }

    /// Starts loading what `find` needs.
    #[inline(always)]
    pub(super) fn prefetch(&self, pattern: &[u8]) {
        for len in 2..=pattern.len().min(LONGEST_SHORTCUT) {
            let key = key_of(&pattern[pattern.len() - len..]);
            topkd_succinct::prefetch(self.0, cell_of(key, self.0.len()));
        }
    }
}
