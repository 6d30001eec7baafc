//! This host's copy of one shard, and how fresh it is.
//!
//! A replica does not rely on being told of commits: it may be paused, or cut off from whoever
//! would tell it. It answers only if it has recently asked the store itself.

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::{Mutex, MutexGuard};
use tokio::sync::OwnedMutexGuard;
use tonic::Status;
use topkd_service::{blocking, store_status};
use topkd_store::{Shard, Snapshot};

#[derive(Clone, Debug)]
pub(crate) enum Phase {
    Absent,
    Loading,
    /// The load failed at this time, and will be tried again.
    Failed(Instant, Status),
    /// Loaded and announced.
    Serving,
    /// No longer announced since this time, but it still answers those who have not heard.
    Leaving(Instant),
    /// Its collection was dropped.
    Retired,
}

#[derive(Debug)]
pub(crate) struct State {
    pub phase: Phase,
    /// Placement gives the shard to this host.
    pub wanted: bool,
    /// This host does its merges.
    pub primary: bool,
    /// A version that is known to be committed. Nothing older is served.
    pub floor: u64,
    /// When the last refresh that succeeded began: every commit before then is loaded.
    pub checked: Option<Instant>,
    /// When the last refresh ended, and its error.
    pub refreshed: Option<(Instant, Option<Status>)>,
    /// When a query last asked for it.
    pub queried: Option<Instant>,
}

impl State {
    pub fn answers(&self) -> bool {
        matches!(self.phase, Phase::Serving | Phase::Leaving(_))
    }
}

pub(crate) struct Replica {
    pub shard: Shard,
    warm: bool,
    state: Mutex<State>,
    /// Held during a refresh or an unload, so that all who wait share one trip to the store.
    pub turn: Arc<tokio::sync::Mutex<()>>,
}

impl Replica {
    pub fn new(shard: Shard, warm: bool) -> Self {
        let state = State {
            phase: Phase::Absent,
            wanted: false,
            primary: false,
            floor: 0,
            checked: None,
            refreshed: None,
            queried: None,
        };
        Self { shard, warm, state: Mutex::new(state), turn: Arc::default() }
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock()
    }

    pub fn retire(&self) {
        self.state().phase = Phase::Retired;
    }

    /// A snapshot for a query that came at `now`, if no I/O is needed: at `version` or later, and
    /// with every commit made more than `staleness` before.
    pub fn read_now(&self, version: u64, now: Instant, staleness: Duration) -> Option<Snapshot> {
        let mut state = self.state();
        state.queried = Some(now);
        if !state.answers() || now.saturating_duration_since(state.checked?) > staleness {
            return None;
        }
        let version = version.max(state.floor);
        drop(state);
        self.shard.current().filter(|snapshot| version_of(snapshot) >= version)
    }

    /// The same, going to the store for it if need be.
    pub async fn read(
        self: &Arc<Self>,
        version: u64,
        now: Instant,
        staleness: Duration,
    ) -> Result<Snapshot, Status> {
        self.check_loaded()?;
        let turn = self.turn.clone().lock_owned().await;
        if let Some(snapshot) = self.read_now(version, now, staleness) {
            return Ok(snapshot);
        }
        self.check_loaded()?;
        if let Some((ended, Some(error))) = &self.state().refreshed
            && *ended > now
        {
            return Err(error.clone());
        }
        let snapshot = self.refresh(turn).await?;
        let newest = version_of(&snapshot);
        if newest < version {
            return Err(Status::failed_precondition(format!(
                "the checkpoint asks for version {version}, but the store's newest is {newest}"
            )));
        }
        Ok(snapshot)
    }

    pub fn check_loaded(&self) -> Result<(), Status> {
        match &self.state().phase {
            Phase::Serving | Phase::Leaving(_) => Ok(()),
            Phase::Absent => Err(Status::unavailable("the shard is not loaded")),
            Phase::Loading => Err(Status::unavailable("the shard is still loading")),
            Phase::Failed(_, status) => Err(status.clone()),
            Phase::Retired => Err(Status::not_found("the collection was dropped")),
        }
    }

    /// Loads the newest commit. The work goes on, and counts, even if the caller is cancelled.
    pub async fn refresh(self: &Arc<Self>, turn: OwnedMutexGuard<()>) -> Result<Snapshot, Status> {
        let this = self.clone();
        let refresh = move || {
            let _turn = turn;
            let began = Instant::now();
            let result = this.shard.refresh().map_err(store_status);
            if let Ok(snapshot) = &result {
                this.warm(snapshot);
            }
            let mut state = this.state();
            state.refreshed = Some((Instant::now(), result.as_ref().err().cloned()));
            if result.is_ok() {
                state.checked = Some(began);
            }
            Ok(result)
        };
        blocking(refresh).await?
    }

    /// Hears of a commit that was made elsewhere.
    pub async fn advance(self: &Arc<Self>, version: u64) {
        // Loading first means that queries need not wait for it. A long load is not waited for.
        const LOAD_TIMEOUT: Duration = Duration::from_millis(500);
        let load = async {
            let turn = self.turn.clone().lock_owned().await;
            if self.state().answers() && self.shard.version() < Some(version) {
                _ = self.refresh(turn).await;
            }
        };
        if self.state().answers() && self.shard.version() < Some(version) {
            _ = tokio::time::timeout(LOAD_TIMEOUT, load).await;
        }
        let mut state = self.state();
        state.floor = state.floor.max(version);
    }

    /// Blocks while the pages of new segments are mapped.
    pub fn warm(&self, snapshot: &Snapshot) {
        if self.warm {
            snapshot.warm();
        }
    }

    /// Frees its memory and its part of the cache, unless it has been wanted again meanwhile.
    pub async fn unload(self: Arc<Self>) {
        let turn = self.turn.clone().lock_owned().await;
        if matches!(self.state().phase, Phase::Absent) {
            let unloaded = blocking(move || {
                let _turn = turn;
                self.shard.unload()
            });
            if let Err(status) = unloaded.await {
                tracing::warn!(error = status.message(), "cannot unload a shard");
            }
        }
    }
}

pub(crate) fn version_of(snapshot: &Snapshot) -> u64 {
    snapshot.versions().first().map_or(0, |&(_, version)| version)
}
