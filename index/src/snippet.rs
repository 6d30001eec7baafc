//! Cuts the text around occurrences into snippets.

use std::ops::Range;

use memchr::{memchr, memchr_iter, memrchr};

use crate::error::{Halt, Inconsistent, ensure};
use crate::fm::Occurrence;
use crate::{DocId, Searcher, Snippet};

/// The most bytes on each side of the match.
const CONTEXT: usize = 60;

/// The most bytes of the match itself. A longer one is cut, and has nothing after it.
const LONGEST_MARK: usize = 240;

/// The most bytes that follow the first of a UTF-8 character.
const TAIL: usize = 3;

/// How many snippets are decoded together. Each takes up to about a kilobyte, from the nearest
/// offset whose line is known.
const SNIPPETS_AT_ONCE: usize = 256;

/// An offset in a document, and the line that it is on.
#[derive(Clone, Copy)]
struct LineSample {
    offset: u64,
    line: u64,
}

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
            let first = occurrence.offset.saturating_sub((CONTEXT + TAIL) as u64);
            let end =
                occurrence.offset + (occurrence.len.min(LONGEST_MARK) + CONTEXT + TAIL) as u64;
            let (offset, line) = structures.known_line(docs[index], first)?;
            budget.spend(structures.text.work(end - offset))?;
            excerpts.push((docs[index], offset..end));
            starts.push(LineSample { offset, line });
        }
        let texts = structures.extract(&excerpts)?;
        for (((index, occurrence), text), start) in batch.into_iter().zip(texts).zip(starts) {
            snippets[index].push(cut(&text, start, occurrence)?);
        }
    }
}

/// One snippet, from a `text` that starts at `text_start` in its document.
fn cut(
    text: &[u8],
    text_start: LineSample,
    Occurrence { offset, len }: Occurrence,
) -> Result<Snippet, Inconsistent> {
    let at = (offset - text_start.offset) as usize;
    let shown = len.min(LONGEST_MARK);
    ensure(at + shown <= text.len())?;

    // A regular expression can match the empty string, even at the end of the text.
    let mark = match shown {
        0 => at..at,
        _ => character_at(text, at).start..character_at(text, at + shown - 1).end,
    };
    // The context before: whole characters, and nothing of an earlier line.
    let mut start = at.saturating_sub(CONTEXT);
    if start < at && character_at(text, start).start < start {
        start = character_at(text, start).end.min(mark.start);
    }
    start += memrchr(b'\n', &text[start..mark.start]).map_or(0, |feed| feed + 1);

    // The context after: up to the line's end, without its LF or CR LF.
    let mut end = mark.end;
    if shown == len && !text[mark.clone()].ends_with(b"\n") {
        end = character_at(text, text.len().min(at + shown + CONTEXT)).start.max(mark.end);
        if let Some(feed) = memchr(b'\n', &text[mark.end..text.len().min(end + 1)]) {
            end = mark.end + feed - usize::from(feed > 0 && text[mark.end + feed - 1] == b'\r');
        }
    }
    let line = text_start.line + memchr_iter(b'\n', &text[..at]).count() as u64;
    Ok(Snippet::new(offset, line, text[start..end].to_vec(), mark.start - start..mark.end - start))
}

/// The valid UTF-8 character that the byte at `index` belongs to, or else that byte alone.
fn character_at(text: &[u8], index: usize) -> Range<usize> {
    let character = |start: usize| {
        let chunk = text[start..text.len().min(start + 1 + TAIL)].utf8_chunks().next()?;
        Some(start..start + chunk.valid().chars().next()?.len_utf8())
    };
    let mut nearby = (index.saturating_sub(TAIL)..=index).filter_map(character);
    nearby.find(|range| range.contains(&index)).unwrap_or(index..index + 1)
}
