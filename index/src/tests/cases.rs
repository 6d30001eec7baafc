//! Inputs that other search tools are known to get wrong, and the edges of the interface.

use super::*;
use topkd_model::Error as Invalid;
use topkd_model::limits::{MAX_ID_BYTES, MAX_PATTERN_BYTES};

#[test]
fn one_cjk_character() {
    for kind in KINDS {
        assert_eq!(
            ranking(&build_as(kind, &["东京和京都", "北京"]), "京".as_bytes()),
            [(0, 2), (1, 1)]
        );
    }
}

#[test]
fn sharing_all_trigrams_is_no_hit() {
    for kind in KINDS {
        assert_eq!(ranking(&build_as(kind, &["abc bcd", "xabcdx"]), b"abcd"), [(1, 1)]);
    }
}

#[test]
fn occurrences_overlap() {
    for kind in KINDS {
        let segment = build_as(kind, &["ATATATA"]);
        assert_eq!(ranking(&segment, b"ATA"), [(0, 3)]);
        assert_eq!(super::offsets(&segment.search(b"ATA").unwrap(), DocId(0), 9), [0, 2, 4]);
    }
}

#[test]
fn nul_and_ff_are_ordinary_bytes() {
    for kind in KINDS {
        let segment = build_as(kind, &[b"ab\0ab\xffab"]);
        assert_eq!(ranking(&segment, b"ab"), [(0, 3)]);
        assert_eq!(ranking(&segment, b"b\0a"), [(0, 1)]);
        assert_eq!(segment.extract(DocId(0), 0..u64::MAX).unwrap(), b"ab\0ab\xffab");
    }
}

#[test]
fn nothing_matches_across_empty_documents() {
    for kind in KINDS {
        let segment = build_as(kind, &["ab", "", "cd", ""]);
        assert_eq!(segment.documents(), 4);
        assert_eq!(ranking(&segment, b"bc"), []);
        for byte in 0..=u8::MAX {
            assert_eq!(ranking(&segment, &[b'b', byte, b'c']), []);
            assert_eq!(ranking(&segment, &[b'b', byte, byte, b'c']), []);
        }
    }
}

#[test]
fn one_match_at_the_end_of_a_huge_line() {
    let text = "x".repeat(3_000_000) + "pin";
    let segment = build(Layout::Compact, &[text]);
    assert_eq!(ranking(&segment, b"pin"), [(0, 1)]);
    assert_eq!(super::offsets(&segment.search(b"pin").unwrap(), DocId(0), 9), [3_000_000]);
    assert!(segment.as_bytes().len() < 4_500_000);
}

#[test]
fn an_empty_collection() {
    for kind in KINDS {
        let segment = build_as::<&str>(kind, &[]);
        segment.verify().unwrap();
        assert_eq!((segment.documents(), segment.find("").unwrap()), (0, None));
        assert_eq!(ranking(&segment, b"\0"), []);
    }
}

#[test]
fn bad_calls_are_errors() {
    let segment = build(Layout::Compact, &["a"]);
    assert_eq!(segment.search(b"").err(), Some(Invalid::EmptyPattern.into()));
    assert_eq!(segment.ranked_batch(&[b"a", b""], 1).err(), Some(Invalid::EmptyPattern.into()));
    let long = vec![b'a'; MAX_PATTERN_BYTES + 1];
    assert_eq!(
        segment.search(&long).err(),
        Some(Invalid::PatternTooLong { len: long.len() }.into())
    );
    assert_eq!(ranking(&segment, &long[1..]), []);
    assert_eq!(segment.id(DocId(1)), Err(Error::NoSuchDocument { number: 1, documents: 1 }));
    let added = SegmentBuilder::new(Layout::Compact).add(&"i".repeat(MAX_ID_BYTES + 1), b"");
    assert!(matches!(added, Err(Error::Invalid(Invalid::IdTooLong { .. }))));
}

/// With a unit of 24, a pattern of m ≥ 3 bytes needs 8m occurrences for a list of 13, and 16m for one of 26.
#[test]
fn a_list_that_grows_within_its_slot_takes_back_a_hit_that_it_had_lost() {
    let mut texts = vec!["abcdefg".to_owned(); 64];
    // The first pushes a document off the list of `abcde`. The list of `abcd` has room for it again.
    texts.extend(["abcdex abcdex".to_owned(), "abcdy".to_owned()]);
    let overrides = Overrides { unit: Some(24), ..Overrides::default() };
    let segment = build_with(WITH_BLOCKS, overrides, &texts);
    let texts = Vec::from_iter(texts.into_iter().map(String::into_bytes));
    for len in 1..=7 {
        let pattern = &b"abcdefg"[..len];
        let hits = segment.search(pattern).unwrap().ranked(30).map(Result::unwrap);
        assert!(hits.eq(naive_ranking(&texts, pattern)), "{len}");
    }
}
