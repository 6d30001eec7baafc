//! A healthy cluster gives the answers of brute force, and of a local directory.

use topkd_client::{QueryOptions, Settings};
use topkd_store::Location;
use topkd_tests::{Cluster, eventually};

use crate::model::{Model, list, pairs};

#[tokio::test]
async fn answers_equal_brute_force_for_1_3_and_8_shards() {
    let cluster = Cluster::start(3).await;
    for shards in [1, 3, 8] {
        let name = format!("of-{shards}");
        let collection = cluster.create(&name, shards, 2).await;
        Model::new(shards.into()).exercise(&collection).await;

        let local = topkd_store::Collection::open(&Location::directory(cluster.store().join(name)));
        let local = local.unwrap();
        let ours = collection.describe().await.unwrap().stats;
        let theirs = local.snapshot().unwrap().stats();
        assert_eq!((ours.segments, ours.index_bytes), (theirs.segments, theirs.index_bytes));
        assert_eq!(ours.components, theirs.components);
        let ours = collection.verify().await.unwrap();
        let theirs = local.verify().unwrap();
        assert_eq!((ours.files, ours.bytes), (theirs.files, theirs.bytes));
    }
}

#[tokio::test]
async fn the_other_layouts_answer_too() {
    let cluster = Cluster::start(2).await;
    let client = cluster.client();
    for layout in ["small", "paper"] {
        let settings = Settings::new().layout(layout).shards(3).replicas(1);
        assert_eq!(client.create_collection(layout, &settings).await.unwrap().layout, layout);
        let collection = client.collection(layout);
        let model = Model::fill(&collection, 150).await;
        for pattern in [&b"a"[..], b"cc", b"b\0\xff", b"abcab"] {
            let ranking = model.ranking(pattern);
            assert_eq!(list(&collection, pattern, 1).await, ranking);
            // Under `paper`, which documents of count 1 fill a page is not defined.
            let found = collection.search(pattern, 20, &QueryOptions::new()).await.unwrap();
            let found = pairs(found.hits);
            assert!(found.iter().all(|hit| ranking.contains(hit)));
            assert!(found.iter().map(|hit| hit.1).eq(ranking.iter().take(20).map(|hit| hit.1)));
        }
    }
}

#[tokio::test]
async fn ties_across_pages_come_once_each_in_id_order_from_every_replica() {
    let mut cluster = Cluster::start(2).await;
    let collection = cluster.create("ties", 2, 2).await;
    let ids = ["a", "b", "c", "d", "e"];
    assert!((0..2).all(|shard| ids.iter().any(|id| topkd_store::shard_of(id, 2) == shard)));
    collection.upsert(ids.iter().rev().map(|id| (*id, "q"))).await.unwrap();

    for down in 0..2 {
        cluster.shards[down].process.kill();
        let mut paged = Vec::new();
        for offset in [0, 2, 4, 6] {
            let page =
                collection.search("q", 2, &QueryOptions::new().offset(offset)).await.unwrap();
            paged.extend(page.hits.into_iter().map(|hit| hit.id));
        }
        assert_eq!(paged, ids);
        cluster.shards[down].process.restart();
        cluster.shards[down].ready().await;
        cluster.settled(2).await;
    }
}

#[tokio::test]
async fn small_writes_are_merged_in_the_background() {
    let cluster = Cluster::start(2).await;
    let collection = cluster.create("drip", 1, 2).await;
    let mut model = Model::new(1);
    for _ in 0..40 {
        model.upsert(&collection, 2).await;
    }
    let merged = async || collection.describe().await.unwrap().stats.segments < 15;
    eventually("the segments are merged", merged).await;
    model.check(&collection).await;
}
