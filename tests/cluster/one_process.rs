//! The server of `topkd serve`.

use std::path::Path;

use topkd_client::{Client, QueryOptions, Settings};
use topkd_coordinator::serve_directory;
use topkd_service::Port;
use topkd_store::{Collection, Location, WriteOptions};
use topkd_tests::Site;

use crate::model::Model;

/// Serves `dir` for as long as `user` runs.
async fn serving(site: &Site, dir: &Path, user: impl AsyncFnOnce(Client)) -> std::io::Result<()> {
    let address = site.address();
    let port = Port::open(&address, Default::default(), Default::default()).await.unwrap();
    let (finished, shutdown) = tokio::sync::oneshot::channel::<()>();
    let server = serve_directory(dir, port, 1 << 30, async { _ = shutdown.await });
    let user = async {
        user(Client::new([format!("http://{address}")]).unwrap()).await;
        drop(finished);
    };
    tokio::join!(server, user).0
}

#[tokio::test(flavor = "multi_thread")]
async fn one_process_gives_the_same_answers_and_keeps_them() {
    let site = Site::default();
    let mut model = Model::new(4);
    let dir = site.path("served");
    let first = async |client: Client| {
        let created = client.create_collection("one", &Settings::new()).await.unwrap();
        assert_eq!((created.shards, created.replicas), (1, 1));
        client.create_collection("three", &Settings::new().shards(3).replicas(2)).await.unwrap();
        model.exercise(&client.collection("three")).await;
        assert_eq!(client.status().await.unwrap().members[0].ready_shards, 4);
    };
    serving(&site, &dir, first).await.unwrap();
    let second = async |client: Client| model.check(&client.collection("three")).await;
    serving(&site, &dir, second).await.unwrap();

    let error = serving(&site, &dir.join("one"), async |_| {}).await.unwrap_err();
    assert!(error.to_string().contains("is a collection itself"), "{error}");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_collection_that_appears_in_the_directory_is_served() {
    let site = Site::default();
    let user = async |client: Client| {
        assert_eq!(client.collections().await.unwrap(), []);
        let location = Location::directory(site.path("served/late"));
        let local = Collection::create(&location, &topkd_store::Settings::default()).unwrap();
        let mut writer = local.writer(&WriteOptions::default()).unwrap();
        writer.upsert("a", b"ATATATA").unwrap();
        writer.commit().unwrap();
        let count = client.collection("late").count("ATA", &QueryOptions::new()).await.unwrap();
        assert_eq!(count.occurrences, 3);
    };
    serving(&site, &site.path("served"), user).await.unwrap();
}
