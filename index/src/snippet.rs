//! Reads the text around occurrences, and cuts it into snippets.

use topkd_pattern::{LineSample, cut_snippet, snippet_extent};

use crate::error::{Halt, Inconsistent};
use crate::fm::Occurrence;
use crate::{DocId, Searcher, Snippet};

/// How many snippets are decoded together. Each takes up to about a kilobyte, from the nearest
/// offset whose line is known.
const SNIPPETS_AT_ONCE: usize = 256;

/// The snippets of the occurrences `found` in each of `docs`.
pub(crate) fn cut_all(
    searcher: Searcher<'_>,
    docs: &[DocId],
    found: &[Vec<Occurrence>],
) -> Result<Vec<Vec<Snippet>>, Halt> {
    let Searcher { structures, budget } = searcher;
    let mut snippets = Vec::from_iter(found.iter().map(|found| Vec::with_capacity(found.len())));
    // Each occurrence, with the index of its document.
    let mut pending = found
        .iter()
        .enumerate()
        .flat_map(|(index, found)| found.iter().map(move |&occurrence| (index, occurrence)));
    loop {
        let batch = Vec::from_iter(pending.by_ref().take(SNIPPETS_AT_ONCE));
        if batch.is_empty() {
            return Ok(snippets);
        }
        let mut excerpts = Vec::with_capacity(batch.len());
        let mut starts = Vec::with_capacity(batch.len());
        for &(index, occurrence) in &batch {
            let extent = snippet_extent(occurrence.offset, occurrence.len);
            let (offset, line) = structures.known_line(docs[index], extent.start)?;
            budget.spend(structures.text.work(extent.end - offset))?;
            excerpts.push((docs[index], offset..extent.end));
            starts.push(LineSample { offset, line });
        }
        let texts = structures.extract(&excerpts)?;
        for (((index, occurrence), text), start) in batch.into_iter().zip(texts).zip(starts) {
            let snippet = cut_snippet(&text, start, occurrence.offset, occurrence.len);
            snippets[index].push(snippet.ok_or(Inconsistent)?);
        }
    }
}
