//! Background work on loaded shards: looking for new commits, merges and clean-up.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures::FutureExt;
use tokio::sync::Semaphore;
use tokio::task::JoinHandle;
use tonic::{Code, Status};
use topkd_service::blocking;
use topkd_store::{Compacted, Layout, WriteOptions, build_memory};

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
struct Duty {
    job: Option<JoinHandle<Result<Compacted, Status>>>,
    /// The version when the last job began, and the time when it ended.
    version: Option<u64>,
    ended: Instant,
    failed: bool,
    /// A merge is due or running.
    merging: bool,
    /// The last version that was found to need no merge.
    settled: Option<u64>,
}

pub(crate) async fn run(host: Arc<Host>) {
    let polls = Arc::new(Semaphore::new(POLLS_AT_ONCE));
    let mut duties = HashMap::new();
    loop {
        tokio::time::sleep(TICK).await;
        let mut kept = HashMap::<_, Duty>::new();
        for hosted in host.catalog.all() {
            for replica in hosted.replicas.iter().filter(|replica| replica.state().answers()) {
                poll(&host, &hosted.name, replica, &polls);
                if replica.state().primary {
                    // A collection that was copied has the id of its original.
                    let (name, id) = (hosted.name.clone(), hosted.collection.id().to_owned());
                    let key = (name, id, replica.shard.number());
                    let mut duty = duties.remove(&key).unwrap_or_else(|| Duty::new(replica));
                    duty.step(&host, &hosted.name, hosted.collection.settings().layout, replica);
                    kept.insert(key, duty);
                }
            }
        }
        host.metrics.shards.merge_backlog.set(kept.values().filter(|it| it.merging).count() as i64);
        duties = kept;
    }
}

fn poll(host: &Arc<Host>, name: &str, replica: &Arc<Replica>, polls: &Arc<Semaphore>) {
    let state = replica.state();
    let busy = state.queried.is_some_and(|when| when.elapsed() < BUSY_FOR);
    let interval = if busy { (host.options.max_staleness / 3).min(IDLE_POLL) } else { IDLE_POLL };
    if state.refreshed.as_ref().is_some_and(|(when, _)| when.elapsed() < interval) {
        return;
    }
    let was_failing = matches!(state.refreshed, Some((_, Some(_))));
    drop(state);
    let (Ok(place), Ok(turn)) =
        (polls.clone().try_acquire_owned(), replica.turn.clone().try_lock_owned())
    else {
        return;
    };
    let (host, collection, replica) = (host.clone(), name.to_owned(), replica.clone());
    tokio::spawn(async move {
        let _place = place;
        match replica.refresh(turn).await {
            Err(status) if status.code() == Code::NotFound => {
                _ = host.catalog.update(&collection).await;
            }
            Err(status) if !was_failing => {
                let (shard, error) = (replica.shard.number(), status.message());
                tracing::warn!(collection, shard, error, "cannot look for new commits");
            }
            _ => {}
        }
    });
}

impl Duty {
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

    fn step(&mut self, host: &Arc<Host>, collection: &str, layout: Layout, replica: &Arc<Replica>) {
        if let Some(job) = &mut self.job {
            let Some(result) = job.now_or_never() else { return };
            let error = result.unwrap_or_else(|e| Err(Status::internal(e.to_string()))).err();
            if let Some(status) =
                error.as_ref().filter(|it| !self.failed && it.code() != Code::NotFound)
            {
                let (shard, error) = (replica.shard.number(), status.message());
                tracing::warn!(collection, shard, error, "cannot merge or clean up");
            }
            host.metrics.shards.merge_failures.inc_by(error.is_some().into());
            (self.job, self.ended, self.failed) = (None, Instant::now(), error.is_some());
        }
        let (version, idle) = (replica.shard.version(), self.ended.elapsed());
        if self.failed && idle < RETRY_AFTER {
            return;
        }
        let mut options = WriteOptions::default();
        options.memory = host.merge_memory.total();
        let merge = version != self.settled && replica.shard.merge_due(&options);
        self.merging = merge;
        if !merge {
            self.settled = version;
        }
        let wait =
            if version == self.version { CLEAN_UP_WHEN_IDLE } else { CLEAN_UP_AFTER_COMMITS };
        if merge || idle >= wait {
            self.version = version;
            let (host, replica) = (host.clone(), replica.clone());
            self.job = Some(tokio::spawn(async move {
                match merge {
                    true => rebuild(&host, layout, replica, topkd_store::Shard::maintain).await,
                    false => blocking(move || replica.shard.clean_up(&options)).await,
                }
            }));
        }
    }
}

/// Runs merges of one shard, once the memory for them is free.
pub(crate) async fn rebuild(
    host: &Host,
    layout: Layout,
    replica: Arc<Replica>,
    merges: fn(&topkd_store::Shard, &WriteOptions) -> topkd_store::Result<Compacted>,
) -> Result<Compacted, Status> {
    // Small shards need little, and so merge side by side.
    let stats = replica.shard.current().map(|snapshot| snapshot.stats());
    let needed = stats.map_or(u64::MAX, |stats| {
        build_memory(layout, 2 * stats.text_bytes + stats.index_bytes + 64 * stats.documents)
    });
    let grant = host.merge_memory.reserve(needed).await;
    let work = move || {
        let done = merges(&replica.shard, &grant.options());
        replica.shard.current().inspect(|snapshot| replica.warm(snapshot));
        done
    };
    blocking(work).await.inspect(|done| _ = host.metrics.shards.merges.inc_by(done.merges))
}
