//! The stream of all occurrences. `queries.rs` checks it for queries with conditions.

use std::cell::Cell;

use topkd_model::Query;

use super::answers::{collection, patterns};
use super::*;
use crate::{CompiledQuery, Matches, Position};

fn naive_positions(texts: &[Vec<u8>], patterns: &[&[u8]]) -> Vec<Position> {
    let mut all = Vec::new();
    for (text, doc) in texts.iter().zip((0..).map(DocId)) {
        for pattern in patterns {
            let position = |offset| Position { doc, offset, len: pattern.len() };
            all.extend(naive_offsets(text, pattern).into_iter().map(position));
        }
    }
    all.sort_unstable();
    all
}

fn all_positions(matches: &Matches<'_, '_>) -> Vec<Position> {
    matches.positions(|_| true).unwrap().map(Result::unwrap).collect()
}

#[test]
fn positions_agree_with_brute_force_whether_rows_are_resolved_or_all_is_scanned() {
    // With text blocks: how often only stretches were scanned, and how often all documents.
    let mut routes = [0; 2];
    for seed in 0..160 {
        let mut rng = Rng::with_seed(seed);
        let kind = if seed % 2 == 0 { WITH_BLOCKS } else { KINDS[1 + seed as usize % 5] };
        let (documents, longest) = [(1, 9000), (4, 5000), (100, 90)][rng.usize(..3)];
        let alphabet = [1, 2, 4, 256][rng.usize(..4)];
        let mut texts = collection(&mut rng, alphabet, documents, longest);
        // Only a scan of all documents asks whether this empty one is wanted.
        texts.extend((documents > 1).then(Vec::new));
        let segment = build_with(kind, random_overrides(&mut rng), &texts);
        for pattern in patterns(&mut rng, &texts, 15) {
            let unwanted = rng.u32(..6);
            let is_all_scanned = Cell::new(false);
            let is_wanted = |doc: DocId| {
                is_all_scanned.set(is_all_scanned.get() || doc.index() == documents);
                doc.0 % 3 != unwanted
            };
            let found = segment.search(&pattern).unwrap().positions(is_wanted).unwrap();
            let mut expected = naive_positions(&texts, &[&pattern]);
            expected.retain(|position| position.doc.0 % 3 != unwanted);
            if kind == WITH_BLOCKS && documents > 1 && !expected.is_empty() {
                routes[usize::from(is_all_scanned.get())] += 1;
            }
            assert!(found.map(Result::unwrap).eq(expected), "{kind:?} {seed} {pattern:?}");
        }
    }
    assert!(routes[0] > 100 && routes[1] > 100, "{routes:?}");
}

#[test]
fn a_match_is_found_at_every_distance_from_the_end_of_a_block_and_of_a_stretch() {
    let pattern = b"needle";
    // After a first document of 99 bytes, one match near each multiple of 2 KiB in the text.
    let mut text = vec![b'.'; 100 << 10];
    for index in 0..48 {
        let position = 2048 * (index + 1) - 10 + index;
        text[position - 100..][..pattern.len()].copy_from_slice(pattern);
    }
    let texts = [vec![b'n'; 99], text, pattern.to_vec()];
    let expected = naive_positions(&texts, &[pattern]);
    assert_eq!(expected.len(), 49);
    for (step, cells) in [(1, 10), (3, 10), (7, 11), (32, 11), (5, 13)] {
        let overrides = Overrides { step: Some(step), unit: None, cells: Some(CellSize(cells)) };
        let segment = build_with(WITH_BLOCKS, overrides, &texts);
        let matches = segment.search(pattern).unwrap();
        assert_eq!(all_positions(&matches), expected);
        assert_eq!(offsets(&matches, DocId(1), 99), naive_offsets(&texts[1], pattern));
    }
}

#[test]
fn a_few_matches_in_a_line_of_3_mb_are_found_without_decoding_it() {
    let mut line = b"xy".repeat(1_500_000);
    for offset in [0, 1_234_567, 2_999_997] {
        line[offset..][..3].copy_from_slice(b"pin");
    }
    let texts = [line, b"a pin".to_vec()];
    // A lone document has other samples.
    for (kind, texts) in [
        (KINDS[0], &texts[..]),
        (KINDS[0], &texts[..1]),
        (KINDS[1], &texts[..1]),
        (KINDS[3], &texts[..]),
    ] {
        let segment = build_as(kind, texts);
        let expected = naive_positions(texts, &[b"pin"]);
        let work = work_of(&segment, |it| {
            assert_eq!(all_positions(&it.search(b"pin")?), expected);
            Ok(())
        });
        let whole_line = segment.structures().text.work(3_000_000);
        assert!(work < whole_line / 20, "{kind:?}: {work} of {whole_line}");
    }
}

#[test]
fn many_strings_of_several_lengths_come_by_offset_and_then_by_length() {
    let mut rng = Rng::with_seed(1);
    let texts = [20_000, 0, 7, 3000].map(|len| random_text(&mut rng, b"abc\0", len));
    for kind in KINDS {
        let segment = build_as(kind, &texts);
        // Up to six are searched for one by one, and more through a filter on their first bytes.
        for (count, shortest) in [(6, 1), (7, 1), (7, 3), (40, 7), (300, 9)] {
            let mut strings = std::collections::BTreeSet::from([&texts[0][20_000 - shortest..]]);
            while strings.len() < count {
                let string = &texts[0][rng.usize(..19_000)..];
                strings.extend([&string[..shortest + rng.usize(..4)]]);
            }
            let strings = Vec::from_iter(strings);
            // The first is asked for twice, and comes once.
            let query = strings.iter().fold(Query::new(), |query, &string| query.or(string));
            let query = CompiledQuery::new(strings[0], &query.conditions).unwrap();
            let found = all_positions(&segment.search_query(&query).unwrap());
            assert!(found == naive_positions(&texts, &strings), "{kind:?} {count}");
        }
    }
}

#[test]
fn overlapping_matches_longer_than_a_window_come_once_each() {
    let texts = [b"ab".repeat(20_050), b"ba".repeat(20_001)];
    let pattern = b"ab".repeat(20_000);
    let expected = naive_positions(&texts, &[&pattern]);
    assert_eq!(expected.len(), 52);
    for kind in KINDS {
        assert_eq!(all_positions(&build_as(kind, &texts).search(&pattern).unwrap()), expected);
    }
}

#[test]
fn segments_without_text_have_no_positions() {
    for kind in KINDS {
        for texts in [&[][..], &[""], &["", ""]] {
            let segment = build_as(kind, texts);
            assert_eq!(all_positions(&segment.search(b"\n").unwrap()), []);
            let query = Query::new().or("b");
            let query = CompiledQuery::new(b"a", &query.conditions).unwrap();
            assert_eq!(all_positions(&segment.search_query(&query).unwrap()), []);
        }
    }
}
