//! The coordinator: the public API of topkd, answered by shard servers. Internal to topkd.
//!
//! It keeps no state of its own, so there can be any number. A read goes to one replica of each
//! shard, with one call to each server, and the sorted answers are merged. A write is cut by shard
//! and goes to each shard's primary. `topkd serve` runs this same code, with one shard server inside
//! its own process.

mod api;
mod cached;
mod coordinator;
mod managing;
mod options;
mod reading;
mod routing;
mod server;
mod sync;
mod write_buffer;
mod writing;

pub use options::ClusterOptions;
pub use server::{serve_cluster, serve_directory};
