use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};

use bytemuck::Pod;
use memmap2::MmapMut;

use crate::Error;

const PAGE_BYTES: usize = 4096;

/// Makes room for so many more `bytes`, which the caller is about to write. If they are many, it asks
/// for huge pages, since a fault for each small page takes about as long as decoding its text.
#[inline]
pub(crate) fn reserve_huge(vec: &mut Vec<u8>, bytes: usize) {
    vec.reserve(bytes);
    #[cfg(target_os = "linux")]
    {
        const HUGE_PAGE_BYTES: usize = 2 << 20;
        const MADV_HUGEPAGE: std::ffi::c_int = 14;
        #[expect(unsafe_code)]
        unsafe extern "C" {
            fn madvise(
                start: *mut std::ffi::c_void,
                len: usize,
                advice: std::ffi::c_int,
            ) -> std::ffi::c_int;
        }

        let room = &mut vec.spare_capacity_mut()[..bytes];
        let unaligned = room.as_ptr().addr().wrapping_neg() % HUGE_PAGE_BYTES;
        let aligned = room.get_mut(unaligned..).unwrap_or_default();
        let len = aligned.len() - aligned.len() % HUGE_PAGE_BYTES;
        if len > 0 {
            #[expect(unsafe_code)]
            // SAFETY: the pages lie within the vector, and this advice changes neither their contents
            // nor their protection. It is only a hint, so a failure does not matter.
            unsafe {
                madvise(aligned.as_mut_ptr().cast(), len, MADV_HUGEPAGE);
            }
        }
    }
}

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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reserving_huge_pages_keeps_what_is_there() {
        for bytes in [0, 1, 2 << 20, (7 << 20) + 1] {
            let mut vec = b"kept".to_vec();
            reserve_huge(&mut vec, bytes);
            assert!(vec.capacity() >= 4 + bytes);
            vec.resize(4 + bytes, b'!');
            assert!(vec.starts_with(b"kept"));
        }
    }
}
