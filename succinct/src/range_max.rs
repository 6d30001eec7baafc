use std::ops::Range;

use crate::bit_vector::LINE_BITS;
use crate::{BitWriter, Reader, SelectVector, Writer};

/// Sixteen minima fill a cache line.
const FANOUT: usize = 16;

/// Finds the index of the maximum in any range (an RMQ), without the values themselves.
///
/// **Cost:** 2.5 bits per value. A query is two selects, a scan of up to three cache lines, a climb
/// of logarithmic height, and a rank.
///
/// **Layout:** the values are pushed on a stack in order, each first popping the smaller ones.
/// `moves` has a 0 for each pop and a 1 for each push. The maximum of a range is the last value
/// pushed where the stack is lowest, and `lowest`, a tree of the lowest heights, finds that push.
///
/// **Source:** Ferrada and Navarro, *Improved Range Minimum Queries*, DCC 2016.
#[derive(Clone)]
pub struct RangeMax<'a> {
    moves: SelectVector<'a, true>,
    /// Level 0 has an entry per line of `moves`, and each further level one per [`FANOUT`] below.
    lowest: Vec<&'a [u32]>,
}

/// A height of the stack, and the bit before which it has that height.
#[derive(Clone, Copy)]
struct Low {
    height: i64,
    position: u32,
}

impl<'a> RangeMax<'a> {
    /// Writes the structure for up to 2^30 `values`.
    pub fn write<T: Ord>(out: &mut Writer, values: impl IntoIterator<Item = T>) {
        let mut moves = BitWriter::default();
        let mut level: Vec<u32> = Vec::new();
        let mut record = |bit: u64, height_before: usize| {
            match level.last_mut() {
                Some(low) if !moves.len().is_multiple_of(LINE_BITS as u64) => {
                    *low = (*low).min(height_before as u32);
                }
                _ => level.push(height_before as u32),
            }
            moves.push(bit, 1);
        };
        let mut stack = Vec::new();
        for value in values {
            while stack.pop_if(|top| *top < value).is_some() {
                record(0, stack.len() + 1);
            }
            record(1, stack.len());
            stack.push(value);
        }
        SelectVector::<true>::write(out, &moves);
        out.array(&level);
        while level.len() > FANOUT {
            level = level.chunks(FANOUT).filter_map(|chunk| chunk.iter().min().copied()).collect();
            out.array(&level);
        }
    }

    /// Borrows what `write` wrote.
    pub fn read(input: &mut Reader<'a>) -> Option<Self> {
        let moves = SelectVector::read(input)?;
        let mut lowest = Vec::new();
        let mut len = moves.bits().len().div_ceil(LINE_BITS);
        loop {
            lowest.push(input.array::<u32>().filter(|level| level.len() == len)?);
            if len <= FANOUT {
                return Some(Self { moves, lowest });
            }
            len = len.div_ceil(FANOUT);
        }
    }

    /// The index of the first maximum in a non-empty `range`. It is in the range whatever the data.
    #[inline(always)]
    pub fn position(&self, range: Range<u32>) -> u32 {
        let last_index = range.end - 1;
        if range.start >= last_index {
            return last_index;
        }
        let first = self.moves.select(range.start);
        let last = self.moves.select(last_index);
        if first > last || last as usize >= self.moves.bits().len() {
            return last_index;
        }
        let first_line = first as usize / LINE_BITS;
        let last_line = last as usize / LINE_BITS;
        let mut low = Low { height: i64::MAX, position: first };
        self.scan(first, last.min(line_end(first_line)), &mut low);
        if first_line < last_line {
            if let Some(line) = self.lowest_line(first_line + 1..last_line, low.height) {
                self.scan((line * LINE_BITS) as u32, line_end(line), &mut low);
            }
            if i64::from(self.lowest[0][last_line]) <= low.height {
                self.scan((last_line * LINE_BITS) as u32, last, &mut low);
            }
        }
        self.moves.bits().rank(low.position).clamp(range.start, last_index)
    }

    /// Lowers `low` to the last of the bits `position..=last` before which the stack is lowest.
    #[inline(always)]
    fn scan(&self, mut position: u32, last: u32, low: &mut Low) {
        let bits = self.moves.bits();
        let mut height = 2 * i64::from(bits.rank(position)) - i64::from(position);
        while position <= last {
            let len = (64 - position % 64).min(last - position + 1);
            let moves = bits.word(position as usize / 64) >> (position % 64);
            // Only the height before each move counts. So the last move, and the bits past it, can
            // be made pushes: they then give no new low, and whole bytes can be looked up.
            let mut word = moves | !0 << (len - 1);
            let mut byte_height = height;
            for byte in 0..len.div_ceil(8) {
                let summary = BYTE_SUMMARIES[word as u8 as usize];
                let candidate = byte_height + i64::from(summary.lowest);
                if candidate <= low.height {
                    let offset = 8 * byte + u32::from(summary.last_lowest);
                    *low = Low { height: candidate, position: position + offset };
                }
                byte_height += i64::from(summary.change);
                word >>= 8;
            }
            let pushes = (moves << (64 - len)).count_ones();
            height += 2 * i64::from(pushes) - i64::from(len);
            let Some(next) = position.checked_add(len) else { return };
            position = next;
        }
    }

    /// The last of `lines` with the lowest height, if that is at most `limit`.
    #[inline(always)]
    fn lowest_line(&self, lines: Range<usize>, limit: i64) -> Option<usize> {
        // The best entry of the tree so far: its height, the first line that it covers, and its
        // level. Of equal heights the rightmost wins. Going up, each level looks at the entries at
        // both ends of the range, and leaves the gap between them to the level above.
        let mut best = (limit, std::cmp::Reverse(0), usize::MAX);
        let Range { mut start, mut end } = lines;
        let mut span = 1;
        for (level, heights) in self.lowest.iter().enumerate() {
            let up_start = start.div_ceil(FANOUT);
            let up_end = end / FANOUT;
            let goes_up = up_start < up_end && level + 1 < self.lowest.len();
            let (gap_start, gap_end) =
                if goes_up { (up_start * FANOUT, up_end * FANOUT) } else { (end, end) };
            for index in (start..gap_start).chain(gap_end..end) {
                best = best.min((heights[index].into(), std::cmp::Reverse(index * span), level));
            }
            if !goes_up {
                break;
            }
            start = up_start;
            end = up_end;
            span *= FANOUT;
        }
        // Going down, follow the last child that has the best height.
        let (height, std::cmp::Reverse(line), level) = best;
        let below = self.lowest.get(..level)?;
        let mut index = line / FANOUT.pow(level as u32);
        for heights in below.iter().rev() {
            let children = heights.get(index * FANOUT..(index + 1) * FANOUT)?;
            index = index * FANOUT + children.iter().rposition(|&h| i64::from(h) == height)?;
        }
        Some(index)
    }
}

#[inline(always)]
fn line_end(line: usize) -> u32 {
    (line * LINE_BITS + LINE_BITS - 1).min(u32::MAX as usize) as u32
}

/// The heights before each of eight moves, relative to the first.
#[derive(Clone, Copy)]
#[repr(align(4))]
struct ByteSummary {
    lowest: i8,
    /// The last move before which the height is `lowest`.
    last_lowest: u8,
    /// The height after all eight.
    change: i8,
}

static BYTE_SUMMARIES: [ByteSummary; 256] = {
    let mut table = [ByteSummary { lowest: 0, last_lowest: 0, change: 0 }; 256];
    let mut byte = 0;
    while byte < 256 {
        let summary = &mut table[byte];
        let mut bit = 0;
        while bit < 8 {
            if summary.change <= summary.lowest {
                summary.lowest = summary.change;
                summary.last_lowest = bit;
            }
            summary.change += if byte >> bit & 1 == 1 { 1 } else { -1 };
            bit += 1;
        }
        byte += 1;
    }
    table
};
