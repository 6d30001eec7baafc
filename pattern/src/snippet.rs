//! Cuts the text around a match into a snippet.

use std::ops::Range;

use memchr::{memchr, memchr_iter, memrchr};
use topkd_model::Snippet;

/// The most bytes on each side of the match.
const CONTEXT: usize = 60;

/// The most bytes of the match itself. A longer one is cut, and has nothing after it.
const LONGEST_MARK: usize = 240;

/// The most bytes that follow the first of a UTF-8 character.
const TAIL: usize = 3;

/// An offset in a document, and the line that it is on.
#[derive(Clone, Copy)]
pub struct LineSample {
    /// The bytes before it.
    pub offset: u64,
    /// From 1.
    pub line: u64,
}

/// The offsets of the text that [`cut_snippet`] needs for a match of `len` bytes at `offset`.
#[inline]
pub fn snippet_extent(offset: u64, len: usize) -> Range<u64> {
    let margin = (CONTEXT + TAIL) as u64;
    offset.saturating_sub(margin)..offset + len.min(LONGEST_MARK) as u64 + margin
}

/// The snippets of the `matches`, which are in order, in a whole document.
pub fn snippets_in(text: &[u8], matches: &[Range<usize>]) -> Vec<Snippet> {
    let mut start = LineSample { offset: 0, line: 1 };
    let snippet = |found: &Range<usize>| {
        let offset = snippet_extent(found.start as u64, found.len()).start;
        let passed = &text[start.offset as usize..offset as usize];
        start = LineSample { offset, line: start.line + memchr_iter(b'\n', passed).count() as u64 };
        cut_snippet(&text[offset as usize..], start, found.start as u64, found.len())
    };
    matches.iter().filter_map(snippet).collect()
}

/// The snippet of a match of `len` bytes at `offset`, from a `text` that starts at `text_start` in its
/// document; `None` if the text ends too soon.
#[inline]
pub fn cut_snippet(
    text: &[u8],
    text_start: LineSample,
    offset: u64,
    len: usize,
) -> Option<Snippet> {
    let at = (offset - text_start.offset) as usize;
    let shown = len.min(LONGEST_MARK);
    if at + shown > text.len() {
        return None;
    }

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
    Some(Snippet::new(
        offset,
        line,
        text[start..end].to_vec(),
        mark.start - start..mark.end - start,
    ))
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
