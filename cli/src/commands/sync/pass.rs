//! One sync of one folder.
//!
//! 1. List the files, and hash the documents of those whose stamp has changed.
//! 2. Compare with the collection, which gives the documents to write and to delete.
//! 3. Store the record, with those documents marked as pending.
//! 4. Read their files again, and commit.
//! 5. Store the record, with where the documents now are.
//!
//! The record never vouches for a document before it has been seen in a segment, and then only
//! while it is live there. So whichever step is the last, and whoever else writes, the next sync
//! knows what is left to do.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;
use std::time::SystemTime;

use anyhow::{Result, bail};
use topkd_input::{self as input, Extent, counted};
use topkd_store::digest_of;

use super::folder::{File, FileDocument, Folder, FolderInfo, State};
use super::listing::{Stamp, folder_identity, since_epoch};
use super::paths::{RelativePath, Scope};
use super::plan::{Plan, Suspects, confirm};
use super::read::Reading;
use super::record::Record;
use super::{Report, Syncer, explain};
use crate::commands::index::maintain;
use crate::commands::intake::LengthSample;
use crate::progress::Progress;
use crate::target::{Target, is_collection};

type Listing = BTreeMap<RelativePath, Stamp>;

/// What a sync is to do.
pub struct Job {
    /// The folder: absolute, with no symbolic link.
    pub path: PathBuf,
    /// The path on the command line. Without one, the collection must know the folder.
    pub typed_path: Option<PathBuf>,
    /// Whether the command's input flags replace those that are remembered.
    pub sets_flags: bool,
    pub force: bool,
    /// The paths to look at.
    pub scope: Scope,
    /// Whether to check all other documents of the folder against the collection too.
    pub checks_all: bool,
    /// Whether to run the merges that become due.
    pub merges: bool,
}

pub struct Pass<'a, 's> {
    pub syncer: &'a mut Syncer<'s>,
    pub record: &'a mut Record,
    pub job: &'a Job,
    pub progress: &'a Progress,
    /// These two add up over the attempts of one job.
    pub report: &'a mut Report,
    pub written: &'a mut BTreeSet<String>,
}

impl Pass<'_, '_> {
    /// After an error, `self.record` is no longer what the collection has.
    pub fn run(mut self) -> Result<()> {
        let started = since_epoch(SystemTime::now()).as_secs();
        let exists = self.folder_exists()?;
        let (mut folder, listing) = self.take_folder(exists)?;
        let mut suspects = Suspects::default();
        let sample = self.read_changes(&mut folder, &listing, &mut suspects)?;
        if exists
            && (!self.folder_exists()? || folder.info.identity != folder_identity(&self.job.path))
        {
            bail!("{} was moved while it was read; nothing was changed", self.job.path.display());
        }
        if folder.files.is_empty() && !self.job.force && !self.job.scope.is_empty() {
            return Err(self.empty_folder(&folder));
        }

        self.progress.spin("comparing with the collection");
        let target = self.syncer.target.as_deref().map(Target::sync);
        let liveness = target.map(|target| target.liveness()).transpose()?.unwrap_or_default();
        if self.job.checks_all {
            suspects.add_unconfirmed(&folder, &liveness);
        }
        suspects.add_written(self.written);
        let plan = suspects.plan(&mut folder, &self.record.folders, target, &liveness)?;

        let target = self.syncer.open_or_create(&sample)?;
        let check = |others: &[Folder]| plan.check_claims(&self.job.path, others);
        if !plan.upserts.is_empty() || !folder.deletions.is_empty() {
            self.record.save(&mut folder, target.sync(), check)?;
            self.write(&mut folder, &plan, &*target)?;
        }
        if !exists {
            folder.is_forgotten = true;
            folder.revise();
        }
        if self.job.checks_all || folder.stored_revision != Some(folder.info.revision) {
            folder.info.synced_at = Some(started);
            self.record.save(&mut folder, target.sync(), check)?;
        }

        if plan.overwritten > 0 {
            self.progress.say(&format!(
                "kept {} whose file is gone, since another command has replaced the text",
                counted(plan.overwritten, "document")
            ));
        }
        self.report.unchanged = folder.document_count().saturating_sub(self.report.added);
        if exists {
            self.record.folders.push(folder);
        }
        Ok(())
    }

    /// False only under `--force`.
    fn folder_exists(&self) -> Result<bool> {
        let path = self.job.path.display();
        let is_known = self.record.folders.iter().any(|folder| folder.info.path == self.job.path);
        match self.job.path.metadata() {
            Ok(metadata) if metadata.is_dir() => Ok(true),
            Ok(_) if !is_known => bail!("{path} is not a folder; `topkd index` reads single files"),
            Err(error) if !is_known || error.kind() != std::io::ErrorKind::NotFound => {
                bail!("{path}: {error}")
            }
            _ if self.job.force => Ok(false),
            _ => bail!(
                "the folder {path} is missing, so nothing was deleted; if it has moved, sync it by \
                 its new path, and if it is gone for good, --force deletes its documents"
            ),
        }
    }

    fn empty_folder(&self, folder: &Folder) -> anyhow::Error {
        let FolderInfo { path, options, .. } = &folder.info;
        let cause = match input::check_not_all_ignored(path, options, is_collection) {
            Err(error) => error.to_string(),
            Ok(()) => format!("the folder {} has no files to read", path.display()),
        };
        anyhow::anyhow!("{cause} (nothing was changed; --force syncs it as empty)")
    }

    /// Takes the job's folder out of the record, or makes a new one, and lists its files.
    fn take_folder(&mut self, exists: bool) -> Result<(Folder, Listing)> {
        let Job { path, typed_path, sets_flags, .. } = self.job;
        let identity = folder_identity(path);
        let folders = &self.record.folders;
        let known = folders.iter().position(|folder| folder.info.path == *path);
        if known.is_none() && typed_path.is_none() {
            bail!("{} is no longer synced into {}", path.display(), self.syncer.address);
        }
        let was_renamed = |info: &FolderInfo| {
            identity.is_some()
                && info.identity == identity
                && folder_identity(&info.path) != identity
        };
        let mut index = known.or_else(|| folders.iter().position(|it| was_renamed(&it.info)));
        if index.is_none() {
            index = self.moved_from_another_disk()?;
        }
        let mut folder = match index {
            Some(index) => self.record.folders.remove(index),
            None => Folder::new(FolderInfo {
                key: fastrand::u64(..),
                revision: fastrand::u64(..),
                path: path.clone(),
                typed_path: typed_path.clone().unwrap_or_default(),
                identity,
                options: self.syncer.options.clone(),
                synced_at: None,
            }),
        };

        let old = folder.info.clone();
        let has_moved = old.path != *path;
        if has_moved {
            let message = format!("{} has moved to {}", old.path.display(), path.display());
            self.progress.say(&message);
        }
        let info = &mut folder.info;
        info.path = path.clone();
        info.identity = identity;
        if *sets_flags {
            info.options = self.syncer.options.clone();
        } else if typed_path.is_some() && info.options != self.syncer.options {
            self.progress.say(&format!("using the input flags remembered for {}", path.display()));
        }
        if let Some(typed_path) = typed_path.as_ref().filter(|_| *sets_flags || has_moved) {
            info.typed_path = typed_path.clone();
        }
        let changes_ids = info.options.path_ids && info.typed_path != old.typed_path;
        if info.options != old.options || changes_ids {
            folder.files.values_mut().for_each(|file| file.stamp.distrust());
            folder.changed.extend(folder.files.keys().cloned());
            folder.revise();
        } else if has_moved || identity != old.identity {
            folder.revise();
        }
        let listing = if exists { self.list(&folder.info.options)? } else { Listing::new() };
        Ok((folder, listing))
    }

    /// A remembered folder that is missing, and most of whose files are in the job's folder with
    /// the same sizes and times.
    fn moved_from_another_disk(&self) -> Result<Option<usize>> {
        for (index, folder) in self.record.folders.iter().enumerate() {
            if folder.info.path.exists() {
                continue;
            }
            let tree = self.syncer.tree(&self.job.path, &folder.info.options);
            let (listing, _) = tree.files(&Scope::everything())?;
            let same = folder.files.iter().filter(|(path, file)| {
                listing.get(path).is_some_and(|stamp| stamp.portable == file.stamp.portable)
            });
            if 2 * same.count() > folder.files.len() {
                return Ok(Some(index));
            }
        }
        Ok(None)
    }

    fn list(&self, options: &input::Options) -> Result<Listing> {
        let (listing, errors) = self.syncer.tree(&self.job.path, options).files(&self.job.scope)?;
        for error in errors {
            if !options.skip_errors {
                return Err(explain(error));
            }
            self.progress.say(&format!("skipped {error}"));
        }
        Ok(listing)
    }

    fn reading<'r>(&'r self, folder: &'r FolderInfo, has_notices: bool) -> Reading<'r> {
        let Syncer { builder, stop, .. } = &*self.syncer;
        Reading { folder, builder: *builder, progress: self.progress, has_notices, stop }
    }

    /// Brings the files of `folder` up to date with `listing`.
    fn read_changes(
        &self,
        folder: &mut Folder,
        listing: &Listing,
        suspects: &mut Suspects,
    ) -> Result<LengthSample> {
        let mut gone = self.job.scope.select(&folder.files);
        gone.retain(|path| !listing.contains_key(path));
        for path in Vec::from_iter(gone.into_iter().cloned()) {
            suspects.replace_file(folder, &path, None);
        }

        let mut paths = Vec::new();
        let mut files = Vec::new();
        for (path, &stamp) in listing {
            if !folder.files.get(path).is_some_and(|file| stamp.proves_unchanged(file.stamp)) {
                paths.push(path.clone());
                files.push(File { stamp, documents: Vec::new() });
            }
        }
        self.progress.measure("reading changed files", None);
        let mut sample = LengthSample::default();
        let (extents, summary) =
            self.reading(&folder.info, true).files(&paths, |index, document| {
                sample.add(&document);
                let hash = digest_of(document.borrowed());
                let id = document.id.to_owned();
                files[index].documents.push(FileDocument { id, hash, state: State::Pending });
                Ok(())
            })?;
        summary.remarks().iter().for_each(|remark| self.progress.say(remark));

        for ((path, mut file), extent) in paths.iter().zip(files).zip(extents) {
            if extent == Extent::Part {
                file.stamp.distrust();
            }
            file.documents.shrink_to_fit();
            suspects.replace_file(folder, path, (extent != Extent::Vanished).then_some(file));
        }
        Ok(sample)
    }

    /// Commits the plan, and notes in `folder` where the documents are.
    fn write(&mut self, folder: &mut Folder, plan: &Plan, target: &dyn Target) -> Result<()> {
        let resources = &self.syncer.args.resources;
        let paths = BTreeSet::from_iter(plan.upserts.values().map(|(path, _)| path));
        let paths = Vec::from_iter(paths.into_iter().cloned());
        // A path from the record alone may lead anywhere, so it is read only if a walk comes to it.
        let paths = self.still_listed(&folder.info, paths)?;

        self.progress.measure("indexing", None);
        let mut writer = target.writer(resources)?;
        let mut hashes = BTreeMap::new();
        self.reading(&folder.info, false).files(&paths, |index, document| {
            let planned = plan.upserts.get_key_value(document.id);
            let Some((id, _)) = planned.filter(|(_, (path, _))| *path == paths[index]) else {
                return Ok(());
            };
            hashes.insert(id, digest_of(document.borrowed()));
            writer.upsert(document)
        })?;
        folder.deletions.iter().try_for_each(|id| writer.delete(id))?;
        self.progress.spin("building the index");
        let written = writer.commit()?;
        written.warnings.iter().for_each(|warning| self.progress.say(warning));
        self.written.extend(hashes.keys().map(|&id| id.clone()));
        self.report.added += hashes.len() as u64;
        self.report.replaced += (hashes.len() as u64).saturating_sub(written.new);
        self.report.deleted += written.deleted;
        if self.job.merges {
            maintain(target, resources, self.progress);
        }

        self.progress.spin("recording the sync");
        folder.deletions.clear();
        folder.revise();
        let ids = Vec::from_iter(plan.upserts.keys().cloned());
        for ((id, source), digest) in plan.upserts.iter().zip(target.sync().digests(&ids)?) {
            let (path, index) = source;
            let hash = hashes.get(id).copied();
            if hash != Some(folder.files[path].documents[*index].hash) {
                // The file has changed since it was first read.
                folder.edit_file(path, |file| {
                    file.stamp.distrust();
                    let document = &mut file.documents[*index];
                    document.hash = hash.unwrap_or(document.hash);
                });
            }
            confirm(folder, source, digest);
        }
        Ok(())
    }

    /// Those of `paths` that are in the job's scope, and so have just been listed, or are listed now.
    fn still_listed(
        &self,
        folder: &FolderInfo,
        mut paths: Vec<RelativePath>,
    ) -> Result<Vec<RelativePath>> {
        let mut unseen = Scope::default();
        for path in paths.iter().filter(|path| !self.job.scope.contains(path)) {
            unseen.insert(path.clone());
        }
        let (listing, _) = self.syncer.tree(&folder.path, &folder.options).files(&unseen)?;
        paths.retain(|path| self.job.scope.contains(path) || listing.contains_key(path));
        Ok(paths)
    }
}
