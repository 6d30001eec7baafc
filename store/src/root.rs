//! Collections side by side, by name.

use topkd_model::limits::check_name;

use crate::settings::{SETTINGS_FILE, id_of_data_folder};
use crate::threads::{STORE_CONCURRENCY, try_map};
use crate::{Collection, ErrorKind, Location, Result, Settings, lifecycle};

/// A location with a collection at each `NAME` below it.
#[derive(Clone, Debug)]
pub struct Root {
    location: Location,
}

impl Root {
    /// The collections below `location`.
    pub fn new(location: Location) -> Self {
        Self { location }
    }

    /// Creates a collection, or fails with [`ErrorKind::AlreadyExists`].
    pub fn create(&self, name: &str, settings: &Settings) -> Result<Collection> {
        Collection::create(&self.place(name)?, settings)
    }

    /// A new handle on a collection. Keep it: it holds the open segments.
    pub fn open(&self, name: &str) -> Result<Collection> {
        Collection::open(&self.place(name)?)
    }

    /// The names of the collections, sorted. Other folders are left out.
    pub fn list(&self) -> Result<Vec<String>> {
        let mut names = self.location.list("")?.folders;
        names.retain(|name| check_name(name).is_ok());
        names.sort();
        let found = try_map(names, STORE_CONCURRENCY, |name| {
            match self.location.child(&name).get(SETTINGS_FILE) {
                Ok(settings) => Ok(settings.map(|_| name)),
                Err(error) if error.kind() == ErrorKind::Denied => Ok(None),
                Err(error) => Err(error),
            }
        })?;
        Ok(found.into_iter().flatten().collect())
    }

    /// Removes a collection with all its files. Calling it again finishes an interrupted drop.
    pub fn drop_collection(&self, name: &str) -> Result<()> {
        lifecycle::drop_any(&self.place(name)?)?;
        self.location.remove_if_empty(name);
        Ok(())
    }

    /// Removes the cached files of all collections but those whose [id](Collection::id) is given.
    pub fn prune_cache(&self, keep: &[&str]) -> Result<()> {
        let Some(cache) = self.location.cache().map(Location::directory) else { return Ok(()) };
        let folders = cache.list("")?.folders;
        let stale =
            |folder: &&String| id_of_data_folder(folder).is_some_and(|id| !keep.contains(&id));
        folders.iter().filter(stale).try_for_each(|folder| cache.remove_tree(folder))
    }

    fn place(&self, name: &str) -> Result<Location> {
        check_name(name)?;
        Ok(self.location.child(name))
    }
}
