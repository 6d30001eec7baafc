//! Which shard server to ask, and the connections to them.

pub(crate) mod latencies;
pub(crate) mod peer;
pub(crate) mod routes;
mod searches;
pub(crate) mod stubs;
pub(crate) mod transport;
