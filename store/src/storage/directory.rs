//! Operations on a directory that go past `object_store`, which hides the staging files of a
//! killed writer, keeps emptied folders, needs its root to exist, and has no conditional removal.

use std::fs;
use std::io::{self, Read};
use std::path::Path;

use object_store::local::LocalFileSystem;

use super::listing::{Entry, Listing};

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

/// The entries of `directory` whose names begin with `name_prefix`.
pub(super) fn list(directory: &Path, name_prefix: &str) -> io::Result<Listing> {
    let mut listing = Listing::default();
    for entry in if_present(fs::read_dir(directory))?.into_iter().flatten() {
        let entry = entry?;
        let name = entry.file_name().to_string_lossy().into_owned();
        if !name.starts_with(name_prefix) {
            continue;
        }
        // A broken symbolic link is listed as a file.
        let metadata = fs::metadata(entry.path()).or_else(|_| entry.metadata());
        match if_present(metadata)? {
            Some(metadata) if metadata.is_dir() => listing.folders.push(name),
            Some(metadata) => listing.files.push(Entry { name, modified: metadata.modified()? }),
            None => {}
        }
    }
    Ok(listing)
}

/// Removes the file at `path` if `is_meant` accepts its contents.
///
/// The file is locked from the check to the removal. Only the holder of that lock can remove it,
/// and no other file can take its name before then, so a pause in between does no harm.
pub(super) fn remove_if(path: &Path, is_meant: impl Fn(&[u8]) -> bool) -> io::Result<()> {
    // NFS locks only files that are open for writing.
    let writable = fs::File::options().read(true).write(true).open(path);
    let Some(mut file) = if_present(writable.or_else(|_| fs::File::open(path)))? else {
        return Ok(());
    };
    // On a file system without locks, the check alone has to do.
    let _ = file.lock();
    let mut locked_contents = Vec::new();
    file.read_to_end(&mut locked_contents)?;
    // While we waited for the lock, its holder may have removed the file.
    let is_still_there = if_present(fs::read(path))?.is_some_and(|now| now == locked_contents);
    if is_still_there && is_meant(&locked_contents) {
        if_present(fs::remove_file(path))?;
    }
    Ok(())
}

/// Removes the entries of `directory` that no key can name, since their names are not UTF-8.
pub(super) fn remove_non_unicode(directory: &Path) -> io::Result<()> {
    for entry in if_present(fs::read_dir(directory))?.into_iter().flatten() {
        let entry = entry?;
        if entry.file_name().to_str().is_some() {
            continue;
        }
        if entry.file_type()?.is_dir() {
            if_present(fs::remove_dir_all(entry.path()))?;
        } else {
            if_present(fs::remove_file(entry.path()))?;
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_local_store_flushes_its_writes() {
        let store = super::durable_store(&std::env::temp_dir()).unwrap();
        assert!(format!("{store:?}").contains("fsync: true"), "{store:?}");
    }
}
