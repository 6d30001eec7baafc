use crate::bit_stream::low_mask;
use crate::{BitWriter, PackedInts, Reader, SelectVector, Writer};

/// A sorted sequence of integers, repeats allowed, with rank.
///
/// **Cost:** about 2.5 + log(max / n) bits for each of n values. A rank is two selects, and a binary
/// search among the values that share their high bits.
///
/// **Layout:** `low` packs the low bits of each value. The values with the same high bits form a
/// bucket, and `high` has, for each bucket in turn, a one for each of its values and then a zero.
///
/// **Source:** Elias, *Efficient Storage and Retrieval by Content and Address of Static Files*,
/// JACM 1974.
#[derive(Clone, Copy)]
pub struct EliasFano<'a> {
    high: SelectVector<'a, false>,
    low: PackedInts<'a>,
}

impl<'a> EliasFano<'a> {
    /// Writes up to 2^30 ascending `values`, none of which is above `max`.
    pub fn write(out: &mut Writer, max: u64, values: impl ExactSizeIterator<Item = u64>) {
        let len = values.len() as u64;
        let low_width = (max / len.max(1)).max(1).ilog2().min(crate::bit_stream::MAX_WIDTH);
        let mut high = BitWriter::zeros(len + (max >> low_width) + 1);
        let low = values.zip(0..).map(|(value, index)| {
            high.set((value >> low_width) + index);
            value & low_mask(low_width)
        });
        PackedInts::write(out, low_mask(low_width), low);
        SelectVector::<false>::write(out, &high);
    }

    /// Borrows what `write` wrote.
    pub fn read(input: &mut Reader<'a>) -> Option<Self> {
        Some(Self { low: PackedInts::read(input)?, high: SelectVector::read(input)? })
    }

    /// The number of values.
    pub fn len(&self) -> usize {
        self.low.len()
    }

    /// Whether there are no values.
    pub fn is_empty(&self) -> bool {
        self.low.is_empty()
    }

    /// The number of values below `value` ≤ `max`.
    #[inline(always)]
    pub fn rank(&self, value: u64) -> u32 {
        let bucket = (value >> self.low.width()) as u32;
        let mut start = if bucket == 0 { 0 } else { self.bucket_end(bucket - 1) };
        let mut end = self.bucket_end(bucket);
        let low = value & low_mask(self.low.width());
        while start < end {
            let middle = start + (end - start) / 2;
            if self.low.get(middle as usize) < low { start = middle + 1 } else { end = middle }
        }
        start
    }

    /// The number of values in the buckets up to and including `bucket`.
    #[inline(always)]
    fn bucket_end(&self, bucket: u32) -> u32 {
        self.high.select(bucket).wrapping_sub(bucket)
    }
}
