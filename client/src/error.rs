use std::fmt;

use tonic::{Code, Status};

/// The result of a call.
pub type Result<T> = std::result::Result<T, Error>;

/// Why a call failed. It displays as one line that names the cause.
#[derive(Clone, Debug)]
pub struct Error {
    kind: ErrorKind,
    message: String,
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
        Self { kind, message: message.into() }
    }

    /// Not a `From`, which would make tonic's version part of this crate's API.
    pub(crate) fn from_status(status: Status) -> Self {
        let kind = match status.code() {
            _ if !topkd_proto::is_from_peer(&status) => ErrorKind::Unavailable,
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
        Self::new(kind, topkd_proto::explain(&status))
    }

    pub(crate) fn invalid(error: topkd_model::Error) -> Self {
        Self::new(ErrorKind::BadInput, error.to_string())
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

impl std::error::Error for Error {}
