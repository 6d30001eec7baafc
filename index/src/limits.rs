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
