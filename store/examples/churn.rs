//! How much slower a top-10 is on a collection that has changed than on a fresh build of the same
//! documents.
//!
//! ```text
//! cargo run --release -p topkd-store --example churn -- CORPUS.jsonl
//! ```
//!
//! Each write is one commit followed by the merges that are due, as in `topkd index`. Each figure
//! is the median of several rounds. A round times both collections on its own new patterns, which
//! are random substrings of the documents, and checks that their answers are equal.

use std::collections::BTreeMap;
use std::error::Error;
use std::io::{BufRead, BufReader};
use std::time::Instant;

use fastrand::Rng;
use serde::Deserialize;
use tempfile::TempDir;
use topkd_store::{Collection, Hit, Location, Query, Settings, Snapshot, WriteOptions};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

const WRITES: usize = 1000;
const PATTERN_LENGTHS: [usize; 2] = [3, 8];
const PATTERNS: usize = 4000;
const ROUNDS: usize = 7;

#[derive(Deserialize)]
struct Record {
    id: String,
    text: String,
}

/// A collection in a temporary directory.
struct Subject {
    collection: Collection,
    _directory: TempDir,
}

impl Subject {
    fn build(records: &[Record]) -> Result<Self> {
        let directory = TempDir::new()?;
        let collection =
            Collection::create(&Location::directory(&directory), &Settings::default())?;
        let subject = Self { collection, _directory: directory };
        subject.write(records, &[])?;
        Ok(subject)
    }

    fn write(&self, upserts: &[Record], deletes: &[Record]) -> Result<Snapshot> {
        let options = WriteOptions::default();
        let mut writer = self.collection.writer(&options)?;
        upserts.iter().try_for_each(|record| writer.upsert(&record.id, record.text.as_bytes()))?;
        deletes.iter().try_for_each(|record| writer.delete(&record.id))?;
        writer.commit()?;
        self.collection.maintain(&options)?;
        self.snapshot()
    }

    fn snapshot(&self) -> Result<Snapshot> {
        Ok(self.collection.snapshot()?)
    }

    /// Returns the last of the states that had the most segments.
    fn write_one_by_one(&self, records: &[Record]) -> Result<(usize, Snapshot)> {
        let start = Instant::now();
        let mut worst = (0, self.snapshot()?);
        for (done, record) in records.chunks(1).enumerate() {
            let snapshot = self.write(record, &[])?;
            if snapshot.stats().segments >= worst.1.stats().segments {
                worst = (done + 1, snapshot);
            }
        }
        let each = start.elapsed().as_secs_f64() * 1e3 / records.len() as f64;
        eprintln!("{} writes took {each:.1} ms each, merges included", records.len());
        Ok(worst)
    }
}

/// The mean time of a top-10 in microseconds, and the answers.
fn time(snapshot: &Snapshot, patterns: &[&[u8]]) -> Result<(f64, Vec<Vec<Hit>>)> {
    let mut answers = Vec::with_capacity(patterns.len());
    let start = Instant::now();
    for pattern in patterns {
        answers.push(snapshot.search(pattern, &Query::new())?);
    }
    Ok((start.elapsed().as_secs_f64() * 1e6 / patterns.len() as f64, answers))
}

fn median(values: impl Iterator<Item = f64>) -> f64 {
    let mut values: Vec<f64> = values.collect();
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

/// Prints a row for each pattern length. `changed` must hold exactly `records`.
fn compare(case: &str, changed: &Snapshot, records: &[Record]) -> Result<()> {
    let fresh = Subject::build(records)?.snapshot()?;
    changed.warm();
    fresh.warm();
    let text: Vec<u8> = records.iter().flat_map(|record| record.text.bytes()).collect();
    let mut random = Rng::with_seed(1);
    for length in PATTERN_LENGTHS {
        let starts = text.len().checked_sub(length).ok_or("the documents have too little text")?;
        let mut rounds = Vec::new();
        for round in 0..ROUNDS {
            let patterns: Vec<&[u8]> =
                (0..PATTERNS).map(|_| &text[random.usize(..=starts)..][..length]).collect();
            // The two take turns to go first.
            let first = time([&fresh, changed][round % 2], &patterns)?;
            let second = time([changed, &fresh][round % 2], &patterns)?;
            if first.1 != second.1 {
                return Err(format!("{case}: the answers differ").into());
            }
            rounds.push(if round % 2 == 0 { (first.0, second.0) } else { (second.0, first.0) });
        }
        println!(
            "| {case} | {} | {length} | {:.2} | {:.2} | {:.2} |",
            changed.stats().segments,
            median(rounds.iter().map(|round| round.0)),
            median(rounds.iter().map(|round| round.1)),
            median(rounds.iter().map(|round| round.1 / round.0)),
        );
    }
    Ok(())
}

fn main() -> Result<()> {
    let path = std::env::args().nth(1).ok_or("usage: churn CORPUS.jsonl")?;
    let mut by_id = BTreeMap::new();
    for line in BufReader::new(std::fs::File::open(path)?).lines() {
        let record: Record = serde_json::from_str(&line?)?;
        by_id.insert(record.id.clone(), record);
    }
    let mut records: Vec<Record> = by_id.into_values().collect();
    Rng::with_seed(0).shuffle(&mut records);
    let bulk = records.len().checked_sub(WRITES).ok_or("the corpus needs 1,000 documents")?;
    let (tenth, rest) = records.split_at(records.len() / 10);

    println!("| case | segments | pattern bytes | fresh µs | changed µs | ratio |");
    println!("|---|--:|--:|--:|--:|--:|");
    let grown = Subject::build(&records[..bulk])?;
    let (writes, worst) = grown.write_one_by_one(&records[bulk..])?;
    compare("1,000 writes", &grown.snapshot()?, &records)?;
    compare(&format!("most segments, at write {writes}"), &worst, &records[..bulk + writes])?;
    compare("1,000 writes, a tenth deleted", &grown.write(&[], tenth)?, rest)?;
    compare("a tenth deleted", &Subject::build(&records)?.write(&[], tenth)?, rest)?;

    let from_nothing = Subject::build(&[])?;
    from_nothing.write_one_by_one(&records[bulk..])?;
    compare("1,000 writes from empty", &from_nothing.snapshot()?, &records[bulk..])
}
