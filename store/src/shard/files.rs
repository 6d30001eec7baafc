//! The files of one shard: their keys, and reading and writing manifests and bitmaps.

use bytes::Bytes;
use roaring::RoaringBitmap;

use crate::error::{Error, Result};
use crate::identity::Identity;
use crate::manifest::{FileEntry, Manifest, Namer, SegmentEntry};
use crate::sealed::{seal, unseal};
use crate::storage::Location;

/// How often a reader starts again because clean-up removed what it was about to read. Each time
/// takes a commit and a clean-up by others, so this is reached only in a storm.
const READ_ATTEMPTS: usize = 200;

#[derive(Debug)]
pub(crate) struct ShardFiles {
    pub location: Location,
    pub identity: Identity,
    pub number: u32,
    pub folder: String,
}

/// A manifest, and the size of its file.
pub(crate) struct StoredManifest {
    pub manifest: Manifest,
    pub bytes: u64,
}

/// The outcome of reading files that a clean-up may have removed meanwhile.
pub(super) enum Reading<T> {
    Done(T),
    /// The file of this name was not there.
    Missing(String),
}

fn shard_folder_name(number: u32) -> String {
    format!("shard-{number:04}")
}

/// The number of the shard whose folder has this name.
pub(crate) fn shard_number(folder_name: &str) -> Option<u32> {
    let number = folder_name.strip_prefix("shard-")?.parse().ok()?;
    (folder_name == shard_folder_name(number)).then_some(number)
}

/// Whether some shard in `data_folder` has both a segment and a manifest. A segment alone is what
/// a writer leaves that was still uploading when its collection was dropped.
pub(crate) fn holds_documents(location: &Location, data_folder: &str) -> Result<bool> {
    for shard in location.list(data_folder)?.folders {
        let names_in = |folder| location.names(&format!("{data_folder}/{shard}/{folder}"), None);
        if names_in("files")?.iter().any(|name| name.ends_with(".seg"))
            && !names_in("manifests")?.is_empty()
        {
            return Ok(true);
        }
    }
    Ok(false)
}

pub(super) fn manifest_name(version: u64) -> String {
    format!("{version:020}.manifest")
}

pub(super) fn manifest_version(name: &str) -> Option<u64> {
    let version = name.strip_suffix(".manifest")?.parse().ok()?;
    (name == manifest_name(version)).then_some(version)
}

impl ShardFiles {
    pub fn new(location: &Location, identity: &Identity, number: u32) -> Self {
        let folder = format!("{}/{}", identity.data_folder(), shard_folder_name(number));
        Self { location: location.clone(), identity: identity.clone(), number, folder }
    }

    pub fn manifests_folder(&self) -> String {
        format!("{}/manifests", self.folder)
    }

    pub(super) fn files_folder(&self) -> String {
        format!("{}/files", self.folder)
    }

    pub(super) fn manifest_key(&self, version: u64) -> String {
        format!("{}/{}", self.manifests_folder(), manifest_name(version))
    }

    pub(super) fn file_key(&self, name: &str) -> String {
        format!("{}/{name}", self.files_folder())
    }

    /// How a message names the file `name`.
    pub fn name_of(&self, name: &str) -> String {
        self.location.name_of(&self.file_key(name))
    }

    pub(super) fn check_exists(&self) -> Result<()> {
        self.identity.check_exists(&self.location)
    }

    /// Why the file `key`, which should exist, does not.
    pub(super) fn explain_missing(&self, key: &str) -> Error {
        self.check_exists().err().unwrap_or_else(|| Error::missing(self.location.name_of(key)))
    }

    pub(super) fn too_busy(&self) -> Error {
        let shard = self.location.name_of(&self.folder);
        Error::transient(format_args!("other writers keep changing {shard}; try again"))
    }

    /// Call before writing: refuses a store in which two commits could both win.
    pub fn check_store(&self) -> Result<()> {
        // Named like a bitmap, so that clean-up removes one that a killed process leaves.
        self.location.check_create_if_absent(|| Ok(self.file_key(&Namer::new()?.name(0, "del"))))
    }

    pub fn write_first_manifest(&self) -> Result<()> {
        let manifest = Manifest::first(&self.identity.id, self.number);
        self.location.put(&self.manifest_key(0), manifest.encode())
    }

    /// Writes a segment or a bitmap.
    pub(super) fn write_file(&self, name: &str, bytes: Bytes) -> Result<()> {
        let written = self.location.put(&self.file_key(name), bytes);
        if written.is_err() && self.location.is_missing_directory() {
            self.check_exists()?;
        }
        written
    }

    /// The versions that have a manifest, ascending from `first`.
    pub fn versions_from(&self, first: u64) -> Result<Vec<u64>> {
        // The digits alone sort just before the manifest's name.
        let after = (first > 0).then(|| format!("{first:020}"));
        let names = self.location.names(&self.manifests_folder(), after.as_deref())?;
        let mut versions: Vec<u64> =
            names.iter().filter_map(|name| manifest_version(name)).collect();
        versions.retain(|&version| version >= first);
        versions.sort_unstable();
        versions.dedup();
        Ok(versions)
    }

    /// The greatest version, which is known to be at least `floor`.
    pub(super) fn newest_version(&self, floor: u64) -> Result<u64> {
        match self.versions_from(floor)?.pop() {
            Some(version) => Ok(version),
            None if floor == 0 => Err(self.explain_missing(&self.manifests_folder())),
            None => Err(self.explain_missing(&self.manifest_key(floor))),
        }
    }

    pub(super) fn read_manifest(&self, version: u64) -> Result<Option<StoredManifest>> {
        let key = self.manifest_key(version);
        let Some(bytes) = self.location.get(&key)? else { return Ok(None) };
        let file = self.location.name_of(&key);
        let manifest = Manifest::decode(&file, &bytes)?;
        if manifest.collection != self.identity.id
            || manifest.shard != self.number
            || manifest.version != version
        {
            return Err(Error::damage(file, "it belongs to another collection, shard or version"));
        }
        Ok(Some(StoredManifest { manifest, bytes: bytes.len() as u64 }))
    }

    /// The manifest of `version`, which a listing showed as the newest, or of a later one.
    ///
    /// Between the listing and the read, clean-up may remove that manifest and a paused writer
    /// may create a false one under its name. So what was read counts only if it is still the
    /// newest, which is never removed, or if its successor names it as its parent.
    pub fn read_newest(&self, mut version: u64) -> Result<StoredManifest> {
        for _ in 0..READ_ATTEMPTS {
            let stored = self.read_manifest(version)?;
            let newest = self.newest_version(version)?;
            match stored {
                Some(stored) if newest == version => return Ok(stored),
                None if newest == version => {
                    return Err(self.explain_missing(&self.manifest_key(version)));
                }
                Some(stored) => {
                    let child = self.read_manifest(version + 1)?.map(|child| child.manifest);
                    if child.is_some_and(|child| child.parent.as_ref() == stored.manifest.stamp()) {
                        return Ok(stored);
                    }
                }
                None => {}
            }
            version = newest;
        }
        Err(self.too_busy())
    }

    /// Calls `read` on the newest manifest, again and again until none of its files has vanished.
    pub(super) fn with_newest<T>(
        &self,
        mut version: u64,
        mut read: impl FnMut(StoredManifest) -> Result<Reading<T>>,
    ) -> Result<T> {
        for _ in 0..READ_ATTEMPTS {
            let stored = self.read_newest(version)?;
            let tried = stored.manifest.version;
            let vanished = match read(stored)? {
                Reading::Done(value) => return Ok(value),
                Reading::Missing(name) => name,
            };
            version = self.newest_version(tried)?;
            if version == tried {
                return Err(self.explain_missing(&self.file_key(&vanished)));
            }
        }
        Err(self.too_busy())
    }

    pub(super) fn write_deleted(&self, name: String, deleted: &RoaringBitmap) -> Result<FileEntry> {
        let mut body = Vec::with_capacity(deleted.serialized_size());
        deleted.serialize_into(&mut body).expect("a vector takes every write");
        let bytes = seal("deletes", &body);
        let entry = FileEntry::of(name, &bytes);
        self.write_file(&entry.name, bytes)?;
        Ok(entry)
    }

    /// The deleted documents of a segment.
    pub(super) fn read_deleted(&self, segment: &SegmentEntry) -> Result<Reading<RoaringBitmap>> {
        let Some(deletes) = &segment.deletes else {
            return Ok(Reading::Done(RoaringBitmap::new()));
        };
        let Some(bytes) = self.location.get(&self.file_key(&deletes.file.name))? else {
            return Ok(Reading::Missing(deletes.file.name.clone()));
        };
        let file = self.name_of(&deletes.file.name);
        deletes.file.check(&bytes, &file)?;
        let deleted = RoaringBitmap::deserialize_from(unseal("deletes", &file, &bytes)?)
            .map_err(|error| Error::undecodable(&file, error))?;
        if deleted.len() != u64::from(deletes.documents) || deleted.max() >= Some(segment.documents)
        {
            return Err(Error::damage(&file, "it does not fit its segment"));
        }
        Ok(Reading::Done(deleted))
    }
}
