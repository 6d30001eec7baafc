//! The files of one shard: their keys, and reading and writing manifests and bitmaps.

use roaring::RoaringBitmap;

use crate::manifest::{FileEntry, Manifest, SegmentEntry};
use crate::sealed::{seal, unseal};
use crate::settings::Identity;
use crate::{Error, Location, Result};

/// How often a reader starts again because clean-up removed what it was about to read. Each time
/// takes a commit and a clean-up by others, so this is reached only in a storm.
pub(super) const READ_ATTEMPTS: usize = 200;

#[derive(Debug)]
pub(crate) struct ShardFiles {
    pub location: Location,
    pub identity: Identity,
    pub number: u32,
    pub folder: String,
}

/// A manifest as it was read.
pub(super) struct Stored {
    pub manifest: Manifest,
    pub bytes: u64,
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
        let folder = format!("{}/shard-{number:04}", identity.data_folder());
        Self { location: location.clone(), identity: identity.clone(), number, folder }
    }

    pub(super) fn manifests_folder(&self) -> String {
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
    pub(super) fn name_of(&self, name: &str) -> String {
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

    pub fn create_first_manifest(&self) -> Result<()> {
        let manifest = Manifest::first(&self.identity.id, self.number);
        self.location.put(&self.manifest_key(0), manifest.encode())
    }

    /// The versions that have a manifest, ascending.
    pub(super) fn versions(&self) -> Result<Vec<u64>> {
        let names = self.location.names(&self.manifests_folder())?;
        let mut versions: Vec<u64> =
            names.iter().filter_map(|name| manifest_version(name)).collect();
        versions.sort_unstable();
        versions.dedup();
        Ok(versions)
    }

    /// The greatest version, which is known to be at least `floor`.
    pub(super) fn newest_version(&self, floor: u64) -> Result<u64> {
        match self.versions()?.pop() {
            Some(version) if version >= floor => Ok(version),
            None if floor == 0 => Err(self.explain_missing(&self.manifests_folder())),
            _ => Err(self.explain_missing(&self.manifest_key(floor))),
        }
    }

    pub(super) fn read_manifest(&self, version: u64) -> Result<Option<Stored>> {
        let key = self.manifest_key(version);
        let Some(bytes) = self.location.get(&key)? else { return Ok(None) };
        let file = self.location.name_of(&key);
        let manifest = Manifest::decode(&file, &bytes)?;
        if (&manifest.collection, manifest.shard, manifest.version)
            != (&self.identity.id, self.number, version)
        {
            return Err(Error::damage(file, "it belongs to another collection, shard or version"));
        }
        Ok(Some(Stored { manifest, bytes: bytes.len() as u64 }))
    }

    /// The manifest of `version`, which a listing showed as the newest, or of a later one.
    ///
    /// Between the listing and the read, clean-up may remove that manifest and a paused writer
    /// may create a false one under its name. So what was read counts only if it is still the
    /// newest, which is never removed, or if its successor names it as its parent.
    pub(super) fn read_newest(&self, mut version: u64) -> Result<Stored> {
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
    /// `read` gives the name of a file that it does not find as its inner error.
    pub(super) fn with_newest<T>(
        &self,
        mut version: u64,
        mut read: impl FnMut(Stored) -> Result<std::result::Result<T, String>>,
    ) -> Result<T> {
        for _ in 0..READ_ATTEMPTS {
            let stored = self.read_newest(version)?;
            let tried = stored.manifest.version;
            let vanished = match read(stored)? {
                Ok(value) => return Ok(value),
                Err(name) => name,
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
        self.location.put(&self.file_key(&entry.name), bytes)?;
        Ok(entry)
    }

    /// The deleted documents of a segment, or `None` if their file is not there.
    pub(super) fn read_deleted(&self, segment: &SegmentEntry) -> Result<Option<RoaringBitmap>> {
        let Some(deletes) = &segment.deletes else { return Ok(Some(RoaringBitmap::new())) };
        let Some(bytes) = self.location.get(&self.file_key(&deletes.file.name))? else {
            return Ok(None);
        };
        let file = self.name_of(&deletes.file.name);
        deletes.file.check(&bytes, &file)?;
        let deleted = RoaringBitmap::deserialize_from(unseal("deletes", &file, &bytes)?)
            .map_err(|error| Error::damage(&file, error))?;
        if deleted.len() != u64::from(deletes.documents) || deleted.max() >= Some(segment.documents)
        {
            return Err(Error::damage(&file, "it does not fit its segment"));
        }
        Ok(Some(deleted))
    }
}
