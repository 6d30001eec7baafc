//! Collections, errors, consistency and probes.

use std::time::Duration;

use futures::StreamExt;
use tonic::Code;
use topkd_client::{Client, ErrorKind, QueryOptions, Settings};
use topkd_proto::v1;
use topkd_store::{Location, WriteOptions};
use topkd_tests::{Cluster, Signal, eventually, http};

use crate::model::{Model, export};
use crate::plain_client;

#[tokio::test]
async fn collections_come_and_go_through_any_coordinator() {
    let mut cluster = Cluster::empty(1).await;
    cluster.grow(2, 2).await;
    let [one, two] = [0, 1].map(|index| cluster.coordinators[index].client());
    let options = QueryOptions::new();

    let created = one.create_collection("c", &Settings::new()).await.unwrap();
    assert_eq!((created.layout.as_str(), created.shards, created.replicas), ("compact", 8, 2));
    let again = two.create_collection("c", &Settings::new()).await.unwrap_err();
    assert_eq!(again.kind(), ErrorKind::AlreadyExists);
    assert_eq!(two.ensure_collection("c", &Settings::new().shards(1)).await.unwrap(), created);
    assert_eq!(two.collections().await.unwrap(), [created]);
    Model::fill(&two.collection("c"), 50).await;

    // The second coordinator and its client still remember the first collection of this name.
    one.drop_collection("c").await.unwrap();
    one.create_collection("c", &Settings::new().shards(3)).await.unwrap();
    assert_eq!(two.collection("c").count("a", &options).await.unwrap().documents, 0);
    Model::fill(&two.collection("c"), 60).await.check(&two.collection("c")).await;

    one.drop_collection("c").await.unwrap();
    let gone = two.collection("c");
    for error in [
        gone.search("a", 1, &options).await.unwrap_err(),
        gone.get("a").await.unwrap_err(),
        gone.upsert([("a", "b")]).await.unwrap_err(),
        gone.delete([""; 0]).await.unwrap_err(),
        gone.search_batch(&[""; 0], 1, &options).await.unwrap_err(),
        gone.export().await.err().unwrap(),
        two.drop_collection("c").await.unwrap_err(),
    ] {
        assert_eq!(error.kind(), ErrorKind::NotFound, "{error}");
    }
    assert_eq!(two.collections().await.unwrap(), []);
    for server in &cluster.shards {
        let emptied = async || std::fs::read_dir(&server.cache).unwrap().count() == 0;
        eventually("the cache is emptied", emptied).await;
    }
}

#[tokio::test]
async fn bad_requests_are_refused_and_change_nothing() {
    let cluster = Cluster::start(1).await;
    let client = cluster.client();
    let collection = cluster.create("c", 2, 1).await;
    for name in ["", "../up", "a/b", ".hidden", &"n".repeat(100_000)] {
        let error = client.create_collection(name, &Settings::new()).await.unwrap_err();
        assert_eq!(error.kind(), ErrorKind::BadInput);
        assert_eq!(client.collection(name).get("a").await.unwrap_err().kind(), ErrorKind::BadInput);
        assert_eq!(client.drop_collection(name).await.unwrap_err().kind(), ErrorKind::BadInput);
    }
    for bad in
        [Settings::new().layout("?"), Settings::new().shards(1025), Settings::new().replicas(17)]
    {
        assert_eq!(
            client.create_collection("d", &bad).await.unwrap_err().kind(),
            ErrorKind::BadInput
        );
    }

    let mut plain = plain_client(&cluster.coordinators[0]).await;
    let good =
        v1::SearchRequest { collection: "c".into(), pattern: "a".into(), ..Default::default() };
    for bad in [
        v1::SearchRequest { pattern: "".into(), ..good.clone() },
        v1::SearchRequest { pattern: vec![0; (1 << 20) + 1].into(), ..good.clone() },
        v1::SearchRequest { k: Some(10_000), offset: 1, ..good.clone() },
        v1::SearchRequest { k: Some(u32::MAX), offset: u32::MAX, ..good.clone() },
    ] {
        assert_eq!(plain.search(bad).await.unwrap_err().code(), Code::InvalidArgument);
    }
    let versions = [(0, u64::MAX), (u32::MAX, 1)].into();
    let describe = v1::DescribeCollectionRequest { collection: "c".into(), checkpoint: None };
    let described = plain.describe_collection(describe).await.unwrap().into_inner();
    let checkpoint =
        Some(v1::Checkpoint { collection_id: described.collection.unwrap().id, versions });
    let from_the_future = plain.search(v1::SearchRequest { checkpoint, ..good }).await;
    assert_eq!(from_the_future.unwrap_err().code(), Code::FailedPrecondition);

    let piece =
        |id: &str, more| v1::DocumentPiece { id: id.into(), text: "x".into(), more, weight: None };
    let message = |name: &str, documents| v1::UpsertRequest { collection: name.into(), documents };
    for messages in [
        vec![],
        vec![message("c", vec![piece("a", false), piece("b", true)])],
        vec![message("c", vec![piece("a", false), piece(&"i".repeat(4097), false)])],
        vec![message("c", vec![piece("a", false)]), message("other", vec![])],
    ] {
        let status = plain.upsert(futures::stream::iter(messages)).await.unwrap_err();
        assert_eq!(status.code(), Code::InvalidArgument);
    }

    // A call that its client abandons is no call that ended.
    let unfinished = futures::stream::iter([message("c", vec![piece("a", false)])]);
    let call = plain.upsert(unfinished.chain(futures::stream::pending()));
    tokio::time::timeout(Duration::from_millis(500), call).await.unwrap_err();
    tokio::time::sleep(Duration::from_millis(500)).await;
    assert_eq!(export(&collection).await, []);
}

#[tokio::test]
async fn a_write_is_seen_at_once_through_another_coordinator() {
    let mut cluster = Cluster::empty(1).await;
    cluster.grow(3, 2).await;
    let writer = cluster.create("c", 2, 3).await;
    let reader = cluster.coordinators[1].client().collection("c");
    for round in 1..=30 {
        writer.upsert([("a", "x".repeat(round))]).await.unwrap();
        for _ in 0..3 {
            let seen = reader.count("x", &QueryOptions::new()).await.unwrap();
            assert_eq!(seen.occurrences, round as u64);
        }
    }
}

/// A commit straight to the store is one that no replica is told of.
#[tokio::test]
async fn a_replica_that_was_not_told_honours_checkpoints_and_catches_up_in_a_second() {
    let cluster = Cluster::start(1).await;
    let collection = cluster.create("c", 1, 1).await;
    let mut plain = plain_client(&cluster.coordinators[0]).await;
    let local = topkd_store::Collection::open(&Location::directory(cluster.store().join("c")));
    let local = local.unwrap();
    let commit = |count: u64| {
        let mut writer = local.writer(&WriteOptions::default()).unwrap();
        writer.upsert("a", "x".repeat(count as usize).as_bytes()).unwrap();
        let versions = writer.commit().unwrap().versions.into_iter().collect();
        v1::Checkpoint { collection_id: local.id().into(), versions }
    };
    for count in 1..=10 {
        let collection = "c".into();
        let pattern = "x".into();
        let checkpoint = Some(commit(count));
        let request = v1::CountRequest { collection, pattern, checkpoint, ..Default::default() };
        let totals = plain.count(request).await.unwrap().into_inner().totals.unwrap();
        assert_eq!(totals.occurrences, count);
    }

    cluster.shards[0].process.signal(Signal::STOP);
    commit(11);
    tokio::time::sleep(Duration::from_secs(1)).await;
    cluster.shards[0].process.signal(Signal::CONT);
    assert_eq!(collection.count("x", &QueryOptions::new()).await.unwrap().occurrences, 11);
}

#[tokio::test]
async fn the_client_moves_on_to_the_next_coordinator() {
    let mut cluster = Cluster::empty(1).await;
    cluster.grow(1, 2).await;
    cluster.create("c", 2, 1).await;
    let urls = cluster.coordinators.iter().map(|it| it.url());
    let collection = Client::new(urls).unwrap().collection("c");
    let mut model = Model::new(2);
    for (down, signal) in [(0, Signal::KILL), (1, Signal::TERM)] {
        cluster.coordinators[down].process.signal(signal);
        let status = cluster.coordinators[down].process.exit().await;
        assert_eq!(status.success(), signal == Signal::TERM);
        model.upsert(&collection, 40).await;
        model.check(&collection).await;
        cluster.coordinators[down].process.restart();
        cluster.coordinators[down].ready().await;
    }

    cluster.coordinators[0].process.kill();
    let error = cluster.client().collections().await.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Unavailable);
    assert!(error.to_string().contains(&cluster.coordinators[0].url()), "{error}");
}

#[tokio::test]
async fn one_port_answers_probes_health_and_metrics() {
    let cluster = Cluster::start(1).await;
    let collection = cluster.create("c", 3, 1).await;
    collection.search("a", 1, &QueryOptions::new()).await.unwrap();
    cluster.client().collection("none").get("a").await.unwrap_err();

    let coordinator = &cluster.coordinators[0];
    let shard = &cluster.shards[0];
    for server in [coordinator, shard] {
        assert_eq!(http(&server.address, "GET /healthz").await, Some((200, "ok\n".into())));
        assert_eq!(http(&server.address, "GET /nothing").await.unwrap().0, 404);
        let channel = tonic::transport::Channel::from_shared(server.url()).unwrap().connect_lazy();
        let mut health = tonic_health::pb::health_client::HealthClient::new(channel);
        let answer = health.check(tonic_health::pb::HealthCheckRequest::default()).await.unwrap();
        assert_eq!(answer.get_ref().status(), tonic_health::ServingStatus::Serving.into());
    }
    assert_eq!(coordinator.calls("Search").await, 1.0);
    assert_eq!(shard.calls("shard.Search").await, 1.0, "one call for all three shards");
    shard.shows("topkd_replicas{state=\"ready\"}", 3.0).await;
    let errors = r#"topkd_call_errors_total{method="Get",code="NotFound"}"#;
    assert_eq!(coordinator.metric(errors).await, 1.0);

    let wrong_port = shard.client().collections().await.unwrap_err();
    assert!(wrong_port.to_string().contains("is it a topkd coordinator?"), "{wrong_port}");
}
