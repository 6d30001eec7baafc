//! The hook by which fault tests watch, pause and fail the operations on a store.

use std::sync::Arc;
use std::{fmt, io};

pub(super) type Observer = Arc<dyn Fn(&Step<'_>) -> io::Result<()> + Send + Sync>;

/// One side of one operation on the store, as a fault test sees it.
#[derive(Debug)]
pub struct Step<'a> {
    /// What is done.
    pub verb: Verb,
    /// To which file or folder.
    pub key: &'a str,
    /// Whether the operation has taken effect.
    pub done: bool,
}

/// The kinds of operation on the store.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verb {
    /// Reading or mapping a file.
    Read,
    /// Listing a folder.
    List,
    /// Writing a file under a name that nobody else uses.
    Write,
    /// Writing a file if its name is free.
    Create,
    /// Removing files.
    Remove,
    /// Flushing a directory to disk.
    Sync,
}

impl fmt::Display for Verb {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::Read => "read",
            Self::List => "list",
            Self::Write | Self::Create => "write",
            Self::Remove => "remove",
            Self::Sync => "sync",
        })
    }
}
