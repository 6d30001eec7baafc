//! topkd inside your own process: given any byte string, it finds the documents that contain it
//! most often. A collection is a directory, the same that the `topkd` command and its servers use.
//!
//! ```
//! use topkd_engine::{Collection, Query, Settings};
//!
//! # let folder = tempfile::tempdir()?;
//! # let path = folder.path().join("fruit.idx");
//! let collection = Collection::open_or_create(&path, &Settings::new())?;
//!
//! let mut writer = collection.writer()?;
//! writer.upsert("a", "banana")?;
//! writer.upsert("b", "bandana")?;
//! writer.commit()?;
//!
//! let hits = collection.snapshot()?.search("ana", &Query::new())?;
//! assert_eq!((hits[0].id.as_str(), hits[0].count), ("a", 2));
//! assert_eq!((hits[1].id.as_str(), hits[1].count), ("b", 1));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! # How it works
//!
//! A [`Writer`] builds its documents into immutable *segments*. Each is a compressed suffix array
//! that also holds the text, with lists of the best documents for every frequent substring. A
//! search takes time for the pattern's length and for k, not for the number of occurrences.
//! A commit makes new segments visible all at once, and a [`Snapshot`] answers from the segments
//! of one commit. [`Collection::maintain`] merges small segments, since a query visits each.
//!
//! Any number of threads and processes may read and write one collection. Every call blocks, so
//! async code should run writes and long queries on a blocking thread.

mod collection;
mod snapshot;
mod write;

pub use topkd_model::{
    Compacted, Conditions, Document, DocumentLines, Explanation, GrepOptions, GrepReport, Hit,
    Layout, Line, LineTotals, Query, Ranking, Settings, Snippet, Stats, Totals, Verified,
};
pub use topkd_store::{Committed, Error, ErrorKind, Result};

pub use crate::collection::{Collection, collections_in, is_collection};
pub use crate::snapshot::{CancelGuard, Snapshot, check_query};
pub use crate::write::{MemoryIndex, WriteOptions, Writer};
