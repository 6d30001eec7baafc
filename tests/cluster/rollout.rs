//! What keeps a rollout from becoming an outage: readiness, handovers, and IPv6 addresses.

use std::path::{Path, PathBuf};
use std::time::Duration;

use topkd_client::Client;
use topkd_tests::{Cluster, Proxy, Server, Signal, eventually, http};

use crate::model::Model;

/// Several passes of a shard server over its replicas.
const A_WHILE: Duration = Duration::from_millis(1500);

fn segments(folder: &Path) -> Vec<PathBuf> {
    let paths = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let all = paths.flat_map(|path| if path.is_dir() { segments(&path) } else { vec![path] });
    all.filter(|path| path.extension().is_some_and(|it| it == "seg")).collect()
}

/// Fails if the server turns ready, or never says that this is why not.
async fn stays_unready(server: &Server, reason: &str) {
    let has_reason = async || {
        assert_ne!(server.is_ready().await, Some(true), "it is ready, but {reason}");
        server.process.log().contains(&format!("not ready: {reason}"))
    };
    eventually(reason, has_reason).await;
    assert_eq!(server.is_ready().await, Some(false));
}

#[tokio::test]
async fn a_server_is_not_ready_while_it_fails_to_load_all_shards_or_one_that_another_has() {
    let mut cluster = Cluster::start(1).await;
    Model::fill(&cluster.create("c", 2, 2).await, 40).await;
    let stored = segments(&cluster.store());
    assert_eq!(stored.len(), 2);
    let hide = |path: &PathBuf| std::fs::rename(path, path.with_extension("hidden")).unwrap();
    let restore = |path: &PathBuf| std::fs::rename(path.with_extension("hidden"), path).unwrap();

    // The first server still has the segment in its cache.
    hide(&stored[0]);
    let second = cluster.spawn("topkd-shard");
    stays_unready(&second, "it cannot load shard").await;

    cluster.shards.clear();
    drop(second);
    hide(&stored[1]);
    let third = cluster.spawn("topkd-shard");
    stays_unready(&third, "it cannot load any of its shards").await;

    // One damaged shard that nobody has must not keep every server unready.
    restore(&stored[1]);
    third.ready().await;
}

#[tokio::test]
async fn a_server_with_another_store_is_not_ready() {
    let mut cluster = Cluster::start(1).await;
    cluster.create("c", 1, 2).await;
    let empty = cluster.site.path("empty");
    std::fs::create_dir(&empty).unwrap();
    cluster.set("TOPKD_STORE", &format!("file://{}", empty.display()));
    stays_unready(&cluster.spawn("topkd-shard"), "it cannot open the collection").await;
}

#[tokio::test]
async fn a_server_that_can_open_no_collection_is_not_ready() {
    let mut cluster = Cluster::start(1).await;
    cluster.create("c", 1, 1).await;
    cluster.shards[0].process.kill();
    let settings = cluster.store().join("c/collection.topkd");
    std::fs::remove_file(&settings).unwrap();
    std::fs::write(&settings, "damaged").unwrap();
    cluster.shards[0].process.restart();
    stays_unready(&cluster.shards[0], "it cannot open any collection").await;
}

/// A shard server that advertises a name, at which a proxy stands.
async fn named_server(cluster: &mut Cluster) -> (Server, Proxy) {
    let address = cluster.site.address();
    let proxy = Proxy::start_at("127.0.0.1:0", &address).await;
    let url = format!("http://{}", proxy.address.replace("127.0.0.1", "localhost"));
    cluster.set("TOPKD_ADVERTISE", &url);
    let server = cluster.spawn_at("topkd-shard", &address);
    server.ready().await;
    (server, proxy)
}

#[tokio::test]
async fn shards_are_left_to_a_server_with_a_name_only_after_the_handover_delay() {
    let mut cluster = Cluster::empty(1).await;
    cluster.set("TOPKD_HANDOVER_DELAY", "1s");
    cluster.grow(1, 1).await;
    let collection = cluster.create("c", 4, 1).await;
    let mut model = Model::fill(&collection, 40).await;

    cluster.set("TOPKD_HANDOVER_DELAY", "1h");
    let (old_owner, _proxy) = named_server(&mut cluster).await;
    cluster.shards[0].process.signal(Signal::TERM);
    cluster.shards[0].process.exit().await;
    assert!(cluster.shards[0].process.log().contains("drained"));

    // To the coordinator, a name that does not resolve yet is a server that does not answer.
    let (_new_owner, unreachable) = named_server(&mut cluster).await;
    unreachable.cut();
    tokio::time::sleep(A_WHILE).await;
    assert!(!old_owner.process.log().contains("handed over"));
    model.check_search(&collection).await;
}

/// The `HOST:PORT` that a server got.
async fn listening_address(server: &Server) -> String {
    server.logs(": ready").await;
    let log = server.process.log();
    let (_, rest) = log.split_once("listening on http://").unwrap();
    rest.split_whitespace().next().unwrap().to_owned()
}

#[tokio::test]
async fn servers_work_on_ipv6_addresses() {
    let mut cluster = Cluster::empty(1).await;
    let etcd = Proxy::start_at("[::1]:0", &cluster.etcd.addresses[0]).await;
    cluster.set("TOPKD_ETCD", &format!("http://{}", etcd.address));
    let shard = cluster.spawn_at("topkd-shard", "[::1]:0");
    let coordinator = cluster.spawn_at("topkd-coordinator", "[::1]:0");
    let shard_address = listening_address(&shard).await;
    let address = listening_address(&coordinator).await;

    let client = Client::new([format!("http://{address}")]).unwrap();
    client.create_collection("c", &topkd_client::Settings::new().shards(2)).await.unwrap();
    Model::fill(&client.collection("c"), 20).await.check_search(&client.collection("c")).await;
    // Its `Host` header is an IPv6 address too.
    let (code, status) = http(&address, "GET /v1/status").await.unwrap();
    assert!(code == 200 && status.contains(&format!("http://{shard_address}")), "{status}");
}
