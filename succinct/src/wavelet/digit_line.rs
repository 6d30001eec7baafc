//! One cache line of 224 base-4 digits with their counts, so that a rank is one cache miss.
//!
//! | words | content |
//! |---|---|
//! | 0, 1 | the low bits of digits 0 to 127 |
//! | 2, 3 | their high bits |
//! | 4, 5 | the low bits of digits 128 to 223, then the counts of 0 and of 1 |
//! | 6, 7 | their high bits, then the counts of 2 and of 3 |
//!
//! A count has 16 bits. It says how often its digit occurs before the line's *middle*, offset 128,
//! the tree's earlier lines included, modulo 2^16. A rank starts from that count, and adds or takes
//! away the digits between the middle and its offset: two popcounts in one half of the line.
//!
//! # Example
//!
//! The documents `abab` and `bab`, each ended by `$`, have the transform `bbbb$aa$a`. Three symbols
//! need only one node, whose digits go by rising frequency: 0 is unused, `$` is 1, `a` 2 and `b` 3.
//!
//! ```text
//! offset   0 1 2 3 4 5 6 7 8   9 to 223
//! symbol   b b b b $ a a $ a
//! digit    3 3 3 3 1 2 2 1 2   0
//! word 0   1 1 1 1 1 0 0 1 0   0          counts of 0, 1, 2, 3 before the middle:
//! word 2   1 1 1 1 0 1 1 0 1   0          119, 2, 3, 4
//! ```
//!
//! For LF(6): the digit there is 2. There are three 2s before the middle, and two of them are from
//! offset 6 on, so the rank is 1. Two symbols are smaller than `a`, so LF(6) = 2 + 1 = 3.

use bytemuck::{Pod, Zeroable};

pub(super) const LINE_DIGITS: u32 = 224;

/// A line's digits in units of 32.
pub(super) const LINE_UNITS: usize = LINE_DIGITS as usize / 32;

/// The counts are taken here, so that a rank looks at one half of the line only.
const MIDDLE: u32 = 128;

/// Two halves, each as two words of low bits and two of high bits.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(transparent)]
pub(super) struct DigitLine([[u64; 4]; 2]);

/// For each offset, the digits of its half that lie between it and [`MIDDLE`].
const TO_MIDDLE: &[[u64; 2]; 256] = &{
    let mut masks = [[0; 2]; 256];
    let mut offset = 0;
    while offset < LINE_DIGITS {
        let below = (1u128 << (offset % MIDDLE)) - 1;
        let mask = if offset < MIDDLE { !below } else { below };
        masks[offset as usize] = [mask as u64, (mask >> 64) as u64];
        offset += 1;
    }
    masks
};

/// For each digit, the masks to XOR with the low and the high bits so that both are ones exactly
/// where that digit is.
const FLIPS: &[[u64; 2]; 4] = &[[!0, !0], [0, !0], [!0, 0], [0, 0]];

/// For each byte, a word that gives each of its bits a byte of its own.
const SPREAD: &[u64; 256] = &{
    let mut words = [0; 256];
    let mut byte = 1;
    while byte < 256 {
        words[byte] = words[byte / 2] << 8 | (byte % 2) as u64;
        byte += 1;
    }
    words
};

impl DigitLine {
    pub const EMPTY: Self = Self([[0; 4]; 2]);

    /// Packs `digits`, given the `counts` before them, which it advances.
    pub fn new(digits: &[u8; LINE_DIGITS as usize], counts: &mut [u16; 4]) -> Self {
        // Gathers the lowest bit of each of eight bytes.
        let gather =
            |bytes: u64| (bytes & 0x0101_0101_0101_0101).wrapping_mul(0x0102_0408_1020_4080) >> 56;
        let mut line = Self::EMPTY;
        for (index, eight) in digits.as_chunks::<8>().0.iter().enumerate() {
            let eight = u64::from_le_bytes(*eight);
            let half = &mut line.0[index / 16];
            let word = index / 8 % 2;
            let shift = index % 8 * 8;
            half[word] |= gather(eight) << shift;
            half[word + 2] |= gather(eight >> 1) << shift;
        }
        let first = line.between(0);
        // This leaves out the line's last digit, which is added below.
        let second = line.between(LINE_DIGITS - 1);
        for digit in 0..4 {
            let at_middle = counts[digit].wrapping_add(first[digit]);
            bytemuck::cast_mut::<_, [u16; 32]>(&mut line)[count_index(digit)] = at_middle;
            let is_last = usize::from(digits[LINE_DIGITS as usize - 1]) == digit;
            counts[digit] = at_middle.wrapping_add(second[digit] + u16::from(is_last));
        }
        line
    }

    /// What `new` was given.
    pub fn digits(&self) -> [u8; LINE_DIGITS as usize] {
        let bytes: &[u8; 64] = bytemuck::cast_ref(self);
        let eights: [u64; LINE_DIGITS as usize / 8] = std::array::from_fn(|index| {
            let low = index + index / 16 * 16;
            SPREAD[usize::from(bytes[low])] | SPREAD[usize::from(bytes[low + 16])] << 1
        });
        bytemuck::cast(eights)
    }

    #[inline(always)]
    pub fn digit(&self, offset: u32) -> usize {
        let half = self.half(offset);
        let word = (offset / 64 % 2) as usize;
        ((half[word] >> (offset % 64) & 1) + 2 * (half[word + 2] >> (offset % 64) & 1)) as usize
    }

    /// A bit for each offset, which is set if `digit` is there.
    #[inline(always)]
    pub fn places_of(&self, digit: usize) -> [u32; LINE_UNITS] {
        let [flip_low, flip_high] = FLIPS[digit % 4];
        let word = |half: usize, word: usize| {
            (self.0[half][word] ^ flip_low) & (self.0[half][word + 2] ^ flip_high)
        };
        let [units @ .., _counts]: [u32; 8] =
            bytemuck::cast([word(0, 0), word(0, 1), word(1, 0), word(1, 1)]);
        units
    }

    /// How often `digit` occurs before `offset`, earlier lines included.
    #[inline(always)]
    pub fn rank(&self, digit: usize, offset: u32) -> u16 {
        let half = self.half(offset);
        let mask = &TO_MIDDLE[offset as u8 as usize];
        let [flip_low, flip_high] = FLIPS[digit % 4];
        let first = (half[0] ^ flip_low) & (half[2] ^ flip_high) & mask[0];
        let second = (half[1] ^ flip_low) & (half[3] ^ flip_high) & mask[1];
        self.rank_from_middle(digit, offset, (first.count_ones() + second.count_ones()) as u16)
    }

    /// `rank` of all four digits.
    #[inline(always)]
    pub fn ranks(&self, offset: u32) -> [u16; 4] {
        let between = self.between(offset);
        [
            self.rank_from_middle(0, offset, between[0]),
            self.rank_from_middle(1, offset, between[1]),
            self.rank_from_middle(2, offset, between[2]),
            self.rank_from_middle(3, offset, between[3]),
        ]
    }

    /// How often each digit occurs between `offset` and the middle.
    #[inline(always)]
    fn between(&self, offset: u32) -> [u16; 4] {
        let half = self.half(offset);
        let mask = &TO_MIDDLE[offset as u8 as usize];
        let [low0, low1] = [half[0] & mask[0], half[1] & mask[1]];
        let [high0, high1] = [half[2] & mask[0], half[3] & mask[1]];
        let low = (low0.count_ones() + low1.count_ones()) as u16;
        let high = (high0.count_ones() + high1.count_ones()) as u16;
        let both = ((low0 & high0).count_ones() + (low1 & high1).count_ones()) as u16;
        [offset.abs_diff(MIDDLE) as u16 + both - low - high, low - both, high - both, both]
    }

    /// The rank of `digit` at `offset`, if it occurs `between` times from there to the middle.
    #[inline(always)]
    fn rank_from_middle(&self, digit: usize, offset: u32, between: u16) -> u16 {
        let at_middle = bytemuck::cast_ref::<_, [u16; 32]>(self)[count_index(digit)];
        // All ones in the first half, where it negates `between` without a branch.
        let sign = ((offset / MIDDLE) as u16).wrapping_sub(1);
        at_middle.wrapping_add((between ^ sign).wrapping_sub(sign))
    }

    #[inline(always)]
    fn half(&self, offset: u32) -> &[u64; 4] {
        &self.0[(offset / MIDDLE % 2) as usize]
    }
}

/// How often each digit has been seen, in 16 bits each. In one register, a count needs no store and
/// load between two digits that are equal. Only the last digit of a block can overflow one.
#[derive(Clone, Copy, Default)]
pub(super) struct DigitRanks(u64);

impl DigitRanks {
    #[inline(always)]
    pub fn of(self, digit: u8) -> u16 {
        (self.0 >> (16 * (digit % 4))) as u16
    }

    /// Counts `digit`, and returns how often it was seen before.
    #[inline(always)]
    pub fn take(&mut self, digit: u8) -> u16 {
        let rank = self.of(digit);
        self.0 = self.0.wrapping_add(ONE_OF[usize::from(digit % 4)]);
        rank
    }
}

const ONE_OF: [u64; 4] = [1, 1 << 16, 1 << 32, 1 << 48];

/// Which of a line's 32 16-bit fields has the count of `digit`: 22, 23, 30 or 31.
#[inline(always)]
fn count_index(digit: usize) -> usize {
    22 + (digit & 1) + (digit & 2) * 4
}

#[cfg(test)]
mod tests {
    use crate::{Reader, WaveletForest, Writer};

    #[test]
    fn the_example_is_what_the_encoder_writes() {
        let symbols = b"bbbb$aa$a".map(|byte| byte.saturating_sub(b'a' - 1));
        let mut out = Writer::default();
        WaveletForest::write(&mut out, 3, &symbols);
        let forest = WaveletForest::read(&mut Reader::new(out.scalars(), out.data())).unwrap();

        let [line] = forest.lines else { panic!("nine digits take one line") };
        assert_eq!(line.0[0], [0b0_1001_1111, 0, 0b1_0110_1111, 0]);
        assert_eq!(line.0[1], [0, 119 << 32 | 2 << 48, 0, 3 << 32 | 4 << 48]);
        assert_eq!((line.digit(6), line.rank(2, 6)), (2, 1));
        assert_eq!(forest.lf(6), (1, 3));
    }
}
