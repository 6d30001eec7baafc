//! Creating, finding and dropping a collection. It exists exactly while its settings file does.

use bytes::Bytes;
use topkd_model::Settings;

use crate::error::{Error, ErrorKind, Result};
use crate::identity::{
    DATA_PREFIX, Identity, SETTINGS_FILE, dropped_mark, id_of_data_folder, is_marked_dropped,
};
use crate::shard::{ShardFiles, holds_documents};
use crate::storage::{Listing, Location};
use crate::threads::{STORE_CONCURRENCY, try_map};

/// What systems put into a folder that its owner regards as empty.
const SYSTEM_NAMES: [&str; 4] = ["lost+found", ".DS_Store", "Thumbs.db", "desktop.ini"];

/// What is at a [`Location`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Contents {
    /// A collection.
    Collection,
    /// Nothing, or an empty folder.
    Empty,
    /// A file, or a folder with other things in it.
    Foreign,
}

impl Location {
    /// Tells what is here. Documents without their settings file are reported as damage.
    pub fn probe(&self) -> Result<Contents> {
        let contents = contents(self, &self.list("")?);
        if contents != Contents::Collection {
            check_settings_not_lost(self)?;
        }
        Ok(contents)
    }
}

/// Whether [`Location::probe`] would find a collection in this directory, with one system call.
pub fn has_settings_file(directory: &std::path::Path) -> bool {
    directory.join(SETTINGS_FILE).is_file()
}

fn contents(location: &Location, listing: &Listing) -> Contents {
    let files = || listing.files.iter().map(|file| &file.name);
    if files().any(|name| name == SETTINGS_FILE) {
        return Contents::Collection;
    }
    let is_harmless = |name: &String| {
        SYSTEM_NAMES.contains(&name.as_str())
            || id_of_data_folder(name).is_some()
            || name.split_once('#').is_some_and(|(staged, _)| staged == SETTINGS_FILE)
    };
    let is_file = location.local_path().is_some_and(|path| path.exists() && !path.is_dir());
    if !is_file && files().chain(&listing.folders).all(is_harmless) {
        Contents::Empty
    } else {
        Contents::Foreign
    }
}

fn data_folders(location: &Location) -> Result<Vec<String>> {
    let mut folders = location.list_prefixed("", DATA_PREFIX)?.folders;
    folders.retain(|name| id_of_data_folder(name).is_some());
    folders.sort();
    Ok(folders)
}

/// The data folders that hold documents and that no drop has marked.
pub(crate) fn folders_with_documents(location: &Location) -> Result<Vec<String>> {
    let mut found = Vec::new();
    for folder in data_folders(location)? {
        if !is_marked_dropped(location, &folder)? && holds_documents(location, &folder)? {
            found.push(folder);
        }
    }
    Ok(found)
}

/// The data folders whose settings file is lost, for a caller that has just found none.
pub(crate) fn orphaned_folders(location: &Location) -> Result<Vec<String>> {
    let folders = folders_with_documents(location)?;
    // Someone may have created and filled the collection since the caller looked.
    if !folders.is_empty() && location.get(SETTINGS_FILE)?.is_some() {
        return Ok(Vec::new());
    }
    Ok(folders)
}

fn check_settings_not_lost(location: &Location) -> Result<()> {
    if orphaned_folders(location)?.is_empty() {
        return Ok(());
    }
    let file = location.name_of(SETTINGS_FILE);
    let program = if location.local_path().is_some() { "topkd" } else { "topkd-shard" };
    let message = format!(
        "{file} is missing, but the collection's documents are still there; restore the file from \
         a backup, or rebuild it with `{program} recover {location}`"
    );
    Err(Error::new(ErrorKind::Damage, message))
}

fn not_found(location: &Location) -> Error {
    Error::new(ErrorKind::NotFound, format_args!("there is no collection at {location}"))
}

fn already_exists(location: &Location) -> Error {
    Error::new(ErrorKind::AlreadyExists, format_args!("{location} is a collection already"))
}

pub(crate) fn open(location: &Location) -> Result<Identity> {
    if let Some(identity) = Identity::read(location)? {
        return Ok(identity);
    }
    check_settings_not_lost(location)?;
    Err(not_found(location))
}

pub(crate) fn create(location: &Location, settings: &Settings) -> Result<Identity> {
    let identity = Identity::new(settings)?;
    match location.probe()? {
        Contents::Collection => return Err(already_exists(location)),
        Contents::Foreign => {
            let message = format!("{location} is neither a collection nor an empty folder");
            return Err(Error::bad_input(message));
        }
        Contents::Empty => finish_interrupted_drops(location)?,
    }
    let shard_files = |shard| ShardFiles::new(location, &identity, shard);
    shard_files(0).check_store()?;
    location.create_directory()?;

    let shards = (0..settings.shards).collect();
    let written = try_map(shards, STORE_CONCURRENCY, |it| shard_files(it).write_first_manifest());
    let failure = match written {
        // After an error here the request may still arrive, so the manifests stay.
        Ok(_) if publish_settings(location, &identity)? => return Ok(identity),
        Ok(_) => already_exists(location),
        Err(error) => error,
    };
    let _ = location.remove_tree(&identity.data_folder());
    Err(failure)
}

/// Creates the settings file. False if it is there and is another collection's.
pub(crate) fn publish_settings(location: &Location, identity: &Identity) -> Result<bool> {
    let created = location.create(SETTINGS_FILE, identity.encode());
    if matches!(created, Ok(true)) {
        return Ok(true);
    }
    // A create that seemed to fail may have succeeded, so the file itself decides.
    match Identity::read(location)? {
        Some(stored) if stored.id == identity.id => location.sync("").map(|()| true),
        Some(_) => Ok(false),
        None => Err(created.err().unwrap_or_else(|| {
            Error::transient(format_args!("{location} is being created or dropped elsewhere"))
        })),
    }
}

/// Drops the collection `identity`. If another has taken its name meanwhile, that one stays.
pub(crate) fn drop_collection(location: &Location, identity: &Identity) -> Result<()> {
    let is_ours = |file: &[u8]| Identity::decode("", file).is_ok_and(|it| it.id == identity.id);
    drop_folders(location, &[identity.data_folder()], is_ours)
}

/// Drops whatever collection is at `location`, even one whose settings are damaged or lost.
pub(crate) fn drop_any(location: &Location) -> Result<()> {
    // Listed first, so that the folder of a later collection is not among them.
    let all_folders = data_folders(location)?;
    match Identity::read(location) {
        Ok(Some(identity)) => drop_collection(location, &identity),
        Ok(None) => {
            finish_interrupted_drops(location)?;
            let orphaned = orphaned_folders(location)?;
            if orphaned.is_empty() {
                return Err(not_found(location));
            }
            drop_folders(location, &orphaned, |_| false)
        }
        Err(error) if error.kind() == ErrorKind::Damage => {
            drop_folders(location, &all_folders, Identity::is_damaged)
        }
        Err(error) => Err(error),
    }
}

/// Marks `folders` as dropped, removes the settings file if `is_theirs` accepts it, and then
/// removes the folders.
fn drop_folders(
    location: &Location,
    folders: &[String],
    is_theirs: impl Fn(&[u8]) -> bool,
) -> Result<()> {
    for folder in folders {
        match location.put(&dropped_mark(folder), Bytes::new()) {
            Ok(()) => {}
            // Dropping is a way to make room, so it must work without.
            Err(error) if error.kind() == ErrorKind::NoSpace => {}
            // Another drop was faster.
            Err(_) if location.is_missing_directory() => {}
            Err(error) => return Err(error),
        }
    }
    location.remove_if(SETTINGS_FILE, is_theirs)?;
    location.sync("")?;
    folders.iter().try_for_each(|folder| remove_data(location, folder))
}

fn finish_interrupted_drops(location: &Location) -> Result<()> {
    for folder in data_folders(location)? {
        // The order matters. A marked folder had its settings file when it was marked, so if there
        // is none after that, it is gone for good.
        if is_marked_dropped(location, &folder)? && location.get(SETTINGS_FILE)?.is_none() {
            remove_data(location, &folder)?;
        }
    }
    Ok(())
}

fn remove_data(location: &Location, folder: &str) -> Result<()> {
    // The mark is directly in the folder, so it goes last.
    location.remove_tree(folder)?;
    if let Some(cache) = location.cache() {
        let _ = std::fs::remove_dir_all(cache.join(folder));
    }
    Ok(())
}
