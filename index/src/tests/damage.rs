//! Damaged files. Overflow checks are on in tests, so unchecked arithmetic on stored values shows.

use std::sync::LazyLock;

use super::totals::Excluded;
use super::*;
use crate::format::reseal;
use crate::{CompiledQuery, DocumentScanner, GrepPlan, Ranking};
use topkd_model::{Document, GrepOptions, Query};
use topkd_pattern::Grep;

/// What a sample is built as, and its number of documents.
type Setting = (Format, Layout, Ranking, usize);

/// Every layout in every format, every ranking, and lone documents, which have fewer sections.
const SETTINGS: [Setting; 10] = [
    (Format::V2, Layout::Compact, Ranking::Count, 30),
    (Format::V2, Layout::Paper, Ranking::Count, 30),
    (Format::V2, Layout::Small, Ranking::Count, 30),
    (Format::V2, Layout::Small, Ranking::Bm25 { average_len: 100.0 }, 30),
    (Format::V2, Layout::Compact, Ranking::Weight, 30),
    (Format::V2, Layout::Compact, Ranking::Count, 1),
    (Format::V2, Layout::Small, Ranking::Count, 1),
    (Format::V1, Layout::Compact, Ranking::Count, 30),
    (Format::V1, Layout::Small, Ranking::Count, 30),
    (Format::V1, Layout::Paper, Ranking::Count, 30),
];

fn sample((format, layout, ranking, documents): Setting) -> Vec<u8> {
    let mut rng = Rng::with_seed(1);
    let mut builder = SegmentBuilder::with_ranking(layout, ranking).unwrap().in_format(format);
    // In a large segment, `small` differs from `compact` by having fewer samples and lists.
    builder.overrides = match layout {
        Layout::Small => {
            Overrides { step: (documents > 1).then_some(10), unit: Some(64), cells: None }
        }
        _ => Overrides { step: Some(3), unit: Some(16), cells: Some(CellSize(6)) },
    };
    for number in 0..documents {
        let len = if documents == 1 { 2500 } else { rng.usize(..200) };
        let text = random_text(&mut rng, b"aaaaabbcdefg", len);
        let document = Document::new(id_of(number), text).with_weight((number % 7) as f64);
        builder.add_document(document.borrowed()).unwrap();
    }
    builder.build().unwrap()
}

fn error_in_positions(matches: &crate::Matches<'_, '_>) -> Option<Error> {
    let positions = matches.positions(|doc| doc.0 != 2);
    positions.map_or_else(Some, |mut positions| positions.find_map(Result::err))
}

/// The first error of a ranking by a regular expression, and that of a grep with context.
fn errors_in_expressions(segment: &Segment) -> [Option<Error>; 2] {
    static COMPILED: LazyLock<(CompiledQuery, Grep)> = LazyLock::new(|| {
        let conditions = Query::new().regex(true).conditions;
        let mut options = GrepOptions::new();
        options.before_context = 1;
        let grep = Grep::new(b"g.[fe]a+", &conditions, &options).unwrap();
        (CompiledQuery::new(b"gf+", &conditions).unwrap(), grep)
    });
    let (query, grep) = &*COMPILED;
    let search = || {
        let matches = segment.search_query(query)?;
        let hits = matches.ranked(2).take(2).collect::<Result<Vec<_>, _>>()?;
        matches.snippets(&Vec::from_iter(hits.iter().map(|hit| hit.doc)), 2).map(drop)
    };
    let lines = || {
        let plan = GrepPlan::new(segment.within(WorkBudget::UNLIMITED), grep, DocId(0))?;
        let mut scanner = DocumentScanner::new(&|| false);
        plan.candidates()?
            .take(3)
            .try_for_each(|it| plan.search(&mut scanner, it?.0, "id", &mut |_| true))
    };
    [search().err(), lines().err()]
}

/// Runs every operation, and returns how many reported damage.
fn exercise(segment: &Segment) -> usize {
    let patterns: [&[u8]; 5] = [b"a", b"ab", b"g", b"aaaa", b"cde"];
    let mut errors = Vec::new();
    // Said to be empty, so that they are scanned wherever the totals are stored.
    let excluded =
        Excluded::new(&vec![Vec::new(); segment.documents().min(5) as usize], |doc| doc % 4 == 0);
    errors.extend(errors_in_expressions(segment).into_iter().flatten());
    let some = |doc: u32| DocId(doc % segment.documents().max(1));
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
        errors.extend(matches.snippets(&[some(4), some(1)], 2).err());
        errors.extend(matches.snippets(&[some(3)], 100).err());
        errors.extend(matches.totals().err());
        errors.extend(matches.totals_without(&excluded).err());
        errors.extend(error_in_positions(&matches));
    }
    for rare in [&b"gfe"[..], b"abbaab", b"aabaaca"] {
        let matches = segment.search(rare);
        errors.extend(matches.as_ref().ok().and_then(error_in_positions));
        errors.extend(matches.and_then(|matches| matches.counts()).err());
    }
    let searchers = [segment.within(WorkBudget::UNLIMITED); 2];
    errors.extend(Searcher::search_each(&searchers, b"abaa").err().map(|(_, error)| error));
    let many = "bcdefg".chars().fold(Query::new(), |query, letter| query.or(format!("g{letter}")));
    let matches = segment.search_query(&CompiledQuery::new(b"ga", &many.conditions).unwrap());
    errors.extend(matches.ok().as_ref().and_then(error_in_positions));
    let query = Query::new().or("cd").not("gg").ignore_case(true);
    let hits = segment.search_query(&CompiledQuery::new(b"A", &query.conditions).unwrap());
    errors.extend(hits.and_then(|hits| hits.ranked(5).collect::<Result<Vec<_>, _>>()).err());
    errors.extend(segment.ranked_batch(&patterns, 20).err());
    let docs: Vec<DocId> = (0..segment.documents().min(100)).map(DocId).collect();
    errors.extend(segment.extract_many(&docs).err());
    let all = segment.extract_all();
    errors
        .extend(all.and_then(|all| docs.iter().try_for_each(|&doc| all.get(doc).map(drop))).err());
    errors.extend(docs.iter().filter_map(|&doc| segment.id(doc).err()));
    errors.extend(segment.find("doc-00007").err());
    errors.iter().filter(|error| error.is_damage()).count()
}

#[test]
fn any_flipped_byte_is_found_and_harms_no_query() {
    for setting in SETTINGS {
        let good = sample(setting);
        let mut rng = Rng::with_seed(2);
        let mut noticed = 0;
        assert_eq!(exercise(&Segment::open(good.clone()).unwrap()), 0);
        // The other settings have mostly the same sections as these two, so a part will do.
        let stride = match setting {
            _ if setting == SETTINGS[0] => 1,
            _ if setting == SETTINGS[1] => 3,
            _ => 11,
        };
        for position in (0..good.len()).step_by(stride) {
            let mut bytes = good.clone();
            bytes[position] ^= rng.u8(1..);
            let outcome = Segment::open(bytes).and_then(|segment| {
                noticed += exercise(&segment);
                segment.verify()
            });
            assert!(outcome.is_err_and(|error| error.is_damage()), "{setting:?} byte {position}");
        }
        assert!(noticed > 30, "{setting:?}");
    }
}

#[test]
fn overwritten_stretches_and_forged_headers_harm_no_query() {
    for setting in SETTINGS {
        let good = sample(setting);
        let mut rng = Rng::with_seed(3);
        let mut opened = 0;
        let header = Segment::open(good.clone()).unwrap().components().pop().unwrap().1 as usize;
        for round in 0..600 {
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
                    [0, 1, rng.u64(..33), u32::MAX.into(), u64::MAX, rng.u64(..) >> rng.u32(..64)]
                        [rng.usize(..6)];
                bytes[word..word + 8].copy_from_slice(&value.to_le_bytes());
                reseal(&mut bytes, header);
            }
            match Segment::open(bytes) {
                Ok(segment) => opened += exercise(&segment).min(1),
                Err(error) => assert!(error.is_damage(), "{error}"),
            }
        }
        assert!(opened > 40, "{setting:?}");
    }
}

/// Only here are there several wavelet trees, several shortcuts, and documents worth walking in.
#[test]
fn damage_to_each_section_of_a_larger_segment_harms_no_query() {
    let mut rng = Rng::with_seed(4);
    let mut text = |len| random_text(&mut rng, b"aabcdefghijklmnopqrstuvwxyz\n", len);
    let texts = [text(30_000), text(0), text(100), text(38_000), text(2000)];
    for (layout, step) in [(Layout::Compact, 4), (Layout::Small, 12)] {
        let overrides = Overrides { step: Some(step), ..Overrides::default() };
        let good = build_with((Format::V2, layout), overrides, &texts);
        let mut noticed = 0;
        for (name, _) in good.components() {
            if name == "header" || section_range(&good, name).is_empty() {
                continue;
            }
            let section = section_range(&good, name);
            for _ in 0..if name == "text" { 60 } else { 10 } {
                let mut bytes = good.as_bytes().to_vec();
                for _ in 0..rng.usize(1..20) {
                    // A section's tables come first, and are a small part of it.
                    let offset = rng.usize(..section.len()) >> rng.u32(..6);
                    bytes[section.start + offset] = [0, 0xff, rng.u8(..)][rng.usize(..3)];
                }
                noticed += Segment::open(bytes).map_or(1, |segment| exercise(&segment).min(1));
            }
        }
        assert!(noticed > 25, "{layout} {noticed}");
    }
}

#[test]
fn truncated_longer_foreign_and_newer_files_are_refused() {
    let good = sample(SETTINGS[0]);
    let error = |bytes: Vec<u8>| Segment::open(bytes).err().unwrap();
    for len in 0..good.len() {
        assert!(
            matches!(error(good[..len].to_vec()), Error::Truncated { actual, .. } if actual == len as u64)
        );
    }
    assert_eq!(error([&good[..], &[0]].concat()), Error::Damaged { part: "length" });
    assert_eq!(error(b"some other kind of file".to_vec()), Error::NotASegment);
    let mut newer = good;
    newer[8] = 3;
    assert_eq!(error(newer), Error::NewerVersion { found: 3, supported: 2 });
}
