//! A collection in a directory.

use std::path::{Path, PathBuf};

use topkd_model::{Compacted, Settings, Verified};
use topkd_store::{Contents, Location, Result, Root};

use crate::snapshot::Snapshot;
use crate::write::{WriteOptions, Writer};

/// Whether `path` is a directory that holds a collection.
pub fn is_collection(path: impl AsRef<Path>) -> Result<bool> {
    Ok(Location::directory(path.as_ref()).probe()? == Contents::Collection)
}

/// The sorted names of the collections that lie side by side in `folder`, as `topkd serve` has them.
pub fn collections_in(folder: impl AsRef<Path>) -> Result<Vec<String>> {
    Root::new(Location::directory(folder.as_ref())).list()
}

/// A set of documents in a directory. Keep it open: it holds the mapped segments, and clones
/// share them.
///
/// ```
/// use topkd_engine::{Collection, ErrorKind, Layout, Settings};
///
/// # let folder = tempfile::tempdir()?;
/// # let path = folder.path().join("genes.idx");
/// assert_eq!(Collection::open(&path).unwrap_err().kind(), ErrorKind::NotFound);
///
/// Collection::create(&path, &Settings::new().layout(Layout::Small))?;
/// let collection = Collection::open(&path)?;
/// assert_eq!(collection.settings().layout, Layout::Small);
///
/// collection.destroy()?;
/// assert!(!path.exists());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
pub struct Collection {
    path: PathBuf,
    stored: topkd_store::Collection,
    options: WriteOptions,
}

impl Collection {
    /// Opens a collection. Neither this nor any query writes to the directory.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Self::at(path.as_ref(), topkd_store::Collection::open)
    }

    /// Creates a collection in a directory that is empty or missing.
    pub fn create(path: impl AsRef<Path>, settings: &Settings) -> Result<Self> {
        Self::at(path.as_ref(), |location| topkd_store::Collection::create(location, settings))
    }

    /// Opens a collection, or creates it. One that exists keeps its own settings.
    pub fn open_or_create(path: impl AsRef<Path>, settings: &Settings) -> Result<Self> {
        let open = |location: &_| topkd_store::Collection::open_or_create(location, settings);
        Self::at(path.as_ref(), open)
    }

    fn at(
        path: &Path,
        open: impl FnOnce(&Location) -> Result<topkd_store::Collection>,
    ) -> Result<Self> {
        let stored = open(&Location::directory(path))?;
        Ok(Self { path: path.into(), stored, options: WriteOptions::new() })
    }

    /// Sets how much of the machine this handle's writers and merges may use.
    #[must_use]
    pub fn with_write_options(self, options: WriteOptions) -> Self {
        Self { options, ..self }
    }

    /// The settings that it was created with.
    pub fn settings(&self) -> &Settings {
        self.stored.settings()
    }

    /// The documents as of the newest commit. Taking one looks at the directory, which costs more
    /// than a search, so keep it for many queries.
    pub fn snapshot(&self) -> Result<Snapshot> {
        self.stored.snapshot().map(Snapshot)
    }

    /// Starts a write.
    pub fn writer(&self) -> Result<Writer> {
        self.stored.writer(&self.options.0).map(Writer)
    }

    /// Runs the merges that writes have made due, and removes files that are no longer needed.
    /// Call it after a commit, or now and then: it is quick when nothing is due.
    pub fn maintain(&self) -> Result<Compacted> {
        self.stored.maintain(&self.options.0)
    }

    /// Merges into as few segments as the memory allows, drops the text of deleted documents, and
    /// rewrites the segments of older formats.
    pub fn compact(&self) -> Result<Compacted> {
        self.stored.compact(&self.options.0)
    }

    /// Checks every stored byte. An error of the kind `Damage` names the first damaged file.
    pub fn verify(&self) -> Result<Verified> {
        self.stored.verify()
    }

    /// The store's own handle, for the `topkd` command.
    #[doc(hidden)]
    pub fn stored(&self) -> &topkd_store::Collection {
        &self.stored
    }

    /// Removes the collection, and its directory unless that holds other files too.
    pub fn destroy(&self) -> Result<()> {
        self.stored.destroy()?;
        _ = std::fs::remove_dir(&self.path);
        Ok(())
    }
}
