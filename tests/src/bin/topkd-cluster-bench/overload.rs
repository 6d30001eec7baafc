//! Far more callers than the cluster admits, with every answer checked.

use std::cell::RefCell;
use std::time::{Duration, Instant};

use futures::future::{join_all, join3};
use topkd_client::{Collection, ErrorKind, Found, QueryOptions};
use topkd_tests::Cluster;

use crate::queries::{K, Patterns, loaded};
use crate::{Corpus, REPLICAS, SHARDS, quantile};

/// Three times the default of `--max-queries`.
const CALLERS: usize = 3072;
const CONNECTIONS: usize = 16;
const PATTERNS: usize = 20_000;
const WRITERS: usize = 4;
/// A caller that is refused comes back after up to this many milliseconds.
const BACK_OFF_MILLIS: u64 = 1000;

/// What happened since the last row was printed.
#[derive(Default)]
struct Tally {
    millis: Vec<f64>,
    refused: u64,
    failed: u64,
    writes: u64,
}

impl Tally {
    /// Gives the answer, if there is one.
    fn note<T>(&mut self, result: topkd_client::Result<T>) -> Option<T> {
        match &result {
            Ok(_) => {}
            Err(error) if error.kind() == ErrorKind::Overloaded => self.refused += 1,
            Err(error) => {
                self.failed += 1;
                if self.failed == 1 {
                    eprintln!("{error}");
                }
            }
        }
        result.ok()
    }
}

pub async fn measure(cluster: &Cluster, corpus: &Corpus, minutes: u32) {
    let collection = loaded(cluster, corpus, SHARDS, REPLICAS).await;
    let written = cluster.create("written", SHARDS, REPLICAS).await;
    let patterns = Patterns::new(corpus).draw(PATTERNS, 8);
    let answers = collection.search_batch(&patterns, K, &QueryOptions::new()).await;
    let cases = Vec::from_iter(patterns.into_iter().zip(answers.expect("answers")));
    let connections =
        Vec::from_iter((0..CONNECTIONS).map(|_| cluster.client().collection("bench")));

    println!(
        "\n| minute | answered a second | refused a second | failed | writes | p50 ms | p99 ms | coordinator MiB | shard servers MiB |"
    );
    println!("|--:|--:|--:|--:|--:|--:|--:|--:|--:|");
    let calm = async |label: &str| {
        let tally = RefCell::default();
        let started = Instant::now();
        search(&collection, &cases, &tally, started + Duration::from_secs(5)).await;
        row(cluster, label, tally.take(), started.elapsed()).await;
    };
    calm("before").await;

    let tally = RefCell::<Tally>::default();
    let minute = Duration::from_secs(60);
    let start = Instant::now();
    let end = start + minutes * minute;
    let searches = (0..CALLERS).map(|n| search(&connections[n % CONNECTIONS], &cases, &tally, end));
    let writes = (0..WRITERS).map(|_| write(&written, corpus, &tally, end));
    let rows = async {
        for number in 1..=minutes {
            tokio::time::sleep_until((start + number * minute).into()).await;
            row(cluster, &number.to_string(), tally.take(), minute).await;
        }
    };
    join3(join_all(searches), join_all(writes), rows).await;
    let drained = end.elapsed();
    calm("after").await;
    println!("\nThe last caller was done {drained:.1?} after the load's end.");
    written.verify().await.expect("a sound collection");
}

async fn search(
    collection: &Collection,
    cases: &[(&[u8], Found)],
    tally: &RefCell<Tally>,
    end: Instant,
) {
    while Instant::now() < end {
        let ((pattern, expected), started) =
            (&cases[fastrand::usize(..cases.len())], Instant::now());
        let result = collection.search(pattern, K, &QueryOptions::new()).await;
        let answer = tally.borrow_mut().note(result);
        let Some(found) = answer else {
            tokio::time::sleep(Duration::from_millis(fastrand::u64(..BACK_OFF_MILLIS))).await;
            continue;
        };
        assert_eq!(found, *expected, "a wrong answer under overload");
        tally.borrow_mut().millis.push(started.elapsed().as_secs_f64() * 1e3);
    }
}

/// Rewrites a fixed set of documents, so that the collection's size levels off.
async fn write(collection: &Collection, corpus: &Corpus, tally: &RefCell<Tally>, end: Instant) {
    while Instant::now() < end {
        let document = corpus[fastrand::usize(..corpus.len().min(500))].clone();
        let result = collection.upsert([document]).await;
        let done = tally.borrow_mut().note(result);
        tally.borrow_mut().writes += u64::from(done.is_some());
        tokio::time::sleep(Duration::from_millis(100)).await;
    }
}

async fn row(cluster: &Cluster, label: &str, mut tally: Tally, time: Duration) {
    let mut memory = Vec::new();
    for server in cluster.coordinators.iter().chain(&cluster.shards) {
        memory
            .push(format!("{:.0}", server.metric("topkd_memory_bytes").await / f64::from(1 << 20)));
    }
    let [answered, refused] =
        [tally.millis.len() as f64, tally.refused as f64].map(|it| it / time.as_secs_f64());
    let [p50, p99] = [0.5, 0.99].map(|share| quantile(&mut tally.millis, share));
    let failed = tally.failed;
    let writes = tally.writes;
    let coordinator = &memory[0];
    let shards = memory[1..].join(", ");
    println!(
        "| {label} | {answered:.0} | {refused:.0} | {failed} | {writes} | {p50:.1} | {p99:.1} | {coordinator} | {shards} |"
    );
}
