use crate::cpu::at_least;
use crate::{BitWriter, Prefetcher, Reader, Writer, prefetch};

/// The positions that share all but their lowest byte.
const BUCKET_BITS: u32 = 1 << u8::BITS;

/// The positions that share a whole count, since a bucket's own has only 16 bits.
const BLOCK_BITS: u32 = 1 << u16::BITS;

/// The low bytes that are compared at once.
const LANES: usize = 32;

/// A bit vector with rank, for fewer than 2^32 bits, that is smaller than a
/// [`BitVector`](crate::BitVector) if under one bit in eight is set.
///
/// **Cost:** 8 bits for each one, and 16 for every 256 bits. A rank is two cache misses, the first
/// in a table that is small enough to stay in a near cache.
///
/// **Layout:** `lows` has the lowest byte of the position of each one. `buckets` has the ones before
/// every 256th position, modulo 2^16, and `blocks` those before every 65,536th in full.
///
/// **Source:** the codes of Elias and Fano, with whole bytes and counts in place of the unary part.
#[derive(Clone, Copy)]
pub struct SparseBits<'a> {
    blocks: &'a [u32],
    buckets: &'a [u16],
    lows: &'a [u8],
}

impl<'a> SparseBits<'a> {
    /// Writes `bits`.
    pub fn write(out: &mut Writer, bits: &BitWriter) {
        let mut blocks = Vec::new();
        let mut buckets = Vec::new();
        let mut words = bits.words().chunks(BUCKET_BITS as usize / 64);
        let mut ones = 0u32;
        // The bucket for position `len` must exist too, and the start of the next.
        for bucket in 0..bits.len() / u64::from(BUCKET_BITS) + 2 {
            if bucket.is_multiple_of((BLOCK_BITS / BUCKET_BITS).into()) {
                blocks.push(ones);
            }
            buckets.push(ones as u16);
            ones += words.next().unwrap_or_default().iter().map(|it| it.count_ones()).sum::<u32>();
        }
        let mut lows = Vec::with_capacity(ones as usize + LANES);
        bits.ones().for_each(|position| lows.push(position as u8));
        lows.extend([0; LANES]);
        out.array(&blocks);
        out.array(&buckets);
        out.array(&lows);
    }

    /// Borrows what `write` wrote.
    pub fn read(input: &mut Reader<'a>) -> Option<Self> {
        Some(Self { blocks: input.array()?, buckets: input.array()?, lows: input.array()? })
    }

    /// The number of ones before `position` ≤ the length, and whether the bit there is one.
    #[inline(always)]
    pub fn find(&self, position: u32) -> (u32, bool) {
        let (mut rank, mut left) = self.bucket(position);
        let low = position as u8;
        loop {
            let lows = self.lows.get(rank as usize..).and_then(<[u8]>::first_chunk::<LANES>);
            let Some(lows) = lows else { return (0, false) };
            // Past the bucket's end come the bytes of the next, which must not count.
            let stop = 1 << left.min(LANES as u32);
            let below = (u64::from(at_least(lows, low)) | stop).trailing_zeros();
            rank = rank.wrapping_add(below);
            left -= below;
            if below < LANES as u32 {
                return (rank, (left > 0) & (lows[below as usize] == low));
            }
            std::hint::cold_path();
        }
    }

    /// `len` words of bits from position `first` on, a multiple of 64, in the memory of `words`.
    #[inline(always)]
    pub fn unpack<'w>(&self, first: u32, len: usize, words: &'w mut Vec<u64>) -> &'w [u64] {
        const BUCKET_WORDS: usize = BUCKET_BITS as usize / 64;
        let skipped = (first % BUCKET_BITS) as usize / 64;
        words.clear();
        words.resize((skipped + len).next_multiple_of(BUCKET_WORDS), 0);
        let buckets = words.as_chunks_mut::<BUCKET_WORDS>().0.iter_mut();
        for (words, index) in buckets.zip(0u32..) {
            let (start, ones) = self.bucket(first.wrapping_add(index * BUCKET_BITS));
            let lows = self.lows.get(start as usize..start as usize + ones as usize);
            for &low in lows.unwrap_or_default() {
                words[usize::from(low / 64)] |= 1 << (low % 64);
            }
        }
        &words[skipped..skipped + len]
    }

    /// For loading the first thing that `find` needs.
    #[inline(always)]
    pub fn prefetcher(&self) -> Prefetcher<'a> {
        Prefetcher::new(self.buckets, BUCKET_BITS)
    }

    /// Starts loading the second, which takes reading the first.
    #[inline(always)]
    pub fn prefetch_lows(&self, position: u32) {
        let first = self.bucket(position).0 as usize;
        prefetch(self.lows, first);
        prefetch(self.lows, first + LANES - 1);
    }

    /// The ones before the bucket of `position`, and those in it.
    #[inline(always)]
    fn bucket(&self, position: u32) -> (u32, u32) {
        let bucket = (position / BUCKET_BITS) as usize;
        let (Some(&base), Some(&[start, end])) = (
            self.blocks.get((position / BLOCK_BITS) as usize),
            self.buckets.get(bucket..bucket + 2),
        ) else {
            return (0, 0);
        };
        let before = base.wrapping_add(start.wrapping_sub(base as u16).into());
        (before, end.wrapping_sub(start).into())
    }
}
