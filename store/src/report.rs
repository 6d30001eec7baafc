//! What a caller hears back from a write.

/// The net effect of one writer.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Committed {
    /// Upserted ids that were not there before.
    pub added: u64,
    /// Upserted ids that were there before.
    pub replaced: u64,
    /// Upserts whose text a later upsert by the same writer replaced.
    pub repeated: u64,
    /// Ids that were there before and are gone.
    pub deleted: u64,
    /// The text of all upserts.
    pub text_bytes: u64,
    /// Documents too big for the budget. Each was indexed alone, past the budget.
    pub oversized: u64,
    /// The budget that the largest of those needs, or 0.
    pub memory_needed: u64,
    /// For each shard that was touched, its number and a version that holds the write.
    #[doc(hidden)]
    pub versions: Vec<(u32, u64)>,
}

impl Committed {
    pub(crate) fn add_tally(&mut self, tally: Tally) {
        self.added += tally.added;
        self.replaced += tally.replaced;
        self.repeated += tally.repeated;
        self.deleted += tally.deleted;
    }
}

/// What a write did to one shard.
#[derive(Clone, Copy, Default)]
pub(crate) struct Tally {
    pub added: u64,
    pub replaced: u64,
    pub repeated: u64,
    pub deleted: u64,
}
