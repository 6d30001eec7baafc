//! Damaged files. Overflow checks are on in tests, so unchecked arithmetic on stored values shows.

use fastrand::Rng;

use super::*;
use crate::format::reseal;
use crate::{CompiledQuery, Error, Ranking};
use topkd_model::{Document, Query};

/// Every layout, and every ranking.
const SETTINGS: [(Layout, Ranking); 5] = [
    (Layout::Compact, Ranking::Count),
    (Layout::Small, Ranking::Count),
    (Layout::Paper, Ranking::Count),
    (Layout::Small, Ranking::Bm25 { average_len: 100.0 }),
    (Layout::Compact, Ranking::Weight),
];

fn sample(layout: Layout, ranking: Ranking) -> Vec<u8> {
    let mut rng = Rng::with_seed(1);
    let mut builder = SegmentBuilder::with_ranking(layout, ranking).unwrap();
    // In a large segment, `small` differs from `compact` by having fewer samples and lists.
    builder.overrides = match layout {
        Layout::Small => Overrides { step: Some(9), unit: Some(64) },
        _ => Overrides { step: Some(3), unit: Some(16) },
    };
    for number in 0..30 {
        let text = Vec::from_iter((0..rng.usize(..200)).map(|_| b"aaaaabbcdefg"[rng.usize(..12)]));
        let document = Document::new(id_of(number), text).with_weight((number % 7) as f64);
        builder.add_document(document.borrowed()).unwrap();
    }
    builder.build().unwrap()
}

/// Runs every operation, and returns how many reported damage.
fn exercise(segment: &Segment) -> usize {
    let patterns: [&[u8]; 5] = [b"a", b"ab", b"g", b"aaaa", b"cde"];
    let mut errors = Vec::new();
    for pattern in patterns {
        let Ok(matches) = segment.search(pattern).map_err(|error| errors.push(error)) else {
            continue;
        };
        for hit in matches.ranked(10) {
            let score = hit.map(|hit| segment.score(hit)).map_err(|error| errors.push(error));
            assert!(
                score.is_err() || score.is_ok_and(|it| it.is_finite() && it >= 0.0),
                "{score:?}"
            );
        }
        let start = Hit { doc: DocId(9), count: 2 };
        errors.extend(matches.listed(1, Some(start), 10).find_map(Result::err));
        errors.extend(matches.counts().err());
        errors.extend(matches.snippets(&[DocId(4), DocId(1)], 2).err());
        errors.extend(matches.snippets(&[DocId(3)], 100).err());
    }
    let query = Query::new().or("cd").not("gg").ignore_case(true);
    let hits = segment.search_query(&CompiledQuery::new(b"A", &query.conditions).unwrap());
    errors.extend(hits.and_then(|hits| hits.ranked(5).collect::<Result<Vec<_>, _>>()).err());
    errors.extend(segment.ranked_batch(&patterns, 20).err());
    let docs: Vec<DocId> = (0..segment.documents().min(100)).map(DocId).collect();
    errors.extend(segment.extract_many(&docs).err());
    errors.extend(docs.iter().filter_map(|&doc| segment.id(doc).err()));
    errors.extend(segment.find("doc-00007").err());
    errors.iter().filter(|error| error.is_damage()).count()
}

#[test]
fn any_flipped_byte_is_found_and_harms_no_query() {
    for (layout, ranking) in SETTINGS {
        let good = sample(layout, ranking);
        let mut rng = Rng::with_seed(2);
        let mut noticed = 0;
        assert_eq!(exercise(&Segment::open(good.clone()).unwrap()), 0);
        // The other settings have mostly the same sections as these two, so a part will do.
        let is_exhaustive = layout != Layout::Small && ranking == Ranking::Count;
        for position in (0..good.len()).step_by(if is_exhaustive { 1 } else { 3 }) {
            let mut bytes = good.clone();
            bytes[position] ^= rng.u8(1..);
            let outcome = Segment::open(bytes).and_then(|segment| {
                noticed += exercise(&segment);
                segment.verify()
            });
            assert!(
                outcome.is_err_and(|error| error.is_damage()),
                "{layout} {ranking:?} byte {position}"
            );
        }
        assert!(noticed > 100);
    }
}

#[test]
fn overwritten_stretches_and_forged_headers_harm_no_query() {
    for (layout, ranking) in SETTINGS {
        let good = sample(layout, ranking);
        let mut rng = Rng::with_seed(3);
        let mut opened = 0;
        let header = Segment::open(good.clone()).unwrap().components().pop().unwrap().1 as usize;
        for round in 0..2500 {
            let mut bytes = good.clone();
            if round % 2 == 0 {
                let start = rng.usize(header..good.len());
                let stretch = &mut bytes[start..good.len().min(start + rng.usize(1..600))];
                match rng.u8(..3) {
                    0 => stretch.fill(0),
                    1 => stretch.fill(0xff),
                    _ => rng.fill(stretch),
                }
            } else {
                let word = 8 * rng.usize(2..header / 8);
                let value =
                    [0, 1, u32::MAX.into(), u64::MAX, rng.u64(..) >> rng.u32(..64)][rng.usize(..5)];
                bytes[word..word + 8].copy_from_slice(&value.to_le_bytes());
                reseal(&mut bytes, header);
            }
            match Segment::open(bytes) {
                Ok(segment) => opened += exercise(&segment).min(1),
                Err(error) => assert!(error.is_damage(), "{error}"),
            }
        }
        assert!(opened > 100);
    }
}

#[test]
fn truncated_longer_foreign_and_newer_files_are_refused() {
    let good = sample(Layout::Compact, Ranking::Count);
    let error = |bytes: Vec<u8>| Segment::open(bytes).err().unwrap();
    for len in 0..good.len() {
        assert!(
            matches!(error(good[..len].to_vec()), Error::Truncated { actual, .. } if actual == len as u64)
        );
    }
    assert_eq!(error([&good[..], &[0]].concat()), Error::Damaged { part: "length" });
    assert_eq!(error(b"some other kind of file".to_vec()), Error::NotASegment);
    let mut newer = good;
    newer[8] = 2;
    assert_eq!(error(newer), Error::NewerVersion { found: 2, supported: 1 });
}
