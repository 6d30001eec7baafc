//! Ids, in both formats' encodings.

use topkd_model::limits::MAX_ID_BYTES;

use super::*;

/// Returns the size of the ids in format 2.
fn check(mut ids: Vec<String>) -> usize {
    let segments = [Format::V1, Format::V2].map(|format| {
        let mut builder = SegmentBuilder::new(Layout::Compact).in_format(format);
        ids.iter().for_each(|id| builder.add(id, b"").unwrap());
        Segment::open(builder.build().unwrap()).unwrap()
    });
    ids.sort();
    ids.dedup();
    for segment in &segments {
        assert_eq!(segment.documents() as usize, ids.len());
        for (id, doc) in ids.iter().zip((0..).map(DocId)) {
            assert_eq!(&segment.id(doc).unwrap(), id);
            let half = &id[..id.floor_char_boundary(id.len() / 2)];
            for probe in [id, &format!("{id}z"), &format!("{id}\0"), half] {
                let expected = ids.binary_search_by(|id| id.as_str().cmp(probe));
                assert_eq!(segment.find(probe).unwrap().map(DocId::index), expected.ok());
                let after = expected.map_or_else(|index| index, |index| index + 1);
                assert_eq!(segment.first_after(probe).unwrap().index(), after);
            }
        }
    }
    section_range(&segments[1], "ids").len()
}

#[test]
fn ids_are_numbered_in_byte_order_and_found() {
    let mut rng = Rng::with_seed(10);
    let id = |_| {
        let mut id = "p".repeat([0, 3, 127, 128, 300, 4000][rng.usize(..6)]);
        id.extend((0..rng.usize(..5)).map(|_| ['a', '\0', 'é', '京'][rng.usize(..4)]));
        id
    };
    check((0..400).map(id).collect());
}

#[test]
fn numbered_ids_are_padded_and_take_a_few_bytes_each() {
    let bytes = check((0..5000).map(|line| format!("app.log:{line}")).collect());
    assert!(bytes < 4 * 5000, "{bytes}");
}

#[test]
fn one_long_id_does_not_pad_its_neighbours() {
    let id = |number: usize| {
        format!("{number:03}{}", "x".repeat(if number % 16 == 5 { 1000 } else { 0 }))
    };
    let bytes = check((0..160).map(id).collect());
    assert!(bytes < 12_000, "{bytes}");
}

/// Short ASCII pieces are copied 32 bytes at a time.
#[test]
fn prefixes_and_rests_around_32_bytes() {
    for prefix_len in [0, 31, 32, 33] {
        for rest_len in [1, 31, 32, 33] {
            for last in ["", "é"] {
                let prefix = "p".repeat(prefix_len);
                let id = |first: char| {
                    let rest = "r".repeat(rest_len - 1 - usize::from(first == 'c' && rest_len > 1));
                    format!("{prefix}{first}{rest}{}", if first == 'e' { last } else { "" })
                };
                check(('a'..='z').map(id).collect());
            }
        }
    }
}

#[test]
fn a_shared_prefix_may_end_within_a_character() {
    check(('一'..'乀').map(|character| format!("a{character}")).collect());
}

#[test]
fn ids_of_the_greatest_length() {
    let id = |first: char, len: usize| format!("{first}{}", "x".repeat(len - 1));
    check(('a'..='z').map(|first| id(first, MAX_ID_BYTES)).collect());
    // The largest block that has offsets.
    check(
        ('a'..='p')
            .map(|first| id(first, MAX_ID_BYTES - if first == 'a' { 35 } else { 0 }))
            .collect(),
    );
    check(vec![id('a', MAX_ID_BYTES)]);
    check(vec![String::new()]);
}
