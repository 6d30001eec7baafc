//! Tells a store whose file system is not mounted from a store that holds no collections.

use std::fs::{self, Metadata};
use std::path::{Path, PathBuf};

use parking_lot::Mutex;

use super::directory::if_present;
use crate::error::{Error, Result};

/// The device and the inode of a directory.
type FolderId = (u64, u64);

/// The directory that holds a server's collections.
pub(super) struct RootFolder {
    path: PathBuf,
    last_seen: Mutex<Option<FolderId>>,
}

impl RootFolder {
    pub fn new(path: &Path) -> Self {
        Self { path: path.to_owned(), last_seen: Mutex::new(None) }
    }

    /// Fails, as transient, if the directory is missing or a bare mount point has replaced it.
    pub fn check(&self) -> Result<()> {
        let shown = self.path.display();
        let unreadable = |error| Error::io("read", &shown, error);
        let metadata = if_present(fs::metadata(&self.path)).map_err(unreadable)?;
        let Some(metadata) = metadata.filter(Metadata::is_dir) else {
            return Err(Error::transient(format_args!(
                "the store's folder {shown} is missing; check that it is mounted, or create it if \
                 this is a new store"
            )));
        };

        // Mounting the same files again can change the id too, so only an empty folder is refused.
        let id = folder_id(&metadata);
        let was_replaced = self.last_seen.lock().is_some_and(|last_seen| last_seen != id);
        if was_replaced && fs::read_dir(&self.path).map_err(unreadable)?.next().is_none() {
            return Err(Error::transient(format_args!(
                "an empty folder has replaced the store's folder {shown}; check that it is \
                 mounted, or restart the server if this is a new store"
            )));
        }
        *self.last_seen.lock() = Some(id);
        Ok(())
    }
}

#[cfg(unix)]
fn folder_id(metadata: &Metadata) -> FolderId {
    use std::os::unix::fs::MetadataExt;
    (metadata.dev(), metadata.ino())
}

#[cfg(not(unix))]
fn folder_id(_: &Metadata) -> FolderId {
    (0, 0)
}
