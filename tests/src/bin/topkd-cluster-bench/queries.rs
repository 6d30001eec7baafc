//! Top-10 searches, against gRPC health checks to the same coordinator.

use std::time::Instant;

use fastrand::Rng;
use futures::future::join_all;
use tonic::transport::Channel;
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_client::HealthClient;
use topkd_client::{Collection, QueryOptions};
use topkd_tests::Cluster;

use crate::{Corpus, REPLICAS, SHARDS, quantile};

pub const K: usize = 10;
/// Health checks and searches take turns in blocks of this many, so both meet the same machine.
const BLOCK: usize = 200;
const CALLS: usize = 8000;
const CALLERS: usize = 32;
const BATCH: usize = 4000;
const BATCHES: usize = 20;

/// Fresh random substrings of the corpus, each place as likely as any other.
pub struct Patterns<'a> {
    corpus: &'a Corpus,
    /// The text before each document, and then all of it.
    starts: Vec<usize>,
    random: Rng,
}

impl<'a> Patterns<'a> {
    pub fn new(corpus: &'a Corpus) -> Self {
        let mut starts = vec![0];
        corpus.iter().for_each(|(_, text)| starts.push(starts[starts.len() - 1] + text.len()));
        Self { corpus, starts, random: Rng::with_seed(1) }
    }

    pub fn draw(&mut self, count: usize, length: usize) -> Vec<&'a [u8]> {
        let one = || {
            let at = self.random.usize(..self.starts[self.corpus.len()]);
            let document = self.starts.partition_point(|&start| start <= at) - 1;
            self.corpus[document].1.as_bytes()[at - self.starts[document]..].get(..length)
        };
        std::iter::repeat_with(one).flatten().take(count).collect()
    }
}

/// The microseconds of calls made one at a time.
#[derive(Default)]
struct Times(Vec<f64>);

impl Times {
    async fn add(&mut self, call: impl Future) {
        let started = Instant::now();
        call.await;
        self.0.push(started.elapsed().as_secs_f64() * 1e6);
    }

    fn at(&mut self, share: f64) -> f64 {
        quantile(&mut self.0, share)
    }

    fn per_second(&self) -> f64 {
        self.0.len() as f64 / self.0.iter().sum::<f64>() * 1e6
    }
}

async fn search(collection: &Collection, pattern: &[u8]) {
    let found = collection.search(pattern, K, &QueryOptions::new()).await.expect("an answer");
    assert!(!found.hits.is_empty(), "a substring of the corpus was not found");
}

/// The times of health checks and of searches.
async fn latencies(cluster: &Cluster, collection: &Collection, patterns: &[&[u8]]) -> [Times; 2] {
    let channel =
        Channel::from_shared(cluster.coordinators[0].url()).expect("a URL").connect_lazy();
    let mut health = HealthClient::new(channel);
    let [mut checks, mut searches] = <[Times; 2]>::default();
    for (number, block) in patterns.chunks(BLOCK).enumerate() {
        for _ in block {
            let check = health.check(HealthCheckRequest::default());
            checks.add(async { check.await.expect("a healthy coordinator") }).await;
        }
        for pattern in block {
            searches.add(search(collection, pattern)).await;
        }
        // The first block opens the connections.
        if number == 0 {
            (checks, searches) = Default::default();
        }
    }
    [checks, searches]
}

pub async fn loaded(cluster: &Cluster, corpus: &Corpus, shards: u32, replicas: u32) -> Collection {
    let collection = cluster.create("bench", shards, replicas).await;
    collection.upsert(corpus.iter().cloned()).await.expect("a loaded corpus");
    let stats = collection.describe().await.expect("sizes").stats;
    let ratio = stats.index_bytes as f64 / stats.text_bytes as f64;
    let servers = cluster.shards.len();
    let segments = stats.segments;
    println!(
        "\n{servers} servers, {shards} shards × {replicas}, {segments} segments, {ratio:.2} bytes a byte"
    );
    collection
}

pub async fn measure(cluster: &Cluster, corpus: &Corpus) {
    let collection = loaded(cluster, corpus, SHARDS, REPLICAS).await;
    let mut patterns = Patterns::new(corpus);
    println!(
        "\n| pattern bytes | call | p50 µs | p99 µs | a second | ratio |\n|--:|---|--:|--:|--:|---|"
    );
    for length in [3, 8] {
        let drawn = patterns.draw(BLOCK + CALLS, length);
        let [mut checks, mut searches] = latencies(cluster, &collection, &drawn).await;
        let row = |name: &str, times: &mut Times, rate: f64, ratio: &str| {
            let p50 = times.at(0.5);
            let p99 = times.at(0.99);
            println!("| {length} | {name} | {p50:.0} | {p99:.0} | {rate:.0} | {ratio} |");
        };
        let check_rate = checks.per_second();
        let single_rate = searches.per_second();
        row("health check", &mut checks, check_rate, "");
        let ratio = format!("{:.2} × the health check's p50", searches.at(0.5) / checks.at(0.5));
        row("search", &mut searches, single_rate, &ratio);

        let drawn = patterns.draw(4 * CALLS, length);
        let started = Instant::now();
        let callers = drawn.chunks(drawn.len() / CALLERS).map(async |patterns| {
            let mut times = Times::default();
            for pattern in patterns {
                times.add(search(&collection, pattern)).await;
            }
            times.0
        });
        let mut times = Times(join_all(callers).await.concat());
        let rate = drawn.len() as f64 / started.elapsed().as_secs_f64();
        row(&format!("search, {CALLERS} callers"), &mut times, rate, "");

        let mut batches = Times::default();
        for batch in patterns.draw(BATCH * BATCHES, length).chunks(BATCH) {
            let call = async {
                let found = collection.search_batch(batch, K, &QueryOptions::new()).await;
                assert!(found.expect("answers").iter().all(|found| !found.hits.is_empty()));
            };
            batches.add(call).await;
        }
        let rate = batches.per_second() * BATCH as f64;
        let ratio = format!("{:.1} × the patterns of single calls", rate / single_rate);
        row(&format!("batch of {BATCH}"), &mut batches, rate, &ratio);
    }
}

/// The same shards on more and more servers. With one replica, a query asks each that has any.
pub async fn grow(cluster: &mut Cluster, corpus: &Corpus) {
    let collection = loaded(cluster, corpus, 16, 1).await;
    let mut patterns = Patterns::new(corpus);
    println!("\n| servers | asked | p50 µs | p99 µs | a second | health check p50 µs |");
    println!("|--:|--:|--:|--:|--:|--:|");
    for servers in [1, 2, 4, 8, 16] {
        cluster.grow(servers - cluster.shards.len(), 0).await;
        let status = cluster.settled(servers).await;
        let asked = status.members.iter().filter(|member| member.ready_shards > 0).count();
        let drawn = patterns.draw(BLOCK + CALLS / 2, 8);
        let [mut checks, mut searches] = latencies(cluster, &collection, &drawn).await;
        let p50 = searches.at(0.5);
        let p99 = searches.at(0.99);
        let rate = searches.per_second();
        println!(
            "| {servers} | {asked} | {p50:.0} | {p99:.0} | {rate:.0} | {:.0} |",
            checks.at(0.5)
        );
    }
}
