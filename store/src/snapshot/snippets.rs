//! Snippets of documents that are named by id. Each segment cuts all of its own together.

use topkd_index::{DocId, Matches};
use topkd_model::{Hit, Query, Snippet};

use super::Snapshot;
use super::query::Strings;
use crate::error::Result;

/// The documents that one part has, of those that were asked for.
struct Wanted {
    /// The part's index in the snapshot.
    part: usize,
    docs: Vec<DocId>,
    /// For each of `docs`, the index of its id.
    indexes: Vec<usize>,
}

impl Snapshot {
    /// The query's snippets in each of the documents `ids`; none for an id that is not here.
    pub fn snippets<'i>(
        &self,
        pattern: &[u8],
        query: &Query,
        ids: impl IntoIterator<Item = &'i str>,
    ) -> Result<Vec<Vec<Snippet>>> {
        let strings = Strings::new(pattern, query)?;
        let ids = Vec::from_iter(ids);
        // Every part may refuse the query before any does the long work.
        let mut searched = Vec::new();
        for wanted in self.group_by_part(ids.iter().copied())? {
            let matches = self.matches_in(&self.parts()[wanted.part], &strings)?;
            searched.push((wanted, matches));
        }
        let mut all = vec![Vec::new(); ids.len()];
        for (wanted, matches) in searched {
            for (index, snippets) in self.cut(wanted, &matches, query.snippets)? {
                all[index] = snippets;
            }
        }
        Ok(all)
    }

    /// Gives up to `limit` snippets to each of `hits`, which came from the matches in each part.
    #[inline]
    pub(super) fn add_snippets(
        &self,
        hits: &mut [Hit],
        all_matches: &[Matches<'_, '_>],
        limit: usize,
    ) -> Result<()> {
        if limit == 0 {
            return Ok(());
        }
        for wanted in self.group_by_part(hits.iter().map(|hit| hit.id.as_str()))? {
            let matches = &all_matches[wanted.part];
            for (index, snippets) in self.cut(wanted, matches, limit)? {
                hits[index].snippets = snippets;
            }
        }
        Ok(())
    }

    /// One entry for each part that has any of `ids`.
    fn group_by_part<'i>(&self, ids: impl Iterator<Item = &'i str>) -> Result<Vec<Wanted>> {
        let empty = |part| Wanted { part, docs: Vec::new(), indexes: Vec::new() };
        let mut groups = Vec::from_iter((0..self.parts().len()).map(empty));
        for (index, id) in ids.enumerate() {
            if let Some((part, doc)) = self.find_live(id)? {
                groups[part].docs.push(DocId(doc));
                groups[part].indexes.push(index);
            }
        }
        groups.retain(|wanted| !wanted.docs.is_empty());
        Ok(groups)
    }

    /// The snippets of each wanted document, with the index of its id.
    fn cut(
        &self,
        wanted: Wanted,
        matches: &Matches<'_, '_>,
        limit: usize,
    ) -> Result<Vec<(usize, Vec<Snippet>)>> {
        let segment = &self.parts()[wanted.part].segment;
        if segment.index.is_self_index() {
            // Each byte that it decodes may need another page.
            segment.expect_to_read(u64::MAX);
        }
        let snippets =
            matches.snippets(&wanted.docs, limit).map_err(|error| segment.blame(error))?;
        Ok(wanted.indexes.into_iter().zip(snippets).collect())
    }
}
