//! What all calls share.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::{Mutex, RwLock};
use tokio::sync::Semaphore;
use tonic::{Code, Status};
use topkd_cluster::Views;
use topkd_proto::shard::v1::CollectionRef;
use topkd_proto::v1;
use topkd_service::{Limit, Metrics, blocking, store_status};
use topkd_store::{Collection, Root, Settings};

use crate::ClusterOptions;
use crate::reading::scatter::Latencies;
use crate::routing::peer::Peers;
use crate::routing::routes::Routes;
use crate::writing::WriteBuffer;

const MAX_STREAMS: usize = 256;
const MAX_WRITES: usize = 512;
const MAX_CHORES: usize = 128;
/// If everything is slow, doubling every call would make it worse.
const MAX_HEDGES: usize = 64;

pub(crate) struct Coordinator {
    pub root: Root,
    pub views: Views,
    pub peers: Peers,
    /// The settings of a collection that is created with none.
    pub defaults: Settings,
    pub metrics: Arc<Metrics>,
    pub queries: Limit,
    pub streams: Limit,
    pub writes: Limit,
    /// Calls about whole collections, which read the store.
    pub chores: Limit,
    pub hedges: Semaphore,
    pub write_buffer: WriteBuffer,
    /// Only a cache. Shard servers check each call's collection id, and so reveal a stale entry.
    known: RwLock<HashMap<String, Arc<Known>>>,
}

/// A collection, and what has been learnt about reaching it.
pub(crate) struct Known {
    pub name: String,
    pub collection: Collection,
    pub latencies: Latencies,
    routes: Mutex<Option<Arc<Routes>>>,
}

impl Known {
    pub fn shards(&self) -> u32 {
        self.collection.settings().shards
    }

    pub fn reference(&self) -> Option<CollectionRef> {
        Some(CollectionRef { name: self.name.clone(), id: self.collection.id().to_owned() })
    }

    pub fn describe(&self) -> v1::Collection {
        let Settings { layout, ranking, shards, replicas, .. } = *self.collection.settings();
        let settings = Some(v1::Settings {
            layout: layout.to_string(),
            shards,
            replicas,
            ranking: ranking.name().to_owned(),
            average_length: ranking.average_len().unwrap_or(0.0),
        });
        v1::Collection { name: self.name.clone(), id: self.collection.id().to_owned(), settings }
    }
}

impl Coordinator {
    pub fn new(
        root: Root,
        views: Views,
        peers: Peers,
        defaults: Settings,
        options: &ClusterOptions,
        metrics: Arc<Metrics>,
    ) -> Self {
        Self {
            root,
            views,
            peers,
            defaults,
            metrics,
            queries: Limit::new("queries", options.max_queries),
            streams: Limit::new("streams", MAX_STREAMS),
            writes: Limit::new("writes", MAX_WRITES),
            chores: Limit::new("calls about whole collections", MAX_CHORES),
            hedges: Semaphore::new(MAX_HEDGES),
            write_buffer: WriteBuffer::new(options.write_buffer),
            known: RwLock::default(),
        }
    }

    /// Runs `call` on the collection of this name, and again if that turns out to have been dropped
    /// and created anew.
    pub async fn with_collection<T, F>(
        &self,
        name: &str,
        call: impl Fn(Arc<Known>) -> F,
    ) -> Result<T, Status>
    where
        F: Future<Output = Result<T, Status>>,
    {
        let mut known = self.find(name).await?;
        loop {
            let result = call(known.clone()).await;
            if !result.as_ref().is_err_and(|status| status.code() == Code::NotFound) {
                return result;
            }
            let fresh = self.look_up(name).await?;
            if fresh.collection.id() == known.collection.id() {
                // The store has it, yet a shard server's store does not.
                return Err(Status::failed_precondition(format!(
                    "a shard server cannot find collection {name:?}: do all have the same --store?"
                )));
            }
            known = fresh;
        }
    }

    /// The collections that have been seen.
    pub fn all_known(&self) -> Vec<Arc<Known>> {
        self.known.read().values().cloned().collect()
    }

    /// The collection as it was last seen.
    pub async fn find(&self, name: &str) -> Result<Arc<Known>, Status> {
        let cached = self.known.read().get(name).cloned();
        match cached {
            Some(known) => Ok(known),
            None => self.look_up(name).await,
        }
    }

    /// The collection as the store has it now.
    pub async fn look_up(&self, name: &str) -> Result<Arc<Known>, Status> {
        topkd_store::check_name(name).map_err(store_status)?;
        let (root, owned_name) = (self.root.clone(), name.to_owned());
        match blocking(move || root.open(&owned_name)).await {
            Ok(collection) => Ok(self.remember(name, collection)),
            Err(status) if status.code() == Code::NotFound => Err(self.forget(name)),
            Err(status) => Err(status),
        }
    }

    pub fn remember(&self, name: &str, collection: Collection) -> Arc<Known> {
        let mut all = self.known.write();
        if let Some(same) = all.get(name).filter(|known| known.collection.id() == collection.id()) {
            return same.clone();
        }
        let (latencies, routes) = Default::default();
        let known = Arc::new(Known { name: name.to_owned(), collection, latencies, routes });
        all.insert(name.to_owned(), known.clone());
        known
    }

    /// Gives the error for those who still ask for it.
    pub fn forget(&self, name: &str) -> Status {
        self.known.write().remove(name);
        Status::not_found(format!("there is no collection {name:?}"))
    }

    /// Where the collection's shards are, by the newest view.
    pub fn routes(&self, known: &Known) -> Arc<Routes> {
        let view = self.views.borrow().clone();
        let mut cached = known.routes.lock();
        match &*cached {
            Some(routes) if Arc::ptr_eq(&routes.view, &view) => routes.clone(),
            _ => {
                let (peers, collection) = (self.peers.of(&view), &known.collection);
                let routes = Routes::new(view, peers, collection.id(), collection.settings());
                cached.insert(Arc::new(routes)).clone()
            }
        }
    }
}
