//! The address of a directory or of a prefix in a bucket.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{fmt, io};

use object_store::path::Path as Key;

use super::bucket::Bucket;
use super::observer::{Observer, Step};
use super::root_folder::RootFolder;
use crate::error::{Error, Result};

/// A directory, or a prefix in an S3 bucket.
#[derive(Clone)]
pub struct Location {
    pub(super) backend: Backend,
    /// The directory that must be present for any operation here to count.
    pub(super) root_folder: Option<Arc<RootFolder>>,
    pub(super) observer: Option<Observer>,
    cache: Option<Arc<Path>>,
}

#[derive(Clone)]
pub(super) enum Backend {
    Directory(Arc<Path>),
    #[cfg_attr(not(feature = "aws"), expect(dead_code))]
    Bucket {
        bucket: Arc<Bucket>,
        prefix: Key,
    },
}

impl Location {
    fn of(backend: Backend) -> Self {
        Self { backend, root_folder: None, observer: None, cache: None }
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
            Some(("s3", rest)) => {
                let (bucket, prefix) = super::s3::connect(rest, s3_options)?;
                Ok(Self::of(Backend::Bucket { bucket: Arc::new(bucket), prefix }))
            }
            #[cfg(not(feature = "aws"))]
            Some(("s3", _)) => {
                drop(s3_options);
                let message = format!("{url_or_path} needs a build with the cargo feature `aws`");
                Err(Error::new(crate::error::ErrorKind::Unsupported, message))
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

    /// Makes every operation here and below fail while this directory is missing, where it would
    /// otherwise find no files or create the directory again.
    pub(crate) fn into_root(self) -> Self {
        let root_folder = self.local_path().map(|path| Arc::new(RootFolder::new(path)));
        Self { root_folder, ..self }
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

    pub(crate) fn is_missing_directory(&self) -> bool {
        self.local_path().is_some_and(|path| !path.exists())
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
            Backend::Bucket { bucket, prefix } => {
                write!(formatter, "s3://{}/{prefix}", bucket.name)
            }
        }
    }
}

impl fmt::Debug for Location {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "Location({self})")
    }
}
