//! One error type: a message, its cause, and a kind that tells the caller what to do.

use std::fmt::{self, Display};
use std::io;
use std::sync::Arc;

use topkd_model::causes;

/// The result of a store operation.
pub type Result<T> = std::result::Result<T, Error>;

type Source = dyn std::error::Error + Send + Sync + 'static;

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
    /// The store failed, timed out or is not mounted. Retrying is safe.
    Transient,
    /// A stored file is missing or wrong.
    Damage,
    /// The disk is full, or a quota is used up.
    NoSpace,
    /// The work needs more memory than the process can have.
    OutOfMemory,
    /// The store refuses access, or is read-only.
    Denied,
    /// The bucket does not exist, or not in this region or at this endpoint.
    NoBucket,
    /// The files need another build of topkd, or topkd cannot use this kind of store.
    Unsupported,
    /// The query's [`WorkBudget`](crate::WorkBudget) was cancelled or used up.
    Cancelled,
}

/// A failure, which names the file where there is one.
///
/// `{}` prints what failed and leaves the cause to [`source`](std::error::Error::source), so that a
/// reporter that walks the sources prints each once. `{:#}` prints the causes too, on one line.
#[derive(Clone, Debug)]
pub struct Error(Arc<Inner>);

#[derive(Debug)]
struct Inner {
    kind: ErrorKind,
    message: String,
    source: Option<Box<Source>>,
}

impl Error {
    /// The class of this error.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    #[cold]
    pub(crate) fn new(kind: ErrorKind, message: impl Display) -> Self {
        Self(Arc::new(Inner { kind, message: message.to_string(), source: None }))
    }

    /// `message` must not repeat the text of `source`.
    #[cold]
    pub(crate) fn caused_by(
        kind: ErrorKind,
        message: impl Display,
        source: impl Into<Box<Source>>,
    ) -> Self {
        Self(Arc::new(Inner { kind, message: message.to_string(), source: Some(source.into()) }))
    }

    pub(crate) fn bad_input(message: impl Display) -> Self {
        Self::new(ErrorKind::BadInput, message)
    }

    pub(crate) fn transient(message: impl Display) -> Self {
        Self::new(ErrorKind::Transient, message)
    }

    /// Damage that the store found itself, and describes as `finding`.
    pub(crate) fn damage(file: impl Display, finding: impl Display) -> Self {
        Self::new(ErrorKind::Damage, format_args!("{file} is damaged: {finding}"))
    }

    /// Damage that a decoder reported as `source`.
    pub(crate) fn undecodable(file: impl Display, source: impl Into<Box<Source>>) -> Self {
        Self::caused_by(ErrorKind::Damage, format_args!("{file} is damaged"), source)
    }

    pub(crate) fn missing(file: impl Display) -> Self {
        Self::new(ErrorKind::Damage, format_args!("{file} is missing; restore it from a backup"))
    }

    /// An error of the index in reading the segment `file`. The index knows no file names.
    pub(crate) fn in_segment(file: &str, error: topkd_index::Error) -> Self {
        let kind = match error {
            topkd_index::Error::Invalid(_)
            | topkd_index::Error::PositionsOfExpression
            | topkd_index::Error::TooManyOccurrences { .. }
            | topkd_index::Error::TooManySpellings => return Self::bad_input(error),
            topkd_index::Error::Cancelled => return Self::new(ErrorKind::Cancelled, error),
            topkd_index::Error::NewerVersion { .. } | topkd_index::Error::UnknownSection { .. } => {
                ErrorKind::Unsupported
            }
            topkd_index::Error::OutOfMemory { .. } => ErrorKind::OutOfMemory,
            // The store asks only for documents that the segment itself has named.
            _ => ErrorKind::Damage,
        };
        Self::caused_by(kind, format_args!("cannot read {file}"), error)
    }

    /// An error of the index in building a segment.
    pub(crate) fn in_build(error: topkd_index::Error) -> Self {
        match error {
            topkd_index::Error::OutOfMemory { .. } => {
                Self::caused_by(ErrorKind::OutOfMemory, "out of memory", error)
            }
            _ => Self::bad_input(error),
        }
    }

    /// A failure to do `action` to `file`. If `error` wraps an [`Error`], that gives the kind.
    pub(crate) fn io(action: impl Display, file: impl Display, error: io::Error) -> Self {
        use io::ErrorKind as Io;
        let wrapped = error.get_ref().and_then(|inner| inner.downcast_ref::<Self>());
        let (kind, hint) = match error.kind() {
            Io::StorageFull | Io::QuotaExceeded => (ErrorKind::NoSpace, ": the disk is full"),
            Io::FileTooLarge => (ErrorKind::NoSpace, ""),
            Io::OutOfMemory => (ErrorKind::OutOfMemory, ""),
            Io::PermissionDenied | Io::ReadOnlyFilesystem => (ErrorKind::Denied, ""),
            Io::NotADirectory | Io::InvalidFilename => (ErrorKind::BadInput, ""),
            Io::Unsupported => (ErrorKind::Unsupported, ""),
            _ => (wrapped.map_or(ErrorKind::Transient, Self::kind), ""),
        };
        Self::caused_by(kind, format_args!("cannot {action} {file}{hint}"), error)
    }

    /// An error of the same kind that says `message`, with this one as its source.
    pub(crate) fn context(self, message: impl Display) -> Self {
        Self::caused_by(self.kind(), message, self)
    }
}

impl From<topkd_model::Error> for Error {
    fn from(error: topkd_model::Error) -> Self {
        Self::bad_input(error)
    }
}

impl Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.0.message)?;
        if formatter.alternate() {
            for cause in causes(self).skip(1) {
                write!(formatter, ": {cause}")?;
            }
        }
        Ok(())
    }
}

impl std::error::Error for Error {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        Some(self.0.source.as_deref()?)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cause_is_kept_and_printed_once() {
        let cause = io::Error::new(io::ErrorKind::StorageFull, "no room");
        let error = Error::io("write", "f", cause).context("it failed");
        assert_eq!(error.kind(), ErrorKind::NoSpace);

        let links: Vec<_> = causes(&error).map(ToString::to_string).collect();
        assert_eq!(links, ["it failed", "cannot write f: the disk is full", "no room"]);
        assert_eq!(format!("{error:#}"), links.join(": "));
        assert!(causes(&error).last().unwrap().is::<io::Error>());
    }
}
