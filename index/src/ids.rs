//! The documents' ids, sorted and front-coded.

use topkd_succinct::{PackedInts, Reader, Writer, prefetch};

use crate::DocId;
use crate::error::{Inconsistent, ensure};

/// Ids per block. A block of eight paths or serial numbers is one to three cache lines.
const BLOCK: usize = 8;

/// Each id is the length it shares with the one before it in its block, the length of the rest,
/// and the rest. A length takes one byte below 128, else two, big-endian with the top bit set.
pub(crate) struct Ids<'a> {
    len: u32,
    block_starts: PackedInts<'a>,
    bytes: &'a [u8],
}

impl<'a> Ids<'a> {
    pub fn write<'i>(out: &mut Writer, sorted: impl ExactSizeIterator<Item = &'i [u8]>) {
        out.scalar(sorted.len() as u64);
        let (mut bytes, mut block_starts) = (Vec::new(), Vec::new());
        let mut previous: &[u8] = &[];
        for (index, id) in sorted.enumerate() {
            if index % BLOCK == 0 {
                block_starts.push(bytes.len() as u64);
                previous = &[];
            }
            let shared = id.iter().zip(previous).take_while(|(a, b)| a == b).count();
            for len in [shared, id.len() - shared] {
                if len >= 0x80 {
                    bytes.push(0x80 | (len >> 8) as u8);
                }
                bytes.push(len as u8);
            }
            bytes.extend_from_slice(&id[shared..]);
            previous = id;
        }
        PackedInts::write(out, bytes.len() as u64, block_starts);
        out.array(&bytes);
    }

    pub fn read(input: &mut Reader<'a>, documents: u32) -> Option<Self> {
        let ids = Self {
            len: input.scalar()?,
            block_starts: PackedInts::read(input)?,
            bytes: input.array()?,
        };
        (ids.len == documents).then_some(ids)
    }

    /// Starts loading the id of `doc`.
    #[inline(always)]
    pub fn prefetch(&self, doc: DocId) {
        prefetch(self.bytes, self.block_starts.get(doc.index() / BLOCK) as usize);
    }

    pub fn get(&self, doc: DocId) -> Result<Vec<u8>, Inconsistent> {
        let start = self.block_starts.get(doc.index() / BLOCK) as usize;
        let mut rest = self.bytes.get(start..).ok_or(Inconsistent)?;
        let mut entries = [(0, [].as_slice()); BLOCK];
        let entries = &mut entries[..=doc.index() % BLOCK];
        for entry in entries.iter_mut() {
            let (shared, len) = (read_length(&mut rest)?, read_length(&mut rest)?);
            *entry = (shared, rest.split_off(..len).ok_or(Inconsistent)?);
        }
        // Backwards, so that each byte is copied once.
        let (shared, suffix) = entries[entries.len() - 1];
        let mut missing = shared + suffix.len();
        // Not `vec![0; n]`: glibc's calloc bypasses the allocator's per-thread cache.
        let mut id: Vec<u8> = std::iter::repeat_n(0, missing).collect();
        for &(shared, suffix) in entries.iter().rev() {
            if shared < missing {
                id[shared..missing]
                    .copy_from_slice(suffix.get(..missing - shared).ok_or(Inconsistent)?);
                missing = shared;
            }
        }
        ensure(missing == 0)?;
        Ok(id)
    }

    /// The first document whose id is not below `id`; the number of documents if there is none.
    pub fn lower_bound(&self, id: &[u8]) -> Result<DocId, Inconsistent> {
        let (mut start, mut end) = (0, self.len);
        while start < end {
            let middle = start + (end - start) / 2;
            if self.get(DocId(middle))?.as_slice() < id { start = middle + 1 } else { end = middle }
        }
        Ok(DocId(start))
    }
}

#[inline(always)]
fn read_length(bytes: &mut &[u8]) -> Result<usize, Inconsistent> {
    let first = usize::from(*bytes.split_off_first().ok_or(Inconsistent)?);
    if first < 0x80 {
        return Ok(first);
    }
    Ok((first - 0x80) << 8 | usize::from(*bytes.split_off_first().ok_or(Inconsistent)?))
}
