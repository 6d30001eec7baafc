//! The counts and the first matches of a query of regular expressions.

use std::sync::Arc;

use rayon::prelude::*;
use topkd_pattern::Expressions;

use super::DocumentScanner;
use super::candidates::Candidates;
use super::plan::Plan;
use super::ranked::draws_from_lists;
use crate::error::Halt;
use crate::fm::Occurrence;
use crate::query::Scope;
use crate::{DocId, Hit, Searcher};

/// One thread verifies about this much text at a time.
const TASK_BYTES: u64 = 128 << 10;
/// What a document costs besides its text.
const DOCUMENT_BYTES: u64 = 256;
/// The most candidates that are held at once when all are verified.
const CANDIDATES_AT_ONCE: usize = 1 << 16;

pub(crate) struct ExpressionMatches {
    expressions: Arc<Expressions>,
    pub plan: Plan,
}

impl ExpressionMatches {
    pub fn new(
        searcher: Searcher<'_>,
        expressions: &Arc<Expressions>,
        scope: Scope,
    ) -> Result<Self, Halt> {
        let Expressions { required, excluded } = &**expressions;
        let plan = Plan::new(searcher, scope, required, excluded.iter(), false)?;
        Ok(Self { expressions: Arc::clone(expressions), plan })
    }

    /// Resolves the candidates, if a ranking would begin with that.
    pub fn prepare(&self, searcher: Searcher<'_>) -> Result<(), Halt> {
        if !draws_from_lists(searcher, &self.plan) {
            self.plan.candidates(searcher)?;
        }
        Ok(())
    }

    /// Every hit, in document order.
    pub fn all(&self, searcher: Searcher<'_>) -> Result<Vec<Hit>, Halt> {
        let candidates = self.plan.candidates(searcher)?;
        let mut rest = self.plan.iter(candidates).map(|hit| hit.doc).peekable();
        let mut hits = Vec::new();
        while rest.peek().is_some() {
            let docs = Vec::from_iter(rest.by_ref().take(CANDIDATES_AT_ONCE));
            hits.extend(self.verify(searcher, candidates, &docs)?);
        }
        Ok(hits)
    }

    /// The hits among `docs`, in their order. Much text is verified on all cores.
    pub(super) fn verify(
        &self,
        searcher: Searcher<'_>,
        candidates: &Candidates,
        docs: &[DocId],
    ) -> Result<Vec<Hit>, Halt> {
        let mut tasks = Vec::new();
        let mut first = 0;
        let mut bytes = 0;
        for (index, &doc) in docs.iter().enumerate() {
            bytes += candidates.bytes_of(searcher, doc)? * searcher.structures.text.slowness();
            bytes += DOCUMENT_BYTES;
            if bytes >= TASK_BYTES || index + 1 == docs.len() {
                tasks.push(&docs[first..=index]);
                first = index + 1;
                bytes = 0;
            }
        }
        let is_cancelled = || searcher.budget.is_gone();
        let run = |docs: &[DocId]| {
            let mut scanner = DocumentScanner::new(&is_cancelled);
            let mut hits = Vec::new();
            for &doc in docs {
                if !self.plan.scope.keeps(searcher, doc)? {
                    continue;
                }
                let regions = candidates.regions_of(doc);
                let count = scanner.verify(
                    (searcher, &self.plan),
                    doc,
                    regions,
                    |scanner, text, regions| scanner.count(&self.expressions, text, regions),
                )?;
                let count = u32::try_from(count).unwrap_or(u32::MAX);
                hits.extend((count > 0).then_some(Hit { doc, count }));
            }
            Ok(hits)
        };
        match tasks.as_slice() {
            [only] => run(only),
            _ => Ok(tasks.into_par_iter().map(run).collect::<Result<Vec<_>, Halt>>()?.concat()),
        }
    }

    /// For each of `docs`, its first `limit` matches.
    pub fn first_matches(
        &self,
        searcher: Searcher<'_>,
        docs: &[DocId],
        limit: usize,
    ) -> Result<Vec<Vec<Occurrence>>, Halt> {
        // The best documents usually have a match early, so only a part of them would be read.
        let whole = Candidates::default();
        let bytes: u64 =
            docs.iter().map(|&doc| whole.bytes_of(searcher, doc)).sum::<Result<_, _>>()?;
        let candidates = match self.plan.resolving_cost(searcher) <= bytes / 4 {
            true => self.plan.candidates(searcher)?,
            false => &whole,
        };
        let is_cancelled = || searcher.budget.is_gone();
        let mut scanner = DocumentScanner::new(&is_cancelled);
        let mut first_in = |doc: DocId| {
            let regions = candidates.regions_of(doc);
            let found = scanner.verify(
                (searcher, &self.plan),
                doc,
                regions,
                |scanner, text, regions| {
                    scanner.first_matches(&self.expressions, text, regions, limit)
                },
            )?;
            Ok(found
                .iter()
                .map(|it| Occurrence { offset: it.start as u64, len: it.len() })
                .collect())
        };
        docs.iter().map(|&doc| first_in(doc)).collect()
    }
}
