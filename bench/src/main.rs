//! Measures topkd's index and a plain scan for `bench/run`. Prints one JSON object a line.

mod adapter;
mod deleted;
mod features;
mod operations;
mod reading;
mod records;

use std::cmp::Reverse;
use std::hint::black_box;
use std::path::{Path, PathBuf};
use std::time::Instant;

use anyhow::{Context, Result};
use clap::Parser;
use memchr::memmem::Finder;
use serde_json::json;
use topkd_index::{Layout, Ranked, Ranking, Segment, SegmentBuilder};

use crate::operations::Operation;

const BATCH_LEN: usize = 64;

#[derive(Parser)]
enum Command {
    /// Builds one segment.
    Build {
        /// `count`, `bm25`, or `weight` with weights spread over six orders of magnitude.
        #[arg(long, default_value = "count", value_parser = Ranking::NAMES)]
        ranking: String,
        corpus: PathBuf,
        layout: Layout,
        threads: usize,
        segment: PathBuf,
    },
    /// Times each cell's patterns, ids included.
    Query {
        /// Ask for many patterns in one call.
        #[arg(long)]
        batch: bool,
        segment: PathBuf,
        cells: Vec<PathBuf>,
    },
    /// Times an operation on each pattern of each cell, for about `seconds` a cell at most.
    Time { operation: Operation, seconds: f64, segment: PathBuf, cells: Vec<PathBuf> },
    /// Times snippets and compound queries.
    Features { segment: PathBuf, cell: PathBuf },
    /// Times one snippet from a 20 MB document.
    LongDocument { corpus: PathBuf },
    /// Times the extraction of whole documents, one call each and many to a call.
    Extract { segment: PathBuf },
    /// Times the extraction of the first document.
    Get { segment: PathBuf },
    /// Times the decoding of all text.
    Decode { segment: PathBuf },
    /// Times each cell's patterns with no index, over the text in memory.
    Scan { most_patterns: usize, corpus: PathBuf, cells: Vec<PathBuf> },
}

fn main() -> Result<()> {
    match Command::parse() {
        Command::Build { ranking, corpus, layout, threads, segment } => {
            build(&corpus, layout, &ranking, threads, &segment)
        }
        Command::Query { batch, segment, cells } => {
            let segment = open(&segment)?;
            cells.iter().try_for_each(|cell| query(&segment, cell, batch))
        }
        Command::Time { operation, seconds, segment, cells } => {
            let segment = open(&segment)?;
            cells.iter().try_for_each(|cell| operations::time(&segment, operation, cell, seconds))
        }
        Command::Features { segment, cell } => features::queries(&open(&segment)?, &cell),
        Command::LongDocument { corpus } => features::long_document(&corpus),
        Command::Extract { segment } => reading::extract(&open(&segment)?),
        Command::Get { segment } => reading::get(&open(&segment)?),
        Command::Decode { segment } => reading::decode(&open(&segment)?),
        Command::Scan { most_patterns, corpus, cells } => scan(&corpus, &cells, most_patterns),
    }
}

fn build(
    corpus: &Path,
    layout: Layout,
    ranking: &str,
    threads: usize,
    output: &Path,
) -> Result<()> {
    rayon::ThreadPoolBuilder::new().num_threads(threads).build_global()?;
    let ranking = Ranking::named(ranking, average_len(corpus)?).context("unknown ranking")?;
    let mut builder = SegmentBuilder::with_ranking(layout, ranking)?;
    let mut rng = fastrand::Rng::with_seed(0);
    records::each_document(corpus, |id, text| {
        adapter::add(&mut builder, id, text, 1e6f64.powf(rng.f64()))
    })?;
    let start = Instant::now();
    let bytes = builder.build()?;
    let seconds = start.elapsed().as_secs_f64();
    std::fs::write(output, &bytes)?;
    let peak = peak_memory()?;
    let components = Segment::open(bytes)?.components();
    println!("{}", json!({"seconds": seconds, "peak_bytes": peak, "components": components}));
    Ok(())
}

fn average_len(corpus: &Path) -> Result<f64> {
    let mut bytes = 0;
    let mut documents = 0;
    records::each_document(corpus, |_, text| {
        bytes += text.len() as u64;
        documents += 1;
        Ok(())
    })?;
    Ok(bytes as f64 / u64::max(documents, 1) as f64)
}

fn peak_memory() -> Result<u64> {
    let status = std::fs::read_to_string("/proc/self/status")?;
    let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:"));
    Ok(1024 * line.context("no VmHWM")?.trim_end_matches("kB").trim().parse::<u64>()?)
}

#[allow(unsafe_code)]
fn open(path: &Path) -> Result<Segment> {
    let file =
        std::fs::File::open(path).with_context(|| format!("cannot open {}", path.display()))?;
    // SAFETY: the benchmark wrote this file, and does not change it while it is mapped.
    let segment = Segment::open(unsafe { memmap2::Mmap::map(&file) }?)?;
    // Also brings every page in, as a server does before it takes queries.
    segment.verify()?;
    Ok(segment)
}

fn query(segment: &Segment, cell: &Path, in_batches: bool) -> Result<()> {
    let records::Cell { k, patterns } = records::cell(cell)?;
    let patterns: Vec<&[u8]> = patterns.iter().map(Vec::as_slice).collect();
    let mut digests = Vec::with_capacity(patterns.len());
    let mut finish = |ranked: Ranked<'_>| -> Result<()> {
        let mut hits = Vec::with_capacity(k);
        for hit in ranked.take(k) {
            let hit = hit?;
            hits.push((segment.id(hit.doc)?, hit.count, segment.score(hit)));
        }
        digests.push(digest(black_box(&hits).iter().map(|hit| hit.1)));
        Ok(())
    };
    let start = Instant::now();
    if in_batches {
        for batch in patterns.chunks(BATCH_LEN) {
            segment.ranked_batch(batch, k)?.into_iter().try_for_each(&mut finish)?;
        }
    } else {
        patterns.iter().try_for_each(|pattern| finish(segment.search(pattern)?.ranked(k)))?;
    }
    report_cell(start, &digests);
    Ok(())
}

fn scan(corpus: &Path, cells: &[PathBuf], most_patterns: usize) -> Result<()> {
    let mut texts = Vec::new();
    records::each_document(corpus, |_, text| {
        texts.push(text);
        Ok(())
    })?;
    for cell in cells {
        let records::Cell { k, patterns } = records::cell(cell)?;
        let start = Instant::now();
        let top = |pattern: &Vec<u8>| {
            let finder = Finder::new(pattern);
            let count = |text: &Vec<u8>| {
                let next = |&last: &usize| finder.find(&text[last + 1..]).map(|at| last + 1 + at);
                std::iter::successors(finder.find(text), next).count() as u32
            };
            let mut counts: Vec<u32> = texts.iter().map(count).filter(|&count| count > 0).collect();
            counts.sort_unstable_by_key(|&count| Reverse(count));
            digest(counts.into_iter().take(k))
        };
        report_cell(start, &patterns.iter().take(most_patterns).map(top).collect::<Vec<_>>());
    }
    Ok(())
}

/// What every system reports for a query, so that answers can be compared whatever their ties.
fn digest(counts: impl Iterator<Item = u32>) -> u32 {
    counts.fold(0, |digest, count| digest.wrapping_mul(1_000_003).wrapping_add(count))
}

fn report_cell(start: Instant, digests: &[u32]) {
    let mean = start.elapsed().as_secs_f64() * 1e6 / digests.len() as f64;
    println!("{}", json!({"mean_us": mean, "digests": digests}));
}
