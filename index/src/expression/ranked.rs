//! The exact top-k of regular expressions.
//!
//! Matches do not overlap, and each holds a string of its expression's cover. So a document has no more
//! matches than occurrences of those strings. Candidates are verified in the order of that bound, and a
//! verified hit is final once no bound beats it.
//!
//! The bounds of frequent strings come from their top lists, a little deeper each time, and candidates
//! are then read whole. Once that has cost as much as resolving all rows would, the rows are resolved:
//! they give every bound, and the regions to read. The total is at most about twice the cheaper way's.

use std::collections::{BTreeMap, BinaryHeap, HashSet};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::ExpressionMatches;
use super::candidates::Candidates;
use super::plan::{Plan, UNBOUNDED};
use crate::error::Halt;
use crate::ranked::RangeHits;
use crate::segment::Ranker;
use crate::{DocId, Hit, Ranking, Searcher};

/// With up to so many rows for each string, resolving them is about as fast as drawing from lists.
const FEW_ROWS_PER_STRING: u64 = 2048;
/// With more strings than this, the sum of what their lists leave open bounds too little.
const MOST_LISTS: usize = 16;
/// How many hits are drawn from each list at first. Each time that is too few, four times as many are.
const FIRST_DEPTH: usize = 32;
/// A bound that is still open at this depth is loose, and deeper lists would have to count rows.
const LAST_DEPTH: usize = 512;
/// A batch of candidates is this fraction of those before it, which bounds the needless work.
const BATCH_DIVISOR: usize = 4;

/// A hit or a bound, in the segment's order: the greater is the better.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Key {
    /// The bits of a score order as the score does.
    score: u64,
    inverted_doc: u32,
    count: u32,
}

impl Key {
    fn new(searcher: Searcher<'_>, hit: Hit) -> Self {
        let score = searcher.structures.scorer.score(hit).to_bits();
        Self { score, inverted_doc: !hit.doc.0, count: hit.count }
    }

    fn hit(self) -> Hit {
        Hit { doc: DocId(!self.inverted_doc), count: self.count }
    }
}

/// Whether a ranking starts from the top lists of the plan's strings.
pub(super) fn draws_from_lists(searcher: Searcher<'_>, plan: &Plan) -> bool {
    let Some(covers) = plan.bounding_covers() else { return false };
    let strings = covers.iter().map(|cover| cover.variants().count()).sum::<usize>();
    // Only counts add up. The order of several lists by another score bounds nothing.
    let is_by_count = searcher.structures.scorer.ranking == Ranking::Count;
    let most_lists = if is_by_count { MOST_LISTS } else { 1 };
    (1..=most_lists).contains(&strings)
        && plan.most_matches() > FEW_ROWS_PER_STRING * strings as u64
        && plan.resolving_cost(searcher) > 0
}

/// The hits of regular expressions, best first, verified as they are drawn.
pub(crate) struct Verified<'a> {
    searcher: Searcher<'a>,
    matches: Arc<ExpressionMatches>,
    stage: Stage,
    /// The bounds of candidates that are not verified.
    pending: BinaryHeap<Key>,
    /// The hits that have not been given.
    hits: BinaryHeap<Key>,
    /// The documents that were verified while bounds came from lists.
    seen: HashSet<DocId>,
    verified: usize,
    /// Whether a hit has been given since the caller last learned the bound.
    has_moved_on: bool,
    /// The bytes of `seen`.
    spent: u64,
}

#[derive(Clone, Copy)]
enum Stage {
    Unopened,
    /// So many hits of each list have been drawn. No other document can beat `rest`.
    Lists {
        depth: usize,
        rest: Option<Key>,
    },
    /// Every candidate is pending or verified.
    Resolved,
}

impl<'a> Verified<'a> {
    pub fn new(searcher: Searcher<'a>, matches: Arc<ExpressionMatches>) -> Self {
        Self {
            searcher,
            matches,
            stage: Stage::Unopened,
            pending: BinaryHeap::new(),
            hits: BinaryHeap::new(),
            seen: HashSet::new(),
            verified: 0,
            has_moved_on: false,
            spent: 0,
        }
    }

    pub fn next(&mut self) -> Result<Option<Hit>, Halt> {
        while self.refine()?.is_some() {}
        self.has_moved_on = true;
        Ok(self.hits.pop().map(Key::hit))
    }

    /// Does one step towards the next hit. Returns a bound on that hit, or `None` once it is known.
    pub fn refine(&mut self) -> Result<Option<Hit>, Halt> {
        let best_pending = self.pending.peek().copied();
        match self.stage {
            Stage::Unopened if draws_from_lists(self.searcher, &self.matches.plan) => {
                self.draw_from_lists(FIRST_DEPTH)?;
            }
            Stage::Unopened => self.resolve()?,
            // Another segment may have the next hit, and then nothing has to be verified here.
            _ if std::mem::take(&mut self.has_moved_on) => {}
            _ if self.open_bound().is_none() => {}
            Stage::Lists { depth: LAST_DEPTH.., rest } if rest > best_pending => self.resolve()?,
            Stage::Lists { depth, rest } if rest > best_pending => {
                self.draw_from_lists(4 * depth)?
            }
            Stage::Lists { .. } => self.verify_whole()?,
            Stage::Resolved => self.verify_regions()?,
        }
        Ok(self.open_bound().map(Key::hit))
    }

    /// The best bound of any document that is not verified, if it beats every hit.
    fn open_bound(&self) -> Option<Key> {
        let rest = if let Stage::Lists { rest, .. } = self.stage { rest } else { None };
        let bound = self.pending.peek().copied().max(rest);
        bound.filter(|bound| self.hits.peek().is_none_or(|best| bound > best))
    }

    /// Makes the first `depth` documents of each string's ranking the pending candidates.
    fn draw_from_lists(&mut self, depth: usize) -> Result<(), Halt> {
        let searcher = self.searcher;
        let plan = &self.matches.plan;
        let covers = plan.bounding_covers().unwrap_or_default();
        // A list's *ceiling* is the most occurrences in a document that it has not given.
        let mut ceilings = 0u32;
        // For each document, how far its counts are above the ceilings of the lists that gave it.
        let mut excesses: BTreeMap<DocId, u32> = BTreeMap::new();
        let mut first_left_out = None;
        let mut lists = 0;
        let is_by_count = searcher.structures.scorer.ranking == Ranking::Count;
        for variant in covers.iter().flat_map(|cover| cover.variants()) {
            let ranked = RangeHits::new(searcher, variant, depth + 1).take(depth + 1);
            let mut hits = ranked.collect::<Result<Vec<_>, _>>()?;
            first_left_out = if hits.len() > depth { hits.pop() } else { None };
            // Under another ranking there is one list, and its counts are the bounds as they are.
            let ceiling = first_left_out.filter(|_| is_by_count).map_or(0, |hit| hit.count);
            for hit in hits {
                let excess = excesses.entry(hit.doc).or_default();
                *excess = excess.saturating_add(hit.count.saturating_sub(ceiling));
            }
            ceilings = ceilings.saturating_add(ceiling);
            lists += 1;
        }
        // The grid gives the documents of count 1 in no order, so its next hit bounds no id.
        let has_order = lists == 1 && matches!(searcher.structures.ranker, Ranker::Lists(_));
        let rest = match has_order {
            true => first_left_out,
            false => (ceilings > 0).then_some(Hit { doc: DocId(0), count: ceilings }),
        };
        plan.work.drawn.store(excesses.len() as u64, Relaxed);
        let bounds =
            excesses.into_iter().map(|(doc, it)| Hit { doc, count: it.saturating_add(ceilings) });
        self.pending = self.unseen(bounds);
        self.stage = Stage::Lists { depth, rest: rest.map(|hit| Key::new(searcher, hit)) };
        Ok(())
    }

    fn resolve(&mut self) -> Result<(), Halt> {
        let plan = &self.matches.plan;
        let candidates = plan.candidates(self.searcher)?;
        if plan.iter(candidates).next().is_some_and(|first| first.count == UNBOUNDED) {
            // No candidate can be passed over, and all are faster to verify in their own order.
            self.hits.extend(self.unseen(self.matches.all(self.searcher)?.into_iter()));
            self.pending.clear();
        } else {
            self.pending = self.unseen(plan.iter(candidates));
        }
        self.stage = Stage::Resolved;
        Ok(())
    }

    /// The keys of those `hits` that are in the scope's range and have not been verified.
    fn unseen(&self, hits: impl Iterator<Item = Hit>) -> BinaryHeap<Key> {
        let documents = &self.matches.plan.scope.documents;
        let is_wanted = |hit: &Hit| documents.contains(&hit.doc) && !self.seen.contains(&hit.doc);
        hits.filter(is_wanted).map(|hit| Key::new(self.searcher, hit)).collect()
    }

    /// Verifies the best candidates from their whole text, unless it is time to resolve the rows.
    fn verify_whole(&mut self) -> Result<(), Halt> {
        let whole = Candidates::default();
        let docs = self.take_batch();
        for &doc in &docs {
            self.spent += whole.bytes_of(self.searcher, doc)?;
        }
        if self.spent > self.matches.plan.resolving_cost(self.searcher) {
            return self.resolve();
        }
        let hits = self.matches.verify(self.searcher, &whole, &docs)?;
        self.seen.extend(docs);
        self.add(hits);
        Ok(())
    }

    fn verify_regions(&mut self) -> Result<(), Halt> {
        let docs = self.take_batch();
        let candidates = self.matches.plan.candidates(self.searcher)?;
        self.add(self.matches.verify(self.searcher, candidates, &docs)?);
        Ok(())
    }

    /// The best pending candidates, in document order.
    fn take_batch(&mut self) -> Vec<DocId> {
        let best =
            std::iter::from_fn(|| self.pending.pop()).take(1 + self.verified / BATCH_DIVISOR);
        let mut docs = Vec::from_iter(best.map(|key| key.hit().doc));
        docs.sort_unstable();
        self.verified += docs.len();
        docs
    }

    fn add(&mut self, hits: Vec<Hit>) {
        self.hits.extend(hits.into_iter().map(|hit| Key::new(self.searcher, hit)));
    }
}
