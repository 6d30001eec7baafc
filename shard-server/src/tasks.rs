//! Starts the background tasks of a host.

use std::sync::Arc;

use tokio::task::JoinSet;
use topkd_cluster::Views;

use crate::host::Host;
use crate::{figures, reconcile, scrub, upkeep};

impl Host {
    /// Keeps loaded, fresh and merged the shards that `views` give to the member at `address`,
    /// until the returned tasks are dropped.
    pub fn start(self: &Arc<Self>, address: &str, views: Views) -> JoinSet<()> {
        let mut tasks = JoinSet::new();
        let host = self.clone();
        tasks.spawn(async move { host.catalog.keep_scanning().await });
        tasks.spawn(figures::run(self.clone(), views.clone()));
        if let Some(interval) = self.options.scrub_interval {
            tasks.spawn(scrub::run(self.clone(), interval));
        }
        tasks.spawn(reconcile::run(self.clone(), address.to_owned(), views));
        tasks.spawn(upkeep::run(self.clone()));
        tasks
    }
}
