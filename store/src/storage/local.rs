//! What `object_store` does not do for a directory: it hides the staging files that a killed
//! writer leaves, keeps emptied folders, and needs its root to exist.

use std::fs;
use std::io;
use std::path::Path;

use object_store::local::LocalFileSystem;

use super::{Entry, Listing};

/// Without `fsync`, which is off by default, an acknowledged commit is lost with the page cache.
pub(super) fn durable_store(directory: &Path) -> object_store::Result<LocalFileSystem> {
    Ok(LocalFileSystem::new_with_prefix(directory)?.with_fsync(true))
}

/// Turns "there is no such file" into `None`.
pub(super) fn if_present<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Ok(value) => Ok(Some(value)),
        Err(error) if is_absence(&error) => Ok(None),
        Err(error) => Err(error),
    }
}

fn is_absence(error: &io::Error) -> bool {
    matches!(error.kind(), io::ErrorKind::NotFound | io::ErrorKind::NotADirectory)
}

/// Creates `directory` and its parents so that they survive a power loss.
pub(super) fn create_durably(directory: &Path) -> io::Result<()> {
    if directory.is_dir() {
        return Ok(());
    }
    let parent = directory.parent().filter(|parent| !parent.as_os_str().is_empty());
    if let Some(parent) = parent {
        create_durably(parent)?;
    }
    match fs::create_dir(directory) {
        Err(error) if error.kind() != io::ErrorKind::AlreadyExists => Err(error),
        Err(_) if !directory.is_dir() => Err(io::ErrorKind::NotADirectory.into()),
        _ => sync(parent.unwrap_or(Path::new("."))),
    }
}

pub(super) fn sync(directory: &Path) -> io::Result<()> {
    // Only Unix can open a directory as a file.
    if cfg!(unix) { fs::File::open(directory)?.sync_all() } else { Ok(()) }
}

/// The names in `directory`, with no `stat`, which would lose a file that is removed meanwhile.
pub(super) fn names(directory: &Path) -> io::Result<Vec<String>> {
    let entries = if_present(fs::read_dir(directory))?.into_iter().flatten();
    entries.map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned())).collect()
}

pub(super) fn list(directory: &Path) -> io::Result<Listing> {
    let mut listing = Listing::default();
    for entry in if_present(fs::read_dir(directory))?.into_iter().flatten() {
        let entry = entry?;
        let name = entry.file_name().to_string_lossy().into_owned();
        let metadata = fs::metadata(entry.path()).or_else(|_| entry.metadata());
        match if_present(metadata)? {
            Some(metadata) if metadata.is_dir() => listing.folders.push(name),
            Some(metadata) => listing.files.push(Entry { name, modified: metadata.modified()? }),
            None => {}
        }
    }
    Ok(listing)
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_local_store_flushes_its_writes() {
        let store = super::durable_store(&std::env::temp_dir()).unwrap();
        assert!(format!("{store:?}").contains("fsync: true"), "{store:?}");
    }
}
