//! The index against brute force. These tests are inside the crate so that they can set the
//! parameters that would otherwise need large collections.

mod answers;
mod cases;
mod damage;
mod memory;
mod queries;
mod work;

use std::cmp::Reverse;

use crate::build::Overrides;
use crate::{DocId, Hit, Layout, Segment, SegmentBuilder};

fn id_of(number: usize) -> String {
    format!("doc-{number:05}")
}

pub(crate) fn build_bytes<T: AsRef<[u8]>>(
    layout: Layout,
    overrides: Overrides,
    texts: &[T],
) -> Vec<u8> {
    let mut builder = SegmentBuilder::new(layout);
    builder.overrides = overrides;
    for (number, text) in texts.iter().enumerate().rev() {
        builder.add(&id_of(number), text.as_ref()).unwrap();
    }
    builder.build().unwrap()
}

fn build<T: AsRef<[u8]>>(layout: Layout, texts: &[T]) -> Segment {
    Segment::open(build_bytes(layout, Overrides::default(), texts)).unwrap()
}

fn offsets(matches: &crate::Matches<'_, '_>, doc: crate::DocId, limit: usize) -> Vec<u64> {
    matches.snippets(&[doc], limit).unwrap()[0].iter().map(|snippet| snippet.offset).collect()
}

fn naive_offsets(text: &[u8], pattern: &[u8]) -> Vec<u64> {
    let windows = text.windows(pattern.len()).zip(0..);
    windows
        .filter(|(window, _)| window[0] == pattern[0] && *window == pattern)
        .map(|(_, at)| at)
        .collect()
}

fn naive_ranking(texts: &[Vec<u8>], pattern: &[u8]) -> Vec<Hit> {
    let count = |text: &[u8]| naive_offsets(text, pattern).len() as u32;
    let hits = texts.iter().zip(0..).map(|(text, doc)| Hit { doc: DocId(doc), count: count(text) });
    let mut hits: Vec<Hit> = hits.filter(|hit| hit.count > 0).collect();
    hits.sort_by_key(|hit| (Reverse(hit.count), hit.doc));
    hits
}

fn ranking(segment: &Segment, pattern: &[u8]) -> Vec<(u32, u32)> {
    let hits = segment.search(pattern).unwrap().ranked(10).map(Result::unwrap);
    hits.map(|hit| (hit.doc.0, hit.count)).collect()
}
