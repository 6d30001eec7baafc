//! What writes and maintenance report. The command and HTTP were released with these differences:
//!
//! | call | HTTP | the command |
//! |---|---|---|
//! | upsert | `Upserted`, in a [`WithCheckpoint`] | [`CommandIndexed`] |
//! | delete | [`Deleted`], in a [`WithCheckpoint`] | [`Deleted`] |
//! | compact | `Compacted` | [`CommandCompacted`] |
//! | sizes | `Description` | [`CommandStats`] |

use schemars::JsonSchema;
use serde::Serialize;

use crate::{NamedSettings, Stats};

/// What a write came to, and the commits that hold it.
#[derive(Serialize, JsonSchema)]
#[schemars(inline)]
pub struct WithCheckpoint<T> {
    /// What the write came to.
    #[serde(flatten)]
    pub report: T,
    /// Send it with later reads to be sure that they include this write. It is the collection's
    /// id, then -SHARD.VERSION for each shard; to combine two of one collection, take each shard's
    /// higher version.
    pub checkpoint: String,
}

/// What a delete came to.
#[derive(Serialize, JsonSchema)]
pub struct Deleted {
    /// Documents that were there and are gone.
    pub deleted: u64,
}

/// A collection that was removed.
#[derive(Serialize, JsonSchema)]
pub struct Dropped<'a> {
    /// Its name, as it was given.
    pub dropped: &'a str,
}

/// The report of `topkd index`.
#[derive(Serialize)]
pub struct CommandIndexed {
    /// All documents written. HTTP's `added` leaves out those that replaced another.
    pub added: u64,
    /// Those of them that replaced an older one.
    pub replaced: u64,
    /// Records whose id came earlier in the input. HTTP calls this `repeated`.
    pub repeated_ids: u64,
    /// Files that ignore files or globs exclude, links, and special files.
    pub ignored_files: u64,
    /// Folders that were not entered.
    pub ignored_folders: u64,
    /// Bad records passed over under `--skip-errors`.
    pub skipped_records: u64,
    /// Files not read to their end under `--skip-errors`.
    pub skipped_files: u64,
    /// Files converted to UTF-8.
    pub converted_files: u64,
}

/// The report of `topkd compact`, which tells the sizes afterwards.
#[derive(Serialize)]
pub struct CommandCompacted {
    /// The segments that went into merges.
    pub merged_segments: u64,
    /// The segments that there are now.
    pub segments: u64,
    /// The bytes stored now.
    pub index_bytes: u64,
}

/// The report of `topkd stats`. It has no `name`, since a directory has none.
#[derive(Serialize)]
pub struct CommandStats<'a> {
    /// The sizes.
    #[serde(flatten)]
    pub stats: &'a Stats,
    /// The settings.
    #[serde(flatten)]
    pub settings: &'a NamedSettings,
}
