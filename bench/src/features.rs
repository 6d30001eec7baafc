//! Times what a query can ask for beyond a plain top-k.

use std::hint::black_box;
use std::path::Path;
use std::time::Instant;

use anyhow::{Result, ensure};
use serde_json::json;
use topkd_index::{DocId, Layout, Matches, Segment, SegmentBuilder};

use crate::{adapter, records};

/// These queries take up to milliseconds, so a part of a cell is enough for a median.
const PATTERNS: usize = 500;
const LONG_DOCUMENT_BYTES: usize = 20_000_000;

/// What a query asks for beyond its pattern.
pub enum Condition<'a> {
    IgnoreCase,
    Or(&'a [u8]),
    Not(&'a [u8]),
}

type PairQuery<'a> = dyn Fn(&[u8], &[u8]) -> Result<()> + 'a;

pub fn queries(segment: &Segment, cell: &Path) -> Result<()> {
    let records::Cell { k, patterns } = records::cell(cell)?;
    let top = |matches: Matches<'_, '_>, snippets: usize| -> Result<()> {
        let mut docs = Vec::with_capacity(k);
        for hit in matches.ranked(k).take(k) {
            let doc = hit?.doc;
            black_box(segment.id(doc)?);
            docs.push(doc);
        }
        if snippets > 0 {
            black_box(matches.snippets(&docs, snippets)?);
        }
        Ok(())
    };
    let compound = |pattern: &[u8], condition: Condition<'_>| {
        top(adapter::search_with(segment, pattern, condition)?, 0)
    };

    // Each kind has patterns of its own, so that none finds the cache warmed by another.
    let mut pairs = patterns.as_chunks::<2>().0.iter();
    let mut time = |kind: &str, query: &PairQuery<'_>| -> Result<()> {
        let mut times = Vec::new();
        for [pattern, other] in pairs.by_ref().take(PATTERNS) {
            let start = Instant::now();
            query(pattern, other)?;
            times.push(start.elapsed().as_secs_f64() * 1e6);
        }
        ensure!(times.len() == PATTERNS, "{} has too few patterns", cell.display());
        times.sort_by(f64::total_cmp);
        let p50 = times[PATTERNS / 2];
        let p99 = times[PATTERNS * 99 / 100];
        println!("{}", json!({"kind": kind, "p50_us": p50, "p99_us": p99}));
        Ok(())
    };
    time("--snippets 1", &|pattern, _| top(segment.search(pattern)?, 1))?;
    time("-i", &|pattern, _| compound(pattern, Condition::IgnoreCase))?;
    time("--or", &|pattern, other| compound(pattern, Condition::Or(other)))?;
    time("--not", &|pattern, other| compound(pattern, Condition::Not(other)))
}

/// The snippet of the only match, at the end of one long document, against extracting it all.
pub fn long_document(corpus: &Path) -> Result<()> {
    // No corpus has this: it is not UTF-8.
    const NEEDLE: &[u8] = b"\xffneedle";
    let mut text = Vec::new();
    records::each_document(corpus, |_, more| {
        text.extend(more.iter().take(LONG_DOCUMENT_BYTES - text.len()));
        Ok(())
    })?;
    text.extend(NEEDLE);
    let mut builder = SegmentBuilder::new(Layout::Compact);
    builder.add("long", &text)?;
    let segment = Segment::open(builder.build()?)?;

    let start = Instant::now();
    ensure!(segment.search(NEEDLE)?.snippets(&[DocId(0)], 1)?[0].len() == 1);
    let snippet = start.elapsed();
    ensure!(segment.extract(DocId(0), 0..u64::MAX)? == text);
    let whole = start.elapsed() - snippet;
    println!(
        "{}",
        json!({"snippet_ms": snippet.as_secs_f64() * 1e3, "whole_ms": whole.as_secs_f64() * 1e3})
    );
    Ok(())
}
