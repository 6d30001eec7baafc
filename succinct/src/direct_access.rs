use crate::bit_stream::low_mask;
use crate::{BitVector, BitWriter, PackedInts, Reader, Writer};

/// Mostly small integers with random access.
///
/// **Cost:** the bits of each value, rounded up to the end of a level, and 1.14 bits for each level
/// that it reaches but the last. A look-up is two cache misses a level.
///
/// **Layout:** level 0 packs the low bits of every value, and a bit vector marks the values that
/// have more. The next level packs the next bits of only those, so a rank leads from one level to
/// the next. The last level needs no marks.
///
/// **Source:** Brisaboa, Ladra and Navarro, *Directly Addressable Variable-Length Codes*, SPIRE 2009.
#[derive(Clone)]
pub struct DirectAccessCodes<'a> {
    levels: Vec<(PackedInts<'a>, BitVector<'a>)>,
    last: PackedInts<'a>,
}

impl<'a> DirectAccessCodes<'a> {
    /// Writes `values`, with the level widths that take the least space.
    pub fn write(out: &mut Writer, values: impl Iterator<Item = u32> + Clone) {
        let widths = best_widths(values.clone());
        out.scalar(widths.len() as u64 - 1);
        let mut shift = 0;
        for (level, &width) in widths.iter().enumerate() {
            let shifted = values.clone().map(|value| u64::from(value) >> shift);
            let present = shifted.filter(|&rest| level == 0 || rest > 0);
            PackedInts::write(out, low_mask(width), present.clone().map(|v| v & low_mask(width)));
            if level + 1 < widths.len() {
                let mut goes_on = BitWriter::default();
                present.for_each(|rest| goes_on.push(u64::from(rest >> width > 0), 1));
                BitVector::write(out, &goes_on);
            }
            shift += width;
        }
    }

    /// Borrows what `write` wrote.
    pub fn read(input: &mut Reader<'a>) -> Option<Self> {
        let levels = (0..input.scalar::<u8>()?)
            .map(|_| Some((PackedInts::read(input)?, BitVector::read(input)?)))
            .collect::<Option<_>>()?;
        Some(Self { levels, last: PackedInts::read(input)? })
    }

    /// The value at `index`.
    #[inline(always)]
    pub fn get(&self, mut index: u32) -> u32 {
        let mut value = 0;
        let mut shift = 0;
        for (chunks, goes_on) in &self.levels {
            value |= chunks.get(index as usize).wrapping_shl(shift);
            if !goes_on.get(index) {
                return value as u32;
            }
            index = goes_on.rank(index);
            shift += chunks.width();
        }
        (value | self.last.get(index as usize).wrapping_shl(shift)) as u32
    }
}

/// The width of each level that makes the codes smallest, by dynamic programming.
fn best_widths(values: impl Iterator<Item = u32>) -> Vec<u32> {
    // For each bit, how many values need it or a higher one. Even a zero needs bit 0.
    let mut needing = [0u64; 32];
    for value in values {
        needing[(value | 1).ilog2() as usize] += 1;
    }
    let total_width = needing.iter().rposition(|&count| count > 0).unwrap_or(0) + 1;
    for bit in (1..total_width).rev() {
        needing[bit - 1] += needing[bit];
    }

    // For a level that starts at each bit: the least size of it and all later levels, and where it
    // then ends. Sizes are in sevenths of a bit, since a mark in a `BitVector` takes 8/7 bits.
    let mut least_size = [0; 33];
    let mut best_end = [0; 33];
    for start in (0..total_width).rev() {
        let size = |end: usize| {
            let mark = if end < total_width { 8 } else { 0 };
            needing[start] * (7 * (end - start) as u64 + mark) + least_size[end]
        };
        let end = (start + 1..=total_width).min_by_key(|&end| size(end)).unwrap_or(total_width);
        least_size[start] = size(end);
        best_end[start] = end;
    }

    let mut widths = Vec::new();
    let mut start = 0;
    while start < total_width {
        widths.push((best_end[start] - start) as u32);
        start = best_end[start];
    }
    widths
}
