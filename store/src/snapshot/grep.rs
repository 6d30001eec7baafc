//! The matching lines of all segments of a snapshot, by id.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use topkd_index::{DocId, DocumentScanner, GrepPlan};
use topkd_model::{DocumentLines, Explanation, GrepOptions, GrepPosition, Query};
use topkd_pattern::{Grep, Job, stream_in_order};

use super::Snapshot;
use crate::error::{Error, Result};
use crate::segment::Part;

/// Refuses a grep that no collection would take.
pub fn check_grep(pattern: &[u8], query: &Query, options: &GrepOptions) -> Result<()> {
    Grep::new(pattern, &query.conditions, options).map(drop).map_err(Error::bad_input)
}

/// One part's share of a grep.
struct Source<'a> {
    part: &'a Part,
    plan: GrepPlan<'a>,
    /// No candidate has a smaller id.
    first_id: String,
}

/// A live document that the filters keep, and that may have lines.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Candidate {
    id: String,
    source: usize,
    doc: DocId,
    bytes: u64,
}

impl Snapshot {
    /// Gives `receive` the lines that the grep selects, in batches and by id, until it breaks.
    pub fn grep(
        &self,
        pattern: &[u8],
        query: &Query,
        options: &GrepOptions,
        receive: &mut dyn FnMut(Vec<DocumentLines>) -> ControlFlow<()>,
    ) -> Result<Explanation> {
        let grep = Grep::new(pattern, &query.conditions, options).map_err(Error::bad_input)?;
        let mut sources = Vec::new();
        for part in self.parts() {
            sources.extend(self.grep_source(part, &grep)?);
        }
        sources.sort_by(|a, b| a.first_id.cmp(&b.first_id));

        let is_stopped = AtomicBool::new(false);
        let is_cancelled = || is_stopped.load(Relaxed) || self.budget.is_gone();
        let searcher = || {
            let mut scanner = DocumentScanner::new(&is_cancelled);
            let sources = &sources;
            move |candidate: &Candidate, each: &mut dyn FnMut(DocumentLines) -> bool| {
                let Source { part, plan, .. } = &sources[candidate.source];
                let mut each = |piece| each(without_given_lines(piece, options.resume.as_ref()));
                let searched = plan.search(&mut scanner, candidate.doc, &candidate.id, &mut each);
                searched.map_err(|error| part.segment.blame(error))
            }
        };
        rayon::in_place_scope_fifo(|scope| {
            // This thread resolves the first part's candidates, and the pool those of the others. An
            // error is kept by the plan, and met again when its turn comes.
            for source in sources.iter().skip(1) {
                scope.spawn_fifo(|_| drop((!is_cancelled()).then(|| source.plan.candidates())));
            }
            let jobs = Merged {
                grep: &grep,
                sources: &sources,
                open: Vec::new(),
                heads: BinaryHeap::new(),
            };
            let streamed = stream_in_order(jobs, &is_stopped, searcher, receive);
            is_stopped.store(true, Relaxed);
            streamed
        })?;

        let mut explanation = Explanation::default();
        sources.iter().for_each(|source| explanation += source.plan.explain());
        explanation.segments = self.parts().len() as u64;
        Ok(explanation)
    }

    /// `None` if `part` can have no line.
    fn grep_source<'a>(&'a self, part: &'a Part, grep: &'a Grep) -> Result<Option<Source<'a>>> {
        let index = &part.segment.index;
        let blame = |error| part.segment.blame(error);
        let first = match &grep.options().resume {
            Some(GrepPosition { id, line: Some(_) }) => index.first_from(id).map_err(blame)?,
            Some(GrepPosition { id, line: None }) => index.first_after(id).map_err(blame)?,
            None => DocId(0),
        };
        let plan = GrepPlan::new(index.within(&self.budget), grep, first).map_err(blame)?;
        let Some(first) = plan.first() else { return Ok(None) };
        part.segment.expect_to_read(plan.expected_reads());
        Ok(Some(Source { part, plan, first_id: part.segment.id(first.0)? }))
    }
}

/// `piece` without the lines that a grep gave before it broke off at `resume`.
fn without_given_lines(mut piece: DocumentLines, resume: Option<&GrepPosition>) -> DocumentLines {
    if let Some(GrepPosition { id, line: Some(last) }) = resume
        && *id == piece.id
    {
        piece.lines.retain(|line| line.number > *last);
    }
    piece
}

/// Candidates of one part, each with the bytes that searching it costs.
type Documents<'a> =
    Box<dyn Iterator<Item = std::result::Result<(DocId, u64), topkd_index::Error>> + 'a>;

/// The candidates of all sources, by id. A source is opened only when its first id is reached.
struct Merged<'a> {
    grep: &'a Grep,
    /// By their first id.
    sources: &'a [Source<'a>],
    /// The remaining documents of the first sources.
    open: Vec<Documents<'a>>,
    /// The next candidate of each open source that has one.
    heads: BinaryHeap<Reverse<Candidate>>,
}

impl Merged<'_> {
    fn draw(&mut self) -> Result<Option<Candidate>> {
        while let Some(source) = self.sources.get(self.open.len())
            && self.heads.peek().is_none_or(|Reverse(head)| source.first_id <= head.id)
        {
            let documents = source.plan.candidates();
            self.open.push(Box::new(documents.map_err(|error| source.part.segment.blame(error))?));
            self.add_head(self.open.len() - 1)?;
        }
        let Some(Reverse(first)) = self.heads.pop() else { return Ok(None) };
        self.add_head(first.source)?;
        Ok(Some(first))
    }

    fn add_head(&mut self, source: usize) -> Result<()> {
        let part = self.sources[source].part;
        for document in &mut self.open[source] {
            let (doc, bytes) = document.map_err(|error| part.segment.blame(error))?;
            if !part.is_live(doc) {
                continue;
            }
            let id = part.segment.id(doc.0)?;
            if self.grep.filter().keeps(&id) {
                self.heads.push(Reverse(Candidate { id, source, doc, bytes }));
                break;
            }
        }
        Ok(())
    }
}

impl Iterator for Merged<'_> {
    type Item = Result<Job<Candidate>>;

    fn next(&mut self) -> Option<Self::Item> {
        let drawn = self.draw().transpose()?;
        Some(drawn.map(|candidate| Job { bytes: candidate.bytes, document: candidate }))
    }
}
