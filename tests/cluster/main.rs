//! The cluster as its users meet it: real binaries, a real etcd, and answers checked by brute force.

mod answers;
mod api;
mod connections;
mod etcd_faults;
mod foreign_clients;
mod formats;
mod grep;
mod limits;
mod model;
mod one_process;
mod operation;
mod queries;
mod released_program;
mod rollout;
mod s3;
mod script;
mod server_faults;
mod store_faults;
mod sync;
mod tls;
mod tokens;
mod upgrades;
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

/// The status code of a call with an empty request to any method, with a token if one is given.
async fn code_of(channel: &Channel, path: &str, token: Option<&str>) -> tonic::Code {
    let mut request = tonic::Request::new(());
    if let Some(token) = token {
        request.metadata_mut().insert("authorization", format!("Bearer {token}").parse().unwrap());
    }
    let mut client = tonic::client::Grpc::new(channel.clone());
    client.ready().await.unwrap();
    let codec = tonic_prost::ProstCodec::<(), ()>::default();
    let answer = client.server_streaming(request, path.parse().unwrap(), codec).await;
    answer.map_or_else(|status| status.code(), |_| tonic::Code::Ok)
}

/// The path of each method in a file under `proto/topkd`.
fn methods(file: &str, service: &str) -> Vec<String> {
    let text = std::fs::read_to_string(repository("proto/topkd").join(file)).unwrap();
    let names = text.lines().filter_map(|line| line.strip_prefix("  rpc ")?.split('(').next());
    let paths = Vec::from_iter(names.map(|name| format!("/{service}/{name}")));
    assert!(paths.len() > 10);
    paths
}

/// A file of the repository.
fn repository(path: &str) -> std::path::PathBuf {
    std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(path)
}
