//! The choice of instruction set at run time, prefetching, and two vector comparisons. All of the crate's `unsafe`.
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
