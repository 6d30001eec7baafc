//! The members, and which of them serve each shard.

use std::collections::BTreeSet;

use tonic::Status;
use topkd_cluster::{Presence, View};
use topkd_proto::v1::*;

use crate::cached::CachedCollection;
use crate::coordinator::Coordinator;

/// A shard's status takes at most some 80 bytes, and a collection's own fields as much as 3 shards.
const PAGE_SHARDS: usize = 16_000;

impl Coordinator {
    pub async fn cluster_status(
        &self,
        request: GetClusterStatusRequest,
    ) -> Result<GetClusterStatusResponse, Status> {
        let _permit = self.admin_calls.admit()?;
        let weight = |cached: &CachedCollection| cached.shards() as usize + 3;
        let (page, next_page_token) = self.page(&request.page_token, PAGE_SHARDS, weight).await?;
        let view = self.views.borrow().clone();
        Ok(GetClusterStatusResponse {
            members: view.members.iter().map(member).collect(),
            collections: page.iter().map(|cached| collection(cached, &view)).collect(),
            current: view.current,
            next_page_token,
        })
    }
}

pub(crate) fn member(member: &topkd_cluster::Member) -> Member {
    let ready_shards = member.announcement.ready.values().map(BTreeSet::len).sum::<usize>() as u32;
    let (state, ready_shards) = match member.presence {
        Presence::Missed | Presence::Lost => (MemberState::Lost, 0),
        Presence::Registered if member.announcement.draining => {
            (MemberState::Draining, ready_shards)
        }
        Presence::Registered => (MemberState::Active, ready_shards),
    };
    Member { address: member.address.clone(), state: state.into(), ready_shards }
}

fn collection(cached: &CachedCollection, view: &View) -> CollectionStatus {
    let id = cached.collection.id();
    let settings = cached.collection.settings();
    let owners = view.owners(id, settings.shards, settings.replicas);
    let shard = |(shard, owners): (u32, Vec<usize>)| {
        let serves = |&index: &usize| view.members[index].serves(id, shard);
        let loads =
            |index: &usize| view.members[*index].presence == Presence::Registered && !serves(index);
        ShardStatus {
            shard,
            ready: (0..view.members.len()).filter(serves).map(|index| index as u32).collect(),
            loading: owners.into_iter().filter(loads).map(|index| index as u32).collect(),
        }
    };
    let shards = (0..).zip(owners).map(shard).collect();
    CollectionStatus { collection: Some(cached.describe()), shards }
}

pub(crate) fn state_name(state: MemberState) -> &'static str {
    match state {
        MemberState::Active => "active",
        MemberState::Draining => "draining",
        MemberState::Lost | MemberState::Unspecified => "lost",
    }
}
