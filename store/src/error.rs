//! One error type: a complete message, and a class that tells the caller what to do.

use std::fmt::{self, Display};
use std::io;
use std::sync::Arc;

/// The result of a store operation.
pub type Result<T> = std::result::Result<T, Error>;

/// The class of an [`Error`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The caller's pattern, id, name, settings or location cannot be used.
    BadInput,
    /// There is no such collection, or it was dropped.
    NotFound,
    /// The collection to be created exists.
    AlreadyExists,
    /// The store failed or timed out. Retrying is safe.
    Transient,
    /// A stored file is missing or wrong.
    Damage,
    /// The disk is full, or a quota is used up.
    NoSpace,
    /// The store refuses access, or is read-only.
    Denied,
    /// The files, or the kind of store, need another build of topkd.
    Unsupported,
    /// The query's [`WorkBudget`](crate::WorkBudget) was cancelled or used up.
    Cancelled,
}

/// A failure, with a one-line message that names the file where there is one.
#[derive(Clone, Debug)]
pub struct Error {
    kind: ErrorKind,
    message: Arc<str>,
}

impl Error {
    /// The class of this error.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    #[cold]
    pub(crate) fn new(kind: ErrorKind, message: impl Display) -> Self {
        Self { kind, message: message.to_string().into() }
    }

    pub(crate) fn bad_input(message: impl Display) -> Self {
        Self::new(ErrorKind::BadInput, message)
    }

    pub(crate) fn transient(message: impl Display) -> Self {
        Self::new(ErrorKind::Transient, message)
    }

    pub(crate) fn damage(file: impl Display, cause: impl Display) -> Self {
        Self::new(ErrorKind::Damage, format_args!("{file} is damaged: {cause}"))
    }

    pub(crate) fn missing(file: impl Display) -> Self {
        Self::new(ErrorKind::Damage, format_args!("{file} is missing; restore it from a backup"))
    }

    /// An error of the index, which knows no file names.
    pub(crate) fn in_segment(file: &str, error: topkd_index::Error) -> Self {
        match error {
            topkd_index::Error::NewerVersion { .. } => {
                Self::new(ErrorKind::Unsupported, format_args!("{file}: {error}"))
            }
            topkd_index::Error::Invalid(_)
            | topkd_index::Error::TooManyOccurrences { .. }
            | topkd_index::Error::TooManySpellings => Self::bad_input(error),
            topkd_index::Error::Cancelled => Self::new(ErrorKind::Cancelled, error),
            // The store asks only for documents that the segment itself has named.
            _ => Self::new(ErrorKind::Damage, format_args!("{file}: {error}")),
        }
    }

    pub(crate) fn io(action: impl Display, file: impl Display, error: &io::Error) -> Self {
        use io::ErrorKind as Io;
        let (kind, hint) = match error.kind() {
            Io::StorageFull | Io::QuotaExceeded => (ErrorKind::NoSpace, "the disk is full: "),
            Io::FileTooLarge => (ErrorKind::NoSpace, ""),
            Io::PermissionDenied | Io::ReadOnlyFilesystem => (ErrorKind::Denied, ""),
            Io::NotADirectory | Io::InvalidFilename => (ErrorKind::BadInput, ""),
            Io::Unsupported => (ErrorKind::Unsupported, ""),
            _ => (ErrorKind::Transient, ""),
        };
        Self::new(kind, format_args!("cannot {action} {file}: {hint}{error}"))
    }

    /// The same error, with a sentence on what it means for the caller.
    pub(crate) fn noting(&self, note: impl Display) -> Self {
        Self::new(self.kind, format_args!("{self}; {note}"))
    }
}

impl From<topkd_model::Error> for Error {
    fn from(error: topkd_model::Error) -> Self {
        Self::bad_input(error)
    }
}

impl Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.message)
    }
}

impl std::error::Error for Error {}
