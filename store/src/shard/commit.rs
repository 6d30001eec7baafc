//! The commit protocol: create the manifest after the newest, then learn whether that counted.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use roaring::RoaringBitmap;

use super::files::StoredManifest;
use super::handle::{Shard, View};
use super::upload::{Uncommitted, Upload};
use crate::error::{Error, ErrorKind, Result};
use crate::identity::is_marked_dropped;
use crate::manifest::{Manifest, Namer, TOKEN_DIGITS};
use crate::sealed::random_token;
use crate::segment::Part;

/// How many races a commit may lose. Each loss is another writer's progress.
const MAX_LOST_RACES: u32 = 500;
/// How often a commit tries to create its manifest and to learn the outcome, if the store fails.
const PUBLISH_ATTEMPTS: u32 = 3;

/// What a commit does to one version of a shard. A segment with no document left is dropped.
pub(crate) struct Edit {
    /// For each segment of the version, the documents to delete.
    pub deleted: Vec<RoaringBitmap>,
    /// For each upload, the documents that were replaced or deleted before they could be added.
    pub superseded: Vec<RoaringBitmap>,
    /// Bars all files uploaded so far from later commits, so that clean-up can remove them.
    pub raise_epoch: bool,
}

impl Edit {
    pub fn nothing(view: &View) -> Self {
        let deleted = vec![RoaringBitmap::new(); view.parts().len()];
        Self { deleted, superseded: Vec::new(), raise_epoch: false }
    }
}

/// How an attempt to publish a manifest ended.
enum Outcome {
    Won,
    /// Another commit has the version; ours never will.
    Lost,
    /// Ours is not committed, and cannot become so.
    Failed(Error),
    /// The collection's settings file is gone, or is another's.
    Dropped(Error),
    /// Ours may be committed, or may yet be.
    Unknown(Error),
}

impl Shard {
    /// Commits `uploads` and the edit that `plan` makes for the newest version, planning again
    /// whenever another writer is faster. Returns a version that holds the edit.
    pub(crate) fn commit<T>(
        &self,
        mut uploads: Vec<Upload>,
        mut plan: impl FnMut(&View) -> Result<(Edit, T)>,
    ) -> Result<(u64, T)> {
        let files = &self.0.files;
        files.check_store()?;
        let mut committer = self.0.committer.lock();
        if committer.writer.is_empty() {
            committer.writer = random_token(TOKEN_DIGITS)?;
        }
        let namer = Namer::new()?;
        for race in 0..MAX_LOST_RACES {
            let base = self.load()?;
            let epoch = base.manifest.epoch;
            // A clean-up that raised the epoch may have removed our uploads.
            for upload in uploads.iter_mut().filter(|upload| upload.epoch != epoch) {
                *upload = self.upload(upload.segment.to_built(), &namer, epoch)?;
            }
            let (edit, value) = plan(&base)?;
            let mut bitmaps = Vec::new();
            let parts = self.apply(&base, &uploads, &edit, &namer, &mut bitmaps)?;
            let unchanged = parts.len() == base.parts().len()
                && parts.iter().zip(base.parts()).all(|(new, old)| Arc::ptr_eq(new, old));
            if unchanged && !edit.raise_epoch {
                // The answer rests on a commit whose writer may not have flushed it yet.
                files.location.sync(&files.manifests_folder())?;
                return Ok((base.manifest.version, value));
            }

            committer.attempts += 1;
            let segments = parts.iter().map(|part| part.entry.clone()).collect();
            let mut manifest = base.manifest.next(segments, &committer.writer, committer.attempts);
            manifest.epoch += u64::from(edit.raise_epoch);
            let bytes = manifest.encode();
            let outcome = self.publish(&manifest, &bytes);
            if !matches!(outcome, Outcome::Lost | Outcome::Failed(_)) {
                // The manifest is or may be in the store, so the files that it names must stay.
                bitmaps.iter_mut().for_each(Uncommitted::keep);
                for upload in &mut uploads {
                    if parts.iter().any(|part| Arc::ptr_eq(&part.segment, &upload.segment)) {
                        upload.file.keep();
                    }
                }
            }
            match outcome {
                Outcome::Won => {
                    let version = manifest.version;
                    self.install(View::new(
                        StoredManifest { manifest, bytes: bytes.len() as u64 },
                        parts,
                    ));
                    return Ok((version, value));
                }
                Outcome::Lost => back_off(race),
                Outcome::Failed(error) => return Err(error),
                Outcome::Dropped(error) => {
                    let _ = self.remove_after_drop(&base.manifest);
                    return Err(error);
                }
                Outcome::Unknown(error) => {
                    let doubt = "the commit may have taken effect, and repeating it is safe";
                    return Err(error.context(doubt));
                }
            }
        }
        Err(files.too_busy())
    }

    /// The segments of the next version. New bitmaps are uploaded, and noted in `bitmaps`.
    fn apply(
        &self,
        base: &View,
        uploads: &[Upload],
        edit: &Edit,
        namer: &Namer,
        bitmaps: &mut Vec<Uncommitted>,
    ) -> Result<Vec<Arc<Part>>> {
        let files = &self.0.files;
        let old = base.parts().iter().cloned().zip(&edit.deleted);
        let new = uploads.iter().map(|upload| Arc::new(Part::whole(Arc::clone(&upload.segment))));
        let mut parts = Vec::new();
        for (part, newly_deleted) in old.chain(new.zip(&edit.superseded)) {
            if newly_deleted.is_subset(&part.deleted) {
                parts.push(part);
                continue;
            }
            let deleted = &part.deleted | newly_deleted;
            if deleted.len() < u64::from(part.entry.documents) {
                parts.push(Arc::new(part.with_deleted(deleted, |deleted| {
                    let name = namer.name(base.manifest.epoch, "del");
                    bitmaps.push(Uncommitted::new(files, &name));
                    files.write_deleted(name, deleted)
                })?));
            }
        }
        Ok(parts)
    }

    /// Creates the file of `manifest`, and finds out whether that committed it.
    ///
    /// What the create returns decides nothing. A failed one may have succeeded, and one that
    /// succeeded may have reused a name that clean-up had freed. The newest manifest decides.
    fn publish(&self, manifest: &Manifest, bytes: &Bytes) -> Outcome {
        let files = &self.0.files;
        let key = files.manifest_key(manifest.version);
        let mut created = false;
        // Whether a create was sent that the store has not refused outright.
        let mut may_arrive = false;
        let mut failure = files.too_busy();
        for attempt in 0..PUBLISH_ATTEMPTS {
            back_off(attempt * 4);
            let mut refusal = None;
            if !created {
                match files.location.create(&key, bytes.clone()) {
                    Ok(new) => created = new,
                    Err(error) if error.kind() == ErrorKind::Transient => failure = error,
                    Err(error) => refusal = Some(error),
                }
                may_arrive |= refusal.is_none();
            }
            match (self.outcome_of(manifest, created), refusal) {
                (Ok(Some(outcome)), _) => return outcome,
                (Ok(None), Some(error)) if may_arrive => return Outcome::Unknown(error),
                (Ok(None), Some(error)) => return Outcome::Failed(error),
                (Ok(None), None) => {}
                (Err(error), _) if error.kind() == ErrorKind::NotFound => {
                    return Outcome::Dropped(error);
                }
                (Err(error), refusal) => failure = refusal.unwrap_or(error),
            }
        }
        Outcome::Unknown(failure)
    }

    /// A drop may have passed this shard before our files arrived, so we remove them. But if no
    /// drop is under way and the version `base` is still there, the settings file was lost instead,
    /// and everything stays.
    fn remove_after_drop(&self, base: &Manifest) -> Result<()> {
        let files = &self.0.files;
        let data_folder = files.identity.data_folder();
        if !is_marked_dropped(&files.location, &data_folder)? {
            let present = files.location.names(&files.files_folder(), None)?;
            let has_files = base.file_names().any(|name| present.iter().any(|file| file == name));
            if has_files || files.read_manifest(base.version)?.is_some() {
                return Ok(());
            }
        }
        files.location.remove_tree(&files.folder)?;
        files.location.remove_if_empty(&data_folder);
        Ok(())
    }

    /// What became of `manifest`, or `None` while its version is still free. `created` says whether
    /// our create of its file succeeded.
    fn outcome_of(&self, manifest: &Manifest, created: bool) -> Result<Option<Outcome>> {
        let files = &self.0.files;
        files.check_exists()?;
        let newest = files.newest_version(manifest.version - 1)?;
        if newest < manifest.version {
            return Ok(None);
        }
        if created && newest == manifest.version {
            return Ok(Some(Outcome::Won));
        }
        Ok(Some(match files.read_newest(newest)?.manifest.descends_from(manifest) {
            Some(true) => {
                // The create may have failed between linking the file and flushing its folder.
                files.location.sync(&files.manifests_folder())?;
                Outcome::Won
            }
            Some(false) => Outcome::Lost,
            None => Outcome::Unknown(files.too_busy()),
        }))
    }
}

/// Sleeps for a random time whose bound doubles with `round`, up to a tenth of a second.
fn back_off(round: u32) {
    if round > 0 {
        std::thread::sleep(Duration::from_micros(fastrand::u64(..=400 << round.min(8))));
    }
}
