//! What a server tells of its collections and members.

use std::fmt;

use crate::{NamedSettings, Stats};

/// A collection's name and settings.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "json", derive(serde::Serialize, schemars::JsonSchema))]
#[cfg_attr(feature = "json", schemars(rename = "Collection"))]
#[non_exhaustive]
pub struct CollectionInfo {
    /// Its name.
    pub name: String,
    /// Its index layout.
    pub layout: String,
    /// What its searches order by.
    pub ranking: String,
    /// The average length that `bm25` was fixed at.
    #[cfg_attr(feature = "json", serde(skip_serializing_if = "Option::is_none"))]
    pub average_length: Option<f64>,
    /// Its number of shards.
    pub shards: u32,
    /// How many servers should serve each shard.
    pub replicas: u32,
}

impl CollectionInfo {
    /// The collection `name`, with these settings.
    #[doc(hidden)]
    pub fn new(name: String, settings: NamedSettings) -> Self {
        let NamedSettings { layout, ranking, average_length, shards, replicas } = settings;
        Self { name, layout, ranking, average_length, shards, replicas }
    }

    /// All but the name.
    #[doc(hidden)]
    pub fn into_settings(self) -> NamedSettings {
        let Self { name: _, layout, ranking, average_length, shards, replicas } = self;
        NamedSettings { layout, ranking, average_length, shards, replicas }
    }
}

/// A collection's settings and sizes.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "json", derive(serde::Serialize, schemars::JsonSchema))]
#[non_exhaustive]
pub struct Description {
    /// Its name and settings.
    #[cfg_attr(feature = "json", serde(flatten))]
    pub info: CollectionInfo,
    /// Its sizes.
    #[cfg_attr(feature = "json", serde(flatten))]
    pub stats: Stats,
}

impl Description {
    /// From its parts.
    #[doc(hidden)]
    pub fn new(info: CollectionInfo, stats: Stats) -> Self {
        Self { info, stats }
    }
}

/// The members of a cluster, and which of them serve each shard.
#[derive(Clone, Debug, Default, PartialEq)]
#[cfg_attr(feature = "json", derive(serde::Serialize, schemars::JsonSchema))]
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
#[cfg_attr(feature = "json", derive(serde::Serialize, schemars::JsonSchema))]
#[non_exhaustive]
pub struct Member {
    /// The URL at which coordinators reach it; `local` under `topkd serve`.
    pub address: String,
    /// What it is doing.
    pub state: MemberState,
    /// How many shards it serves.
    pub ready_shards: u32,
}

impl Member {
    /// From its parts.
    #[doc(hidden)]
    pub fn new(address: String, state: MemberState, ready_shards: u32) -> Self {
        Self { address, state, ready_shards }
    }
}

/// What a shard server is doing. Displays as its name in lower case.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "json", derive(serde::Serialize, schemars::JsonSchema))]
#[cfg_attr(feature = "json", serde(rename_all = "lowercase"))]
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

/// Where a collection is served.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct CollectionStatus {
    /// Its name and settings.
    pub info: CollectionInfo,
    /// Its shards, by number.
    pub shards: Vec<ShardStatus>,
}

impl CollectionStatus {
    /// From its parts.
    #[doc(hidden)]
    pub fn new(info: CollectionInfo, shards: Vec<ShardStatus>) -> Self {
        Self { info, shards }
    }
}

/// Where a shard is served.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "json", derive(serde::Serialize, schemars::JsonSchema))]
#[non_exhaustive]
pub struct ShardStatus {
    /// The shard's number.
    pub shard: u32,
    /// The addresses of the members that serve it.
    pub ready: Vec<String>,
    /// The addresses of the members that should serve it and do not yet.
    pub loading: Vec<String>,
}

impl ShardStatus {
    /// From its parts.
    #[doc(hidden)]
    pub fn new(shard: u32, ready: Vec<String>, loading: Vec<String>) -> Self {
        Self { shard, ready, loading }
    }
}
