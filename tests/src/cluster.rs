//! A cluster of real servers.

use std::path::PathBuf;
use std::process::Command;
use std::time::Duration;

use topkd_client::{Client, ClusterStatus, Collection, MemberState, Settings};

use crate::etcd::Etcd;
use crate::process::{Process, binary};
use crate::site::Site;
use crate::{eventually, http};

/// A shard server or a coordinator.
pub struct Server {
    /// Its process.
    pub process: Process,
    /// Its `HOST:PORT`.
    pub address: String,
    /// A shard server's `--cache`.
    pub cache: PathBuf,
}

impl Server {
    /// Its URL.
    pub fn url(&self) -> String {
        format!("http://{}", self.address)
    }

    /// A client of this coordinator alone. It never retries, so every failure shows.
    pub fn client(&self) -> Client {
        Client::builder([self.url()]).retry_for(Duration::ZERO).build().expect("a valid URL")
    }

    /// What `/readyz` says, if it answers.
    pub async fn is_ready(&self) -> Option<bool> {
        Some(http(&self.address, "GET /readyz").await?.0 == 200)
    }

    /// Waits until `/readyz` says so.
    pub async fn ready(&self) {
        eventually("the server is ready", async || self.is_ready().await == Some(true)).await;
    }

    /// Waits until its log has this text.
    pub async fn logs(&self, text: &str) {
        eventually(&format!("the log says {text:?}"), async || self.process.log().contains(text))
            .await;
    }

    /// Waits until a series in `/metrics` has this value.
    pub async fn shows(&self, series: &str, value: f64) {
        eventually(&format!("{series} is {value}"), async || self.metric(series).await == value)
            .await;
    }

    /// The value of a series in `/metrics`; 0 if it has none yet.
    pub async fn metric(&self, series: &str) -> f64 {
        let (_, text) = http(&self.address, "GET /metrics").await.expect("an answer");
        let value = text.lines().find_map(|line| line.strip_prefix(series)?.strip_prefix(' '));
        value.map_or(0.0, |value| value.parse().expect("a number"))
    }

    /// How many calls of a method it has answered.
    pub async fn calls(&self, method: &str) -> f64 {
        self.metric(&format!("topkd_call_seconds_count{{method=\"{method}\"}}")).await
    }
}

/// etcd, shard servers and coordinators, with a directory as their store.
pub struct Cluster {
    /// The shard servers, in the order of starting.
    pub shards: Vec<Server>,
    /// The coordinators, likewise.
    pub coordinators: Vec<Server>,
    /// Their etcd.
    pub etcd: Etcd,
    /// The environment of servers started from now on. Later entries win.
    pub environment: Vec<(String, String)>,
    /// Last, so that the directory outlives the processes.
    pub site: Site,
}

impl Cluster {
    /// An etcd of this many members, and no server yet.
    pub async fn empty(etcd_members: usize) -> Self {
        let site = Site::default();
        let etcd = Etcd::start(&site, etcd_members).await;
        let mut cluster = Self {
            shards: Vec::new(),
            coordinators: Vec::new(),
            etcd,
            environment: Vec::new(),
            site,
        };
        cluster.set("TOPKD_ETCD", &cluster.etcd.urls());
        cluster.set("TOPKD_STORE", &format!("file://{}", cluster.store().display()));
        cluster.set("TOPKD_LEASE_SECONDS", "3");
        cluster
    }

    /// One etcd member, one coordinator and this many shard servers, all ready.
    pub async fn start(shard_servers: usize) -> Self {
        let mut cluster = Self::empty(1).await;
        cluster.grow(shard_servers, 1).await;
        cluster
    }

    /// The store's directory.
    pub fn store(&self) -> PathBuf {
        self.site.path("store")
    }

    /// Sets a variable for the servers started from now on.
    pub fn set(&mut self, name: &str, value: &str) {
        self.environment.push((name.to_owned(), value.to_owned()));
    }

    /// Leaves a variable out for the servers started from now on.
    pub fn unset(&mut self, name: &str) {
        self.environment.retain(|(own, _)| own != name);
    }

    /// Starts more servers, and waits until they are ready.
    pub async fn grow(&mut self, shard_servers: usize, coordinators: usize) {
        let old_shards = self.shards.len();
        let old_coordinators = self.coordinators.len();
        for _ in 0..shard_servers {
            self.shards.push(self.spawn("topkd-shard"));
        }
        for _ in 0..coordinators {
            self.coordinators.push(self.spawn("topkd-coordinator"));
        }
        for server in self.shards[old_shards..].iter().chain(&self.coordinators[old_coordinators..])
        {
            server.ready().await;
        }
    }

    /// Starts a server, but neither waits for it nor counts it among the cluster's.
    pub fn spawn(&self, program: &str) -> Server {
        self.spawn_at(program, &self.site.address())
    }

    /// The same with a given `--listen`.
    pub fn spawn_at(&self, program: &str, address: &str) -> Server {
        let cache = self.site.path(&format!("cache-{address}"));
        let mut command = Command::new(binary(program));
        // Nothing of the developer's own, such as credentials or a proxy, reaches the server.
        command.env_clear().envs(self.environment.iter().cloned());
        command.args(["--listen", address]).env("TOPKD_CACHE", &cache);
        let process = Process::start(command, self.site.path(&format!("{program}-{address}.log")));
        Server { process, address: address.to_owned(), cache }
    }

    /// A new client of the first coordinator, which never retries.
    pub fn client(&self) -> Client {
        self.coordinators[0].client()
    }

    /// Creates a collection, and waits until all its replicas serve. Every shard server must be up.
    pub async fn create(&self, name: &str, shards: u32, replicas: u32) -> Collection {
        let client = self.client();
        let settings = Settings::new().shards(shards).replicas(replicas);
        client.create_collection(name, &settings).await.expect("a new collection");
        self.settled(self.shards.len()).await;
        client.collection(name)
    }

    /// Waits until each coordinator sees this many active members, and every shard served by its
    /// owners alone. Gives the first coordinator's view.
    pub async fn settled(&self, members: usize) -> ClusterStatus {
        let mut last = ClusterStatus::default();
        for coordinator in self.coordinators.iter().rev() {
            let client = coordinator.client();
            let settled = async || {
                last = client.status().await.unwrap_or_default();
                is_settled(&last, members)
            };
            eventually(&format!("the cluster settles with {members} members"), settled).await;
        }
        last
    }

    /// The index in `shards` of the server with this URL.
    pub fn shard_at(&self, url: &str) -> usize {
        self.shards.iter().position(|server| server.url() == url).expect("a server of this cluster")
    }
}

fn is_settled(status: &ClusterStatus, members: usize) -> bool {
    let count = |state| status.members.iter().filter(|member| member.state == state).count();
    status.current
        && (count(MemberState::Active), count(MemberState::Draining)) == (members, 0)
        && status.collections.iter().all(|collection| {
            let replicas = members.min(collection.info.replicas as usize);
            collection.shards.iter().all(|it| it.loading.is_empty() && it.ready.len() == replicas)
        })
}
