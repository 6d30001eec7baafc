//! Where every search of a segment starts.

use topkd_model::limits::check_pattern;

use crate::expression::ExpressionMatches;
use crate::fm::{FmIndex, Variant};
use crate::query::{Patterns, QueryRanges, Scope};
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

    /// What `search` gives in each of `searchers`, which share one budget, but faster: their cache
    /// misses overlap. A failure comes with the index of its searcher.
    pub fn search_each<'p>(
        searchers: &[Self],
        pattern: &'p [u8],
    ) -> Result<Vec<Matches<'a, 'p>>, (usize, Error)> {
        check_pattern(pattern).map_err(|error| (0, error.into()))?;
        let Some(budget) = searchers.first().map(|it| it.budget) else { return Ok(Vec::new()) };
        let searches = Vec::from_iter(searchers.iter().map(|it| (&it.structures.fm, pattern)));
        let ranges = FmIndex::search_many(&searches, budget)
            .map_err(|(index, halt)| (index, halt.into()))?;
        RangeHits::prefetch_lists(
            searchers.iter().zip(&ranges).map(|(&it, &rows)| (it, rows, pattern.len() as u32)),
        );
        Ok(searchers
            .iter()
            .zip(ranges)
            .map(|(&it, rows)| Matches::plain(it, pattern, rows))
            .collect())
    }

    /// Finds the strings of `query`, or refuses it if it is past a limit. It counts nothing yet.
    pub fn search_query(self, query: &CompiledQuery) -> Result<Matches<'a, 'static>, Error> {
        let scope = Scope::new(self, &query.filter)?;
        Ok(match &query.patterns {
            Patterns::Strings(strings) => {
                Matches::compound(self, QueryRanges::find(self, strings, scope)?)
            }
            Patterns::Expressions(expressions) => {
                Matches::verified(self, ExpressionMatches::new(self, expressions, scope)?)
            }
        })
    }

    /// What `search` and `ranked` give for each pattern, but faster: the walks of all patterns
    /// are interleaved. About 64 at a time is best.
    pub fn ranked_batch(
        self,
        patterns: &[&[u8]],
        expected: usize,
    ) -> Result<Vec<Ranked<'a>>, Error> {
        patterns.iter().try_for_each(|pattern| check_pattern(pattern))?;
        let searches =
            Vec::from_iter(patterns.iter().map(|&pattern| (&self.structures.fm, pattern)));
        let ranges = FmIndex::search_many(&searches, self.budget).map_err(|(_, halt)| halt)?;
        let mut queries = Vec::with_capacity(patterns.len());
        for (rows, &text) in ranges.into_iter().zip(patterns) {
            queries.push(RangeHits::new(self, Variant { text, rows }, expected));
        }
        RangeHits::prepare_all(&mut queries, expected)?;
        Ok(queries.into_iter().map(Ranked::from).collect())
    }
}
