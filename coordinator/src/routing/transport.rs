//! How calls reach a shard server: over the network, or inside this process.

use std::sync::Arc;
use std::time::Duration;

use hyper_util::rt::TokioIo;
use tonic::Status;
use tonic::body::Body;
use tonic::codegen::http::{Request, Response, Uri, header};
use tonic::transport::Endpoint;
use topkd_proto::shard::v1::shard_service_client::ShardServiceClient;
use topkd_service::{CONNECTION_WINDOW, ClusterCredentials, STREAM_WINDOW};
use topkd_shard_server::{Host, INTERNAL_MESSAGE_BYTES};
use tower::util::BoxCloneSyncService;
use tower::{BoxError, ServiceExt};

pub(crate) type Transport = BoxCloneSyncService<Request<Body>, Response<Body>, Status>;
/// A gRPC client of one shard server.
pub(crate) type Stub = ShardServiceClient<Transport>;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);
/// Pings end the calls to a server that hangs. Queries are hedged long before; writes and streams
/// depend on this.
const PING_INTERVAL: Duration = Duration::from_secs(1);
const PING_TIMEOUT: Duration = Duration::from_secs(4);

pub(crate) fn stub(transport: Transport) -> Stub {
    Stub::new(transport).max_decoding_message_size(INTERNAL_MESSAGE_BYTES)
}

pub(crate) fn in_process(host: Arc<Host>) -> Transport {
    let service = topkd_shard_server::service(host);
    let announced = topkd_service::features_header();
    Transport::new(tower::service_fn(move |request: Request<Body>| {
        let answer = service.clone().oneshot(request);
        let announced = announced.clone();
        async move {
            let Ok(mut response) = answer.await;
            // Over the network, the server's port adds this.
            response.headers_mut().insert(topkd_proto::features::HEADER, announced);
            Ok(response)
        }
    }))
}

/// Fails every call with `UNAVAILABLE`.
pub(crate) fn refusing(why: &'static str) -> Transport {
    Transport::new(tower::service_fn(move |_| async move { Err(Status::unavailable(why)) }))
}

/// A connection to the server at `url` that is made on first use, and again whenever it breaks.
pub(crate) fn remote(url: &str, credentials: Arc<ClusterCredentials>) -> Transport {
    let (scheme, host_and_port) = url.split_once("://").unwrap_or_default();
    // Whoever can write to etcd must not be able to turn TLS off.
    match (scheme == "https", credentials.uses_tls()) {
        (true, false) => return refusing("the coordinator has no --cluster-ca"),
        (false, true) => return refusing("it does not use TLS"),
        _ => {}
    }
    // TLS is the connector's job here, since tonic's own cannot follow a renewed certificate.
    let Ok(endpoint) = Endpoint::from_shared(format!("http://{host_and_port}")) else {
        return refusing("its advertised URL is not valid");
    };
    let endpoint = endpoint
        .connect_timeout(CONNECT_TIMEOUT)
        .http2_keep_alive_interval(PING_INTERVAL)
        .keep_alive_timeout(PING_TIMEOUT)
        .initial_stream_window_size(STREAM_WINDOW)
        .initial_connection_window_size(CONNECTION_WINDOW);

    let for_connector = credentials.clone();
    let connector = tower::service_fn(move |uri: Uri| {
        let credentials = for_connector.clone();
        async move {
            let host = uri.host().unwrap_or_default();
            let port = uri.port_u16().unwrap_or(443);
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
