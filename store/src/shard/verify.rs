//! Checking every stored byte of a shard.

use std::collections::HashSet;

use topkd_model::Verified;

use super::files::{Reading, ShardFiles};
use super::handle::Shard;
use crate::error::Result;
use crate::manifest::Manifest;

impl Shard {
    /// Reads every manifest, and every file of the newest, from the store itself, past any cache.
    /// The error names the first file that is missing or wrong.
    pub fn verify(&self) -> Result<Verified> {
        let files = &self.0.files;
        // Kept across attempts, so that a commit meanwhile does not start the work again.
        let mut sound_segments = HashSet::new();
        let mut verified = files.with_newest(files.newest_version(0)?, |stored| {
            verify_files(files, &stored.manifest, &mut sound_segments)
        })?;
        for version in files.versions_from(0)? {
            if let Some(stored) = files.read_manifest(version)? {
                verified += Verified::new(1, stored.bytes);
            }
        }
        Ok(verified)
    }
}

/// Checks the bitmaps of `manifest`, and those of its segments that are not in `sound_segments`.
fn verify_files(
    files: &ShardFiles,
    manifest: &Manifest,
    sound_segments: &mut HashSet<String>,
) -> Result<Reading<Verified>> {
    let mut verified = Verified::default();
    for entry in manifest.segments.iter().rev() {
        if let Reading::Missing(name) = files.read_deleted(entry)? {
            return Ok(Reading::Missing(name));
        }
        if !sound_segments.contains(&entry.file.name) {
            let Some(blob) = files.fetch_past_cache(&entry.file, true)? else {
                return Ok(Reading::Missing(entry.file.name.clone()));
            };
            let segment = files.open_blob(blob, entry)?;
            segment.index.verify().map_err(|error| segment.blame(error))?;
            sound_segments.insert(entry.file.name.clone());
        }
        for file in entry.bitmap_file().into_iter().chain([&entry.file]) {
            verified += Verified::new(1, file.bytes);
        }
    }
    Ok(Reading::Done(verified))
}
