//! Who the shard servers are, and which of them should serve each shard. Internal to topkd.
//!
//! Each shard server publishes an [`Announcement`]. Every process follows them all as a [`View`],
//! and computes the same [`View::owners`] from it, so there is no leader. etcd carries the
//! announcements between processes, and holds nothing else.

#[cfg(feature = "etcd")]
pub mod etcd;
mod placement;

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::watch;

/// The newest [`View`].
pub type Views = watch::Receiver<Arc<View>>;

/// What a shard server says about itself. In etcd it is JSON that servers of every release read:
/// they ignore the fields that they do not know, and give defaults to those that are absent.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "etcd", derive(serde::Serialize, serde::Deserialize), serde(default))]
pub struct Announcement {
    /// It wants to hand its shards over and exit.
    pub draining: bool,
    /// The shards that it has loaded, by collection id.
    pub ready: BTreeMap<String, BTreeSet<u32>>,
    /// Its `--max-staleness`. Servers of the first release do not say.
    pub max_staleness_millis: Option<u64>,
    /// The query features and the segment formats that it understands. Servers of the first
    /// release do not say.
    pub features: Option<BTreeSet<String>>,
    /// Its `--max-format`: it asks that nobody write segments in a later format.
    pub max_format: Option<u32>,
}

impl Announcement {
    /// Whether it can answer a query that uses this feature.
    pub fn understands(&self, feature: &str) -> bool {
        match &self.features {
            Some(features) => features.contains(feature),
            None => topkd_model::features::FIRST_RELEASE.contains(&feature),
        }
    }

    /// Whether it can open segments in this version of the format.
    pub fn reads_format(&self, version: u32) -> bool {
        version == 1 || self.understands(&format!("format_{version}"))
    }

    /// Whether the cluster may write this version of the format, as far as this member goes.
    pub fn allows_format(&self, version: u32) -> bool {
        self.reads_format(version) && self.max_format.is_none_or(|most| version <= most)
    }

    /// For how long after a commit it may answer without it, unless it is told.
    pub fn max_staleness(&self) -> Duration {
        const FIRST_RELEASE: Duration = Duration::from_secs(1);
        self.max_staleness_millis.map_or(FIRST_RELEASE, Duration::from_millis)
    }
}

/// Whether etcd still vouches for a member.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Presence {
    /// Its lease is alive.
    Registered,
    /// Its record has just vanished. It keeps its share for a moment: if it is etcd that lost the
    /// records, all members are about to register again, and no shard needs to move.
    Missed,
    /// Its share has gone to others. It may only be cut off from etcd, so it is still worth asking
    /// about a shard that nobody else has.
    Lost,
}

/// A shard server.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Member {
    /// Its URL, which is also its identity: restarted at the same URL, it gets the same shards.
    pub address: String,
    /// Whether etcd still vouches for it.
    pub presence: Presence,
    /// When this process first saw it under its present lease.
    pub registered_at: Instant,
    /// What it last said.
    pub announcement: Arc<Announcement>,
}

impl Member {
    /// Whether it last said that it has this shard loaded.
    pub fn holds(&self, collection_id: &str, shard: u32) -> bool {
        self.announcement.ready.get(collection_id).is_some_and(|shards| shards.contains(&shard))
    }

    /// Whether it is registered and has this shard loaded.
    pub fn serves(&self, collection_id: &str, shard: u32) -> bool {
        self.presence == Presence::Registered && self.holds(collection_id, shard)
    }

    /// Whether its URL has an IP address, so that reaching it takes no DNS.
    pub fn has_ip_address(&self) -> bool {
        let authority = self.address.rsplit('/').next().unwrap_or_default();
        let host = authority.rsplit_once(':').map_or(authority, |(host, _port)| host);
        host.trim_matches(['[', ']']).parse::<IpAddr>().is_ok()
    }

    fn takes_shards(&self) -> bool {
        self.presence != Presence::Lost && !self.announcement.draining
    }
}

/// The members as one process last saw them.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct View {
    /// By address.
    pub members: Vec<Member>,
    /// False while etcd cannot be reached, and before it first is.
    pub current: bool,
}

impl View {
    /// The index in `members` of the one at this address.
    pub fn find(&self, address: &str) -> Option<usize> {
        self.members.binary_search_by(|member| member.address.as_str().cmp(address)).ok()
    }

    /// For each shard of a collection, the indexes in `members` of those that should serve it. The
    /// first is its primary, which takes the writes and does the merges.
    pub fn owners(&self, collection_id: &str, shards: u32, replicas: u32) -> Vec<Vec<usize>> {
        let takers: Vec<usize> =
            (0..self.members.len()).filter(|&index| self.members[index].takes_shards()).collect();
        let addresses: Vec<&str> =
            takers.iter().map(|&index| self.members[index].address.as_str()).collect();
        let mut owners = placement::place(collection_id, shards, replicas, &addresses);
        // Placement gives indexes in `takers`.
        owners.iter_mut().flatten().for_each(|owner| *owner = takers[*owner]);
        owners
    }
}

/// The views of a cluster without etcd, whose only member is this process.
pub fn alone(address: &str, mut announcements: watch::Receiver<Announcement>) -> Views {
    let address = address.to_owned();
    let registered_at = Instant::now();
    let view_of = move |announcement: &Announcement| {
        let only = Member {
            address: address.clone(),
            presence: Presence::Registered,
            registered_at,
            announcement: Arc::new(announcement.clone()),
        };
        Arc::new(View { members: vec![only], current: true })
    };
    let (sender, views) = watch::channel(view_of(&announcements.borrow_and_update()));
    tokio::spawn(async move {
        while announcements.changed().await.is_ok() {
            sender.send_replace(view_of(&announcements.borrow_and_update()));
        }
    });
    views
}

#[cfg(all(test, feature = "etcd"))]
mod tests {
    use super::*;

    #[test]
    fn records_are_read_across_releases() {
        /// The record as the first release defines it.
        #[derive(Default, serde::Serialize, serde::Deserialize)]
        #[serde(default)]
        struct First {
            draining: bool,
            ready: BTreeMap<String, BTreeSet<u32>>,
        }
        let ready = BTreeMap::from([("c".to_owned(), BTreeSet::from([1, 2]))]);

        let old = serde_json::to_vec(&First { draining: true, ready: ready.clone() }).unwrap();
        let mut read: Announcement = serde_json::from_slice(&old).unwrap();
        assert!(read.draining && read.ready == ready);
        assert_eq!(read.max_staleness(), Duration::from_secs(1));
        assert!(read.understands("not") && !read.understands("later"));
        assert!(read.allows_format(1) && !read.reads_format(2));

        read.max_staleness_millis = Some(5);
        read.features = Some(BTreeSet::from(["later".to_owned()]));
        let read: First = serde_json::from_slice(&serde_json::to_vec(&read).unwrap()).unwrap();
        assert!(read.draining && read.ready == ready);
    }
}
