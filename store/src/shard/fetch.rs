//! Getting a stored segment into a memory map: in place, through the cache, or through a
//! temporary file.

use std::fs::{self, File};
use std::io::Write;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::files::ShardFiles;
use crate::error::{Error, Result};
use crate::manifest::{FileEntry, SegmentEntry};
use crate::segment::{Blob, OpenSegment, temporary_file};

/// A segment up to this size is verified when it is opened in place, which takes under a
/// millisecond. A larger one is not, so that a single query reads only the pages that it needs.
const VERIFY_ON_OPEN_BYTES: u64 = 4 << 20;

static CACHE_REPAIRS: AtomicU64 = AtomicU64::new(0);

/// How many cached segments this process has found damaged.
pub fn cache_repairs() -> u64 {
    CACHE_REPAIRS.load(Relaxed)
}

impl ShardFiles {
    /// `None` if the segment is not in the store.
    pub(super) fn open_segment(&self, entry: &SegmentEntry) -> Result<Option<Arc<OpenSegment>>> {
        let blob = match self.cache_folder() {
            Some(folder) => self.fetch_through_cache(folder, &entry.file)?,
            None => self.fetch_past_cache(&entry.file, entry.file.bytes <= VERIFY_ON_OPEN_BYTES)?,
        };
        blob.map(|blob| self.open_blob(blob, entry)).transpose()
    }

    /// Opens the bytes of a segment, and checks that it is the one that `entry` describes.
    pub fn open_blob(&self, blob: Blob, entry: &SegmentEntry) -> Result<Arc<OpenSegment>> {
        let name = self.name_of(&entry.file.name);
        let segment = OpenSegment::new(blob, entry.file.clone(), entry.id_bytes, name.clone())?;
        let index = &segment.index;
        if (index.documents(), index.text_bytes()) != (entry.documents, entry.text_bytes) {
            return Err(Error::damage(name, "it is not the segment that the manifest describes"));
        }
        Ok(segment)
    }

    /// The store's own bytes. A download is always verified; a file mapped in place, if asked.
    pub fn fetch_past_cache(&self, entry: &FileEntry, verify: bool) -> Result<Option<Blob>> {
        if self.location.local_path().is_none() {
            let (mut file, name) = temporary_file()?;
            return self.download(entry, &mut file, &name);
        }
        let Some(file) = self.location.open(&self.file_key(&entry.name))? else { return Ok(None) };
        let name = self.name_of(&entry.name);
        let blob = Blob::map(&file, &name)?;
        if verify {
            blob.check(entry, &name)?;
        }
        Ok(Some(blob))
    }

    fn download(&self, entry: &FileEntry, file: &mut File, name: &str) -> Result<Option<Blob>> {
        if !self.location.download(&self.file_key(&entry.name), file, name)? {
            return Ok(None);
        }
        let blob = Blob::map(file, name)?;
        blob.check(entry, &self.name_of(&entry.name))?;
        Ok(Some(blob))
    }

    fn fetch_through_cache(&self, folder: PathBuf, entry: &FileEntry) -> Result<Option<Blob>> {
        let path = folder.join(&entry.name);
        if let Ok(file) = File::open(&path) {
            let name = path.display().to_string();
            match Blob::map(&file, &name).and_then(|blob| blob.check(entry, &name).map(|()| blob)) {
                Ok(blob) => return Ok(Some(blob)),
                Err(error) => {
                    tracing::warn!(error = format!("{error:#}"), "fetching a cached segment again")
                }
            }
            CACHE_REPAIRS.fetch_add(1, Relaxed);
        }
        fill_cache(folder, entry, |file, name| self.download(entry, file, name))
    }

    /// Maps a segment that was just uploaded as `bytes`, without downloading it again.
    pub(super) fn map_uploaded(&self, entry: &FileEntry, bytes: &[u8]) -> Result<Blob> {
        let blob = match self.cache_folder() {
            Some(folder) => fill_cache(folder, entry, |file, name| {
                file.write_all(bytes).map_err(|error| Error::io("write", name, error))?;
                Blob::map(file, name).map(Some)
            })?,
            None if self.location.local_path().is_some() => self.fetch_past_cache(entry, false)?,
            None => None,
        };
        blob.map_or_else(|| Blob::spill(bytes), Ok)
    }

    fn cache_folder(&self) -> Option<PathBuf> {
        Some(self.location.cache()?.join(&self.folder))
    }

    /// Removes the cached files that `is_unwanted` picks. A map of one stays valid.
    pub(super) fn evict(&self, is_unwanted: impl Fn(&str) -> bool) {
        let entries = self.cache_folder().and_then(|folder| fs::read_dir(folder).ok());
        for entry in entries.into_iter().flatten().flatten() {
            if is_unwanted(&entry.file_name().to_string_lossy()) {
                // A file that stays only takes room, and the next start tries again.
                let _ = fs::remove_file(entry.path());
            }
        }
    }
}

/// Lets `fill` write and map a new file, and then gives it its name in the cache. There is no
/// `fsync`: a cached file is verified whenever it is opened.
fn fill_cache(
    folder: PathBuf,
    entry: &FileEntry,
    fill: impl FnOnce(&mut File, &str) -> Result<Option<Blob>>,
) -> Result<Option<Blob>> {
    let path = folder.join(&entry.name);
    let name = path.display().to_string();
    let mut staged = fs::create_dir_all(&folder)
        .and_then(|()| tempfile::NamedTempFile::new_in(&folder))
        .map_err(|error| Error::io("write", &name, error))?;
    let blob = fill(staged.as_file_mut(), &name)?;
    if blob.is_some() {
        // If the cache was wiped meanwhile, the map serves all the same.
        let _ = staged.persist(path);
    }
    Ok(blob)
}
