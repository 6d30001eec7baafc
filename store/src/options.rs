//! What a caller tells a write, a merge or a clean-up.

use std::any::Any;
use std::fmt::Debug;
use std::sync::Arc;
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
    /// Asked before a document is indexed that needs more than `memory` by itself. With `None`,
    /// every such document is indexed.
    pub overdraft: Option<Arc<dyn Overdraft>>,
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
            overdraft: None,
            threads: None,
            segment_bytes: None,
            abandoned_after: Duration::from_secs(3600),
        }
    }
}

/// Decides whether a build may go past its memory budget.
pub trait Overdraft: Debug + Send + Sync {
    /// Gives a permit for a build of `needed` bytes, which the caller drops after the build, or
    /// tells the user why there is none. It may block.
    fn request(&self, needed: u64) -> Result<Box<dyn Any>, String>;
}
