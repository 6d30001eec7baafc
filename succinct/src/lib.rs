//! Succinct data structures that are used in place from bytes. **Internal to topkd**: no part of
//! this crate is a stable interface.
//!
//! Each structure has a `write` that appends it to a [`Writer`], and a `read` that borrows it
//! from a [`Reader`] in constant time.
//!
//! `read` checks shapes, not contents. On damaged contents, or with an argument out of range, an
//! operation returns a meaningless value in bounded time; it never panics. That is why the
//! arithmetic on stored values wraps.
//!
//! *Rank* counts the bits or symbols of one value before a position, and *select* finds the position
//! of the n-th. Costs are given in cache misses, which take most of a query's time.
//!
//! Queries are `#[inline(always)]` so that they are compiled into the caller's [`Cpu::run`].

#[cfg(target_endian = "big")]
compile_error!("topkd uses its little-endian files in place, so it needs a little-endian target");

mod bit_stream;
mod bit_vector;
mod cpu;
mod direct_access;
mod elias_fano;
mod packed;
mod range_max;
mod select;
mod serial;
mod sparse_bits;
mod tokens;
mod wavelet;

pub use bit_stream::{BitReader, BitWriter, bit_width};
pub use bit_vector::BitVector;
pub use cpu::{Cpu, Prefetcher, at_least, prefetch, prefetch_far, shared_prefix};
pub use direct_access::DirectAccessCodes;
pub use elias_fano::EliasFano;
pub use packed::PackedInts;
pub use range_max::RangeMax;
pub use select::SelectVector;
pub use serial::{ALIGNMENT, Reader, Writer};
pub use sparse_bits::SparseBits;
pub use tokens::{BlockBuffer, TOKEN_BLOCK_BYTES, TokenText};
pub use wavelet::{Cursor, PreimageScratch, RangeQuery, Step, Subset, WaveletForest};
