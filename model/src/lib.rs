//! The vocabulary of topkd: the one definition of a [`Document`], a [`Query`], a [`Hit`], the
//! [`Settings`] and each of the [`limits`]. It does no I/O and depends on no other part of topkd.
//!
//! Programs should use these types through `topkd-engine` or `topkd-client`. What those two
//! re-export is stable; the rest of this crate may change in any release.

mod answer;
mod cluster;
mod document;
mod error;
mod explanation;
mod grep;
#[cfg(feature = "json")]
pub mod json;
pub mod limits;
mod query;
mod reports;
mod settings;

pub use answer::{Answer, Hit, Snippet, Totals};
pub use cluster::{
    ClusterStatus, CollectionInfo, CollectionStatus, Description, Member, MemberState, ShardStatus,
};
pub use document::{Document, DocumentRef};
pub use error::{Error, causes, describe, quoted};
pub use explanation::Explanation;
pub use grep::{DocumentLines, GrepOptions, GrepPosition, GrepReport, Line, LineTotals};
pub use query::{Conditions, ListPosition, Query, features};
pub use reports::{Compacted, Stats, Upserted, Verified};
pub use settings::{Layout, NamedSettings, Ranking, Settings};
