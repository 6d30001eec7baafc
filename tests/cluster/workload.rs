//! Reads and writes that run through a test's faults. No call may fail, and every answer must be
//! one that the writes so far allow.
//!
//! Each register is a document that one task rewrites. At version v it holds v times `#`, except
//! that every fifth version deletes it. So one search for `#` shows the version of all of them.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use tokio::task::JoinSet;
use tokio::time::sleep;
use topkd_client::{Collection, QueryOptions};
use topkd_tests::{Cluster, eventually};

use crate::model::{Model, pairs};

const REGISTERS: usize = 6;
const WRITERS: usize = 2;
/// Leaves the cores to the servers.
const PAUSE: Duration = Duration::from_millis(25);

#[derive(Default)]
struct History {
    /// By register: the last version whose write has begun.
    begun: [AtomicUsize; REGISTERS],
    /// By register: when versions 1, 2, ... were acknowledged.
    acknowledged: [Mutex<Vec<Instant>>; REGISTERS],
    /// By task.
    steps: [AtomicUsize; WRITERS + 2],
    stop: AtomicBool,
}

fn occurrences(version: usize) -> u64 {
    if version.is_multiple_of(5) { 0 } else { version as u64 }
}

impl History {
    async fn write(&self, collection: &Collection, register: usize) {
        let id = format!("#{register}");
        let version = self.begun[register].fetch_add(1, SeqCst) + 1;
        match occurrences(version) {
            0 => _ = collection.delete([id]).await.unwrap(),
            _ => _ = collection.upsert([(id, "#".repeat(version))]).await.unwrap(),
        }
        self.acknowledged[register].lock().unwrap().push(Instant::now());
    }

    /// Checks a search that must show every write acknowledged at least `lag` before it.
    async fn read(&self, collection: &Collection, lag: Duration) {
        let by_then = |times: &Mutex<Vec<Instant>>| {
            times.lock().unwrap().partition_point(|time| time.elapsed() >= lag)
        };
        let oldest: Vec<usize> = self.acknowledged.iter().map(by_then).collect();
        let hits = pairs(collection.search("#", 100, &QueryOptions::new()).await.unwrap().hits);
        for (register, oldest) in oldest.into_iter().enumerate() {
            let own = hits.iter().filter(|(id, _)| *id == format!("#{register}"));
            assert!(own.clone().count() <= 1, "{hits:?}");
            let seen: u64 = own.map(|(_, count)| count).sum();
            let mut allowed = oldest..=self.begun[register].load(SeqCst);
            let message = format!("register {register} shows {seen}, not one of {allowed:?}");
            assert!(allowed.any(|version| occurrences(version) == seen), "{message}");
        }
    }
}

pub struct Workload {
    history: Arc<History>,
    tasks: JoinSet<()>,
    collection: Collection,
    model: Model,
}

impl Workload {
    /// Creates a collection with two replicas, and starts on it.
    pub async fn start(cluster: &Cluster, shards: u32) -> Self {
        let collection = cluster.create("busy", shards, 2).await;
        let model = Model::fill(&collection, 120).await;
        let stranger = cluster.coordinators.last().unwrap().client().collection("busy");
        let history = Arc::new(History::default());
        let mut tasks = JoinSet::new();
        for task in 0..WRITERS + 2 {
            let history = history.clone();
            let mut model = model.clone();
            let own = collection.clone();
            let stranger = stranger.clone();
            tasks.spawn(async move {
                for step in (0..).take_while(|_| !history.stop.load(SeqCst)) {
                    if task < WRITERS {
                        history.write(&own, (step * WRITERS + task) % REGISTERS).await;
                    } else if task == WRITERS {
                        history.read(&own, Duration::ZERO).await;
                    } else {
                        history.read(&stranger, Duration::from_secs(1)).await;
                        model.check_search(&stranger).await;
                    }
                    history.steps[task].fetch_add(1, SeqCst);
                    sleep(if task < WRITERS { 2 * PAUSE } else { PAUSE }).await;
                }
            });
        }
        let mut workload = Self { history, tasks, collection, model };
        workload.goes_on().await;
        workload
    }

    /// Waits until every register has been written again, with reads to match.
    pub async fn goes_on(&mut self) {
        let steps = || self.history.steps.each_ref().map(|steps| steps.load(SeqCst));
        let before = steps();
        let progressed = async || {
            assert!(self.tasks.try_join_next().is_none(), "a read or a write failed");
            before.iter().zip(steps()).all(|(before, now)| now > before + REGISTERS / WRITERS)
        };
        eventually("reads and writes go on", progressed).await;
    }

    /// Stops, and checks that the collection holds exactly what was acknowledged. Gives that.
    pub async fn finish(mut self) -> Model {
        self.goes_on().await;
        self.history.stop.store(true, SeqCst);
        self.tasks.join_all().await;
        for (register, version) in self.history.begun.iter().enumerate() {
            let text = vec![b'#'; occurrences(version.load(SeqCst)) as usize];
            self.model.documents.extend((!text.is_empty()).then(|| (format!("#{register}"), text)));
        }
        self.model.check(&self.collection).await;
        self.collection.verify().await.unwrap();
        self.model
    }
}
