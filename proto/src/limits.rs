//! How much fills one gRPC message.

/// The size at which a message is full. What is added last can take it past this, but not near
/// the 4 MiB that gRPC accepts by default.
pub const MESSAGE_BYTES: usize = 1 << 20;

/// The most that a coordinator takes as one version of a sync record.
pub const MAX_SYNC_RECORD_BYTES: usize = 1 << 30;

/// What a document or a hit with this much id and text counts for in a message or in a commit.
/// The constant covers tags and lengths, and what it takes to hold it in memory.
pub fn cost(bytes: usize) -> usize {
    bytes + 64
}

/// Something that takes room in a message or in a commit.
pub trait Cost {
    /// What it counts for: see [`cost`].
    fn cost(&self) -> usize;
}

impl<Text: AsRef<[u8]>> Cost for topkd_model::Document<Text> {
    fn cost(&self) -> usize {
        cost(self.id.len() + self.text.as_ref().len())
    }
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
