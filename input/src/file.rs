//! Reads one file through the layers: compression, encoding, format.

use std::borrow::Cow;
use std::cell::Cell;
use std::fmt::Write;
use std::io::{self, Read};
use std::path::Path;
use std::rc::Rc;

use topkd_model::Document;

use super::encoding::{self, Charset, EncodingChoice};
use super::error::{Error, Fault, too_long};
use super::guard::Guarded;
use super::limit::max_document_bytes;
use super::lines::{LineRecords, Lines};
use super::lookahead::Lookahead;
use super::records::{Record, Records};
use super::sequences::Sequences;
use super::summary::tally;
use super::table::Table;
use super::transcode::{self, Conversion, Transcoder};
use super::{Format, Reader, compression, json};

const SNIFFED_BYTES: usize = 64 << 10;

pub(super) struct Source<'a> {
    /// For messages.
    pub path: &'a Path,
    /// For ids.
    pub name: String,
    pub origin: Origin,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Origin {
    /// A file named on the command line.
    Named,
    /// A file under a folder.
    Found,
    Pipe,
}

impl Source<'_> {
    pub fn stdin() -> Self {
        Self { path: Path::new("stdin"), name: "stdin".into(), origin: Origin::Pipe }
    }
}

/// How far a file has been read.
#[derive(Default)]
struct Counters {
    /// As stored, for the progress bar.
    stored_bytes: Cell<u64>,
    /// Unpacked, since the last record ended. Counted only for a guard.
    pending_bytes: Cell<u64>,
}

/// Why a file was not read to its end. `--skip-errors` passes over a `Fault`, but not an `Error`.
enum Stop {
    Fault(Fault),
    Error(Error),
}

impl<F: Into<Fault>> From<F> for Stop {
    fn from(fault: F) -> Self {
        Self::Fault(fault.into())
    }
}

impl Reader<'_> {
    pub(super) fn read_source(&mut self, source: &Source, stream: impl Read) -> Result<(), Error> {
        let counters = Counters::default();
        let input = Lookahead::new(Counted(stream, &counters.stored_bytes));
        let result = self.read_layers(source, input, &counters);
        self.finished_bytes += counters.stored_bytes.get();
        self.sink.progress(self.finished_bytes);
        match result {
            Ok(()) => Ok(()),
            Err(Stop::Fault(fault)) => self.skip_or_fail(source.path, fault),
            Err(Stop::Error(error)) => Err(error),
        }
    }

    fn read_layers(
        &mut self,
        source: &Source,
        input: Lookahead,
        counters: &Counters,
    ) -> Result<(), Stop> {
        let format = self.format_by_name(source)?;
        // A binary file that only happens to start like gzip is stored as it is.
        let may_be_packed = format != Some(Format::Text)
            || source.origin == Origin::Pipe
            || compression::has_extension(source.path);
        let (input, is_packed) =
            if may_be_packed { compression::unpack(input)? } else { (input, false) };
        let mut input = match self.guard {
            Some(guard) => Lookahead::new(Guarded {
                stream: input,
                guard,
                bytes: &counters.pending_bytes,
                is_compressed: is_packed,
            }),
            None => input,
        };
        match format.map_or_else(|| self.format_by_content(source, &mut input), Ok)? {
            Format::Text => self.read_whole(source, input, is_packed),
            format => self.read_records(source, format, input, counters),
        }
    }

    fn format_by_name(&self, source: &Source) -> Result<Option<Format>, Fault> {
        Ok(match (self.options.format, source.origin) {
            (None, Origin::Found) => Some(Format::Text),
            (None | Some(Format::Auto), Origin::Pipe) => Format::of_path(source.path),
            (None | Some(Format::Auto), _) => {
                if compression::has_unsupported_extension(source.path)
                    && Format::of_path(&source.path.with_extension("")).is_some()
                {
                    return Err(Fault::file(
                        "only gzip and zstd can be unpacked; unpack the file, or pipe it into `-`",
                    ));
                }
                Format::of_path(source.path).or(Some(Format::Text))
            }
            (format, _) => format,
        })
    }

    fn format_by_content(&mut self, source: &Source, input: &mut Lookahead) -> io::Result<Format> {
        let mut start = Vec::new();
        let raw = Lookahead::new(input.peek(SNIFFED_BYTES)?);
        // A fault in the text is met again, and reported, when the stream is read for good.
        let _ = Transcoder::new(raw, self.options.encoding.unwrap_or_default(), 1, Rc::default())?
            .read_to_end(&mut start);
        let format = Format::of_content(&start, self.options);
        if !matches!(format, Format::Jsonl | Format::Json) {
            let path = source.path.display();
            let format = format.description();
            self.sink.notice(&format!("reading {path} as {format}; --format chooses otherwise"));
        }
        Ok(format)
    }

    fn read_whole(
        &mut self,
        source: &Source,
        input: Lookahead,
        is_packed: bool,
    ) -> Result<(), Stop> {
        let over_limit = || {
            let advice = "split it, or index its lines with --format lines";
            Fault::file(format!("{}; {advice}", too_long("the file")))
        };
        let is_plain_file = !is_packed && source.origin != Origin::Pipe;
        let size =
            is_plain_file.then(|| source.path.metadata().ok()).flatten().map_or(0, |m| m.len());
        if size > max_document_bytes() as u64 {
            return Err(over_limit().into());
        }
        let mut text = Vec::new();
        if text.try_reserve_exact(size as usize).is_err() {
            let cause = format!("there is no memory for its {} MiB", size.div_ceil(1 << 20));
            return Err(Fault::file(cause).into());
        }
        if input.take(max_document_bytes() as u64 + 1).read_to_end(&mut text)?
            > max_document_bytes()
        {
            return Err(over_limit().into());
        }
        let conversion = transcode::document(&mut text, self.options.encoding.unwrap_or_default())?;
        let document = Document::new(source.name.as_str(), Cow::<[u8]>::Owned(text));
        document.check().map_err(|error| Fault::file(error.to_string()))?;
        self.claim_name(source).map_err(Stop::Error)?;
        self.note_conversion(source, conversion);
        self.note_if_not_utf8(source, None, &document.text);
        self.accept(document).map_err(Stop::Error)
    }

    fn read_records(
        &mut self,
        source: &Source,
        format: Format,
        input: Lookahead,
        counters: &Counters,
    ) -> Result<(), Stop> {
        let conversion = Rc::new(Cell::default());
        let mut records = open_records(input, format, self.options, conversion.clone())?;
        let is_numbered = format == Format::Lines || self.options.numbered_ids;
        if is_numbered {
            self.claim_name(source).map_err(Stop::Error)?;
        }
        let mut record = Record::default();
        let mut number = 0u64;
        loop {
            let outcome = records.next(&mut record);
            counters.pending_bytes.set(0);
            self.note_conversion(source, conversion.take());
            let checked = match outcome {
                Ok(false) => break,
                Ok(true) => {
                    if is_numbered {
                        let suffix = if format == Format::Lines { record.line } else { number + 1 };
                        record.id.clear();
                        let _ = write!(record.id, "{}:{suffix}", source.name);
                    }
                    record
                        .document()
                        .check()
                        .map_err(|error| Fault::record(record.line, error.to_string()))
                }
                Err(fault) => Err(fault),
            };
            number += 1;
            match checked {
                Err(fault) if fault.ends_file => return Err(fault.into()),
                Err(fault) => self.skip_or_fail(source.path, fault).map_err(Stop::Error)?,
                Ok(()) => {
                    if !record.is_binary {
                        self.note_if_not_utf8(source, Some(record.line), &record.text);
                    }
                    self.sink.progress(self.finished_bytes + counters.stored_bytes.get());
                    if record.is_large() {
                        records.free_buffers();
                    }
                    self.accept(record.hand_over()).map_err(Stop::Error)?;
                }
            }
        }
        self.summary.other_lines += records.other_lines();
        if number == 0 {
            let message = || format!("{} holds no records", source.path.display());
            tally(&mut self.summary.files_without_records, self.sink, message);
        }
        Ok(())
    }

    /// Makes sure that no other file has given its name to documents.
    fn claim_name(&mut self, source: &Source) -> Result<(), Error> {
        if source.path.to_str().is_none() && source.name.contains("\\x") {
            tally(&mut self.summary.escaped_names, self.sink, || {
                format!("a file name is not valid UTF-8; its id is \"{}\"", source.name)
            });
        }
        self.names.claim(&source.name, source.path)
    }

    fn note_conversion(&mut self, source: &Source, conversion: Conversion) {
        let (charset, doubt) = match conversion {
            Conversion::None => return,
            Conversion::Declared(charset) if charset == Charset::UTF8 => {
                return self.summary.removed_marks += 1;
            }
            Conversion::Declared(_) if self.options.encoding.is_some() => {
                return self.summary.converted_files += 1;
            }
            Conversion::Declared(charset) => (charset, ""),
            Conversion::Guessed(charset) => (charset, "; if that is wrong, use --encoding"),
        };
        tally(&mut self.summary.converted_files, self.sink, || {
            format!("converted {} from {} to UTF-8{doubt}", source.path.display(), charset.name())
        });
    }

    fn note_if_not_utf8(&mut self, source: &Source, line: Option<u64>, text: &[u8]) {
        if self.options.encoding == Some(EncodingChoice::Raw) || encoding::is_utf8(text) {
            return;
        }
        if memchr::memchr(0, text).is_some() {
            self.summary.binary_documents += 1;
            return;
        }
        tally(&mut self.summary.invalid_documents, self.sink, || {
            let cause = "not valid UTF-8, so stored as it is; --encoding converts it";
            Fault { line, ..Fault::file(cause) }.in_file(source.path).to_string()
        });
    }
}

fn open_records<'a>(
    mut input: Lookahead<'a>,
    format: Format,
    options: &'a super::Options,
    conversion: Rc<Cell<Conversion>>,
) -> Result<Box<dyn Records + 'a>, Fault> {
    if let Some(container) = compression::unsupported_container(input.peek(8)?) {
        let format = format.description();
        return Err(Fault::file(format!(
            "the file is {container}, not {format}; convert it first"
        )));
    }
    // Spreadsheets save in the system's code page, so in a table one accent is evidence enough.
    let least_invalid = if matches!(format, Format::Csv | Format::Tsv) { 1 } else { 2 };
    let choice = options.encoding.unwrap_or_default();
    let text = Lookahead::new(Transcoder::new(input, choice, least_invalid, conversion)?);
    Ok(match format {
        Format::Jsonl | Format::Json => json::open(text, format == Format::Jsonl, options)?,
        Format::Fasta | Format::Fastq => Box::new(Sequences::new(Lines::new(text), options)),
        Format::Csv | Format::Tsv => {
            match Table::open(text, if format == Format::Tsv { b'\t' } else { b',' }, options)? {
                Some(table) => Box::new(table),
                None => Box::new(LineRecords(Lines::new(Lookahead::new(io::empty())))),
            }
        }
        Format::Lines | Format::Text | Format::Auto => Box::new(LineRecords(Lines::new(text))),
    })
}

/// Counts the bytes that pass, for the progress bar.
struct Counted<'a, R>(R, &'a Cell<u64>);

impl<R: Read> Read for Counted<'_, R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        self.0.read(out).inspect(|&read| self.1.set(self.1.get() + read as u64))
    }
}
