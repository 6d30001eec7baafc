//! FASTA and FASTQ.
//!
//! These share the line reader of the other formats, and so its size limit, line numbers and line
//! ends; `needletail` buffers a record of any size.

use super::encoding::UTF8_MARK;
use super::error::{Fault, excerpt, too_long};
use super::limit::max_document_bytes;
use super::lines::Lines;
use super::records::{Record, Records};

/// Each record is read by its own first character, so a FASTQ file named `.fa` reads correctly.
pub(super) struct Sequences<'a> {
    lines: Lines<'a>,
    keep_case: bool,
    needs_ids: bool,
    line: Vec<u8>,
    /// `line` holds the next record's header.
    is_line_pending: bool,
    /// The last record was refused, so the lines up to the next header belong to it.
    is_in_bad_record: bool,
    comments: u64,
}

impl<'a> Sequences<'a> {
    pub fn new(lines: Lines<'a>, options: &super::Options) -> Self {
        Self {
            lines,
            keep_case: options.keep_case,
            needs_ids: !options.numbered_ids,
            line: Vec::new(),
            is_line_pending: false,
            is_in_bad_record: false,
            comments: 0,
        }
    }

    /// Moves to the next line that is not blank, and returns its first character.
    fn advance(&mut self) -> Result<Option<u8>, Fault> {
        while std::mem::take(&mut self.is_line_pending)
            || self.lines.read(&mut self.line, max_document_bytes() + 1024)?
        {
            if let Some(&first) = self.content().first() {
                return Ok(Some(first));
            }
        }
        Ok(None)
    }

    fn content(&self) -> &[u8] {
        self.line.strip_prefix(UTF8_MARK).unwrap_or(&self.line).trim_ascii()
    }

    fn append_sequence(&self, record: &mut Record) -> Result<(), Fault> {
        let start = record.text.len();
        let content = self.content();
        // Few lines hold a space. `fold` finds out with vector instructions, which `any` does not.
        if content.iter().fold(false, |found, &byte| found | (byte <= b' ')) {
            record.text.extend(content.iter().filter(|byte| !byte.is_ascii_whitespace()));
        } else {
            record.text.extend_from_slice(content);
        }
        if record.text.len() > max_document_bytes() {
            return Err(Fault::record(record.line, too_long("the sequence")));
        }
        if !self.keep_case {
            record.text[start..].make_ascii_uppercase();
        }
        Ok(())
    }

    fn read_fasta(&mut self, record: &mut Record) -> Result<(), Fault> {
        while let Some(first) = self.advance()? {
            match first {
                b'>' => {
                    self.is_line_pending = true;
                    break;
                }
                b';' | b'#' => self.comments += 1,
                // Files joined with `cat`, the first without a final line end.
                _ if memchr::memchr(b'>', &self.line).is_some() => {
                    let cause = "\">\" inside a sequence; a header must start its own line";
                    return Err(Fault::record(self.lines.number(), cause));
                }
                _ => self.append_sequence(record)?,
            }
        }
        Ok(())
    }

    fn read_fastq(&mut self, record: &mut Record) -> Result<(), Fault> {
        loop {
            match self.advance()? {
                Some(b'+') => break,
                Some(b'@') | None => {
                    self.is_line_pending = true;
                    return Err(Fault::record(record.line, "the read has no \"+\" line"));
                }
                Some(_) => self.append_sequence(record)?,
            }
        }
        // Qualities may start with "@" and be wrapped, so only their number shows where they end.
        let bases = record.text.len();
        let mut qualities = 0;
        while qualities < bases {
            let Some(first) = self.advance()? else { break };
            let length = self.content().len();
            if first == b'@' && qualities > 0 && qualities + length > bases {
                self.is_line_pending = true;
                break;
            }
            qualities += length;
        }
        if qualities != bases {
            let cause = format!("the read has {bases} bases but {qualities} quality values");
            return Err(Fault::record(record.line, cause));
        }
        Ok(())
    }
}

impl Records for Sequences<'_> {
    fn next(&mut self, record: &mut Record) -> Result<bool, Fault> {
        let marker = loop {
            match self.advance()? {
                None => return Ok(false),
                Some(marker @ (b'>' | b'@')) => break marker,
                Some(_) if self.is_in_bad_record => {}
                Some(b';' | b'#') => self.comments += 1,
                Some(_) => {
                    self.is_in_bad_record = true;
                    let found = excerpt(self.content());
                    let cause = format!("expected a header that starts with > or @, found {found}");
                    return Err(Fault::record(self.lines.number(), cause));
                }
            }
        };
        record.line = self.lines.number();
        record.text.clear();
        let mut words = self.content()[1..].split(u8::is_ascii_whitespace);
        let named = match words.find(|word| !word.is_empty()) {
            _ if !self.needs_ids => Ok(()),
            Some(word) => record.set_id(word),
            None => Err(Fault::record(record.line, "the header has no id")),
        };
        let read = if marker == b'>' { self.read_fasta(record) } else { self.read_fastq(record) };
        self.is_in_bad_record = read.is_err();
        read.and(named).map(|()| true)
    }

    fn free_buffers(&mut self) {
        if !self.is_line_pending {
            self.line.clear();
        }
        self.line.shrink_to_fit();
    }

    fn other_lines(&self) -> u64 {
        self.comments
    }
}
