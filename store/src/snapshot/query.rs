//! A query in the form that segments take.

use topkd_index::CompiledQuery;
use topkd_model::Query;
use topkd_model::limits::check_pattern;

use crate::error::{Error, Result};

/// A pattern and its conditions, checked.
pub(super) enum Strings<'a> {
    /// With no conditions, the pattern needs no compiling.
    Plain(&'a [u8]),
    Compound(CompiledQuery),
}

impl<'a> Strings<'a> {
    #[inline]
    pub fn new(pattern: &'a [u8], query: &Query) -> Result<Self> {
        check_pattern(pattern)?;
        query.check()?;
        if query.conditions.is_empty() {
            return Ok(Self::Plain(pattern));
        }
        CompiledQuery::new(pattern, &query.conditions).map(Self::Compound).map_err(Error::bad_input)
    }

    /// Whether its matches are verified in the text, which is worth several threads.
    pub fn reads_text(&self) -> bool {
        matches!(self, Self::Compound(query) if query.reads_text())
    }
}

/// Refuses a pattern and a query that no collection would take.
pub fn check_query(pattern: &[u8], query: &Query) -> Result<()> {
    Strings::new(pattern, query).map(drop)
}
