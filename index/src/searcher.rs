//! Where every search of a segment starts.

use topkd_model::limits::check_pattern;

use crate::query::QueryRanges;
use crate::ranked::RangeHits;
use crate::segment::Structures;
use crate::{CompiledQuery, Error, Matches, Ranked, WorkBudget};

/// A segment and a [`WorkBudget`], which pays for each search and for all that is drawn from it.
#[derive(Clone, Copy)]
pub struct Searcher<'a> {
    pub(crate) structures: &'a Structures<'a>,
    pub(crate) budget: &'a WorkBudget,
}

impl<'a> Searcher<'a> {
    /// Finds `pattern`, in time linear in its length.
    #[inline]
    pub fn search<'p>(self, pattern: &'p [u8]) -> Result<Matches<'a, 'p>, Error> {
        check_pattern(pattern)?;
        let rows = self.structures.fm.search(pattern, self.budget)?;
        Ok(Matches::plain(self, pattern, rows))
    }

    /// Finds the strings of `query`, or refuses it if it is past a limit. It counts nothing yet.
    pub fn search_query(self, query: &CompiledQuery<'_>) -> Result<Matches<'a, 'static>, Error> {
        Ok(Matches::compound(self, QueryRanges::find(self, query)?))
    }

    /// What `search` and `ranked` give for each pattern, but faster: the walks of all patterns
    /// are interleaved. About 64 at a time is best.
    pub fn ranked_batch(
        self,
        patterns: &[&[u8]],
        expected: usize,
    ) -> Result<Vec<Ranked<'a>>, Error> {
        patterns.iter().try_for_each(|pattern| check_pattern(pattern))?;
        let ranges = self.structures.fm.search_many(patterns, self.budget)?;
        let mut queries = Vec::with_capacity(patterns.len());
        for (rows, pattern) in ranges.into_iter().zip(patterns) {
            queries.push(RangeHits::new(self, rows, pattern.len(), expected));
        }
        RangeHits::prepare_all(&mut queries, expected)?;
        Ok(queries.into_iter().map(Ranked::from).collect())
    }
}
