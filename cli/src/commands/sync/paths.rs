//! Paths below a synced folder, and sets of them.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::path::{MAIN_SEPARATOR, Path, PathBuf};

/// A path below a folder, with a zero byte between its names. So these sort in the order in which
/// `topkd index` reads files, and all that is below a folder sorts right after it.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct RelativePath(pub Vec<u8>);

impl RelativePath {
    /// `None` unless `path` is `root` or below it.
    pub fn of(path: &Path, root: &Path) -> Option<Self> {
        let separator = MAIN_SEPARATOR as u8;
        let root = root.as_os_str().as_encoded_bytes();
        let rest = match path.as_os_str().as_encoded_bytes().strip_prefix(root)? {
            [first, rest @ ..] if *first == separator => rest,
            rest if rest.is_empty() || root.ends_with(&[separator]) => rest,
            _ => return None,
        };
        Some(Self(rest.iter().map(|&byte| if byte == separator { 0 } else { byte }).collect()))
    }

    pub fn to_path(&self) -> PathBuf {
        let names = self.0.split(|&byte| byte == 0);
        #[cfg(unix)]
        return names.map(<std::ffi::OsStr as std::os::unix::ffi::OsStrExt>::from_bytes).collect();
        #[cfg(not(unix))]
        return names.map(|name| String::from_utf8_lossy(name).into_owned()).collect();
    }

    /// The bytes that are most often its document's id.
    pub fn with_slashes(&self) -> impl Iterator<Item = u8> {
        self.0.iter().map(|&byte| if byte == 0 { b'/' } else { byte })
    }

    /// This path and all below it. It must not be the folder itself.
    fn subtree(&self) -> Range<Self> {
        self.clone()..Self([&self.0[..], &[1]].concat())
    }
}

/// Some paths of a folder, each with all that is below it.
#[derive(Clone, Debug, Default)]
pub struct Scope {
    is_everything: bool,
    paths: BTreeSet<RelativePath>,
}

impl Scope {
    /// Past this many paths, looking at the whole folder costs little more.
    const MAX_PATHS: usize = 10_000;

    pub fn everything() -> Self {
        Self { is_everything: true, paths: BTreeSet::new() }
    }

    pub fn is_everything(&self) -> bool {
        self.is_everything
    }

    pub fn is_empty(&self) -> bool {
        !self.is_everything && self.paths.is_empty()
    }

    pub fn insert(&mut self, path: RelativePath) {
        if path.0.is_empty() || self.paths.len() >= Self::MAX_PATHS {
            *self = Self::everything();
        } else if !self.is_everything {
            self.paths.insert(path);
        }
    }

    pub fn add(&mut self, other: Self) {
        if other.is_everything {
            *self = other;
        } else {
            other.paths.into_iter().for_each(|path| self.insert(path));
        }
    }

    pub fn contains(&self, path: &RelativePath) -> bool {
        let has = |end: usize| self.paths.contains(&RelativePath(path.0[..end].to_vec()));
        let mut separators = (0..path.0.len()).filter(|&index| path.0[index] == 0);
        self.is_everything || self.paths.contains(path) || separators.any(has)
    }

    /// Whether a walk has to come to `path`: it is in the scope, or on the way there.
    pub fn needs(&self, path: &RelativePath) -> bool {
        self.contains(path) || self.paths.range(path.subtree()).next().is_some()
    }

    /// Those keys of `map` that are in the scope, each once.
    pub fn select<'a, T>(&self, map: &'a BTreeMap<RelativePath, T>) -> Vec<&'a RelativePath> {
        if self.is_everything {
            return map.keys().collect();
        }
        let entries = self.paths.iter().flat_map(|path| map.range(path.subtree()));
        Vec::from_iter(BTreeSet::from_iter(entries.map(|(path, _)| path)))
    }
}
