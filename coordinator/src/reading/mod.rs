//! Reads: each goes to one replica of every shard, and the sorted answers are merged.

pub(crate) mod merge;
pub(crate) mod queries;
pub(crate) mod relay;
pub(crate) mod scatter;
pub(crate) mod snippets;
pub(crate) mod streams;
