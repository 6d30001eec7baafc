//! What the calls and the background tasks of one shard server share.

use std::sync::Arc;
use std::time::{Duration, Instant};

use futures::future::join_all;
use tokio::sync::{Notify, watch};
use tonic::{Code, Status};
use topkd_cluster::Announcement;
use topkd_proto::shard::v1::{Refusal, Scope};
use topkd_service::{Limit, Metrics};
use topkd_store::{DEFAULT_MEMORY, Format, Root, Snapshot, WriteOptions};

use crate::catalog::{Catalog, Hosted};
use crate::format_gate::FormatGate;
use crate::overdraft::SpareMemory;
use crate::work::{Memory, Workers};

/// Each stream and each write holds a blocking thread, of which tokio has 512.
const MAX_STREAMS: usize = 192;
/// Of those streams. A grep holds the lines that it has found ahead of its reader.
const MAX_GREPS: usize = 64;
const MAX_WRITES: usize = 192;

/// How a [`Host`] uses its machine.
#[derive(Clone, Debug)]
pub struct HostOptions {
    /// For building segments: half for writes, half for merges.
    pub memory: u64,
    /// A replica answers only if it has looked for new commits within this time.
    pub max_staleness: Duration,
    /// Queries in progress, past which more are refused.
    pub max_queries: usize,
    /// Map every page of a segment before it serves.
    pub warm: bool,
    /// How often to check the cached segments that are being served, if there is a cache.
    pub scrub_interval: Option<Duration>,
    /// How long a member that has a DNS name must have been registered before shards are left to it.
    pub handover_delay: Duration,
    /// The newest segment format that this host lets the cluster write.
    pub max_format: Format,
    /// For how long every member must have allowed a newer format before it is written.
    pub format_delay: Duration,
}

impl Default for HostOptions {
    fn default() -> Self {
        Self {
            memory: DEFAULT_MEMORY,
            max_staleness: Duration::from_secs(1),
            max_queries: 1024,
            warm: false,
            scrub_interval: None,
            handover_delay: Duration::ZERO,
            max_format: Format::LATEST,
            format_delay: Duration::ZERO,
        }
    }
}

/// How far a host has got. It only moves forward.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Progress {
    /// It has not yet loaded its first share of the shards.
    Starting,
    /// It has loaded them, except perhaps some that no other server has either.
    Serving,
    /// It was told to drain, and no shard needs it any more.
    Drained,
    /// Its port is closing.
    Closed,
}

/// The replicas of one server.
pub struct Host {
    pub(crate) options: HostOptions,
    pub(crate) metrics: Arc<Metrics>,
    pub(crate) catalog: Arc<Catalog>,
    pub(crate) format_gate: Arc<FormatGate>,
    pub(crate) announcement: watch::Sender<Announcement>,
    pub(crate) progress: watch::Sender<Progress>,
    /// Something that the reconciler acts on has changed.
    pub(crate) changed: Arc<Notify>,
    pub(crate) queries: Limit,
    pub(crate) streams: Limit,
    pub(crate) greps: Limit,
    pub(crate) writes: Limit,
    pub(crate) workers: Workers,
    pub(crate) write_memory: Memory,
    pub(crate) merge_memory: Memory,
}

/// What a read can use of the shards that it asked for.
pub(crate) struct Reading {
    pub hosted: Arc<Hosted>,
    pub snapshot: Snapshot,
    pub refusals: Vec<Refusal>,
}

impl Host {
    /// A host with no shards yet.
    pub fn new(root: Root, options: HostOptions, metrics: Arc<Metrics>) -> Arc<Self> {
        let changed = Arc::new(Notify::new());
        let announcement = Announcement {
            max_staleness_millis: Some(options.max_staleness.as_millis() as u64),
            features: Some(topkd_service::features().iter().map(|&name| name.to_owned()).collect()),
            max_format: Some(options.max_format.version()),
            ..Announcement::default()
        };
        let catalog = Arc::new(Catalog::new(root, options.warm, changed.clone()));
        let format_gate =
            FormatGate::new(catalog.clone(), options.max_format, options.format_delay);
        Arc::new(Self {
            metrics,
            catalog,
            format_gate: Arc::new(format_gate),
            announcement: watch::Sender::new(announcement),
            progress: watch::Sender::new(Progress::Starting),
            changed,
            queries: Limit::new("queries", options.max_queries),
            streams: Limit::new("streams", MAX_STREAMS),
            greps: Limit::new("greps", MAX_GREPS),
            writes: Limit::new("writes", MAX_WRITES),
            workers: Workers::default(),
            write_memory: Memory::new(options.memory / 2),
            merge_memory: Memory::new(options.memory / 2),
            options,
        })
    }

    /// The options of a write or a merge that may use this much `memory`.
    pub(crate) fn write_options(&self, memory: u64) -> WriteOptions {
        let mut options = WriteOptions::default();
        options.memory = memory;
        options.overdraft = Some(Arc::new(SpareMemory { server_memory: self.options.memory }));
        options.format = self.format_gate.clone();
        options
    }

    /// What this host has to tell the cluster.
    pub fn announcements(&self) -> watch::Receiver<Announcement> {
        self.announcement.subscribe()
    }

    /// Asks the other members to take over this host's shards. It serves each until they have.
    pub fn drain(&self) {
        self.announcement.send_modify(|announcement| announcement.draining = true);
        self.changed.notify_one();
    }

    /// Ends the idle calls that coordinators keep open, which would hold up the exit.
    pub fn close(&self) {
        self.advance_to(Progress::Closed);
    }

    /// Does nothing if the host has got further already.
    pub(crate) fn advance_to(&self, next: Progress) {
        self.progress.send_if_modified(|progress| {
            let is_further = next > *progress;
            *progress = next.max(*progress);
            is_further
        });
    }

    /// Waits until the host has got at least this far.
    pub async fn reached(&self, wanted: Progress) {
        _ = self.progress.subscribe().wait_for(|progress| *progress >= wanted).await;
    }

    /// One snapshot of the shards of `scope`, each fresh enough, and refusals for the others.
    pub(crate) async fn read(&self, scope: Option<Scope>) -> Result<Reading, Status> {
        let Scope { collection, shards, recheck } = scope.unwrap_or_default();
        let hosted = self.catalog.find(collection).await?;
        let now = Instant::now();
        let staleness = if recheck { Duration::ZERO } else { self.options.max_staleness };

        let mut snapshots = Vec::with_capacity(shards.len());
        let mut behind = Vec::new();
        for wanted in shards {
            let replica = hosted.replica(wanted.shard)?;
            match replica.read_now(wanted.version, now, staleness) {
                Some(snapshot) => snapshots.push(snapshot),
                None => behind.push(async move {
                    (wanted.shard, replica.read(wanted.version, now, staleness).await)
                }),
            }
        }
        let mut refusals = Vec::new();
        for (shard, result) in join_all(behind).await {
            match result {
                Ok(snapshot) => snapshots.push(snapshot),
                Err(status) if status.code() == Code::NotFound => return Err(status),
                Err(status) => {
                    let code = status.code().into();
                    let reason = status.message().to_owned();
                    refusals.push(Refusal { shard, code, reason });
                }
            }
        }
        Ok(Reading { snapshot: Snapshot::union(&snapshots), hosted, refusals })
    }
}
