//! A query as ranges of rows of one segment, and what they say about each document.

use topkd_model::limits::{MAX_COUNTED_OCCURRENCES, MAX_VARIANT_STEPS};

use super::{Pattern, Scope, StringQuery};
use crate::error::Halt;
use crate::fm::{Rows, Variant};
use crate::{DocId, Error, Hit, Searcher, tally};

/// Strings that occur, each with its rows.
type Variants = Vec<(Vec<u8>, Rows)>;

/// A *positive* string is one that adds to a document's count. Those of the pattern and `or` form one
/// *group*, and those of each `and` another; a document must have a string of every group.
pub(crate) struct QueryRanges {
    /// The positive string with the most rows. It is drawn best first, and not counted unless
    /// that fails to settle the ranking. Empty if no document can match.
    largest: (Vec<u8>, Rows),
    /// The strings of each required group. The first group is `largest`'s, less that string.
    required: Vec<Variants>,
    excluded: Variants,
    pub scope: Scope,
}

/// What all strings but the largest say about one document.
#[derive(Clone, Copy, Default)]
pub(crate) struct Evidence {
    pub doc: DocId,
    pub count: u32,
    /// Whether it has a string of the largest one's group.
    has_first_group: bool,
    /// How many of the other groups it has a string of.
    other_groups: u16,
    is_excluded: bool,
}

impl QueryRanges {
    pub fn find(searcher: Searcher<'_>, query: &StringQuery, scope: Scope) -> Result<Self, Error> {
        let mut steps_left = MAX_VARIANT_STEPS;
        let mut variants = |patterns: &[Pattern]| -> Result<Variants, Error> {
            let mut all = Vec::new();
            for spelling in patterns.iter().flatten() {
                all.append(&mut spelling.variants(searcher, &mut steps_left)?);
            }
            Ok(all)
        };
        let mut ranges =
            Self { largest: Default::default(), required: Vec::new(), excluded: Vec::new(), scope };
        let mut required =
            query.required.iter().map(|group| variants(group)).collect::<Result<Vec<_>, _>>()?;
        if ranges.scope.documents.is_empty() || required.iter().any(Vec::is_empty) {
            return Ok(ranges);
        }
        // The string with the most rows ends up last in the first group.
        required.iter_mut().for_each(|group| group.sort_by_key(|(_, rows)| rows.len()));
        required.sort_by_key(|group| std::cmp::Reverse(group.last().map(|(_, rows)| rows.len())));
        ranges.largest = required[0].pop().unwrap_or_default();
        ranges.required = required;
        ranges.excluded = variants(&query.excluded)?;

        let counted = ranges.required.iter().flatten().chain(&ranges.excluded);
        match counted.map(|(_, rows)| u64::from(rows.len())).sum() {
            occurrences if occurrences > MAX_COUNTED_OCCURRENCES => {
                Err(Error::TooManyOccurrences { occurrences })
            }
            _ => Ok(ranges),
        }
    }

    pub fn largest(&self) -> Variant<'_> {
        Variant { text: &self.largest.0, rows: self.largest.1 }
    }

    /// Every positive string that occurs; twice if two patterns stand for it.
    pub fn positives(&self) -> impl Iterator<Item = Variant<'_>> {
        let others =
            self.required.iter().flatten().map(|(text, rows)| Variant { text, rows: *rows });
        others.chain([self.largest()]).filter(|variant| !variant.rows.is_empty())
    }

    /// Whether counts come from the largest string alone, so that its order is the query's.
    pub fn is_filter(&self) -> bool {
        self.required.iter().all(Vec::is_empty)
    }

    /// Whether the hits in a segment of so many `documents` are exactly those of the largest string.
    pub fn is_plain(&self, documents: u32) -> bool {
        self.is_filter()
            && self.largest_suffices()
            && self.excluded.is_empty()
            && self.scope.is_all(documents)
    }

    /// Whether a document can match with no evidence, by the largest string alone.
    pub fn largest_suffices(&self) -> bool {
        self.required.len() <= 1
    }

    /// Counts all strings but the largest. In document order.
    pub fn evidence(&self, searcher: Searcher<'_>) -> Result<Vec<Evidence>, Halt> {
        let mut all = Vec::new();
        for (group, variants) in self.required.iter().enumerate() {
            absorb(&mut all, count(searcher, variants)?, |evidence, count| {
                evidence.count += count;
                evidence.has_first_group |= group == 0;
                evidence.other_groups += u16::from(group > 0);
            });
        }
        absorb(&mut all, count(searcher, &self.excluded)?, |evidence, _| {
            evidence.is_excluded = true
        });
        Ok(all)
    }

    /// The document's hit, if it matches with this `count` of the largest string. Globs are not tested.
    pub fn judge(&self, evidence: Evidence, count: u32) -> Option<Hit> {
        let is_match = (count > 0 || evidence.has_first_group)
            && usize::from(evidence.other_groups) + 1 == self.required.len()
            && !evidence.is_excluded
            && self.scope.documents.contains(&evidence.doc);
        is_match.then_some(Hit { doc: evidence.doc, count: evidence.count + count })
    }

    /// Every hit, in document order.
    pub fn counts(&self, searcher: Searcher<'_>) -> Result<Vec<Hit>, Halt> {
        let mut all = self.evidence(searcher)?;
        absorb(&mut all, tally::count(searcher, &[self.largest()])?, |evidence, count| {
            evidence.count += count;
            evidence.has_first_group = true;
        });
        let hits = all.into_iter().filter_map(|evidence| self.judge(evidence, 0));
        self.scope.select(searcher, hits)
    }
}

impl Evidence {
    pub fn none(doc: DocId) -> Self {
        Self { doc, ..Self::default() }
    }
}

fn count(searcher: Searcher<'_>, variants: &Variants) -> Result<Vec<Hit>, Halt> {
    let variants = variants.iter().map(|(text, rows)| Variant { text, rows: *rows });
    tally::count(searcher, &Vec::from_iter(variants))
}

/// Merges `hits` into `all`, both in document order, calling `note` with each hit's count.
fn absorb(all: &mut Vec<Evidence>, hits: Vec<Hit>, note: impl Fn(&mut Evidence, u32)) {
    if hits.is_empty() {
        return;
    }
    let merged = Vec::with_capacity(all.len().max(hits.len()));
    let mut old = std::mem::replace(all, merged).into_iter().peekable();
    for Hit { doc, count } in hits {
        all.extend(std::iter::from_fn(|| old.next_if(|evidence| evidence.doc < doc)));
        let mut evidence =
            old.next_if(|evidence| evidence.doc == doc).unwrap_or(Evidence::none(doc));
        note(&mut evidence, count);
        all.push(evidence);
    }
    all.extend(old);
}
