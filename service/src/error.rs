//! Errors outside calls: of flags, files, ports and etcd.

use std::error::Error as StdError;
use std::fmt;

pub use topkd_model::describe;

/// What went wrong, with its cause as the `source()`. [`describe`] gives both in one line.
#[derive(Debug)]
pub struct Error {
    message: String,
    source: Option<Box<dyn StdError + Send + Sync>>,
}

impl Error {
    /// One that has no further cause.
    pub fn new(message: impl Into<String>) -> Self {
        Self { message: message.into(), source: None }
    }

    /// `context` says where `source` happened, such as in which file.
    pub fn context(
        context: impl fmt::Display,
        source: impl Into<Box<dyn StdError + Send + Sync>>,
    ) -> Self {
        Self { message: context.to_string(), source: Some(source.into()) }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.message)
    }
}

impl StdError for Error {
    fn source(&self) -> Option<&(dyn StdError + 'static)> {
        Some(self.source.as_deref()?)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_cause_is_kept_and_said_once() {
        let quoting = Error::context("cannot read: disk on fire", Error::new("disk on fire"));
        let error = Error::context("a.pem", quoting);
        assert_eq!(describe(&error), "a.pem: cannot read: disk on fire");
        assert_eq!(error.source().unwrap().source().unwrap().to_string(), "disk on fire");
    }
}
