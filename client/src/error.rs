use std::fmt;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use tonic::{Code, Status};

/// The result of a call.
pub type Result<T> = std::result::Result<T, Error>;

/// Why a call failed. It displays as one line that names the cause.
///
/// If the cause is on this side, such as a refused connection, [`source`](std::error::Error::source)
/// leads to it.
#[derive(Clone, Debug)]
pub struct Error {
    kind: ErrorKind,
    message: String,
    source: Option<Arc<Source>>,
}

/// The wrapper keeps [`Error`] unwind safe, which it is since a source is only ever read.
type Source = AssertUnwindSafe<Cause>;

#[derive(Debug)]
enum Cause {
    /// A failure of the connection. Only the status's own source is shown, so that tonic's types
    /// stay out of this crate's API.
    Connection(Status),
    Other(Box<dyn std::error::Error + Send + Sync>),
}

/// The kinds of [`Error`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The call was wrong: a URL, name, setting, pattern, id or size.
    BadInput,
    /// The token is missing or wrong, or may only read.
    Denied,
    /// There is no such collection.
    NotFound,
    /// The collection's name is taken.
    AlreadyExists,
    /// No endpoint, or no replica of some shard, could be reached.
    Unavailable,
    /// The servers refused more work.
    Overloaded,
    /// The timeout passed.
    TimedOut,
    /// A stored file is missing or wrong.
    Damage,
    /// Anything else, such as a full disk on a server.
    Other,
}

impl Error {
    pub(crate) fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self { kind, message: message.into(), source: None }
    }

    /// An error in the words of `cause`, which becomes its source.
    pub(crate) fn caused_by(
        kind: ErrorKind,
        cause: impl std::error::Error + Send + Sync + 'static,
    ) -> Self {
        Self::new(kind, cause.to_string()).with_cause(Cause::Other(Box::new(cause)))
    }

    fn with_cause(self, cause: Cause) -> Self {
        Self { source: Some(Arc::new(AssertUnwindSafe(cause))), ..self }
    }

    /// The same error, with `context` and a colon before its message.
    pub(crate) fn context(self, context: impl fmt::Display) -> Self {
        Self { message: format!("{context}: {}", self.message), ..self }
    }

    /// Not a `From`, which would make tonic's version part of this crate's API.
    pub(crate) fn from_status(status: Status) -> Self {
        if !topkd_proto::is_from_peer(&status) {
            let kind = match status.code() {
                Code::DeadlineExceeded => ErrorKind::TimedOut,
                _ => ErrorKind::Unavailable,
            };
            let error = Self::new(kind, topkd_proto::explain(&status));
            return error.with_cause(Cause::Connection(status));
        }
        let kind = match status.code() {
            Code::InvalidArgument | Code::OutOfRange => ErrorKind::BadInput,
            Code::Unauthenticated | Code::PermissionDenied => ErrorKind::Denied,
            Code::NotFound => ErrorKind::NotFound,
            Code::AlreadyExists => ErrorKind::AlreadyExists,
            Code::Unavailable | Code::Aborted | Code::Cancelled => ErrorKind::Unavailable,
            Code::ResourceExhausted => ErrorKind::Overloaded,
            Code::DeadlineExceeded => ErrorKind::TimedOut,
            Code::DataLoss => ErrorKind::Damage,
            Code::Unimplemented => {
                let message = "the server does not offer this call: is it a topkd coordinator?";
                return Self::new(ErrorKind::Other, message);
            }
            _ => ErrorKind::Other,
        };
        Self::new(kind, status.message())
    }

    pub(crate) fn invalid(error: topkd_model::Error) -> Self {
        Self::caused_by(ErrorKind::BadInput, error)
    }

    /// What kind of failure this is.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// Whether the same call may succeed later. The client has already retried for a while.
    pub fn is_transient(&self) -> bool {
        matches!(self.kind, ErrorKind::Unavailable | ErrorKind::Overloaded | ErrorKind::TimedOut)
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Error {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        match &self.source.as_ref()?.0 {
            Cause::Connection(status) => status.source(),
            Cause::Other(cause) => Some(cause.as_ref()),
        }
    }
}
