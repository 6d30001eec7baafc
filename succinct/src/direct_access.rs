use crate::bit_stream::low_mask;
use crate::{BitVector, BitWriter, PackedInts, Reader, Writer, bit_width};

/// Mostly small integers with random access, in little more than their own bits.
///
/// Level 0 holds the low bits of every value, and a bit vector marks those that go on in the next
/// level: two cache misses a level. From Brisaboa, Ladra and Navarro, *Directly Addressable
/// Variable-Length Codes*, SPIRE 2009.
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
        let (mut value, mut shift) = (0, 0);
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

fn best_widths(values: impl Iterator<Item = u32>) -> Vec<u32> {
    // How many values have a bit at or above each place; every value has one at place 0.
    let mut reaching = [0u64; 32];
    values.for_each(|value| reaching[bit_width(u64::from(value | 1)) as usize - 1] += 1);
    let top = reaching.iter().rposition(|&count| count > 0).unwrap_or(0) + 1;
    (1..top).rev().for_each(|place| reaching[place - 1] += reaching[place]);

    // For each place, the least cost from there on, in sevenths of a bit, and where its level ends.
    let mut best = [(0, 0); 33];
    for start in (0..top).rev() {
        let cost = |end: usize| {
            let flag = if end < top { 8 } else { 0 };
            reaching[start] * (7 * (end - start) as u64 + flag) + best[end].0
        };
        best[start] = (start + 1..=top).map(|end| (cost(end), end)).min().unwrap_or_default();
    }
    let starts = std::iter::successors(Some(0), |&start| Some(best[start].1).filter(|&e| e < top));
    starts.map(|start| (best[start].1 - start) as u32).collect()
}
