//! Cuts JSON Lines and JSON arrays into one piece of JSON a record, without holding more than that.

use std::io::BufRead;

use super::Options;
use super::encoding::UTF8_MARK;
use super::error::{Fault, excerpt};
use super::json_record::RecordParser;
use super::limit::max_document_bytes;
use super::lines::Lines;
use super::lookahead::Lookahead;
use super::records::{Record, Records};

/// Chooses by content, since `.json` files often hold lines and `.jsonl` files sometimes an array.
pub(super) fn open<'a>(
    mut input: Lookahead<'a>,
    expect_lines: bool,
    options: &'a Options,
) -> Result<Box<dyn Records + 'a>, Fault> {
    let start = input.peek(64 << 10)?.trim_ascii_start();
    let first_line = start.split(|byte| matches!(byte, b'\n' | b'\r')).next().unwrap_or_default();
    let is_lines = match first_line.trim_ascii_end() {
        [b'[', rest @ ..] => expect_lines && !matches!(rest.trim_ascii(), [] | [b'{' | b']', ..]),
        [b'{'] => false,
        line => expect_lines || (line.ends_with(b"}") && first_line.len() < start.len()),
    };
    let parser = RecordParser::new(options);
    let json = Vec::new();
    Ok(match is_lines {
        true => Box::new(JsonLines { lines: Lines::new(input), parser, json }),
        false => Box::new(JsonValues { input, parser, json, line: 1, is_in_array: false }),
    })
}

/// Bounds a record's JSON, so that the largest document fits however it is spelled, and a record
/// far over the limit is refused without being read to its end.
#[derive(Default)]
struct Budget {
    bytes: u64,
    escapes: u64,
}

impl Budget {
    const OTHER_FIELDS_BYTES: u64 = 1 << 20;

    fn admits(&mut self, piece: &[u8]) -> bool {
        self.bytes += piece.len() as u64;
        self.escapes += memchr::memchr_iter(b'\\', piece).count() as u64;
        // Base64 takes four bytes for three; an escape takes up to six for one.
        let limit = max_document_bytes() as u64;
        let text = (limit / 3 * 4 + 5 * self.escapes).min(6 * limit);
        self.bytes <= text + Self::OTHER_FIELDS_BYTES
    }
}

struct JsonLines<'a> {
    lines: Lines<'a>,
    parser: RecordParser<'a>,
    json: Vec<u8>,
}

impl Records for JsonLines<'_> {
    fn next(&mut self, record: &mut Record) -> Result<bool, Fault> {
        loop {
            let mut budget = Budget::default();
            if !self.lines.read_while(&mut self.json, |piece| budget.admits(piece))? {
                return Ok(false);
            }
            // Files joined with `cat` have a byte-order mark at each seam.
            let json = self.json.strip_prefix(UTF8_MARK).unwrap_or(&self.json);
            if !json.trim_ascii().is_empty() {
                record.line = self.lines.number();
                return self.parser.parse(json, record).map(|()| true);
            }
        }
    }

    fn free_buffers(&mut self) {
        self.json = Vec::new();
    }
}

/// Objects in arrays or one after another, laid out in any way.
struct JsonValues<'a> {
    input: Lookahead<'a>,
    parser: RecordParser<'a>,
    json: Vec<u8>,
    line: u64,
    is_in_array: bool,
}

impl JsonValues<'_> {
    /// Moves to the first byte of the next element, or returns false at the input's end.
    fn find_element(&mut self) -> Result<bool, Fault> {
        loop {
            let line = self.line;
            let next = self.input.peek(3).map_err(|error| Fault::io(line, error))?;
            match next {
                [] if self.is_in_array => {
                    return Err(Fault::from_line(line, "the file ends before the array's \"]\""));
                }
                [] => return Ok(false),
                [b'\r', b'\n', ..] | [b' ' | b'\t' | b',', ..] => {}
                [b'\n' | b'\r', ..] => self.line += 1,
                [0xef, 0xbb, 0xbf, ..] => self.input.consume(2),
                [b'[', ..] if !self.is_in_array => self.is_in_array = true,
                [b']', ..] if self.is_in_array => self.is_in_array = false,
                [b'{', ..] => return Ok(true),
                [b'[' | b'"' | b'-' | b'0'..=b'9' | b'n' | b't' | b'f', ..] if self.is_in_array => {
                    return Ok(true);
                }
                _ => {
                    let rest = next.split(|&byte| byte == b'\n').next().unwrap_or_default();
                    let cause = format!("expected a JSON object, found {}", excerpt(rest));
                    return Err(Fault::from_line(line, cause));
                }
            }
            self.input.consume(1);
        }
    }

    fn copy_element(&mut self) -> Result<(), Fault> {
        self.json.clear();
        let mut scanner = Scanner::default();
        let mut budget = Budget::default();
        loop {
            let fault = |cause: String| Fault::from_line(self.line, cause);
            let buffer = self.input.fill_buf().map_err(|error| Fault::io(self.line, error))?;
            if buffer.is_empty() {
                return Err(fault("the file ends inside the record that starts here".into()));
            }
            let end = scanner.find_end(buffer);
            let piece = &buffer[..end.unwrap_or(buffer.len())];
            if !budget.admits(piece) {
                return Err(Fault { ends_file: true, ..Fault::record_too_long(self.line) });
            }
            self.json.extend_from_slice(piece);
            let length = piece.len();
            self.input.consume(length);
            if end.is_some() {
                return Ok(());
            }
        }
    }
}

impl Records for JsonValues<'_> {
    fn next(&mut self, record: &mut Record) -> Result<bool, Fault> {
        if !self.find_element()? {
            return Ok(false);
        }
        self.copy_element()?;
        record.line = self.line;
        let json = &self.json;
        let ends_line = |&at: &usize| json[at] == b'\n' || json.get(at + 1) != Some(&b'\n');
        self.line += memchr::memchr2_iter(b'\n', b'\r', json).filter(ends_line).count() as u64;
        self.parser.parse(json, record).map(|()| true)
    }

    fn free_buffers(&mut self) {
        self.json = Vec::new();
    }
}

/// Finds where a value ends by its quotes and brackets alone. The parser checks the rest.
#[derive(Default)]
struct Scanner {
    depth: usize,
    is_in_string: bool,
    is_escaped: bool,
}

impl Scanner {
    fn find_end(&mut self, bytes: &[u8]) -> Option<usize> {
        let mut at = 0;
        while at < bytes.len() {
            if self.is_escaped {
                self.is_escaped = false;
            } else if self.is_in_string {
                at += memchr::memchr2(b'"', b'\\', &bytes[at..])?;
                self.is_escaped = bytes[at] == b'\\';
                self.is_in_string = self.is_escaped;
            } else {
                match bytes[at] {
                    b'"' => self.is_in_string = true,
                    b'{' | b'[' => self.depth += 1,
                    b',' | b']' | b'}' if self.depth == 0 => return Some(at),
                    b'}' | b']' if self.depth == 1 => return Some(at + 1),
                    b'}' | b']' => self.depth -= 1,
                    _ => {}
                }
            }
            at += 1;
        }
        None
    }
}
