//! Removing files that no manifest can name again.
//!
//! A reader needs no protection here: what it has mapped stays valid, and if a file vanishes while
//! it opens a version, it starts again from the newest.
//!
//! Most of what there is to remove is named by the manifests since the last clean-up. The rest is
//! found by a sweep, which lists the shard's folders whole. In a versioned bucket such a listing
//! walks the delete marker of every file that was ever removed, so buckets are seldom swept.

use std::collections::{HashMap, HashSet};
use std::time::{Duration, Instant, SystemTime};

use topkd_model::Compacted;

use super::commit::Edit;
use super::files::{manifest_name, manifest_version};
use super::handle::{Cleaned, Shard};
use crate::error::{ErrorKind, Result};
use crate::manifest::{FileName, Manifest};
use crate::options::WriteOptions;
use crate::storage::Entry;

impl Shard {
    /// Removes old manifests, replaced files, and the uploads of writers that have been silent for
    /// [`abandoned_after`](WriteOptions::abandoned_after). In a bucket, a handle looks for such
    /// uploads only once in that time. It is safe at any time, in any process.
    pub fn clean_up(&self, options: &WriteOptions) -> Result<Compacted> {
        let mut newest = self.newest_manifest()?;
        let is_bucket = self.0.files.location.local_path().is_none();
        let last = *self.0.cleaned.lock();
        let recent = last.filter(|it| is_bucket && it.swept_at.elapsed() < options.abandoned_after);

        let mut removed_files = self.remove_replaced(&newest, recent.map(|it| it.version))?;
        if recent.is_none() {
            removed_files += self.remove_abandoned(&mut newest, options.abandoned_after)?;
            removed_files +=
                self.remove_staged_manifests(newest.version, options.abandoned_after)?;
        }
        let swept_at = recent.map_or_else(Instant::now, |it| it.swept_at);
        *self.0.cleaned.lock() = Some(Cleaned { version: newest.version, swept_at });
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

    /// Removes the manifests below `newest`, and the files that any of them or `newest` dropped. A
    /// file that was committed once and is not in `newest` never comes back.
    ///
    /// `cleaned_version` is the version up to which that is done, or `None` in a sweep.
    fn remove_replaced(&self, newest: &Manifest, cleaned_version: Option<u64>) -> Result<u64> {
        let files = &self.0.files;
        let mut old_versions = files.versions_from(cleaned_version.unwrap_or(0))?;
        old_versions.retain(|&version| version < newest.version);
        if old_versions.is_empty() {
            return Ok(0);
        }
        let mut dropped: HashSet<String> = newest.dropped.iter().cloned().collect();
        for &version in old_versions.iter().filter(|&&version| Some(version) != cleaned_version) {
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
        if cleaned_version.is_none() {
            // An earlier clean-up may have removed some, and those are not to be counted again.
            let present = files.location.names(&files.files_folder(), None)?;
            dropped = present.into_iter().filter(|name| dropped.contains(name)).collect();
        }
        let dropped: Vec<String> = dropped.into_iter().collect();
        let old_manifests: Vec<String> = old_versions.into_iter().map(manifest_name).collect();

        // A power loss must not keep the removals and lose the commit that allowed them.
        files.location.sync(&files.manifests_folder())?;
        files.location.remove(&files.files_folder(), &dropped)?;
        files.location.remove(&files.manifests_folder(), &old_manifests)?;
        Ok((dropped.len() + old_manifests.len()) as u64)
    }

    /// Removes the uncommitted files of writers that have been silent for `silence`. That can take
    /// a commit, after which `newest` is brought up to date.
    ///
    /// The clock only chooses the files. What makes removing them safe is the epoch: once a
    /// manifest has a later one than a file's name, and lacks the file, no commit can add it.
    fn remove_abandoned(&self, newest: &mut Manifest, silence: Duration) -> Result<u64> {
        let files = &self.0.files;
        let listing = files.location.list(&files.files_folder())?.files;
        let mut abandoned = files_of_silent_writers(&listing, silence);
        retain_unused(&mut abandoned, newest);

        if abandoned.iter().any(|file| file.epoch >= newest.epoch) {
            let raise_epoch =
                |view: &_| Ok((Edit { raise_epoch: true, ..Edit::nothing(view) }, ()));
            self.commit(Vec::new(), raise_epoch)?;
            *newest = self.newest_manifest()?;
            self.remove_replaced(newest, None)?;
            retain_unused(&mut abandoned, newest);
        }
        abandoned.retain(|file| file.epoch < newest.epoch);
        let names: Vec<String> = abandoned.iter().map(|file| file.name.to_owned()).collect();
        if !names.is_empty() {
            files.location.sync(&files.manifests_folder())?;
            files.location.remove(&files.files_folder(), &names)?;
        }
        Ok(names.len() as u64)
    }

    /// Removes the half-written manifests that killed writers left over `age` ago.
    ///
    /// Those above `newest_version` stay. Their writer may only be paused, and would then publish
    /// whatever file has taken the staging name meanwhile.
    fn remove_staged_manifests(&self, newest_version: u64, age: Duration) -> Result<u64> {
        let files = &self.0.files;
        let mut names = Vec::new();
        for entry in files.location.list(&files.manifests_folder())?.files {
            let version = staged_for(&entry.name).and_then(manifest_version);
            let is_taken = version.is_some_and(|version| version <= newest_version);
            if is_taken && is_older(entry.modified, age) {
                names.push(entry.name);
            }
        }
        files.location.remove(&files.manifests_folder(), &names)?;
        Ok(names.len() as u64)
    }
}

/// A segment or a bitmap in a listing.
struct ListedFile<'a> {
    name: &'a str,
    epoch: u64,
    uploader: &'a str,
}

/// The files whose uploader has written none for `silence`.
fn files_of_silent_writers(listing: &[Entry], silence: Duration) -> Vec<ListedFile<'_>> {
    let mut files = Vec::new();
    let mut last_upload = HashMap::new();
    for entry in listing {
        let final_name = staged_for(&entry.name).unwrap_or(&entry.name);
        let Some(FileName { epoch, uploader }) = FileName::parse(final_name) else { continue };
        files.push(ListedFile { name: &entry.name, epoch, uploader });
        let time = last_upload.entry(uploader).or_insert(entry.modified);
        *time = entry.modified.max(*time);
    }
    files.retain(|file| is_older(last_upload[file.uploader], silence));
    files
}

fn retain_unused(files: &mut Vec<ListedFile<'_>>, manifest: &Manifest) {
    let used: HashSet<&str> = manifest.file_names().collect();
    files.retain(|file| !used.contains(file.name));
}

fn is_older(time: SystemTime, age: Duration) -> bool {
    time.elapsed().unwrap_or_default() >= age
}

/// In a directory, a file is called `NAME#NUMBER` while it is written. This gives the `NAME`.
fn staged_for(name: &str) -> Option<&str> {
    name.split_once('#').map(|(final_name, _)| final_name)
}
