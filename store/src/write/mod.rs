//! Writing: operations stream into segments, which become visible with one commit a shard.

mod builds;
mod change;
mod group_commit;
mod memory_index;
mod pipeline;
mod writer;

pub use self::memory_index::MemoryIndex;
pub(crate) use self::pipeline::Pipeline;
pub use self::writer::Writer;
