//! What is remembered of one synced folder.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

use serde::{Deserialize, Serialize};
use topkd_input as input;
use topkd_store::DocumentKey;

use super::listing::Stamp;
use super::paths::RelativePath;

/// All about a folder but its files.
#[derive(Clone, Serialize, Deserialize)]
pub struct FolderInfo {
    /// Random, and the same after the folder is renamed.
    pub key: u64,
    /// Random, and new whenever more than `synced_at` changes.
    pub revision: u64,
    /// Absolute, with no symbolic link.
    pub path: PathBuf,
    /// The path as it was typed, with which ids start under `--path-ids`.
    pub typed_path: PathBuf,
    pub identity: Option<u64>,
    pub options: input::Options,
    /// When the last sync that finished began, in seconds since 1970.
    pub synced_at: Option<u64>,
}

pub struct Folder {
    pub info: FolderInfo,
    pub files: BTreeMap<RelativePath, File>,
    /// Ids that no file has any more, and that may not have been deleted yet.
    pub deletions: BTreeSet<String>,
    /// The paths at which `files` may differ from the record's base.
    pub changed: BTreeSet<RelativePath>,
    /// The revision that the collection has; `None` if the folder is new to it.
    pub stored_revision: Option<u64>,
    /// Whether the next version of the record is to be without this folder.
    pub is_forgotten: bool,
}

/// A file as it was last read.
#[derive(Clone, Default, PartialEq)]
pub struct File {
    pub stamp: Stamp,
    pub documents: Vec<FileDocument>,
}

#[derive(Clone, PartialEq)]
pub struct FileDocument {
    pub id: String,
    /// Its [`topkd_store::digest_of`].
    pub hash: u64,
    pub state: State,
}

/// What is known of the collection's copy of a document.
#[derive(Clone, Copy, PartialEq)]
pub enum State {
    /// Nothing: it may have been written or not.
    Pending,
    /// It is not wanted, since a later record of the folder has the same id.
    Shadowed,
    /// It was seen to be stored here, which holds for as long as the key is live.
    Stored(DocumentKey),
}

impl Folder {
    pub fn new(info: FolderInfo) -> Self {
        Self {
            info,
            files: BTreeMap::new(),
            deletions: BTreeSet::new(),
            changed: BTreeSet::new(),
            stored_revision: None,
            is_forgotten: false,
        }
    }

    /// Call with every change that a rival sync of this folder must not overlook.
    pub fn revise(&mut self) {
        self.info.revision = fastrand::u64(..);
    }

    /// Adds, replaces or removes a file, and gives the old one.
    pub fn set_file(&mut self, path: &RelativePath, file: Option<File>) -> Option<File> {
        self.revise();
        self.changed.insert(path.clone());
        match file {
            Some(file) => self.files.insert(path.clone(), file),
            None => self.files.remove(path),
        }
    }

    pub fn edit_file(&mut self, path: &RelativePath, edit: impl FnOnce(&mut File)) {
        let Some(file) = self.files.get_mut(path) else { return };
        edit(file);
        self.changed.insert(path.clone());
        self.revise();
    }

    /// Every document with its file's path and its index there, in the order of reading.
    pub fn documents(&self) -> impl Iterator<Item = (&RelativePath, usize, &FileDocument)> {
        self.files.iter().flat_map(|(path, file)| {
            file.documents.iter().enumerate().map(move |(index, document)| (path, index, document))
        })
    }

    /// How many documents the folder gives the collection.
    pub fn document_count(&self) -> u64 {
        self.documents().filter(|(.., document)| document.state != State::Shadowed).count() as u64
    }
}
