//! Verifies regions of a document: finds the lines that match there, and the matches in them.

use std::io;
use std::ops::Range;

use grep_matcher::{LineTerminator, Matcher};
use grep_searcher::{Searcher, SearcherBuilder, Sink, SinkMatch};

use crate::windows::{WindowStart, Windows};
use crate::{Expression, Expressions, Interrupted, Text};

/// Where matches cross lines, one may be looked at this far past the lines that were selected.
const LOOK_AHEAD_BYTES: usize = 128;

/// Searches one document after another, and keeps its buffers between them.
///
/// Each method takes `regions` of the document, ordered by their start. Every match must touch one.
/// If the matches can cross lines, the one region must be the whole document.
pub struct Scanner<'a> {
    pub(crate) is_cancelled: &'a (dyn Fn() -> bool + Sync),
    /// Each with the settings that it was built for.
    searchers: Vec<(Settings, Searcher)>,
}

/// How a line searcher selects lines.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Settings {
    pub crosses_lines: bool,
    pub crlf: bool,
    pub invert: bool,
    pub numbers_lines: bool,
    /// Lines before and after.
    pub context: [usize; 2],
    pub max_count: Option<u64>,
}

impl Settings {
    pub fn searcher(self) -> Searcher {
        let terminator = if self.crlf { LineTerminator::crlf() } else { LineTerminator::default() };
        SearcherBuilder::new()
            .bom_sniffing(false)
            .multi_line(self.crosses_lines)
            .line_terminator(terminator)
            .invert_match(self.invert)
            .line_number(self.numbers_lines)
            .before_context(self.context[0])
            .after_context(self.context[1])
            .max_matches(self.max_count)
            .build()
    }
}

/// Takes the lines of one window after another.
pub(crate) trait WindowSink: Sink<Error = io::Error> {
    /// The lines that follow are of the window at `start`.
    fn enter(&mut self, start: WindowStart);

    /// Whether it has refused a line, and wants no further window.
    fn is_done(&self) -> bool;
}

impl<'a> Scanner<'a> {
    /// A scan ends soon after `is_cancelled` becomes true.
    pub fn new(is_cancelled: &'a (dyn Fn() -> bool + Sync)) -> Self {
        Self { is_cancelled, searchers: Vec::new() }
    }

    /// The document's count: the matches of all required expressions, or 0 if it fails a condition.
    pub fn count<T: Text>(
        &mut self,
        expressions: &Expressions,
        text: &mut T,
        regions: &[Range<usize>],
    ) -> Result<u64, Interrupted<T::Error>> {
        let mut count = 0;
        for group in &expressions.required {
            let count_before = count;
            for expression in group {
                self.each_match(expression, false, text, regions, &mut |_| {
                    count += 1;
                    true
                })?;
            }
            if count == count_before {
                return Ok(0);
            }
        }
        Ok(if self.has_any(&expressions.excluded, false, text, regions)? { 0 } else { count })
    }

    /// The offsets of the first `limit` matches of the required expressions, in order.
    pub fn first_matches<T: Text>(
        &mut self,
        expressions: &Expressions,
        text: &mut T,
        regions: &[Range<usize>],
        limit: usize,
    ) -> Result<Vec<Range<usize>>, Interrupted<T::Error>> {
        let mut found = Vec::new();
        for expression in expressions.positives() {
            let full = found.len() + limit;
            self.each_match(expression, false, text, regions, &mut |offsets| {
                found.push(offsets);
                found.len() < full
            })?;
        }
        found.sort_unstable_by_key(|offsets| (offsets.start, offsets.end));
        found.dedup();
        found.truncate(limit);
        Ok(found)
    }

    /// Whether any of `expressions`, which were compiled for `crlf` or not, has a match.
    pub(crate) fn has_any<T: Text>(
        &mut self,
        expressions: &[Expression],
        crlf: bool,
        text: &mut T,
        regions: &[Range<usize>],
    ) -> Result<bool, Interrupted<T::Error>> {
        let mut has_match = false;
        for expression in expressions {
            self.each_match(expression, crlf, text, regions, &mut |_| {
                has_match = true;
                false
            })?;
            if has_match {
                break;
            }
        }
        Ok(has_match)
    }

    /// Calls `each` with the offsets of every match, until it returns false.
    fn each_match<T: Text>(
        &mut self,
        expression: &Expression,
        crlf: bool,
        text: &mut T,
        regions: &[Range<usize>],
        each: &mut dyn FnMut(Range<usize>) -> bool,
    ) -> Result<(), Interrupted<T::Error>> {
        if expression.overlaps {
            let bytes = text.read(0..text.size()).map_err(Interrupted::Unreadable)?;
            let mut start = 0;
            while let Ok(Some(found)) = expression.matcher.find_at(bytes, start)
                && each(found.start()..found.end())
            {
                start = found.start() + 1;
            }
            return Ok(());
        }
        let settings =
            Settings { crosses_lines: expression.crosses_lines(), crlf, ..Settings::default() };
        let finder = MatchFinder { expression, crlf, is_cancelled: self.is_cancelled };
        let mut sink = EachMatch { finder, each, window_offset: 0, is_done: false };
        let is_cancelled = self.is_cancelled;
        search(self.searcher(settings), expression, text, regions, &mut sink, is_cancelled)
    }

    pub(crate) fn searcher(&mut self, settings: Settings) -> &mut Searcher {
        let known = self.searchers.iter().position(|(built_for, _)| *built_for == settings);
        let index = known.unwrap_or_else(|| {
            self.searchers.push((settings, settings.searcher()));
            self.searchers.len() - 1
        });
        &mut self.searchers[index].1
    }
}

/// Gives `sink` the selected lines of each window around `regions`.
pub(crate) fn search<T: Text>(
    searcher: &mut Searcher,
    expression: &Expression,
    text: &mut T,
    regions: &[Range<usize>],
    sink: &mut impl WindowSink,
    is_cancelled: &dyn Fn() -> bool,
) -> Result<(), Interrupted<T::Error>> {
    let context = [searcher.before_context(), searcher.after_context()];
    let mut windows = Windows::new(text, regions, context, is_cancelled);
    while !sink.is_done()
        && let Some(start) = windows.advance().map_err(Interrupted::Unreadable)?
    {
        sink.enter(start);
        if searcher.search_reader(&expression.matcher, &mut windows, &mut *sink).is_err() {
            // A sink fails only when it is cancelled.
            return Err(windows.failure.unwrap_or(Interrupted::Cancelled));
        }
    }
    Ok(())
}

/// Finds the matches in lines that a line searcher has selected.
#[derive(Clone, Copy)]
pub(crate) struct MatchFinder<'a> {
    pub expression: &'a Expression,
    pub crlf: bool,
    pub is_cancelled: &'a dyn Fn() -> bool,
}

impl MatchFinder<'_> {
    /// Calls `each` with every match in the `lines` of `buffer`, counted from their start, until it
    /// returns false. Fails if it is cancelled: a long line can have very many.
    pub fn find(
        &self,
        buffer: &[u8],
        lines: Range<usize>,
        mut each: impl FnMut(Range<usize>) -> bool,
    ) -> io::Result<()> {
        let len = lines.len();
        let (haystack, start) = if self.expression.crosses_lines() {
            (&buffer[..buffer.len().min(lines.end + LOOK_AHEAD_BYTES)], lines.start)
        } else {
            (self.without_terminator(&buffer[lines]), 0)
        };
        let mut is_cancelled = false;
        let _ = self.expression.matcher.find_iter_at(haystack, start, |found| {
            is_cancelled = (self.is_cancelled)();
            let offsets = found.start() - start..len.min(found.end() - start);
            !is_cancelled && offsets.start < len && each(offsets)
        });
        if is_cancelled { Err(io::ErrorKind::Other.into()) } else { Ok(()) }
    }

    fn without_terminator<'t>(&self, line: &'t [u8]) -> &'t [u8] {
        match line {
            [rest @ .., b'\r', b'\n'] if self.crlf => rest,
            [rest @ .., b'\n'] => rest,
            _ => line,
        }
    }
}

struct EachMatch<'a> {
    finder: MatchFinder<'a>,
    each: &'a mut dyn FnMut(Range<usize>) -> bool,
    window_offset: usize,
    is_done: bool,
}

impl Sink for EachMatch<'_> {
    type Error = io::Error;

    fn matched(&mut self, _: &Searcher, lines: &SinkMatch<'_>) -> io::Result<bool> {
        let offset = self.window_offset + lines.absolute_byte_offset() as usize;
        let mut has_match = false;
        self.finder.find(lines.buffer(), lines.bytes_range_in_buffer(), |found| {
            has_match = true;
            self.is_done = !(self.each)(offset + found.start..offset + found.end);
            !self.is_done
        })?;
        if !has_match {
            // The line's only match is the empty one at the end of a text with no last line feed.
            let end = offset + lines.bytes().len();
            self.is_done = !(self.each)(end..end);
        }
        Ok(!self.is_done)
    }
}

impl WindowSink for EachMatch<'_> {
    fn enter(&mut self, start: WindowStart) {
        self.window_offset = start.offset;
    }

    fn is_done(&self) -> bool {
        self.is_done
    }
}
