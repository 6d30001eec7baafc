//! One immutable segment: an index over a set of documents that finds the documents with the
//! most occurrences of any byte string. **Internal to topkd**: no part of this crate is a stable
//! interface, but its file format is.
//!
//! An FM-index maps a pattern to the range of rows whose suffixes start with it. A ranking
//! structure then yields the heaviest documents of that range, and a fallback supplies what it left
//! out to save space. The text is read from compressed blocks, or out of the FM-index itself.
//! `docs/architecture.md` explains each [`Layout`].
//!
//! ```
//! use topkd_index::{Layout, Segment, SegmentBuilder};
//!
//! let mut builder = SegmentBuilder::new(Layout::Compact);
//! builder.add("fruit", b"banana")?;
//! builder.add("city", b"Havana")?;
//! let segment = Segment::open(builder.build()?)?;
//!
//! let best = segment.search(b"ana")?.ranked(1).next().expect("there is a match")?;
//! assert_eq!((segment.id(best.doc)?.as_str(), best.count), ("fruit", 2));
//! assert_eq!(segment.extract(best.doc, 1..4)?, b"ana");
//! # Ok::<(), topkd_index::Error>(())
//! ```

mod buffer;
mod build;
mod error;
mod expression;
mod fm;
mod format;
mod grid;
mod hit;
mod ids;
mod listing;
mod matches;
mod positions;
mod query;
mod ranked;
mod scoring;
mod searcher;
mod segment;
mod snippet;
mod tally;
#[cfg(test)]
mod tests;
mod text;
mod top_lists;
mod totals;
mod work;

pub use build::SegmentBuilder;
pub use error::Error;
pub use expression::{DocumentScanner, GrepPlan};
pub use format::Format;
pub use hit::{DocId, Hit};
pub use matches::Matches;
pub use positions::{Position, Positions};
pub use query::CompiledQuery;
pub use ranked::Ranked;
pub use searcher::Searcher;
pub use segment::Segment;
pub use text::Texts;
pub use topkd_model::{Layout, Ranking, Snippet};
pub use totals::DocumentSet;
pub use work::WorkBudget;
