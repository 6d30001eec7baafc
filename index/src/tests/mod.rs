//! The index against brute force. These tests are inside the crate so that they can set the
//! parameters that would otherwise need large collections.

mod answers;
mod cases;
mod damage;
mod expressions;
mod formats;
mod ids;
mod memory;
mod positions;
mod queries;
mod searches;
mod text;
mod totals;
mod work;

use std::cmp::Reverse;

use fastrand::Rng;

use crate::build::Overrides;
use crate::fm::CellSize;
use crate::{DocId, Error, Format, Hit, Layout, Searcher, Segment, SegmentBuilder, WorkBudget};

/// Every layout in every format.
const KINDS: [(Format, Layout); 6] = [
    (Format::V2, Layout::Compact),
    (Format::V2, Layout::Small),
    (Format::V2, Layout::Paper),
    (Format::V1, Layout::Compact),
    (Format::V1, Layout::Small),
    (Format::V1, Layout::Paper),
];

/// The one kind that has text blocks.
const WITH_BLOCKS: (Format, Layout) = KINDS[0];

fn id_of(number: usize) -> String {
    format!("doc-{number:05}")
}

pub(crate) fn build_bytes<T: AsRef<[u8]>>(
    layout: Layout,
    overrides: Overrides,
    texts: &[T],
) -> Vec<u8> {
    build_bytes_as((Format::LATEST, layout), overrides, texts)
}

fn build_bytes_as<T: AsRef<[u8]>>(
    (format, layout): (Format, Layout),
    overrides: Overrides,
    texts: &[T],
) -> Vec<u8> {
    let mut builder = SegmentBuilder::new(layout).in_format(format);
    builder.overrides = overrides;
    for (number, text) in texts.iter().enumerate().rev() {
        builder.add(&id_of(number), text.as_ref()).unwrap();
    }
    builder.build().unwrap()
}

fn build<T: AsRef<[u8]>>(layout: Layout, texts: &[T]) -> Segment {
    Segment::open(build_bytes(layout, Overrides::default(), texts)).unwrap()
}

fn build_as<T: AsRef<[u8]>>(kind: (Format, Layout), texts: &[T]) -> Segment {
    build_with(kind, Overrides::default(), texts)
}

fn build_with<T: AsRef<[u8]>>(
    kind: (Format, Layout),
    overrides: Overrides,
    texts: &[T],
) -> Segment {
    Segment::open(build_bytes_as(kind, overrides, texts)).unwrap()
}

/// From a step of 10 on, format 2 has sparse marks. The smallest cells are shorter than a step.
fn random_overrides(rng: &mut Rng) -> Overrides {
    Overrides {
        step: [None, Some(1), Some(2), Some(5), Some(9), Some(10), Some(32)][rng.usize(..7)],
        unit: [None, Some(2), Some(7), Some(24), Some(100)][rng.usize(..5)],
        cells: [None, Some(2), Some(5), Some(10), Some(31)][rng.usize(..5)].map(CellSize),
    }
}

fn random_text(rng: &mut Rng, letters: &[u8], len: usize) -> Vec<u8> {
    (0..len).map(|_| letters[rng.usize(..letters.len())]).collect()
}

/// The units that `query` takes.
fn work_of(segment: &Segment, query: impl Fn(Searcher<'_>) -> Result<(), Error>) -> u64 {
    let budget = WorkBudget::until_cancelled();
    query(segment.within(&budget)).unwrap();
    u64::MAX - budget.left()
}

/// Where the section with this name is in the file.
fn section_range(segment: &Segment, name: &str) -> std::ops::Range<usize> {
    let mut components = segment.components();
    let mut start = components.pop().unwrap().1 as usize;
    for (other, len) in components {
        if other == name {
            return start..start + len as usize;
        }
        start += len as usize;
    }
    panic!("there is no section of {name}");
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
