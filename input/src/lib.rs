//! Turns users' files into documents, streaming. Internal to topkd.
//!
//! Each file passes through the same layers: `walk` finds it, `compression` unpacks it, `encoding`
//! converts it to UTF-8, and the reader of its format cuts it into records.

mod compression;
mod delimited;
mod encoding;
mod error;
mod fields;
mod file;
mod format;
mod guard;
mod ids;
mod json;
mod json_record;
mod limit;
mod lines;
mod lookahead;
mod options;
mod records;
mod scan;
mod sequences;
mod summary;
mod table;
mod transcode;
mod walk;

use std::borrow::Cow;
use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use topkd_model::Document;

pub use encoding::EncodingChoice;
pub use error::Error;
pub use format::Format;
pub use guard::{Guard, Pending, within_memory};
pub use options::Options;
pub use scan::{Entry, IGNORE_FILES, check_not_all_ignored, folders_with_rules_above, scan};
pub use summary::{Ignored, Summary, counted};

use error::Fault;
use file::{Origin, Source};
use ids::{FileNames, SeenIds};
use lookahead::Lookahead;
use transcode::Transcoder;

/// A document as a reader gives it. A large text is owned, so that whoever indexes it can free it
/// before the build.
pub type InputDocument<'a> = Document<Cow<'a, [u8]>, &'a str>;

/// Where documents go.
pub trait Sink {
    /// Takes one document, which has a weight only if weights are wanted. An error stops the reading.
    fn document(&mut self, document: InputDocument<'_>) -> anyhow::Result<()>;

    /// Takes a remark for the user. It may quote the input, control characters included.
    fn notice(&mut self, message: &str);

    /// Learns how many bytes of the inputs, as stored, have been read so far.
    fn progress(&mut self, _bytes: u64) {}
}

/// Whether `path` is a folder or a regular file, and each file there would be one document.
pub fn has_whole_files(path: &Path, options: &Options) -> bool {
    let is_text_by_name = || {
        path.is_file()
            && Format::of_path(path).is_none()
            && !compression::has_unsupported_extension(path)
    };
    match options.format {
        Some(Format::Text) => path.is_dir() || path.is_file(),
        Some(Format::Auto) => is_text_by_name(),
        None => path.is_dir() || is_text_by_name(),
        Some(_) => false,
    }
}

/// The id of the document that is a whole file with this `name`.
pub fn id_of_path(name: &Path) -> String {
    ids::from_path(name)
}

/// How much of a file was read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Extent {
    /// All of it.
    Whole,
    /// Not all, under `--skip-errors`.
    Part,
    /// Nothing, since it is no longer there.
    Vanished,
}

/// Reads inputs into a sink, and keeps count of what it did to them.
pub struct Reader<'a> {
    options: &'a Options,
    sink: &'a mut dyn Sink,
    summary: Summary,
    seen: SeenIds,
    names: FileNames,
    /// Stored size of the files that are done.
    finished_bytes: u64,
    guard: Option<&'a Guard<'a>>,
}

impl<'a> Reader<'a> {
    /// A reader that has read nothing yet.
    pub fn new(options: &'a Options, sink: &'a mut dyn Sink) -> Self {
        Self {
            options,
            sink,
            summary: Summary::default(),
            seen: SeenIds::default(),
            names: FileNames::default(),
            finished_bytes: 0,
            guard: None,
        }
    }

    /// Asks `guard` whether to go on, each time that more of a record has been read.
    pub fn guarded(self, guard: &'a Guard<'a>) -> Self {
        Self { guard: Some(guard), ..self }
    }

    /// Reads folders, files and `-` (standard input), in order, but no folder that `is_index`.
    pub fn read_paths(
        mut self,
        inputs: &[PathBuf],
        is_index: fn(&Path) -> bool,
    ) -> Result<Summary, Error> {
        check_paths(inputs, self.options)?;
        for input in inputs {
            if is_stdin(input) {
                self.read_source(&Source::stdin(), io::stdin().lock())?;
            } else if input.is_dir() {
                self.read_folder(input, is_index)?;
            } else {
                let origin = if input.is_file() { Origin::Named } else { Origin::Pipe };
                self.read_file(input, input, origin)?;
            }
        }
        Ok(self.summary)
    }

    /// Reads a stream as if it were a file named on the command line.
    pub fn read_stream(mut self, name: &str, stream: impl Read) -> Result<Summary, Error> {
        let source = Source { path: Path::new(name), name: name.into(), origin: Origin::Named };
        self.read_source(&source, stream)?;
        Ok(self.summary)
    }

    /// Reads a file that a [`scan`] has found. Its ids are made from `name`.
    pub fn read_found(&mut self, path: &Path, name: &Path) -> Result<Extent, Error> {
        let abandoned = self.summary.abandoned_files;
        let source = Source { path, name: ids::from_path(name), origin: Origin::Found };
        match File::open(path) {
            Ok(file) => self.read_source(&source, file)?,
            Err(error) if scan::is_absence(&error) => return Ok(Extent::Vanished),
            Err(error) => self.skip_or_fail(path, error.into())?,
        }
        Ok(if self.summary.abandoned_files == abandoned { Extent::Whole } else { Extent::Part })
    }

    /// What the calls of [`read_found`](Self::read_found) came to.
    pub fn finish(self) -> Summary {
        self.summary
    }

    fn read_folder(&mut self, folder: &Path, is_index: fn(&Path) -> bool) -> Result<(), Error> {
        let mut walk = walk::Walk::new(folder, self.options, is_index)?;
        for found in &mut walk {
            match found {
                Ok(path) if self.options.path_ids => self.read_file(&path, &path, Origin::Found)?,
                Ok(path) => {
                    let relative = path.strip_prefix(folder).unwrap_or(&path);
                    self.read_file(&path, relative, Origin::Found)?;
                }
                Err((path, fault)) => self.skip_or_fail(&path, fault)?,
            }
        }
        self.summary.ignored.add(walk.ignored());
        Ok(())
    }

    fn read_file(&mut self, path: &Path, name: &Path, origin: Origin) -> Result<(), Error> {
        let source = Source { path, name: ids::from_path(name), origin };
        match File::open(path) {
            Ok(file) => self.read_source(&source, file),
            Err(error) => self.skip_or_fail(path, error.into()),
        }
    }

    /// Passes over a fault if the user asked for that, and otherwise makes it the error.
    fn skip_or_fail(&mut self, path: &Path, fault: Fault) -> Result<(), Error> {
        let ends_file = fault.ends_file;
        let error = fault.in_file(path);
        if !self.options.skip_errors {
            return Err(error);
        }
        let (count, what) = match ends_file {
            true => (&mut self.summary.abandoned_files, "skipped the rest of"),
            false => (&mut self.summary.bad_records, "skipped"),
        };
        summary::tally(count, self.sink, || format!("{what} {error}"));
        Ok(())
    }

    fn accept(&mut self, document: InputDocument<'_>) -> Result<(), Error> {
        let Document { id, text, weight, .. } = document.borrowed();
        self.summary.records += 1;
        self.summary.without_weight +=
            u64::from(self.options.weight_field.is_some() && weight.is_none());
        self.summary.text_bytes += text.len() as u64;
        if self.seen.is_repeat(id) {
            summary::tally(&mut self.summary.repeated_ids, self.sink, || {
                format!("the id \"{id}\" is repeated; the last record with it is kept")
            });
        }
        self.sink.document(document).map_err(Error::Sink)
    }
}

/// Refuses a mistyped path or glob before any work is done.
pub fn check_paths(inputs: &[PathBuf], options: &Options) -> Result<(), Error> {
    walk::globs(Path::new("."), options)?;
    if inputs.iter().filter(|input| is_stdin(input)).count() > 1 {
        return Err(Error::Usage("standard input (-) can be read only once".into()));
    }
    for input in inputs.iter().filter(|input| !is_stdin(input)) {
        fs::metadata(input).map_err(|error| Fault::from(error).in_file(input))?;
    }
    Ok(())
}

/// The stored size of all that `read_paths` will read, unless one input is a pipe.
pub fn total_bytes(
    inputs: &[PathBuf],
    options: &Options,
    is_index: fn(&Path) -> bool,
) -> Option<u64> {
    let mut total = 0;
    for input in inputs {
        let metadata = fs::metadata(input).ok().filter(|_| !is_stdin(input))?;
        if metadata.is_dir() {
            let files = walk::Walk::new(input, options, is_index).ok()?.flatten();
            total += files.flat_map(|path| path.metadata()).map(|m| m.len()).sum::<u64>();
        } else {
            total += metadata.is_file().then_some(metadata.len())?;
        }
    }
    Some(total)
}

/// Text as UTF-8 if a byte-order mark names its encoding, and otherwise as it is. The buffer
/// starts with at least `buffered` bytes, if there are so many.
pub fn unmarked_text(stream: Box<dyn Read>, buffered: usize) -> io::Result<Box<dyn io::BufRead>> {
    let choice = EncodingChoice::Named(encoding_rs::UTF_8);
    let text = Transcoder::new(Lookahead::new(stream), choice, 0, Default::default())?;
    let mut text = Lookahead::new(text);
    text.peek(buffered)?;
    Ok(Box::new(text))
}

fn is_stdin(input: &Path) -> bool {
    input.as_os_str() == "-"
}
