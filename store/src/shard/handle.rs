//! The handle on a shard, and keeping it up with the store.

use std::collections::{HashMap, HashSet};
use std::fmt;
use std::sync::Arc;
use std::time::Instant;

use parking_lot::{Mutex, MutexGuard, RwLock};
use topkd_model::Settings;

use super::files::{Reading, ShardFiles, StoredManifest};
use super::write_queue::WriteQueue;
use crate::error::Result;
use crate::manifest::{Manifest, SegmentEntry};
use crate::segment::{OpenSegment, Part};
use crate::snapshot::Snapshot;

/// A handle on one shard. Clones share their open segments, and their small writes share commits.
#[derive(Clone)]
pub struct Shard(pub(super) Arc<Inner>);

pub(super) struct Inner {
    pub files: Arc<ShardFiles>,
    current: RwLock<Option<Arc<View>>>,
    /// Held while segments are fetched, so that each is fetched once.
    loading: Mutex<()>,
    /// Held during a commit. Other processes are kept apart by the store, not by this.
    pub committer: Mutex<Committer>,
    merging: Mutex<()>,
    write_queue: WriteQueue,
    pub cleaned: Mutex<Option<Cleaned>>,
}

/// What a handle stamps its attempts to commit with.
#[derive(Default)]
pub(super) struct Committer {
    /// A random token, chosen at the first commit.
    pub writer: String,
    pub attempts: u64,
}

/// How far a handle's clean-ups have got.
#[derive(Clone, Copy)]
pub(super) struct Cleaned {
    /// The manifests below this version are removed, and so are the files dropped up to it.
    pub version: u64,
    /// When the shard's folders were last listed whole.
    pub swept_at: Instant,
}

/// One version of a shard, open. The snapshot has the manifest's segments, in the same order.
pub(crate) struct View {
    pub manifest: Manifest,
    pub snapshot: Snapshot,
}

impl View {
    pub(super) fn new(stored: StoredManifest, parts: Vec<Arc<Part>>) -> Arc<Self> {
        let StoredManifest { manifest, bytes } = stored;
        let snapshot = Snapshot::new(parts, vec![(manifest.shard, manifest.version)], bytes);
        Arc::new(Self { manifest, snapshot })
    }

    pub fn parts(&self) -> &[Arc<Part>] {
        self.snapshot.parts()
    }
}

/// Open segments by the names of their files.
type SegmentsByName = HashMap<String, Arc<OpenSegment>>;

impl Shard {
    pub(crate) fn new(files: ShardFiles) -> Self {
        Self(Arc::new(Inner {
            files: Arc::new(files),
            current: RwLock::default(),
            loading: Mutex::default(),
            committer: Mutex::default(),
            merging: Mutex::default(),
            write_queue: WriteQueue::default(),
            cleaned: Mutex::default(),
        }))
    }

    /// Its number in the collection, from 0.
    pub fn number(&self) -> u32 {
        self.0.files.number
    }

    /// The newest commit. This takes one listing if nothing has changed, and otherwise opens only
    /// the files that are new.
    pub fn refresh(&self) -> Result<Snapshot> {
        Ok(self.load()?.snapshot.clone())
    }

    /// The last version that was loaded or committed through this handle, with no I/O.
    pub fn current(&self) -> Option<Snapshot> {
        self.0.current.read().as_ref().map(|view| view.snapshot.clone())
    }

    /// The version of [`current`](Self::current): 0 when created, and 1 more with each commit.
    pub fn version(&self) -> Option<u64> {
        self.0.current.read().as_ref().map(|view| view.manifest.version)
    }

    /// Closes the segments and removes their cached copies. Snapshots in use stay valid.
    pub fn unload(&self) -> Result<()> {
        let _loading = self.0.loading.lock();
        self.close();
        self.0.files.evict(|_| true);
        Ok(())
    }

    /// Checks the open segments against their checksums. If one is damaged, all are closed, so that
    /// the next load verifies the cached files and fetches that one again.
    pub fn scrub(&self) -> Result<()> {
        let Some(view) = self.view() else { return Ok(()) };
        let checked = view.parts().iter().try_for_each(|part| part.segment.verify());
        if checked.is_err() {
            let _loading = self.0.loading.lock();
            self.close();
        }
        checked
    }

    fn close(&self) {
        let view = self.0.current.write().take();
        // Unmapping takes a while, so it happens after the lock is released.
        drop(view);
    }

    pub(crate) fn settings(&self) -> &Settings {
        &self.0.files.identity.settings
    }

    pub(crate) fn write_queue(&self) -> &WriteQueue {
        &self.0.write_queue
    }

    /// Keeps two threads from doing the same merge, which would be harmless but a waste.
    pub(crate) fn lock_merges(&self) -> MutexGuard<'_, ()> {
        self.0.merging.lock()
    }

    /// The last version that was loaded or committed, with no I/O.
    pub(crate) fn view(&self) -> Option<Arc<View>> {
        self.0.current.read().clone()
    }

    /// The newest version in the store.
    pub(crate) fn load(&self) -> Result<Arc<View>> {
        let files = &self.0.files;
        let newest = files.newest_version(self.version().unwrap_or(0))?;
        let up_to_date = || self.view().filter(|view| view.manifest.version >= newest);
        if let Some(view) = up_to_date() {
            return Ok(view);
        }
        let _loading = self.0.loading.lock();
        if let Some(view) = up_to_date() {
            return Ok(view);
        }
        // Kept across attempts, so that a slow download is not lost when a small file vanishes.
        let mut opened = SegmentsByName::new();
        let view = files.with_newest(newest, |stored| self.open_view(stored, &mut opened))?;
        Ok(self.install(view))
    }

    fn open_view(
        &self,
        stored: StoredManifest,
        opened: &mut SegmentsByName,
    ) -> Result<Reading<Arc<View>>> {
        let current = self.view();
        let mut loaded = HashMap::new();
        for part in current.iter().flat_map(|view| view.parts()) {
            loaded.insert(&part.entry.file.name, part);
        }

        let mut parts = Vec::with_capacity(stored.manifest.segments.len());
        // The newest first: they are the smallest, and the soonest merged away.
        for entry in stored.manifest.segments.iter().rev() {
            match self.open_entry(entry, loaded.get(&entry.file.name).copied(), opened)? {
                Reading::Done(part) => parts.push(part),
                Reading::Missing(name) => return Ok(Reading::Missing(name)),
            }
        }
        parts.reverse();

        // An earlier attempt may have fetched segments that this version no longer has.
        let used: HashSet<&str> = stored.manifest.file_names().collect();
        if opened.keys().any(|name| !used.contains(name.as_str())) {
            self.0.files.evict(|name| opened.contains_key(name) && !used.contains(name));
        }
        Ok(Reading::Done(View::new(stored, parts)))
    }

    /// Opens a segment and its bitmap. `loaded` is the same segment in the current version.
    fn open_entry(
        &self,
        entry: &SegmentEntry,
        loaded: Option<&Arc<Part>>,
        opened: &mut SegmentsByName,
    ) -> Result<Reading<Arc<Part>>> {
        let files = &self.0.files;
        if let Some(part) = loaded.filter(|part| part.entry.bitmap_file() == entry.bitmap_file()) {
            return Ok(Reading::Done(Arc::clone(part)));
        }
        let deleted = match files.read_deleted(entry)? {
            Reading::Done(deleted) => deleted,
            Reading::Missing(name) => return Ok(Reading::Missing(name)),
        };
        let name = &entry.file.name;
        let segment = match loaded.map(|part| &part.segment).or(opened.get(name)) {
            Some(segment) => Some(Arc::clone(segment)),
            None => files.open_segment(entry)?,
        };
        let Some(segment) = segment else { return Ok(Reading::Missing(name.clone())) };
        opened.insert(name.clone(), Arc::clone(&segment));
        Ok(Reading::Done(Arc::new(Part { segment, deleted, entry: entry.clone() })))
    }

    /// Makes `view` the current one unless a newer one is, and returns the current one.
    pub(super) fn install(&self, view: Arc<View>) -> Arc<View> {
        let mut current = self.0.current.write();
        let version = view.manifest.version;
        if let Some(newer) = current.as_ref().filter(|it| it.manifest.version >= version) {
            return Arc::clone(newer);
        }
        let previous = current.replace(Arc::clone(&view));
        drop(current);
        self.evict_unused(&view.manifest, previous.as_ref().map(|it| &it.manifest));
        view
    }

    fn evict_unused(&self, current: &Manifest, previous: Option<&Manifest>) {
        let used: HashSet<&str> = current.file_names().collect();
        let Some(previous) = previous else {
            return self.0.files.evict(|name| !used.contains(name));
        };
        // After the first load the cache may hold uploads in flight, which must stay.
        let replaced: HashSet<&str> =
            previous.file_names().filter(|name| !used.contains(name)).collect();
        if !replaced.is_empty() {
            self.0.files.evict(|name| replaced.contains(name));
        }
    }
}

impl fmt::Debug for Shard {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = formatter.debug_struct("Shard");
        fields.field("number", &self.number()).field("version", &self.version()).finish()
    }
}
