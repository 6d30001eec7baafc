//! The sync record: every synced folder of a collection, as the collection stores it.
//!
//! A version holds either all files, or those that differ from its *base*, an earlier version that
//! holds all. So a small sync writes little, and the newest version is quick to read.

use std::collections::BTreeSet;

use anyhow::{Context, Result, anyhow, bail};
use serde::{Deserialize, Serialize};
use topkd_store::SyncRecord;

use super::codec::{Decoder, Encoder};
use super::folder::{Folder, FolderInfo};
use crate::target::SyncTarget;

const FORMAT: u32 = 1;
/// Differences that are longer than this go into a new base.
const MAX_DIFFERENCE_BYTES: usize = 128 << 10;
/// How often a load or a save starts again because another sync was faster.
const ATTEMPTS: usize = 200;

/// Another sync of the same folder has changed the record, so this one has to start again.
#[derive(Debug, thiserror::Error)]
#[error("other syncs keep changing the collection; try again")]
pub struct Overtaken;

/// The first line of a version, in JSON.
#[derive(Serialize, Deserialize)]
struct Header {
    format: u32,
    /// Random, and shared by a base and the versions that build on it.
    base_token: u64,
    folders: Vec<FolderInfo>,
}

#[derive(Default)]
pub struct Record {
    version: u64,
    /// The version of the base, or 0.
    base: u64,
    base_token: u64,
    /// A sync takes its folder out of here while it works on it.
    pub folders: Vec<Folder>,
}

/// The synced folders, with no look at their files. This reads one small file.
pub fn synced_folders(target: &dyn SyncTarget) -> Result<Vec<FolderInfo>> {
    let Some(newest) = target.record(None)? else { return Ok(Vec::new()) };
    Ok(split(&newest)?.0.folders)
}

fn split(stored: &SyncRecord) -> Result<(Header, Decoder<'_>)> {
    let line_end = stored.body.iter().position(|&byte| byte == b'\n');
    let (line, files) = stored.body.split_at(line_end.map_or(0, |end| end + 1));
    let header: Header = serde_json::from_slice(line).with_context(|| unreadable(stored))?;
    if header.format != FORMAT {
        bail!(unreadable(stored));
    }
    Ok((header, Decoder(files)))
}

fn unreadable(stored: &SyncRecord) -> String {
    format!(
        "version {} of the collection's sync record is in an unknown format; upgrade topkd",
        stored.version
    )
}

impl Record {
    pub fn load(target: &dyn SyncTarget) -> Result<Self> {
        let mut tried = 0;
        for _ in 0..ATTEMPTS {
            let Some(newest) = target.record(None)? else { return Ok(Self::default()) };
            if let Some(record) = Self::with_base(&newest, target)? {
                return Ok(record);
            }
            if newest.version == tried {
                bail!(
                    "version {} of the sync record is lost; `topkd verify` says more",
                    newest.base
                );
            }
            tried = newest.version;
        }
        bail!(Overtaken)
    }

    /// `None` if the base is gone, as it is once a later version has another.
    fn with_base(newest: &SyncRecord, target: &dyn SyncTarget) -> Result<Option<Self>> {
        let mut record = Self::default();
        if newest.base != 0 {
            let Some(base) = target.record(Some(newest.base))? else { return Ok(None) };
            record.apply(&base)?;
            if record.base_token != split(newest)?.0.base_token {
                return Ok(None);
            }
        }
        record.apply(newest)?;
        Ok(Some(record))
    }

    /// Moves on to `stored`, from its base or, if it has none, from nothing.
    fn apply(&mut self, stored: &SyncRecord) -> Result<()> {
        let (header, mut decoder) = split(stored)?;
        let mut earlier = std::mem::take(&mut self.folders);
        for info in header.folders {
            let decoded = decoder.folder().ok_or_else(|| anyhow!(unreadable(stored)))?;
            let mut folder = Folder::new(info);
            folder.stored_revision = Some(folder.info.revision);
            folder.deletions = decoded.deletions;
            if stored.base == 0 {
                let files = decoded.files.into_iter();
                folder.files = files.filter_map(|(path, file)| Some((path, file?))).collect();
            } else {
                if let Some(same) = earlier.iter_mut().find(|it| it.info.key == folder.info.key) {
                    folder.files = std::mem::take(&mut same.files);
                }
                for (path, file) in decoded.files {
                    folder.changed.insert(path.clone());
                    match file {
                        Some(file) => folder.files.insert(path, file),
                        None => folder.files.remove(&path),
                    };
                }
            }
            self.folders.push(folder);
        }
        self.version = stored.version;
        self.base = if stored.base == 0 { stored.version } else { stored.base };
        self.base_token = header.base_token;
        Ok(())
    }

    /// Stores a version with `folder`, which is not among `self.folders`. If syncs of other
    /// folders have changed the record meanwhile, `check` has to accept those as they are now.
    pub fn save(
        &mut self,
        folder: &mut Folder,
        target: &dyn SyncTarget,
        check: impl Fn(&[Folder]) -> Result<()>,
    ) -> Result<()> {
        for _ in 0..ATTEMPTS {
            if self.try_save(folder, target)? {
                folder.stored_revision = Some(folder.info.revision);
                return Ok(());
            }
            self.reload_around(folder, target)?;
            check(&self.folders)?;
        }
        bail!(Overtaken)
    }

    fn try_save(&mut self, folder: &mut Folder, target: &dyn SyncTarget) -> Result<bool> {
        if self.base != 0 {
            let difference = self.encode(folder, None)?;
            if difference.body.len() <= MAX_DIFFERENCE_BYTES {
                return self.put(&difference, target);
            }
        }
        let base_token = fastrand::u64(..);
        let whole = self.encode(folder, Some(base_token))?;
        if !self.put(&whole, target)? {
            return Ok(false);
        }
        self.base = whole.version;
        self.base_token = base_token;
        self.folders.iter_mut().for_each(|other| other.changed.clear());
        folder.changed.clear();
        if whole.body.len() > MAX_DIFFERENCE_BYTES {
            // Queries read the newest version, so a short one follows, unless another has already.
            self.put(&self.encode(folder, None)?, target)?;
        }
        Ok(true)
    }

    fn put(&mut self, next: &SyncRecord, target: &dyn SyncTarget) -> Result<bool> {
        let is_stored = target.put_record(next)?;
        if is_stored {
            self.version = next.version;
        }
        Ok(is_stored)
    }

    /// The next version: a new base if it is given a token, and otherwise the differences.
    fn encode(&self, folder: &Folder, new_base_token: Option<u64>) -> Result<SyncRecord> {
        let mut folders = Vec::from_iter(self.folders.iter().chain([folder]));
        folders.retain(|folder| !folder.is_forgotten);
        folders.sort_by_key(|folder| &folder.info.path);
        let header = Header {
            format: FORMAT,
            base_token: new_base_token.unwrap_or(self.base_token),
            folders: folders.iter().map(|folder| folder.info.clone()).collect(),
        };
        let mut encoder = Encoder { bytes: serde_json::to_vec(&header)? };
        encoder.bytes.push(b'\n');
        for folder in folders {
            match new_base_token {
                Some(_) => encoder.folder(folder, folder.files.keys()),
                None => encoder.folder(folder, folder.changed.iter()),
            }
        }
        Ok(SyncRecord {
            version: self.version.saturating_add(1),
            base: if new_base_token.is_some() { 0 } else { self.base },
            body: encoder.bytes.into(),
        })
    }

    /// Loads the newest version, but for `folder`, which nobody else may have changed.
    fn reload_around(&mut self, folder: &mut Folder, target: &dyn SyncTarget) -> Result<()> {
        let mut newest = Self::load(target)?;
        let is_same = |other: &mut Folder| {
            other.info.key == folder.info.key || other.info.path == folder.info.path
        };
        let same = Vec::from_iter(newest.folders.extract_if(.., is_same));
        let is_as_expected = match &same[..] {
            [] => folder.stored_revision.is_none() || folder.is_forgotten,
            // A version that was refused may have counted all the same.
            [stored] => [folder.stored_revision, Some(folder.info.revision)]
                .contains(&stored.stored_revision),
            _ => false,
        };
        if !is_as_expected {
            bail!(Overtaken);
        }
        if newest.base_token != self.base_token {
            let mut changed = BTreeSet::new();
            for version in same.iter().chain([&*folder]) {
                changed.extend(version.files.keys().chain(&version.changed).cloned());
            }
            folder.changed = changed;
        }
        *self = newest;
        Ok(())
    }
}
