//! Finds cached segments that were damaged after they were loaded.

use std::sync::Arc;
use std::time::Duration;

use topkd_service::blocking;

use crate::host::Host;

const LEAST_INTERVAL: Duration = Duration::from_millis(100);

pub(crate) async fn run(host: Arc<Host>, interval: Duration) {
    loop {
        tokio::time::sleep(interval.max(LEAST_INTERVAL)).await;
        for hosted in host.catalog.all() {
            for replica in hosted.replicas.iter().filter(|replica| replica.state().answers()) {
                let shard = replica.shard.clone();
                let Err(status) = blocking(move || shard.scrub()).await else { continue };
                let collection = &hosted.name;
                let shard = replica.shard.number();
                tracing::error!(
                    collection,
                    shard,
                    error = status.message(),
                    "loading a shard again"
                );
                // If this fails, so does each query until a load succeeds.
                _ = replica.refresh(replica.turn.clone().lock_owned().await).await;
            }
        }
    }
}
