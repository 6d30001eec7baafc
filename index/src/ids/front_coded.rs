//! The ids of format 1, each coded against the first of its block. One takes up to three cache misses.

use topkd_succinct::{PackedInts, Reader, Writer, prefetch};

use crate::DocId;

/// Ids in a block. The first is stored whole.
const BLOCK: usize = 16;

/// An entry is one byte that says how much the id shares with the first of its block, and then
/// the rest. Sharing with the id before would save about a byte more, but decoding that chain takes
/// longer than finding the hit.
pub(crate) struct FrontCoded<'a> {
    /// Where each entry starts, and where the last ends.
    starts: PackedInts<'a>,
    bytes: &'a [u8],
}

impl<'a> FrontCoded<'a> {
    pub fn write<'i>(out: &mut Writer, sorted: impl Iterator<Item = &'i [u8]>) {
        let mut bytes = Vec::new();
        let mut starts = vec![0];
        let mut head: &[u8] = &[];
        for (index, id) in sorted.enumerate() {
            let mut shared = 0;
            if index % BLOCK == 0 {
                head = id;
            } else {
                shared =
                    id.iter().zip(head).take(u8::MAX.into()).take_while(|(a, b)| a == b).count();
            }
            bytes.push(shared as u8);
            bytes.extend_from_slice(&id[shared..]);
            starts.push(bytes.len() as u64);
        }
        PackedInts::write(out, bytes.len() as u64, starts);
        out.array(&bytes);
    }

    pub fn read(input: &mut Reader<'a>, documents: u32) -> Option<Self> {
        let starts =
            PackedInts::read(input).filter(|starts| starts.len() == documents as usize + 1)?;
        Some(Self { starts, bytes: input.array()? })
    }

    /// Starts loading the id of `doc`.
    #[inline(always)]
    pub fn prefetch(&self, doc: DocId) {
        prefetch(self.bytes, self.starts.get(doc.index()) as usize);
    }

    /// The prefix that the id of `doc` shares with the first of its block, and the rest.
    #[inline(always)]
    pub fn prefix_and_rest(&self, doc: DocId) -> Option<[&[u8]; 2]> {
        let start = |index: usize| self.starts.get(index) as usize;
        let entry = self.bytes.get(start(doc.index())..start(doc.index() + 1))?;
        let (&shared, rest) = entry.split_first()?;
        let head = self.bytes.get(start(doc.index() / BLOCK * BLOCK) + 1..)?;
        Some([head.get(..shared.into())?, rest])
    }
}
