//! The sections of each kind of segment, sections from the future, and what each format can hold.

use topkd_model::limits::{FORMAT_1_DOCUMENT_BYTES, FORMAT_1_SEGMENT_BYTES, MAX_SEGMENT_BYTES};

use super::answers::{Routes, check, collection};
use super::*;
use crate::format::{Kind, reseal};

/// The bytes of `segment`, with another number for the kind of one section.
fn renumbered(segment: &Segment, kind: Kind, number: u64) -> Vec<u8> {
    let mut bytes = segment.as_bytes().to_vec();
    let words: &mut [u64] = bytemuck::cast_slice_mut(&mut bytes);
    let header_len = 8 * (words[1] >> 32) as usize;
    let mut entry = 4;
    while words[entry] != kind as u64 {
        entry += 4 + words[entry + 3] as usize;
    }
    words[entry] = number;
    reseal(&mut bytes, header_len);
    bytes
}

#[test]
fn an_unknown_section_is_passed_over_only_if_it_is_optional() {
    let mut rng = Rng::with_seed(1);
    let texts = collection(&mut rng, 4, 100, 300);
    let good = build_as(WITH_BLOCKS, &texts);
    for (kind, name) in
        [(Kind::DocumentCounts, "document counts"), (Kind::Shortcuts, "search shortcuts")]
    {
        let mut bytes = renumbered(&good, kind, (1 << 32) + 99);
        let segment = Segment::open(bytes.clone()).unwrap();
        segment.verify().unwrap();
        assert_eq!(section_range(&segment, "unknown"), section_range(&good, name));
        check(&mut rng, &segment, &texts, 40, &mut Routes::default());
        bytes[section_range(&good, name).start] ^= 1;
        assert_eq!(Segment::open(bytes).unwrap().verify(), Err(Error::Damaged { part: "unknown" }));

        let error = Segment::open(renumbered(&good, kind, 99)).err();
        assert_eq!(error, Some(Error::UnknownSection { kind: 99 }));
    }
    let error = Segment::open(renumbered(&good, Kind::Ids, (1 << 32) + 99)).err();
    assert_eq!(error, Some(Error::Damaged { part: "ids" }));
}

#[test]
fn a_segment_has_only_the_sections_that_it_needs() {
    for kind @ (format, layout) in KINDS {
        for texts in [&["abab"][..], &["abab", "ba"]] {
            let segment = build_as(kind, texts);
            assert_eq!((segment.format(), segment.layout()), kind);
            let has = |name| segment.components().iter().any(|&(other, _)| other == name);
            let is_new = format == Format::V2;
            let is_ranked = texts.len() > 1 || !is_new || layout == Layout::Paper;
            assert_eq!(has("text blocks"), kind == WITH_BLOCKS);
            assert_eq!(has("line numbers"), kind != WITH_BLOCKS);
            assert_eq!(has("top lists"), is_ranked && layout != Layout::Paper);
            assert_eq!(has("document counts"), is_ranked && is_new);
            assert_eq!(has("search shortcuts"), is_new);
        }
    }
}

#[test]
fn lone_documents_and_empty_segments_agree_with_brute_force() {
    let mut rng = Rng::with_seed(2);
    for kind in KINDS {
        for (documents, longest) in [(0, 0), (1, 0), (1, 1), (1, 300), (1, 70_000), (3, 0)] {
            for alphabet in [1, 4, 256] {
                let texts = collection(&mut rng, alphabet, documents, longest);
                check(&mut rng, &build_as(kind, &texts), &texts, 6, &mut Routes::default());
            }
        }
    }
}

#[test]
fn format_1_keeps_to_its_limits() {
    let mut builder = SegmentBuilder::new(Layout::Compact).in_format(Format::V1);
    // Its pages are never touched, and so take no memory.
    let long = vec![0; FORMAT_1_DOCUMENT_BYTES + 1];
    assert_eq!(builder.add("long", &long), Err(Error::TooLongForFormat1 { len: long.len() }));
    assert!(builder.is_empty());

    builder.add("a", b"abc").unwrap();
    for (format, most) in [(Format::V1, FORMAT_1_SEGMENT_BYTES), (Format::V2, MAX_SEGMENT_BYTES)] {
        builder = builder.in_format(format);
        // Each of the two documents takes a separator.
        assert!(builder.has_room_for(most - 5) && !builder.has_room_for(most - 4));
    }
}
