//! Servers that understand different query features, as during an upgrade.

use prost::Message;
use tonic::transport::Channel;
use tonic::{Code, Status};
use topkd_client::{Client, Collection, Error, QueryOptions};
use topkd_tests::{Cluster, Proxy, Server, eventually};

const HIDE: &str = "TOPKD_TEST_HIDE_FEATURES";

async fn fruit(cluster: &Cluster, replicas: u32) -> Collection {
    let collection = cluster.create("c", 2, replicas).await;
    collection.upsert([("a", "banana"), ("b", "bandana")]).await.unwrap();
    collection
}

/// Asks each kind of query with the feature `not`, and gives how many documents each found.
async fn ask_with_not(collection: &Collection) -> Vec<Result<usize, Error>> {
    let options = QueryOptions::new().not("d");
    let with_snippets = options.clone().snippets(1);
    let list = async {
        let mut stream = collection.list("ana", 1, &options).await?;
        let mut hits = 0;
        while stream.next().await?.is_some() {
            hits += 1;
        }
        Ok(hits)
    };
    vec![
        collection.search("ana", 5, &options).await.map(|it| it.hits.len()),
        collection.search("ana", 5, &with_snippets).await.map(|it| it.hits.len()),
        collection.search_batch(&["ana"], 5, &options).await.map(|it| it[0].hits.len()),
        collection.count("ana", &options).await.map(|it| it.documents as usize),
        collection.count_batch(&["ana"], &options).await.map(|it| it[0].documents as usize),
        list.await,
    ]
}

async fn answers_with_not(collection: &Collection) {
    for documents in ask_with_not(collection).await {
        assert_eq!(documents.unwrap(), 1);
    }
}

/// Queries with `not` fail with the feature and the server named, and others are still answered.
async fn refuses_not(collection: &Collection, server: &Server) {
    let plain = async || collection.search("ana", 5, &QueryOptions::new()).await.unwrap().hits;
    for _ in 0..2 {
        for result in ask_with_not(collection).await {
            let error = result.unwrap_err();
            let message = error.to_string();
            assert!(message.contains("\"not\"") && message.contains(&server.url()), "{error}");
            assert!(!error.is_transient(), "{error}");
        }
        // This leaves a search call open, for the second round to find.
        assert_eq!(plain().await.len(), 2);
    }
}

#[tokio::test]
async fn a_query_goes_only_to_replicas_that_understand_it() {
    let mut cluster = Cluster::start(1).await;
    cluster.set(HIDE, "not");
    cluster.grow(1, 0).await;
    let collection = fruit(&cluster, 2).await;
    for _ in 0..5 {
        answers_with_not(&collection).await;
    }

    cluster.shards.remove(0);
    cluster.settled(1).await;
    // The lost server is still a last resort, and may come back.
    assert!(ask_with_not(&collection).await.iter().all(Result::is_err));
    for method in ["shard.Search", "shard.Snippets", "shard.Count", "shard.List"] {
        assert_eq!(cluster.shards[0].calls(method).await, 0.0, "{method}");
    }
}

#[tokio::test]
async fn a_query_that_no_replica_understands_is_refused() {
    let mut cluster = Cluster::empty(1).await;
    cluster.grow(0, 1).await;
    cluster.set(HIDE, "not");
    cluster.grow(1, 0).await;
    refuses_not(&fruit(&cluster, 1).await, &cluster.shards[0]).await;
    assert_eq!(cluster.shards[0].calls("shard.Count").await, 0.0);
}

#[tokio::test]
async fn a_server_that_was_rolled_back_is_noticed_although_its_record_is_stale() {
    let mut cluster = Cluster::empty(1).await;
    let proxy = Proxy::start(&cluster.site, &cluster.etcd.addresses[0]).await;
    cluster.set("TOPKD_ETCD", &format!("http://{}", proxy.address));
    cluster.grow(0, 1).await;
    cluster.set("TOPKD_ETCD", &cluster.etcd.urls());
    cluster.grow(1, 0).await;
    let collection = fruit(&cluster, 1).await;
    answers_with_not(&collection).await;

    proxy.cut();
    let address = cluster.shards.remove(0).address;
    cluster.set(HIDE, "not");
    let rolled_back = cluster.spawn_at("topkd-shard", &address);
    rolled_back.ready().await;
    let answers = async || collection.count("a", &QueryOptions::new()).await.is_ok();
    eventually("the coordinator has connected again", answers).await;
    refuses_not(&collection, &rolled_back).await;
    // The coordinator did believe the record.
    assert!(rolled_back.calls("shard.List").await > 0.0);
}

#[tokio::test]
async fn the_client_turns_from_a_coordinator_that_lacks_a_feature_to_one_that_has_it() {
    let mut cluster = Cluster::start(1).await;
    fruit(&cluster, 1).await;
    cluster.set(HIDE, "not");
    cluster.grow(0, 1).await;
    let [new, old] = &cluster.coordinators[..] else { panic!("two coordinators") };
    refuses_not(&old.client().collection("c"), old).await;

    // A client starts with any of its endpoints.
    let old_searches = old.calls("Search").await;
    let has_met_the_old_one = async || {
        let client = Client::new([old.url(), new.url()]).unwrap();
        answers_with_not(&client.collection("c")).await;
        old.calls("Search").await > old_searches
    };
    eventually("a client starts with the old coordinator", has_met_the_old_one).await;
}

/// A request of a later release, or its `Conditions`.
#[derive(Clone, PartialEq, Message)]
struct Later {
    #[prost(bool, tag = "999")]
    option: bool,
    /// The number of `conditions` in `topkd.v1.CountRequest`.
    #[prost(message, optional, boxed, tag = "5")]
    conditions: Option<Box<Later>>,
}

async fn send(server: &Server, path: &str, request: Later) -> Result<(), Status> {
    let channel = Channel::from_shared(server.url()).unwrap().connect().await.unwrap();
    let mut client = tonic::client::Grpc::new(channel);
    client.ready().await.unwrap();
    let codec = tonic_prost::ProstCodec::<Later, ()>::default();
    let answer =
        client.server_streaming(tonic::Request::new(request), path.parse().unwrap(), codec);
    answer.await?.into_inner().message().await.map(drop)
}

#[tokio::test]
async fn a_query_with_a_field_of_a_later_release_is_refused() {
    let cluster = Cluster::start(1).await;
    let coordinator = &cluster.coordinators[0];
    let at_the_top = Later { option: true, conditions: None };
    let is_refused = async |server, path: &str, request, message: &str| {
        let status = send(server, path, request).await.unwrap_err();
        assert_eq!(status.code(), Code::FailedPrecondition, "{path}: {status}");
        assert!(status.message().contains(&format!("field 999 of {message}")), "{status}");
    };
    for method in ["Search", "BatchSearch", "Count", "BatchCount", "List", "Grep", "Explain"] {
        let path = format!("/topkd.v1.TopkdService/{method}");
        is_refused(coordinator, &path, at_the_top.clone(), "topkd.v1").await;
    }
    for method in ["Search", "Snippets", "Count", "List", "Grep", "Explain"] {
        let path = format!("/topkd.shard.v1.ShardService/{method}");
        is_refused(&cluster.shards[0], &path, at_the_top.clone(), "topkd.shard.v1").await;
    }
    let nested = Later { option: false, conditions: Some(Box::new(at_the_top.clone())) };
    is_refused(coordinator, "/topkd.v1.TopkdService/Count", nested, "topkd.v1.Conditions").await;

    // What is no query stays open to new fields.
    send(coordinator, "/topkd.v1.TopkdService/GetClusterStatus", at_the_top).await.unwrap();
}
