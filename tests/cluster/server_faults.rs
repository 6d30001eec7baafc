//! Shard servers that die, hang, come and go.

use std::collections::BTreeSet;
use std::time::Duration;

use topkd_client::{ClusterStatus, Collection, ErrorKind, MemberState, QueryOptions};
use topkd_store::shard_of;
use topkd_tests::{Cluster, Signal, eventually};

use crate::model::{Model, pairs};
use crate::workload::Workload;

/// Each (shard, server) of the first collection.
fn replicas(status: &ClusterStatus) -> BTreeSet<(u32, String)> {
    let shards = status.collections[0].shards.iter();
    shards.flat_map(|it| it.ready.iter().map(|server| (it.shard, server.clone()))).collect()
}

#[tokio::test]
async fn a_killed_and_a_paused_server_fail_no_call_and_their_replicas_are_restored() {
    let mut cluster = Cluster::empty(1).await;
    cluster.grow(3, 2).await;
    let mut workload = Workload::start(&cluster, 8).await;
    let at_first = replicas(&cluster.settled(3).await);

    cluster.shards[0].process.kill();
    workload.goes_on().await;
    cluster.settled(2).await;
    cluster.shards[0].process.restart();
    assert_eq!(replicas(&cluster.settled(3).await), at_first);

    cluster.shards[1].process.signal(Signal::STOP);
    workload.goes_on().await;
    cluster.settled(2).await;
    cluster.shards[1].process.signal(Signal::CONT);
    assert_eq!(replicas(&cluster.settled(3).await), at_first);

    // Back before its lease runs out, while the coordinators still take it for ready.
    cluster.shards[2].process.restart();
    workload.finish().await;
}

#[tokio::test]
async fn servers_are_added_and_drained_with_no_failed_call() {
    let mut cluster = Cluster::start(3).await;
    let mut workload = Workload::start(&cluster, 8).await;
    let before = replicas(&cluster.settled(3).await);

    cluster.grow(1, 0).await;
    let after = replicas(&cluster.settled(4).await);
    let gained = after.iter().filter(|(_, server)| *server == cluster.shards[3].url()).count();
    assert!((1..=6).contains(&gained), "{after:?}");
    // Each replica that the load bound displaces makes room for another.
    assert!(after.difference(&before).count() <= 10, "{before:?} {after:?}");
    workload.goes_on().await;

    for (leaving, left) in [(0, 3), (1, 2)] {
        cluster.shards[leaving].process.signal(Signal::TERM);
        assert!(cluster.shards[leaving].process.exit().await.success());
        assert!(cluster.shards[leaving].process.log().contains("drained"));
        cluster.settled(left).await;
    }
    workload.finish().await;
}

#[tokio::test]
async fn a_single_replica_is_handed_over_without_a_gap() {
    let mut cluster = Cluster::start(2).await;
    let collection = cluster.create("c", 4, 1).await;
    let mut model = Model::fill(&collection, 100).await;
    cluster.shards[0].process.signal(Signal::TERM);
    while cluster.shards[0].process.status().is_none() {
        model.check_search(&collection).await;
        model.upsert(&collection, 3).await;
    }
    model.check(&collection).await;

    // The last server has nobody to wait for.
    cluster.shards[1].process.signal(Signal::TERM);
    assert!(cluster.shards[1].process.exit().await.success());
    assert!(cluster.shards[1].process.log().contains("drained"));
    let error = collection.search("a", 1, &QueryOptions::new()).await.unwrap_err();
    assert!(error.to_string().contains("shards 0-3"), "{error}");
}

#[tokio::test]
async fn a_paused_replica_is_hedged_around() {
    let mut cluster = Cluster::empty(1).await;
    cluster.set("TOPKD_LEASE_SECONDS", "600");
    cluster.grow(2, 1).await;
    let collection = cluster.create("c", 4, 2).await;
    let mut model = Model::fill(&collection, 100).await;
    let coordinator = &cluster.coordinators[0];
    let hedges = coordinator.metric("topkd_hedges_total").await;
    cluster.shards[0].process.signal(Signal::STOP);
    let hedged = async || {
        model.check_search(&collection).await;
        coordinator.metric("topkd_hedges_total").await > hedges
    };
    eventually("a query is hedged", hedged).await;

    let hedges = coordinator.metric("topkd_hedges_total").await;
    let count_is_hedged = async || {
        collection.count("a", &QueryOptions::new()).await.unwrap();
        coordinator.metric("topkd_hedges_total").await > hedges
    };
    eventually("a count is hedged", count_is_hedged).await;
    model.check(&collection).await;
}

/// Two replicas that may be an hour stale, and the index of the one that is not the primary.
async fn with_a_stale_replica(lease_seconds: &str) -> (Cluster, Collection, usize) {
    let mut cluster = Cluster::empty(1).await;
    cluster.set("TOPKD_LEASE_SECONDS", lease_seconds);
    cluster.set("TOPKD_MAX_STALENESS", "1h");
    cluster.grow(2, 1).await;
    let collection = cluster.create("c", 1, 2).await;
    collection.upsert([("a", "old")]).await.unwrap();
    let secondary = usize::from(cluster.shards[0].calls("shard.Write").await > 0.0);
    (cluster, collection, secondary)
}

#[tokio::test]
async fn a_write_waits_for_a_replica_that_may_be_stale_until_it_is_told() {
    let (mut cluster, collection, secondary) = with_a_stale_replica("600").await;
    cluster.shards[secondary].process.kill();
    let mut write = std::pin::pin!(collection.upsert([("a", "new")]));
    assert!(tokio::time::timeout(Duration::from_millis(2500), &mut write).await.is_err());
    cluster.shards[secondary].process.restart();
    tokio::time::timeout(topkd_tests::PATIENCE, write).await.unwrap().unwrap();
}

#[tokio::test]
async fn a_write_waits_for_a_replica_that_may_be_stale_until_its_lease_runs_out() {
    let (cluster, collection, secondary) = with_a_stale_replica("5").await;
    cluster.shards[secondary].process.signal(Signal::STOP);
    let write = collection.upsert([("a", "new")]);
    tokio::time::timeout(topkd_tests::PATIENCE, write).await.unwrap().unwrap();
    let members = cluster.client().status().await.unwrap().members;
    assert!(members.iter().any(|member| member.state == MemberState::Lost));
}

/// The write waits in the paused server's socket while it is repeated elsewhere and then undone.
#[tokio::test]
async fn a_server_that_wakes_does_not_commit_an_old_write() {
    let mut cluster = Cluster::empty(1).await;
    cluster.set("TOPKD_LEASE_SECONDS", "600");
    cluster.grow(2, 1).await;
    let collection = cluster.create("c", 1, 2).await;
    collection.upsert([("other", "text")]).await.unwrap();
    let primary = &cluster.shards[usize::from(cluster.shards[0].calls("shard.Write").await == 0.0)];

    primary.process.signal(Signal::STOP);
    collection.upsert([("a", "old")]).await.unwrap();
    assert_eq!(collection.delete(["a"]).await.unwrap(), 1);
    primary.process.signal(Signal::CONT);
    tokio::time::sleep(Duration::from_secs(2)).await;
    assert_eq!(collection.get("a").await.unwrap(), None);
}

#[tokio::test]
async fn a_shard_with_no_replica_is_an_error_that_names_it_or_an_allowed_gap() {
    let mut cluster = Cluster::empty(1).await;
    // Long enough that no other server takes the shard over.
    cluster.set("TOPKD_LEASE_SECONDS", "600");
    cluster.grow(3, 1).await;
    let collection = cluster.create("c", 2, 1).await;
    let mut model = Model::fill(&collection, 100).await;
    let holder = cluster.shard_at(&cluster.settled(3).await.collections[0].shards[1].ready[0]);
    cluster.shards[holder].process.kill();

    let strict = QueryOptions::new();
    let lenient = QueryOptions::new().allow_partial(true);
    let lost = model.documents.keys().find(|id| shard_of(id, 2) == 1).unwrap();
    for error in [
        collection.search("a", 10, &strict).await.unwrap_err(),
        collection.count("a", &strict).await.unwrap_err(),
        collection.list("a", 1, &strict).await.err().unwrap(),
        collection.export().await.err().unwrap(),
        collection.get(lost).await.unwrap_err(),
        collection.delete([lost]).await.unwrap_err(),
    ] {
        assert_eq!(error.kind(), ErrorKind::Unavailable);
        assert!(error.to_string().contains("shard 1 of \"c\""), "{error}");
    }

    model.documents.retain(|id, _| shard_of(id, 2) == 0);
    let rest = model.ranking(b"a");
    let found = collection.search("a", 1000, &lenient).await.unwrap();
    assert_eq!(collection.search_batch(&["a"], 1000, &lenient).await.unwrap()[0], found);
    assert_eq!((pairs(found.hits), found.missing_shards), (rest.clone(), vec![1]));
    let count = collection.count("a", &lenient).await.unwrap();
    assert_eq!((count.documents, count.missing_shards), (rest.len() as u64, vec![1]));
    let mut listed = collection.list("a", 1, &lenient).await.unwrap();
    assert_eq!(listed.next().await.unwrap().unwrap().id, rest[0].0);
    assert_eq!(listed.missing_shards(), [1]);
}

#[tokio::test]
async fn wiped_caches_lose_nothing_and_damage_in_the_store_is_named() {
    let mut cluster = Cluster::start(2).await;
    let collection = cluster.create("c", 3, 2).await;
    let mut model = Model::fill(&collection, 100).await;
    for server in &mut cluster.shards {
        server.process.kill();
        std::fs::remove_dir_all(&server.cache).unwrap();
        server.process.restart();
        server.ready().await;
    }
    cluster.settled(2).await;
    model.check(&collection).await;

    let mut paths = vec![cluster.store()];
    let segment = loop {
        let path = paths.pop().unwrap();
        match std::fs::read_dir(&path) {
            Ok(entries) => paths.extend(entries.map(|entry| entry.unwrap().path())),
            Err(_) if path.extension().is_some_and(|it| it == "seg") => break path,
            Err(_) => {}
        }
    };
    let mut bytes = std::fs::read(&segment).unwrap();
    let middle = bytes.len() / 2;
    bytes[middle] ^= 1;
    std::fs::remove_file(&segment).unwrap();
    std::fs::write(&segment, bytes).unwrap();
    let error = collection.verify().await.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Damage);
    assert!(error.to_string().contains(segment.file_name().unwrap().to_str().unwrap()), "{error}");
}
