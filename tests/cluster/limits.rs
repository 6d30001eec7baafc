//! Large things, too many things, and streams that break.

use std::time::Duration;

use futures::future::join_all;
use futures::stream::{FuturesUnordered, StreamExt};
use tonic::Code;
use topkd_client::{Client, ErrorKind, QueryOptions};
use topkd_proto::v1;
use topkd_tests::{Cluster, Signal};

use crate::model::{export, list, pairs};
use crate::plain_client;

/// Long ids that are cheap to index: 20 MB of them, where a message takes 4 MB.
fn long_ids() -> Vec<String> {
    (0..10_001)
        .map(|n| format!("{n:05}{}", "i".repeat(if n % 2 == 0 { 4091 } else { 0 })))
        .collect()
}

#[tokio::test]
async fn a_20_mb_document_goes_in_and_out() {
    let cluster = Cluster::start(1).await;
    let collection = cluster.create("c", 2, 1).await;
    let mut random = fastrand::Rng::with_seed(20);
    let mut text = vec![0; 20_000_000];
    random.fill(&mut text);
    text.extend(b"the very end");
    let documents = [("big".to_owned(), text), ("empty".to_owned(), Vec::new())];
    collection.upsert(documents.clone()).await.unwrap();

    let found = collection.search("the very end", 10, &QueryOptions::new()).await.unwrap();
    assert_eq!(pairs(found.hits), [("big".to_owned(), 1)]);
    for (id, text) in &documents {
        assert!(collection.get(id).await.unwrap().as_ref() == Some(text));
    }
    assert!(export(&collection).await == documents);
}

#[tokio::test]
async fn ten_thousand_hits_with_the_longest_ids_fit_and_broken_streams_go_on() {
    let mut cluster = Cluster::empty(1).await;
    cluster.grow(2, 2).await;
    let collection = cluster.create("c", 2, 2).await;
    let ids = long_ids();
    collection.upsert(ids.iter().map(|id| (id.as_str(), "q"))).await.unwrap();

    let options = QueryOptions::new();
    let found = collection.search("q", 10_000, &options).await.unwrap();
    assert!(found.hits.iter().map(|hit| &hit.id).eq(&ids[..10_000]));
    let batch = collection.search_batch(&["q", "none", "q"], 10_000, &options).await.unwrap();
    assert!(batch[0] == found && batch[1].hits.is_empty() && batch[2] == found);
    let too_many = collection.search("q", 10_001, &options).await.unwrap_err();
    assert_eq!(too_many.kind(), ErrorKind::BadInput);

    // The answers are far longer than the windows on the way, so each kill lands inside them.
    let client = Client::new(cluster.coordinators.iter().map(|it| it.url())).unwrap();
    for kill_coordinator in [false, true] {
        let mut hits = client.collection("c").list("q", 1, &options).await.unwrap();
        let mut documents = client.collection("c").export().await.unwrap();
        for (index, id) in ids.iter().enumerate() {
            if let Some(down) = [1, 2].iter().position(|&when| when * 2000 - 1999 == index) {
                let servers =
                    if kill_coordinator { &mut cluster.coordinators } else { &mut cluster.shards };
                servers[down].process.restart();
                servers[down].ready().await;
                cluster.settled(2).await;
            }
            assert!(hits.next().await.unwrap().unwrap().id == *id, "hit {index}");
            assert!(documents.next().await.unwrap().unwrap().id == *id, "document {index}");
        }
        assert!(hits.next().await.unwrap().is_none() && documents.next().await.unwrap().is_none());
        if !kill_coordinator {
            let mut retries = 0.0;
            for coordinator in &cluster.coordinators {
                retries += coordinator.metric("topkd_retries_total").await;
            }
            assert!(retries > 0.0);
        }
    }
    assert_eq!(client.collection("c").delete(ids).await.unwrap(), 10_001);
}

#[tokio::test]
async fn an_upsert_longer_than_one_commit_goes_in_parts() {
    let cluster = Cluster::start(1).await;
    let collection = cluster.create("c", 1, 1).await;
    // One id throughout, so that little is left to index.
    let message = |n: u32| {
        let text = if n < 270 { vec![b'.'; 1 << 20] } else { b"last".to_vec() };
        let documents = vec![v1::DocumentPiece {
            id: "a".into(),
            text: text.into(),
            more: false,
            weight: None,
        }];
        v1::UpsertRequest { collection: "c".into(), documents }
    };
    let mut plain = plain_client(&cluster.coordinators[0]).await;
    let done =
        plain.upsert(futures::stream::iter((0..=270).map(message))).await.unwrap().into_inner();
    assert_eq!((done.added, done.added + done.replaced + done.repeated), (1, 271));
    assert_eq!(cluster.shards[0].calls("shard.Write").await, 2.0);
    assert_eq!(collection.get("a").await.unwrap().unwrap(), b"last");
}

#[tokio::test]
async fn writers_take_turns_when_memory_is_short() {
    let mut cluster = Cluster::empty(1).await;
    cluster.set("TOPKD_WRITE_BUFFER", "1MiB");
    cluster.set("TOPKD_MEMORY", "32MiB");
    cluster.grow(1, 1).await;
    let collection = cluster.create("c", 2, 1).await;
    let write = async |writer: usize| {
        let mut batches = collection.writer().batch_bytes(1_500_000);
        for n in 0..200 {
            let text = format!("<{}>", n % 100).repeat(1 + n / 100) + &" ".repeat(10_000);
            batches.upsert(format!("{writer}/{}", n % 100), text).await.unwrap();
        }
        assert_eq!(batches.finish().await.unwrap().added, 100);
    };
    join_all((0..4).map(write)).await;
    let later_ones = list(&collection, b"<7>", 1).await;
    assert_eq!(later_ones, Vec::from_iter((0..4).map(|writer| (format!("{writer}/7"), 2))));
}

#[tokio::test]
async fn overload_is_refused_and_deadlines_and_cancellation_free_their_places() {
    let mut cluster = Cluster::empty(1).await;
    cluster.set("TOPKD_MAX_QUERIES", "2");
    cluster.set("TOPKD_LEASE_SECONDS", "600");
    cluster.grow(1, 1).await;
    let collection = cluster.create("c", 1, 1).await;
    let options = QueryOptions::new();
    let mut plain = plain_client(&cluster.coordinators[0]).await;
    cluster.shards[0].process.signal(Signal::STOP);

    let mut three: FuturesUnordered<_> =
        (0..3).map(|_| collection.search("a", 1, &options)).collect();
    assert_eq!(three.next().await.unwrap().unwrap_err().kind(), ErrorKind::Overloaded);
    drop(three);

    let count =
        v1::CountRequest { collection: "c".into(), pattern: "a".into(), ..Default::default() };
    let named_in_time = async || {
        let mut request = tonic::Request::new(count.clone());
        request.set_timeout(Duration::from_secs(1));
        let status = plain.count(request).await.unwrap_err();
        status.code() == Code::DeadlineExceeded && status.message().contains("shard 0")
    };
    topkd_tests::eventually("the deadline's error names the shard", named_in_time).await;

    let hurried =
        Client::builder([cluster.coordinators[0].url()]).write_timeout(Duration::from_secs(2));
    let hurried = hurried.retry_for(Duration::ZERO).build().unwrap().collection("c");
    let times_out =
        async || hurried.upsert([("late", "a")]).await.unwrap_err().kind() == ErrorKind::TimedOut;
    topkd_tests::eventually("a write ends at its deadline", times_out).await;

    cluster.shards[0].process.signal(Signal::CONT);
    let answers = async || collection.search("a", 1, &options).await.is_ok();
    topkd_tests::eventually("queries are answered again", answers).await;
    assert_eq!(collection.get("late").await.unwrap(), None);
}
