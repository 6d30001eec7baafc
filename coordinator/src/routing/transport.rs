//! How calls reach a shard server: over the network, or inside this process.

use std::sync::Arc;
use std::time::Duration;

use tonic::Status;
use tonic::body::Body;
use tonic::codegen::http::{Request, Response, Uri, header};
use topkd_proto::channel::{self, Channel};
use topkd_proto::shard::v1::shard_service_client::ShardServiceClient;
use topkd_service::{CONNECTION_WINDOW, ClusterCredentials, STREAM_WINDOW};
use topkd_shard_server::{Host, INTERNAL_MESSAGE_BYTES};
use tower::ServiceExt;
use tower::util::BoxCloneSyncService;

pub(crate) type Transport = BoxCloneSyncService<Request<Body>, Response<Body>, Status>;
/// A gRPC client of one shard server.
pub(crate) type Stub = ShardServiceClient<Transport>;

const CHANNEL_OPTIONS: channel::Options = channel::Options {
    connect_timeout: Duration::from_secs(3),
    // Pings end the calls to a server that hangs. Queries are hedged long before; writes and streams
    // depend on this.
    ping_interval: Duration::from_secs(1),
    ping_timeout: Duration::from_secs(4),
    stream_window: STREAM_WINDOW,
    connection_window: CONNECTION_WINDOW,
};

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
    let Ok(origin) = url.parse::<Uri>() else { return refusing("its advertised URL is not valid") };
    // Whoever can write to etcd must not be able to turn TLS off.
    let channel = match (origin.scheme_str() == Some("https"), credentials.tls()) {
        (true, Some(config)) => Channel::tls(origin, CHANNEL_OPTIONS, config),
        (false, None) => Channel::plain(origin, CHANNEL_OPTIONS),
        (true, None) => return refusing("the coordinator has no --cluster-ca"),
        (false, Some(_)) => return refusing("it does not use TLS"),
    };
    let authorize = move |mut request: Request<Body>| {
        if let Some(value) = credentials.authorization() {
            request.headers_mut().insert(header::AUTHORIZATION, value);
        }
        request
    };
    Transport::new(channel.map_request(authorize))
}
