//! The client of a topkd cluster, or of `topkd serve`. It runs on tokio.
//!
//! ```no_run
//! use topkd_client::{Client, QueryOptions, Settings};
//!
//! # async fn example() -> topkd_client::Result<()> {
//! let client = Client::new(["http://127.0.0.1:7700"])?;
//! client.ensure_collection("notes", &Settings::new()).await?;
//! let notes = client.collection("notes");
//! notes.upsert([("a", "banana"), ("b", "bandana")]).await?;
//!
//! let found = notes.search("ana", 10, &QueryOptions::new()).await?;
//! assert_eq!((found.hits[0].id.as_str(), found.hits[0].count), ("a", 2));
//! # Ok(())
//! # }
//! ```
//!
//! A call that fails for a passing reason is repeated, on the next endpoint if there are several,
//! and a stream that breaks goes on where it was. A [`Client`] and its clones always read their
//! own writes. Documents, batches and answers of any size are cut to fit gRPC's messages.

mod client;
mod collection;
mod endpoints;
mod error;
mod options;
mod queries;
mod streams;
mod sync;
mod types;
mod writer;

pub use client::{Client, ClientBuilder};
pub use collection::Collection;
pub use error::{Error, ErrorKind, Result};
pub use options::{QueryOptions, Settings};
pub use streams::{Documents, Hits, Lines};
pub use topkd_model::{
    ClusterStatus, CollectionInfo, CollectionStatus, Compacted, Description, DocumentLines,
    Explanation, GrepOptions, GrepReport, Hit, Line, LineTotals, Member, MemberState, ShardStatus,
    Snippet, Stats, Upserted, Verified,
};
pub use types::{Count, Document, Explained, Found};
pub use writer::Writer;

/// The most that offset + k can be in a search. [`Collection::list`] has no limit.
pub const MAX_HITS: usize = topkd_model::limits::MAX_HITS;
