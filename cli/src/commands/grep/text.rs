//! A grep's results as text, in ripgrep's layouts. A pipe gets the stored bytes, and a terminal gets
//! escapes in place of what could steer it.

use std::io::{self, Write};
use std::ops::Range;

use topkd_model::{DocumentLines, GrepOptions, GrepReport, Line, LineTotals};

use crate::args::grep::{Colour, Grep};
use crate::output::{Output, allows_colour, harmless_but_tabs};

const RESET: &str = "\x1b[0m";
const ID_COLOUR: &str = "\x1b[35m";
const NUMBER_COLOUR: &str = "\x1b[32m";
const MATCH_COLOUR: &str = "\x1b[1m\x1b[31m";

pub struct TextPrinter<'a> {
    args: &'a Grep,
    report: GrepReport,
    /// Whether matches can cross lines, so that a [`Line`] can be several.
    crosses_lines: bool,
    has_colour: bool,
    has_heading: bool,
    has_numbers: bool,
    has_columns: bool,
    has_context: bool,
    /// What ends a line that has no end of its own.
    terminator: &'static [u8],
    /// Whether any document has had a line.
    has_written: bool,
    /// Where the last line of the current document ended, once it has had one.
    document_position: Option<u64>,
}

/// What stands before the text of one output line.
#[derive(Clone, Copy)]
struct Prefix<'a> {
    id: &'a str,
    number: u64,
    /// In bytes from 0.
    column: Option<usize>,
    offset: u64,
    is_context: bool,
}

impl<'a> TextPrinter<'a> {
    pub fn new(
        args: &'a Grep,
        options: &GrepOptions,
        crosses_lines: bool,
        is_terminal: bool,
    ) -> Self {
        let lines = &args.lines;
        let has_columns = lines.column || lines.vimgrep;
        let shows_colour =
            allows_colour() && std::env::var_os("TERM").is_none_or(|name| name != "dumb");
        Self {
            args,
            report: options.report,
            crosses_lines,
            has_colour: match lines.color {
                Colour::Auto => is_terminal && shows_colour && !lines.vimgrep,
                choice => choice == Colour::Always,
            },
            has_heading: !lines.vimgrep && !lines.no_heading && (lines.heading || is_terminal),
            has_numbers: !lines.no_line_number && (lines.line_number || is_terminal || has_columns),
            has_columns,
            has_context: options.before_context > 0 || options.after_context > 0,
            terminator: if options.crlf { b"\r\n" } else { b"\n" },
            has_written: false,
            document_position: None,
        }
    }

    /// Whether it needs the matches themselves, and not only the lines that have them.
    pub fn needs_matches(&self) -> bool {
        match self.report {
            GrepReport::Lines => {
                self.has_colour || self.has_columns || self.args.lines.only_matching
            }
            GrepReport::Counts => self.counts_matches(),
            _ => false,
        }
    }

    fn counts_matches(&self) -> bool {
        self.args.summary.count_matches || self.args.lines.only_matching || self.crosses_lines
    }

    pub fn write(&mut self, piece: &DocumentLines, out: &mut Output) -> io::Result<()> {
        for line in &piece.lines {
            self.write_separator(&piece.id, line, out)?;
            self.write_line(&piece.id, line, out)?;
        }
        let Some(totals) = piece.totals else { return Ok(()) };
        self.document_position = None;
        match self.report {
            GrepReport::Lines => self.write_binary_note(&piece.id, totals, out),
            GrepReport::Counts => {
                if !self.args.lines.no_filename {
                    self.write_id(&piece.id, b":", out)?;
                }
                write!(
                    out,
                    "{}",
                    if self.counts_matches() { totals.matches } else { totals.lines }
                )?;
                out.write_all(self.terminator)
            }
            GrepReport::Searched => self.write_id(&piece.id, b"\n", out),
            _ => self.write_id(&piece.id, self.terminator, out),
        }
    }

    /// Writes what parts `line` from the line before: nothing, `--`, or a new document's heading.
    fn write_separator(&mut self, id: &str, line: &Line, out: &mut Output) -> io::Result<()> {
        let previous_end =
            self.document_position.replace(line.offset.saturating_add(line.text.len() as u64));
        let is_first_of_all = !std::mem::replace(&mut self.has_written, true);
        if previous_end.is_none() && self.has_heading {
            if !is_first_of_all {
                out.write_all(self.terminator)?;
            }
            if !self.args.lines.no_filename {
                self.write_id(id, self.terminator, out)?;
            }
        } else if self.has_context && !is_first_of_all && previous_end != Some(line.offset) {
            out.write_all(b"--")?;
            out.write_all(self.terminator)?;
        }
        Ok(())
    }

    fn write_line(&self, id: &str, line: &Line, out: &mut Output) -> io::Result<()> {
        let is_per_match = self.args.lines.only_matching || self.args.lines.vimgrep;
        let mut start = 0;
        let mut matches = line.matches.as_slice();
        for (index, text) in line.text.split_inclusive(|&byte| byte == b'\n').enumerate() {
            let number = line.number.saturating_add(index as u64);
            let end = start + text.len();
            let offset = line.offset.saturating_add(start as u64);
            let prefix = Prefix { id, number, column: None, offset, is_context: line.is_context };

            // The matches that touch this line, cut to it.
            let is_over = |it: &Range<usize>| it.start < start && it.end <= start;
            matches = &matches[matches.iter().take_while(|it| is_over(it)).count()..];
            let touching = &matches[..matches.iter().take_while(|it| it.start < end).count()];
            let cut = |it: &Range<usize>| it.start.max(start) - start..it.end.min(end) - start;

            if is_per_match && !line.matches.is_empty() {
                for found in touching {
                    self.write_match(prefix, text, cut(found), found.start < start, line, out)?;
                }
            } else {
                let marks = Vec::from_iter(touching.iter().map(cut));
                let column = marks.first().or(line.matches.first()).map(|first| first.start);
                self.write_prefix(Prefix { column, ..prefix }, out)?;
                self.write_text(text, &marks, line, out)?;
            }
            start = end;
        }
        Ok(())
    }

    /// The output line of one match, which is at `mark` in `text` and may have begun on an earlier line.
    fn write_match(
        &self,
        prefix: Prefix<'_>,
        text: &[u8],
        mark: Range<usize>,
        is_continued: bool,
        line: &Line,
        out: &mut Output,
    ) -> io::Result<()> {
        let offset = prefix.offset.saturating_add(mark.start as u64);
        let prefix = Prefix { column: Some(mark.start), offset, ..prefix };
        if !self.args.lines.only_matching {
            if !is_continued {
                self.write_prefix(prefix, out)?;
                self.write_text(text, &[mark], line, out)?;
            }
            return Ok(());
        }
        let end = mark.end.min(self.without_end(text).len()).max(mark.start);
        let matched = &text[mark.start..end];
        if matched.is_empty() && self.crosses_lines {
            return Ok(());
        }
        self.write_prefix(prefix, out)?;
        self.write_text(matched, std::slice::from_ref(&(0..matched.len())), line, out)
    }

    fn write_prefix(&self, prefix: Prefix<'_>, out: &mut Output) -> io::Result<()> {
        let separator: &[u8] = if prefix.is_context { b"-" } else { b":" };
        if !self.has_heading && !self.args.lines.no_filename {
            self.write_id(prefix.id, separator, out)?;
        }
        let column = prefix.column.filter(|_| self.has_columns).map(|column| column as u64 + 1);
        let fields = [
            (self.has_numbers.then_some(prefix.number), NUMBER_COLOUR),
            (column, ""),
            (self.args.lines.byte_offset.then_some(prefix.offset), ""),
        ];
        for (value, colour) in fields {
            let Some(value) = value else { continue };
            match self.has_colour {
                true => write!(out, "{RESET}{colour}{value}{RESET}")?,
                false => write!(out, "{value}")?,
            }
            out.write_all(separator)?;
        }
        Ok(())
    }

    /// Writes `id`, and then `end` or else a zero byte.
    fn write_id(&self, id: &str, end: &[u8], out: &mut Output) -> io::Result<()> {
        self.write_coloured(id.as_bytes(), ID_COLOUR, out)?;
        out.write_all(if self.args.lines.null { b"\0" } else { end })
    }

    /// Writes `text`, which is of `line`, with its `marks` in colour. It ends the output line.
    fn write_text(
        &self,
        text: &[u8],
        marks: &[Range<usize>],
        line: &Line,
        out: &mut Output,
    ) -> io::Result<()> {
        if self.args.lines.max_columns.is_some_and(|most| most > 0 && text.len() > most) {
            match line.matches.len() {
                matches if matches > 0 && !self.args.lines.only_matching => {
                    write!(out, "[Omitted long line with {matches} matches]")?;
                }
                _ if line.is_context => out.write_all(b"[Omitted long context line]")?,
                _ => out.write_all(b"[Omitted long matching line]")?,
            }
            return out.write_all(self.terminator);
        }
        if !out.is_terminal && (!self.has_colour || line.matches.is_empty()) {
            out.write_all(text)?;
            return if text.ends_with(b"\n") { Ok(()) } else { out.write_all(self.terminator) };
        }
        let mut text = self.without_end(text);
        if out.is_terminal {
            text = text.strip_suffix(b"\r").unwrap_or(text);
        }
        let mut written = 0;
        // Matches that touch are marked as one.
        for run in marks.chunk_by(|a, b| a.end == b.start) {
            let [start, end] = [run[0].start, run[run.len() - 1].end].map(|at| at.min(text.len()));
            if start < end {
                write_stored(&text[written..start], out)?;
                self.write_coloured(&text[start..end], MATCH_COLOUR, out)?;
                written = end;
            }
        }
        write_stored(&text[written..], out)?;
        out.write_all(self.terminator)
    }

    fn without_end<'t>(&self, text: &'t [u8]) -> &'t [u8] {
        text.strip_suffix(self.terminator).or(text.strip_suffix(b"\n")).unwrap_or(text)
    }

    fn write_coloured(&self, bytes: &[u8], colour: &str, out: &mut Output) -> io::Result<()> {
        if !self.has_colour {
            return write_stored(bytes, out);
        }
        write!(out, "{RESET}{colour}")?;
        write_stored(bytes, out)?;
        out.write_all(RESET.as_bytes())
    }

    fn write_binary_note(
        &mut self,
        id: &str,
        totals: LineTotals,
        out: &mut Output,
    ) -> io::Result<()> {
        let Some(offset) = totals.binary_offset else { return Ok(()) };
        self.has_written = true;
        if !self.args.lines.no_filename {
            self.write_coloured(id.as_bytes(), ID_COLOUR, out)?;
            out.write_all(b": ")?;
        }
        // Scripts look for ripgrep's two messages, so these are the same.
        let note = match totals.is_cut_short {
            true => "WARNING: stopped searching binary file after match",
            false => "binary file matches",
        };
        writeln!(out, "{note} (found \"\\0\" byte around offset {offset})")
    }
}

/// Writes bytes of a document or of an id.
fn write_stored(bytes: &[u8], out: &mut Output) -> io::Result<()> {
    if !out.is_terminal {
        return out.write_all(bytes);
    }
    out.write_all(harmless_but_tabs(bytes).as_bytes())
}
