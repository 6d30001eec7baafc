use crate::Error;

/// The longest document.
pub const MAX_DOCUMENT_BYTES: usize = 256 << 20;

/// The longest id.
pub const MAX_ID_BYTES: usize = 4 << 10;

/// The longest pattern.
pub const MAX_PATTERN_BYTES: usize = 1 << 20;

/// The most that one segment holds, counting one byte more for each document. It keeps every row
/// and every position in the wavelet trees within 32 bits.
pub const MAX_SEGMENT_BYTES: usize = 1_000_000_000;

/// The most patterns in one query. Their bytes together are limited like one pattern's.
pub const MAX_PATTERNS: usize = 1024;

/// The most occurrences in a segment that a query of several strings may have, apart from those
/// of its most frequent string. Each is counted, which takes a few seconds at this limit.
pub const MAX_COUNTED_OCCURRENCES: u64 = 100_000_000;

/// The most steps that a query may take in a segment to find which spellings of its patterns
/// occur: a second or two, and four times what the longest pattern takes in one spelling.
pub(crate) const MAX_VARIANT_STEPS: u64 = 1 << 23;

/// The greatest weight of a document. Any count times this is finite.
pub const MAX_WEIGHT: f64 = 1e100;

/// Refuses a weight that is negative, too great, or not a number.
pub fn check_weight(id: &str, weight: f64) -> Result<(), Error> {
    if (0.0..=MAX_WEIGHT).contains(&weight) {
        return Ok(());
    }
    Err(Error::BadWeight { id: id.to_owned(), weight: format!("{weight:?}") })
}

/// Refuses an empty or overlong pattern.
pub fn check_pattern(pattern: &[u8]) -> Result<(), Error> {
    match pattern.len() {
        0 => Err(Error::EmptyPattern),
        len if len > MAX_PATTERN_BYTES => Err(Error::PatternTooLong { len }),
        _ => Ok(()),
    }
}

/// Refuses an overlong id or document.
pub fn check_document(id: &str, text_len: usize) -> Result<(), Error> {
    if id.len() > MAX_ID_BYTES {
        return Err(Error::IdTooLong { start: id.chars().take(40).collect(), len: id.len() });
    }
    if text_len > MAX_DOCUMENT_BYTES {
        return Err(Error::DocumentTooLong { id: id.to_owned(), len: text_len });
    }
    Ok(())
}
