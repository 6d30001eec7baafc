//! Searches, lists and counts, over all segments of a snapshot.

use rayon::prelude::*;
use topkd_index::{Format, Matches, Searcher};
use topkd_model::{Explanation, Hit, ListPosition, Query, Totals};

use super::query::{Strings, check_query};
use super::{Hits, Snapshot};
use crate::error::Result;
use crate::segment::{Deleted, Part};

/// How many patterns a segment walks at once.
const BATCH_PATTERNS: usize = 64;
/// How many hits a list draws from a segment at a time.
const LIST_HINT: usize = 64;

impl Snapshot {
    /// The best `k` documents after the first `offset`: by score, highest first, then by id.
    pub fn search(&self, pattern: &[u8], query: &Query) -> Result<Vec<Hit>> {
        let strings = Strings::new(pattern, query)?;
        if let [part] = self.parts() {
            let matches = self.matches_in(part, &strings)?;
            let mut hits = part.page(&mut matches.ranked(part.expected(query.depth())), query)?;
            self.add_snippets(&mut hits, std::slice::from_ref(&matches), query.snippets)?;
            return Ok(hits);
        }

        self.search_in(&self.matches_to_rank(&strings)?, query)
    }

    /// Runs the search, and tells how it was answered.
    pub fn explain(&self, pattern: &[u8], query: &Query) -> Result<Explanation> {
        let all_matches = self.matches_to_rank(&Strings::new(pattern, query)?)?;
        self.search_in(&all_matches, &query.clone().snippets(0))?;
        let mut explanation = Explanation::default();
        all_matches.iter().for_each(|matches| explanation += matches.explain());
        Ok(explanation)
    }

    /// The search, given the matches in each part.
    fn search_in(&self, all_matches: &[Matches<'_, '_>], query: &Query) -> Result<Vec<Hit>> {
        let mut merged = Hits::new(all_matches.len(), query.min_count, self.ranks_by_count());
        // A part is expected to give its share of the hits, and one more to show that it has no other.
        let share = query.depth().div_ceil(all_matches.len().max(1)).saturating_add(1);
        for (part, matches) in self.parts().iter().zip(all_matches) {
            let ranked = matches.ranked(part.expected(share));
            merged.add(part, ranked, matches.occurrences());
        }
        let mut hits = merged.page(query)?;
        self.add_snippets(&mut hits, all_matches, query.snippets)?;
        Ok(hits)
    }

    /// What [`search`](Self::search) gives for each pattern, faster: their cache misses overlap.
    pub fn search_batch(
        &self,
        patterns: &[impl AsRef<[u8]>],
        query: &Query,
    ) -> Result<Vec<Vec<Hit>>> {
        self.search_slices(&Vec::from_iter(patterns.iter().map(AsRef::as_ref)), query)
    }

    fn search_slices(&self, patterns: &[&[u8]], query: &Query) -> Result<Vec<Vec<Hit>>> {
        if patterns.len() == 1 || !query.conditions.is_empty() || query.snippets > 0 {
            return patterns.iter().map(|pattern| self.search(pattern, query)).collect();
        }
        patterns.iter().try_for_each(|pattern| check_query(pattern, query))?;
        let mut answers = Vec::with_capacity(patterns.len());
        for patterns in patterns.chunks(BATCH_PATTERNS) {
            // For each part, the ranking of each pattern.
            let mut rankings = Vec::with_capacity(self.parts().len());
            for part in self.parts() {
                let searcher = part.segment.index.within(&self.budget);
                let ranked = searcher.ranked_batch(patterns, part.expected(query.depth()));
                let ranked = ranked.map_err(|error| part.segment.blame(error))?;
                rankings.push((part, ranked.into_iter()));
            }
            if let [(part, rankings)] = &mut rankings[..] {
                for mut ranked in rankings {
                    answers.push(part.page(&mut ranked, query)?);
                }
                continue;
            }
            for _ in patterns {
                let mut merged = Hits::new(rankings.len(), query.min_count, self.ranks_by_count());
                for (part, rankings) in &mut rankings {
                    if let Some(ranked) = rankings.next() {
                        merged.add(part, ranked, u64::MAX);
                    }
                }
                answers.push(merged.page(query)?);
            }
        }
        Ok(answers)
    }

    /// Every document with at least `min_count` occurrences, found as it is drawn: by count,
    /// highest first, then by id, whatever the collection's layout and ranking.
    ///
    /// It starts after `query.after`. That costs at most about one [`count`](Self::count), however
    /// far down it is, and decodes no id of an earlier hit.
    pub fn list(&self, pattern: &[u8], query: &Query) -> Result<Hits<'_>> {
        let all_matches = self.matches_to_rank(&Strings::new(pattern, query)?)?;
        let mut merged = Hits::new(all_matches.len(), query.min_count, true);
        for (part, matches) in self.parts().iter().zip(all_matches) {
            let start = match &query.after {
                Some(after) => part.list_start(after)?,
                None => None,
            };
            part.expect_to_resolve(&matches);
            let listed = matches.listed(query.min_count, start, part.expected(LIST_HINT));
            merged.add(part, listed, matches.occurrences());
        }
        Ok(merged)
    }

    /// The totals of all that [`list`](Self::list) gives. Those of one frequent string are stored,
    /// and only deleted documents take time. Otherwise the time follows the occurrences.
    pub fn count(&self, pattern: &[u8], query: &Query) -> Result<Totals> {
        let strings = Strings::new(pattern, query)?;
        if let [part] = self.parts() {
            return part.totals(&self.matches_in(part, &strings)?, query.min_count);
        }
        let mut total = Totals::default();
        for (part, matches) in self.parts().iter().zip(self.matches_in_all(&strings)?) {
            total += part.totals(&matches, query.min_count)?;
        }
        Ok(total)
    }

    fn ranks_by_count(&self) -> bool {
        self.parts().first().is_none_or(|part| part.ranks_by_count())
    }

    /// The matches in each part. Those of regular expressions find their candidates side by side.
    fn matches_to_rank<'p>(&self, strings: &Strings<'p>) -> Result<Vec<Matches<'_, 'p>>> {
        if !strings.reads_text() {
            return self.matches_in_all(strings);
        }
        let prepared = self.parts().par_iter().map(|part| {
            let matches = self.matches_in(part, strings)?;
            matches.prepare().map_err(|error| part.segment.blame(error))?;
            Ok(matches)
        });
        prepared.collect()
    }

    /// The matches in each part. This is where a segment refuses a query that is past a limit, so it
    /// is done for all of them before any counts a row.
    pub(super) fn matches_in_all<'p>(&self, strings: &Strings<'p>) -> Result<Vec<Matches<'_, 'p>>> {
        if let Strings::Plain(pattern) = strings {
            let searchers = self.parts().iter().map(|part| part.segment.index.within(&self.budget));
            return Searcher::search_each(&Vec::from_iter(searchers), pattern)
                .map_err(|(index, error)| self.parts()[index].segment.blame(error));
        }
        let mut all_matches = Vec::with_capacity(self.parts().len());
        for part in self.parts() {
            all_matches.push(self.matches_in(part, strings)?);
        }
        Ok(all_matches)
    }

    #[inline]
    pub(super) fn matches_in<'a, 'p>(
        &'a self,
        part: &'a Part,
        strings: &Strings<'p>,
    ) -> Result<Matches<'a, 'p>> {
        let searcher = part.segment.index.within(&self.budget);
        let matches = match strings {
            Strings::Plain(pattern) => searcher.search(pattern),
            Strings::Compound(query) => {
                searcher.search_query(query).inspect(|matches| part.expect_to_resolve(matches))
            }
        };
        matches.map_err(|error| part.segment.blame(error))
    }
}

impl Part {
    /// Prepares for finding the document of every occurrence, which may need a page for each.
    pub(super) fn expect_to_resolve(&self, matches: &Matches<'_, '_>) {
        self.segment.expect_to_read(matches.occurrences());
    }

    /// The totals of the live documents that have at least `min_count` of `matches`.
    fn totals(&self, matches: &Matches<'_, '_>, min_count: u64) -> Result<Totals> {
        if min_count > 1
            || self.entry.deletes.is_some()
            || self.segment.index.format() == Format::V1
        {
            self.expect_to_resolve(matches);
        }
        let totals = if min_count > 1 {
            matches.counts().map(|hits| {
                let is_wanted = |hit: &topkd_index::Hit| {
                    u64::from(hit.count) >= min_count && self.is_live(hit.doc)
                };
                let mut totals = Totals::default();
                hits.into_iter()
                    .filter(is_wanted)
                    .for_each(|hit| totals += Totals::new(hit.count.into(), 1));
                totals
            })
        } else if self.entry.deletes.is_some() {
            matches.totals_without(&Deleted(self))
        } else {
            matches.totals()
        };
        totals.map_err(|error| self.segment.blame(error))
    }

    /// The best hit that this segment could have after `position`; `None` if all are after it.
    fn list_start(&self, position: &ListPosition) -> Result<Option<topkd_index::Hit>> {
        let Ok(count) = u32::try_from(position.count) else { return Ok(None) };
        let doc = self.segment.index.first_after(&position.id);
        let doc = doc.map_err(|error| self.segment.blame(error))?;
        Ok(Some(topkd_index::Hit { doc, count }))
    }
}
