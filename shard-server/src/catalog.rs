//! The collections of the store, as this host knows them.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::RwLock;
use tokio::sync::{Mutex, Notify};
use tonic::{Code, Status};
use topkd_proto::shard::v1::CollectionRef;
use topkd_service::{blocking, store_status};
use topkd_store::{Collection, Root};

use crate::replica::Replica;
use crate::work::Pace;

/// Coordinators tell of what they create and drop. Scans find what was missed, or was copied in.
const SCAN_INTERVAL: Duration = Duration::from_secs(10);
const SCAN_RETRY: Duration = Duration::from_secs(1);

/// A collection, with a replica for each shard whether it is loaded or not.
pub(crate) struct Hosted {
    pub name: String,
    pub collection: Collection,
    pub replicas: Vec<Arc<Replica>>,
    pub pace: Pace,
}

impl Hosted {
    pub fn replica(&self, shard: u32) -> Result<&Arc<Replica>, Status> {
        let unknown = || Status::invalid_argument(format!("{:?} has no shard {shard}", self.name));
        self.replicas.get(shard as usize).ok_or_else(unknown)
    }
}

/// The outcome of a pass over the whole store.
#[derive(Clone, Copy)]
pub(crate) struct Scan {
    /// How many collections could not be opened.
    pub unreadable: usize,
}

pub(crate) struct Catalog {
    root: Root,
    warm: bool,
    by_name: RwLock<HashMap<String, Arc<Hosted>>>,
    /// Held from reading the store to recording what was read, so that an older reading never
    /// replaces a newer one.
    updating: Mutex<()>,
    last_scan: RwLock<Option<Scan>>,
    changed: Arc<Notify>,
}

impl Catalog {
    pub fn new(root: Root, warm: bool, changed: Arc<Notify>) -> Self {
        Self {
            root,
            warm,
            by_name: RwLock::default(),
            updating: Mutex::new(()),
            last_scan: RwLock::new(None),
            changed,
        }
    }

    pub fn all(&self) -> Vec<Arc<Hosted>> {
        self.by_name.read().values().cloned().collect()
    }

    /// `None` until [`Catalog::all`] has everything that was in the store when the host started.
    pub fn last_scan(&self) -> Option<Scan> {
        *self.last_scan.read()
    }

    /// The collection that a coordinator means, which may be newer than the last scan.
    pub async fn find(&self, wanted: Option<CollectionRef>) -> Result<Arc<Hosted>, Status> {
        let CollectionRef { name, id } = wanted.unwrap_or_default();
        let known =
            || self.by_name.read().get(&name).filter(|it| it.collection.id() == id).cloned();
        if let Some(hosted) = known() {
            return Ok(hosted);
        }
        self.update(&name).await?;
        known().ok_or_else(|| Status::not_found(format!("collection {name:?} was dropped")))
    }

    /// Looks up what the store now has under this name.
    pub async fn update(&self, name: &str) -> Result<(), Status> {
        let _updating = self.updating.lock().await;
        let root = self.root.clone();
        let owned_name = name.to_owned();
        let found = match blocking(move || root.open(&owned_name)).await {
            Ok(collection) => Some(collection),
            Err(status) if status.code() == Code::NotFound => None,
            Err(status) => return Err(status),
        };
        let known = self.by_name.read().get(name).cloned();
        if found.as_ref().map(Collection::id) == known.as_ref().map(|it| it.collection.id()) {
            return Ok(());
        }
        match found {
            Some(collection) => {
                let hosted = self.host(name, collection).map_err(store_status)?;
                self.by_name.write().insert(name.to_owned(), Arc::new(hosted));
            }
            None => _ = self.by_name.write().remove(name),
        }
        self.changed.notify_one();
        if let Some(dropped) = known {
            dropped.replicas.iter().for_each(|replica| replica.retire());
            // Closing its segments can take a while.
            tokio::task::spawn_blocking(move || drop(dropped));
            self.prune_cache().await;
        }
        Ok(())
    }

    fn host(&self, name: &str, collection: Collection) -> topkd_store::Result<Hosted> {
        let replica = |shard| Ok(Arc::new(Replica::new(collection.shard(shard)?, self.warm)));
        let shards = 0..collection.settings().shards;
        let replicas = shards.map(replica).collect::<topkd_store::Result<_>>()?;
        Ok(Hosted { name: name.to_owned(), collection, replicas, pace: Pace::default() })
    }

    /// Call with `updating` held, or the files of a collection that is just being added could go.
    async fn prune_cache(&self) {
        let root = self.root.clone();
        let all = self.all();
        let pruned = blocking(move || {
            root.prune_cache(&all.iter().map(|it| it.collection.id()).collect::<Vec<_>>())
        });
        if let Err(status) = pruned.await {
            tracing::warn!(error = status.message(), "cannot prune the cache");
        }
    }

    pub async fn keep_scanning(&self) {
        let mut failures = BTreeSet::new();
        loop {
            let (pause, failed) = match self.scan().await {
                Ok(failed) => (SCAN_INTERVAL, failed),
                Err(status) => (SCAN_RETRY, BTreeSet::from([status.message().to_owned()])),
            };
            for error in failed.difference(&failures) {
                tracing::warn!(error, "cannot read the store");
            }
            failures = failed;
            tokio::time::sleep(pause).await;
        }
    }

    /// Gives the errors of single collections, which do not keep the others from being served.
    async fn scan(&self) -> Result<BTreeSet<String>, Status> {
        let root = self.root.clone();
        let mut names = BTreeSet::from_iter(blocking(move || root.list()).await?);
        names.extend(self.by_name.read().keys().cloned());
        let mut failed = BTreeSet::new();
        for name in names {
            match self.update(&name).await {
                Ok(()) => {}
                Err(status) if status.code() == Code::Unavailable => return Err(status),
                Err(status) => _ = failed.insert(status.message().to_owned()),
            }
        }
        let previous = self.last_scan.write().replace(Scan { unreadable: failed.len() });
        if previous.is_none() {
            self.changed.notify_one();
            let _updating = self.updating.lock().await;
            self.prune_cache().await;
        }
        Ok(failed)
    }
}
