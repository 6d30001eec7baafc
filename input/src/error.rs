//! What can go wrong with an input, and where.

use std::io;
use std::path::{Path, PathBuf};

/// Why reading stopped.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// A file cannot be read, or holds a bad record.
    #[error("{location}: {cause}")]
    Input {
        /// `FILE` or `FILE, line N`.
        location: String,
        /// What is wrong there.
        cause: String,
        /// A record went on past what the largest document could take.
        is_too_long: bool,
        /// The I/O error behind it, if there is one. `cause` already has its words.
        source: Option<io::Error>,
    },
    /// One file would replace another.
    #[error(
        "{} and {} would both have the id \"{id}\"; --path-ids puts the folder in each id",
        first.display(),
        second.display()
    )]
    Collision {
        /// The id that both would have.
        id: String,
        /// The file read first.
        first: PathBuf,
        /// The file that would replace it.
        second: PathBuf,
    },
    /// Ignore files leave nothing of a folder.
    #[error(
        "{} excludes every file in {}; --no-ignore reads them all the same",
        ignore_file.display(),
        folder.display()
    )]
    AllIgnored {
        /// The folder.
        folder: PathBuf,
        /// The ignore file that excludes its first file.
        ignore_file: PathBuf,
    },
    /// The inputs or options contradict each other.
    #[error("{0}")]
    Usage(String),
    /// The sink refused a document.
    #[error(transparent)]
    Sink(anyhow::Error),
}

/// An error before its file's name is attached.
#[derive(Debug)]
pub(super) struct Fault {
    pub line: Option<u64>,
    pub cause: String,
    /// The reader cannot find the start of the next record.
    pub ends_file: bool,
    pub is_too_long: bool,
    pub source: Option<io::Error>,
}

impl Fault {
    pub fn record(line: u64, cause: impl Into<String>) -> Self {
        Self {
            line: Some(line),
            cause: cause.into(),
            ends_file: false,
            is_too_long: false,
            source: None,
        }
    }

    pub fn file(cause: impl Into<String>) -> Self {
        Self { line: None, cause: cause.into(), ends_file: true, is_too_long: false, source: None }
    }

    pub fn from_line(line: u64, cause: impl Into<String>) -> Self {
        Self { line: Some(line), ..Self::file(cause) }
    }

    /// Reading failed at this line.
    pub fn io(line: u64, error: io::Error) -> Self {
        Self { line: Some(line), ..error.into() }
    }

    /// A record that was cut off at the limit.
    pub fn record_too_long(line: u64) -> Self {
        Self { is_too_long: true, ..Self::record(line, too_long("the record")) }
    }

    pub fn in_file(self, path: &Path) -> Error {
        let location = match self.line {
            Some(line) => format!("{}, line {line}", path.display()),
            None => path.display().to_string(),
        };
        let Self { cause, is_too_long, source, .. } = self;
        Error::Input { location, cause, is_too_long, source }
    }
}

impl From<io::Error> for Fault {
    fn from(error: io::Error) -> Self {
        let fault = Self::file(error.to_string());
        Self { source: Some(error), ..fault }
    }
}

/// The cause given for a document or record that was cut off at the limit.
pub(super) fn too_long(what: &str) -> String {
    let limit = super::limit::max_document_bytes() >> 20;
    format!("{what} is over the limit of {limit} MiB for one document")
}

/// The start of some input, short enough to quote in a message.
pub(super) fn excerpt(bytes: &[u8]) -> String {
    const SHOWN_CHARS: usize = 40;
    let text = String::from_utf8_lossy(&bytes[..bytes.len().min(4 * SHOWN_CHARS + 4)]);
    match text.char_indices().nth(SHOWN_CHARS) {
        Some((cut, _)) => format!("\"{}…\"", &text[..cut]),
        None => format!("\"{text}\""),
    }
}
