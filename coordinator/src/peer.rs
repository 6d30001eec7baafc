//! Connections to shard servers.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tonic::body::Body;
use tonic::codegen::http::{Request, Response};
use tonic::transport::Endpoint;
use tonic::{Code, Status};
use topkd_cluster::View;
use topkd_proto::shard::v1::shard_service_client::ShardServiceClient;
use topkd_service::{CONNECTION_WINDOW, STREAM_WINDOW};
use topkd_shard_server::{Host, INTERNAL_MESSAGE_BYTES};
use tower::util::BoxCloneSyncService;
use tower::{BoxError, ServiceExt};

type Transport = BoxCloneSyncService<Request<Body>, Response<Body>, Status>;
pub(crate) type Stub = ShardServiceClient<Transport>;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);
/// Pings end the calls to a server that hangs. Queries are hedged long before; writes and streams
/// depend on this.
const PING_INTERVAL: Duration = Duration::from_secs(1);
const PING_TIMEOUT: Duration = Duration::from_secs(4);
/// How long other replicas are preferred to one that failed or was slow.
const SUSPICION: Duration = Duration::from_secs(2);

/// A shard server.
pub(crate) struct Peer {
    pub address: String,
    /// For queries.
    pub quick: Stub,
    /// For writes and streams, on a connection of their own so that queries do not queue behind them.
    pub bulk: Stub,
    calls: AtomicUsize,
    suspected: Mutex<Option<Instant>>,
}

/// Counts as one of a peer's calls in progress until it is dropped.
pub(crate) struct Busy(Arc<Peer>);

impl Drop for Busy {
    fn drop(&mut self) {
        self.0.calls.fetch_sub(1, Relaxed);
    }
}

impl Peer {
    fn new(address: &str, transport: impl Fn() -> Transport) -> Self {
        let stub = || Stub::new(transport()).max_decoding_message_size(INTERNAL_MESSAGE_BYTES);
        let (calls, suspected) = Default::default();
        Self { address: address.to_owned(), quick: stub(), bulk: stub(), calls, suspected }
    }

    pub fn in_process(address: &str, host: Arc<Host>) -> Self {
        let service = topkd_shard_server::service(host);
        let call = move |request: Request<Body>| {
            let answer = service.clone().oneshot(request);
            async move { answer.await.map_err(|never| match never {}) }
        };
        Self::new(address, || Transport::new(tower::service_fn(call.clone())))
    }

    fn remote(address: &str) -> Self {
        let Ok(endpoint) = Endpoint::from_shared(address.to_owned()) else {
            return Self::unreachable(address);
        };
        let endpoint = endpoint
            .connect_timeout(CONNECT_TIMEOUT)
            .http2_keep_alive_interval(PING_INTERVAL)
            .keep_alive_timeout(PING_TIMEOUT)
            .initial_stream_window_size(STREAM_WINDOW)
            .initial_connection_window_size(CONNECTION_WINDOW);
        let as_status = |error| Status::from_error(BoxError::from(error));
        Self::new(address, || Transport::new(endpoint.connect_lazy().map_err(as_status)))
    }

    pub fn unreachable(address: &str) -> Self {
        let refuse = |_| async { Err(Status::unavailable("its advertised URL is not valid")) };
        Self::new(address, || Transport::new(tower::service_fn(refuse)))
    }

    pub fn begin_call(self: &Arc<Self>) -> Busy {
        self.calls.fetch_add(1, Relaxed);
        Busy(self.clone())
    }

    pub fn calls(&self) -> usize {
        self.calls.load(Relaxed)
    }

    pub fn suspect(&self) {
        *self.suspected.lock() = Some(Instant::now());
    }

    pub fn is_suspected(&self) -> bool {
        self.suspected.lock().is_some_and(|when| when.elapsed() < SUSPICION)
    }

    /// Takes note of a failed call, and gives its error in the terms of the public API.
    pub fn failed(&self, status: Status) -> Status {
        let code = match status.code() {
            _ if !topkd_proto::is_from_peer(&status) => Code::Unavailable,
            Code::InvalidArgument | Code::NotFound => return status,
            Code::Aborted | Code::Cancelled | Code::Unknown => Code::Unavailable,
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
#[derive(Default)]
pub(crate) struct Peers(Mutex<HashMap<String, Arc<Peer>>>);

impl Peers {
    pub fn only(peer: Peer) -> Self {
        Self(Mutex::new(HashMap::from([(peer.address.clone(), Arc::new(peer))])))
    }

    /// One for each member of `view`, in order.
    pub fn of(&self, view: &View) -> Vec<Arc<Peer>> {
        let mut peers = self.0.lock();
        peers.retain(|address, _| view.find(address).is_some());
        let peer = |address: &String| {
            peers.entry(address.clone()).or_insert_with(|| Arc::new(Peer::remote(address))).clone()
        };
        view.members.iter().map(|member| &member.address).map(peer).collect()
    }
}
