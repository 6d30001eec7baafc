//! Times an operation pattern by pattern, so that two drivers that get through different numbers of
//! patterns can be compared on those that both did.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::Path;
use std::time::Instant;

use anyhow::{Result, ensure};
use clap::ValueEnum;
use serde_json::json;
use topkd_index::{DocId, Matches, Segment};

use crate::deleted::Deleted;
use crate::{adapter, records};

#[derive(Clone, Copy, ValueEnum)]
pub enum Operation {
    /// The top k, with ids.
    Top,
    /// The top k, with ids and a snippet each.
    Snippets,
    /// The number of occurrences, and of documents that have one.
    Count,
    /// The same, with a tenth of the documents deleted.
    CountDeleted,
    /// The position of every occurrence. In place of a digest it reports their number.
    Positions,
}

#[derive(Hash)]
pub struct Totals {
    pub occurrences: u64,
    pub documents: u64,
}

/// Stops after the pattern that takes it past `seconds`.
pub fn time(segment: &Segment, operation: Operation, cell: &Path, seconds: f64) -> Result<()> {
    let records::Cell { k, patterns } = records::cell(cell)?;
    let timer = Timer { segment, patterns, seconds };
    match operation {
        Operation::Top => timer.run(|matches| top(segment, matches, k), digest),
        Operation::Snippets => timer.run(
            |matches| {
                let hits = top(segment, matches, k)?;
                let docs: Vec<DocId> = hits.iter().map(|hit| hit.doc).collect();
                Ok((hits, matches.snippets(&docs, 1)?))
            },
            |(hits, snippets)| {
                let snippets = snippets.iter().flatten();
                let fields = snippets.map(|s| (s.offset, s.line, &s.text, &s.mark));
                digest((hits, fields.collect::<Vec<_>>()))
            },
        ),
        Operation::Count => timer.run(adapter::totals, digest),
        Operation::CountDeleted => {
            let deleted = Deleted::random_tenth(segment)?;
            timer.run(|matches| adapter::totals_without(matches, &deleted), digest)
        }
        Operation::Positions => timer.run(all_positions, |drawn| drawn),
    }
}

#[derive(Hash)]
struct NamedHit {
    doc: DocId,
    id: String,
    count: u32,
}

fn top(segment: &Segment, matches: &Matches<'_, '_>, k: usize) -> Result<Vec<NamedHit>> {
    let mut hits = Vec::with_capacity(k);
    for hit in matches.ranked(k).take(k) {
        let hit = hit?;
        hits.push(NamedHit { doc: hit.doc, id: segment.id(hit.doc)?, count: hit.count });
    }
    Ok(hits)
}

fn all_positions(matches: &Matches<'_, '_>) -> Result<u64> {
    let drawn = adapter::draw_positions(matches)?;
    let expected = matches.occurrences();
    ensure!(drawn == expected, "{drawn} positions for {expected} occurrences");
    Ok(drawn)
}

/// Equal for equal answers, in drivers that one compiler has built.
fn digest(answer: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    answer.hash(&mut hasher);
    hasher.finish()
}

struct Timer<'a> {
    segment: &'a Segment,
    patterns: Vec<Vec<u8>>,
    seconds: f64,
}

impl Timer<'_> {
    /// A pattern's time covers its search and `ask`, but not `summarize`.
    fn run<Answer>(
        &self,
        ask: impl Fn(&Matches<'_, '_>) -> Result<Answer>,
        summarize: impl Fn(Answer) -> u64,
    ) -> Result<()> {
        let mut times_us = Vec::with_capacity(self.patterns.len());
        let mut digests = Vec::with_capacity(self.patterns.len());
        let mut spent = 0.0;
        for pattern in &self.patterns {
            let start = Instant::now();
            let answer = std::hint::black_box(ask(&self.segment.search(pattern)?)?);
            let seconds = start.elapsed().as_secs_f64();
            times_us.push(seconds * 1e6);
            digests.push(summarize(answer));
            spent += seconds;
            if spent > self.seconds {
                break;
            }
        }
        println!("{}", json!({"times_us": times_us, "digests": digests}));
        Ok(())
    }
}
