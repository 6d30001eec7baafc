//! The state of a cluster.

use std::fmt;

use tonic::Status;
use topkd_proto::v1;

use crate::CollectionInfo;
use crate::error::malformed;

/// The members of a cluster, and which of them serve each shard.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct ClusterStatus {
    /// The shard servers, by address.
    pub members: Vec<Member>,
    /// The collections, by name.
    pub collections: Vec<CollectionStatus>,
    /// False while the coordinator cannot reach etcd, and shows its last view.
    pub current: bool,
}

/// A shard server.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Member {
    /// The URL at which coordinators reach it; `local` under `topkd serve`.
    pub address: String,
    /// What it is doing.
    pub state: MemberState,
    /// How many shards it serves.
    pub ready_shards: u32,
}

/// What a shard server is doing. Displays as its name in lower case.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum MemberState {
    /// It takes its share of the shards.
    Active,
    /// It is handing its shards over, and will then exit.
    Draining,
    /// Its lease ran out a short while ago.
    Lost,
    /// A state newer than this client.
    Unknown,
}

/// Where a collection is served.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct CollectionStatus {
    /// Its name and settings.
    pub info: CollectionInfo,
    /// Its shards, by number.
    pub shards: Vec<ShardStatus>,
}

/// Where a shard is served.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ShardStatus {
    /// The shard's number.
    pub shard: u32,
    /// The addresses of the members that serve it.
    pub ready: Vec<String>,
    /// The addresses of the members that should serve it and do not yet.
    pub loading: Vec<String>,
}

impl fmt::Display for MemberState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Active => "active",
            Self::Draining => "draining",
            Self::Lost => "lost",
            Self::Unknown => "unknown",
        })
    }
}

impl ClusterStatus {
    pub(crate) fn add_page(&mut self, page: v1::GetClusterStatusResponse) -> Result<(), Status> {
        let addresses = |places: Vec<u32>| -> Result<Vec<String>, Status> {
            let address = |place| Some(page.members.get(place as usize)?.address.clone());
            places.into_iter().map(|place| address(place).ok_or_else(malformed)).collect()
        };
        for collection in page.collections {
            let mut shards = Vec::new();
            for v1::ShardStatus { shard, ready, loading } in collection.shards {
                let (ready, loading) = (addresses(ready)?, addresses(loading)?);
                shards.push(ShardStatus { shard, ready, loading });
            }
            let info = CollectionInfo::from_wire(collection.collection)?;
            self.collections.push(CollectionStatus { info, shards });
        }
        self.members = page.members.into_iter().map(member).collect();
        self.current = page.current;
        Ok(())
    }
}

fn member(member: v1::Member) -> Member {
    let state = match member.state() {
        v1::MemberState::Active => MemberState::Active,
        v1::MemberState::Draining => MemberState::Draining,
        v1::MemberState::Lost => MemberState::Lost,
        v1::MemberState::Unspecified => MemberState::Unknown,
    };
    Member { address: member.address, state, ready_shards: member.ready_shards }
}
