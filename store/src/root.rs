//! Collections side by side, by name.

use topkd_model::Settings;
use topkd_model::limits::check_name;

use crate::collection::Collection;
use crate::error::{ErrorKind, Result};
use crate::identity::{DATA_PREFIX, SETTINGS_FILE, id_of_data_folder};
use crate::lifecycle;
use crate::storage::Location;
use crate::threads::{STORE_CONCURRENCY, try_map};

/// A location with a collection at each `NAME` below it.
///
/// If it is a directory, that must exist. While it is missing, as when its file system is not
/// mounted, every call here and on the collections fails as transient.
#[derive(Clone, Debug)]
pub struct Root {
    location: Location,
}

impl Root {
    /// The collections below `location`.
    pub fn new(location: Location) -> Self {
        Self { location: location.into_root() }
    }

    /// For a server's start: creates the store's directory, unless the server's cache shows that it
    /// has served collections before. In that case a missing directory is lost or not mounted.
    pub fn create_directory_on_first_start(location: &Location) -> Result<()> {
        if cached_folders(location)?.is_empty() { location.create_directory() } else { Ok(()) }
    }

    /// Creates a collection, or fails with [`ErrorKind::AlreadyExists`].
    pub fn create(&self, name: &str, settings: &Settings) -> Result<Collection> {
        Collection::create(&self.location_of(name)?, settings)
    }

    /// A new handle on a collection. Keep it: it holds the open segments.
    pub fn open(&self, name: &str) -> Result<Collection> {
        Collection::open(&self.location_of(name)?)
    }

    /// The names of the collections, sorted. That includes those whose settings file is damaged or
    /// lost, for which [`open`](Self::open) says what to do. Other folders are left out.
    pub fn list(&self) -> Result<Vec<String>> {
        let mut names = self.location.list("")?.folders;
        names.retain(|name| check_name(name).is_ok());
        names.sort();
        let found = try_map(names, STORE_CONCURRENCY, |name| {
            match is_collection(&self.location.child(&name)) {
                Ok(is_collection) => Ok(is_collection.then_some(name)),
                Err(error) if error.kind() == ErrorKind::Denied => Ok(None),
                Err(error) => Err(error),
            }
        })?;
        Ok(found.into_iter().flatten().collect())
    }

    /// Removes a collection with all its files. Calling it again finishes an interrupted drop.
    pub fn drop_collection(&self, name: &str) -> Result<()> {
        lifecycle::drop_any(&self.location_of(name)?)?;
        self.location.remove_if_empty(name);
        Ok(())
    }

    /// Removes the cached files of all collections but those whose [id](Collection::id) is given.
    pub fn prune_cache(&self, keep: &[&str]) -> Result<()> {
        let Some(cache) = self.location.cache().map(Location::directory) else { return Ok(()) };
        for folder in cached_folders(&self.location)? {
            if id_of_data_folder(&folder).is_some_and(|id| !keep.contains(&id)) {
                cache.remove_tree(&folder)?;
            }
        }
        Ok(())
    }

    fn location_of(&self, name: &str) -> Result<Location> {
        check_name(name)?;
        Ok(self.location.child(name))
    }
}

fn is_collection(location: &Location) -> Result<bool> {
    Ok(location.get(SETTINGS_FILE)?.is_some() || !lifecycle::orphaned_folders(location)?.is_empty())
}

/// The data folders in the cache of `location`.
fn cached_folders(location: &Location) -> Result<Vec<String>> {
    let Some(cache) = location.cache() else { return Ok(Vec::new()) };
    Ok(Location::directory(cache).list_prefixed("", DATA_PREFIX)?.folders)
}
