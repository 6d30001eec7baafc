//! The choice of instruction set at run time, prefetching, and a few vector operations. All of the
//! crate's `unsafe`.
#![allow(unsafe_code)]

/// The instructions that a query may use.
///
/// `cargo install` builds for the oldest x86-64, which has no POPCNT. So the hot code is compiled
/// twice, and chosen once per query instead of once per rank.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Cpu {
    /// Whether POPCNT, LZCNT, BMI1, BMI2 and AVX2 are all there.
    has_extensions: bool,
}

impl Cpu {
    /// Only what the build's target guarantees.
    pub const PORTABLE: Self = Self { has_extensions: false };

    /// The best that this machine has.
    pub fn detect() -> Self {
        #[cfg(target_arch = "x86_64")]
        let has_extensions = is_x86_feature_detected!("popcnt")
            && is_x86_feature_detected!("lzcnt")
            && is_x86_feature_detected!("bmi1")
            && is_x86_feature_detected!("bmi2")
            && is_x86_feature_detected!("avx2");
        #[cfg(not(target_arch = "x86_64"))]
        let has_extensions = false;
        Self { has_extensions }
    }

    /// Calls `work`. Only what is inlined into it gains, so mark the closure `#[inline(always)]`.
    #[inline(always)]
    pub fn run<R>(self, work: impl FnOnce() -> R) -> R {
        #[cfg(target_arch = "x86_64")]
        if self.has_extensions {
            // SAFETY: only `detect` sets the field, after finding each feature that this enables.
            return unsafe { run_with_extensions(work) };
        }
        work()
    }

    /// Spreads the lowest of `bits`, in order, to the ones of `places`.
    #[inline(always)]
    pub(crate) fn deposit(self, bits: u32, mut places: u32) -> u32 {
        #[cfg(target_arch = "x86_64")]
        if self.has_extensions {
            // SAFETY: only `detect` sets the field, after finding BMI2.
            return unsafe { std::arch::x86_64::_pdep_u32(bits, places) };
        }
        let mut left = u64::from(bits) & ((1 << places.count_ones()) - 1);
        let mut spread = 0;
        while left != 0 {
            spread |= places & places.wrapping_neg() & (left as u32 & 1).wrapping_neg();
            places &= places - 1;
            left >>= 1;
        }
        spread
    }

    /// The values of eight bit fields of `window`. Field i starts at the bit `starts[i]`, which must be
    /// below 224, and is of the kind in bits 2i and 2i + 1 of `kinds`.
    #[inline(always)]
    pub(crate) fn unpack_fields(
        self,
        window: &[u8; FIELD_WINDOW],
        starts: [u8; 8],
        kinds: u16,
        table: &FieldKinds,
    ) -> [u32; 8] {
        #[cfg(target_arch = "x86_64")]
        if self.has_extensions {
            // SAFETY: only `detect` sets the field, after finding AVX2. These instructions touch no memory.
            return unsafe {
                use std::arch::x86_64::*;
                let words: __m256i = bytemuck::cast(*window);
                let starts = _mm256_cvtepu8_epi32(_mm_cvtsi64_si128(i64::from_le_bytes(starts)));
                let low_index = _mm256_srli_epi32::<5>(starts);
                let high_index = _mm256_add_epi32(low_index, _mm256_set1_epi32(1));
                let low_shift = _mm256_and_si256(starts, _mm256_set1_epi32(31));
                let high_shift = _mm256_sub_epi32(_mm256_set1_epi32(32), low_shift);
                let bits = _mm256_or_si256(
                    _mm256_srlv_epi32(_mm256_permutevar8x32_epi32(words, low_index), low_shift),
                    _mm256_sllv_epi32(_mm256_permutevar8x32_epi32(words, high_index), high_shift),
                );

                // These look-ups use only the lowest two bits of each lane.
                let kind_shifts = _mm256_setr_epi32(0, 2, 4, 6, 8, 10, 12, 14);
                let kinds = _mm256_srlv_epi32(_mm256_set1_epi32(kinds.into()), kind_shifts);
                let masks = _mm256_permutevar_ps(bytemuck::cast([table.masks; 2]), kinds);
                let bases = _mm256_permutevar_ps(bytemuck::cast([table.bases; 2]), kinds);
                let fields = _mm256_and_si256(bits, _mm256_castps_si256(masks));
                let values = _mm256_add_epi32(fields, _mm256_castps_si256(bases));
                bytemuck::cast(_mm256_min_epu32(values, _mm256_set1_epi32(table.most as i32)))
            };
        }
        let mut values = [0; 8];
        for (field, (value, start)) in values.iter_mut().zip(starts).enumerate() {
            let kind = usize::from(kinds >> (2 * field)) % 4;
            let bytes = window[usize::from(start / 8)..].first_chunk().unwrap_or(&[0; 4]);
            let bits = u32::from_le_bytes(*bytes) >> (start % 8);
            *value = ((bits & table.masks[kind]) + table.bases[kind]).min(table.most);
        }
        values
    }
}

/// The bytes that [`Cpu::unpack_fields`] reads.
pub(crate) const FIELD_WINDOW: usize = 32;

/// Four kinds of bit field, each of up to 25 bits. A field's value is its bits under the kind's mask,
/// plus the kind's base, and at most `most`.
#[derive(Clone, Copy)]
pub(crate) struct FieldKinds {
    pub masks: [u32; 4],
    pub bases: [u32; 4],
    pub most: u32,
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "popcnt,lzcnt,bmi1,bmi2,avx2")]
fn run_with_extensions<R>(work: impl FnOnce() -> R) -> R {
    work()
}

/// A bit for each of `bytes`, the first lowest, that is set if the byte is at least `least`.
#[inline(always)]
pub fn at_least(bytes: &[u8; 32], least: u8) -> u32 {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: SSE2 is part of x86-64, and these instructions touch no memory.
    unsafe {
        use std::arch::x86_64::*;
        let least = _mm_set1_epi8(least as i8);
        let [low, high]: [__m128i; 2] = bytemuck::cast(*bytes);
        let low = _mm_movemask_epi8(_mm_cmpeq_epi8(_mm_max_epu8(low, least), low));
        let high = _mm_movemask_epi8(_mm_cmpeq_epi8(_mm_max_epu8(high, least), high));
        low as u32 | (high as u32) << 16
    }
    #[cfg(not(target_arch = "x86_64"))]
    bytes.iter().rfold(0, |mask, &byte| mask << 1 | u32::from(byte >= least))
}

/// How many bytes at the start of `first` and `second` are equal.
#[inline(always)]
pub fn shared_prefix(first: &[u8; 32], second: &[u8; 32]) -> u32 {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: SSE2 is part of x86-64, and these instructions touch no memory.
    unsafe {
        use std::arch::x86_64::*;
        let first: [__m128i; 2] = bytemuck::cast(*first);
        let second: [__m128i; 2] = bytemuck::cast(*second);
        let low = _mm_movemask_epi8(_mm_cmpeq_epi8(first[0], second[0]));
        let high = _mm_movemask_epi8(_mm_cmpeq_epi8(first[1], second[1]));
        (low as u64 | (high as u64) << 16).trailing_ones()
    }
    #[cfg(not(target_arch = "x86_64"))]
    {
        let first: [u128; 2] = bytemuck::cast(*first);
        let second: [u128; 2] = bytemuck::cast(*second);
        let low = (first[0] ^ second[0]).trailing_zeros() / 8;
        if low < 16 { low } else { 16 + (first[1] ^ second[1]).trailing_zeros() / 8 }
    }
}

/// Starts loading `items[index]` into the cache. The index may be out of range.
#[inline(always)]
pub fn prefetch<T>(items: &[T], index: usize) {
    let address = items.as_ptr().wrapping_add(index);
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch is a hint that accepts any address, and SSE is part of x86-64.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address.cast());
    }
    #[cfg(target_arch = "aarch64")]
    // SAFETY: PRFM is a hint that accepts any address and changes no state.
    unsafe {
        std::arch::asm!("prfm pldl1keep, [{0}]", in(reg) address, options(nostack, readonly, preserves_flags));
    }
    let _ = address;
}

/// Like [`prefetch`], but into the second-level cache, which can have more loads under way. For loops
/// that are bound by their number of cache misses.
#[inline(always)]
pub fn prefetch_far<T>(items: &[T], index: usize) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch is a hint that accepts any address, and SSE is part of x86-64.
    unsafe {
        let address = items.as_ptr().wrapping_add(index).cast();
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T1 }>(address);
    }
    #[cfg(not(target_arch = "x86_64"))]
    prefetch(items, index);
}

/// Starts loading the item for a position, in an array that has one item for so many positions. It
/// takes one multiplication, whatever that number is.
#[derive(Clone, Copy)]
pub struct Prefetcher<'a> {
    bytes: &'a [u8],
    /// The bytes for each position, times 2^32.
    scale: u64,
}

impl<'a> Prefetcher<'a> {
    /// An item must be no larger than a cache line, nor have more bytes than positions.
    #[inline(always)]
    pub fn new<T: bytemuck::Pod>(items: &'a [T], positions_per_item: u32) -> Self {
        let scale = ((size_of::<T>() as u64) << 32).div_ceil(positions_per_item.into());
        Self { bytes: bytemuck::cast_slice(items), scale }
    }

    /// The position may be out of range.
    #[inline(always)]
    pub fn prefetch(self, position: u32) {
        prefetch(self.bytes, ((u64::from(position) * self.scale) >> 32) as usize);
    }
}
