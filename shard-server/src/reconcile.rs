//! Loads the shards that placement gives to this host, and gives up the others once it is safe.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::Semaphore;
use topkd_cluster::{Member, View, Views};

use crate::catalog::Hosted;
use crate::host::{Host, Progress};
use crate::readiness;
use crate::replica::{Phase, Replica};

/// Passes also run on every change; the timer is for the delays.
const TICK: Duration = Duration::from_millis(500);
/// How long a replica still answers after it has left this host's record in etcd.
const LINGER: Duration = Duration::from_secs(5);
const LOAD_RETRY: Duration = Duration::from_secs(2);
const LOADS_AT_ONCE: usize = 4;

struct Reconciler {
    host: Arc<Host>,
    address: String,
    load_permits: Arc<Semaphore>,
    view: Arc<View>,
    /// The owners of each collection's shards under `view`, by collection id.
    owners: HashMap<String, Vec<Vec<usize>>>,
    /// Collections whose shards were cleared of what an earlier run left in the cache.
    swept: BTreeSet<String>,
    /// The last reason for not being ready that was logged.
    logged_obstacle: Option<String>,
}

pub(crate) async fn run(host: Arc<Host>, address: String, mut views: Views) {
    let mut reconciler = Reconciler {
        host: host.clone(),
        address,
        load_permits: Arc::new(Semaphore::new(LOADS_AT_ONCE)),
        view: Arc::default(),
        owners: HashMap::new(),
        swept: BTreeSet::new(),
        logged_obstacle: None,
    };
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
        self.host.format_gate.observe(&view);
        // Read before the collections, so that they are no older than this scan.
        let scan = self.host.catalog.last_scan();
        let collections = self.host.catalog.all();
        let ids: BTreeSet<&str> = collections.iter().map(|it| it.collection.id()).collect();
        self.owners.retain(|id, _| ids.contains(id.as_str()));
        self.swept.retain(|id| ids.contains(id.as_str()));

        // A view without this host says nothing about its share, so it keeps what it has.
        let own_index = view.find(&self.address);
        if let Some(own_index) = own_index {
            for hosted in &collections {
                self.reconcile(hosted, own_index);
            }
        }

        let (serving, is_loading) = census(&collections);
        let serves_nothing = serving.is_empty();
        self.host.announcement.send_if_modified(|announcement| {
            let is_new = announcement.ready != serving;
            announcement.ready = serving;
            is_new
        });

        let is_draining = self.host.announcement.borrow().draining;
        let drain_is_known = own_index.is_none_or(|own| view.members[own].announcement.draining);
        if is_draining && drain_is_known && serves_nothing {
            self.host.advance_to(Progress::Drained);
        }

        let is_starting = *self.host.progress.borrow() == Progress::Starting;
        if is_starting
            && !is_loading
            && let (Some(scan), Some(own_index)) = (scan, own_index)
        {
            let obstacle = readiness::obstacle(&collections, scan.unreadable, &view, own_index);
            match &obstacle {
                None => self.host.advance_to(Progress::Serving),
                Some(_) if obstacle == self.logged_obstacle => {}
                Some(reason) => tracing::warn!("not ready: {reason}"),
            }
            self.logged_obstacle = obstacle;
        }
    }

    /// Moves each replica of a collection to its next phase, if one is due.
    fn reconcile(&mut self, hosted: &Arc<Hosted>, own_index: usize) {
        let id = hosted.collection.id();
        let settings = hosted.collection.settings();
        let view = &self.view;
        let owners = (self.owners.entry(id.to_owned()))
            .or_insert_with(|| view.owners(id, settings.shards, settings.replicas));
        let first_pass = self.swept.insert(id.to_owned());
        let handover_delay = self.host.options.handover_delay;

        for (replica, owners) in hosted.replicas.iter().zip(owners) {
            let shard = replica.shard.number();
            let handed_over = || {
                // An older server goes on announcing a shard whose newest version it cannot open.
                let format = replica.shard.current().and_then(|it| it.newest_format());
                owners.iter().map(|&owner| &view.members[owner]).all(|owner| {
                    owner.serves(id, shard)
                        && is_resolvable(owner, handover_delay)
                        && format.is_none_or(|it| owner.announcement.reads_format(it.version()))
                })
            };
            let wanted = owners.contains(&own_index);
            let mut state = replica.state();
            state.wanted = wanted;
            state.primary = owners.first() == Some(&own_index);

            let start_load = |last_error: Option<String>| {
                let host = self.host.clone();
                let permits = self.load_permits.clone();
                tokio::spawn(load(host, permits, hosted.name.clone(), replica.clone(), last_error));
                Phase::Loading
            };
            let start_unload = || {
                tokio::spawn(replica.clone().unload());
                Phase::Absent
            };
            state.phase = match &state.phase {
                Phase::Absent if wanted => start_load(None),
                // A write or a merge that was in flight may have loaded it again.
                Phase::Absent if first_pass || replica.shard.version().is_some() => start_unload(),
                Phase::Failed(..) if !wanted => start_unload(),
                Phase::Failed(when, error) if when.elapsed() >= LOAD_RETRY => {
                    start_load(Some(error.message().to_owned()))
                }
                Phase::Serving if !wanted && handed_over() => {
                    tracing::info!(collection = hosted.name, shard, "handed over");
                    Phase::Leaving(Instant::now())
                }
                Phase::Leaving(_) if wanted || !handed_over() => Phase::Serving,
                // The record can lag, and others rely on this replica for as long as it is listed.
                Phase::Leaving(_) if view.members[own_index].serves(id, shard) => {
                    Phase::Leaving(Instant::now())
                }
                Phase::Leaving(since) if since.elapsed() >= LINGER => start_unload(),
                _ => continue,
            };
        }
    }
}

/// Whether coordinators can be expected to find a member's address. DNS remembers for a while that
/// a name did not exist, as a pod's does not while the pod is being replaced.
fn is_resolvable(member: &Member, handover_delay: Duration) -> bool {
    member.registered_at.elapsed() >= handover_delay || member.has_ip_address()
}

/// The shards to announce, by collection id, and whether any other is being loaded.
fn census(collections: &[Arc<Hosted>]) -> (BTreeMap<String, BTreeSet<u32>>, bool) {
    let mut serving = BTreeMap::<String, BTreeSet<u32>>::new();
    let mut is_loading = false;
    for hosted in collections {
        let mut shards = Vec::new();
        for replica in &hosted.replicas {
            match replica.state().phase {
                Phase::Serving => shards.push(replica.shard.number()),
                Phase::Loading => is_loading = true,
                _ => {}
            }
        }
        if !shards.is_empty() {
            // A collection that was copied has the id of its original.
            serving.entry(hosted.collection.id().to_owned()).or_default().extend(shards);
        }
    }
    (serving, is_loading)
}

/// `last_error` is that of the previous attempt, which is not logged twice.
async fn load(
    host: Arc<Host>,
    permits: Arc<Semaphore>,
    collection: String,
    replica: Arc<Replica>,
    last_error: Option<String>,
) {
    let _permit = permits.acquire().await;
    let shard = replica.shard.number();
    let still_wanted = replica.state().wanted;
    let next = match still_wanted {
        false => Phase::Absent,
        true => match replica.refresh(replica.turn.clone().lock_owned().await).await {
            Ok(_) => {
                tracing::info!(collection, shard, "loaded");
                Phase::Serving
            }
            Err(status) => {
                if last_error.as_deref() != Some(status.message()) {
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
