//! Writes: cut by shard, committed by each shard's primary, then made known to its other replicas.

pub(crate) mod calls;
mod change;
mod commit;
pub(crate) mod primary;
pub(crate) mod replicas;
