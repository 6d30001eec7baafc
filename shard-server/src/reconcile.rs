//! Loads the shards that placement gives to this host, and gives up the others once it is safe.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::Semaphore;
use topkd_cluster::{View, Views};

use crate::catalog::Hosted;
use crate::host::{Host, Progress};
use crate::replica::{Phase, Replica};

/// Passes also run on every change; the timer serves the two delays below.
const TICK: Duration = Duration::from_millis(500);
/// How long a replica answers after it stops being announced.
const LINGER: Duration = Duration::from_secs(5);
const LOAD_RETRY: Duration = Duration::from_secs(2);
const LOADS_AT_ONCE: usize = 4;

struct Reconciler {
    host: Arc<Host>,
    address: String,
    loads: Arc<Semaphore>,
    view: Arc<View>,
    /// The owners of each collection's shards under `view`, by collection id.
    owners: HashMap<String, Vec<Vec<usize>>>,
    /// Collections whose shards were cleared of what an earlier run left in the cache.
    swept: BTreeSet<String>,
}

pub(crate) async fn run(host: Arc<Host>, address: String, mut views: Views) {
    let (view, owners, swept) = Default::default();
    let loads = Arc::new(Semaphore::new(LOADS_AT_ONCE));
    let mut reconciler = Reconciler { host: host.clone(), address, loads, view, owners, swept };
    loop {
        let view = views.borrow_and_update().clone();
        reconciler.pass(view);
        tokio::select! {
            Ok(()) = views.changed() => {}
            () = host.changed.notified() => {}
            () = tokio::time::sleep(TICK) => {}
        }
    }
}

impl Reconciler {
    fn pass(&mut self, view: Arc<View>) {
        if !Arc::ptr_eq(&view, &self.view) {
            self.owners.clear();
            self.view = view.clone();
        }
        let scanned = self.host.catalog.is_scanned();
        let collections = self.host.catalog.all();
        let ids: BTreeSet<&str> = collections.iter().map(|it| it.collection.id()).collect();
        self.owners.retain(|id, _| ids.contains(id.as_str()));
        self.swept.retain(|id| ids.contains(id.as_str()));

        // A view without this host says nothing about its share, so it keeps what it has.
        let own_place = view.find(&self.address);
        if let Some(own_place) = own_place {
            collections.iter().for_each(|hosted| self.place(hosted, own_place));
        }

        let mut ready = BTreeMap::<String, BTreeSet<u32>>::new();
        let mut loading = false;
        for hosted in &collections {
            for replica in &hosted.replicas {
                let state = replica.state();
                loading |= matches!(state.phase, Phase::Loading);
                if matches!(state.phase, Phase::Serving) {
                    let id = hosted.collection.id().to_owned();
                    ready.entry(id).or_default().insert(replica.shard.number());
                }
            }
        }
        let is_empty = ready.is_empty();
        self.host.announcement.send_if_modified(|announcement| {
            std::mem::replace(&mut announcement.ready, ready) != announcement.ready
        });

        let draining = self.host.announcement.borrow().draining;
        let heard = own_place.is_none_or(|place| view.members[place].announcement.draining);
        let progress = if draining && heard && is_empty {
            Progress::Drained
        } else if scanned && own_place.is_some() && !loading {
            Progress::Serving
        } else {
            Progress::Starting
        };
        self.host
            .progress
            .send_if_modified(|old| std::mem::replace(old, progress.max(*old)) < progress);
    }

    fn place(&mut self, hosted: &Arc<Hosted>, own_place: usize) {
        let (id, settings) = (hosted.collection.id(), hosted.collection.settings());
        let view = &self.view;
        let owners = (self.owners.entry(id.to_owned()))
            .or_insert_with(|| view.owners(id, settings.shards, settings.replicas));
        let first_pass = self.swept.insert(id.to_owned());

        for (replica, owners) in hosted.replicas.iter().zip(owners) {
            let shard = replica.shard.number();
            let handed_over = || owners.iter().all(|&owner| view.members[owner].serves(id, shard));
            let mut state = replica.state();
            let wanted = owners.contains(&own_place);
            (state.wanted, state.primary) = (wanted, owners.first() == Some(&own_place));
            let load = || {
                let (host, loads) = (self.host.clone(), self.loads.clone());
                let before = match &state.phase {
                    Phase::Failed(_, status) => Some(status.message().to_owned()),
                    _ => None,
                };
                tokio::spawn(load(host, loads, hosted.name.clone(), replica.clone(), before));
                Phase::Loading
            };
            let unload = || {
                tokio::spawn(replica.clone().unload());
                Phase::Absent
            };
            state.phase = match &state.phase {
                Phase::Absent if wanted => load(),
                // A write or a merge that was in flight may have loaded it again.
                Phase::Absent if first_pass || replica.shard.version().is_some() => unload(),
                Phase::Failed(..) if !wanted => unload(),
                Phase::Failed(when, _) if when.elapsed() >= LOAD_RETRY => load(),
                Phase::Serving if !wanted && handed_over() => {
                    tracing::info!(collection = hosted.name, shard, "handed over");
                    Phase::Leaving(Instant::now())
                }
                Phase::Leaving(_) if wanted || !handed_over() => Phase::Serving,
                Phase::Leaving(since) if since.elapsed() >= LINGER => unload(),
                _ => continue,
            };
        }
    }
}

/// `before` is the error of the previous attempt, which is not logged twice.
async fn load(
    host: Arc<Host>,
    loads: Arc<Semaphore>,
    collection: String,
    replica: Arc<Replica>,
    before: Option<String>,
) {
    let _place = loads.acquire().await;
    let shard = replica.shard.number();
    let wanted = replica.state().wanted;
    let next = match wanted {
        false => Phase::Absent,
        true => match replica.refresh(replica.turn.clone().lock_owned().await).await {
            Ok(_) => {
                tracing::info!(collection, shard, "loaded");
                Phase::Serving
            }
            Err(status) => {
                if before.as_deref() != Some(status.message()) {
                    tracing::warn!(collection, shard, error = status.message(), "cannot load");
                }
                Phase::Failed(Instant::now(), status)
            }
        },
    };
    let mut state = replica.state();
    if matches!(state.phase, Phase::Loading) {
        state.phase = next;
    }
    host.changed.notify_one();
}
