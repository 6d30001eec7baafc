//! Regular expressions in one segment.
//!
//! 1. Each expression has a formula of strings that its matches hold. The index finds which of them
//!    occur, and how often. The rarest set is the expression's *cover* (`cover.rs`).
//! 2. The rows of the covers resolve to *candidates*: documents, and the regions in them where a match
//!    could be. Where that would cost more than it saves, all text is a candidate (`plan.rs`).
//! 3. The candidates are *verified* in their text (`scan.rs`): all of them for a count (`matches.rs`)
//!    or a grep (`grep.rs`), and for a ranking only those that could still win (`ranked.rs`).

mod candidates;
mod cover;
mod grep;
mod matches;
mod plan;
mod ranked;
mod scan;

pub use grep::GrepPlan;
pub(crate) use matches::ExpressionMatches;
pub(crate) use ranked::Verified;
pub use scan::DocumentScanner;
