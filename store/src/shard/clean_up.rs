//! Removing files that no manifest can name again.
//!
//! A reader needs no protection here: what it has mapped stays valid, and if a file vanishes while
//! it opens a version, it starts again from the newest.

use std::collections::{HashMap, HashSet};
use std::time::SystemTime;

use super::files::{manifest_name, manifest_version};
use super::{Compacted, Edit, Shard};
use crate::manifest::{FileName, Manifest};
use crate::storage::Entry;
use crate::{ErrorKind, Result, WriteOptions};

impl Shard {
    /// Removes old manifests, replaced files, and the uploads of writers that have been silent for
    /// [`abandoned_after`](WriteOptions::abandoned_after). It is safe at any time, in any process.
    pub fn clean_up(&self, options: &WriteOptions) -> Result<Compacted> {
        let newest = self.newest_manifest()?;
        let removed_files =
            self.remove_replaced(&newest)? + self.remove_abandoned(newest, options)?;
        Ok(Compacted::new(0, 0, removed_files))
    }

    /// Opens no segment, so it works on a shard that is not loaded.
    fn newest_manifest(&self) -> Result<Manifest> {
        let files = &self.0.files;
        let view = self.view();
        let version = files.newest_version(view.as_ref().map_or(0, |it| it.manifest.version))?;
        match view {
            Some(view) if view.manifest.version == version => Ok(view.manifest.clone()),
            _ => Ok(files.read_newest(version)?.manifest),
        }
    }

    /// A file that was committed once and is not in `newest` never comes back.
    fn remove_replaced(&self, newest: &Manifest) -> Result<u64> {
        let files = &self.0.files;
        let mut old = files.versions()?;
        old.retain(|&version| version < newest.version);
        if old.is_empty() {
            return Ok(0);
        }
        let mut dropped: HashSet<String> = newest.dropped.iter().cloned().collect();
        for &version in &old {
            match files.read_manifest(version) {
                Ok(stored) => dropped.extend(stored.into_iter().flat_map(|it| it.manifest.dropped)),
                // Nothing needs it any more, and its files will be taken for abandoned.
                Err(error) if error.kind() == ErrorKind::Damage => {}
                Err(error) => return Err(error),
            }
        }
        // The false manifest of a paused writer may list files that are still in use.
        for name in newest.file_names() {
            dropped.remove(name);
        }
        let mut replaced = files.location.names(&files.files_folder())?;
        replaced.retain(|name| dropped.remove(name));

        // A power loss must not keep the removals and lose the commit that allowed them.
        files.location.sync(&files.manifests_folder())?;
        files.location.remove(&files.files_folder(), &replaced)?;
        let old: Vec<String> = old.into_iter().map(manifest_name).collect();
        files.location.remove(&files.manifests_folder(), &old)?;
        Ok((replaced.len() + old.len()) as u64)
    }

    /// The clock only chooses the files. What makes removing them safe is the epoch: once a
    /// manifest has a later one than a file's name, and lacks the file, no commit can add it.
    fn remove_abandoned(&self, mut newest: Manifest, options: &WriteOptions) -> Result<u64> {
        let files = &self.0.files;
        let now = SystemTime::now();
        let is_old = |time| now.duration_since(time).unwrap_or_default() >= options.abandoned_after;
        let listing = files.location.list(&files.files_folder())?.files;
        let mut last_upload = HashMap::new();
        for (entry, name) in listing.iter().filter_map(parsed) {
            let time = last_upload.entry(name.uploader).or_insert(entry.modified);
            *time = entry.modified.max(*time);
        }
        let abandoned = |manifest: &Manifest| {
            let used: HashSet<&str> = manifest.file_names().collect();
            let unused = listing.iter().filter(|entry| !used.contains(entry.name.as_str()));
            let old =
                unused.filter_map(parsed).filter(|(_, name)| is_old(last_upload[name.uploader]));
            old.map(|(entry, name)| (entry.name.clone(), name.epoch)).collect::<Vec<_>>()
        };

        if abandoned(&newest).iter().any(|&(_, epoch)| epoch >= newest.epoch) {
            self.commit(Vec::new(), |view| {
                Ok((Edit { raise_epoch: true, ..Edit::nothing(view) }, ()))
            })?;
            newest = self.newest_manifest()?;
            self.remove_replaced(&newest)?;
        }
        let fenced = abandoned(&newest).into_iter().filter(|&(_, epoch)| epoch < newest.epoch);
        let names: Vec<String> = fenced.map(|(name, _)| name).collect();
        if !names.is_empty() {
            files.location.sync(&files.manifests_folder())?;
            files.location.remove(&files.files_folder(), &names)?;
        }

        let mut staged = Vec::new();
        if files.location.local_path().is_some() {
            for entry in files.location.list(&files.manifests_folder())?.files {
                // Only below the newest: its writer may yet link whatever then has that name.
                let version =
                    entry.name.split_once('#').and_then(|(name, _)| manifest_version(name));
                if version.is_some_and(|version| version <= newest.version)
                    && is_old(entry.modified)
                {
                    staged.push(entry.name);
                }
            }
            files.location.remove(&files.manifests_folder(), &staged)?;
        }
        Ok((names.len() + staged.len()) as u64)
    }
}

/// In a directory, a file is staged as `NAME#NUMBER` while it is written.
fn parsed(entry: &Entry) -> Option<(&Entry, FileName<'_>)> {
    let name = entry.name.split_once('#').map_or(entry.name.as_str(), |(name, _)| name);
    Some((entry, FileName::parse(name)?))
}
