//! The segment file: a checksummed header, then checksummed sections. All of it is little-endian.
//!
//! The header is 64-bit words:
//!
//! | words | content |
//! |---|---|
//! | 1 | [`MAGIC`] |
//! | 1 | the version in the low half, the header's length in words in the high half |
//! | 2 | the layout, and the number of sections |
//! | 4 + n each | per section: its kind, length in bytes, XXH3 checksum, n, and its n scalars |
//! | any | zeros, so that the header ends at a multiple of 64 bytes |
//! | 1 | the XXH3 checksum of the header up to here |
//!
//! A segment has only the sections that it needs, so new kinds, such as further attributes of
//! documents, need no new version. A reader refuses a kind that it does not know, unless the kind's
//! number has the bit [`OPTIONAL`]: such a section only speeds up what the others answer too.

use topkd_model::limits;
use topkd_succinct::{ALIGNMENT, Reader, Writer};
use xxhash_rust::xxh3::xxh3_64;

use crate::{Error, Layout};

const MAGIC: [u8; 8] = *b"topkdseg";

/// A version of the segment file. Every one is read, and can be written for the sake of servers
/// that read no later one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Format {
    /// That of release 0.1.0.
    V1 = 1,
    /// Adds text blocks and document counts, and has smaller ids.
    #[default]
    V2 = 2,
}

impl Format {
    /// What is written unless an older format is asked for.
    pub const LATEST: Self = Self::V2;

    /// The number in a file's header.
    pub fn version(self) -> u32 {
        self as u32
    }

    /// The longest document that a segment holds.
    pub fn max_document_bytes(self) -> usize {
        match self {
            Self::V1 => limits::FORMAT_1_DOCUMENT_BYTES,
            Self::V2 => limits::MAX_DOCUMENT_BYTES,
        }
    }

    /// The most that a segment holds, counting one byte more for each document.
    pub fn max_segment_bytes(self) -> usize {
        match self {
            Self::V1 => limits::FORMAT_1_SEGMENT_BYTES,
            Self::V2 => limits::MAX_SEGMENT_BYTES,
        }
    }
}

/// Far more than any header has, so that a damaged length costs no time.
const MAX_HEADER_WORDS: usize = 1 << 13;

/// Set in the number of a kind that a reader may pass over.
const OPTIONAL: u64 = 1 << 32;

const DAMAGED_HEADER: Error = Error::Damaged { part: "header" };

/// What a section holds. The numbers are stored.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u64)]
pub(crate) enum Kind {
    Text = 0,
    DocumentSamples = 1,
    PositionSamples = 2,
    Ids = 3,
    TopLists = 4,
    Grid = 5,
    Listing = 6,
    Lines = 7,
    Scores = 8,
    TextBlocks = 9,
    DocumentCounts = OPTIONAL,
    Shortcuts = OPTIONAL + 1,
}

const KINDS: [(Kind, &str); 12] = [
    (Kind::Text, "text"),
    (Kind::DocumentSamples, "document samples"),
    (Kind::PositionSamples, "position samples"),
    (Kind::Ids, "ids"),
    (Kind::TopLists, "top lists"),
    (Kind::Grid, "grid"),
    (Kind::Listing, "listing"),
    (Kind::Lines, "line numbers"),
    (Kind::Scores, "scores"),
    (Kind::TextBlocks, "text blocks"),
    (Kind::DocumentCounts, "document counts"),
    (Kind::Shortcuts, "search shortcuts"),
];

/// The name of the kind with this `number`, if it is known.
fn name_of(number: u64) -> Option<&'static str> {
    KINDS.iter().find(|&&(kind, _)| kind as u64 == number).map(|&(_, name)| name)
}

/// Joins `sections` into a file.
pub(crate) fn assemble(format: Format, layout: Layout, sections: Vec<(Kind, Writer)>) -> Vec<u8> {
    let mut header = vec![u64::from_le_bytes(MAGIC), 0, layout as u64, sections.len() as u64];
    for (kind, section) in &sections {
        let data = section.data();
        let scalars = section.scalars();
        header.extend([*kind as u64, data.len() as u64, xxh3_64(data), scalars.len() as u64]);
        header.extend(scalars);
    }
    let words = (header.len() + 1).next_multiple_of(ALIGNMENT / 8);
    header.resize(words - 1, 0);
    header[1] = u64::from(format.version()) | (words as u64) << 32;
    header.push(xxh3_64(bytemuck::cast_slice(&header)));

    let data_len: usize = sections.iter().map(|(_, section)| section.data().len()).sum();
    let mut file = Vec::with_capacity(8 * words + data_len);
    file.extend_from_slice(bytemuck::cast_slice(&header));
    for (_, section) in sections {
        file.extend_from_slice(section.data());
    }
    file
}

/// A file whose header has been checked.
pub(crate) struct File<'a> {
    pub format: Format,
    pub layout: Layout,
    header_len: usize,
    sections: Vec<Section<'a>>,
}

struct Section<'a> {
    kind: u64,
    name: &'static str,
    checksum: u64,
    scalars: &'a [u64],
    data: &'a [u8],
}

impl<'a> File<'a> {
    pub fn parse(bytes: &'a [u8]) -> Result<Self, Error> {
        let header = checked_header(bytes)?;
        let [_, version, layout, count, ref table @ ..] = *header else {
            return Err(DAMAGED_HEADER);
        };
        let format = match version as u32 {
            1 => Format::V1,
            2 => Format::V2,
            _ => return Err(DAMAGED_HEADER),
        };
        let layout = *Layout::ALL.get(layout as usize).ok_or(DAMAGED_HEADER)?;
        let header_len = size_of_val(header);

        let mut table = table;
        let mut end = header_len as u64;
        let mut sections = Vec::new();
        for _ in 0..count {
            let Some(&[kind, len, checksum, scalars]) = table.split_off(..4) else {
                return Err(DAMAGED_HEADER);
            };
            let name = name_of(kind).or((kind & OPTIONAL != 0).then_some("unknown"));
            let name = name.ok_or(Error::UnknownSection { kind })?;
            let scalars = table.split_off(..scalars as usize).ok_or(DAMAGED_HEADER)?;
            let start = end;
            end = end.checked_add(len).ok_or(DAMAGED_HEADER)?;
            let data = bytes.get(start as usize..end as usize).unwrap_or_default();
            sections.push(Section { kind, name, checksum, scalars, data });
        }
        match bytes.len() as u64 {
            actual if actual < end => Err(Error::Truncated { expected: end, actual }),
            actual if actual > end => Err(Error::Damaged { part: "length" }),
            _ => Ok(Self { format, layout, header_len, sections }),
        }
    }

    /// Calls `read` on the section of this `kind`.
    pub fn read<T>(
        &self,
        kind: Kind,
        read: impl FnOnce(&mut Reader<'a>) -> Option<T>,
    ) -> Result<T, Error> {
        let missing = || Error::Damaged { part: name_of(kind as u64).unwrap_or_default() };
        self.read_if_present(kind, read)?.ok_or_else(missing)
    }

    /// Like `read`, for a section that not every segment has.
    pub fn read_if_present<T>(
        &self,
        kind: Kind,
        read: impl FnOnce(&mut Reader<'a>) -> Option<T>,
    ) -> Result<Option<T>, Error> {
        let Some(section) = self.sections.iter().find(|section| section.kind == kind as u64) else {
            return Ok(None);
        };
        let value = read(&mut Reader::new(section.scalars, section.data));
        value.map(Some).ok_or(Error::Damaged { part: section.name })
    }

    pub fn verify(&self) -> Result<(), Error> {
        match self.sections.iter().find(|section| xxh3_64(section.data) != section.checksum) {
            Some(section) => Err(Error::Damaged { part: section.name }),
            None => Ok(()),
        }
    }

    pub fn components(&self) -> Vec<(&'static str, u64)> {
        let sizes = self.sections.iter().map(|s| (s.name, s.data.len() as u64));
        sizes.chain([("header", self.header_len as u64)]).collect()
    }
}

fn checked_header(bytes: &[u8]) -> Result<&[u64], Error> {
    let truncated = |expected| Error::Truncated { expected, actual: bytes.len() as u64 };
    if !bytes.starts_with(&MAGIC) && !MAGIC.starts_with(bytes) {
        return Err(Error::NotASegment);
    }
    let Some(&[_, _, version, words]) = bytes.as_chunks().0.first_chunk() else {
        return Err(truncated(ALIGNMENT as u64));
    };
    let version = u32::from_le_bytes(version);
    let words = u32::from_le_bytes(words) as usize;
    let supported = Format::LATEST.version();
    if version > supported {
        return Err(Error::NewerVersion { found: version, supported });
    }
    if !(1..=MAX_HEADER_WORDS).contains(&words) {
        return Err(DAMAGED_HEADER);
    }
    let header = bytes.get(..8 * words).ok_or_else(|| truncated(8 * words as u64))?;
    let header: &[u64] = bytemuck::try_cast_slice(header).map_err(|_| Error::Misaligned)?;
    // A fuzzer could not get past the checksum, though a forger would.
    if !cfg!(fuzzing) && xxh3_64(&bytes[..8 * (words - 1)]) != header[words - 1] {
        return Err(DAMAGED_HEADER);
    }
    Ok(header)
}

/// Makes the header's checksum fit its words again, as a forger would.
#[cfg(test)]
pub(crate) fn reseal(file: &mut [u8], header_len: usize) {
    let checksum = xxh3_64(&file[..header_len - 8]);
    file[header_len - 8..header_len].copy_from_slice(&checksum.to_le_bytes());
}
