//! What a caller tells a write, a merge or a clean-up.

use std::any::Any;
use std::fmt::Debug;
use std::sync::Arc;
use std::time::Duration;

use topkd_index::Format;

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
    /// such a document is indexed if the system has the memory to spare.
    pub overdraft: Option<Arc<dyn Overdraft>>,
    /// The format of new segments.
    pub format: Arc<dyn FormatChoice>,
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
            format: Arc::new(Format::LATEST),
            threads: None,
            segment_bytes: None,
            abandoned_after: Duration::from_secs(3600),
        }
    }
}

/// Tells which segment format may be written.
///
/// A write or a merge asks when it starts, and again before it commits. If the answer has become
/// an older format by then, it fails as transient.
pub trait FormatChoice: Debug + Send + Sync {
    /// The newest format that may be written now.
    fn format(&self) -> Format;
}

impl FormatChoice for Format {
    fn format(&self) -> Format {
        *self
    }
}

/// Decides whether a build may go past its memory budget.
pub trait Overdraft: Debug + Send + Sync {
    /// Gives a permit for a build of `needed` bytes, which the caller drops after the build, or
    /// tells the user why there is none. It may block.
    fn request(&self, needed: u64) -> Result<Box<dyn Any>, String>;
}
