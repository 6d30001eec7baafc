use crate::bit_stream::{MAX_WIDTH, load, low_mask};
use crate::{BitReader, BitWriter, Reader, Writer, bit_width, prefetch};

/// Integers of one width, up to 56 bits each.
///
/// **Cost:** the width of the largest value for each. A look-up is one cache miss.
///
/// **Layout:** value i takes the bits from i × width on, least significant first. Eight zero bytes
/// follow the last, so that any value can be read with one unaligned load of a word.
#[derive(Clone, Copy)]
pub struct PackedInts<'a> {
    bytes: &'a [u8],
    width: u32,
    len: usize,
}

impl<'a> PackedInts<'a> {
    /// No values.
    pub const EMPTY: Self = Self { bytes: &[], width: 0, len: 0 };

    /// Writes `values`, none of which is above `max`.
    pub fn write(out: &mut Writer, max: u64, values: impl IntoIterator<Item = u64>) {
        let width = bit_width(max);
        let mut bits = BitWriter::default();
        let mut len = 0;
        for value in values {
            bits.push(value, width);
            len += 1;
        }
        Self::write_packed(out, width, len, &bits);
    }

    /// Writes `len` values of `width` bits each, which are in `bits` already.
    pub fn write_packed(out: &mut Writer, width: u32, len: u64, bits: &BitWriter) {
        assert!(width <= MAX_WIDTH && bits.len() == len * u64::from(width));
        out.scalar(width.into());
        out.scalar(len);
        out.joined_array(&[bits.as_bytes(), &[0; BitReader::PADDING]]);
    }

    /// Borrows what `write` wrote.
    pub fn read(input: &mut Reader<'a>) -> Option<Self> {
        let width: u32 = input.scalar()?;
        let len: usize = input.scalar()?;
        let bytes: &[u8] = input.array()?;
        let fits = (len as u64).checked_mul(width.into())?.div_ceil(8) <= bytes.len() as u64;
        (fits && width <= MAX_WIDTH).then_some(Self { bytes, width, len })
    }

    /// The number of values.
    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether there are no values.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// The bits per value.
    pub fn width(&self) -> u32 {
        self.width
    }

    /// The value at `index`.
    #[inline(always)]
    pub fn get(&self, index: usize) -> u64 {
        load(self.bytes, self.position(index)) & low_mask(self.width)
    }

    /// Starts loading the value at `index`.
    #[inline(always)]
    pub fn prefetch(&self, index: usize) {
        prefetch(self.bytes, (self.position(index) / 8) as usize);
    }

    #[inline(always)]
    fn position(&self, index: usize) -> u64 {
        (index as u64).wrapping_mul(self.width.into())
    }
}
