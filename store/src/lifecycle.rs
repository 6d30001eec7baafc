//! Creating and dropping a collection. Both take effect with one operation on the settings file.

use bytes::Bytes;

use crate::settings::{Identity, SETTINGS_FILE, id_of_data_folder};
use crate::shard::ShardFiles;
use crate::storage::Listing;
use crate::threads::{STORE_CONCURRENCY, try_map};
use crate::{Error, ErrorKind, Location, Result, Settings};

/// Marks a data folder as given up. Without it, a folder that has lost its settings file would
/// look like the remains of a drop, and be removed.
const DROPPED_FILE: &str = "dropped";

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
    /// Tells what is here. Segments without their settings file are reported as damage.
    pub fn probe(&self) -> Result<Contents> {
        let listing = self.list("")?;
        let contents = contents(self, &listing);
        if contents == Contents::Collection {
            return Ok(contents);
        }
        for folder in data_folders(&listing) {
            if holds_segments(self, folder)? {
                // Someone may have created and filled it since the listing.
                return match self.get(SETTINGS_FILE)? {
                    Some(_) => Ok(Contents::Collection),
                    None => Err(Error::missing(self.name_of(SETTINGS_FILE))),
                };
            }
        }
        Ok(contents)
    }
}

fn contents(location: &Location, listing: &Listing) -> Contents {
    let files = || listing.files.iter().map(|file| &file.name);
    if files().any(|name| name == SETTINGS_FILE) {
        return Contents::Collection;
    }
    let harmless = |name: &String| {
        SYSTEM_NAMES.contains(&name.as_str())
            || id_of_data_folder(name).is_some()
            || name.split_once('#').is_some_and(|(staged, _)| staged == SETTINGS_FILE)
    };
    let is_file = location.local_path().is_some_and(|path| path.exists() && !path.is_dir());
    if !is_file && files().chain(&listing.folders).all(harmless) {
        Contents::Empty
    } else {
        Contents::Foreign
    }
}

fn data_folders(listing: &Listing) -> impl Iterator<Item = &String> {
    listing.folders.iter().filter(|name| id_of_data_folder(name).is_some())
}

fn holds_segments(location: &Location, data_folder: &str) -> Result<bool> {
    if is_marked_dropped(location, data_folder)? {
        return Ok(false);
    }
    for shard in location.list(data_folder)?.folders {
        if !location.list(&format!("{data_folder}/{shard}/files"))?.files.is_empty() {
            return Ok(true);
        }
    }
    Ok(false)
}

pub(crate) fn not_found(location: &Location) -> Error {
    Error::new(ErrorKind::NotFound, format_args!("there is no collection at {location}"))
}

pub(crate) fn create(location: &Location, settings: &Settings) -> Result<Identity> {
    let identity = Identity::new(settings)?;
    let exists =
        || Error::new(ErrorKind::AlreadyExists, format_args!("{location} is a collection already"));
    let listing = location.list("")?;
    match contents(location, &listing) {
        Contents::Collection => return Err(exists()),
        Contents::Foreign => {
            let message = format!("{location} is neither a collection nor an empty folder");
            return Err(Error::bad_input(message));
        }
        Contents::Empty => finish_drops(location, &listing)?,
    }

    let give_up = |error| {
        let _ = location.remove_tree(&identity.data_folder());
        error
    };
    try_map((0..settings.shards).collect(), STORE_CONCURRENCY, |shard| {
        ShardFiles::new(location, &identity, shard).create_first_manifest()
    })
    .map_err(give_up)?;

    let created = location.create(SETTINGS_FILE, identity.encode());
    if matches!(created, Ok(true)) {
        return Ok(identity);
    }
    match (Identity::read(location)?, created) {
        (Some(stored), _) if stored.id == identity.id => {
            location.sync("").map(|()| identity.clone())
        }
        (Some(_), _) => Err(give_up(exists())),
        // The request may still arrive, so the manifests stay.
        (None, Err(error)) => Err(error),
        (None, Ok(_)) => {
            Err(Error::transient(format_args!("{location} is being created or dropped elsewhere")))
        }
    }
}

/// Drops whatever collection is at `location`, even a damaged one.
pub(crate) fn drop_any(location: &Location) -> Result<()> {
    let listing = location.list("")?;
    match Identity::read(location) {
        Ok(Some(identity)) => drop_folders(location, &[identity.data_folder()]),
        Ok(None) => finish_drops(location, &listing).and(Err(not_found(location))),
        Err(error) if error.kind() == ErrorKind::Damage => {
            drop_folders(location, &data_folders(&listing).cloned().collect::<Vec<_>>())
        }
        Err(error) => Err(error),
    }
}

pub(crate) fn drop_folders(location: &Location, folders: &[String]) -> Result<()> {
    for folder in folders {
        match location.put(&format!("{folder}/{DROPPED_FILE}"), Bytes::new()) {
            // Dropping is a way to make room, so it must work without.
            Err(error) if error.kind() != ErrorKind::NoSpace => return Err(error),
            _ => {}
        }
    }
    location.remove("", &[SETTINGS_FILE.to_owned()])?;
    location.sync("")?;
    folders.iter().try_for_each(|folder| remove_data(location, folder))
}

pub(crate) fn is_marked_dropped(location: &Location, data_folder: &str) -> Result<bool> {
    Ok(location.get(&format!("{data_folder}/{DROPPED_FILE}"))?.is_some())
}

/// Removes what interrupted drops have left in `listing`.
fn finish_drops(location: &Location, listing: &Listing) -> Result<()> {
    for folder in data_folders(listing) {
        // In this order: a marked folder had settings once, so if they are gone now, it is for good.
        if is_marked_dropped(location, folder)? && location.get(SETTINGS_FILE)?.is_none() {
            remove_data(location, folder)?;
        }
    }
    Ok(())
}

fn remove_data(location: &Location, folder: &str) -> Result<()> {
    // `remove_tree` takes folders before files, so the mark goes last.
    location.remove_tree(folder)?;
    if let Some(cache) = location.cache() {
        let _ = std::fs::remove_dir_all(cache.join(folder));
    }
    Ok(())
}
