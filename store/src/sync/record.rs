//! The versions of a collection's sync record, in a folder beside its shards.
//!
//! No manifest names these files. So merges and clean-up leave them alone, also those of a release
//! that does not know them. As with manifests, a version is created only if its name is free, and
//! counts only if it is then the newest, which is never removed.

use bytes::Bytes;
use topkd_model::Verified;

use crate::error::{Error, ErrorKind, Result};
use crate::identity::Identity;
use crate::sealed::{seal, unseal};
use crate::storage::Location;

const KIND: &str = "sync";
/// How often a reader starts again because a writer removed what it was about to read.
const READ_ATTEMPTS: usize = 200;

/// One version of what `topkd sync` remembers. The store does not interpret the body.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct SyncRecord {
    /// 1 for the first, and 1 more for each that follows.
    pub version: u64,
    /// An earlier version that has to be kept while this is the newest, or 0.
    pub base: u64,
    /// What it says.
    pub body: Bytes,
}

pub(crate) struct SyncRecords<'a> {
    location: &'a Location,
    identity: &'a Identity,
    folder: String,
}

fn file_name(version: u64) -> String {
    format!("{version:020}.sync")
}

fn version_of(name: &str) -> Option<u64> {
    let version = name.strip_suffix(".sync")?.parse().ok()?;
    (name == file_name(version)).then_some(version)
}

impl<'a> SyncRecords<'a> {
    pub fn new(location: &'a Location, identity: &'a Identity) -> Self {
        Self { location, identity, folder: format!("{}/sync", identity.data_folder()) }
    }

    pub fn newest(&self) -> Result<Option<SyncRecord>> {
        let mut listed = self.newest_version(0)?;
        for _ in 0..READ_ATTEMPTS {
            let Some(version) = listed else {
                return self.identity.check_exists(self.location).map(|()| None);
            };
            let record = self.read(version)?;
            listed = self.newest_version(version)?;
            if listed == Some(version) {
                return record.map(Some).ok_or_else(|| self.missing(version));
            }
        }
        Err(Error::transient(format_args!("other syncs keep changing {}", self.folder_name())))
    }

    pub fn read(&self, version: u64) -> Result<Option<SyncRecord>> {
        let key = self.key(version);
        let Some(bytes) = self.location.get(&key)? else { return Ok(None) };
        let file = self.location.name_of(&key);
        let sealed = unseal(KIND, &file, &bytes).map_err(|error| self.with_way_out(error))?;
        let Some((base, body)) = sealed.split_first_chunk() else {
            return Err(self.with_way_out(Error::damage(file, "it is cut short")));
        };
        Ok(Some(SyncRecord {
            version,
            base: u64::from_le_bytes(*base),
            body: bytes.slice_ref(body),
        }))
    }

    /// Stores `record` if it follows the newest. After `false` it may have counted all the same,
    /// if another has followed it at once.
    pub fn put(&self, record: &SyncRecord) -> Result<bool> {
        let SyncRecord { version, base, body } = record;
        if base >= version {
            return Err(Error::bad_input("a sync record's version must be above its base"));
        }
        self.identity.check_exists(self.location)?;
        if self.newest_version(version - 1)?.unwrap_or(0) != version - 1 {
            return Ok(false);
        }
        let key = self.key(*version);
        self.location.check_create_if_absent(|| Ok(format!("{key}#{}", fastrand::u64(..))))?;
        let bytes = seal(KIND, &[&base.to_le_bytes(), &body[..]].concat());
        let is_created = match self.location.create(&key, bytes) {
            // The writer of a later version may have removed ours while it was half-written.
            Err(_) if self.newest_version(*version)? > Some(*version) => false,
            created => created?,
        };
        if !is_created {
            return Ok(false);
        }
        if let Err(error) = self.identity.check_exists(self.location) {
            // A drop may have passed this folder before the file arrived.
            if error.kind() == ErrorKind::NotFound {
                let _ = self.location.remove(&self.folder, &[file_name(*version)]);
                self.location.remove_if_empty(&self.folder);
                self.location.remove_if_empty(&self.identity.data_folder());
            }
            return Err(error);
        }
        let mut names = self.location.names(&self.folder, None)?;
        if names.iter().filter_map(|name| version_of(name)).max() != Some(*version) {
            return Ok(false);
        }
        names.retain(|name| match name.split_once('#') {
            // What a killed writer left half-written.
            Some((staged, _)) => version_of(staged).is_some_and(|old| old < *version),
            None => version_of(name).is_some_and(|old| old < *version && old != *base),
        });
        names.sort_unstable();
        names.dedup();
        // The next version's writer removes what this leaves.
        let _ = self.location.remove(&self.folder, &names);
        Ok(true)
    }

    /// Checks the newest version and its base.
    pub fn verify(&self) -> Result<Verified> {
        let size = |record: &SyncRecord| Verified::new(1, record.body.len() as u64);
        let mut newest = self.newest()?;
        loop {
            let Some(record) = newest else { return Ok(Verified::default()) };
            let mut verified = size(&record);
            if record.base == 0 {
                return Ok(verified);
            }
            if let Some(base) = self.read(record.base)? {
                verified += size(&base);
                return Ok(verified);
            }
            newest = self.newest()?;
            if newest.as_ref().is_some_and(|newest| newest.base == record.base) {
                return Err(self.missing(record.base));
            }
        }
    }

    /// The greatest version, unless that is below `floor`.
    fn newest_version(&self, floor: u64) -> Result<Option<u64>> {
        // The digits alone sort just before the file's name.
        let after = (floor > 0).then(|| format!("{floor:020}"));
        let names = self.location.names(&self.folder, after.as_deref())?;
        Ok(names.iter().filter_map(|name| version_of(name)).max())
    }

    fn key(&self, version: u64) -> String {
        format!("{}/{}", self.folder, file_name(version))
    }

    fn folder_name(&self) -> String {
        self.location.name_of(&self.folder)
    }

    fn missing(&self, version: u64) -> Error {
        self.with_way_out(Error::missing(self.location.name_of(&self.key(version))))
    }

    fn with_way_out(&self, error: Error) -> Error {
        if error.kind() != ErrorKind::Damage {
            return error;
        }
        let folder = self.folder_name();
        let message =
            format!("{error:#}; remove {folder}, and sync each folder again with its flags");
        Error::new(ErrorKind::Damage, message)
    }
}
