use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};

use bytemuck::Pod;
use memmap2::MmapMut;

use crate::Error;

const PAGE_BYTES: usize = 4096;

/// A large zeroed array, straight from the operating system.
///
/// Unlike a `Vec` it can use huge pages, which random access needs, and its memory is certain to
/// be given back when it is dropped, which a memory budget needs.
pub(crate) struct Buffer<T> {
    map: MmapMut,
    items: PhantomData<T>,
}

impl<T: Pod> Buffer<T> {
    pub fn zeroed(len: usize) -> Result<Self, Error> {
        let buffer = Self::sparse(len)?;
        // Only a hint: without huge pages the build is slower, no more.
        #[cfg(target_os = "linux")]
        let _ = buffer.map.advise(memmap2::Advice::HugePage);
        Ok(buffer)
    }

    /// Like `zeroed`, but without asking for huge pages, for an array that is mostly never written.
    pub fn sparse(len: usize) -> Result<Self, Error> {
        let bytes = len * size_of::<T>();
        let map = MmapMut::map_anon(bytes).map_err(|_| Error::OutOfMemory { bytes })?;
        Ok(Self { map, items: PhantomData })
    }

    /// Like `zeroed`, but with its pages in memory already, so that a later user waits for none.
    pub fn resident(len: usize) -> Result<Self, Error> {
        let mut buffer = Self::zeroed(len)?;
        buffer.map.iter_mut().step_by(PAGE_BYTES).for_each(|byte| *byte = std::hint::black_box(0));
        Ok(buffer)
    }
}

impl<T: Pod> Deref for Buffer<T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        bytemuck::cast_slice(&self.map)
    }
}

impl<T: Pod> DerefMut for Buffer<T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut [T] {
        bytemuck::cast_slice_mut(&mut self.map)
    }
}
