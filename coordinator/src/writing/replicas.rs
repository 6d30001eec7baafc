//! Tells a shard's other replicas of a commit, before the write is acknowledged.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use futures::future::join_all;
use tokio::time::{Instant, sleep_until, timeout_at};
use topkd_proto::shard::v1::{AdvanceRequest, ShardVersion};
use topkd_service::Context;

use crate::cached::CachedCollection;
use crate::coordinator::Coordinator;
use crate::routing::peer::Peer;

/// A replica that could not be told of a commit finds it by itself within this time.
const STALENESS: Duration = Duration::from_secs(1);

/// A shard's new version, and the server that made it.
pub(crate) struct Committed {
    pub shard: u32,
    pub version: u64,
    pub by: Arc<Peer>,
}

impl Coordinator {
    /// Returns once no registered replica will answer from before these commits: each has either
    /// been told, or has had the time to find them itself.
    pub async fn tell_replicas(
        &self,
        cached: &CachedCollection,
        commits: &[Committed],
        context: Context,
    ) {
        let routes = self.routes(cached);
        let mut by_member = BTreeMap::<usize, Vec<ShardVersion>>::new();
        for &Committed { shard, version, ref by } in commits {
            for member in routes.listeners(shard) {
                if routes.peers[member].address != by.address {
                    by_member.entry(member).or_default().push(ShardVersion { shard, version });
                }
            }
        }
        let found_anyway = Instant::now() + STALENESS;
        let tell = |(member, shards): (usize, _)| {
            let mut stub = routes.peers[member].quick.clone();
            let request =
                context.request(AdvanceRequest { collection: cached.reference(), shards });
            async move {
                if !matches!(timeout_at(found_anyway, stub.advance(request)).await, Ok(Ok(_))) {
                    sleep_until(found_anyway).await;
                }
            }
        };
        join_all(by_member.into_iter().map(tell)).await;
    }
}
