//! Blocking operations on a [`Location`]. A key is a `/`-separated path below it.

use std::fs::{self, File};
use std::io::{self, Write};
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use object_store::path::Path as Key;
use object_store::{ObjectStore, ObjectStoreExt};
use tokio::runtime::Handle;

use super::bucket::{self, CHUNK_BYTES, CHUNKS_IN_FLIGHT};
use super::directory::{self, if_present};
use super::listing::Listing;
use super::location::{Backend, Location};
use super::observer::{Step, Verb};
use super::request::{self, to_io};
use crate::error::{Error, ErrorKind, Result};

impl Location {
    /// The file's contents, or `None` if there is no such file.
    pub(crate) fn get(&self, key: &str) -> Result<Option<Bytes>> {
        self.step(Verb::Read, key, || {
            if_present(
                self.request(key, |store, key| async move { store.get(&key).await?.bytes().await }),
            )
        })
    }

    /// The file itself, if it is there and this location is a directory.
    pub(crate) fn open(&self, key: &str) -> Result<Option<File>> {
        let Some(path) = self.local_path() else { return Ok(None) };
        self.step(Verb::Read, key, || if_present(File::open(path.join(key))))
    }

    /// Copies a file to `target`, which is called `target_name`. False if there is no such file.
    pub(crate) fn download(&self, key: &str, target: &mut File, target_name: &str) -> Result<bool> {
        let metadata = self.step(Verb::Read, key, || {
            if_present(self.request(key, |store, key| async move { store.head(&key).await }))
        })?;
        let Some(size) = metadata.map(|metadata| metadata.size) else { return Ok(false) };
        let window = CHUNK_BYTES * CHUNKS_IN_FLIGHT;
        for start in (0..size).step_by(window) {
            let end = size.min(start + window as u64);
            let Some(chunks) = self.get_chunks(key, start..end)? else { return Ok(false) };
            for chunk in chunks {
                target.write_all(&chunk).map_err(|error| Error::io("write", target_name, error))?;
            }
        }
        Ok(true)
    }

    /// Reads all chunks of `range` at once.
    fn get_chunks(&self, key: &str, range: Range<u64>) -> Result<Option<Vec<Bytes>>> {
        self.step(Verb::Read, key, || {
            if_present(self.request(key, |store, key| async move {
                let chunks = range.clone().step_by(CHUNK_BYTES).map(|start| {
                    store.get_range(&key, start..range.end.min(start + CHUNK_BYTES as u64))
                });
                futures::future::try_join_all(chunks).await
            }))
        })
    }

    /// Creates this location, if it is a missing directory. No write does that by itself.
    pub(crate) fn create_directory(&self) -> Result<()> {
        let Some(path) = self.local_path() else { return Ok(()) };
        self.check_root_folder()?;
        directory::create_durably(path).map_err(|error| Error::io("create", self, error))
    }

    /// Durably writes a file whose name no other writer uses.
    pub(crate) fn put(&self, key: &str, bytes: Bytes) -> Result<()> {
        self.step(Verb::Write, key, || {
            if self.local_path().is_none() && bytes.len() > CHUNK_BYTES {
                return self.request(key, |store, key| bucket::put_in_chunks(store, key, bytes));
            }
            self.request(key, |store, key| async move { store.put(&key, bytes.into()).await })?;
            Ok(())
        })
    }

    /// Durably writes a file if its name is free, and says whether it was. After `false` or an
    /// error the file may still be ours: a request that timed out can have succeeded.
    pub(crate) fn create(&self, key: &str, bytes: Bytes) -> Result<bool> {
        self.step(Verb::Create, key, || {
            self.request(key, |store, key| bucket::create(store, key, bytes))
        })
    }

    /// Refuses a bucket in which [`create`](Self::create) would replace a file. It is probed until
    /// it has passed once, with a file at the unused key that `scratch_key` makes.
    ///
    /// A directory needs no probe: `create` makes a hard link, which cannot replace a file.
    pub(crate) fn check_create_if_absent(
        &self,
        scratch_key: impl FnOnce() -> Result<String>,
    ) -> Result<()> {
        let Backend::Bucket { bucket, prefix } = &self.backend else { return Ok(()) };
        if bucket.has_passed_probe() {
            return Ok(());
        }
        let probed = bucket.probe_create_if_absent(full_key(prefix, &scratch_key()?));
        if probed.map_err(|error| Error::io("write to", self, error))? {
            return Ok(());
        }
        let message = format!(
            "cannot write to {self}: the store does not honour `If-None-Match: *` on PUT, so two \
             writers could overwrite each other's commits; upgrade it, or use one that does"
        );
        Err(Error::new(ErrorKind::Unsupported, message))
    }

    /// What is directly in `folder`; nothing if there is no such folder.
    pub(crate) fn list(&self, folder: &str) -> Result<Listing> {
        self.list_prefixed(folder, "")
    }

    /// As [`list`](Self::list), for the names that begin with `name_prefix`.
    pub(crate) fn list_prefixed(&self, folder: &str, name_prefix: &str) -> Result<Listing> {
        self.step(Verb::List, folder, || match &self.backend {
            Backend::Directory(path) => directory::list(&path.join(folder), name_prefix),
            Backend::Bucket { bucket, prefix } => {
                bucket.list(full_key(prefix, folder), name_prefix, None)
            }
        })
    }

    /// The names of the files in `folder`, some perhaps twice. Those up to `after` may be left
    /// out, which saves a versioned bucket from walking the delete markers of that range.
    ///
    /// The greatest name is found even while others add greater names and remove lesser ones.
    pub(crate) fn names(&self, folder: &str, after: Option<&str>) -> Result<Vec<String>> {
        self.step(Verb::List, folder, || match &self.backend {
            // A long directory is read in several calls and in no order, so one pass can miss both
            // a new name and the one that it replaces. A second pass covers the change.
            Backend::Directory(path) => {
                let mut names = directory::names(&path.join(folder))?;
                names.extend(directory::names(&path.join(folder))?);
                Ok(names)
            }
            // A bucket lists in ascending order, so it cannot pass over the greatest.
            Backend::Bucket { bucket, prefix } => {
                Ok(bucket.list(full_key(prefix, folder), "", after)?.into_file_names())
            }
        })
    }

    /// Removes those of `names` in `folder` that exist.
    pub(crate) fn remove(&self, folder: &str, names: &[String]) -> Result<()> {
        if names.is_empty() {
            return Ok(());
        }
        let keys = names.iter().map(|name| format!("{folder}/{name}"));
        match &self.backend {
            Backend::Directory(path) => {
                for key in keys {
                    self.step(Verb::Remove, &key, || if_present(fs::remove_file(path.join(&key))))?;
                }
                Ok(())
            }
            Backend::Bucket { bucket, prefix } => self.step(Verb::Remove, folder, || {
                bucket.remove(keys.map(|key| full_key(prefix, &key)).collect())
            }),
        }
    }

    /// Removes the file `key` if `is_meant` accepts its contents, and never another file that has
    /// taken its name since.
    pub(crate) fn remove_if(&self, key: &str, is_meant: impl Fn(&[u8]) -> bool) -> Result<()> {
        self.step(Verb::Remove, key, || match &self.backend {
            Backend::Directory(path) => directory::remove_if(&path.join(key), is_meant),
            Backend::Bucket { bucket, prefix } => bucket.remove_if(full_key(prefix, key), is_meant),
        })
    }

    /// Removes `folder` with all that is in it. The files directly in it go last.
    pub(crate) fn remove_tree(&self, folder: &str) -> Result<()> {
        if let Some(path) = self.local_path() {
            directory::remove_non_unicode(&path.join(folder))
                .map_err(|error| Error::io(Verb::Remove, self.name_of(folder), error))?;
        }
        let listing = self.list(folder)?;
        for inner in &listing.folders {
            self.remove_tree(&format!("{folder}/{inner}"))?;
        }
        self.remove(folder, &listing.into_file_names())?;
        self.remove_if_empty(folder);
        Ok(())
    }

    /// A bucket has no empty folders, so a directory should have none either.
    pub(crate) fn remove_if_empty(&self, folder: &str) {
        if let Some(path) = self.local_path() {
            let _ = fs::remove_dir(path.join(folder));
        }
    }

    /// Makes what is visible in `folder` durable, whoever wrote it.
    pub(crate) fn sync(&self, folder: &str) -> Result<()> {
        let Some(path) = self.local_path() else { return Ok(()) };
        self.step(Verb::Sync, folder, || if_present(directory::sync(&path.join(folder))).map(drop))
    }

    fn check_root_folder(&self) -> Result<()> {
        self.root_folder.as_ref().map_or(Ok(()), |root_folder| root_folder.check())
    }

    /// Runs one operation, with the observer and the check of the root folder on either side.
    fn step<T>(&self, verb: Verb, key: &str, act: impl FnOnce() -> io::Result<T>) -> Result<T> {
        let observe = |done| match &self.observer {
            Some(observer) => observer(&Step { verb, key, done }),
            None => Ok(()),
        };
        let failed = |error| Error::io(verb, self.name_of(key), error);

        observe(false).map_err(failed)?;
        self.check_root_folder()?;
        let result = act();
        // "No such file" means nothing if the whole store went away meanwhile.
        self.check_root_folder()?;
        let value = result.map_err(failed)?;
        observe(true).map_err(failed)?;
        Ok(value)
    }

    /// Runs a request that `object_store` can make to either backend.
    fn request<T, F>(
        &self,
        key: &str,
        request: impl FnOnce(Arc<dyn ObjectStore>, Key) -> F,
    ) -> io::Result<T>
    where
        T: Send + 'static,
        F: Future<Output = object_store::Result<T>> + Send + 'static,
    {
        match &self.backend {
            Backend::Directory(path) => {
                let store = directory::durable_store(path).map_err(to_io)?;
                let future = request(Arc::new(store), full_key(&Key::default(), key));
                if Handle::try_current().is_ok() {
                    return request::run(future);
                }
                // Outside a runtime, the local store works on the calling thread.
                futures::executor::block_on(future).map_err(to_io)
            }
            Backend::Bucket { bucket, prefix } => {
                request::run(request(Arc::clone(&bucket.store), full_key(prefix, key)))
            }
        }
    }
}

fn full_key(prefix: &Key, key: &str) -> Key {
    key.split('/').filter(|name| !name.is_empty()).fold(prefix.clone(), bucket::join)
}
