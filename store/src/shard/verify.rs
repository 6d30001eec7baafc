//! Checking every stored byte of a shard.

use std::collections::HashSet;

use topkd_model::Verified;

use super::Shard;
use crate::Result;

impl Shard {
    /// Reads every manifest, and every file of the newest, from the store itself, past any cache.
    /// The error names the first file that is missing or wrong.
    pub fn verify(&self) -> Result<Verified> {
        let files = &self.0.files;
        let mut sound = HashSet::new();
        let mut verified = files.with_newest(files.newest_version(0)?, |stored| {
            let mut verified = Verified::default();
            for entry in stored.manifest.segments.iter().rev() {
                if let Some(deletes) = &entry.deletes {
                    if files.read_deleted(entry)?.is_none() {
                        return Ok(Err(deletes.file.name.clone()));
                    }
                    verified += Verified::new(1, deletes.file.bytes);
                }
                if !sound.contains(&entry.file.name) {
                    let Some(blob) = files.past_cache(&entry.file, true)? else {
                        return Ok(Err(entry.file.name.clone()));
                    };
                    let segment = files.segment_in(blob, entry)?;
                    segment.index.verify().map_err(|error| segment.blame(error))?;
                    sound.insert(entry.file.name.clone());
                }
                verified += Verified::new(1, entry.file.bytes);
            }
            Ok(Ok(verified))
        })?;
        for version in files.versions()? {
            if let Some(stored) = files.read_manifest(version)? {
                verified += Verified::new(1, stored.bytes);
            }
        }
        Ok(verified)
    }
}
