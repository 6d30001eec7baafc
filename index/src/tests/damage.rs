//! Damaged files. Overflow checks are on in tests, so unchecked arithmetic on stored values shows.

use fastrand::Rng;

use super::*;
use crate::format::reseal;
use crate::{CompiledQuery, Error};
use topkd_model::Query;

fn sample(layout: Layout) -> Vec<u8> {
    let mut rng = Rng::with_seed(1);
    let text = |_| (0..rng.usize(..200)).map(|_| b"aaaaabbcdefg"[rng.usize(..12)]).collect();
    let texts: Vec<Vec<u8>> = (0..30).map(text).collect();
    build_bytes(layout, Overrides { step: Some(3), unit: Some(16) }, &texts)
}

/// Runs every operation, and returns how many reported damage.
fn exercise(segment: &Segment) -> usize {
    let patterns: [&[u8]; 5] = [b"a", b"ab", b"g", b"aaaa", b"cde"];
    let mut errors = Vec::new();
    for pattern in patterns {
        let Ok(matches) = segment.search(pattern).map_err(|error| errors.push(error)) else {
            continue;
        };
        errors.extend(matches.ranked(10).find_map(Result::err));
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
    for layout in Layout::ALL.into_iter().step_by(2) {
        let (good, mut rng, mut noticed) = (sample(layout), Rng::with_seed(2), 0);
        assert_eq!(exercise(&Segment::open(good.clone()).unwrap()), 0);
        for position in 0..good.len() {
            let mut bytes = good.clone();
            bytes[position] ^= rng.u8(1..);
            let outcome = Segment::open(bytes).and_then(|segment| {
                noticed += exercise(&segment);
                segment.verify()
            });
            assert!(outcome.is_err_and(|error| error.is_damage()), "{layout} byte {position}");
        }
        assert!(noticed > 100);
    }
}

#[test]
fn overwritten_stretches_and_forged_headers_harm_no_query() {
    for layout in Layout::ALL.into_iter().step_by(2) {
        let (good, mut rng, mut opened) = (sample(layout), Rng::with_seed(3), 0);
        let header = Segment::open(good.clone()).unwrap().components().pop().unwrap().1 as usize;
        for round in 0..4000 {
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
    let good = sample(Layout::Compact);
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
