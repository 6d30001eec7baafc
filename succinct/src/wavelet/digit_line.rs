//! One cache line of base-4 digits with their counts.

use bytemuck::{Pod, Zeroable};

pub(super) const LINE_DIGITS: u32 = 224;

/// The counts are taken here, so that a rank looks at one half of the line only.
const MIDDLE: u32 = 128;

/// Two halves of 128 and 96 digits, each as two words of low bits and two of high bits. The spare
/// 32 bits of each plane of the second half hold the count of each digit before [`MIDDLE`],
/// modulo 2^16.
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

/// For each digit, what turns its low and its high bit into ones.
const FLIPS: &[[u64; 2]; 4] = &[[!0, !0], [0, !0], [!0, 0], [0, 0]];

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
            let (half, word, shift) = (&mut line.0[index / 16], index / 8 % 2, index % 8 * 8);
            half[word] |= gather(eight) << shift;
            half[word + 2] |= gather(eight >> 1) << shift;
        }
        let (first, second) = (line.between(0), line.between(LINE_DIGITS - 1));
        for digit in 0..4 {
            let at_middle = counts[digit].wrapping_add(first[digit]);
            bytemuck::cast_mut::<_, [u16; 32]>(&mut line)[count_slot(digit)] = at_middle;
            let is_last = usize::from(digits[LINE_DIGITS as usize - 1]) == digit;
            counts[digit] = at_middle.wrapping_add(second[digit] + u16::from(is_last));
        }
        line
    }

    #[inline(always)]
    pub fn digit(&self, offset: u32) -> usize {
        let (half, word) = (self.half(offset), (offset / 64 % 2) as usize);
        ((half[word] >> (offset % 64) & 1) + 2 * (half[word + 2] >> (offset % 64) & 1)) as usize
    }

    /// How often `digit` occurs before `offset`, earlier lines included.
    #[inline(always)]
    pub fn rank(&self, digit: usize, offset: u32) -> u16 {
        let (half, mask) = (self.half(offset), &TO_MIDDLE[offset as u8 as usize]);
        let [flip_low, flip_high] = FLIPS[digit % 4];
        let first = (half[0] ^ flip_low) & (half[2] ^ flip_high) & mask[0];
        let second = (half[1] ^ flip_low) & (half[3] ^ flip_high) & mask[1];
        self.offset_count(digit, offset, (first.count_ones() + second.count_ones()) as u16)
    }

    /// `rank` of all four digits.
    #[inline(always)]
    pub fn ranks(&self, offset: u32) -> [u16; 4] {
        let between = self.between(offset);
        [
            self.offset_count(0, offset, between[0]),
            self.offset_count(1, offset, between[1]),
            self.offset_count(2, offset, between[2]),
            self.offset_count(3, offset, between[3]),
        ]
    }

    /// How often each digit occurs between `offset` and the middle.
    #[inline(always)]
    fn between(&self, offset: u32) -> [u16; 4] {
        let (half, mask) = (self.half(offset), &TO_MIDDLE[offset as u8 as usize]);
        let [low0, low1] = [half[0] & mask[0], half[1] & mask[1]];
        let [high0, high1] = [half[2] & mask[0], half[3] & mask[1]];
        let low = (low0.count_ones() + low1.count_ones()) as u16;
        let high = (high0.count_ones() + high1.count_ones()) as u16;
        let both = ((low0 & high0).count_ones() + (low1 & high1).count_ones()) as u16;
        [offset.abs_diff(MIDDLE) as u16 + both - low - high, low - both, high - both, both]
    }

    #[inline(always)]
    fn offset_count(&self, digit: usize, offset: u32, between: u16) -> u16 {
        let at_middle = bytemuck::cast_ref::<_, [u16; 32]>(self)[count_slot(digit)];
        // All ones in the first half, where it negates `between` without a branch.
        let sign = ((offset / MIDDLE) as u16).wrapping_sub(1);
        at_middle.wrapping_add((between ^ sign).wrapping_sub(sign))
    }

    #[inline(always)]
    fn half(&self, offset: u32) -> &[u64; 4] {
        &self.0[(offset / MIDDLE % 2) as usize]
    }
}

#[inline(always)]
fn count_slot(digit: usize) -> usize {
    22 + (digit & 1) + (digit & 2) * 4
}
