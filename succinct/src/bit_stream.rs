//! Sequences of bits, least significant first, with fixed-width and exponential-Golomb codes.

/// The widest field that one unaligned load can return.
pub(crate) const MAX_WIDTH: u32 = 56;

/// The number of bits that hold every value up to `max`.
#[inline(always)]
pub fn bit_width(max: u64) -> u32 {
    u64::BITS - max.leading_zeros()
}

/// A word whose lowest `width` < 64 bits are ones.
#[inline(always)]
pub(crate) fn low_mask(width: u32) -> u64 {
    1u64.wrapping_shl(width).wrapping_sub(1)
}

/// At least [`MAX_WIDTH`] bits from `position` on; zero within 8 bytes of the end.
#[inline(always)]
pub(crate) fn load(bytes: &[u8], position: u64) -> u64 {
    let first = (position / 8) as usize;
    match bytes.get(first..first.wrapping_add(8)).and_then(<[u8]>::first_chunk) {
        Some(word) => u64::from_le_bytes(*word) >> (position % 8),
        None => 0,
    }
}

/// A growing sequence of bits.
#[derive(Clone, Default)]
pub struct BitWriter {
    words: Vec<u64>,
    len: u64,
}

impl BitWriter {
    /// `len` zeros.
    pub fn zeros(len: u64) -> Self {
        Self { words: vec![0; len.div_ceil(64) as usize], len }
    }

    /// The number of bits.
    pub fn len(&self) -> u64 {
        self.len
    }

    /// Whether there are no bits.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// Removes all bits and keeps the memory.
    pub fn clear(&mut self) {
        self.words.clear();
        self.len = 0;
    }

    /// Sets a bit that is already in the sequence.
    pub fn set(&mut self, position: u64) {
        self.words[(position / 64) as usize] |= 1 << (position % 64);
    }

    /// Appends `value`, which must fit in `width` ≤ 64 bits.
    #[inline]
    pub fn push(&mut self, value: u64, width: u32) {
        debug_assert!(bit_width(value) <= width);
        let used = (self.len % 64) as u32;
        self.len += u64::from(width);
        match self.words.last_mut() {
            Some(last) if used > 0 => {
                *last |= value << used;
                if used + width > 64 {
                    self.words.push(value >> (64 - used));
                }
            }
            _ if width > 0 => self.words.push(value),
            _ => {}
        }
    }

    /// Appends `value` in the exponential-Golomb code that suits values near 2^`order`. Order 0
    /// is Elias's gamma code of `value` + 1.
    ///
    /// If `value` + 2^`order` has w bits below its highest, the code is w − `order` zeros, a one,
    /// and those w bits.
    #[inline]
    pub fn push_golomb(&mut self, value: u32, order: u32) {
        let shifted = u64::from(value) + (1 << order);
        let width = shifted.ilog2();
        let zeros = width - order;
        if zeros + width < u64::BITS {
            self.push((2 * (shifted & low_mask(width)) + 1) << zeros, zeros + 1 + width);
        } else {
            self.push(1 << zeros, zeros + 1);
            self.push(shifted & low_mask(width), width);
        }
    }

    /// Appends all of `other`.
    pub fn append(&mut self, other: &Self) {
        if self.len.is_multiple_of(64) {
            self.words.extend_from_slice(&other.words);
            self.len += other.len;
            return;
        }
        let mut left = other.len;
        for &word in &other.words {
            self.push(word, left.min(64) as u32);
            left = left.saturating_sub(64);
        }
    }

    /// The number of ones.
    pub fn count_ones(&self) -> u64 {
        self.words.iter().map(|word| u64::from(word.count_ones())).sum()
    }

    /// The positions of the ones, ascending.
    pub fn ones(&self) -> impl Iterator<Item = usize> {
        self.words.iter().enumerate().flat_map(|(index, &word)| {
            let mut rest = word;
            (0..word.count_ones()).map(move |_| {
                let bit = rest.trailing_zeros() as usize;
                // Clears the lowest one.
                rest &= rest - 1;
                64 * index + bit
            })
        })
    }

    /// The bits, padded with zeros to a whole byte.
    pub fn as_bytes(&self) -> &[u8] {
        &bytemuck::cast_slice(&self.words)[..self.len.div_ceil(8) as usize]
    }

    pub(crate) fn words(&self) -> &[u64] {
        &self.words
    }
}

/// Reads what a [`BitWriter`] wrote.
#[derive(Clone, Copy)]
pub struct BitReader<'a> {
    bytes: &'a [u8],
    position: u64,
}

impl<'a> BitReader<'a> {
    /// This many bytes must follow the last bit that is read.
    pub const PADDING: usize = 8;

    /// Starts at bit `position`.
    #[inline(always)]
    pub fn new(bytes: &'a [u8], position: u64) -> Self {
        Self { bytes, position }
    }

    /// Moves on by `bits`.
    #[inline(always)]
    pub fn skip(&mut self, bits: u64) {
        self.position = self.position.wrapping_add(bits);
    }

    /// The next `width` ≤ 56 bits.
    #[inline(always)]
    pub fn read(&mut self, width: u32) -> u64 {
        let value = load(self.bytes, self.position) & low_mask(width);
        self.skip(width.into());
        value
    }

    /// The next exponential-Golomb code of `order` < 32.
    #[inline(always)]
    pub fn read_golomb(&mut self, order: u32) -> u32 {
        let word = load(self.bytes, self.position);
        let zeros = word.trailing_zeros();
        let width = zeros + order;
        self.skip(u64::from(zeros) + 1);
        let low_bits = if zeros + width < MAX_WIDTH {
            self.skip(width.into());
            word >> (zeros + 1) & low_mask(width)
        } else {
            std::hint::cold_path();
            self.read(width)
        };
        (low_bits | 1u64.wrapping_shl(width)).wrapping_sub(1 << order) as u32
    }
}
