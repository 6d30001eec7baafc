//! The ids of format 2, in blocks of 16 that store their common prefix once.
//!
//! **Cost:** about 3.5 bytes for a numbered id such as `app.log:1234567`, and usually one cache miss.
//!
//! **Layout:** a block is the length of its prefix and a *stride*, in 16 bits each; the prefix; and
//! the rest of each id, in whichever of two forms is shorter:
//!
//! - Each is padded to the stride with 0xff, a byte that UTF-8 never has.
//! - The stride is [`VARIABLE`]. Then come 17 offsets of 16 bits, and the rests between them.

use std::ops::Range;

use topkd_succinct::{PackedInts, Reader, Writer, at_least, prefetch};

use crate::DocId;

const BLOCK: usize = 16;
const WINDOW: usize = 32;
const PADDING: u8 = 0xff;
const VARIABLE: u16 = u16::MAX;
const OFFSETS_BYTES: usize = 2 * (BLOCK + 1);

pub(crate) struct PrefixBlocks<'a> {
    /// Where each block starts.
    starts: PackedInts<'a>,
    bytes: &'a [u8],
}

impl<'a> PrefixBlocks<'a> {
    pub fn write<'i>(out: &mut Writer, mut sorted: impl Iterator<Item = &'i [u8]>) {
        let mut bytes = Vec::new();
        let mut starts = Vec::new();
        let mut block = Vec::with_capacity(BLOCK);
        loop {
            block.clear();
            block.extend(sorted.by_ref().take(BLOCK));
            if block.is_empty() {
                break;
            }
            starts.push(bytes.len() as u64);
            write_block(&mut bytes, &block);
        }
        PackedInts::write(out, bytes.len() as u64, starts);
        out.array(&bytes);
    }

    pub fn read(input: &mut Reader<'a>) -> Option<Self> {
        Some(Self { starts: PackedInts::read(input)?, bytes: input.array()? })
    }

    /// Starts loading the id of `doc`, from a guess at where in its block that is.
    #[inline(always)]
    pub fn prefetch(&self, doc: DocId) {
        let start = self.starts.get(doc.index() / BLOCK) as usize;
        prefetch(self.bytes, start);
        prefetch(self.bytes, start + 8 + 6 * (doc.index() % BLOCK));
    }

    #[inline(always)]
    pub fn prefix_and_rest(&self, doc: DocId) -> Option<[&[u8]; 2]> {
        let [prefix, rest] = self.locate(doc)?;
        let mut rest = self.bytes.get(rest)?;
        while let [shorter @ .., PADDING] = rest {
            rest = shorter;
        }
        Some([self.bytes.get(prefix)?, rest])
    }

    /// The id of `doc`, if both of its pieces are short and ASCII. They are then tested and copied
    /// 32 bytes at once, with no branch on their lengths.
    #[inline(always)]
    pub fn short_ascii(&self, doc: DocId) -> Option<String> {
        let [prefix, rest] = self.locate(doc)?;
        let window = |start: usize| self.bytes.get(start..)?.first_chunk::<WINDOW>();
        let prefix_bytes = window(prefix.start)?;
        let rest_bytes = window(rest.start)?;
        let rest_len = rest.len().min(at_least(rest_bytes, PADDING).trailing_zeros() as usize);
        let is_ascii = |bytes, len| len <= at_least(bytes, 0x80).trailing_zeros() as usize;
        if rest.len() > WINDOW
            || !is_ascii(prefix_bytes, prefix.len())
            || !is_ascii(rest_bytes, rest_len)
        {
            return None;
        }
        let mut id = Vec::with_capacity(2 * WINDOW);
        id.extend_from_slice(prefix_bytes);
        id.truncate(prefix.len());
        id.extend_from_slice(rest_bytes);
        id.truncate(prefix.len() + rest_len);
        #[expect(unsafe_code)]
        // SAFETY: what is left of both windows was just seen to be ASCII, which is UTF-8.
        Some(unsafe { String::from_utf8_unchecked(id) })
    }

    /// Where the prefix and the rest of the id of `doc` are in `bytes`, with any padding.
    #[inline(always)]
    fn locate(&self, doc: DocId) -> Option<[Range<usize>; 2]> {
        let two_numbers = |start: usize| {
            let numbers: [u16; 2] = bytemuck::cast(*self.bytes.get(start..)?.first_chunk::<4>()?);
            Some(numbers.map(usize::from))
        };
        let block = self.starts.get(doc.index() / BLOCK) as usize;
        let [prefix_len, stride] = two_numbers(block)?;
        let rests = block + 4 + prefix_len;
        let index = doc.index() % BLOCK;
        let rest = if stride == usize::from(VARIABLE) {
            let [start, end] = two_numbers(rests + 2 * index)?;
            rests + OFFSETS_BYTES + start..rests + OFFSETS_BYTES + end
        } else {
            rests + index * stride..rests + (index + 1) * stride
        };
        Some([block + 4..rests, rest])
    }
}

fn write_block(out: &mut Vec<u8>, ids: &[&[u8]]) {
    let first = ids[0];
    let shared = first.iter().zip(ids[ids.len() - 1]).take_while(|(a, b)| a == b).count();
    let rests = ids.iter().map(|id| &id[shared..]);
    let longest = rests.clone().map(<[u8]>::len).max().unwrap_or(0);
    let total: usize = rests.clone().map(<[u8]>::len).sum();
    // Offsets would overflow only if all ids had the greatest length, and padding is shorter then.
    let is_padded = longest * ids.len() <= OFFSETS_BYTES + total;

    out.extend((shared as u16).to_le_bytes());
    out.extend(if is_padded { longest as u16 } else { VARIABLE }.to_le_bytes());
    out.extend_from_slice(&first[..shared]);
    if !is_padded {
        let mut offset = 0;
        for index in 0..=BLOCK {
            out.extend((offset as u16).to_le_bytes());
            offset += ids.get(index).map_or(0, |id| id.len() - shared);
        }
    }
    for rest in rests {
        out.extend_from_slice(rest);
        if is_padded {
            out.resize(out.len() + longest - rest.len(), PADDING);
        }
    }
}
