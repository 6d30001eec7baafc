//! Patterns from the command line or from a file, as bytes or as hexadecimal digits.

use std::ffi::OsStr;
use std::fs::File;
use std::io::{self, BufRead, Read};
use std::path::Path;

use anyhow::{Context, Result, anyhow};
use topkd_input as input;
use topkd_model::limits::{MAX_PATTERN_BYTES, check_pattern};

use crate::Usage;

/// A batch fills the index's interleaved walks and a request to a server, in little memory.
const BATCH_PATTERNS: usize = 2048;
const BATCH_BYTES: usize = 4 << 20;

pub fn from_argument(argument: &OsStr, hex: bool) -> Result<Vec<u8>, Usage> {
    parse(argument.as_encoded_bytes(), hex).map_err(Usage)
}

fn parse(text: &[u8], hex: bool) -> Result<Vec<u8>, String> {
    let pattern = if hex { from_hex(text)? } else { text.to_vec() };
    check_pattern(&pattern).map_err(|error| error.to_string())?;
    Ok(pattern)
}

/// Takes `7f454c`, `7F 45 4C` and `0x7f 0x45 0x4c`.
fn from_hex(text: &[u8]) -> Result<Vec<u8>, String> {
    let digit = |byte: u8| {
        let value = char::from(byte).to_digit(16);
        value.ok_or_else(|| format!("'{}' is not a hexadecimal digit", byte.escape_ascii()))
    };
    let mut bytes = Vec::new();
    for word in text.split(u8::is_ascii_whitespace) {
        for pair in word.strip_prefix(b"0x").unwrap_or(word).chunks(2) {
            let high = digit(pair[0])?;
            let low = digit(*pair.get(1).ok_or("a hexadecimal byte takes two digits")?)?;
            bytes.push((high << 4 | low) as u8);
        }
    }
    Ok(bytes)
}

/// A file with one pattern a line, read in batches.
pub struct PatternFile {
    name: String,
    text: Box<dyn BufRead>,
    line_end: u8,
    hex: bool,
    line_number: u64,
    /// Empty lines are harmless at the file's end. Before a pattern they would shift the answers.
    first_empty_line: Option<u64>,
}

impl PatternFile {
    pub fn open(path: &Path, hex: bool) -> Result<Self> {
        let (name, file): (_, io::Result<Box<dyn Read>>) = match path.to_str() {
            Some("-") => ("stdin".to_owned(), Ok(Box::new(io::stdin()))),
            _ => (path.display().to_string(), File::open(path).map(|file| Box::new(file) as _)),
        };
        let text = file.and_then(|file| input::unmarked_text(file, MAX_PATTERN_BYTES + 2));
        let mut text = text.with_context(|| name.clone())?;
        // A lone CR is part of a pattern, unless the file has no other line end.
        let start = text.fill_buf().with_context(|| name.clone())?;
        let line_end =
            if start.contains(&b'\r') && !start.contains(&b'\n') { b'\r' } else { b'\n' };
        Ok(Self { name, text, line_end, hex, line_number: 0, first_empty_line: None })
    }

    /// Up to `most` patterns; none at the file's end.
    pub fn next_batch(&mut self, most: usize) -> Result<Vec<Vec<u8>>> {
        let mut batch = Vec::new();
        let mut bytes = 0;
        while batch.len() < most.min(BATCH_PATTERNS) && bytes < BATCH_BYTES {
            let Some(pattern) = self.next_pattern()? else { break };
            bytes += pattern.len();
            batch.push(pattern);
        }
        Ok(batch)
    }

    fn next_pattern(&mut self) -> Result<Option<Vec<u8>>> {
        // `0xNN ` is the longest spelling of a byte.
        let limit = MAX_PATTERN_BYTES * if self.hex { 5 } else { 1 } + b"\r\n".len();
        let mut line = Vec::new();
        loop {
            self.line_number += 1;
            line.clear();
            let read = (&mut self.text).take(limit as u64 + 1).read_until(self.line_end, &mut line);
            if read.map_err(|error| self.fault(self.line_number, error))? == 0 {
                return Ok(None);
            }
            if line.len() > limit {
                let cause =
                    format!("the pattern is over the limit of {} MiB", MAX_PATTERN_BYTES >> 20);
                return Err(self.fault(self.line_number, cause));
            }
            line.pop_if(|byte| *byte == b'\n');
            line.pop_if(|byte| *byte == b'\r');
            match self.first_empty_line {
                _ if line.is_empty() => drop(self.first_empty_line.get_or_insert(self.line_number)),
                Some(empty) => {
                    return Err(self.fault(empty, "the pattern is empty; remove the line"));
                }
                None => {
                    return parse(&line, self.hex)
                        .map(Some)
                        .map_err(|e| self.fault(self.line_number, e));
                }
            }
        }
    }

    fn fault(&self, line: u64, cause: impl std::fmt::Display) -> anyhow::Error {
        anyhow!("{}, line {line}: {cause}", self.name)
    }
}
