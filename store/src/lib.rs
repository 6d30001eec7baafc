//! A collection's durable state: manifests, commits, deletes, merges and clean-up, and the one
//! query path across its segments. This crate is internal to topkd; its API may change in any
//! release. `docs/storage.md` describes the stored formats and what is promised.
//!
//! A [`Collection`] has a fixed number of [`Shard`]s. A shard is a chain of manifests, each of
//! which names immutable segments and a bitmap of deleted documents for each. A [`Writer`]
//! uploads segments and then creates the next manifest; a [`Snapshot`] answers from one manifest
//! of each shard.
//!
//! Every call blocks. In async code, run those that touch the store on a blocking thread.
//!
//! ```
//! use topkd_store::{Collection, Hit, Location, Query, Settings, WriteOptions};
//!
//! # let directory = tempfile::tempdir()?;
//! let location = Location::directory(&directory);
//! let collection = Collection::open_or_create(&location, &Settings::default())?;
//!
//! let mut writer = collection.writer(&WriteOptions::default())?;
//! writer.upsert("a", b"banana")?;
//! writer.upsert("b", b"bandana")?;
//! writer.commit()?;
//!
//! let hits = collection.snapshot()?.search(b"ana", &Query::new())?;
//! assert_eq!(hits, [Hit::new("a", 2), Hit::new("b", 1)]);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

// In layers: a module imports only from the groups above its own, and never from the crate root.
mod error;

mod sealed;
mod sharding;
mod storage;
mod system_memory;
mod threads;

mod identity;
mod manifest;
mod options;
mod report;

mod budget;
mod segment;

mod batch;
mod id_order;

mod snapshot;

mod shard;

mod lifecycle;
mod sync;
mod write;

mod merge;
mod recovery;

mod collection;

mod root;

pub use topkd_index::{Format, WorkBudget};
pub use topkd_model::{Compacted, Hit, Layout, Query, Ranking, Settings, Verified};

pub use crate::budget::build_memory;
pub use crate::collection::Collection;
pub use crate::error::{Error, ErrorKind, Result};
pub use crate::lifecycle::{Contents, has_settings_file};
pub use crate::options::{DEFAULT_MEMORY, FormatChoice, MIN_MEMORY, Overdraft, WriteOptions};
pub use crate::recovery::RecoverOptions;
pub use crate::report::Committed;
pub use crate::root::Root;
pub use crate::shard::{Shard, cache_repairs};
pub use crate::sharding::shard_of;
pub use crate::snapshot::{Export, Hits, Position, Positions, Snapshot, check_grep, check_query};
pub use crate::storage::Location;
#[doc(hidden)]
pub use crate::storage::{Step, Verb};
pub use crate::sync::{Digest, DocumentKey, Liveness, SyncRecord, digest_of};
pub use crate::system_memory::available_memory;
pub use crate::write::{MemoryIndex, Writer};
