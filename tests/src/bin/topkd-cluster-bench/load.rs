//! `topkd index` into the cluster, against the same into a directory.

use std::path::Path;
use std::process::Command;
use std::time::Instant;

use topkd_tests::{Cluster, binary};

use crate::{REPLICAS, SHARDS, quantile};

const RUNS: usize = 3;

pub async fn measure(cluster: &Cluster, corpus: &Path, bytes: usize) {
    let index = |target: &str, flags: &[String]| {
        let started = Instant::now();
        let mut command = Command::new(binary("topkd"));
        let output =
            command.args(["index", target]).arg(corpus).args(flags).output().expect("topkd");
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        started.elapsed().as_secs_f64()
    };
    let sharded = [format!("--shards={SHARDS}"), format!("--replicas={REPLICAS}")];
    let mut times = [const { Vec::new() }; 3];
    for run in 0..RUNS {
        let directory = |name| cluster.site.path(&format!("{name}-{run}")).display().to_string();
        times[0].push(index(&directory("plain"), &[]));
        times[1].push(index(&directory("sharded"), &sharded));
        times[2].push(index(&format!("{}/loaded", cluster.coordinators[0].url()), &sharded));
        cluster.client().drop_collection("loaded").await.expect("the loaded collection");
    }

    println!(
        "\n| `topkd index` into | seconds | MB/s | × the directory's time |\n|---|--:|--:|--:|"
    );
    let times = times.map(|mut times| quantile(&mut times, 0.5));
    let names = ["a directory", &format!("a directory, {SHARDS} shards"), "the cluster"];
    for (name, time) in names.into_iter().zip(times) {
        let rate = bytes as f64 / 1e6 / time;
        let ratio = time / times[0];
        println!("| {name} | {time:.2} | {rate:.1} | {ratio:.2} |");
    }
}
