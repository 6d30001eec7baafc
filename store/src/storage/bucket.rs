//! The operations on a bucket that take more than one plain request.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use bytes::Bytes;
use futures::{StreamExt, TryStreamExt, stream};
use object_store::list::{PaginatedListOptions, PaginatedListStore};
use object_store::path::{Path as Key, PathPart};
use object_store::{ObjectStore, ObjectStoreExt, PutMode};

use super::directory::if_present;
use super::listing::{Entry, Listing};
use super::request::{run, to_io};
use crate::error::{Error, ErrorKind};

/// Large files travel in chunks, several at once. A request that fails repeats only its chunk.
pub(super) const CHUNK_BYTES: usize = 8 << 20;
pub(super) const CHUNKS_IN_FLIGHT: usize = 4;
/// The first create of a probe succeeds. So may the second, if a drop removed the file meanwhile.
const PROBE_CREATES: usize = 3;

/// Makes a client whose removals take effect only on an object with the given ETag.
type IfMatchClient = dyn Fn(&str) -> object_store::Result<Arc<dyn ObjectStore>> + Send + Sync;

/// The clients of one bucket, which all locations in it share.
pub(super) struct Bucket {
    pub name: String,
    pub store: Arc<dyn ObjectStore>,
    pub lister: Arc<dyn PaginatedListStore>,
    pub if_match_client: Box<IfMatchClient>,
    /// Whether a listing can start within a folder. In S3's directory buckets it cannot.
    pub lists_ranges: bool,
    pub passed_probe: AtomicBool,
}

/// `folder` with `name` appended as it is. `Key::join` would percent-encode `#`, `%` and more in a
/// plain string, and so miss an object whose name came from a listing.
pub(super) fn join(folder: Key, name: &str) -> Key {
    folder.join(PathPart::parse(name).unwrap_or_else(|_| name.into()))
}

/// Writes an object if its key is free, and says whether it was.
pub(super) async fn create(
    store: Arc<dyn ObjectStore>,
    key: Key,
    bytes: Bytes,
) -> object_store::Result<bool> {
    match store.put_opts(&key, bytes.into(), PutMode::Create.into()).await {
        Ok(_) => Ok(true),
        Err(object_store::Error::AlreadyExists { .. }) => Ok(false),
        Err(error) => Err(error),
    }
}

pub(super) async fn put_in_chunks(
    store: Arc<dyn ObjectStore>,
    key: Key,
    bytes: Bytes,
) -> object_store::Result<()> {
    let mut upload = store.put_multipart(&key).await?;
    let mut requests = Vec::new();
    for chunk in bytes.chunks(CHUNK_BYTES) {
        requests.push(upload.put_part(bytes.slice_ref(chunk).into()));
    }
    let mut result = stream::iter(requests).buffer_unordered(CHUNKS_IN_FLIGHT).try_collect().await;
    if result.is_ok() {
        result = upload.complete().await.map(drop);
    }
    if result.is_err() {
        let _ = upload.abort().await;
    }
    result
}

impl Bucket {
    pub fn has_passed_probe(&self) -> bool {
        self.passed_probe.load(Relaxed)
    }

    /// Whether the bucket refuses to create an object twice. `scratch` is a key that nobody else
    /// uses, and is removed again.
    pub fn probe_create_if_absent(&self, scratch: Key) -> io::Result<bool> {
        let refuses_a_create = || {
            for _ in 0..PROBE_CREATES {
                if !run(create(Arc::clone(&self.store), scratch.clone(), Bytes::new()))? {
                    return Ok(true);
                }
            }
            Ok(false)
        };
        let passed = match refuses_a_create() {
            Err(error) if is_unsupported(&error) => return Ok(false),
            result => result?,
        };
        self.passed_probe.fetch_or(passed, Relaxed);
        // Clean-up takes what this leaves.
        let _ = self.remove(vec![scratch]);
        Ok(passed)
    }

    /// The entries of `folder` whose names begin with `name_prefix`. Those up to the name `after`
    /// may be left out.
    pub fn list(&self, folder: Key, name_prefix: &str, after: Option<&str>) -> io::Result<Listing> {
        let base = if folder.as_ref().is_empty() { String::new() } else { format!("{folder}/") };
        let mut key_prefix = base.clone();
        let mut options =
            PaginatedListOptions { delimiter: Some("/".into()), ..Default::default() };
        if self.lists_ranges {
            key_prefix += name_prefix;
            options.offset = after.map(|name| format!("{base}{name}"));
        }
        let lister = Arc::clone(&self.lister);
        let mut listing = run(async move {
            let key_prefix = Some(key_prefix.as_str()).filter(|prefix| !prefix.is_empty());
            let name = |key: &Key| key.filename().unwrap_or_default().to_owned();
            let mut listing = Listing::default();
            loop {
                let page = lister.list_paginated(key_prefix, options.clone()).await?;
                listing.folders.extend(page.result.common_prefixes.iter().map(name));
                // Some tools mark a folder with an empty object that has the folder's key.
                for object in page.result.objects.iter().filter(|it| it.location != folder) {
                    let modified = object.last_modified.into();
                    listing.files.push(Entry { name: name(&object.location), modified });
                }
                options.page_token = page.page_token.filter(|token| !token.is_empty());
                if options.page_token.is_none() {
                    return Ok(listing);
                }
            }
        })?;
        listing.files.retain(|file| file.name.starts_with(name_prefix));
        listing.folders.retain(|name| name.starts_with(name_prefix));
        // A folder can be on two pages.
        listing.folders.sort();
        listing.folders.dedup();
        Ok(listing)
    }

    pub fn remove(&self, keys: Vec<Key>) -> io::Result<()> {
        let store = Arc::clone(&self.store);
        run(async move {
            let keys = stream::iter(keys).map(Ok).boxed();
            store.delete_stream(keys).try_for_each(async |_| Ok(())).await
        })
    }

    /// Removes the object `key` if `is_meant` accepts its contents. The request carries `If-Match`,
    /// so however late it arrives, it spares another object that has taken the key since.
    pub fn remove_if(&self, key: Key, is_meant: impl Fn(&[u8]) -> bool) -> io::Result<()> {
        let store = Arc::clone(&self.store);
        let read_key = key.clone();
        let read = run(async move {
            let object = store.get(&read_key).await?;
            let e_tag = object.meta.e_tag.clone();
            Ok((e_tag, object.bytes().await?))
        });
        let Some((e_tag, contents)) = if_present(read)? else { return Ok(()) };
        if !is_meant(&contents) {
            return Ok(());
        }
        let Some(e_tag) = e_tag else { return self.remove(vec![key]) };

        let client = (self.if_match_client)(&e_tag).map_err(to_io)?;
        let removed_key = key.clone();
        let removed = run(async move {
            use object_store::Error::{NotFound, Precondition};
            match client.delete(&removed_key).await {
                Err(NotFound { .. } | Precondition { .. }) => Ok(()),
                result => result,
            }
        });
        match removed {
            Err(error) if is_unsupported(&error) => self.remove(vec![key]),
            result => result,
        }
    }
}

fn is_unsupported(error: &io::Error) -> bool {
    let refusal = error.get_ref().and_then(|inner| inner.downcast_ref::<Error>());
    refusal.is_some_and(|refusal| refusal.kind() == ErrorKind::Unsupported)
        || error.kind() == io::ErrorKind::Unsupported
}
