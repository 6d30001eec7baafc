//! The limits on what users bring, and the checks of single values against them.
//! `docs/limits.md` lists them for users.

use crate::Error;
use crate::error::quoted;

/// The longest document.
pub const MAX_DOCUMENT_BYTES: usize = 1 << 30;
/// The longest id.
pub const MAX_ID_BYTES: usize = 4 << 10;
/// The greatest weight of a document. Any count times this is finite.
pub const MAX_WEIGHT: f64 = 1e100;

/// The longest name of a collection.
pub const MAX_NAME_BYTES: usize = 128;
/// The most shards of a collection.
pub const MAX_SHARDS: u32 = 1024;
/// The most replicas of a shard.
pub const MAX_REPLICAS: u32 = 16;
/// The most that one segment holds, counting one byte more for each document. It has room for the
/// longest document with its id, and keeps every row within 31 bits.
pub const MAX_SEGMENT_BYTES: usize = MAX_DOCUMENT_BYTES + (1 << 20);

/// The longest document in a segment of format 1.
pub const FORMAT_1_DOCUMENT_BYTES: usize = 256 << 20;
/// The most that a segment of format 1 holds, counted like [`MAX_SEGMENT_BYTES`].
pub const FORMAT_1_SEGMENT_BYTES: usize = 1_000_000_000;

/// The longest pattern, and the most bytes in all patterns of one query together.
pub const MAX_PATTERN_BYTES: usize = 1 << 20;
/// The most patterns in one query: its own, and those of its conditions.
pub const MAX_QUERY_PATTERNS: usize = 1024;
/// The most snippets of one hit.
pub const MAX_SNIPPETS: usize = 1000;
/// The most occurrences in a segment that a query of several strings may have, apart from those
/// of its most frequent string. Each is counted, which takes a few seconds at this limit.
pub const MAX_COUNTED_OCCURRENCES: u64 = 100_000_000;
/// The most steps that a query may take in a segment to find which spellings of its patterns
/// occur: a second or two, and four times what the longest pattern takes in one spelling.
pub const MAX_VARIANT_STEPS: u64 = 1 << 23;
/// The most memory that the automata of a query's regular expressions may take together.
pub const MAX_EXPRESSION_BYTES: usize = 32 << 20;
/// The most character classes in a query's regular expressions. Where case is ignored, a class of
/// many characters counts several times, since each of its characters has to be folded.
pub const MAX_EXPRESSION_CLASSES: usize = 10_000;
/// The most globs of a query, and the most paths or file types of a grep.
pub const MAX_FILTERS: usize = 10_000;
/// The most bytes in all globs of a query, and in all paths or file types of a grep.
pub const MAX_FILTER_BYTES: usize = 1 << 20;
/// The most lines of context on each side of a line.
pub const MAX_CONTEXT_LINES: u32 = 1_000_000;

/// On a server, the most that offset + k can be.
pub const MAX_HITS: usize = 10_000;
/// On a server, the most snippets in the answer for one pattern.
pub const MAX_ANSWER_SNIPPETS: usize = 100_000;
/// On a server, the most patterns in one batch.
pub const MAX_BATCH_PATTERNS: usize = 10_000;
/// On a server, the most of one upsert that is committed at once. A longer document is
/// committed alone.
pub const MAX_COMMIT_BYTES: usize = 256 << 20;
/// On a server, the longest request but an upload. It is gRPC's default limit on a message.
pub const MAX_REQUEST_BYTES: usize = 4 << 20;

/// Refuses a pattern that is empty or too long.
#[inline]
pub fn check_pattern(pattern: &[u8]) -> Result<(), Error> {
    match pattern.len() {
        0 => Err(Error::EmptyPattern),
        1..=MAX_PATTERN_BYTES => Ok(()),
        len => Err(Error::PatternTooLong { len }),
    }
}

/// Refuses globs, paths or file types, as `kind` says, that are too many or too long.
pub fn check_filters(kind: &'static str, filters: &[String]) -> Result<(), Error> {
    let len = filters.iter().map(String::len).sum();
    if filters.len() > MAX_FILTERS || len > MAX_FILTER_BYTES {
        return Err(Error::TooManyFilters { kind, filters: filters.len(), len });
    }
    Ok(())
}

/// Refuses an id that is too long.
pub fn check_id(id: &str) -> Result<(), Error> {
    if id.len() > MAX_ID_BYTES {
        return Err(Error::IdTooLong { id: quoted(id), len: id.len() });
    }
    Ok(())
}

/// Refuses a text of `len` bytes, for the document `id`, if that is too long.
pub fn check_text_len(id: &str, len: usize) -> Result<(), Error> {
    if len > MAX_DOCUMENT_BYTES {
        return Err(Error::DocumentTooLong { id: quoted(id) });
    }
    Ok(())
}

/// Whether `weight` is a number from 0 to [`MAX_WEIGHT`].
#[inline]
pub fn is_weight(weight: f64) -> bool {
    (0.0..=MAX_WEIGHT).contains(&weight)
}

/// Refuses a collection's name that would not be one plain part of a path, a URL or a key.
pub fn check_name(name: &str) -> Result<(), Error> {
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"_-.".contains(&byte);
    let is_valid = (1..=MAX_NAME_BYTES).contains(&name.len())
        && name.bytes().all(is_plain)
        && !name.starts_with(['-', '.']);
    if is_valid { Ok(()) } else { Err(Error::BadName { name: quoted(name) }) }
}
