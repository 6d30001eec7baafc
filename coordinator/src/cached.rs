//! What a coordinator remembers of a collection between calls.

use std::sync::Arc;

use parking_lot::Mutex;
use topkd_cluster::View;
use topkd_model::NamedSettings;
use topkd_proto::shard::v1::CollectionRef;
use topkd_proto::v1;
use topkd_store::Collection;

use crate::routing::latencies::Latencies;
use crate::routing::peer::Peers;
use crate::routing::routes::Routes;

/// A collection, and what has been learnt about reaching it.
pub(crate) struct CachedCollection {
    pub name: String,
    pub collection: Collection,
    pub latencies: Latencies,
    routes: Mutex<Option<Arc<Routes>>>,
}

impl CachedCollection {
    pub fn new(name: &str, collection: Collection) -> Self {
        Self {
            name: name.to_owned(),
            collection,
            latencies: Latencies::default(),
            routes: Mutex::new(None),
        }
    }

    /// Where its shards are by `view`. They are computed once for each view.
    pub fn routes(&self, view: Arc<View>, peers: &Peers) -> Arc<Routes> {
        let mut last = self.routes.lock();
        if let Some(routes) = last.as_ref().filter(|routes| Arc::ptr_eq(&routes.view, &view)) {
            return routes.clone();
        }
        let peers = peers.of(&view);
        let routes = Routes::new(view, peers, self.collection.id(), self.collection.settings());
        last.insert(Arc::new(routes)).clone()
    }

    pub fn shards(&self) -> u32 {
        self.collection.settings().shards
    }

    /// How calls to shard servers name it.
    pub fn reference(&self) -> Option<CollectionRef> {
        Some(CollectionRef { name: self.name.clone(), id: self.collection.id().to_owned() })
    }

    pub fn describe(&self) -> v1::Collection {
        let settings = Some(NamedSettings::from(self.collection.settings()).into());
        v1::Collection { name: self.name.clone(), id: self.collection.id().to_owned(), settings }
    }
}
