//! What a search has found in a segment, and the answers that can be had from it.

use std::sync::Arc;

use topkd_model::{Explanation, Totals};

use crate::error::Halt;
use crate::expression::{ExpressionMatches, Verified};
use crate::fm::{Rows, Variant};
use crate::hit::Key;
use crate::query::QueryRanges;
use crate::ranked::{Listed, Merge, RangeHits};
use crate::scoring::sort_by_count;
use crate::segment::Ranker;
use crate::{DocId, DocumentSet, Error, Hit, Positions, Ranked, Ranking, Searcher, Snippet};
use crate::{positions, snippet, tally, totals};

/// A list that starts further down than this counts all rows, rather than draw the hits before its
/// start from the grid, which takes about a microsecond for each.
const MAX_REDRAWN_HITS: usize = 1024;

/// What a pattern or a [`CompiledQuery`](crate::CompiledQuery) matches in one segment.
#[derive(Clone)]
pub struct Matches<'a, 'p> {
    pub(crate) searcher: Searcher<'a>,
    strings: Strings<'p>,
}

#[derive(Clone)]
enum Strings<'p> {
    One(Variant<'p>),
    Several(Arc<QueryRanges>),
    /// No strings are counted: they only lead to the text, where the matches are verified.
    Expressions(Arc<ExpressionMatches>),
}

impl<'a, 'p> Matches<'a, 'p> {
    #[inline]
    pub(crate) fn plain(searcher: Searcher<'a>, pattern: &'p [u8], rows: Rows) -> Self {
        Self { searcher, strings: Strings::One(Variant { text: pattern, rows }) }
    }

    pub(crate) fn compound(searcher: Searcher<'a>, ranges: QueryRanges) -> Self {
        Self { searcher, strings: Strings::Several(Arc::new(ranges)) }
    }

    pub(crate) fn verified(searcher: Searcher<'a>, matches: ExpressionMatches) -> Self {
        Self { searcher, strings: Strings::Expressions(Arc::new(matches)) }
    }

    /// The plan, and the work that has been done so far.
    pub fn explain(&self) -> Explanation {
        if let Strings::Expressions(matches) = &self.strings {
            return matches.plan.explain();
        }
        let mut explanation = Explanation::default();
        explanation.segments = 1;
        let variants = self.variants().into_iter();
        explanation.strings.extend(variants.map(|it| (it.text.to_vec(), it.rows.len().into())));
        explanation
    }

    /// Does now what [`ranked`](Self::ranked) would begin with, so that segments can do it side by side.
    pub fn prepare(&self) -> Result<(), Error> {
        if let Strings::Expressions(matches) = &self.strings {
            matches.prepare(self.searcher)?;
        }
        Ok(())
    }

    /// The sum of all counts, at once. For a query with conditions it is only an upper bound.
    pub fn occurrences(&self) -> u64 {
        match &self.strings {
            Strings::One(variant) => variant.rows.len().into(),
            Strings::Several(ranges) => {
                ranges.positives().map(|variant| u64::from(variant.rows.len())).sum()
            }
            Strings::Expressions(matches) => matches.plan.most_matches(),
        }
    }

    /// Every hit, by score down and then by document up; but under
    /// [`Layout::Paper`](crate::Layout::Paper), those with count 1 may come in another order.
    ///
    /// For one pattern, drawing k hits takes O(k) time. `expected` is only a hint of k.
    pub fn ranked(&self, expected: usize) -> Ranked<'a> {
        let scorer = &self.searcher.structures.scorer;
        match &self.strings {
            Strings::One(variant) => RangeHits::new(self.searcher, *variant, expected).into(),
            Strings::Several(ranges) if scorer.ranking == Ranking::Count || ranges.is_filter() => {
                Ranked::merged(Merge::new(self.searcher, Arc::clone(ranges), expected))
            }
            Strings::Several(_) => Ranked::sorted(self.all(), |hits| scorer.sort(hits)),
            Strings::Expressions(matches) => {
                Verified::new(self.searcher, Arc::clone(matches)).into()
            }
        }
    }

    /// The hits with at least `min_count` occurrences, by count down and then by document up,
    /// whatever the segment's layout and ranking.
    ///
    /// They begin at `start`, or at the first hit that would follow it. However far down that is,
    /// getting there takes at most about as long as [`counts`](Self::counts).
    pub fn listed(&self, min_count: u64, start: Option<Hit>, expected: usize) -> Ranked<'a> {
        let structures = self.searcher.structures;
        let has_grid = matches!(structures.ranker, Ranker::Grid(..))
            && !matches!(self.strings, Strings::Expressions(_));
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

    /// The sum of all counts, and the number of hits. For one string that is frequent, this takes
    /// no longer than finding it did; otherwise it takes time per occurrence.
    pub fn totals(&self) -> Result<Totals, Error> {
        Ok(totals::of_all(self)?)
    }

    /// The [`totals`](Self::totals) of all documents but the `excluded`. For one frequent string, the
    /// time follows their text or all occurrences, whichever is less.
    pub fn totals_without(&self, excluded: &impl DocumentSet) -> Result<Totals, Error> {
        Ok(totals::without(self, excluded)?)
    }

    /// Every occurrence in the documents that match and are `wanted`. Where two patterns of a query
    /// stand for the same string, its occurrences come once. Regular expressions are refused.
    pub fn positions(&self, wanted: impl Fn(DocId) -> bool) -> Result<Positions<'a, 'p>, Error> {
        if let Strings::Expressions(_) = self.strings {
            return Err(Error::PositionsOfExpression);
        }
        if self.sole_variant().is_some() {
            return Ok(Positions::new(self, wanted)?);
        }
        let hits = self.all()?;
        let is_hit = |doc| hits.binary_search_by_key(&doc, |hit| hit.doc).is_ok();
        Ok(Positions::new(self, |doc| is_hit(doc) && wanted(doc))?)
    }

    /// For each of `docs`, a snippet of each of its first `limit` occurrences. Several documents
    /// take less time together than one by one.
    pub fn snippets(&self, docs: &[DocId], limit: usize) -> Result<Vec<Vec<Snippet>>, Error> {
        docs.iter().try_for_each(|&doc| self.searcher.structures.check(doc))?;
        let found = match &self.strings {
            Strings::Expressions(matches) => matches.first_matches(self.searcher, docs, limit)?,
            _ => positions::first_occurrences(self.searcher, &self.variants(), docs, limit)?,
        };
        Ok(snippet::cut_all(self.searcher, docs, &found)?)
    }

    /// The strings whose occurrences count, distinct and sorted.
    pub(crate) fn variants(&self) -> Vec<Variant<'_>> {
        let mut variants = match &self.strings {
            Strings::One(variant) => vec![*variant],
            Strings::Several(ranges) => ranges.positives().collect(),
            Strings::Expressions(_) => Vec::new(),
        };
        variants.sort_unstable();
        variants.dedup();
        variants
    }

    /// The query's string, if it comes down to one string with no condition.
    pub(crate) fn sole_variant(&self) -> Option<Variant<'_>> {
        match &self.strings {
            Strings::One(variant) => Some(*variant),
            Strings::Several(ranges) => {
                ranges.is_plain(self.searcher.structures.fm.documents).then(|| ranges.largest())
            }
            Strings::Expressions(_) => None,
        }
    }

    pub(crate) fn all(&self) -> Result<Vec<Hit>, Halt> {
        match &self.strings {
            Strings::One(variant) => tally::count(self.searcher, &[*variant]),
            Strings::Several(ranges) => ranges.counts(self.searcher),
            Strings::Expressions(matches) => matches.all(self.searcher),
        }
    }
}
