//! The limits of the API.

/// The longest document.
pub const MAX_DOCUMENT_BYTES: usize = 256 << 20;
/// The longest id.
pub const MAX_ID_BYTES: usize = 4 << 10;
/// The longest pattern.
pub const MAX_PATTERN_BYTES: usize = 1 << 20;
/// The most that offset + k can be.
pub const MAX_HITS: usize = 10_000;
/// The most snippets in the answer for one pattern.
pub const MAX_ANSWER_SNIPPETS: usize = 100_000;
/// The most patterns in one call.
pub const MAX_PATTERNS: usize = 10_000;
/// The most of an `Upsert` call that one commit takes, as counted by [`cost`].
pub const MAX_COMMIT_BYTES: usize = 256 << 20;
/// The size at which a message is full. What is added last can take it past this, but not near
/// the 4 MiB that gRPC accepts by default.
pub const MESSAGE_BYTES: usize = 1 << 20;

/// What a document or a hit with this much id and text counts for in a message or in a commit.
/// The constant covers tags and lengths, and what it takes to hold it in memory.
pub fn cost(bytes: usize) -> usize {
    bytes + 64
}

/// How many leading items fill one message, given the bytes of each. At least one, if any.
pub fn fitting(sizes: impl IntoIterator<Item = usize>) -> usize {
    let mut filled = 0;
    let has_room = |size: &usize| {
        let had_room = filled < MESSAGE_BYTES;
        filled += cost(*size);
        had_room
    };
    sizes.into_iter().take_while(has_room).count()
}
