//! Background work on loaded shards: looking for new commits, merges and clean-up.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures::FutureExt;
use tokio::sync::Semaphore;
use tokio::task::JoinHandle;
use tonic::{Code, Status};
use topkd_service::blocking;
use topkd_store::{Compacted, Layout, Shard, WriteOptions, build_memory};

use crate::host::Host;
use crate::replica::Replica;

const TICK: Duration = Duration::from_millis(100);
/// A replica queried within this time is kept fresh, so that its queries never wait for the store.
/// An idle one is not, since every look at S3 costs money; its next query waits for one.
const BUSY_FOR: Duration = Duration::from_secs(60);
const IDLE_POLL: Duration = Duration::from_secs(60);
const POLLS_AT_ONCE: usize = 32;
const CLEAN_UP_AFTER_COMMITS: Duration = Duration::from_secs(5);
const CLEAN_UP_WHEN_IDLE: Duration = Duration::from_secs(600);
const RETRY_AFTER: Duration = Duration::from_secs(30);

/// The merges and clean-up of one shard of which this host is the primary.
struct Upkeep {
    job: Option<JoinHandle<Result<Compacted, Status>>>,
    /// The shard's version when the last job began.
    version: Option<u64>,
    /// When the last job ended.
    ended: Instant,
    /// Whether it failed.
    failed: bool,
    /// A merge is due or running.
    merging: bool,
    /// The last version that was found to need no merge.
    settled: Option<u64>,
}

pub(crate) async fn run(host: Arc<Host>) {
    let polls = Arc::new(Semaphore::new(POLLS_AT_ONCE));
    let mut upkeeps = HashMap::new();
    loop {
        tokio::time::sleep(TICK).await;
        let mut kept = HashMap::<_, Upkeep>::new();
        for hosted in host.catalog.all() {
            for replica in hosted.replicas.iter().filter(|replica| replica.state().answers()) {
                poll(&host, &hosted.name, replica, &polls);
                if replica.state().primary {
                    // A collection that was copied has the id of its original, so the name counts.
                    let id = hosted.collection.id().to_owned();
                    let key = (hosted.name.clone(), id, replica.shard.number());
                    let mut upkeep = upkeeps.remove(&key).unwrap_or_else(|| Upkeep::new(replica));
                    upkeep.step(&host, &hosted.name, hosted.collection.settings().layout, replica);
                    kept.insert(key, upkeep);
                }
            }
        }
        host.metrics.shards.merge_backlog.set(kept.values().filter(|it| it.merging).count() as i64);
        upkeeps = kept;
    }
}

/// Starts a refresh of `replica` if one is due.
fn poll(host: &Arc<Host>, name: &str, replica: &Arc<Replica>, polls: &Arc<Semaphore>) {
    let state = replica.state();
    let busy = state.queried.is_some_and(|when| when.elapsed() < BUSY_FOR);
    let interval = if busy { (host.options.max_staleness / 3).min(IDLE_POLL) } else { IDLE_POLL };
    if state.refreshed.as_ref().is_some_and(|(when, _)| when.elapsed() < interval) {
        return;
    }
    let was_failing = matches!(state.refreshed, Some((_, Some(_))));
    drop(state);
    let (Ok(permit), Ok(turn)) =
        (polls.clone().try_acquire_owned(), replica.turn.clone().try_lock_owned())
    else {
        return;
    };
    let host = host.clone();
    let collection = name.to_owned();
    let replica = replica.clone();
    tokio::spawn(async move {
        let _permit = permit;
        match replica.refresh(turn).await {
            Err(status) if status.code() == Code::NotFound => {
                _ = host.catalog.update(&collection).await;
            }
            Err(status) if !was_failing => {
                let shard = replica.shard.number();
                tracing::warn!(
                    collection,
                    shard,
                    error = status.message(),
                    "cannot look for new commits"
                );
            }
            _ => {}
        }
    });
}

impl Upkeep {
    fn new(replica: &Replica) -> Self {
        let version = replica.shard.version();
        Self {
            job: None,
            version,
            ended: Instant::now(),
            failed: false,
            merging: false,
            settled: None,
        }
    }

    /// Notes the end of the running job, and starts the next if one is due.
    fn step(&mut self, host: &Arc<Host>, collection: &str, layout: Layout, replica: &Arc<Replica>) {
        if let Some(job) = &mut self.job {
            let Some(joined) = job.now_or_never() else { return };
            let result = joined.unwrap_or_else(|error| Err(Status::internal(error.to_string())));
            self.note_end(result.err(), host, collection, replica.shard.number());
        }
        let idle = self.ended.elapsed();
        if self.failed && idle < RETRY_AFTER {
            return;
        }

        let version = replica.shard.version();
        let options = host.write_options(host.merge_memory.total());
        self.merging = version != self.settled && replica.shard.merge_due(&options);
        if !self.merging {
            self.settled = version;
        }
        let clean_up_after =
            if version == self.version { CLEAN_UP_WHEN_IDLE } else { CLEAN_UP_AFTER_COMMITS };
        if !self.merging && idle < clean_up_after {
            return;
        }

        self.version = version;
        let host = host.clone();
        let replica = replica.clone();
        self.job = Some(if self.merging {
            tokio::spawn(async move { run_merges(&host, layout, replica, Shard::maintain).await })
        } else {
            tokio::spawn(blocking(move || replica.shard.clean_up(&options)))
        });
    }

    fn note_end(&mut self, failure: Option<Status>, host: &Host, collection: &str, shard: u32) {
        if let Some(status) = &failure {
            host.metrics.shards.merge_failures.inc();
            // A run of failures is logged once, and a dropped collection not at all.
            if !self.failed && status.code() != Code::NotFound {
                tracing::warn!(
                    collection,
                    shard,
                    error = status.message(),
                    "cannot merge or clean up"
                );
            }
        }
        self.job = None;
        self.ended = Instant::now();
        self.failed = failure.is_some();
    }
}

/// Runs merges of one shard, once the memory for them is free.
pub(crate) async fn run_merges(
    host: &Host,
    layout: Layout,
    replica: Arc<Replica>,
    merges: fn(&Shard, &WriteOptions) -> topkd_store::Result<Compacted>,
) -> Result<Compacted, Status> {
    // Small shards need little, and so merge side by side.
    let stats = replica.shard.current().map(|snapshot| snapshot.stats());
    let needed = stats.map_or(u64::MAX, |stats| {
        build_memory(layout, 2 * stats.text_bytes + stats.index_bytes + 64 * stats.documents)
    });
    let grant = host.merge_memory.reserve(needed).await;
    let options = host.write_options(grant.bytes());
    let work = move || {
        let _grant = grant;
        let done = merges(&replica.shard, &options);
        replica.shard.current().inspect(|snapshot| replica.warm(snapshot));
        done
    };
    let done = blocking(work).await?;
    host.metrics.shards.merges.inc_by(done.merges);
    Ok(done)
}
