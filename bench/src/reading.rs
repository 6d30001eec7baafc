//! Times reading text back out of a segment.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::time::{Duration, Instant};

use anyhow::Result;
use serde_json::json;
use topkd_index::{DocId, Segment};

use crate::{BATCH_LEN, adapter};

const EXTRACTED_BYTES: u64 = 10_000_000;

/// Whole documents, one to a call and many to a call.
pub fn extract(segment: &Segment) -> Result<()> {
    // Documents spread over the collection, in two sets so that neither warms the cache for the other.
    let stride = 2 * (segment.text_bytes() / EXTRACTED_BYTES).max(1) as usize;
    let docs = |first: u32| (first..segment.documents()).step_by(stride).map(DocId);

    let start = Instant::now();
    let mut bytes = 0;
    for doc in docs(0) {
        bytes += segment.extract(doc, 0..u64::MAX)?.len();
    }
    let single = bytes as f64 / start.elapsed().as_secs_f64();

    let start = Instant::now();
    let mut bytes = 0;
    for docs in docs(1).collect::<Vec<_>>().chunks(BATCH_LEN) {
        bytes += segment.extract_many(docs)?.iter().map(Vec::len).sum::<usize>();
    }
    let many = bytes as f64 / start.elapsed().as_secs_f64();
    println!("{}", json!({"single_mb_s": single / 1e6, "many_mb_s": many / 1e6}));
    Ok(())
}

/// The whole of the first document, as `topkd get` reads it.
pub fn get(segment: &Segment) -> Result<()> {
    let start = Instant::now();
    let text = segment.extract(DocId(0), 0..u64::MAX)?;
    let elapsed = start.elapsed();
    let mut hasher = DefaultHasher::new();
    text.hash(&mut hasher);
    report(text.len(), elapsed, &hasher);
    Ok(())
}

/// All text. The time that the digest takes is left out.
pub fn decode(segment: &Segment) -> Result<()> {
    let mut hasher = DefaultHasher::new();
    let mut hashing = Duration::ZERO;
    let mut bytes = 0;
    let start = Instant::now();
    adapter::each_text(segment, |text| {
        let start = Instant::now();
        text.hash(&mut hasher);
        bytes += text.len();
        hashing += start.elapsed();
    })?;
    report(bytes, start.elapsed() - hashing, &hasher);
    Ok(())
}

fn report(bytes: usize, elapsed: Duration, hasher: &DefaultHasher) {
    let speed = bytes as f64 / 1e6 / elapsed.as_secs_f64();
    println!("{}", json!({"mb_s": speed, "digest": hasher.finish()}));
}
