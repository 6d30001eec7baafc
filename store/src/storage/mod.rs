//! Where files live, and the few operations that the store needs there.

mod local;
mod operations;
#[cfg(feature = "aws")]
mod s3;

use std::fmt;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use object_store::ObjectStore;

pub(crate) use self::operations::{Entry, Listing};
use crate::{Error, Result};

/// A directory, or a prefix in an S3 bucket.
#[derive(Clone)]
pub struct Location {
    backend: Backend,
    cache: Option<Arc<Path>>,
    observer: Option<Observer>,
}

#[derive(Clone)]
enum Backend {
    Directory(Arc<Path>),
    #[cfg_attr(not(feature = "aws"), expect(dead_code))]
    Bucket {
        store: Arc<dyn ObjectStore>,
        name: Arc<str>,
        prefix: object_store::path::Path,
    },
}

type Observer = Arc<dyn Fn(&Step<'_>) -> io::Result<()> + Send + Sync>;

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

impl Location {
    fn of(backend: Backend) -> Self {
        Self { backend, cache: None, observer: None }
    }

    /// A local directory, which need not exist yet.
    pub fn directory(path: impl AsRef<Path>) -> Self {
        let path = path.as_ref();
        let path = if path.as_os_str().is_empty() { Path::new(".") } else { path };
        Self::of(Backend::Directory(path.into()))
    }

    /// A path, a `file:///` URL, or `s3://bucket/prefix` as set up by the `AWS_*` variables.
    pub fn parse(url_or_path: &str) -> Result<Self> {
        let variables = std::env::vars_os()
            .filter_map(|(name, value)| name.into_string().ok().zip(value.into_string().ok()))
            .filter(|(name, _)| name.starts_with("AWS_"));
        Self::parse_with(url_or_path, variables)
    }

    /// As [`parse`](Self::parse), with `s3_options` in place of the environment.
    pub fn parse_with(
        url_or_path: &str,
        s3_options: impl IntoIterator<Item = (String, String)>,
    ) -> Result<Self> {
        let unusable = || {
            Error::bad_input(format_args!(
                "{url_or_path:?} is not a directory, file:///absolute/path or s3://bucket/prefix"
            ))
        };
        match url_or_path.split_once("://") {
            None if !url_or_path.is_empty() => Ok(Self::directory(url_or_path)),
            Some(("file", _)) => url::Url::parse(url_or_path)
                .ok()
                .filter(|url| url.query().is_none() && url.fragment().is_none())
                .and_then(|url| url.to_file_path().ok())
                .map(Self::directory)
                .ok_or_else(unusable),
            #[cfg(feature = "aws")]
            Some(("s3", rest)) => s3::connect(rest, s3_options).map(Self::of),
            #[cfg(not(feature = "aws"))]
            Some(("s3", _)) => {
                drop(s3_options);
                let message = format!("{url_or_path} needs a build with the cargo feature `aws`");
                Err(Error::new(crate::ErrorKind::Unsupported, message))
            }
            _ => Err(unusable()),
        }
    }

    /// Serves segments from verified copies under `directory`, which outlive the process.
    #[must_use]
    pub fn with_cache(self, directory: impl Into<PathBuf>) -> Self {
        Self { cache: Some(directory.into().into()), ..self }
    }

    /// For fault tests: calls `observer` before and after each operation, which fails if it does.
    #[doc(hidden)]
    #[must_use]
    pub fn observed(
        self,
        observer: impl Fn(&Step<'_>) -> io::Result<()> + Send + Sync + 'static,
    ) -> Self {
        Self { observer: Some(Arc::new(observer)), ..self }
    }

    pub(crate) fn child(&self, name: &str) -> Self {
        let mut child = self.clone();
        match &mut child.backend {
            Backend::Directory(path) => *path = path.join(name).into(),
            Backend::Bucket { prefix, .. } => *prefix = prefix.clone().join(name),
        }
        child
    }

    pub(crate) fn cache(&self) -> Option<&Path> {
        self.cache.as_deref()
    }

    pub(crate) fn local_path(&self) -> Option<&Path> {
        match &self.backend {
            Backend::Directory(path) => Some(path),
            Backend::Bucket { .. } => None,
        }
    }

    /// How a message names the file `key`.
    pub(crate) fn name_of(&self, key: &str) -> String {
        let base = self.to_string();
        if key.is_empty() { base } else { format!("{}/{key}", base.trim_end_matches('/')) }
    }
}

impl fmt::Display for Location {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.backend {
            Backend::Directory(path) => path.display().fmt(formatter),
            Backend::Bucket { name, prefix, .. } => write!(formatter, "s3://{name}/{prefix}"),
        }
    }
}

impl fmt::Debug for Location {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "Location({self})")
    }
}
