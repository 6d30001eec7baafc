//! Lists a folder on all cores and in no order, for a caller that reads only some of its files.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::mpsc;

use ignore::WalkState;
use ignore::gitignore::Gitignore;

use super::error::{Error, Fault};
use super::{Options, walk};

/// The files in a folder that say what to leave out there and below, the strongest first.
pub const IGNORE_FILES: [&str; 3] = [".ignore", ".gitignore", ".git/info/exclude"];

/// A file or a folder that a [`scan`] has come to.
pub struct Entry(ignore::DirEntry);

impl Entry {
    /// Its path, which starts with the scan's root.
    pub fn path(&self) -> &Path {
        self.0.path()
    }

    /// If not, it is a regular file.
    pub fn is_folder(&self) -> bool {
        self.0.file_type().is_some_and(|kind| kind.is_dir())
    }

    /// Takes a system call.
    pub fn metadata(&self) -> io::Result<fs::Metadata> {
        fs::metadata(self.path())
    }
}

/// Gives what `visit` makes of `root`, and of each folder and file that reading `root` would come
/// to, and an error for each that cannot be looked at. One that has just vanished is no error.
///
/// `is_wanted` is given a path and whether it is a folder, and can leave out more.
pub fn scan<T: Send>(
    root: &Path,
    options: &Options,
    is_wanted: impl Fn(&Path, bool) -> bool + Send + Sync + 'static,
    visit: impl Fn(&Entry) -> io::Result<Option<T>> + Sync,
) -> Result<Vec<Result<T, Error>>, Error> {
    let (sender, results) = mpsc::channel();
    let look = |entry: Result<ignore::DirEntry, ignore::Error>| match entry {
        Ok(entry) if entry.file_type().is_some_and(|kind| kind.is_file() || kind.is_dir()) => {
            let entry = Entry(entry);
            match visit(&entry) {
                Err(error) if is_absence(&error) => None,
                found => {
                    found.map_err(|error| Fault::from(error).in_file(entry.path())).transpose()
                }
            }
        }
        Err(error) if error.io_error().is_some_and(|error| !is_absence(error)) => {
            Some(Err(Fault::file(error.to_string()).in_file(root)))
        }
        _ => None,
    };
    walk::builder(root, options, is_wanted)?.build_parallel().run(|| {
        Box::new(|entry| {
            if let Some(result) = look(entry) {
                let _ = sender.send(result);
            }
            WalkState::Continue
        })
    });
    Ok(results.try_iter().collect())
}

pub(super) fn is_absence(error: &io::Error) -> bool {
    matches!(error.kind(), io::ErrorKind::NotFound | io::ErrorKind::NotADirectory)
}

/// The folders above `root` whose ignore files count for it: those of its repository.
pub fn folders_with_rules_above(root: &Path) -> impl Iterator<Item = &Path> {
    let depth = root.ancestors().position(|folder| folder.join(".git").exists());
    root.ancestors().skip(1).take(depth.unwrap_or(0))
}

/// Fails, naming an ignore file, if `folder` would have files to read but for ignore files.
pub fn check_not_all_ignored(
    folder: &Path,
    options: &Options,
    is_index: fn(&Path) -> bool,
) -> Result<(), Error> {
    let Ok(root) = fs::canonicalize(folder) else { return Ok(()) };
    if walk::Walk::new(&root, options, is_index)?.next().is_some() {
        return Ok(());
    }
    let unfiltered = Options { no_ignore: true, ..options.clone() };
    let Some(file) = walk::Walk::new(&root, &unfiltered, is_index)?.flatten().next() else {
        return Ok(());
    };
    let inside = file.ancestors().skip(1).take_while(|folder| folder.starts_with(&root));
    let mut folders = inside.chain(folders_with_rules_above(&root));
    let ignore_file = folders.find_map(|folder| ignore_file_that_excludes(folder, &file));
    let ignore_file = ignore_file.unwrap_or_else(|| "an ignore file".into());
    Err(Error::AllIgnored { folder: folder.into(), ignore_file })
}

fn ignore_file_that_excludes(folder: &Path, file: &Path) -> Option<PathBuf> {
    IGNORE_FILES.iter().map(|name| folder.join(name)).find(|ignore_file| {
        let mut builder = ignore::gitignore::GitignoreBuilder::new(folder);
        builder.add(ignore_file);
        let rules = builder.build().unwrap_or_else(|_| Gitignore::empty());
        rules.matched_path_or_any_parents(file, false).is_ignore()
    })
}
