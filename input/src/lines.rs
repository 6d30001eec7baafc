//! Lines of bounded length, ended by LF, CRLF or CR, and their numbers.

use std::io::BufRead;

use super::error::Fault;
use super::limit::max_document_bytes;
use super::lookahead::Lookahead;
use super::records::{Record, Records};

pub(super) struct Lines<'a> {
    input: Lookahead<'a>,
    number: u64,
    ending: &'static [u8],
    /// The last line was refused before its end was reached.
    is_mid_line: bool,
}

impl<'a> Lines<'a> {
    pub fn new(input: Lookahead<'a>) -> Self {
        Self { input, number: 0, ending: b"", is_mid_line: false }
    }

    /// The number of the line last read, from 1.
    pub fn number(&self) -> u64 {
        self.number
    }

    /// The bytes that ended the line last read.
    pub fn ending(&self) -> &'static [u8] {
        self.ending
    }

    /// Replaces `line` with the next line, without its ending. Returns false at the input's end.
    pub fn read(&mut self, line: &mut Vec<u8>, limit: usize) -> Result<bool, Fault> {
        let mut length = 0;
        self.read_while(line, |piece| {
            length += piece.len();
            length <= limit
        })
    }

    /// As `read`, but the line is too long once `fits` refuses a piece of it.
    pub fn read_while(
        &mut self,
        line: &mut Vec<u8>,
        mut fits: impl FnMut(&[u8]) -> bool,
    ) -> Result<bool, Fault> {
        if self.is_mid_line {
            self.scan(|_| true)?;
        }
        line.clear();
        self.number += 1;
        self.scan(|piece| {
            let fits = fits(piece);
            line.extend_from_slice(if fits { piece } else { &[] });
            fits
        })?;
        if self.is_mid_line {
            return Err(Fault::record_too_long(self.number));
        }
        Ok(!line.is_empty() || !self.ending.is_empty())
    }

    /// Hands over the rest of the line piece by piece, until `take` refuses one.
    fn scan(&mut self, mut take: impl FnMut(&[u8]) -> bool) -> Result<(), Fault> {
        loop {
            let at_line = |error| Fault::io(self.number, error);
            // Two bytes, so that a CR is always seen with the LF after it.
            let buffer = self.input.peek(2).map_err(at_line)?;
            let (length, ending): (_, &[u8]) = match memchr::memchr2(b'\n', b'\r', buffer) {
                None => (buffer.len(), b""),
                Some(at) => match buffer[at..] {
                    [b'\n', ..] => (at, b"\n"),
                    [b'\r', b'\n', ..] => (at, b"\r\n"),
                    [b'\r'] if at > 0 => (at, b""),
                    _ => (at, b"\r"),
                },
            };
            let is_done = buffer.is_empty() || !ending.is_empty();
            self.is_mid_line = !take(&buffer[..length]);
            if self.is_mid_line {
                return Ok(());
            }
            self.input.consume(length + ending.len());
            if is_done {
                self.ending = ending;
                return Ok(());
            }
        }
    }
}

/// One document a line.
pub(super) struct LineRecords<'a>(pub Lines<'a>);

impl Records for LineRecords<'_> {
    fn next(&mut self, record: &mut Record) -> Result<bool, Fault> {
        while self.0.read(&mut record.text, max_document_bytes())? {
            if !record.text.trim_ascii().is_empty() {
                record.line = self.0.number();
                return Ok(true);
            }
        }
        Ok(false)
    }
}
