//! `topkd bench`.

use std::hint::black_box;
use std::slice;
use std::time::Instant;

use anyhow::{Result, ensure};
use serde_json::json;
use topkd_input::counted;
use topkd_model::Query;

use crate::args;
use crate::output::Output;
use crate::patterns::PatternFile;

pub fn bench(args: &args::Bench, out: &mut Output) -> Result<()> {
    let mut file = PatternFile::open(&args.patterns, args.hex)?;
    let searcher = args.collection.open()?.searcher()?;
    searcher.warm()?;

    let query = Query::new().k(args.k.get());
    let mut times_us = Vec::new();
    let mut hits = 0;
    while let batch = file.next_batch(usize::MAX)?
        && !batch.is_empty()
    {
        for pattern in &batch {
            let start = Instant::now();
            let answers = black_box(searcher.search(slice::from_ref(pattern), &query)?);
            times_us.push(start.elapsed().as_secs_f64() * 1e6);
            hits += answers.iter().map(|answer| answer.value.len()).sum::<usize>();
        }
    }
    ensure!(!times_us.is_empty(), "{} holds no patterns", args.patterns.display());

    times_us.sort_by(f64::total_cmp);
    let patterns = times_us.len();
    let round = |value: f64| (value * 1000.0).round() / 1000.0;
    let mean = round(times_us.iter().sum::<f64>() / patterns as f64);
    // Nearest rank: the least time that this share of the queries stayed within.
    let [p50, p99, max] = [50, 99, 100].map(|p| round(times_us[(patterns * p).div_ceil(100) - 1]));
    let json = json!({
        "mean_us": mean, "p50_us": p50, "p99_us": p99, "max_us": max,
        "patterns": patterns, "k": query.k, "hits": hits,
    });
    let sentence = format!(
        "top-{} of {}: mean {mean:.1} µs, p50 {p50:.1} µs, p99 {p99:.1} µs, max {max:.1} µs; {}",
        query.k,
        counted(patterns as u64, "pattern"),
        counted(hits as u64, "hit"),
    );
    Ok(out.report(&json, &sentence)?)
}
