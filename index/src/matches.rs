use std::sync::Arc;

use crate::error::Inconsistent;
use crate::fm::{Rows, Variant};
use crate::query::Terms;
use crate::ranked::{Merge, RangeHits};
use crate::scoring::sort_by_count;
use crate::segment::Parts;
use crate::{DocId, Error, Hit, Ranked, Ranking, Snippet, snippet, tally};

/// Bounds the text that is decoded at a time for snippets.
const DOCUMENTS_AT_ONCE: usize = 32;

/// What a pattern or a [`CompiledQuery`](crate::CompiledQuery) matches in one segment.
#[derive(Clone)]
pub struct Matches<'a, 'p> {
    parts: &'a Parts<'a>,
    strings: Strings<'p>,
}

#[derive(Clone)]
enum Strings<'p> {
    One(&'p [u8], Rows),
    Several(Arc<Terms>),
}

impl<'a, 'p> Matches<'a, 'p> {
    pub(crate) fn plain(parts: &'a Parts<'a>, pattern: &'p [u8], rows: Rows) -> Self {
        Self { parts, strings: Strings::One(pattern, rows) }
    }

    pub(crate) fn compound(parts: &'a Parts<'a>, terms: Terms) -> Self {
        Self { parts, strings: Strings::Several(Arc::new(terms)) }
    }

    /// The sum of all counts, at once. For a query with conditions it is only an upper bound.
    pub fn occurrences(&self) -> u64 {
        match &self.strings {
            Strings::One(_, rows) => rows.len().into(),
            Strings::Several(terms) => {
                terms.positives().map(|(_, rows)| u64::from(rows.len())).sum()
            }
        }
    }

    /// Every hit, by score down and then by document up; but under
    /// [`Layout::Paper`](crate::Layout::Paper), those with count 1 may come in another order.
    ///
    /// For one pattern, drawing k hits takes O(k) time. `expected` is only a hint of k.
    pub fn ranked(&self, expected: usize) -> Ranked<'a> {
        let scorer = &self.parts.scorer;
        match &self.strings {
            Strings::One(pattern, rows) => {
                RangeHits::new(self.parts, *rows, pattern.len(), expected).into()
            }
            Strings::Several(terms) if scorer.ranking == Ranking::Count || terms.is_filter() => {
                Ranked::merged(Merge::new(self.parts, Arc::clone(terms), expected))
            }
            Strings::Several(_) => Ranked::sorted(self.all(), |hits| scorer.sort(hits)),
        }
    }

    /// Like `ranked`, but by count whatever the segment's ranking. With another ranking, that
    /// takes time per occurrence.
    pub fn ranked_by_count(&self, expected: usize) -> Ranked<'a> {
        match self.parts.scorer.ranking {
            Ranking::Count => self.ranked(expected),
            _ => Ranked::sorted(self.all(), sort_by_count),
        }
    }

    /// Every hit, in document order. Takes time per occurrence.
    pub fn counts(&self) -> Result<Vec<Hit>, Error> {
        Ok(self.all()?)
    }

    /// For each of `docs`, a snippet of each of its first `limit` occurrences. Several documents
    /// take less time together than one by one.
    pub fn snippets(&self, docs: &[DocId], limit: usize) -> Result<Vec<Vec<Snippet>>, Error> {
        docs.iter().try_for_each(|&doc| self.parts.check(doc))?;
        let mut variants: Vec<Variant<'_>> = match &self.strings {
            Strings::One(pattern, rows) => vec![(pattern, *rows)],
            Strings::Several(terms) => terms.positives().collect(),
        };
        variants.sort_unstable();
        variants.dedup();
        let mut snippets = Vec::with_capacity(docs.len());
        for docs in docs.chunks(DOCUMENTS_AT_ONCE) {
            let found = self.parts.fm.locate(&variants, docs, limit)?;
            snippets.extend(snippet::cut_all(self.parts, docs, &found)?);
        }
        Ok(snippets)
    }

    fn all(&self) -> Result<Vec<Hit>, Inconsistent> {
        match &self.strings {
            Strings::One(_, rows) => tally::count(&self.parts.fm, &[*rows]),
            Strings::Several(terms) => terms.counts(&self.parts.fm),
        }
    }
}
