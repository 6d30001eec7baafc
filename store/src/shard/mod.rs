//! One shard: the handle, and keeping it up with the store.

mod clean_up;
mod commit;
mod fetch;
mod files;
mod merge;
mod policy;
mod upload;
mod verify;

use std::collections::{HashMap, HashSet};
use std::fmt;
use std::sync::Arc;

use parking_lot::{Mutex, RwLock};
use topkd_model::Compacted;

pub(crate) use self::commit::Edit;
pub use self::fetch::cache_repairs;
pub(crate) use self::files::ShardFiles;
use self::files::Stored;
pub(crate) use self::upload::Upload;
use crate::manifest::Manifest;
use crate::segment::{OpenSegment, Part};
use crate::write::SharedCommits;
use crate::{Result, Snapshot, WriteOptions, Writer};

/// A handle on one shard. Clones share their open segments, and their small writes share commits.
#[derive(Clone)]
pub struct Shard(Arc<Inner>);

struct Inner {
    files: Arc<ShardFiles>,
    current: RwLock<Option<Arc<View>>>,
    /// Held while segments are fetched, so that each is fetched once.
    loading: Mutex<()>,
    /// Held during a commit. Other processes are kept apart by the store, not by this.
    committer: Mutex<commit::Committer>,
    merging: Mutex<()>,
    shared_commits: SharedCommits,
}

/// One version of a shard, open. The snapshot's parts are the manifest's segments, in order.
pub(crate) struct View {
    pub manifest: Manifest,
    pub snapshot: Snapshot,
}

impl View {
    fn new(stored: Stored, parts: Vec<Arc<Part>>) -> Arc<Self> {
        let Stored { manifest, bytes } = stored;
        let snapshot = Snapshot::new(parts, vec![(manifest.shard, manifest.version)], bytes);
        Arc::new(Self { manifest, snapshot })
    }

    pub fn parts(&self) -> &[Arc<Part>] {
        self.snapshot.parts()
    }
}

impl Shard {
    pub(crate) fn new(files: ShardFiles) -> Self {
        Self(Arc::new(Inner {
            files: Arc::new(files),
            current: RwLock::default(),
            loading: Mutex::default(),
            committer: Mutex::default(),
            merging: Mutex::default(),
            shared_commits: SharedCommits::default(),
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
        let closed = self.0.current.write().take();
        drop(closed);
        self.0.files.evict(|_| true);
        Ok(())
    }

    /// Checks the open segments against their checksums. If one is damaged, all are closed, so that
    /// the next load verifies the cached files and fetches that one again.
    pub fn scrub(&self) -> Result<()> {
        let Some(view) = self.view() else { return Ok(()) };
        view.parts().iter().try_for_each(|part| part.segment.verify()).inspect_err(|_| {
            let _loading = self.0.loading.lock();
            let _closed = self.0.current.write().take();
        })
    }

    /// A writer that takes only the ids of this shard.
    pub fn writer(&self, options: &WriteOptions) -> Result<Writer> {
        Writer::new(vec![self.clone()], &self.0.files.identity.settings, options)
    }

    /// Runs the merges that are due, then cleans up, even if a merge has failed.
    pub fn maintain(&self, options: &WriteOptions) -> Result<Compacted> {
        self.clean_up_after(self.merge(options), options)
    }

    fn clean_up_after(
        &self,
        merged: Result<Compacted>,
        options: &WriteOptions,
    ) -> Result<Compacted> {
        let cleaned = self.clean_up(options);
        let mut done = merged?;
        done += cleaned?;
        Ok(done)
    }

    pub(crate) fn shared_commits(&self) -> &SharedCommits {
        &self.0.shared_commits
    }

    pub(crate) fn view(&self) -> Option<Arc<View>> {
        self.0.current.read().clone()
    }

    pub(crate) fn load(&self) -> Result<Arc<View>> {
        let files = &self.0.files;
        let floor = self.version().unwrap_or(0);
        let newest = files.newest_version(floor)?;
        let fresh = || self.view().filter(|view| view.manifest.version >= newest);
        if let Some(view) = fresh() {
            return Ok(view);
        }
        let _loading = self.0.loading.lock();
        if let Some(view) = fresh() {
            return Ok(view);
        }
        // Kept across attempts, so that a slow download is not lost when a small file vanishes.
        let mut opened = HashMap::new();
        let view = files.with_newest(newest, |stored| {
            Ok(self
                .open_parts(&stored.manifest, &mut opened)?
                .map(|parts| View::new(stored, parts)))
        })?;
        Ok(self.install(view))
    }

    /// The inner error is the name of a file that is not there.
    fn open_parts(
        &self,
        manifest: &Manifest,
        opened: &mut HashMap<String, Arc<OpenSegment>>,
    ) -> Result<std::result::Result<Vec<Arc<Part>>, String>> {
        let files = &self.0.files;
        let current = self.view();
        let known: HashMap<&str, &Arc<Part>> = (current.iter().flat_map(|view| view.parts()))
            .map(|part| (part.entry.file.name.as_str(), part))
            .collect();
        let mut parts = Vec::with_capacity(manifest.segments.len());
        // The newest first: they are the smallest, and the soonest merged away.
        for entry in manifest.segments.iter().rev() {
            let name = &entry.file.name;
            let known = known.get(name.as_str());
            let bitmap = entry.deletes.as_ref().map(|deletes| &deletes.file);
            if let Some(part) = known
                && part.entry.deletes.as_ref().map(|deletes| &deletes.file) == bitmap
            {
                parts.push(Arc::clone(part));
                continue;
            }
            let Some(deleted) = files.read_deleted(entry)? else {
                return Ok(Err(bitmap.map_or(name, |bitmap| &bitmap.name).clone()));
            };
            let segment = match known.map(|part| &part.segment).or(opened.get(name)) {
                Some(segment) => Some(Arc::clone(segment)),
                None => files.open_segment(entry)?,
            };
            let Some(segment) = segment else { return Ok(Err(name.clone())) };
            opened.insert(name.clone(), Arc::clone(&segment));
            parts.push(Arc::new(Part { segment, deleted, entry: entry.clone() }));
        }
        parts.reverse();
        let used: HashSet<&str> = manifest.file_names().collect();
        if opened.keys().any(|name| !used.contains(name.as_str())) {
            files.evict(|name| opened.contains_key(name) && !used.contains(name));
        }
        Ok(Ok(parts))
    }

    /// Makes `view` the current one unless a newer one is, and returns the current one.
    fn install(&self, view: Arc<View>) -> Arc<View> {
        let mut current = self.0.current.write();
        if let Some(newer) =
            current.as_ref().filter(|it| it.manifest.version >= view.manifest.version)
        {
            return Arc::clone(newer);
        }
        let before = current.replace(Arc::clone(&view));
        drop(current);

        // After the first load the cache may hold uploads in flight, so only known files go.
        let used: HashSet<&str> = view.manifest.file_names().collect();
        let known: Option<HashSet<&str>> =
            before.as_ref().map(|it| it.manifest.file_names().collect());
        if known.as_ref().is_none_or(|known| !known.is_subset(&used)) {
            let was_known = |name: &str| known.as_ref().is_none_or(|known| known.contains(name));
            self.0.files.evict(|name| was_known(name) && !used.contains(name));
        }
        drop(used);
        view
    }
}

impl fmt::Debug for Shard {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = formatter.debug_struct("Shard");
        fields.field("number", &self.number()).field("version", &self.version()).finish()
    }
}
