//! The two ways to run a coordinator.

use std::io;
use std::path::Path;
use std::sync::Arc;

use tokio::task::JoinSet;
use tonic::service::Routes;
use topkd_cluster::Views;
use topkd_proto::v1::topkd_service_server::{SERVICE_NAME, TopkdServiceServer};
use topkd_service::{ClusterCredentials, Error, Metrics, Offer, Port, Readiness};
use topkd_shard_server::{Host, HostOptions, Progress};
use topkd_store::{Contents, Location, Root, Settings};

use crate::api::grpc::Service;
use crate::api::{http, rights};
use crate::coordinator::Coordinator;
use crate::managing::survey;
use crate::options::ClusterOptions;
use crate::routing::peer::{Peer, Peers};

/// The address of the one member under [`serve_directory`].
const LOCAL: &str = "local";

/// Serves each collection `dir/NAME` from this one process until `shutdown` resolves, then lets the
/// calls in flight finish. Half of `memory` is for writes, and half for merges.
pub async fn serve_directory(
    dir: &Path,
    port: Port,
    memory: u64,
    shutdown: impl Future<Output = ()> + Send,
) -> io::Result<()> {
    let shown = dir.display();
    std::fs::create_dir_all(dir).map_err(|error| {
        io::Error::new(error.kind(), Error::context(format!("cannot serve {shown}"), error))
    })?;
    let location = Location::directory(dir);
    if location.probe().map_err(io::Error::other)? == Contents::Collection {
        let message = format!("{shown} is a collection itself; serve the folder that holds it");
        return Err(io::Error::new(io::ErrorKind::InvalidInput, message));
    }

    let root = Root::new(location);
    let metrics = Arc::new(Metrics::default().of_coordinator().of_shard_server());
    let options = HostOptions { memory, ..HostOptions::default() };
    let host = Host::new(root.clone(), options, metrics.clone());
    let views = topkd_cluster::alone(LOCAL, host.announcements());
    let _tasks = host.start(LOCAL, views.clone());

    let peers = Peers::only(Peer::in_process(LOCAL, host.clone()));
    let options = ClusterOptions::default();
    let coordinator = Coordinator::new(root, views, peers, Settings::default(), &options, metrics);
    serve(coordinator, port, &options, host.reached(Progress::Serving), shutdown).await
}

/// Serves the collections of `store` through the members in `views` until `shutdown` resolves, then
/// lets the calls in flight finish.
pub async fn serve_cluster(
    store: Location,
    mut views: Views,
    credentials: ClusterCredentials,
    port: Port,
    options: ClusterOptions,
    shutdown: impl Future<Output = ()> + Send,
) -> io::Result<()> {
    let mut defaults = Settings::default();
    defaults.shards = 8;
    defaults.replicas = 2;
    let root = Root::new(store);
    let peers = Peers::new(credentials);
    let metrics = Arc::new(Metrics::default().of_coordinator());
    let coordinator = Coordinator::new(root, views.clone(), peers, defaults, &options, metrics);
    let started = async move { _ = views.wait_for(|view| view.current).await };
    serve(coordinator, port, &options, started, shutdown).await
}

async fn serve(
    coordinator: Coordinator,
    port: Port,
    options: &ClusterOptions,
    started: impl Future<Output = ()>,
    shutdown: impl Future<Output = ()>,
) -> io::Result<()> {
    let reflection = || {
        tonic_reflection::server::Builder::configure()
            .register_encoded_file_descriptor_set(topkd_proto::v1::DESCRIPTOR)
            .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
    };
    let coordinator = Arc::new(coordinator);
    let readiness = Readiness::new(SERVICE_NAME).await;
    let offer = Offer {
        grpc: Routes::new(TopkdServiceServer::new(Service(coordinator.clone())))
            .add_service(reflection().build_v1().map_err(io::Error::other)?)
            .add_service(reflection().build_v1alpha().map_err(io::Error::other)?),
        http: http::routes(coordinator.clone()),
        rights: rights::needed,
        max_queries: options.max_queries,
        readiness: readiness.clone(),
        metrics: coordinator.metrics.clone(),
    };
    let mut tasks = JoinSet::new();
    tasks.spawn(survey::run(coordinator));
    let life = async {
        readiness.between(started, shutdown).await;
        tokio::time::sleep(options.shutdown_delay).await;
    };
    port.serve(offer, life).await;
    Ok(())
}
