//! Blocking operations on a [`Location`]. A key is a `/`-separated path below it.

use std::fs::{self, File};
use std::io::{self, Write};
use std::sync::{Arc, LazyLock};
use std::time::SystemTime;

use bytes::Bytes;
use futures::{StreamExt, TryStreamExt, stream};
use object_store::path::Path as Key;
use object_store::{ObjectStore, ObjectStoreExt, PutMode};
use tokio::runtime::{Handle, Runtime};

use super::{Backend, Location, Step, Verb, local};
use crate::{Error, Result};

/// A bucket's large files travel in pieces, so that each request fits the client's time-out.
const PIECE_BYTES: usize = 8 << 20;
const PIECES_IN_FLIGHT: usize = 4;

pub(crate) struct Entry {
    pub name: String,
    pub modified: SystemTime,
}

#[derive(Default)]
pub(crate) struct Listing {
    pub files: Vec<Entry>,
    pub folders: Vec<String>,
}

impl Location {
    /// The file's contents, or `None` if there is no such file.
    pub(crate) fn get(&self, key: &str) -> Result<Option<Bytes>> {
        self.step(Verb::Read, key, || {
            local::if_present(
                self.request(key, |store, key| async move { store.get(&key).await?.bytes().await }),
            )
        })
    }

    /// The file itself, if it is there and this location is a directory.
    pub(crate) fn open(&self, key: &str) -> Result<Option<File>> {
        let Some(directory) = self.local_path() else { return Ok(None) };
        self.step(Verb::Read, key, || local::if_present(File::open(directory.join(key))))
    }

    /// Copies a file to `target`, which is called `target_name`. False if there is no such file.
    pub(crate) fn download(&self, key: &str, target: &mut File, target_name: &str) -> Result<bool> {
        let read = |range: std::ops::Range<u64>| {
            self.step(Verb::Read, key, || {
                local::if_present(self.request(key, |store, key| async move {
                    let pieces = range.clone().step_by(PIECE_BYTES).map(|start| {
                        store.get_range(&key, start..range.end.min(start + PIECE_BYTES as u64))
                    });
                    futures::future::try_join_all(pieces).await
                }))
            })
        };
        let head = self.step(Verb::Read, key, || {
            local::if_present(self.request(key, |store, key| async move { store.head(&key).await }))
        })?;
        let Some(size) = head.map(|meta| meta.size) else { return Ok(false) };
        let window = PIECE_BYTES * PIECES_IN_FLIGHT;
        for start in (0..size).step_by(window) {
            let Some(pieces) = read(start..size.min(start + window as u64))? else {
                return Ok(false);
            };
            for piece in pieces {
                target
                    .write_all(&piece)
                    .map_err(|error| Error::io("write", target_name, &error))?;
            }
        }
        Ok(true)
    }

    /// Durably writes a file whose name no other writer uses.
    pub(crate) fn put(&self, key: &str, bytes: Bytes) -> Result<()> {
        self.step(Verb::Write, key, || {
            self.local_path().map_or(Ok(()), local::create_durably)?;
            if self.local_path().is_none() && bytes.len() > PIECE_BYTES {
                return self.request(key, |store, key| put_in_pieces(store, key, bytes));
            }
            self.request(key, |store, key| async move { store.put(&key, bytes.into()).await })?;
            Ok(())
        })
    }

    /// Durably writes a file if its name is free, and says whether it was. After `false` or an
    /// error the file may still be ours: a request that timed out can have succeeded.
    pub(crate) fn create(&self, key: &str, bytes: Bytes) -> Result<bool> {
        self.step(Verb::Create, key, || {
            self.local_path().map_or(Ok(()), local::create_durably)?;
            self.request(key, |store, key| async move {
                match store.put_opts(&key, bytes.into(), PutMode::Create.into()).await {
                    Ok(_) => Ok(true),
                    Err(object_store::Error::AlreadyExists { .. }) => Ok(false),
                    Err(error) => Err(error),
                }
            })
        })
    }

    /// What is directly in `folder`; nothing if there is no such folder.
    pub(crate) fn list(&self, folder: &str) -> Result<Listing> {
        self.step(Verb::List, folder, || match self.local_path() {
            Some(directory) => local::list(&directory.join(folder)),
            None => self.request(folder, |store, key| async move {
                let found = store.list_with_delimiter(Some(&key)).await?;
                let name = |key: &Key| key.filename().unwrap_or_default().to_owned();
                let files = found.objects.iter().filter(|meta| meta.location != key).map(|meta| {
                    Entry { name: name(&meta.location), modified: meta.last_modified.into() }
                });
                let folders = found.common_prefixes.iter().map(name).collect();
                Ok(Listing { files: files.collect(), folders })
            }),
        })
    }

    /// The names in `folder`, for finding the greatest while others add greater names and remove
    /// lesser ones.
    pub(crate) fn names(&self, folder: &str) -> Result<Vec<String>> {
        let Some(directory) = self.local_path() else {
            // A bucket lists in ascending order, so it cannot pass over the greatest.
            return Ok(self.list(folder)?.files.into_iter().map(|file| file.name).collect());
        };
        // A long directory is read in several calls and in no order, so one pass can miss both a
        // new name and the one that it replaces. A second pass covers the change.
        let directory = directory.join(folder);
        self.step(Verb::List, folder, || {
            let mut names = local::names(&directory)?;
            names.extend(local::names(&directory)?);
            Ok(names)
        })
    }

    /// Removes those of `names` in `folder` that exist.
    pub(crate) fn remove(&self, folder: &str, names: &[String]) -> Result<()> {
        if names.is_empty() {
            return Ok(());
        }
        if let Some(directory) = self.local_path() {
            return names.iter().try_for_each(|name| {
                let key = if folder.is_empty() { name.clone() } else { format!("{folder}/{name}") };
                let remove = || local::if_present(fs::remove_file(directory.join(&key))).map(drop);
                self.step(Verb::Remove, &key, remove)
            });
        }
        let names = names.to_vec();
        self.step(Verb::Remove, folder, || {
            self.request(folder, |store, folder| async move {
                let keys = names.into_iter().map(move |name| Ok(folder.clone().join(name)));
                store.delete_stream(stream::iter(keys).boxed()).try_for_each(async |_| Ok(())).await
            })
        })
    }

    /// Removes `folder` with all that is in it.
    pub(crate) fn remove_tree(&self, folder: &str) -> Result<()> {
        let listing = self.list(folder)?;
        for inner in listing.folders {
            self.remove_tree(&format!("{folder}/{inner}"))?;
        }
        self.remove(folder, &listing.files.into_iter().map(|file| file.name).collect::<Vec<_>>())?;
        self.remove_if_empty(folder);
        Ok(())
    }

    /// A bucket has no empty folders, so a directory should have none either.
    pub(crate) fn remove_if_empty(&self, folder: &str) {
        if let Some(directory) = self.local_path() {
            let _ = fs::remove_dir(directory.join(folder));
        }
    }

    /// Makes what is visible in `folder` durable, whoever wrote it.
    pub(crate) fn sync(&self, folder: &str) -> Result<()> {
        let Some(directory) = self.local_path() else { return Ok(()) };
        self.step(Verb::Sync, folder, || {
            local::if_present(local::sync(&directory.join(folder))).map(drop)
        })
    }

    fn step<T>(&self, verb: Verb, key: &str, act: impl FnOnce() -> io::Result<T>) -> Result<T> {
        let observe = |done| match &self.observer {
            Some(observer) => observer(&Step { verb, key, done }),
            None => Ok(()),
        };
        let result = observe(false).and_then(|()| act());
        let result = result.and_then(|value| observe(true).map(|()| value));
        result.map_err(|error| Error::io(verb, self.name_of(key), &error))
    }

    /// Runs one request to its end, whatever thread this is.
    fn request<T, F>(
        &self,
        key: &str,
        request: impl FnOnce(Arc<dyn ObjectStore>, Key) -> F,
    ) -> io::Result<T>
    where
        T: Send + 'static,
        F: Future<Output = object_store::Result<T>> + Send + 'static,
    {
        let (store, prefix) = match &self.backend {
            Backend::Directory(directory) => {
                let store = local::durable_store(directory).map_err(to_io)?;
                (Arc::new(store) as Arc<dyn ObjectStore>, Key::default())
            }
            Backend::Bucket { store, prefix, .. } => (Arc::clone(store), prefix.clone()),
        };
        let key = key.split('/').filter(|part| !part.is_empty()).fold(prefix, Key::join);
        let future = request(store, key);
        if self.local_path().is_some() && Handle::try_current().is_err() {
            // Outside a runtime, the local store works on the calling thread.
            return futures::executor::block_on(future).map_err(to_io);
        }
        // The caller's runtime may be shutting down, or have no blocking thread left.
        static RUNTIME: LazyLock<io::Result<Runtime>> = LazyLock::new(|| {
            let mut builder = tokio::runtime::Builder::new_multi_thread();
            builder.worker_threads(2).thread_name("topkd-store").enable_all().build()
        });
        let runtime = RUNTIME.as_ref().map_err(|error| io::Error::other(error.to_string()))?;
        let (sender, receiver) = std::sync::mpsc::sync_channel(1);
        runtime.spawn(async move { sender.send(future.await).is_ok() });
        receiver.recv().map_err(io::Error::other)?.map_err(to_io)
    }
}

async fn put_in_pieces(
    store: Arc<dyn ObjectStore>,
    key: Key,
    bytes: Bytes,
) -> object_store::Result<()> {
    let mut upload = store.put_multipart(&key).await?;
    let pieces: Vec<_> = (0..bytes.len())
        .step_by(PIECE_BYTES)
        .map(|start| {
            upload.put_part(bytes.slice(start..bytes.len().min(start + PIECE_BYTES)).into())
        })
        .collect();
    let mut result = stream::iter(pieces).buffer_unordered(PIECES_IN_FLIGHT).try_collect().await;
    if result.is_ok() {
        result = upload.complete().await.map(drop);
    }
    if result.is_err() {
        let _ = upload.abort().await;
    }
    result
}

/// Keeps the class of an error, and its cause on one line.
fn to_io(error: object_store::Error) -> io::Error {
    use object_store::Error as Store;
    let causes = std::iter::successors(Some(&error as &dyn std::error::Error), |e| e.source());
    let system = causes.filter_map(|cause| cause.downcast_ref::<io::Error>()).next();
    if let Some(code) = system.and_then(io::Error::raw_os_error) {
        return io::Error::from_raw_os_error(code);
    }
    let kind = match error {
        Store::NotFound { .. } => io::ErrorKind::NotFound,
        Store::PermissionDenied { .. } | Store::Unauthenticated { .. } => {
            io::ErrorKind::PermissionDenied
        }
        Store::NotImplemented { .. } | Store::NotSupported { .. } => io::ErrorKind::Unsupported,
        _ => io::ErrorKind::Other,
    };
    io::Error::new(kind, error.to_string().replace(char::is_control, " "))
}
