//! Runs a call on a shard's primary, or on another replica if that fails.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, sleep};
use tonic::{Code, Status};

use crate::cached::CachedCollection;
use crate::coordinator::Coordinator;
use crate::routing::peer::{Peer, is_final};
use crate::routing::routes::{ROUND_PAUSE, Tried};
use crate::routing::transport::Stub;

/// How many shards one call works on at once.
pub(crate) const SHARDS_AT_ONCE: usize = 32;
/// When every replica of a shard has failed, they are all tried again for this long.
const RETRY_FOR: Duration = Duration::from_secs(5);

impl Coordinator {
    /// Runs `call` on a shard's primary or, if that fails, on its other replicas one by one. Gives
    /// the server that answered, and its answer.
    pub async fn on_primary<T, F>(
        &self,
        cached: &CachedCollection,
        shard: u32,
        call: impl Fn(Stub) -> F,
    ) -> Result<(Arc<Peer>, T), Status>
    where
        F: Future<Output = Result<T, Status>>,
    {
        let mut error = Status::unavailable("no shard server is up");
        let mut first_failed_round = None;
        loop {
            let routes = self.routes(cached);
            let mut tried = Tried::default();
            while let Some(peer) = routes.next_writer(shard, &mut tried) {
                let stub = peer.connections.stubs().bulk.clone();
                match call(stub).await.map_err(|status| peer.failed(status)) {
                    Ok(answer) => return Ok((peer.clone(), answer)),
                    Err(status) if is_final(&status) => return Err(status),
                    // UNAVAILABLE may pass by itself, so any other error tells the caller more.
                    Err(status) if error.code() == Code::Unavailable => error = status,
                    Err(_) => {}
                }
                self.metrics.cluster.retries.inc();
            }
            let failing_for = first_failed_round.get_or_insert_with(Instant::now).elapsed();
            if error.code() != Code::Unavailable || failing_for >= RETRY_FOR {
                let message = format!("shard {shard} of {:?}: {}", cached.name, error.message());
                return Err(Status::new(error.code(), message));
            }
            sleep(ROUND_PAUSE).await;
        }
    }
}
