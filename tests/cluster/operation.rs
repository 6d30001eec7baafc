//! What an operator relies on: logs, metrics, the cache's repair, and the life of connections.

use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use futures::StreamExt;
use serde_json::Value;
use tokio::io::AsyncReadExt;
use tokio::net::TcpStream;
use tonic::Code;
use topkd_client::QueryOptions;
use topkd_proto::v1;
use topkd_tests::{Cluster, Server, Signal, eventually, http};

use crate::model::Model;
use crate::{plain_client, repository};

/// The methods that a server's JSON log has under a request id.
fn logged(server: &Server, id: &str) -> Vec<String> {
    let log = server.process.log();
    let events = log.lines().map(|line| serde_json::from_str::<Value>(line).expect(line));
    let own = events.filter(|event| event["request_id"] == id);
    own.map(|event| event["method"].as_str().unwrap().to_owned()).collect()
}

#[tokio::test]
async fn one_request_id_is_in_the_logs_of_every_server_that_worked_on_a_call() {
    let mut cluster = Cluster::empty(1).await;
    cluster.set("TOPKD_LOG_FORMAT", "json");
    cluster.set("TOPKD_LOG", "info,topkd::calls=debug");
    cluster.grow(2, 1).await;
    let collection = cluster.create("c", 8, 1).await;
    collection.upsert((0..40).map(|number| (number.to_string(), "q"))).await.unwrap();
    let mut plain = plain_client(&cluster.coordinators[0]).await;

    for (offered, is_kept) in [("job-17", true), ("job-18", true), ("not \"safe\"", false)] {
        let search = v1::SearchRequest {
            collection: "c".into(),
            pattern: "q".into(),
            k: Some(40),
            snippets: 1,
            ..Default::default()
        };
        let mut request = tonic::Request::new(search);
        request.metadata_mut().insert("x-request-id", offered.parse().unwrap());
        let response = plain.search(request).await.unwrap();
        let id = response.metadata().get("x-request-id").unwrap().to_str().unwrap();
        assert_eq!(id == offered, is_kept);
        assert_eq!(logged(&cluster.coordinators[0], id), ["Search"]);
        for shard in &cluster.shards {
            assert_eq!(logged(shard, id), ["shard.Search", "shard.Snippets"]);
        }
    }
}

#[tokio::test]
async fn metrics_follow_the_cluster_and_have_all_that_the_alerts_name() {
    let mut cluster = Cluster::start(2).await;
    let collection = cluster.create("c", 3, 2).await;
    for number in 0..20 {
        collection.upsert([(number.to_string(), "ten bytes.")]).await.unwrap();
    }
    cluster.client().collection("absent").describe().await.unwrap_err();
    let coordinator = &cluster.coordinators[0];
    coordinator.shows("topkd_shards{health=\"full\"}", 3.0).await;
    coordinator.shows("topkd_members{state=\"active\"}", 2.0).await;
    let mut written = 0.0;
    let mut merges = 0.0;
    for shard in &cluster.shards {
        shard.shows("topkd_text_bytes", 200.0).await;
        // A replica that nobody asks would look for the merged segments only after a minute.
        let merged = async || {
            collection.search("t", 1, &QueryOptions::new()).await.unwrap();
            shard.metric("topkd_segments").await == 3.0
        };
        eventually("each shard has one segment", merged).await;
        shard.shows("topkd_merge_backlog", 0.0).await;
        assert!(shard.metric("topkd_index_bytes").await > 0.0);
        assert!(shard.metric("topkd_memory_bytes").await > 1e5);
        written += shard.metric("topkd_written_bytes_total").await;
        merges += shard.metric("topkd_merges_total").await;
    }
    assert!(written == 200.0 && merges >= 3.0, "{written} {merges}");

    // A refusal, so that its series exists.
    http(&coordinator.address, "GET http://other.example/v1/status").await.unwrap();
    let mut offered = String::new();
    for server in [coordinator, &cluster.shards[0]] {
        offered += &http(&server.address, "GET /metrics").await.unwrap().1;
    }
    let alerts = std::fs::read_to_string(repository("deploy/alerts.yaml")).unwrap();
    let words = alerts.split(|c: char| !c.is_ascii_alphanumeric() && c != '_');
    let series = Vec::from_iter(words.filter(|word| word.starts_with("topkd_")));
    assert!(series.len() > 10);
    for name in series {
        assert!(offered.contains(&format!("\n{name}")), "no server has {name}");
    }

    cluster.shards[0].process.kill();
    coordinator.shows("topkd_shards{health=\"degraded\"}", 3.0).await;
    cluster.shards[1].process.kill();
    coordinator.shows("topkd_shards{health=\"down\"}", 3.0).await;
    coordinator.shows("topkd_etcd_up", 1.0).await;
    cluster.etcd.members[0].kill();
    coordinator.shows("topkd_etcd_up", 0.0).await;
}

fn only_segment(folder: &Path) -> PathBuf {
    let entries = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let [path] = &Vec::from_iter(entries)[..] else {
        panic!("{folder:?} has other than one entry")
    };
    if path.is_dir() { only_segment(path) } else { path.clone() }
}

#[tokio::test]
async fn a_damaged_cached_segment_is_fetched_again_at_the_start_and_while_serving() {
    let mut cluster = Cluster::empty(1).await;
    cluster.set("TOPKD_SCRUB_INTERVAL", "500ms");
    cluster.grow(1, 1).await;
    let collection = cluster.create("c", 1, 1).await;
    let mut model = Model::fill(&collection, 100).await;
    let shard = &mut cluster.shards[0];
    let segment = only_segment(&shard.cache);
    let sound = std::fs::read(&segment).unwrap();
    let overwrite = || {
        let file = std::fs::File::options().write(true).open(&segment).unwrap();
        file.write_all_at(&[0x55; 512], sound.len() as u64 / 4).unwrap();
    };
    let cut_short = || std::fs::write(&segment, &sound[..sound.len() / 2]).unwrap();

    for damage in [&overwrite as &dyn Fn(), &cut_short] {
        shard.process.kill();
        damage();
        shard.process.restart();
        shard.ready().await;
        assert!(std::fs::read(&segment).unwrap() == sound);
        model.check(&collection).await;
        shard.shows("topkd_cache_repairs_total", 1.0).await;
    }

    overwrite();
    shard.shows("topkd_cache_repairs_total", 2.0).await;
    model.check(&collection).await;
    assert!(std::fs::read(&segment).unwrap() == sound);
}

#[tokio::test]
async fn old_connections_are_renewed_without_a_failed_call() {
    let mut cluster = Cluster::empty(1).await;
    cluster.set("TOPKD_MAX_CONNECTION_AGE", "500ms");
    cluster.grow(1, 1).await;
    let coordinator = &cluster.coordinators[0];
    let collection = cluster.create("c", 1, 1).await;
    let model = Model::fill(&collection, 30).await;

    // A call that outlives its connection's age.
    let mut plain = plain_client(coordinator).await;
    let slow = futures::stream::iter(0..4).then(|number| async move {
        tokio::time::sleep(Duration::from_millis(300)).await;
        let piece = v1::DocumentPiece { id: format!("slow {number}"), ..Default::default() };
        v1::UpsertRequest { collection: "c".into(), documents: vec![piece] }
    });
    // So many that some wait in the client when it is told to connect anew. It does not retry.
    let searches = futures::future::join_all((0..200).map(async |_| {
        let mut model = model.clone();
        for _ in 0..15 {
            model.check_search(&collection).await;
        }
    }));
    assert_eq!(tokio::join!(plain.upsert(slow), searches).0.unwrap().into_inner().added, 4);
    // The clients live on, so only their age can have closed their connections.
    coordinator.shows("topkd_connections", 1.0).await;
}

#[tokio::test]
async fn connections_past_the_limit_and_silent_ones_are_closed() {
    let mut cluster = Cluster::empty(1).await;
    cluster.set("TOPKD_MAX_CONNECTIONS", "3");
    cluster.grow(0, 1).await;
    let coordinator = &cluster.coordinators[0];
    coordinator.shows("topkd_connections", 1.0).await;
    let mut silent = Vec::new();
    for _ in 0..4 {
        silent.push(TcpStream::connect(&coordinator.address).await.unwrap());
    }
    for mut connection in silent {
        assert_eq!(connection.read(&mut [0]).await.unwrap_or(0), 0);
    }
    assert!(coordinator.metric("topkd_refusals_total{reason=\"connections\"}").await >= 1.0);
}

#[tokio::test]
async fn long_messages_large_batches_and_too_many_streams_are_refused() {
    let cluster = Cluster::start(1).await;
    let collection = cluster.create("c", 1, 1).await;
    let mut plain = plain_client(&cluster.coordinators[0]).await;
    let batch = |patterns: usize, bytes: usize| v1::BatchCountRequest {
        collection: "c".into(),
        patterns: vec![vec![b'a'; bytes].into(); patterns],
        ..Default::default()
    };
    assert_eq!(plain.batch_count(batch(5, 1 << 20)).await.unwrap_err().code(), Code::OutOfRange);
    assert_eq!(
        plain.batch_count(batch(10_001, 1)).await.unwrap_err().code(),
        Code::InvalidArgument
    );
    assert_eq!(
        plain.batch_count(batch(10_000, 1)).await.unwrap().into_inner().totals.len(),
        10_000
    );

    let endless = (0..513).map(|_| {
        let mut plain = plain.clone();
        async move { plain.upsert(futures::stream::pending()).await }
    });
    let mut endless = futures::stream::FuturesUnordered::from_iter(endless);
    assert_eq!(endless.next().await.unwrap().unwrap_err().code(), Code::ResourceExhausted);
    collection.search("a", 1, &QueryOptions::new()).await.unwrap();
    drop(endless);
    eventually("writes are taken again", async || collection.upsert([("a", "b")]).await.is_ok())
        .await;
}

#[tokio::test]
async fn a_coordinator_that_is_told_to_stop_answers_until_its_delay_is_over() {
    let mut cluster = Cluster::empty(1).await;
    cluster.set("TOPKD_SHUTDOWN_DELAY", "5s");
    cluster.grow(1, 1).await;
    let client = cluster.client();
    let coordinator = &mut cluster.coordinators[0];
    coordinator.process.signal(Signal::TERM);
    eventually("it is not ready", async || coordinator.is_ready().await == Some(false)).await;
    assert_eq!(client.status().await.unwrap().members.len(), 1);
    assert!(coordinator.process.exit().await.success());
}

#[tokio::test]
async fn a_shard_server_does_not_wait_for_idle_searches_when_it_stops() {
    let mut cluster = Cluster::start(1).await;
    let collection = cluster.create("c", 1, 1).await;
    collection.search("a", 1, &QueryOptions::new()).await.unwrap();
    let shard = &mut cluster.shards[0];
    shard.process.signal(Signal::TERM);
    assert!(shard.process.exit().await.success());
    assert!(!shard.process.log().contains("still in flight"));
}

#[tokio::test]
async fn a_copy_of_the_files_is_restored_beside_its_original_and_in_its_place() {
    let cluster = Cluster::start(2).await;
    let original = cluster.create("c", 2, 2).await;
    let mut model = Model::fill(&original, 60).await;
    let mut backed_up = model.clone();
    let backup = cluster.site.path("backup");
    let copy = |from: &Path, to: &Path| {
        let staged = cluster.site.path("staged");
        assert!(
            std::process::Command::new("cp")
                .arg("-r")
                .args([from, &staged])
                .status()
                .unwrap()
                .success()
        );
        std::fs::rename(staged, to).unwrap();
    };
    // Leaves no file for a clean-up to remove during the copy.
    original.compact().await.unwrap();
    copy(&cluster.store().join("c"), &backup);
    model.upsert(&original, 30).await;

    let restore = async |name: &str| {
        copy(&backup, &cluster.store().join(name));
        let restored = cluster.client().collection(name);
        eventually("it is served", async || restored.describe().await.is_ok()).await;
        restored
    };
    let beside = restore("beside").await;
    let mut diverged = backed_up.clone();
    diverged.delete(&beside, 20).await;
    diverged.check(&beside).await;
    model.check(&original).await;

    cluster.client().drop_collection("c").await.unwrap();
    backed_up.check(&restore("c").await).await;
    diverged.check(&beside).await;
}
