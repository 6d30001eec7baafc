//! The shard server: loads its share of the shards, answers for them, and commits to them.
//! Internal to topkd.
//!
//! A [`Host`] holds a replica of each shard that placement gives it. `topkd-shard` offers one on
//! the network; `topkd serve` calls one inside its own process.

mod catalog;
mod figures;
mod format_gate;
mod host;
mod inspect;
mod overdraft;
mod queries;
mod readiness;
mod reconcile;
mod replica;
mod scrub;
mod service;
mod streams;
mod tasks;
mod upkeep;
mod work;
mod writes;

pub use host::{Host, HostOptions, Progress};
pub use service::{INTERNAL_MESSAGE_BYTES, Service, service};
