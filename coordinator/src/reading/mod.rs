//! Reads: each goes to one replica of every shard, and the sorted answers are merged.

mod batch;
mod count;
mod describe;
mod explain;
pub(crate) mod grep;
mod merge;
mod relay;
pub(crate) mod scatter;
mod search;
mod snippets;
pub(crate) mod streamed;
mod streams;
