//! Ids made from paths, and the checks that no id hides another silently.

use std::collections::{HashMap, HashSet};
use std::fmt::Write;
use std::fs;
use std::path::{Component, Path, PathBuf};

use xxhash_rust::xxh3::{xxh3_64, xxh3_128};

use super::Error;

/// The path with `/` between its parts, and `\xNN` for each byte that is not UTF-8.
pub(super) fn from_path(path: &Path) -> String {
    let mut id = String::new();
    for component in path.components().filter(|component| *component != Component::CurDir) {
        if !id.is_empty() && !id.ends_with('/') {
            id.push('/');
        }
        for chunk in component.as_os_str().as_encoded_bytes().utf8_chunks() {
            id.push_str(chunk.valid());
            for byte in chunk.invalid() {
                let _ = write!(id, "\\x{byte:02X}");
            }
        }
    }
    id
}

/// Hashes of the first ids, to show the user examples of repeats. The store counts them all.
#[derive(Default)]
pub(super) struct SeenIds(HashSet<u64>);

impl SeenIds {
    /// Keeps the table near 2 MB.
    const CAPACITY: usize = 200_000;

    pub fn is_repeat(&mut self, id: &str) -> bool {
        let hash = xxh3_64(id.as_bytes());
        if self.0.len() < Self::CAPACITY { !self.0.insert(hash) } else { self.0.contains(&hash) }
    }
}

/// Which file has each name, kept as a hash and the folder that the name is relative to.
#[derive(Default)]
pub(super) struct FileNames {
    folders: Vec<PathBuf>,
    owners: HashMap<[u8; 12], u32>,
}

impl FileNames {
    /// Fails if another file has the name. The same file reached twice is only a repeat.
    pub fn claim(&mut self, name: &str, path: &Path) -> Result<(), Error> {
        let folder = path.ancestors().nth(Path::new(name).components().count());
        let folder = folder.unwrap_or(Path::new(""));
        if self.folders.last().is_none_or(|last| last != folder) {
            self.folders.push(folder.to_owned());
        }
        let [key @ .., _, _, _, _] = xxh3_128(name.as_bytes()).to_le_bytes();
        let Some(owner) = self.owners.insert(key, self.folders.len() as u32 - 1) else {
            return Ok(());
        };
        let earlier = self.folders[owner as usize].join(name);
        if fs::canonicalize(&earlier).ok() == fs::canonicalize(path).ok() {
            return Ok(());
        }
        Err(Error::Collision { id: name.into(), first: earlier, second: path.into() })
    }
}
