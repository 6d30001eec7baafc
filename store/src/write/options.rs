//! What a caller tells a write, and what it hears back.

use std::time::Duration;

/// The memory budget unless another is given.
pub const DEFAULT_MEMORY: u64 = 2 << 30;
/// The least memory budget.
pub const MIN_MEMORY: u64 = 16 << 20;

/// How a writer, a merge or a clean-up may use the machine.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct WriteOptions {
    /// The bytes that one writer or merge may use, over all its shards.
    pub memory: u64,
    /// The threads that build segments; `None` for rayon's global pool.
    pub threads: Option<usize>,
    /// A cap on the text of one segment, below what the memory allows.
    pub segment_bytes: Option<u64>,
    /// Clean-up removes the uncommitted files of a writer that has uploaded nothing for so long.
    /// If that writer is alive after all, it uploads them again.
    pub abandoned_after: Duration,
}

impl Default for WriteOptions {
    fn default() -> Self {
        Self {
            memory: DEFAULT_MEMORY,
            threads: None,
            segment_bytes: None,
            abandoned_after: Duration::from_secs(3600),
        }
    }
}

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
    pub(super) fn count(&mut self, tally: Tally) {
        self.added += tally.added;
        self.replaced += tally.replaced;
        self.repeated += tally.repeated;
        self.deleted += tally.deleted;
    }
}

/// What a write did to one shard.
#[derive(Clone, Copy, Default)]
pub(super) struct Tally {
    pub added: u64,
    pub replaced: u64,
    pub repeated: u64,
    pub deleted: u64,
}
