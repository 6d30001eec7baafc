//! Files that are in the store but in no manifest yet.

use std::sync::Arc;

use super::files::ShardFiles;
use super::handle::Shard;
use crate::error::Result;
use crate::manifest::{FileEntry, Namer};
use crate::segment::{BuiltSegment, OpenSegment};

/// Removes a file again when dropped, unless a manifest may name it.
pub(super) struct Uncommitted {
    files: Arc<ShardFiles>,
    name: Option<String>,
}

impl Uncommitted {
    pub fn new(files: &Arc<ShardFiles>, name: &str) -> Self {
        Self { files: Arc::clone(files), name: Some(name.to_owned()) }
    }

    /// Call once a manifest may name the file.
    pub fn keep(&mut self) {
        self.name = None;
    }
}

impl Drop for Uncommitted {
    fn drop(&mut self) {
        let Some(name) = self.name.take() else { return };
        self.files.evict(|cached| cached == name);
        // Clean-up takes what this leaves.
        let _ = self.files.location.remove(&self.files.files_folder(), &[name]);
    }
}

/// A segment that waits for its commit. It stays mapped, so it can be uploaded again if clean-up
/// has taken it for abandoned.
pub(crate) struct Upload {
    pub segment: Arc<OpenSegment>,
    pub(super) epoch: u64,
    pub(super) file: Uncommitted,
}

impl Shard {
    pub(crate) fn upload(&self, built: BuiltSegment, namer: &Namer, epoch: u64) -> Result<Upload> {
        let files = &self.0.files;
        files.check_store()?;
        let entry = FileEntry::of(namer.name(epoch, "seg"), &built.bytes);
        let file = Uncommitted::new(files, &entry.name);
        files.write_file(&entry.name, built.bytes.clone())?;
        let blob = files.map_uploaded(&entry, &built.bytes)?;
        let name = files.name_of(&entry.name);
        Ok(Upload { segment: OpenSegment::new(blob, entry, built.id_bytes, name)?, epoch, file })
    }
}
