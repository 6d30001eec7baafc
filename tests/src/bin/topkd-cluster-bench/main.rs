//! Measures a cluster on loopback, and prints Markdown. `scripts/cluster-bench` builds and runs it.

mod load;
mod overload;
mod queries;

use std::path::PathBuf;

use clap::{Parser, ValueEnum};
use topkd_tests::Cluster;

/// Measures bulk load, query latency, throughput, and growth with the number of servers.
#[derive(Parser)]
struct Args {
    /// JSON Lines with `id` and `text`
    corpus: PathBuf,
    /// Which measurements to make
    #[arg(long, value_delimiter = ',', default_value = "load,queries,servers")]
    only: Vec<Part>,
    /// How long `--only overload` lasts
    #[arg(long, default_value_t = 10, value_parser = clap::value_parser!(u32).range(1..=60))]
    minutes: u32,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Part {
    Load,
    Queries,
    Servers,
    Overload,
}

const SERVERS: usize = 3;
const SHARDS: u32 = 8;
const REPLICAS: u32 = 2;

/// The id and the text of each document.
type Corpus = Vec<(String, String)>;

#[tokio::main(flavor = "current_thread")]
async fn main() {
    let args = Args::parse();
    let lines = std::fs::read_to_string(&args.corpus).expect("a readable corpus");
    let document = |line| {
        let record: serde_json::Value = serde_json::from_str(line).expect("JSON Lines");
        let field = |name| record[name].as_str().expect("`id` and `text` as strings").to_owned();
        (field("id"), field("text"))
    };
    let corpus: Corpus = lines.lines().map(document).collect();
    let bytes: usize = corpus.iter().map(|(_, text)| text.len()).sum();
    println!("{} documents, {:.1} MB of text", corpus.len(), bytes as f64 / 1e6);

    if args.only.contains(&Part::Load) {
        load::measure(&cluster(SERVERS).await, &args.corpus, bytes).await;
    }
    if args.only.contains(&Part::Queries) {
        queries::measure(&cluster(SERVERS).await, &corpus).await;
    }
    if args.only.contains(&Part::Servers) {
        queries::grow(&mut cluster(1).await, &corpus).await;
    }
    if args.only.contains(&Part::Overload) {
        overload::measure(&cluster(SERVERS).await, &corpus, args.minutes).await;
    }
}

async fn cluster(servers: usize) -> Cluster {
    let mut cluster = Cluster::empty(1).await;
    // The servers' own default, where the tests use a shorter lease.
    cluster.unset("TOPKD_LEASE_SECONDS");
    cluster.grow(servers, 1).await;
    cluster
}

/// The value below which this share of `values` lies.
fn quantile(values: &mut [f64], share: f64) -> f64 {
    values.sort_by(f64::total_cmp);
    values[((values.len() - 1) as f64 * share).round() as usize]
}
