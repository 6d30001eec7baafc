//! A compiled grep, and its search of one document.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use grep_searcher::{BinaryDetection, Searcher, Sink, SinkContext, SinkMatch};
use memchr::memchr_iter;
use topkd_model::{Conditions, DocumentLines, GrepOptions, GrepReport, Line, LineTotals};

use crate::expression::Compiler;
use crate::scanner::{MatchFinder, Settings, WindowSink, search};
use crate::windows::WindowStart;
use crate::{Error, Expression, Expressions, IdFilter, Interrupted, Scanner, Text};

/// A document's lines are handed on in pieces of about this size.
const PIECE_BYTES: usize = 64 << 10;

/// A pattern, its conditions and the options of a grep, ready for any number of documents.
#[derive(Clone, Debug)]
pub struct Grep {
    /// What selects lines: the pattern and `or`, and also `and` unless the selection is inverted.
    selector: Expression,
    /// The first group is one expression, of the pattern and `or`.
    expressions: Expressions,
    filter: Arc<IdFilter>,
    options: GrepOptions,
}

/// A document to search.
pub struct GrepDocument<'a, T> {
    /// Its id.
    pub id: &'a str,
    /// Its text.
    pub text: &'a mut T,
    /// Where its matches are, as for a [`Scanner`].
    pub regions: &'a [Range<usize>],
    /// Whether it has a zero byte.
    pub is_binary: bool,
}

impl Grep {
    /// Refuses patterns and filters that are not valid, or are past a limit.
    pub fn new(
        pattern: &[u8],
        conditions: &Conditions,
        options: &GrepOptions,
    ) -> Result<Self, Error> {
        conditions.check(pattern)?;
        options.check()?;
        if conditions.both_strands {
            return Err(topkd_model::Error::StrandsOfExpression.into());
        }
        let selects_and = !conditions.and.is_empty() && !needs_no_match(options);
        let all = 1 + usize::from(selects_and) + conditions.and.len() + conditions.not.len();
        let mut compiler = Compiler::new(conditions, options, all);

        let mut patterns = vec![pattern];
        patterns.extend(conditions.or.iter().map(Vec::as_slice));
        let mut selector = compiler.compile(&patterns)?;
        let expressions = compiler.with_conditions(vec![selector.clone()])?;
        if selects_and {
            patterns.extend(conditions.and.iter().map(Vec::as_slice));
            selector = compiler.compile(&patterns)?;
        }
        let filter = Arc::new(IdFilter::with_options(conditions, options)?);
        Ok(Self { selector, expressions, filter, options: options.clone() })
    }

    /// Which documents are searched.
    pub fn filter(&self) -> &Arc<IdFilter> {
        &self.filter
    }

    /// Its options.
    pub fn options(&self) -> &GrepOptions {
        &self.options
    }

    /// Whether one [`Line`] can be several lines of the document.
    pub fn crosses_lines(&self) -> bool {
        self.selector.crosses_lines()
    }

    /// A document is reported only if it matches an expression of each of these groups.
    pub fn required(&self) -> &[Vec<Expression>] {
        &self.expressions.required[usize::from(needs_no_match(&self.options))..]
    }

    /// The other expressions that are looked for in a document.
    pub fn consulted(&self) -> impl Iterator<Item = &Expression> {
        let is_absence = self.options.report == GrepReport::WithoutMatch && !self.options.invert;
        self.expressions.excluded.iter().chain(is_absence.then_some(&self.selector))
    }

    /// Whether it needs more of a document than its id.
    pub fn reads_text(&self) -> bool {
        self.options.report != GrepReport::Searched
            || !self.required().is_empty()
            || self.consulted().next().is_some()
    }

    /// Whether lines far from any match can be selected.
    pub fn reads_whole_documents(&self) -> bool {
        self.options.invert && self.options.report != GrepReport::Searched
    }

    /// Gives `each` the pieces of one document, if it has any, until that returns false.
    pub fn search<T: Text>(
        &self,
        scanner: &mut Scanner<'_>,
        document: GrepDocument<'_, T>,
        each: &mut dyn FnMut(DocumentLines) -> bool,
    ) -> Result<(), Interrupted<T::Error>> {
        let GrepDocument { id, text, regions, is_binary } = document;
        if self.options.max_count == Some(0) || !self.meets_conditions(scanner, text, regions)? {
            return Ok(());
        }
        let is_binary = is_binary && !self.options.binary_as_text;
        let is_named = self.filter.names(id);
        let mut sink = LineSink::new(self, scanner.is_cancelled, id, text.size(), each);
        let whole = 0..text.size();
        let settings = self.settings();
        let is_cancelled = scanner.is_cancelled;

        if self.options.report == GrepReport::Searched {
            // Only the id is wanted.
        } else if !is_binary {
            // The line searcher counts towards `max_count` in one window only.
            let is_limited = self.options.max_count.is_some() && !regions.is_empty();
            let regions = if is_limited { std::slice::from_ref(&whole) } else { regions };
            search(
                scanner.searcher(settings),
                &self.selector,
                text,
                regions,
                &mut sink,
                is_cancelled,
            )?;
        } else if is_named {
            // As ripgrep does with a file that it is given by name: it says only whether that matches.
            let mut searcher = settings.searcher();
            searcher.set_binary_detection(BinaryDetection::convert(0));
            let bytes = text.read(whole).map_err(Interrupted::Unreadable)?;
            let searched = searcher.search_slice(&self.selector.matcher, bytes, &mut sink);
            searched.map_err(|_| Interrupted::Cancelled)?;
        } else {
            // The search ends with the buffer that has the zero byte. A new searcher has a buffer of
            // the usual size, where one that has met a long line has a larger one.
            let mut searcher = settings.searcher();
            searcher.set_binary_detection(BinaryDetection::quit(0));
            search(&mut searcher, &self.selector, text, &[whole], &mut sink, is_cancelled)?;
        }

        let has_match = sink.totals.lines > 0;
        let is_skipped = is_binary && !is_named;
        let is_reported = match self.options.report {
            GrepReport::Searched => true,
            GrepReport::WithoutMatch => !has_match && !is_skipped,
            GrepReport::Lines => has_match,
            _ => has_match && !sink.totals.is_cut_short,
        };
        if is_reported && !sink.is_refused {
            let totals = sink.totals;
            sink.hand_on(Some(totals));
        }
        Ok(())
    }

    fn meets_conditions<T: Text>(
        &self,
        scanner: &mut Scanner<'_>,
        text: &mut T,
        regions: &[Range<usize>],
    ) -> Result<bool, Interrupted<T::Error>> {
        let crlf = self.options.crlf;
        // With no `and`, the search itself shows whether the pattern matches.
        if self.expressions.required.len() > 1 {
            for group in self.required() {
                if !scanner.has_any(group, crlf, text, regions)? {
                    return Ok(false);
                }
            }
        }
        Ok(!scanner.has_any(&self.expressions.excluded, crlf, text, regions)?)
    }

    fn settings(&self) -> Settings {
        let options = &self.options;
        let gives_lines = options.report == GrepReport::Lines;
        let context = [options.before_context, options.after_context].map(|lines| lines as usize);
        Settings {
            crosses_lines: self.crosses_lines(),
            crlf: options.crlf,
            invert: options.invert,
            numbers_lines: gives_lines,
            context: if gives_lines { context } else { [0, 0] },
            max_count: options.max_count,
        }
    }
}

/// Whether a document can be reported though the pattern has no match in it.
fn needs_no_match(options: &GrepOptions) -> bool {
    options.invert || matches!(options.report, GrepReport::WithoutMatch | GrepReport::Searched)
}

/// Gathers a document's lines and totals, and hands them on in pieces.
struct LineSink<'a> {
    options: &'a GrepOptions,
    finder: MatchFinder<'a>,
    id: &'a str,
    each: &'a mut dyn FnMut(DocumentLines) -> bool,
    window: WindowStart,
    lines: Vec<Line>,
    /// The memory that `lines` take.
    bytes: usize,
    totals: LineTotals,
    /// Whether nothing further in the document matters.
    is_complete: bool,
    /// Whether `each` has returned false.
    is_refused: bool,
}

impl<'a> LineSink<'a> {
    fn new(
        grep: &'a Grep,
        is_cancelled: &'a dyn Fn() -> bool,
        id: &'a str,
        len: usize,
        each: &'a mut dyn FnMut(DocumentLines) -> bool,
    ) -> Self {
        let mut totals = LineTotals::default();
        totals.bytes = len as u64;
        Self {
            options: &grep.options,
            finder: MatchFinder {
                expression: &grep.selector,
                crlf: grep.options.crlf,
                is_cancelled,
            },
            id,
            each,
            window: WindowStart::default(),
            lines: Vec::new(),
            bytes: 0,
            totals,
            is_complete: false,
            is_refused: false,
        }
    }

    /// Adds a line, whose `number` and `offset` count from the start of the window.
    fn add(&mut self, mut line: Line) {
        line.number += self.window.lines_before;
        line.offset += self.window.offset as u64;
        self.bytes += line.bytes();
        self.lines.push(line);
        if self.bytes >= PIECE_BYTES {
            self.hand_on(None);
        }
    }

    fn hand_on(&mut self, totals: Option<LineTotals>) {
        let piece = DocumentLines::new(self.id.to_owned(), std::mem::take(&mut self.lines), totals);
        self.bytes = 0;
        self.is_refused = !(self.each)(piece);
    }
}

impl Sink for LineSink<'_> {
    type Error = io::Error;

    fn matched(&mut self, _: &Searcher, found: &SinkMatch<'_>) -> io::Result<bool> {
        // An inverted search goes on to the next buffer even after a line is refused.
        if self.is_done() {
            return Ok(false);
        }
        let report = self.options.report;
        let bytes = found.bytes();
        let mut ranges = Vec::new();
        let mut matches = 0;
        if self.options.match_ranges && !self.options.invert {
            self.finder.find(found.buffer(), found.bytes_range_in_buffer(), |range| {
                matches += 1;
                ranges.extend((report == GrepReport::Lines).then_some(range));
                true
            })?;
        }
        self.totals.matches += matches.max(1);
        self.totals.lines += match self.finder.expression.crosses_lines() {
            true => 1 + memchr_iter(b'\n', &bytes[..bytes.len().saturating_sub(1)]).count() as u64,
            false => 1,
        };
        match report {
            GrepReport::Counts => {}
            GrepReport::Lines if self.totals.binary_offset.is_none() => {
                let number = found.line_number().unwrap_or_default();
                self.add(Line::new(
                    number,
                    found.absolute_byte_offset(),
                    bytes.to_vec(),
                    false,
                    ranges,
                ));
            }
            _ => self.is_complete = true,
        }
        Ok(!self.is_done())
    }

    fn context(&mut self, _: &Searcher, found: &SinkContext<'_>) -> io::Result<bool> {
        if self.is_done() || self.totals.binary_offset.is_some() {
            return Ok(!self.is_done());
        }
        let bytes = found.bytes();
        let mut ranges = Vec::new();
        if self.options.match_ranges && self.options.invert {
            self.finder.find(bytes, 0..bytes.len(), |range| {
                ranges.push(range);
                true
            })?;
        }
        let number = found.line_number().unwrap_or_default();
        self.add(Line::new(number, found.absolute_byte_offset(), bytes.to_vec(), true, ranges));
        Ok(!self.is_done())
    }

    fn binary_data(&mut self, searcher: &Searcher, offset: u64) -> io::Result<bool> {
        self.totals.is_cut_short = searcher.binary_detection().quit_byte().is_some();
        self.totals.binary_offset = Some(offset);
        Ok(true)
    }
}

impl WindowSink for LineSink<'_> {
    fn enter(&mut self, start: WindowStart) {
        self.window = start;
    }

    fn is_done(&self) -> bool {
        self.is_complete || self.is_refused
    }
}
