//! The documents of one segment that a query's filters keep.

use std::ops::Range;
use std::sync::Arc;

use topkd_pattern::IdFilter;

use crate::error::{Halt, Inconsistent};
use crate::{DocId, Hit, Searcher};

/// Decoding an id and matching it with globs takes about so many work units.
const ID_TEST_WORK: u64 = 16;

pub(crate) struct Scope {
    /// No document outside this range is kept.
    pub documents: Range<DocId>,
    /// What each id in the range must pass, unless all of them would.
    filter: Option<Arc<IdFilter>>,
}

impl Scope {
    pub fn new(searcher: Searcher<'_>, filter: &Arc<IdFilter>) -> Result<Self, Inconsistent> {
        let structures = searcher.structures;
        let documents = match filter.bounds() {
            None => DocId(0)..DocId(structures.fm.documents),
            Some(ids) => {
                let first = structures.ids.lower_bound(&ids.start)?;
                first..structures.ids.lower_bound(&ids.end)?.max(first)
            }
        };
        Ok(Self { documents, filter: (!filter.is_range()).then(|| Arc::clone(filter)) })
    }

    /// Whether it is all of a segment of so many `documents`.
    pub fn is_all(&self, documents: u32) -> bool {
        self.filter.is_none() && self.documents == (DocId(0)..DocId(documents))
    }

    /// The length of the documents in its range, with their separators.
    pub fn bytes(&self, searcher: Searcher<'_>) -> Result<u64, Inconsistent> {
        if self.documents.is_empty() {
            return Ok(0);
        }
        let positions = &searcher.structures.fm.positions;
        let start = positions.span(self.documents.start)?.start;
        let end = positions.span(DocId(self.documents.end.0 - 1))?.end;
        Ok(u64::from(end.saturating_sub(start)) + 1)
    }

    pub fn keeps(&self, searcher: Searcher<'_>, doc: DocId) -> Result<bool, Halt> {
        match &self.filter {
            Some(filter) if self.documents.contains(&doc) => {
                searcher.budget.spend(ID_TEST_WORK)?;
                Ok(filter.keeps(&searcher.structures.ids.get(doc)?))
            }
            _ => Ok(self.documents.contains(&doc)),
        }
    }

    /// Those of `hits` that it keeps.
    pub fn select(
        &self,
        searcher: Searcher<'_>,
        hits: impl Iterator<Item = Hit>,
    ) -> Result<Vec<Hit>, Halt> {
        let mut kept = Vec::new();
        for hit in hits {
            if self.keeps(searcher, hit.doc)? {
                kept.push(hit);
            }
        }
        Ok(kept)
    }
}
