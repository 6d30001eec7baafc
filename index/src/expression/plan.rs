//! From the covers of a query's expressions to its candidates, by estimated cost.
//!
//! All costs are in bytes of text that could be verified in the same time. A cover is resolved only if
//! that costs under half of the text that it might rule out.

use std::ops::Range;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use topkd_model::Explanation;
use topkd_pattern::Expression;

use super::candidates::{Candidates, Region, by_document};
use super::cover::{self, Cover};
use crate::error::Halt;
use crate::query::Scope;
use crate::{DocId, Hit, Searcher, tally};

/// Resolving a cover of up to this cost is always worth it.
const NEGLIGIBLE_COST: u64 = 128 << 10;

/// The bound of a candidate that may have any number of matches.
pub(super) const UNBOUNDED: u32 = u32::MAX;

/// One query in one segment.
pub(crate) struct Plan {
    pub(super) scope: Scope,
    scope_bytes: u64,
    /// A document must match an expression of each group. For each expression, its covers, rarest first.
    required: Vec<Vec<Vec<Cover>>>,
    /// The same for expressions that are looked for, but need not match.
    consulted: Vec<Vec<Cover>>,
    reads_whole_documents: bool,
    candidates: OnceLock<Result<Candidates, Halt>>,
    pub(super) work: Work,
}

/// What `--explain` reports.
#[derive(Default)]
pub(super) struct Work {
    /// The candidates that were drawn from top lists.
    pub drawn: AtomicU64,
    pub verified_documents: AtomicU64,
    pub verified_bytes: AtomicU64,
}

impl Plan {
    /// Finds the covers, which takes no time per occurrence.
    pub(super) fn new<'e>(
        searcher: Searcher<'_>,
        scope: Scope,
        required: &'e [Vec<Expression>],
        consulted: impl Iterator<Item = &'e Expression>,
        mut reads_whole_documents: bool,
    ) -> Result<Self, Halt> {
        let scope_bytes = scope.bytes(searcher)?;
        let mut covers = |expression: &Expression| {
            reads_whole_documents |= expression.crosses_lines();
            cover::find(searcher, expression.formula(), scope_bytes)
        };
        let groups = required.iter().map(|group| group.iter().map(&mut covers).collect());
        let mut required: Vec<Vec<_>> = groups.collect::<Result<_, _>>()?;
        required.sort_by_key(|group| best_covers(group).map_or(u64::MAX, |covers| rows(&covers)));
        let consulted = consulted.map(covers).collect::<Result<_, _>>()?;
        Ok(Self {
            scope,
            scope_bytes,
            required,
            consulted,
            reads_whole_documents,
            candidates: OnceLock::new(),
            work: Work::default(),
        })
    }

    /// The best cover of every required expression, if each has one. A document has no more matches
    /// than it has occurrences of these.
    pub(super) fn bounding_covers(&self) -> Option<Vec<&Cover>> {
        self.required.iter().flatten().map(|covers| covers.first()).collect()
    }

    /// A bound on the matches in all documents together.
    pub fn most_matches(&self) -> u64 {
        match self.bounding_covers() {
            _ if self.is_hopeless() => 0,
            Some(covers) => rows(&covers),
            None => u64::MAX,
        }
    }

    /// Whether the covers already show that no document is a candidate.
    pub(super) fn is_hopeless(&self) -> bool {
        let rarest = self.required.first().and_then(|group| best_covers(group));
        self.scope_bytes == 0 || rarest.is_some_and(|covers| rows(&covers) == 0)
    }

    /// What the first call of [`candidates`](Self::candidates) costs; 0 once that is done.
    pub(super) fn resolving_cost(&self, searcher: Searcher<'_>) -> u64 {
        match self.required.first().and_then(|group| best_covers(group)) {
            Some(covers) if self.candidates.get().is_none() => {
                // Past this cost, the rows would not be resolved.
                cost(searcher, &covers).min(self.scope_bytes / 2).max(1)
            }
            _ => 0,
        }
    }

    /// Resolves the covers, unless that has been done.
    pub(super) fn candidates(&self, searcher: Searcher<'_>) -> Result<&Candidates, Halt> {
        self.candidates.get_or_init(|| self.resolve(searcher)).as_ref().map_err(|&halt| halt)
    }

    fn resolve(&self, searcher: Searcher<'_>) -> Result<Candidates, Halt> {
        if self.is_hopeless() {
            return Ok(Candidates::none());
        }
        let mut candidates = Candidates::default();
        let mut regions = Vec::new();
        // The length of the documents that are still candidates.
        let mut bytes_left = self.scope_bytes;
        let mut resolve_if_cheap = |covers: Option<Vec<&Cover>>, bytes_left: u64| {
            let Some(covers) = covers.filter(|it| pays(searcher, it, bytes_left)) else {
                return Ok::<_, Halt>(None);
            };
            let found = self.regions_of(searcher, &covers)?;
            let hits = by_document(&found);
            regions.extend(found);
            Ok(Some(hits))
        };

        let mut is_bounded = true;
        for group in &self.required {
            match resolve_if_cheap(best_covers(group), bytes_left)? {
                Some(hits) => {
                    candidates.intersect(hits, u32::saturating_add);
                    bytes_left = self.bytes_to_verify(searcher, &candidates)?;
                }
                None => is_bounded = false,
            }
        }
        let mut has_all_regions = is_bounded && !self.reads_whole_documents;
        for covers in &self.consulted {
            has_all_regions = has_all_regions
                && resolve_if_cheap(covers.first().map(|best| vec![best]), bytes_left)?.is_some();
        }
        if !is_bounded {
            candidates.documents.iter_mut().flatten().for_each(|hit| hit.count = UNBOUNDED);
        }
        if has_all_regions {
            let sole_cover =
                self.bounding_covers().filter(|it| it.len() == 1 && self.consulted.is_empty());
            candidates.set_regions(searcher, regions, sole_cover.map(|covers| covers[0]));
        }
        self.narrow_by_other_covers(searcher, &mut candidates)?;
        Ok(candidates)
    }

    /// A match of `a.*b` holds both strings, so the commoner can still rule documents out.
    fn narrow_by_other_covers(
        &self,
        searcher: Searcher<'_>,
        candidates: &mut Candidates,
    ) -> Result<(), Halt> {
        if candidates.documents.is_none() {
            return Ok(());
        }
        for group in &self.required {
            let [covers] = group.as_slice() else { continue };
            for cover in covers.iter().skip(1) {
                if cover.cost(searcher) >= self.bytes_to_verify(searcher, candidates)? / 8 {
                    break;
                }
                let hits = tally::count(searcher, &Vec::from_iter(cover.variants()))?;
                // With other groups, a bound is a sum of which this cover knows only one term.
                let is_alone = self.required.len() == 1;
                candidates.intersect(hits, |old, new| if is_alone { old.min(new) } else { old });
            }
        }
        Ok(())
    }

    /// The regions of the scope in which strings of `covers` start, in order.
    fn regions_of(&self, searcher: Searcher<'_>, covers: &[&Cover]) -> Result<Vec<Region>, Halt> {
        let mut regions = Vec::new();
        for cover in covers {
            let variants = Vec::from_iter(cover.variants());
            for (stretch, count) in tally::count_stretches(searcher, &variants)? {
                let (doc, offsets) = searcher.structures.fm.extent(stretch)?;
                if self.scope.documents.contains(&doc) {
                    regions.push(Region { doc, offsets, count });
                }
            }
        }
        regions.sort_by_key(|region| (region.doc, region.offsets.start));
        Ok(regions)
    }

    fn bytes_to_verify(
        &self,
        searcher: Searcher<'_>,
        candidates: &Candidates,
    ) -> Result<u64, Halt> {
        let Some(documents) = &candidates.documents else { return Ok(self.scope_bytes) };
        documents.iter().map(|hit| candidates.bytes_of(searcher, hit.doc)).sum()
    }

    /// Every candidate with its bound, in order. The scope's globs are not tested.
    pub(super) fn iter<'a>(&'a self, candidates: &'a Candidates) -> impl Iterator<Item = Hit> + 'a {
        let Range { start, end } = self.scope.documents;
        let all = if candidates.documents.is_none() { start.0..end.0 } else { 0..0 };
        let listed = candidates.documents.iter().flatten().copied();
        listed.chain(all.map(|doc| Hit { doc: DocId(doc), count: UNBOUNDED }))
    }

    /// The strings, and the work so far.
    pub fn explain(&self) -> Explanation {
        let mut explanation = Explanation::default();
        explanation.segments = 1;
        let all = self.required.iter().flatten().chain(&self.consulted);
        let variants = all.filter_map(|covers| covers.first()).flat_map(Cover::variants);
        explanation.strings.extend(variants.map(|it| (it.text.to_vec(), it.rows.len().into())));
        explanation.candidates = self.work.drawn.load(Relaxed);
        if let Some(Ok(candidates)) = self.candidates.get() {
            explanation.candidates = self.iter(candidates).count() as u64;
            let is_scan = candidates.documents.is_none() && !candidates.has_regions();
            explanation.scanned_segments = is_scan.into();
        }
        explanation.verified_documents = self.work.verified_documents.load(Relaxed);
        explanation.verified_bytes = self.work.verified_bytes.load(Relaxed);
        explanation
    }
}

/// The best cover of each expression of a group, if each has one.
fn best_covers(group: &[Vec<Cover>]) -> Option<Vec<&Cover>> {
    group.iter().map(|covers| covers.first()).collect()
}

fn rows(covers: &[&Cover]) -> u64 {
    covers.iter().map(|cover| cover.rows).sum()
}

fn cost(searcher: Searcher<'_>, covers: &[&Cover]) -> u64 {
    covers.iter().map(|cover| cover.cost(searcher)).sum()
}

fn pays(searcher: Searcher<'_>, covers: &[&Cover], bytes: u64) -> bool {
    cost(searcher, covers) <= NEGLIGIBLE_COST.max(bytes / 2)
}
