//! The shard servers as a coordinator calls them, and what it has noticed about each.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tonic::{Code, Status};
use topkd_cluster::View;
use topkd_service::ClusterCredentials;
use topkd_shard_server::Host;

use crate::routing::stubs::Connections;
use crate::routing::transport::{self, Transport};

/// How long other replicas are preferred to one that failed or was slow.
const SUSPECTED_FOR: Duration = Duration::from_secs(2);

/// A shard server.
pub(crate) struct Peer {
    pub address: String,
    pub connections: Connections,
    calls_in_flight: AtomicUsize,
    suspected_at: Mutex<Option<Instant>>,
}

/// Counts as one of a peer's calls in flight until it is dropped.
pub(crate) struct InFlight(Arc<Peer>);

impl Drop for InFlight {
    fn drop(&mut self) {
        self.0.calls_in_flight.fetch_sub(1, Relaxed);
    }
}

impl Peer {
    fn new(address: &str, connect: impl Fn() -> Transport) -> Self {
        Self {
            address: address.to_owned(),
            connections: Connections::new(connect),
            calls_in_flight: AtomicUsize::new(0),
            suspected_at: Mutex::new(None),
        }
    }

    pub fn in_process(address: &str, host: Arc<Host>) -> Self {
        Self::new(address, || transport::in_process(host.clone()))
    }

    #[cfg(test)]
    pub fn unreachable(address: &str, why: &'static str) -> Self {
        Self::new(address, || transport::refusing(why))
    }

    pub fn begin_call(self: &Arc<Self>) -> InFlight {
        self.calls_in_flight.fetch_add(1, Relaxed);
        InFlight(self.clone())
    }

    pub fn calls_in_flight(&self) -> usize {
        self.calls_in_flight.load(Relaxed)
    }

    /// Makes other replicas preferred for a while.
    pub fn suspect(&self) {
        *self.suspected_at.lock() = Some(Instant::now());
    }

    pub fn is_suspected(&self) -> bool {
        self.suspected_at.lock().is_some_and(|when| when.elapsed() < SUSPECTED_FOR)
    }

    /// Takes note of a failed call, and gives its error as the public API words it.
    pub fn failed(&self, status: Status) -> Status {
        let code = match status.code() {
            _ if !topkd_proto::is_from_peer(&status) => Code::Unavailable,
            _ if is_final(&status) => return status,
            Code::Aborted | Code::Cancelled | Code::Unknown => Code::Unavailable,
            // It is about this coordinator's credentials, not the client's.
            Code::Unauthenticated | Code::PermissionDenied => Code::FailedPrecondition,
            code => code,
        };
        self.suspect();
        Status::new(code, format!("{}: {}", self.address, topkd_proto::explain(&status)))
    }
}

/// Whether an error is about the call itself, so that every replica would give it.
pub(crate) fn is_final(status: &Status) -> bool {
    matches!(status.code(), Code::InvalidArgument | Code::NotFound)
}

/// The peers of the members, made on demand.
pub(crate) struct Peers {
    by_address: Mutex<HashMap<String, Arc<Peer>>>,
    credentials: Arc<ClusterCredentials>,
}

impl Peers {
    pub fn new(credentials: ClusterCredentials) -> Self {
        Self { by_address: Mutex::default(), credentials: Arc::new(credentials) }
    }

    pub fn only(peer: Peer) -> Self {
        let by_address = HashMap::from([(peer.address.clone(), Arc::new(peer))]);
        Self { by_address: Mutex::new(by_address), credentials: Arc::default() }
    }

    /// One for each member of `view`, in order. The peers of other addresses are forgotten.
    pub fn of(&self, view: &View) -> Vec<Arc<Peer>> {
        let mut by_address = self.by_address.lock();
        by_address.retain(|address, _| view.find(address).is_some());
        let mut peers = Vec::with_capacity(view.members.len());
        for member in &view.members {
            let peer = by_address.entry(member.address.clone()).or_insert_with(|| {
                let connect = || transport::remote(&member.address, self.credentials.clone());
                Arc::new(Peer::new(&member.address, connect))
            });
            peers.push(peer.clone());
        }
        peers
    }
}
