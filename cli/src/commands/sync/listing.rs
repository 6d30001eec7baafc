//! What is in a folder now, going by the file system's metadata alone.

use std::collections::BTreeMap;
use std::fs::{self, Metadata};
use std::io;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use topkd_input::{self as input, Entry};
use xxhash_rust::xxh3::xxh3_64;

use super::paths::{RelativePath, Scope};
use crate::target::is_collection;

/// The longest tick of a file system's clock that gives fractions of a second, with a wide margin.
const FINE_TICK: Duration = Duration::from_millis(100);
/// The same for a clock that does not. FAT counts in steps of two seconds.
const COARSE_TICK: Duration = Duration::from_millis(2100);
/// A time that is further ahead than this was set by hand, and the next write will replace it.
const MAX_CLOCK_SKEW: Duration = Duration::from_secs(600);

/// What tells that a file has changed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Stamp {
    /// A hash of its size and its time of modification, which a move to another disk keeps.
    pub portable: u32,
    /// A hash of those, its inode and its time of change; 0 if the stamp proves nothing.
    pub exact: u64,
}

impl Stamp {
    /// `now` must be from before `metadata` was read.
    fn of(metadata: &Metadata, now: SystemTime) -> Self {
        let modified = metadata.modified().map_or(Duration::ZERO, since_epoch);
        let (inode, changed) = inode_and_change_time(metadata);
        let portable = hash([metadata.len().into(), modified.as_nanos()]);
        let exact = hash([portable.into(), inode.into(), changed.as_nanos()]);
        let is_racy = [modified, changed].into_iter().any(|time| is_racy(time, since_epoch(now)));
        Self { portable: portable as u32, exact: if is_racy { 0 } else { exact } }
    }

    /// Whether the file is sure to be as it was when it had the `earlier` stamp.
    pub fn proves_unchanged(self, earlier: Self) -> bool {
        self.exact != 0 && self == earlier
    }

    /// Makes the next sync read the file.
    pub fn distrust(&mut self) {
        self.exact = 0;
    }
}

/// Whether a write that comes `now` could leave a file's `time` as it is, being in the same tick.
fn is_racy(time: Duration, now: Duration) -> bool {
    let tick = if time.subsec_nanos() == 0 { COARSE_TICK } else { FINE_TICK };
    (now.saturating_sub(tick)..now.saturating_add(MAX_CLOCK_SKEW)).contains(&time)
}

pub fn since_epoch(time: SystemTime) -> Duration {
    time.duration_since(UNIX_EPOCH).unwrap_or_default()
}

fn hash<const N: usize>(numbers: [u128; N]) -> u64 {
    xxh3_64(numbers.map(u128::to_le_bytes).as_flattened())
}

#[cfg(unix)]
fn inode_and_change_time(metadata: &Metadata) -> (u64, Duration) {
    use std::os::unix::fs::MetadataExt;
    let seconds = Duration::from_secs(metadata.ctime().try_into().unwrap_or(0));
    let fraction = Duration::from_nanos(metadata.ctime_nsec().try_into().unwrap_or(0));
    (metadata.ino(), seconds.saturating_add(fraction))
}

#[cfg(not(unix))]
fn inode_and_change_time(_: &Metadata) -> (u64, Duration) {
    (0, Duration::ZERO)
}

/// What a folder keeps when it is renamed, where the file system tells. An inode alone would not
/// do, since a new folder often gets that of one just removed.
pub fn folder_identity(path: &Path) -> Option<u64> {
    let metadata = fs::metadata(path).ok()?;
    let (inode, _) = inode_and_change_time(&metadata);
    Some(hash([inode.into(), since_epoch(metadata.created().ok()?).as_nanos()]))
}

/// What a scan makes of one path.
type Found<T> = Result<(RelativePath, T), input::Error>;

/// A folder, with the rules for what counts as being in it.
pub struct Tree<'a> {
    pub root: &'a Path,
    pub options: &'a input::Options,
    /// The collection's directory, which another process may have only begun to create.
    pub index: Option<&'a PathBuf>,
}

impl Tree<'_> {
    /// The files in `scope`, and an error for each part that could not be looked at.
    pub fn files(
        &self,
        scope: &Scope,
    ) -> Result<(BTreeMap<RelativePath, Stamp>, Vec<input::Error>), input::Error> {
        let stamp = |entry: &Entry| {
            let now = SystemTime::now();
            match entry.is_folder() {
                true => Ok(None),
                false => Ok(Some(Stamp::of(&entry.metadata()?, now))),
            }
        };
        let mut files = Vec::new();
        let mut errors = Vec::new();
        for found in self.scan(scope, stamp)? {
            match found {
                Ok(file) => files.push(file),
                Err(error) => errors.push(error),
            }
        }
        Ok((files.into_iter().collect(), errors))
    }

    /// The folders in `scope` that can be looked at.
    pub fn folders(&self, scope: &Scope) -> Result<Vec<RelativePath>, input::Error> {
        let found = self.scan(scope, |entry| Ok(entry.is_folder().then_some(())))?;
        Ok(found.into_iter().flatten().map(|(path, ())| path).collect())
    }

    /// Walks from the root even to a single path, so that the same ignore rules apply to it.
    fn scan<T: Send>(
        &self,
        scope: &Scope,
        visit: impl Fn(&Entry) -> io::Result<Option<T>> + Sync,
    ) -> Result<Vec<Found<T>>, input::Error> {
        if scope.is_empty() {
            return Ok(Vec::new());
        }
        let is_wanted = {
            let scope = scope.clone();
            let root = self.root.to_owned();
            let index = self.index.cloned();
            move |path: &Path, is_folder: bool| {
                let is_needed = scope.is_everything()
                    || RelativePath::of(path, &root).is_some_and(|path| scope.needs(&path));
                let is_index = || index.as_deref() == Some(path) || is_collection(path);
                is_needed && !(is_folder && is_index())
            }
        };
        input::scan(self.root, self.options, is_wanted, |entry| {
            let path = RelativePath::of(entry.path(), self.root);
            let Some(path) = path.filter(|path| scope.contains(path)) else { return Ok(None) };
            Ok(visit(entry)?.map(|value| (path, value)))
        })
    }
}
