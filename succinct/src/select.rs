use crate::bit_vector::{LINE_BITS, LINE_WORDS, ones_before};
use crate::{BitVector, BitWriter, Reader, Writer};

/// At half density this leaves two or three lines to choose from, for 3% more space.
const SAMPLE_RATE: u32 = 512;

/// A [`BitVector`] of under 2^32 bits that also finds the n-th bit equal to `BIT`.
///
/// **Cost:** 32 bits for every 512 such bits, on top of the bit vector. A select is usually two or
/// three cache misses.
///
/// **Layout:** `samples` has the cache line of every 512th such bit, and then the last line. A select
/// does a binary search on the headers of the lines between two samples, and scans one line.
///
/// **Source:** the hinted search of Vigna, *Broadword Implementation of Rank/Select Queries*,
/// WEA 2008.
#[derive(Clone, Copy)]
pub struct SelectVector<'a, const BIT: bool> {
    bits: BitVector<'a>,
    samples: &'a [u32],
}

impl<'a, const BIT: bool> SelectVector<'a, BIT> {
    /// Writes `bits`.
    pub fn write(out: &mut Writer, bits: &BitWriter) {
        assert!(bits.len() <= u32::MAX.into());
        let mut samples = Vec::new();
        let mut seen = 0;
        for (index, &word) in bits.words().iter().enumerate() {
            seen += Self::wanted(word).count_ones() as usize;
            samples.resize(seen.div_ceil(SAMPLE_RATE as usize), (index / LINE_WORDS) as u32);
        }
        samples.push((bits.len() / LINE_BITS as u64) as u32);
        BitVector::write(out, bits);
        out.array(&samples);
    }

    /// Borrows what `write` wrote.
    pub fn read(input: &mut Reader<'a>) -> Option<Self> {
        Some(Self { bits: BitVector::read(input)?, samples: input.array()? })
    }

    /// The bits themselves.
    #[inline(always)]
    pub fn bits(&self) -> &BitVector<'a> {
        &self.bits
    }

    /// The position of the bit equal to `BIT` that has `rank` such bits before it.
    #[inline(always)]
    pub fn select(&self, rank: u32) -> u32 {
        let sample = (rank / SAMPLE_RATE) as usize;
        let Some(&[mut line, mut last]) = self.samples.get(sample..sample + 2) else { return 0 };
        while line < last {
            let middle = last - (last - line) / 2;
            if self.before(middle) <= rank { line = middle } else { last = middle - 1 }
        }
        let mut left = rank.wrapping_sub(self.before(line));
        let mut position = line.wrapping_mul(LINE_BITS as u32);
        for &word in &self.bits.line(line as usize)[1..] {
            let word = Self::wanted(word);
            if left < word.count_ones() {
                return position.wrapping_add(select_in_word(word, left));
            }
            left -= word.count_ones();
            position = position.wrapping_add(64);
        }
        position
    }

    /// The number of bits equal to `BIT` before `line`.
    #[inline(always)]
    fn before(&self, line: u32) -> u32 {
        let ones = ones_before(self.bits.line(line as usize));
        if BIT { ones } else { line.wrapping_mul(LINE_BITS as u32).wrapping_sub(ones) }
    }

    /// `word` with ones where it has `BIT`.
    #[inline(always)]
    fn wanted(word: u64) -> u64 {
        if BIT { word } else { !word }
    }
}

/// The position of the one that has `rank` ones below it, by a binary search without branches.
#[inline(always)]
fn select_in_word(word: u64, mut rank: u32) -> u32 {
    let mut position = 0;
    for half in [32, 16, 8, 4, 2, 1] {
        let ones = (word >> position & ((1 << half) - 1)).count_ones();
        let is_above = u32::from(rank >= ones);
        rank -= is_above * ones;
        position += is_above * half;
    }
    position
}
