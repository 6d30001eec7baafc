//! Tells a shard's other replicas of a commit, before the write is acknowledged.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use futures::future::join_all;
use tokio::time::{sleep, timeout};
use topkd_cluster::{Presence, View};
use topkd_proto::shard::v1::{AdvanceRequest, ShardVersion};
use topkd_service::Context;

use crate::cached::CachedCollection;
use crate::coordinator::Coordinator;
use crate::routing::peer::{Peer, is_final};

/// The wait before a replica that could not be told is tried again.
const RETRY_PAUSE: Duration = Duration::from_millis(250);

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
        let tell = |(member, shards): (usize, _)| {
            let request = AdvanceRequest { collection: cached.reference(), shards };
            let max_staleness = routes.view.members[member].announcement.max_staleness();
            self.tell_member(&routes.peers[member], request, max_staleness, context)
        };
        join_all(by_member.into_iter().map(tell)).await;
    }

    /// Returns when the first of three things happens: the member confirms; `max_staleness` passes,
    /// so that it must look at the store before its next answer; or it loses its registration, so
    /// that every read makes it look.
    async fn tell_member(
        &self,
        peer: &Peer,
        request: AdvanceRequest,
        max_staleness: Duration,
        context: Context,
    ) {
        let confirmed = async {
            let mut stub = peer.connections.stubs().quick.clone();
            while let Err(status) = stub.advance(context.request(request.clone())).await {
                if is_final(&status) {
                    break;
                }
                sleep(RETRY_PAUSE).await;
            }
        };
        let is_unregistered = |view: &Arc<View>| {
            let member = view.find(&peer.address).map(|index| &view.members[index]);
            member.is_none_or(|member| member.presence != Presence::Registered)
        };
        let mut views = self.views.clone();
        let unregistered = async { views.wait_for(is_unregistered).await.is_ok() };
        tokio::select! {
            _ = timeout(max_staleness, confirmed) => {}
            true = unregistered => {}
        }
    }
}
