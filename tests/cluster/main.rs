//! The cluster as its users meet it: real binaries, a real etcd, and answers checked by brute force.

mod answers;
mod api;
mod etcd_faults;
mod foreign_clients;
mod limits;
mod model;
mod one_process;
mod queries;
mod s3;
mod script;
mod server_faults;
mod workload;

use tonic::transport::Channel;
use topkd_proto::v1::topkd_service_client::TopkdServiceClient;
use topkd_tests::Server;

/// A generated client with gRPC's default settings, and none of `topkd-client`'s help.
async fn plain_client(coordinator: &Server) -> TopkdServiceClient<Channel> {
    TopkdServiceClient::new(
        Channel::from_shared(coordinator.url()).unwrap().connect().await.unwrap(),
    )
}

/// A file of the repository.
fn repository(path: &str) -> std::path::PathBuf {
    std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(path)
}
