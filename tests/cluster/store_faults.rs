//! What clients see when the store loses something, or a server lacks the memory for a write.

use std::fs;
use std::path::Path;
use std::process::Command;
use std::time::Duration;

use topkd_client::{Client, ErrorKind, QueryOptions, Settings};
use topkd_coordinator::serve_directory;
use topkd_service::Port;
use topkd_tests::{Cluster, Site, binary, eventually};

async fn fill(client: &Client) {
    client.create_collection("c", &Settings::new().shards(2).replicas(1)).await.unwrap();
    client.collection("c").upsert([("a", "abab"), ("b", "ab"), ("c", "b")]).await.unwrap();
}

async fn occurrences(client: &Client) -> Result<u64, topkd_client::Error> {
    Ok(client.collection("c").count("ab", &QueryOptions::new()).await?.occurrences)
}

/// Takes the store's folder away and brings it back. `client` must not retry.
async fn check_outage(client: &Client, store: &Path) {
    let away = store.with_extension("away");
    fs::rename(store, &away).unwrap();
    eventually("reads fail", async || occurrences(client).await.is_err()).await;
    let collection = client.collection("c");
    let settings = Settings::new();
    let errors = [
        occurrences(client).await.unwrap_err(),
        client.collections().await.unwrap_err(),
        client.create_collection("c", &settings).await.unwrap_err(),
        client.drop_collection("c").await.unwrap_err(),
        collection.upsert([("d", "ab")]).await.unwrap_err(),
    ];
    for error in errors {
        assert_eq!(error.kind(), ErrorKind::Unavailable, "{error}");
        assert!(error.to_string().contains("mounted"), "{error}");
    }
    assert!(!store.exists());

    fs::rename(&away, store).unwrap();
    eventually("reads work again", async || occurrences(client).await.ok() == Some(3)).await;
}

#[tokio::test]
async fn a_cluster_whose_folder_is_away_is_unavailable() {
    let mut cluster = Cluster::start(1).await;
    let client = cluster.client();
    fill(&client).await;
    check_outage(&client, &cluster.store()).await;

    // Nor does a server that starts meanwhile make a new store.
    fs::rename(cluster.store(), cluster.site.path("away")).unwrap();
    let server = &mut cluster.shards[0];
    server.process.kill();
    let log_bytes = server.process.log().len();
    server.process.restart();
    let has_noticed = async || server.process.log()[log_bytes..].contains("mounted");
    eventually("the server says what is wrong", has_noticed).await;
    assert_eq!(server.is_ready().await, Some(false));
    assert!(!cluster.store().exists());
}

#[tokio::test(flavor = "multi_thread")]
async fn one_process_whose_folder_is_away_is_unavailable() {
    let site = Site::default();
    let store = site.path("served");
    let address = site.address();
    let port = Port::open(&address, Default::default(), Default::default()).await.unwrap();
    let client = Client::builder([format!("http://{address}")]).retry_for(Duration::ZERO);
    let client = client.build().unwrap();
    let (finished, shutdown) = tokio::sync::oneshot::channel::<()>();
    let server = serve_directory(&store, port, 1 << 30, async { _ = shutdown.await });
    let user = async {
        fill(&client).await;
        check_outage(&client, &store).await;
        drop((client, finished));
    };
    tokio::join!(server, user).0.unwrap();
}

#[tokio::test]
async fn a_lost_settings_file_is_reported_and_can_be_rebuilt() {
    let cluster = Cluster::start(1).await;
    let client = cluster.client();
    fill(&client).await;
    let folder = cluster.store().join("c");
    fs::remove_file(folder.join("collection.topkd")).unwrap();

    let errors = [
        client.create_collection("c", &Settings::new()).await.unwrap_err(),
        client.collection("c").upsert([("d", "b")]).await.unwrap_err(),
    ];
    for error in errors {
        assert_eq!(error.kind(), ErrorKind::Damage, "{error}");
        assert!(error.to_string().contains("topkd recover"), "{error}");
    }
    assert_eq!(client.status().await.unwrap().members.len(), 1);
    cluster.create("sound", 1, 1).await;
    assert_eq!(client.collections().await.unwrap()[0].name, "sound");

    let mut recover = Command::new(binary("topkd-shard"));
    recover.env_clear().arg("recover").arg(&folder).args(["--replicas", "1"]);
    let output = recover.output().unwrap();
    assert!(output.status.success(), "{output:?}");
    assert_eq!(client.collections().await.unwrap()[0].shards, 2);
    eventually("it is served", async || occurrences(&client).await.ok() == Some(3)).await;
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn a_document_past_the_budget_is_indexed_only_if_there_is_memory_to_spare() {
    let mut cluster = Cluster::empty(1).await;
    cluster.set("TOPKD_MEMORY", "64MiB");
    // Each thread's stack counts towards the limit below.
    cluster.set("TOKIO_WORKER_THREADS", "2");
    cluster.set("RAYON_NUM_THREADS", "2");
    cluster.grow(1, 1).await;
    let collection = cluster.create("c", 1, 1).await;
    cluster.shards[0].process.limit_memory(400 << 20);

    collection.upsert([("fits the machine", "ab".repeat(1 << 20))]).await.unwrap();
    let error = collection.upsert([("too big", "ab".repeat(24 << 20))]).await.unwrap_err();
    // This is the kind of FAILED_PRECONDITION, which no client retries.
    assert_eq!(error.kind(), ErrorKind::Other, "{error}");
    for part in ["\"too big\" takes 485 MiB", "--memory"] {
        assert!(error.to_string().contains(part), "{error}");
    }
    assert_eq!(cluster.shards[0].process.status(), None);
    assert_eq!(occurrences(&cluster.client()).await.unwrap(), 1 << 20);
}
