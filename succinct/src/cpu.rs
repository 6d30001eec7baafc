//! The choice of instruction set at run time, and prefetching. All of the crate's `unsafe`.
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
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "popcnt,lzcnt,bmi1,bmi2,avx2")]
fn run_with_extensions<R>(work: impl FnOnce() -> R) -> R {
    work()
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
