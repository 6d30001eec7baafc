//! Watches one folder, and gathers the paths at which it has changed.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::mpsc::SyncSender;

use anyhow::{Context, Result, bail};
use notify::event::{EventKind, ModifyKind};
use notify::{Config, ErrorKind, Event, EventKindMask, RecommendedWatcher, RecursiveMode, Watcher};
use parking_lot::Mutex;
use topkd_input::{IGNORE_FILES, folders_with_rules_above};

use super::listing::Tree;
use super::paths::{RelativePath, Scope};

/// macOS watches a whole tree at the cost of one folder, and few trees at once. Elsewhere each
/// folder takes a watch, so only those get one that are not ignored.
const WATCHES_TREES: bool = cfg!(target_os = "macos");

pub struct FolderWatcher {
    watcher: RecommendedWatcher,
    root: PathBuf,
    changed: Arc<Mutex<Scope>>,
    watched: BTreeMap<RelativePath, ()>,
}

impl FolderWatcher {
    /// Watches nothing until [`follow`](Self::follow) is called. Each event is told to `wake`.
    pub fn new(root: &Path, wake: SyncSender<()>) -> Result<Self> {
        let changed = Arc::new(Mutex::new(Scope::default()));
        let handler = {
            let root = root.to_owned();
            let changed = Arc::clone(&changed);
            move |event| {
                note(event, &root, &mut changed.lock());
                let _ = wake.try_send(());
            }
        };
        // Without reads, or each sync would cause the next.
        let config = Config::default().with_event_kinds(EventKindMask::CORE);
        let watcher = RecommendedWatcher::new(handler, config)
            .with_context(|| format!("cannot watch {}", root.display()))?;
        Ok(Self { watcher, root: root.to_owned(), changed, watched: BTreeMap::new() })
    }

    /// The paths that have changed since the last call.
    pub fn take_changes(&self) -> Scope {
        std::mem::take(&mut self.changed.lock())
    }

    /// Watches the folders that are now in `scope`, and no others there. Whatever changes in it
    /// after this has returned causes an event.
    pub fn follow(&mut self, tree: &Tree<'_>, scope: &Scope) -> Result<()> {
        if scope.is_everything() && !tree.options.no_ignore {
            self.watch_outside_rules();
        }
        if WATCHES_TREES {
            if scope.is_everything() {
                self.watch(&self.root.clone(), RecursiveMode::Recursive)?;
            }
            return Ok(());
        }
        // A watch stays with its inode, and the path may have another by now.
        for folder in Vec::from_iter(scope.select(&self.watched).into_iter().cloned()) {
            self.watched.remove(&folder);
            let _ = self.watcher.unwatch(&self.path_of(&folder));
        }
        // A folder may appear in another between the walk and the watch, so those that are newly
        // watched are walked again.
        let mut unsettled = scope.clone();
        while !unsettled.is_empty() {
            let found = BTreeSet::from_iter(tree.folders(&std::mem::take(&mut unsettled))?);
            for folder in found {
                if !self.watched.contains_key(&folder) {
                    self.watch(&self.path_of(&folder), RecursiveMode::NonRecursive)?;
                    self.watched.insert(folder.clone(), ());
                    unsettled.insert(folder);
                }
            }
        }
        Ok(())
    }

    /// Watches the ignore files that count for the folder, but that no walk of it comes to.
    fn watch_outside_rules(&mut self) {
        let above = || folders_with_rules_above(&self.root);
        let repository = above().last().unwrap_or(&self.root);
        for folder in above().chain([repository.join(".git/info").as_path()]) {
            // It may be missing, or not be ours to read.
            let _ = self.watcher.watch(folder, RecursiveMode::NonRecursive);
        }
    }

    fn path_of(&self, folder: &RelativePath) -> PathBuf {
        self.root.components().chain(folder.to_path().components()).collect()
    }

    fn watch(&mut self, path: &Path, mode: RecursiveMode) -> Result<()> {
        let Err(error) = self.watcher.watch(path, mode) else { return Ok(()) };
        match &error.kind {
            ErrorKind::MaxFilesWatch => bail!(
                "cannot watch {}: the system allows no more watches; raise \
                 fs.inotify.max_user_watches, or leave folders out with --exclude",
                path.display()
            ),
            // The sync will find that it is gone, or say that it cannot be read.
            ErrorKind::PathNotFound => Ok(()),
            _ if path.read_dir().is_err() => Ok(()),
            _ => Err(error).with_context(|| format!("cannot watch {}", path.display())),
        }
    }
}

/// Adds to `changed` what `event` may have changed in the folder `root`.
fn note(event: notify::Result<Event>, root: &Path, changed: &mut Scope) {
    // After an overflow of the system's queue, or any other fault, events may have been lost.
    let Some(event) = event.ok().filter(|event| !event.need_rescan()) else {
        *changed = Scope::everything();
        return;
    };
    let is_edit =
        matches!(event.kind, EventKind::Modify(kind) if !matches!(kind, ModifyKind::Name(_)));
    for path in &event.paths {
        let affected = match folder_ruled_by(path) {
            Some(folder) => folder,
            // Where a repository begins decides which ignore files count.
            None if path.ends_with(".git") && !is_edit => path.parent().unwrap_or(path),
            None => path,
        };
        if root.starts_with(affected) {
            *changed = Scope::everything();
        } else if let Some(path) = RelativePath::of(affected, root) {
            changed.insert(path);
        }
    }
}

/// If `path` is an ignore file, the folder that it has rules for.
fn folder_ruled_by(path: &Path) -> Option<&Path> {
    let name = IGNORE_FILES.iter().map(Path::new).find(|name| path.ends_with(name))?;
    path.ancestors().nth(name.components().count())
}
