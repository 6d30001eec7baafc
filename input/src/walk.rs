//! Lists the files under a folder, in a fixed order, and counts what it leaves out.

use std::fs;
use std::path::{Path, PathBuf};

use ignore::WalkBuilder;
use ignore::overrides::{Override, OverrideBuilder};

use super::Options;
use super::error::{Error, Fault};
use super::summary::Ignored;

const VERSION_CONTROL_FOLDERS: [&str; 4] = [".git", ".hg", ".jj", ".svn"];

pub(super) struct Walk {
    root: PathBuf,
    entries: ignore::Walk,
    follow_links: bool,
    /// The walker does not report what it ignores, so each folder's entries are all counted as
    /// ignored when it is entered, and taken off again as they are yielded.
    ignored: Ignored,
}

impl Walk {
    pub fn new(root: &Path, options: &Options, is_index: fn(&Path) -> bool) -> Result<Self, Error> {
        let is_wanted = move |path: &Path, is_folder| !(is_folder && is_index(path));
        let entries = builder(root, options, is_wanted)?.sort_by_file_name(Ord::cmp).build();
        let follow_links = options.follow_links;
        Ok(Self { root: root.to_owned(), entries, follow_links, ignored: Ignored::default() })
    }

    /// Complete once the walk has ended.
    pub fn ignored(&self) -> Ignored {
        self.ignored
    }

    fn count_entries(&mut self, folder: &Path) {
        for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
            let kind = entry.file_type().and_then(|kind| match kind.is_symlink() {
                true if self.follow_links => entry.path().metadata().map(|m| m.file_type()),
                _ => Ok(kind),
            });
            match kind {
                Ok(kind) if kind.is_dir() => self.ignored.folders += 1,
                Ok(kind) if kind.is_file() => self.ignored.files += 1,
                _ => self.ignored.links_and_special_files += 1,
            }
        }
    }
}

impl Iterator for Walk {
    type Item = Result<PathBuf, (PathBuf, Fault)>;

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            let entry = match self.entries.next()? {
                Ok(entry) => entry,
                // A line of an ignore file that is no valid glob matches nothing, as in git. A
                // link back to a folder above it holds nothing new.
                Err(error) if !error.is_io() => continue,
                Err(error) => {
                    return Some(Err((self.root.clone(), Fault::file(error.to_string()))));
                }
            };
            match entry.file_type() {
                Some(kind) if kind.is_file() => {
                    self.ignored.files = self.ignored.files.saturating_sub(1);
                    return Some(Ok(entry.into_path()));
                }
                _ if entry.depth() == 0 => self.count_entries(entry.path()),
                Some(kind) if kind.is_dir() => {
                    self.ignored.folders = self.ignored.folders.saturating_sub(1);
                    self.count_entries(entry.path());
                }
                _ => {}
            }
        }
    }
}

/// A walk that leaves out what `options` say, and all but what `is_wanted`, which is given a path
/// and whether that is a folder.
pub(super) fn builder(
    root: &Path,
    options: &Options,
    is_wanted: impl Fn(&Path, bool) -> bool + Send + Sync + 'static,
) -> Result<WalkBuilder, Error> {
    let globs = globs(root, options)?;
    // As for git, the ignore files above the folder count only up to its repository's root.
    let absolute = fs::canonicalize(root).unwrap_or_else(|_| root.to_owned());
    let is_in_repository = absolute.ancestors().any(|folder| folder.join(".git").exists());
    let obey = !options.no_ignore;
    let mut builder = WalkBuilder::new(root);
    builder
        .standard_filters(false)
        .git_ignore(obey)
        .git_exclude(obey)
        .ignore(obey)
        .parents(obey && is_in_repository)
        .require_git(is_in_repository)
        .follow_links(options.follow_links)
        .filter_entry(move |entry| {
            let is_folder = entry.file_type().is_some_and(|kind| kind.is_dir());
            let name = entry.file_name();
            !VERSION_CONTROL_FOLDERS.iter().any(|folder| name == *folder)
                && !globs.matched(entry.path(), is_folder).is_ignore()
                && is_wanted(entry.path(), is_folder)
        });
    Ok(builder)
}

/// `--include` and `--exclude`, in the syntax of .gitignore. An exclusion wins.
pub(super) fn globs(root: &Path, options: &Options) -> Result<Override, Error> {
    let usage = |error: ignore::Error| Error::Usage(error.to_string());
    let mut builder = OverrideBuilder::new(root);
    for glob in &options.include {
        builder.add(glob).map_err(usage)?;
        // A glob that names a folder stands for the files in it.
        let folder = glob.trim_end_matches('/');
        let anywhere = if folder.contains('/') { "" } else { "**/" };
        builder.add(&format!("{anywhere}{folder}/**")).map_err(usage)?;
    }
    for glob in &options.exclude {
        builder.add(&format!("!{glob}")).map_err(usage)?;
    }
    builder.build().map_err(usage)
}
