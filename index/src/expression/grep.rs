//! A grep in one segment: its candidates in id order, and the lines of each.

use topkd_model::{DocumentLines, Explanation, GrepReport};
use topkd_pattern::{Grep, GrepDocument};

use super::DocumentScanner;
use super::plan::Plan;
use crate::error::Halt;
use crate::fm::Variant;
use crate::query::Scope;
use crate::ranked::RangeHits;
use crate::{DocId, Error, Searcher};

/// A grep and one segment. Threads may share it.
pub struct GrepPlan<'a> {
    searcher: Searcher<'a>,
    grep: &'a Grep,
    plan: Plan,
}

impl<'a> GrepPlan<'a> {
    /// Looks up the grep's strings, for the documents from `first` on. It resolves no occurrence yet.
    pub fn new(searcher: Searcher<'a>, grep: &'a Grep, first: DocId) -> Result<Self, Error> {
        let mut scope = Scope::new(searcher, grep.filter())?;
        scope.documents.start = first.clamp(scope.documents.start, scope.documents.end);
        let is_whole = grep.reads_whole_documents();
        let plan = Plan::new(searcher, scope, grep.required(), grep.consulted(), is_whole)?;
        Ok(Self { searcher, grep, plan })
    }

    /// No document before this one is a candidate; `None` if there is no candidate at all.
    pub fn first(&self) -> Option<DocId> {
        (!self.plan.is_hopeless()).then_some(self.plan.scope.documents.start)
    }

    /// About how many occurrences or blocks of text it will read.
    pub fn expected_reads(&self) -> u64 {
        if self.grep.required().is_empty() { u64::MAX } else { self.plan.most_matches() }
    }

    /// The documents that might be reported, in order, each with about the bytes that searching it
    /// costs. The first call resolves the occurrences. The caller must still test each id.
    pub fn candidates(&self) -> Result<impl Iterator<Item = Result<(DocId, u64), Error>>, Error> {
        let candidates = self.plan.candidates(self.searcher)?;
        let slowness = self.searcher.structures.text.slowness();
        Ok(self
            .plan
            .iter(candidates)
            .map(move |hit| Ok((hit.doc, candidates.bytes_of(self.searcher, hit.doc)? * slowness))))
    }

    /// Gives `each` the pieces of the candidate `doc`, whose id is `id`, until that returns false.
    pub fn search(
        &self,
        scanner: &mut DocumentScanner<'a>,
        doc: DocId,
        id: &str,
        each: &mut dyn FnMut(DocumentLines) -> bool,
    ) -> Result<(), Error> {
        let options = self.grep.options();
        let minds_binary = !options.binary_as_text && options.report != GrepReport::Searched;
        let is_binary =
            minds_binary && binary_documents(self.searcher)?.binary_search(&doc).is_ok();
        let regions = self.plan.candidates(self.searcher)?.regions_of(doc).filter(|_| !is_binary);
        Ok(scanner.verify(
            (self.searcher, &self.plan),
            doc,
            regions,
            |scanner, text, regions| {
                self.grep.search(scanner, GrepDocument { id, text, regions, is_binary }, each)
            },
        )?)
    }

    /// The plan, and the work that has been done so far.
    pub fn explain(&self) -> Explanation {
        self.plan.explain()
    }
}

/// The documents that have a zero byte, in order. They are the hits of that byte, so a few documents
/// with very many zeros are read off one top list.
fn binary_documents<'a>(searcher: Searcher<'a>) -> Result<&'a [DocId], Halt> {
    let structures = searcher.structures;
    if let Some(known) = structures.binary_documents.get() {
        return Ok(known);
    }
    let text = &[0];
    let rows = structures.fm.search(text, searcher.budget)?;
    let hits = RangeHits::new(searcher, Variant { text, rows }, usize::MAX);
    let mut docs = hits.map(|hit| Ok(hit?.doc)).collect::<Result<Vec<_>, Halt>>()?;
    docs.sort_unstable();
    Ok(structures.binary_documents.get_or_init(|| docs))
}
