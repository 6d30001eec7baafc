//! Splits CSV and TSV into rows and cells.
//!
//! The `csv` crate accepts any input, so there a stray quote swallows the rows after it without a
//! word, and a row has no size limit. This splitter reports both.

use super::error::{Fault, too_long};
use super::limit::max_document_bytes;
use super::lines::Lines;

/// What a row may have besides the longest text.
const OTHER_CELLS_BYTES: usize = 1 << 20;
/// Above any spreadsheet's limit.
const MAX_CELLS: usize = 1 << 20;

#[derive(Clone, Copy)]
pub(super) struct Dialect {
    pub separator: u8,
    pub has_quotes: bool,
    /// Each separator is followed by a space that belongs to no cell.
    pub is_spaced: bool,
}

#[derive(Default)]
pub(super) struct Row {
    /// The cells, joined, without their quotes.
    bytes: Vec<u8>,
    /// Where in `bytes` each cell ends.
    ends: Vec<usize>,
    pub line: u64,
}

impl Row {
    pub fn cells(&self) -> impl Iterator<Item = &[u8]> {
        (0..self.ends.len()).filter_map(|column| self.cell(column))
    }

    pub fn cell(&self, column: usize) -> Option<&[u8]> {
        let end = *self.ends.get(column)?;
        Some(&self.bytes[column.checked_sub(1).map_or(0, |before| self.ends[before])..end])
    }

    /// The number of cells, without the blank ones at the end.
    pub fn width(&self) -> usize {
        let filled = self.bytes.trim_ascii_end().len();
        if filled == 0 { 0 } else { self.ends.partition_point(|&end| end < filled) + 1 }
    }
}

pub(super) struct Rows<'a> {
    lines: Lines<'a>,
    dialect: Dialect,
    line: Vec<u8>,
}

impl<'a> Rows<'a> {
    pub fn new(lines: Lines<'a>, dialect: Dialect) -> Self {
        Self { lines, dialect, line: Vec::new() }
    }

    pub fn read(&mut self, row: &mut Row) -> Result<bool, Fault> {
        row.bytes.clear();
        row.ends.clear();
        if !self.read_line(0)? {
            return Ok(false);
        }
        row.line = self.lines.number();
        let mut at = 0;
        loop {
            at = self.read_cell(at, row)?;
            row.ends.push(row.bytes.len());
            if at == self.line.len() {
                return Ok(true);
            }
            if row.ends.len() == MAX_CELLS {
                return Err(Fault::record(row.line, format!("the row has over {MAX_CELLS} cells")));
            }
            at += 1;
            at += usize::from(self.dialect.is_spaced && self.line.get(at) == Some(&b' '));
        }
    }

    /// Frees the last line read.
    pub fn free_buffer(&mut self) {
        self.line = Vec::new();
    }

    /// Reads a line of a row that has `used` bytes so far. Doubled quotes count once.
    fn read_line(&mut self, used: usize) -> Result<bool, Fault> {
        let mut bytes = used;
        let mut quotes = 0;
        self.lines.read_while(&mut self.line, |piece| {
            bytes += piece.len();
            quotes += memchr::memchr_iter(b'"', piece).count();
            bytes - quotes / 2 <= max_document_bytes() + OTHER_CELLS_BYTES
        })
    }

    /// Appends the cell that starts at `start`, and returns the offset of the separator after it.
    fn read_cell(&mut self, start: usize, row: &mut Row) -> Result<usize, Fault> {
        let opening = self.skip_spaces(start);
        let is_tsv = self.dialect.separator == b'\t';
        if self.dialect.has_quotes
            && self.line.get(if is_tsv { start } else { opening }) == Some(&b'"')
        {
            let cell_start = row.bytes.len();
            let line = self.lines.number();
            let after_quote = self.read_quoted(opening + 1, row)?;
            let end = self.skip_spaces(after_quote);
            if self.line.get(end).is_none_or(|&byte| byte == self.dialect.separator) {
                return Ok(end);
            }
            // TSV is mostly written without quoting, so there a cell may just start with a quotation.
            let spans_lines = self.lines.number() > line;
            if spans_lines || !(is_tsv || opening > start) {
                let cause = "a quoted cell goes on after its closing quote; double the quotes \
                             inside it, or use --no-quotes";
                return Err(Fault { ends_file: spans_lines, ..Fault::record(line, cause) });
            }
            row.bytes.truncate(cell_start);
        }
        let rest = &self.line[start..];
        let length = memchr::memchr(self.dialect.separator, rest).unwrap_or(rest.len());
        row.bytes.extend_from_slice(&rest[..length]);
        Ok(start + length)
    }

    /// Appends up to the closing quote, on this line or a later one, and returns the offset after it.
    fn read_quoted(&mut self, mut at: usize, row: &mut Row) -> Result<usize, Fault> {
        let first_line = self.lines.number();
        loop {
            while let Some(length) = memchr::memchr(b'"', &self.line[at..]) {
                row.bytes.extend_from_slice(&self.line[at..at + length]);
                at += length + 1;
                if self.line.get(at) != Some(&b'"') {
                    return Ok(at);
                }
                row.bytes.push(b'"');
                at += 1;
            }
            row.bytes.extend_from_slice(&self.line[at..]);
            row.bytes.extend_from_slice(self.lines.ending());
            at = 0;
            let cause = match self.read_line(row.bytes.len()) {
                Ok(true) => continue,
                Ok(false) => {
                    "a quote opens a cell and is never closed; close it, or use --no-quotes"
                        .to_string()
                }
                Err(fault) if fault.ends_file => return Err(fault),
                Err(_) => too_long("the quoted cell"),
            };
            return Err(Fault::from_line(first_line, cause));
        }
    }

    fn skip_spaces(&self, at: usize) -> usize {
        at + self.line[at..].iter().take_while(|&&byte| byte == b' ').count()
    }
}
