//! What all calls share.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::RwLock;
use tokio::sync::Semaphore;
use tonic::{Code, Status};
use topkd_cluster::Views;
use topkd_service::{Limit, Metrics, blocking};
use topkd_store::{Collection, Root, Settings};

use crate::cached::CachedCollection;
use crate::options::ClusterOptions;
use crate::routing::peer::Peers;
use crate::routing::routes::Routes;
use crate::write_buffer::WriteBuffer;

const MAX_STREAMS: usize = 256;
const MAX_WRITES: usize = 512;
const MAX_ADMIN_CALLS: usize = 128;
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
    pub admin_calls: Limit,
    /// A permit for each read that may be hedging at one time.
    pub hedges: Semaphore,
    pub write_buffer: WriteBuffer,
    /// Only a cache. Shard servers check each call's collection id, and so reveal a stale entry.
    collections: RwLock<HashMap<String, Arc<CachedCollection>>>,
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
            admin_calls: Limit::new("calls about whole collections", MAX_ADMIN_CALLS),
            hedges: Semaphore::new(MAX_HEDGES),
            write_buffer: WriteBuffer::new(options.write_buffer),
            collections: RwLock::default(),
        }
    }

    /// Runs `call` on the collection of this name, and again if that turns out to have been dropped
    /// and created anew.
    pub async fn with_collection<T, F>(
        &self,
        name: &str,
        call: impl Fn(Arc<CachedCollection>) -> F,
    ) -> Result<T, Status>
    where
        F: Future<Output = Result<T, Status>>,
    {
        let mut cached = self.find(name).await?;
        loop {
            let result = call(cached.clone()).await;
            if !result.as_ref().is_err_and(|status| status.code() == Code::NotFound) {
                return result;
            }
            let fresh = self.look_up(name).await?;
            if fresh.collection.id() == cached.collection.id() {
                // The store has it, yet a shard server's store does not.
                return Err(Status::failed_precondition(format!(
                    "a shard server cannot find collection {name:?}: do all have the same --store?"
                )));
            }
            cached = fresh;
        }
    }

    /// The collections that have been seen.
    pub fn all_cached(&self) -> Vec<Arc<CachedCollection>> {
        self.collections.read().values().cloned().collect()
    }

    /// The collection as it was last seen.
    pub async fn find(&self, name: &str) -> Result<Arc<CachedCollection>, Status> {
        let found = self.collections.read().get(name).cloned();
        match found {
            Some(cached) => Ok(cached),
            None => self.look_up(name).await,
        }
    }

    /// The collection as the store has it now.
    pub async fn look_up(&self, name: &str) -> Result<Arc<CachedCollection>, Status> {
        topkd_model::limits::check_name(name).map_err(topkd_proto::invalid)?;
        let root = self.root.clone();
        let owned_name = name.to_owned();
        match blocking(move || root.open(&owned_name)).await {
            Ok(collection) => Ok(self.remember(name, collection)),
            Err(status) if status.code() == Code::NotFound => Err(self.forget(name)),
            Err(status) => Err(status),
        }
    }

    /// Caches a collection. If it is cached already, that entry stays, with what it has learnt.
    pub fn remember(&self, name: &str, collection: Collection) -> Arc<CachedCollection> {
        let mut all = self.collections.write();
        if let Some(same) = all.get(name).filter(|cached| cached.collection.id() == collection.id())
        {
            return same.clone();
        }
        let cached = Arc::new(CachedCollection::new(name, collection));
        all.insert(name.to_owned(), cached.clone());
        cached
    }

    /// Removes a collection from the cache, and gives the error for those who still ask for it.
    pub fn forget(&self, name: &str) -> Status {
        self.collections.write().remove(name);
        Status::not_found(format!("there is no collection {name:?}"))
    }

    /// Where the collection's shards are, by the newest view.
    pub fn routes(&self, cached: &CachedCollection) -> Arc<Routes> {
        let view = self.views.borrow().clone();
        cached.routes(view, &self.peers)
    }
}
