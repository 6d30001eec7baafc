//! Connections to shard servers.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use hyper_util::rt::TokioIo;
use parking_lot::Mutex;
use tonic::body::Body;
use tonic::codegen::http::{Request, Response, Uri, header};
use tonic::transport::Endpoint;
use tonic::{Code, Status};
use topkd_cluster::View;
use topkd_proto::shard::v1::shard_service_client::ShardServiceClient;
use topkd_service::{CONNECTION_WINDOW, ClusterCredentials, STREAM_WINDOW};
use topkd_shard_server::{Host, INTERNAL_MESSAGE_BYTES};
use tower::util::BoxCloneSyncService;
use tower::{BoxError, ServiceExt};

use crate::routing::searches::Searches;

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
    pub searches: Arc<Searches>,
    /// For other queries.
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
        let quick = stub();
        let searches = Arc::new(Searches::new(quick.clone()));
        Self { address: address.to_owned(), searches, quick, bulk: stub(), calls, suspected }
    }

    pub fn in_process(address: &str, host: Arc<Host>) -> Self {
        let service = topkd_shard_server::service(host);
        let call = move |request: Request<Body>| {
            let answer = service.clone().oneshot(request);
            async move { answer.await.map_err(|never| match never {}) }
        };
        Self::new(address, || Transport::new(tower::service_fn(call.clone())))
    }

    fn remote(address: &str, credentials: &Arc<ClusterCredentials>) -> Self {
        let (scheme, host_and_port) = address.split_once("://").unwrap_or_default();
        // Whoever can write to etcd must not be able to turn TLS off.
        match (scheme == "https", credentials.uses_tls()) {
            (true, false) => {
                return Self::unreachable(address, "the coordinator has no --cluster-ca");
            }
            (false, true) => return Self::unreachable(address, "it does not use TLS"),
            _ => {}
        }
        // TLS is the connector's job here, since tonic's own cannot follow a renewed certificate.
        let Ok(endpoint) = Endpoint::from_shared(format!("http://{host_and_port}")) else {
            return Self::unreachable(address, "its advertised URL is not valid");
        };
        let endpoint = endpoint
            .connect_timeout(CONNECT_TIMEOUT)
            .http2_keep_alive_interval(PING_INTERVAL)
            .keep_alive_timeout(PING_TIMEOUT)
            .initial_stream_window_size(STREAM_WINDOW)
            .initial_connection_window_size(CONNECTION_WINDOW);
        Self::new(address, || transport(&endpoint, credentials.clone()))
    }

    pub fn unreachable(address: &str, why: &'static str) -> Self {
        let refuse = move |_| async move { Err(Status::unavailable(why)) };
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
            // It is about this coordinator's credentials, not the client's.
            Code::Unauthenticated | Code::PermissionDenied => Code::FailedPrecondition,
            code => code,
        };
        self.suspect();
        Status::new(code, format!("{}: {}", self.address, topkd_proto::explain(&status)))
    }
}

/// A connection that is made on first use, and again whenever it breaks.
fn transport(endpoint: &Endpoint, credentials: Arc<ClusterCredentials>) -> Transport {
    let for_connector = credentials.clone();
    let connector = tower::service_fn(move |uri: Uri| {
        let credentials = for_connector.clone();
        async move {
            let (host, port) = (uri.host().unwrap_or_default(), uri.port_u16().unwrap_or(443));
            credentials.connect_tls(host, port).await.map(TokioIo::new)
        }
    });
    let channel = match credentials.uses_tls() {
        true => endpoint.connect_with_connector_lazy(connector),
        false => endpoint.connect_lazy(),
    };
    let authorize = move |mut request: Request<Body>| {
        if let Some(value) = credentials.authorization() {
            request.headers_mut().insert(header::AUTHORIZATION, value);
        }
        request
    };
    let as_status = |error| Status::from_error(BoxError::from(error));
    Transport::new(channel.map_request(authorize).map_err(as_status))
}

/// Whether an error is about the call itself, so that every replica would give it.
pub(crate) fn is_final(status: &Status) -> bool {
    matches!(status.code(), Code::InvalidArgument | Code::NotFound)
}

/// The peers of the members, made on demand.
pub(crate) struct Peers {
    made: Mutex<HashMap<String, Arc<Peer>>>,
    credentials: Arc<ClusterCredentials>,
}

impl Peers {
    pub fn new(credentials: ClusterCredentials) -> Self {
        Self { made: Mutex::default(), credentials: Arc::new(credentials) }
    }

    pub fn only(peer: Peer) -> Self {
        let made = Mutex::new(HashMap::from([(peer.address.clone(), Arc::new(peer))]));
        Self { made, credentials: Arc::default() }
    }

    /// One for each member of `view`, in order.
    pub fn of(&self, view: &View) -> Vec<Arc<Peer>> {
        let mut peers = self.made.lock();
        peers.retain(|address, _| view.find(address).is_some());
        let peer = |address: &String| {
            peers
                .entry(address.clone())
                .or_insert_with(|| Arc::new(Peer::remote(address, &self.credentials)))
                .clone()
        };
        view.members.iter().map(|member| &member.address).map(peer).collect()
    }
}
