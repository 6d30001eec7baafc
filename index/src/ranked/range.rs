//! The top-k query for one range of rows: draws from the ranking structure, and then from the fallback.

use crate::error::{Halt, Inconsistent, ensure};
use crate::fm::{LONGEST_REUSED_PATTERN, MAX_RANGES, Rows, Variant};
use crate::grid::Frontier;
use crate::listing::Progress;
use crate::segment::{Ranker, Structures};
use crate::top_lists::List;
use crate::{DocId, Hit, Searcher, tally};

/// The most hits that are decoded ahead of the caller, whatever it expects.
const MOST_AHEAD: usize = 256;

/// The documents that contain a pattern, best first, computed as they are drawn.
pub(crate) struct RangeHits<'a> {
    searcher: Searcher<'a>,
    rows: Rows,
    pattern_len: u32,
    /// A copy of the pattern, if it is short enough to speed up the fallback.
    pattern: [u8; LONGEST_REUSED_PATTERN],
    /// How many hits to get from the source at a time.
    ahead: usize,
    source: Source<'a>,
    ready: Vec<Hit>,
    /// The next of `ready` to hand out.
    next_ready: usize,
    /// The number of hits that have been made ready.
    produced: usize,
    /// The occurrences that are in none of those hits. At 0 there are no more.
    occurrences_left: u32,
}

enum Source<'a> {
    Unopened,
    List(List<'a>),
    /// With the documents that it has reported.
    Grid(Frontier, Vec<DocId>),
    Listing(Progress),
    /// Only counting the rows can tell the rest.
    Rows,
}

impl<'a> RangeHits<'a> {
    pub fn new(
        searcher: Searcher<'a>,
        Variant { text, rows }: Variant<'_>,
        expected: usize,
    ) -> Self {
        let mut pattern = [0; LONGEST_REUSED_PATTERN];
        if let Some(room) = pattern.get_mut(..text.len()) {
            room.copy_from_slice(text);
        }
        Self {
            searcher,
            rows,
            pattern_len: text.len() as u32,
            pattern,
            ahead: expected.clamp(1, MOST_AHEAD),
            source: Source::Unopened,
            ready: Vec::new(),
            next_ready: 0,
            produced: 0,
            occurrences_left: rows.len(),
        }
    }

    /// Gets the first `expected` hits of all `queries` ready, stage by stage, so that the cache
    /// misses of each stage overlap.
    pub fn prepare_all(queries: &mut [Self], expected: usize) -> Result<(), Halt> {
        let Some(searcher) = queries.first().map(|query| query.searcher) else { return Ok(()) };
        let Ranker::Lists(_) = &searcher.structures.ranker else { return Ok(()) };
        searcher.budget.spend(queries.iter().map(|query| query.ahead as u64).sum())?;
        Self::prefetch_lists(queries.iter().map(|query| (searcher, query.rows, query.pattern_len)));

        // The queries whose lists are too short, and whose few rows are counted together.
        let mut short = Vec::new();
        for query in queries.iter_mut().filter(|query| query.occurrences_left > 0) {
            query.draw()?;
            if query.produced >= expected.min(MOST_AHEAD) || query.occurrences_left == 0 {
                continue;
            }
            if query.rows.len() <= tally::FEW_ROWS {
                short.push(query);
            } else {
                query.hand_over(query.count_rows()?, 0);
            }
        }
        for queries in short.chunks_mut(MAX_RANGES) {
            let rows: Vec<Rows> = queries.iter().map(|query| query.rows).collect();
            for (query, hits) in queries.iter_mut().zip(tally::count_each(searcher, &rows)?) {
                query.hand_over(hits, 0);
            }
        }
        Ok(())
    }

    /// Starts loading the lists of patterns, each given by its segment, its rows and its length.
    pub fn prefetch_lists(patterns: impl Iterator<Item = (Searcher<'a>, Rows, u32)>) {
        let addresses = Vec::from_iter(patterns.filter_map(|(searcher, rows, len)| {
            let Ranker::Lists(lists) = &searcher.structures.ranker else { return None };
            Some((lists, lists.find(rows, len)?))
        }));
        addresses.into_iter().for_each(|(lists, address)| lists.prefetch(address));
    }

    /// Makes more hits ready, from the ranking structure or else from the fallback.
    fn refill(&mut self) -> Result<(), Halt> {
        self.searcher.budget.spend(self.ahead as u64)?;
        self.ready.clear();
        self.next_ready = 0;
        self.draw()?;
        if self.ready.is_empty() {
            self.hand_over(self.count_rows()?, self.produced);
        }
        Ok(())
    }

    fn count_rows(&self) -> Result<Vec<Hit>, Halt> {
        let text = self.pattern.get(..self.pattern_len as usize).unwrap_or_default();
        tally::count(self.searcher, &[Variant { text, rows: self.rows }])
    }

    /// Makes up to `ahead` more hits ready, unless only the rows can tell them.
    fn draw(&mut self) -> Result<(), Inconsistent> {
        let Structures { fm, ids, ranker, scorer, .. } = self.searcher.structures;
        fm.cpu.run(
            #[inline(always)]
            || {
                while self.ready.len() < self.ahead && self.occurrences_left > 0 {
                    let hit = match (&mut self.source, ranker) {
                        (Source::List(list), _) => list.next(),
                        (Source::Grid(frontier, reported), Ranker::Grid(grid, _)) => {
                            grid.next(frontier).inspect(|hit| reported.push(hit.doc))
                        }
                        (Source::Listing(progress), Ranker::Grid(_, listing)) => {
                            Some(Hit { doc: listing.next(fm, progress)?, count: 1 })
                        }
                        (Source::Unopened, _) => None,
                        _ => break,
                    };
                    let Some(hit) = hit else {
                        self.source = self.next_source();
                        continue;
                    };
                    ensure(
                        hit.doc.0 < fm.documents
                            && (1..=self.occurrences_left).contains(&hit.count),
                    )?;
                    ids.prefetch(hit.doc);
                    scorer.prefetch(hit.doc);
                    self.occurrences_left -= hit.count;
                    self.produced += 1;
                    if self.ready.capacity() == 0 {
                        self.ready.reserve_exact(self.ahead);
                    }
                    self.ready.push(hit);
                }
                Ok(())
            },
        )
    }

    #[inline(always)]
    fn next_source(&self) -> Source<'a> {
        match (&self.source, &self.searcher.structures.ranker) {
            (Source::Unopened, Ranker::Lists(lists)) => {
                match lists.find(self.rows, self.pattern_len) {
                    Some(address) => Source::List(lists.open(address)),
                    None => Source::Rows,
                }
            }
            (Source::Unopened, Ranker::Grid(grid, _)) => {
                Source::Grid(grid.open(self.rows, self.pattern_len), Vec::new())
            }
            (Source::Grid(_, reported), _) => Source::Listing(Progress::new(self.rows, reported)),
            _ => Source::Rows,
        }
    }

    /// Goes on with all `hits` of the rows. Their order is the list's, so the `handed_out` hits
    /// that the caller already has are the first.
    fn hand_over(&mut self, mut hits: Vec<Hit>, handed_out: usize) {
        self.searcher.structures.scorer.sort(&mut hits);
        hits.iter()
            .skip(handed_out)
            .take(self.ahead)
            .for_each(|hit| self.searcher.structures.ids.prefetch(hit.doc));
        self.ready = hits;
        self.next_ready = handed_out;
        self.occurrences_left = 0;
    }
}

impl Iterator for RangeHits<'_> {
    type Item = Result<Hit, Halt>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        if self.next_ready >= self.ready.len()
            && self.occurrences_left > 0
            && let Err(halt) = self.refill()
        {
            self.ready.clear();
            self.occurrences_left = 0;
            return Some(Err(halt));
        }
        let hit = *self.ready.get(self.next_ready)?;
        self.next_ready += 1;
        Some(Ok(hit))
    }
}
