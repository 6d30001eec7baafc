//! How structures become bytes and come back without a copy.
//!
//! Scalars and array lengths are kept apart from the arrays, so that a file can hold them all in
//! one checksummed header, and opening it touches nothing else.

use bytemuck::Pod;

/// Every array starts at a multiple of this: one cache line.
pub const ALIGNMENT: usize = 64;

/// Collects the scalars and arrays of structures.
#[derive(Default)]
pub struct Writer {
    scalars: Vec<u64>,
    data: Vec<u8>,
}

impl Writer {
    /// Appends a scalar.
    pub fn scalar(&mut self, value: u64) {
        self.scalars.push(value);
    }

    /// Appends an array.
    pub fn array<T: Pod>(&mut self, items: &[T]) {
        self.joined_array(&[items]);
    }

    /// Appends one array of all items of `pieces`.
    pub fn joined_array<T: Pod>(&mut self, pieces: &[&[T]]) {
        let len: usize = pieces.iter().map(|piece| piece.len()).sum();
        self.scalar(len as u64);
        let end = (self.data.len() + len * size_of::<T>()).next_multiple_of(ALIGNMENT);
        self.data.reserve_exact(end - self.data.len());
        pieces.iter().for_each(|piece| self.data.extend_from_slice(bytemuck::cast_slice(piece)));
        self.data.resize(end, 0);
    }

    /// The scalars so far.
    pub fn scalars(&self) -> &[u64] {
        &self.scalars
    }

    /// The arrays so far, padded to [`ALIGNMENT`].
    pub fn data(&self) -> &[u8] {
        &self.data
    }
}

/// Hands out what a [`Writer`] collected, in the same order; `None` where it does not fit.
pub struct Reader<'a> {
    scalars: &'a [u64],
    data: &'a [u8],
}

impl<'a> Reader<'a> {
    /// `data` must be aligned to 8 bytes, and is fastest at [`ALIGNMENT`].
    pub fn new(scalars: &'a [u64], data: &'a [u8]) -> Self {
        Self { scalars, data }
    }

    /// The next scalar, if it fits in `T`.
    pub fn scalar<T: TryFrom<u64>>(&mut self) -> Option<T> {
        T::try_from(*self.scalars.split_off_first()?).ok()
    }

    /// The next array.
    pub fn array<T: Pod>(&mut self) -> Option<&'a [T]> {
        let bytes = self.scalar::<usize>()?.checked_mul(size_of::<T>())?;
        let padded = self.data.split_off(..bytes.checked_next_multiple_of(ALIGNMENT)?)?;
        if bytes == 0 {
            return Some(&[]);
        }
        bytemuck::try_cast_slice(&padded[..bytes]).ok()
    }
}
