use std::ops::Range;

use memchr::{memchr, memchr_iter, memrchr};

use crate::error::{Inconsistent, ensure};
use crate::fm::Occurrence;
use crate::segment::Parts;
use crate::{DocId, Snippet};

/// The most bytes on each side of the match.
const CONTEXT: usize = 60;

/// The most bytes of the match itself. A longer one is cut, and has nothing after it.
const LONGEST_MARK: usize = 240;

/// The most bytes that follow the first of a UTF-8 character.
const TAIL: usize = 3;

/// The snippets of the occurrences `found` in each of `docs`.
pub(crate) fn cut_all(
    parts: &Parts<'_>,
    docs: &[DocId],
    found: &[Vec<Occurrence>],
) -> Result<Vec<Vec<Snippet>>, Inconsistent> {
    let (mut ranges, mut starts) = (Vec::new(), Vec::new());
    for (&doc, occurrences) in docs.iter().zip(found) {
        for &(offset, len) in occurrences {
            let context = offset.saturating_sub((CONTEXT + TAIL) as u64);
            let (first, line) = parts.lines.known_line(&parts.fm, doc, context)?;
            ranges.push((doc, first..offset + (len.min(LONGEST_MARK) + CONTEXT + TAIL) as u64));
            starts.push((first, line));
        }
    }
    let mut texts = parts.fm.extract(&ranges)?.into_iter().zip(starts);
    let of_document = |occurrences: &Vec<Occurrence>| {
        let pairs = occurrences.iter().zip(texts.by_ref());
        pairs.map(|(&occurrence, (text, start))| cut(&text, start, occurrence)).collect()
    };
    found.iter().map(of_document).collect()
}

/// One snippet, from a `text` that starts at the offset `first` and on the line `first_line`.
fn cut(
    text: &[u8],
    (first, first_line): (u64, u64),
    (offset, len): Occurrence,
) -> Result<Snippet, Inconsistent> {
    let (at, shown) = ((offset - first) as usize, len.min(LONGEST_MARK));
    ensure(at + shown <= text.len())?;

    let mark = character_at(text, at).start..character_at(text, at + shown - 1).end;
    let mut start = at.saturating_sub(CONTEXT);
    if character_at(text, start).start < start {
        start = character_at(text, start).end;
    }
    start += memrchr(b'\n', &text[start..mark.start]).map_or(0, |feed| feed + 1);

    let mut end = mark.end;
    if shown == len && text[mark.end - 1] != b'\n' {
        end = character_at(text, text.len().min(at + shown + CONTEXT)).start;
        if let Some(feed) = memchr(b'\n', &text[mark.end..text.len().min(end + 1)]) {
            end = mark.end + feed - usize::from(feed > 0 && text[mark.end + feed - 1] == b'\r');
        }
    }
    let line = first_line + memchr_iter(b'\n', &text[..at]).count() as u64;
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
