//! etcd that is partly down, down, wiped, or out of reach.

use std::time::{Duration, Instant};

use topkd_client::{MemberState, Settings};
use topkd_store::{Location, Root};
use topkd_tests::{Cluster, Proxy, Signal, eventually};

use crate::model::Model;
use crate::workload::Workload;

#[tokio::test]
async fn one_of_three_etcd_members_may_be_down_or_hang() {
    let mut cluster = Cluster::empty(3).await;
    cluster.grow(2, 1).await;
    let mut workload = Workload::start(&cluster, 3).await;

    // Every server starts with the first endpoint, and moves on to the second.
    cluster.etcd.members[0].kill();
    workload.goes_on().await;
    cluster.grow(1, 1).await;
    cluster.settled(3).await;

    cluster.etcd.members[0].restart();
    cluster.etcd.members[1].signal(Signal::STOP);
    cluster.grow(1, 0).await;
    cluster.settled(4).await;
    workload.finish().await;
}

#[tokio::test]
async fn everything_goes_on_while_etcd_is_down_and_a_wiped_etcd_loses_nothing() {
    let mut cluster = Cluster::start(3).await;
    let mut workload = Workload::start(&cluster, 3).await;
    let client = cluster.client();
    let before = cluster.settled(3).await;

    cluster.etcd.members[0].kill();
    eventually("the view is old", async || !client.status().await.unwrap().current).await;
    tokio::time::sleep(Duration::from_secs(4)).await;
    workload.goes_on().await;
    assert_eq!(cluster.coordinators[0].is_ready().await, Some(true));

    cluster.etcd.wipe().await;
    assert_eq!(cluster.settled(3).await, before);
    workload.goes_on().await;

    // The leases live on, but their keys are gone.
    cluster.etcd.control(&["del", "--prefix", "/"]);
    let registered = async || cluster.etcd.control(&["get", "--prefix", "/"])["count"] == 3;
    eventually("the records are back", registered).await;
    assert_eq!(cluster.settled(3).await, before);
    workload.finish().await;

    cluster.etcd.members[0].kill();
    client.create_collection("new", &Settings::new().shards(2)).await.unwrap();
    let mut model = Model::fill(&client.collection("new"), 30).await;
    model.check_search(&client.collection("new")).await;
}

#[tokio::test]
async fn a_server_that_lost_its_lease_registers_again() {
    let mut cluster = Cluster::empty(1).await;
    cluster.grow(0, 1).await;
    let proxy = Proxy::start(&cluster.site, &cluster.etcd.addresses[0]).await;
    cluster.set("TOPKD_ETCD", &format!("http://{}", proxy.address));
    cluster.grow(1, 0).await;
    let collection = cluster.create("c", 2, 1).await;
    let mut model = Model::fill(&collection, 50).await;

    proxy.cut();
    let client = cluster.client();
    let lost = async || client.status().await.unwrap().members[0].state == MemberState::Lost;
    eventually("the lease runs out", lost).await;
    // Nobody else has its shards, so it is still asked.
    model.upsert(&collection, 10).await;
    model.check(&collection).await;

    proxy.heal();
    cluster.settled(1).await;
    model.check(&collection).await;
}

#[tokio::test]
async fn a_coordinator_that_missed_a_compaction_gets_the_true_view() {
    let mut cluster = Cluster::start(2).await;
    let collection = cluster.create("c", 4, 1).await;
    let mut model = Model::fill(&collection, 50).await;
    let proxy = Proxy::start(&cluster.site, &cluster.etcd.addresses[0]).await;
    cluster.set("TOPKD_ETCD", &format!("http://{}", proxy.address));
    cluster.grow(0, 1).await;
    cluster.set("TOPKD_ETCD", &cluster.etcd.urls());
    let cut_off = cluster.coordinators[1].client();

    proxy.cut();
    eventually("the view is old", async || !cut_off.status().await.unwrap().current).await;
    cluster.grow(1, 0).await;
    cluster.shards[0].process.signal(Signal::TERM);
    cluster.shards[0].process.exit().await;
    let revision =
        cluster.etcd.control(&["put", "elsewhere", "x"])["header"]["revision"].to_string();
    cluster.etcd.control(&["compact", "--physical", &revision]);

    proxy.heal();
    let truth = cluster.settled(2).await;
    assert_eq!(cut_off.status().await.unwrap().collections, truth.collections);
    model.check(&cut_off.collection("c")).await;
}

#[tokio::test]
async fn servers_wait_for_an_etcd_that_starts_after_them() {
    let mut cluster = Cluster::start(1).await;
    cluster.etcd.members[0].kill();
    for server in cluster.shards.iter_mut().chain(&mut cluster.coordinators) {
        server.process.restart();
        eventually("it answers", async || server.is_ready().await.is_some()).await;
        assert_eq!(server.is_ready().await, Some(false));
    }
    cluster.etcd.members[0].restart();
    cluster.shards[0].ready().await;
    cluster.coordinators[0].ready().await;
    cluster.settled(1).await;
}

#[tokio::test]
async fn a_watch_that_starts_from_a_compacted_revision_is_replaced() {
    let mut cluster = Cluster::start(1).await;
    let proxy = Proxy::start(&cluster.site, &cluster.etcd.addresses[0]).await;
    cluster.set("TOPKD_ETCD", &format!("http://{}", proxy.address));
    // The end of the range of keys and the tag of the start revision: only a watch has both.
    let watch_request = "members0\x18";
    let mut coordinator = cluster.spawn("topkd-coordinator");

    // On a loaded machine the held request can time out first.
    let cancelled = async || {
        proxy.hold(watch_request);
        coordinator.process.restart();
        eventually("the listing is done, and the watch held", async || proxy.is_holding()).await;
        cluster.etcd.control(&["put", "elsewhere", "x"]);
        let put = cluster.etcd.control(&["put", "elsewhere", "y"]);
        cluster.etcd.control(&["compact", "--physical", &put["header"]["revision"].to_string()]);
        proxy.heal();
        tokio::time::sleep(Duration::from_secs(1)).await;
        coordinator.process.log().contains("watch cancelled")
    };
    eventually("etcd cancels the watch", cancelled).await;

    cluster.coordinators.push(coordinator);
    cluster.set("TOPKD_ETCD", &cluster.etcd.urls());
    cluster.grow(1, 0).await;
    cluster.settled(2).await;
}

/// From 3.5.22 and 3.6.2 on, etcd ignores requests for progress until it has reached the watch's
/// first revision. The proxy makes any version do so.
#[tokio::test]
async fn a_watch_without_progress_reports_is_kept_until_etcd_moves_on_without_it() {
    /// A gRPC message of two bytes: a `WatchRequest` whose third field is set, and empty.
    const PROGRESS_REQUEST: &[u8] = b"\0\0\0\0\x02\x1a\0";
    let mut cluster = Cluster::empty(1).await;
    let proxy = Proxy::start(&cluster.site, &cluster.etcd.addresses[0]).await;
    proxy.drop_frames(PROGRESS_REQUEST);
    cluster.set("TOPKD_ETCD", &format!("http://{}", proxy.address));
    cluster.grow(0, 1).await;
    let coordinator = &cluster.coordinators[0];

    eventually("more requests are ignored than a watch may miss", async || proxy.matches() > 8)
        .await;
    assert!(!coordinator.process.log().contains("the watch is silent"));

    let judged_dead = async || {
        cluster.etcd.control(&["put", "elsewhere", "x"]);
        tokio::time::sleep(Duration::from_secs(1)).await;
        coordinator.process.log().contains("the watch is silent")
    };
    eventually("the silence counts", judged_dead).await;
}

#[tokio::test]
async fn shards_that_load_together_share_writes_to_etcd() {
    let mut cluster = Cluster::empty(1).await;
    std::fs::create_dir_all(cluster.store()).unwrap();
    let root = Root::new(Location::directory(cluster.store()));
    let mut settings = topkd_store::Settings::default();
    settings.shards = 64;
    for number in 0..16 {
        root.create(&format!("c{number}"), &settings).unwrap();
    }

    let started = Instant::now();
    cluster.grow(1, 1).await;
    assert_eq!(cluster.settled(1).await.members[0].ready_shards, 1024);
    let writes = cluster.etcd.control(&["get", "--prefix", "/"])["kvs"][0]["version"].as_u64();
    // A server waits at least 50 ms between two writes.
    let most = 2 + started.elapsed().as_millis() as u64 / 50;
    assert!(writes.unwrap() <= most, "{writes:?} writes; at most {most} were expected");
}
