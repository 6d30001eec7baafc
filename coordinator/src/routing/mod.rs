//! Which shard server to ask, and the connections to them.

pub(crate) mod latencies;
pub(crate) mod peer;
pub(crate) mod routes;
pub(crate) mod searches;
pub(crate) mod transport;
