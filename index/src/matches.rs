//! What a search has found in a segment, and the answers that can be had from it.

use std::sync::Arc;

use crate::error::Halt;
use crate::fm::{Rows, Variant};
use crate::hit::Key;
use crate::query::QueryRanges;
use crate::ranked::{Listed, Merge, RangeHits};
use crate::scoring::sort_by_count;
use crate::segment::Ranker;
use crate::{DocId, Error, Hit, Ranked, Ranking, Searcher, Snippet, snippet, tally};

/// A list that starts further down than this counts all rows, rather than draw the hits before its
/// start from the grid, which takes about a microsecond for each.
const MAX_REDRAWN_HITS: usize = 1024;

/// What a pattern or a [`CompiledQuery`](crate::CompiledQuery) matches in one segment.
#[derive(Clone)]
pub struct Matches<'a, 'p> {
    searcher: Searcher<'a>,
    strings: Strings<'p>,
}

#[derive(Clone)]
enum Strings<'p> {
    One(Variant<'p>),
    Several(Arc<QueryRanges>),
}

impl<'a, 'p> Matches<'a, 'p> {
    #[inline]
    pub(crate) fn plain(searcher: Searcher<'a>, pattern: &'p [u8], rows: Rows) -> Self {
        Self { searcher, strings: Strings::One(Variant { text: pattern, rows }) }
    }

    pub(crate) fn compound(searcher: Searcher<'a>, ranges: QueryRanges) -> Self {
        Self { searcher, strings: Strings::Several(Arc::new(ranges)) }
    }

    /// The sum of all counts, at once. For a query with conditions it is only an upper bound.
    pub fn occurrences(&self) -> u64 {
        match &self.strings {
            Strings::One(variant) => variant.rows.len().into(),
            Strings::Several(ranges) => {
                ranges.positives().map(|variant| u64::from(variant.rows.len())).sum()
            }
        }
    }

    /// Every hit, by score down and then by document up; but under
    /// [`Layout::Paper`](crate::Layout::Paper), those with count 1 may come in another order.
    ///
    /// For one pattern, drawing k hits takes O(k) time. `expected` is only a hint of k.
    pub fn ranked(&self, expected: usize) -> Ranked<'a> {
        let scorer = &self.searcher.structures.scorer;
        match &self.strings {
            Strings::One(Variant { text, rows }) => {
                RangeHits::new(self.searcher, *rows, text.len(), expected).into()
            }
            Strings::Several(ranges) if scorer.ranking == Ranking::Count || ranges.is_filter() => {
                Ranked::merged(Merge::new(self.searcher, Arc::clone(ranges), expected))
            }
            Strings::Several(_) => Ranked::sorted(self.all(), |hits| scorer.sort(hits)),
        }
    }

    /// The hits with at least `min_count` occurrences, by count down and then by document up,
    /// whatever the segment's layout and ranking.
    ///
    /// They begin at `start`, or at the first hit that would follow it. However far down that is,
    /// getting there takes at most about as long as [`counts`](Self::counts).
    pub fn listed(&self, min_count: u64, start: Option<Hit>, expected: usize) -> Ranked<'a> {
        let structures = self.searcher.structures;
        let has_grid = matches!(structures.ranker, Ranker::Grid(..));
        let start_key = start.map_or(Key::MAX, |hit| Key::new(hit.doc, hit.count));
        let is_far_down = |start: Hit| {
            let probe = self.ranked(MAX_REDRAWN_HITS).nth(MAX_REDRAWN_HITS);
            matches!(probe, Some(Ok(hit)) if hit.count >= start.count)
        };
        if structures.scorer.ranking == Ranking::Count
            && !(has_grid && start.is_some_and(is_far_down))
        {
            return Listed::new(self.ranked(expected), min_count, start_key, has_grid).into();
        }
        let wanted = self.all().map(|mut hits| {
            hits.retain(|hit| {
                u64::from(hit.count) >= min_count && Key::new(hit.doc, hit.count) <= start_key
            });
            hits
        });
        Ranked::sorted(wanted, sort_by_count)
    }

    /// Every hit, in document order. Takes time per occurrence.
    pub fn counts(&self) -> Result<Vec<Hit>, Error> {
        Ok(self.all()?)
    }

    /// For each of `docs`, a snippet of each of its first `limit` occurrences. Several documents
    /// take less time together than one by one.
    pub fn snippets(&self, docs: &[DocId], limit: usize) -> Result<Vec<Vec<Snippet>>, Error> {
        let Searcher { structures, budget } = self.searcher;
        docs.iter().try_for_each(|&doc| structures.check(doc))?;
        let mut variants = match &self.strings {
            Strings::One(variant) => vec![*variant],
            Strings::Several(ranges) => ranges.positives().collect(),
        };
        variants.sort_unstable();
        variants.dedup();
        let found = structures.fm.locate(&variants, docs, limit, budget)?;
        Ok(snippet::cut_all(self.searcher, docs, &found)?)
    }

    fn all(&self) -> Result<Vec<Hit>, Halt> {
        match &self.strings {
            Strings::One(variant) => tally::count(self.searcher, &[variant.rows]),
            Strings::Several(ranges) => ranges.counts(self.searcher),
        }
    }
}
