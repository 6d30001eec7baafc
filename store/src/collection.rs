//! A collection: its settings, and operations on all of its shards.

use std::ops::AddAssign;
use std::sync::Arc;

use topkd_model::{Compacted, Settings, Verified};

use crate::error::{Error, ErrorKind, Result};
use crate::identity::Identity;
use crate::lifecycle::{self, Contents};
use crate::options::WriteOptions;
use crate::recovery::{self, RecoverOptions};
use crate::shard::{Shard, ShardFiles};
use crate::snapshot::Snapshot;
use crate::storage::Location;
use crate::sync::{SyncRecord, SyncRecords};
use crate::threads::{STORE_CONCURRENCY, try_map};
use crate::write::Writer;

/// A handle on a collection. Clones share their open segments.
#[derive(Clone, Debug)]
pub struct Collection(Arc<Inner>);

#[derive(Debug)]
struct Inner {
    location: Location,
    identity: Identity,
    shards: Vec<Shard>,
}

impl Collection {
    fn new(location: &Location, identity: Identity) -> Self {
        let shards = (0..identity.settings.shards)
            .map(|number| Shard::new(ShardFiles::new(location, &identity, number)))
            .collect();
        Self(Arc::new(Inner { location: location.clone(), identity, shards }))
    }

    /// Creates a collection in a folder that is empty or missing.
    pub fn create(location: &Location, settings: &Settings) -> Result<Self> {
        Ok(Self::new(location, lifecycle::create(location, settings)?))
    }

    /// Reads a collection's settings. Nothing is written, now or by any query.
    pub fn open(location: &Location) -> Result<Self> {
        Ok(Self::new(location, lifecycle::open(location)?))
    }

    /// Writes a lost or damaged settings file again, from what the other files show.
    pub fn recover(location: &Location, options: &RecoverOptions) -> Result<Self> {
        Ok(Self::new(location, recovery::recover(location, options)?))
    }

    /// Opens the collection, or creates it with `settings`. Of racing callers, all get the same.
    pub fn open_or_create(location: &Location, settings: &Settings) -> Result<Self> {
        if location.probe()? == Contents::Collection {
            return Self::open(location);
        }
        match Self::create(location, settings) {
            Err(error) if error.kind() == ErrorKind::AlreadyExists => Self::open(location),
            created => created,
        }
    }

    /// Removes the collection's files, and leaves its folder.
    pub fn destroy(&self) -> Result<()> {
        self.check_exists()?;
        lifecycle::drop_collection(&self.0.location, &self.0.identity)
    }

    /// 32 random hexadecimal digits, which tell this collection from any other of the same name.
    pub fn id(&self) -> &str {
        &self.0.identity.id
    }

    /// The settings that it was created with.
    pub fn settings(&self) -> &Settings {
        &self.0.identity.settings
    }

    /// Fails with [`ErrorKind::NotFound`] once it is dropped, even if its name is in use again.
    pub fn check_exists(&self) -> Result<()> {
        self.0.identity.check_exists(&self.0.location)
    }

    /// The handle on one shard; the same each time.
    pub fn shard(&self, number: u32) -> Result<Shard> {
        self.0.shards.get(number as usize).cloned().ok_or_else(|| {
            let location = &self.0.location;
            let shards = self.0.shards.len();
            Error::bad_input(format_args!("{location} has {shards} shards, and no shard {number}"))
        })
    }

    /// The newest commit of every shard.
    pub fn snapshot(&self) -> Result<Snapshot> {
        let shards = self.0.shards.iter().collect();
        Ok(Snapshot::union(&try_map(shards, STORE_CONCURRENCY, Shard::refresh)?))
    }

    /// A writer that sends each id to its shard.
    pub fn writer(&self, options: &WriteOptions) -> Result<Writer> {
        Writer::new(self.0.shards.clone(), self.settings(), options)
    }

    /// [`Shard::maintain`] on every shard. A failure here takes nothing from earlier commits.
    pub fn maintain(&self, options: &WriteOptions) -> Result<Compacted> {
        self.sum_over_shards(|shard| shard.maintain(options))
    }

    /// [`Shard::compact`] on every shard.
    pub fn compact(&self, options: &WriteOptions) -> Result<Compacted> {
        self.sum_over_shards(|shard| shard.compact(options))
    }

    /// Checks every stored byte of the collection.
    pub fn verify(&self) -> Result<Verified> {
        let mut verified = self.verify_shared_files()?;
        verified += self.sum_over_shards(Shard::verify)?;
        Ok(verified)
    }

    /// Checks the files that belong to no shard: the settings and the sync record.
    pub fn verify_shared_files(&self) -> Result<Verified> {
        self.check_exists()?;
        let mut verified = Verified::new(1, self.0.identity.encode().len() as u64);
        verified += self.sync_records().verify()?;
        Ok(verified)
    }

    /// A version of the sync record, by default the newest, if it is there.
    pub fn sync_record(&self, version: Option<u64>) -> Result<Option<SyncRecord>> {
        let records = self.sync_records();
        version.map_or_else(|| records.newest(), |version| records.read(version))
    }

    /// Stores the next version of the sync record, and removes all others but its base. False if
    /// another version is the newest by then.
    pub fn put_sync_record(&self, record: &SyncRecord) -> Result<bool> {
        self.sync_records().put(record)
    }

    fn sync_records(&self) -> SyncRecords<'_> {
        SyncRecords::new(&self.0.location, &self.0.identity)
    }

    /// Adds up `work` over the shards. It runs on one at a time, since each may use the whole memory budget.
    fn sum_over_shards<T: Default + AddAssign>(
        &self,
        work: impl Fn(&Shard) -> Result<T>,
    ) -> Result<T> {
        let mut total = T::default();
        for shard in &self.0.shards {
            total += work(shard)?;
        }
        Ok(total)
    }
}
