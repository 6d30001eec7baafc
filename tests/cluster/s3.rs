//! A cluster whose store is S3, served by moto on loopback.

use std::process::Command;
use std::time::Duration;

use topkd_client::{ErrorKind, QueryOptions};
use topkd_tests::{Cluster, Process, Proxy, eventually, http};

use crate::model::Model;
use crate::repository;

/// Makes S3 the store of the servers that start from now on. Gives its process and address.
async fn use_s3(cluster: &mut Cluster) -> (Process, String) {
    let address = cluster.site.address();
    let mut command = Command::new("python");
    command.arg(repository("tests/python/serve_s3.py")).arg(&address);
    let process = Process::start(command, cluster.site.path("s3.log"));
    let created = async || matches!(http(&address, "PUT /bucket").await, Some((200, _)));
    eventually("moto has made the bucket", created).await;
    cluster.set("TOPKD_STORE", "s3://bucket/some/prefix");
    cluster.set("AWS_ACCESS_KEY_ID", "dummy");
    cluster.set("AWS_SECRET_ACCESS_KEY", "dummy");
    cluster.set("AWS_REGION", "us-east-1");
    cluster.set("AWS_ENDPOINT_URL", &format!("http://{address}"));
    (process, address)
}

#[tokio::test]
async fn a_cluster_on_s3_equals_brute_force() {
    let mut cluster = Cluster::empty(1).await;
    let _s3 = use_s3(&mut cluster).await;
    cluster.grow(2, 1).await;
    let collection = cluster.create("c", 2, 2).await;
    Model::new(3).exercise(&collection).await;
    collection.verify().await.unwrap();
    assert!(!cluster.store().exists());
    cluster.client().drop_collection("c").await.unwrap();
    assert_eq!(cluster.client().collections().await.unwrap(), []);
}

#[tokio::test]
async fn in_a_rolling_restart_no_query_reaches_a_replica_that_is_still_loading() {
    let mut cluster = Cluster::empty(1).await;
    // A lease that lapsed on a loaded machine would make the loading server a last resort.
    cluster.set("TOPKD_LEASE_SECONDS", "600");
    let (_s3, address) = use_s3(&mut cluster).await;
    let mut proxies = Vec::new();
    cluster.grow(0, 1).await;
    for _ in 0..2 {
        let proxy = Proxy::start(&cluster.site, &address).await;
        cluster.set("AWS_ENDPOINT_URL", &format!("http://{}", proxy.address));
        cluster.grow(1, 0).await;
        proxies.push(proxy);
    }
    let client = cluster.client();
    let collection = cluster.create("c", 2, 2).await;
    let mut model = Model::fill(&collection, 100).await;

    for (index, proxy) in proxies.iter().enumerate() {
        let server = &mut cluster.shards[index];
        server.process.signal(topkd_tests::Signal::TERM);
        while server.process.status().is_none() {
            model.check_search(&collection).await;
        }
        std::fs::remove_dir_all(&server.cache).unwrap();
        proxy.hold(".seg HTTP");
        server.process.restart();
        let loading = async || {
            model.check_search(&collection).await;
            let shards = client.status().await.unwrap().collections.remove(0).shards;
            proxy.is_holding() && shards.iter().all(|shard| shard.loading == [server.url()])
        };
        eventually("the server is loading", loading).await;
        for _ in 0..30 {
            model.check_search(&collection).await;
        }
        assert_eq!(server.is_ready().await, Some(false));
        assert_eq!(server.calls("shard.Search").await, 0.0);

        proxy.heal();
        let serving = async || {
            model.check_search(&collection).await;
            server.calls("shard.Search").await > 0.0
        };
        eventually("the server takes queries", serving).await;
        cluster.settled(2).await;
    }
}

#[tokio::test]
async fn without_the_store_only_a_server_that_may_be_stale_answers() {
    let mut cluster = Cluster::empty(1).await;
    let (mut s3, _) = use_s3(&mut cluster).await;
    cluster.set("TOPKD_LEASE_SECONDS", "600");
    cluster.grow(1, 1).await;
    cluster.set("TOPKD_MAX_STALENESS", "1h");
    cluster.grow(1, 0).await;
    let collection = cluster.create("c", 1, 2).await;
    let mut model = Model::fill(&collection, 50).await;
    // The lenient server has to have loaded the write while it could.
    cluster.shards[0].process.kill();
    model.check_search(&collection).await;
    cluster.shards[0].process.restart();
    cluster.shards[0].ready().await;
    cluster.settled(2).await;

    s3.kill();
    tokio::time::sleep(Duration::from_secs(1)).await;
    for _ in 0..10 {
        model.check_search(&collection).await;
    }
    cluster.shards[1].process.kill();
    let error = collection.search("a", 1, &QueryOptions::new()).await.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Unavailable, "{error}");
}
