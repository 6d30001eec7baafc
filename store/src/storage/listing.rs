//! What a folder holds.

use std::time::SystemTime;

/// A file in a [`Listing`].
pub(crate) struct Entry {
    pub name: String,
    pub modified: SystemTime,
}

/// The files and folders that are directly in one folder.
#[derive(Default)]
pub(crate) struct Listing {
    pub files: Vec<Entry>,
    pub folders: Vec<String>,
}

impl Listing {
    pub fn into_file_names(self) -> Vec<String> {
        self.files.into_iter().map(|file| file.name).collect()
    }
}
