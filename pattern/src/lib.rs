//! Patterns beyond strings: regular expressions over text, and globs over ids. **Internal to topkd**:
//! no part of this crate is a stable interface.
//!
//! An [`Expression`] tells an index which strings every match must hold, as a [`Formula`]. The index
//! finds the regions of text that have them, and a [`Scanner`] verifies the lines there. Matching and
//! line searching are ripgrep's own crates, so the answers are ripgrep's. Nothing here knows the index,
//! and plain files are searched by the same code.

mod error;
mod expression;
mod filter;
mod formula;
mod grep;
mod ordered;
mod scanner;
mod snippet;
mod syntax;
mod windows;

pub use error::{Error, Interrupted};
pub use expression::{Expression, Expressions};
pub use filter::IdFilter;
pub use formula::{Formula, Strings};
pub use grep::{Grep, GrepDocument};
pub use ordered::{Job, stream_in_order};
pub use scanner::Scanner;
pub use snippet::{LineSample, cut_snippet, snippet_extent, snippets_in};
pub use syntax::{any_of, escape, smart_case_ignores};
pub use windows::Text;
