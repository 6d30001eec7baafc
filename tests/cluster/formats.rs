//! A cluster that moves from segment format 1 to format 2, and back.

use std::process::Command;
use std::time::Duration;

use topkd_client::Collection;
use topkd_tests::{Cluster, Server, Signal, eventually};

use crate::model::{Model, export};
use crate::repository;
use crate::workload::Workload;

/// With this set to `format_2`, a server announces no format 2, like one of the first release.
const HIDE: &str = "TOPKD_TEST_HIDE_FEATURES";
const WRITE_FORMAT: &str = "topkd_write_format";

/// A cluster with no server yet, whose store has the collection `compact` of the first release.
async fn with_fixture() -> Cluster {
    let cluster = Cluster::empty(1).await;
    std::fs::create_dir_all(cluster.store()).unwrap();
    let mut copy = Command::new("cp");
    copy.arg("-r").arg(repository("cli/tests/format-1/compact")).arg(cluster.store());
    assert!(copy.status().unwrap().success());
    cluster
}

/// The versions of the formats that a collection has segments in.
async fn formats(collection: &Collection) -> Vec<u32> {
    collection.describe().await.unwrap().stats.segment_formats.into_keys().collect()
}

async fn model_of(collection: &Collection) -> Model {
    let mut model = Model::new(1);
    model.documents.extend(export(collection).await);
    assert!(model.documents.len() > 20);
    model
}

/// Drains a shard server, and starts it again with the cluster's present environment.
async fn replace(cluster: &mut Cluster, index: usize) {
    cluster.shards[index].process.signal(Signal::TERM);
    cluster.shards[index].process.exit().await;
    cluster.shards[index] = cluster.spawn_at("topkd-shard", &cluster.shards[index].address);
    cluster.shards[index].ready().await;
}

async fn all_write(servers: &[Server], version: u32) {
    for server in servers {
        server.shows(WRITE_FORMAT, version.into()).await;
    }
}

#[tokio::test]
async fn format_2_is_written_only_after_the_last_server_is_upgraded_and_no_call_fails() {
    let mut cluster = with_fixture().await;
    cluster.set("TOPKD_FORMAT_DELAY", "1s");
    cluster.set("TOPKD_DRAIN_TIMEOUT", "0s");
    cluster.set(HIDE, "format_2");
    cluster.grow(3, 1).await;
    cluster.unset(HIDE);
    let mut workload = Workload::start(&cluster, 3).await;
    let busy = cluster.client().collection("busy");
    let old = cluster.client().collection("compact");
    let mut model = model_of(&old).await;

    for index in 0..2 {
        replace(&mut cluster, index).await;
        cluster.settled(3).await;
        workload.goes_on().await;
    }
    // Longer than the delay, which must not run while an old member is there.
    tokio::time::sleep(Duration::from_secs(2)).await;
    model.upsert(&old, 20).await;
    for collection in [&old, &busy] {
        collection.compact().await.unwrap();
        assert_eq!(formats(collection).await, [1]);
    }

    replace(&mut cluster, 2).await;
    cluster.settled(3).await;
    all_write(&cluster.shards, 2).await;
    assert_eq!(formats(&old).await, [1]);
    assert_eq!(old.compact().await.unwrap().merges, 3);
    assert_eq!(formats(&old).await, [2]);
    assert_eq!(old.compact().await.unwrap().merges, 0);
    model.check(&old).await;
    workload.finish().await;
    assert!(formats(&busy).await.contains(&2));
}

#[tokio::test]
async fn an_old_server_that_is_away_holds_format_1_even_for_a_server_that_never_saw_it() {
    let mut cluster = with_fixture().await;
    cluster.grow(1, 1).await;
    cluster.set(HIDE, "format_2");
    let mut old_server = cluster.spawn("topkd-shard");
    cluster.unset(HIDE);
    cluster.shards[0].logs("writing segment format 1").await;
    old_server.ready().await;
    // A server that has drained is dropped from the members at once.
    old_server.process.signal(Signal::TERM);
    old_server.process.exit().await;

    for has_restarted in [false, true] {
        if has_restarted {
            cluster.shards[0].process.restart();
            cluster.shards[0].ready().await;
        }
        assert_eq!(cluster.settled(1).await.members.len(), 1);
        let new = cluster.create(&format!("new-{has_restarted}"), 1, 1).await;
        for collection in [new, cluster.client().collection("compact")] {
            collection.upsert([("a", "banana")]).await.unwrap();
            collection.compact().await.unwrap();
            assert_eq!(formats(&collection).await, [1]);
        }
    }
}

#[tokio::test]
async fn one_server_with_max_format_1_holds_the_cluster_and_compaction_goes_back() {
    let mut cluster = Cluster::start(1).await;
    let collection = cluster.create("c", 4, 1).await;
    let mut model = Model::fill(&collection, 60).await;
    assert_eq!(formats(&collection).await, [2], "a new cluster does not wait");
    // Nor does a server that restarts in a cluster which has format 2 already.
    cluster.shards[0].process.restart();
    cluster.shards[0].ready().await;
    all_write(&cluster.shards, 2).await;

    cluster.set("TOPKD_MAX_FORMAT", "1");
    cluster.grow(1, 0).await;
    cluster.settled(2).await;
    all_write(&cluster.shards, 1).await;
    model.upsert(&collection, 20).await;
    collection.compact().await.unwrap();
    assert_eq!(formats(&collection).await, [1]);
    model.check(&collection).await;
}

#[tokio::test]
async fn a_shard_in_format_2_is_not_left_to_an_old_server_that_joins_later() {
    let mut cluster = Cluster::start(1).await;
    let collection = cluster.create("c", 4, 1).await;
    let mut model = Model::fill(&collection, 60).await;

    cluster.set(HIDE, "format_2");
    cluster.grow(1, 0).await;
    let announces_shards = async || {
        let members = cluster.client().status().await.unwrap().members;
        members.len() == 2 && members.iter().all(|member| member.ready_shards > 0)
    };
    eventually("the old server announces its share", announces_shards).await;
    all_write(&cluster.shards, 1).await;
    // Several passes of the first server over its replicas.
    tokio::time::sleep(Duration::from_millis(1500)).await;
    assert!(!cluster.shards[0].process.log().contains("handed over"));
    model.check(&collection).await;

    collection.compact().await.unwrap();
    cluster.shards[0].logs("handed over").await;
}
