//! Every occurrence of a query, over all segments of a snapshot, by id and then by offset.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;
use std::sync::Arc;

use topkd_model::Query;

use super::Snapshot;
use super::query::Strings;
use crate::error::Result;
use crate::segment::Part;

/// One occurrence.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Position {
    /// The document's id, which all of its occurrences share.
    pub id: Arc<str>,
    /// The offsets of the bytes that match.
    pub offsets: Range<u64>,
}

/// The occurrences in one part, with the next one drawn.
struct Source<'a, 'p> {
    part: &'a Part,
    rest: topkd_index::Positions<'a, 'p>,
    next: Option<topkd_index::Position>,
}

impl Source<'_, '_> {
    fn advance(&mut self) -> Result<()> {
        self.next = self.rest.next().transpose().map_err(|error| self.part.segment.blame(error))?;
        Ok(())
    }
}

/// Occurrences, found as they are drawn. It ends after an error.
pub struct Positions<'a, 'p> {
    sources: Vec<Source<'a, 'p>>,
    /// The id of the next occurrence of each source that has one, and the source's index. No two
    /// sources have a live document with the same id.
    heads: BinaryHeap<Reverse<(Arc<str>, usize)>>,
}

impl Snapshot {
    /// Every occurrence in the documents that match the pattern and the query's conditions, by id,
    /// start and end. The query's other options do not apply.
    pub fn positions<'p>(&self, pattern: &'p [u8], query: &'p Query) -> Result<Positions<'_, 'p>> {
        let all_matches = self.matches_in_all(&Strings::new(pattern, query)?)?;
        let mut positions = Positions { sources: Vec::new(), heads: BinaryHeap::new() };
        for (part, matches) in self.parts().iter().zip(all_matches) {
            part.expect_to_resolve(&matches);
            let rest = matches.positions(|doc| part.is_live(doc));
            let rest = rest.map_err(|error| part.segment.blame(error))?;
            let mut source = Source { part, rest, next: None };
            source.advance()?;
            positions.sources.push(source);
            positions.add_head(positions.sources.len() - 1)?;
        }
        Ok(positions)
    }
}

impl Positions<'_, '_> {
    fn add_head(&mut self, index: usize) -> Result<()> {
        let source = &self.sources[index];
        if let Some(next) = source.next {
            self.heads.push(Reverse((source.part.segment.id(next.doc.0)?.into(), index)));
        }
        Ok(())
    }

    fn draw(&mut self) -> Result<Option<Position>> {
        let Some(Reverse((id, index))) = self.heads.peek().cloned() else { return Ok(None) };
        let source = &mut self.sources[index];
        let Some(found) = source.next else { return Ok(None) };
        source.advance()?;
        if source.next.is_none_or(|next| next.doc != found.doc) {
            self.heads.pop();
            self.add_head(index)?;
        }
        Ok(Some(Position { id, offsets: found.offset..found.offset + found.len as u64 }))
    }
}

impl Iterator for Positions<'_, '_> {
    type Item = Result<Position>;

    fn next(&mut self) -> Option<Self::Item> {
        self.draw().inspect_err(|_| self.heads.clear()).transpose()
    }
}
