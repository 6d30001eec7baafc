//! The documents' ids, sorted, with shared prefixes stored once. Finding one is a binary search.

mod front_coded;
mod prefix_blocks;

use topkd_succinct::{Reader, Writer};

use crate::error::Inconsistent;
use crate::{DocId, Format};
use front_coded::FrontCoded;
use prefix_blocks::PrefixBlocks;

pub(crate) struct Ids<'a> {
    documents: u32,
    encoding: Encoding<'a>,
}

enum Encoding<'a> {
    V1(FrontCoded<'a>),
    V2(PrefixBlocks<'a>),
}

impl<'a> Ids<'a> {
    pub fn write<'i>(out: &mut Writer, format: Format, sorted: impl Iterator<Item = &'i [u8]>) {
        match format {
            Format::V1 => FrontCoded::write(out, sorted),
            Format::V2 => PrefixBlocks::write(out, sorted),
        }
    }

    pub fn read(input: &mut Reader<'a>, format: Format, documents: u32) -> Option<Self> {
        let encoding = match format {
            Format::V1 => Encoding::V1(FrontCoded::read(input, documents)?),
            Format::V2 => Encoding::V2(PrefixBlocks::read(input)?),
        };
        Some(Self { documents, encoding })
    }

    /// Starts loading the id of `doc`.
    #[inline(always)]
    pub fn prefetch(&self, doc: DocId) {
        match &self.encoding {
            Encoding::V1(ids) => ids.prefetch(doc),
            Encoding::V2(ids) => ids.prefetch(doc),
        }
    }

    /// The id of `doc` in two pieces, which may part within a character.
    #[inline(always)]
    pub fn pieces(&self, doc: DocId) -> Result<[&[u8]; 2], Inconsistent> {
        let pieces = match &self.encoding {
            Encoding::V1(ids) => ids.prefix_and_rest(doc),
            Encoding::V2(ids) => ids.prefix_and_rest(doc),
        };
        pieces.ok_or(Inconsistent)
    }

    #[inline(always)]
    pub fn get(&self, doc: DocId) -> Result<String, Inconsistent> {
        if let Encoding::V2(ids) = &self.encoding
            && let Some(id) = ids.short_ascii(doc)
        {
            return Ok(id);
        }
        self.get_any(doc)
    }

    fn get_any(&self, doc: DocId) -> Result<String, Inconsistent> {
        String::from_utf8(self.pieces(doc)?.concat()).map_err(|_| Inconsistent)
    }

    /// The first document whose id is not below `id`; the number of documents if there is none.
    pub fn lower_bound(&self, id: &[u8]) -> Result<DocId, Inconsistent> {
        let mut start = 0;
        let mut end = self.documents;
        while start < end {
            let middle = start + (end - start) / 2;
            let [prefix, rest] = self.pieces(DocId(middle))?;
            let (head, tail) = id.split_at(prefix.len().min(id.len()));
            if (prefix, rest) < (head, tail) { start = middle + 1 } else { end = middle }
        }
        Ok(DocId(start))
    }

    /// The document with this `id`.
    pub fn find(&self, id: &[u8]) -> Result<Option<DocId>, Inconsistent> {
        let doc = self.lower_bound(id)?;
        if doc.0 == self.documents {
            return Ok(None);
        }
        let [prefix, rest] = self.pieces(doc)?;
        Ok((id.strip_prefix(prefix) == Some(rest)).then_some(doc))
    }
}
