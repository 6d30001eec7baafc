use topkd_model::limits::MAX_COUNTED_OCCURRENCES;

/// Why a segment could not be built, opened or queried. The caller adds the file's name.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the messages say it")]
pub enum Error {
    #[error(transparent)]
    Invalid(#[from] topkd_model::Error),
    #[error(transparent)]
    Pattern(#[from] topkd_pattern::Error),
    #[error(
        "the query needs to count {occurrences} occurrences in one segment; the limit is \
         {MAX_COUNTED_OCCURRENCES}. Use fewer or longer patterns"
    )]
    TooManyOccurrences { occurrences: u64 },
    #[error(
        "the query's patterns occur in too many spellings to ignore case. Use shorter patterns"
    )]
    TooManySpellings,
    #[error("both strands need a DNA or RNA pattern, but byte {index} is '{}'", byte.escape_ascii())]
    NotNucleotides { index: usize, byte: u8 },
    #[error("the positions of a regular expression come with the lines of a grep")]
    PositionsOfExpression,
    #[error("the query was cancelled")]
    Cancelled,
    #[error("no room for {len} more bytes in a segment, which holds up to {most}")]
    SegmentFull { len: usize, most: usize },
    #[error("a document of {len} bytes needs format 2; format 1 holds up to 256 MiB")]
    TooLongForFormat1 { len: usize },
    #[error(
        "{len} bytes that look random, as compressed or encrypted data does, cannot be indexed \
         together; the limit for such data is 1 GB. Unpack the document, or cut it in two"
    )]
    Incompressible { len: usize },
    #[error("no document number {number} in a segment of {documents}")]
    NoSuchDocument { number: u32, documents: u32 },
    #[error("could not get {bytes} bytes of memory to build a segment")]
    OutOfMemory { bytes: usize },
    #[error("the segment is not at a multiple of 8 bytes in memory")]
    Misaligned,
    #[error("not a topkd segment")]
    NotASegment,
    #[error(
        "segment format {found} is newer than this topkd, which reads up to {supported}; upgrade topkd"
    )]
    NewerVersion { found: u32, supported: u32 },
    #[error("the segment has a part, of kind {kind}, that this topkd does not know; upgrade topkd")]
    UnknownSection { kind: u64 },
    #[error("the segment is truncated: it has {actual} of {expected} bytes")]
    Truncated { expected: u64, actual: u64 },
    #[error("the segment is damaged in its {part}; restore it from a copy, or index again")]
    Damaged { part: &'static str },
}

impl Error {
    /// Whether the stored bytes are at fault, not the call.
    #[cfg(test)]
    pub(crate) fn is_damage(&self) -> bool {
        matches!(
            self,
            Self::NotASegment
                | Self::NewerVersion { .. }
                | Self::UnknownSection { .. }
                | Self::Truncated { .. }
                | Self::Damaged { .. }
        )
    }
}

/// A query ran into stored values that contradict each other.
///
/// It has no fields, so that the hot paths return it for free. Which part is at fault is for
/// `verify` to say.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Inconsistent;

impl From<Inconsistent> for Error {
    fn from(_: Inconsistent) -> Self {
        Self::Damaged { part: "contents" }
    }
}

/// Why a query stopped short of its answer. It takes one byte, where an [`Error`] takes dozens.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Halt {
    Inconsistent,
    /// A text block does not match its checksum.
    DamagedBlock,
    /// Its [`WorkBudget`](crate::WorkBudget) is gone.
    Cancelled,
}

impl From<Inconsistent> for Halt {
    #[inline(always)]
    fn from(_: Inconsistent) -> Self {
        Self::Inconsistent
    }
}

impl From<topkd_pattern::Interrupted<Halt>> for Halt {
    fn from(interrupted: topkd_pattern::Interrupted<Halt>) -> Self {
        match interrupted {
            topkd_pattern::Interrupted::Cancelled => Self::Cancelled,
            topkd_pattern::Interrupted::Unreadable(halt) => halt,
        }
    }
}

impl From<Halt> for Error {
    fn from(halt: Halt) -> Self {
        match halt {
            Halt::Inconsistent => Inconsistent.into(),
            Halt::DamagedBlock => Self::Damaged { part: "text blocks" },
            Halt::Cancelled => Self::Cancelled,
        }
    }
}

#[inline(always)]
pub(crate) fn ensure(is_consistent: bool) -> Result<(), Inconsistent> {
    if is_consistent { Ok(()) } else { Err(Inconsistent) }
}
