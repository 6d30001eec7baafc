//! Rankings, compound queries and snippets.

use topkd_model::limits::MAX_QUERY_PATTERNS;
use topkd_model::{Conditions, Document, Query};

use super::answers::collection;
use super::*;
use crate::{CompiledQuery, Position, Ranking, Snippet};

pub(super) const RANKINGS: [Ranking; 3] =
    [Ranking::Count, Ranking::Bm25 { average_len: 40.0 }, Ranking::Weight];

fn weight_of(doc: usize) -> f64 {
    [1.0, 0.0, 2.5, 0.1, 1e-3, 7.0, 1.0][doc % 7]
}

pub(super) fn build_ranked(
    rng: &mut Rng,
    layout: Layout,
    ranking: Ranking,
    texts: &[Vec<u8>],
) -> Segment {
    let format = if rng.u8(..3) == 0 { Format::V1 } else { Format::V2 };
    let mut builder = SegmentBuilder::with_ranking(layout, ranking).unwrap().in_format(format);
    builder.overrides = random_overrides(rng);
    for (doc, text) in texts.iter().enumerate() {
        builder
            .add_document(Document::new(id_of(doc), text).with_weight(weight_of(doc)).borrowed())
            .unwrap();
    }
    Segment::open(builder.build().unwrap()).unwrap()
}

/// Checks every way of getting the hits, given them in document order.
pub(super) fn check_hits(
    matches: &crate::Matches<'_, '_>,
    segment: &Segment,
    texts: &[Vec<u8>],
    mut hits: Vec<Hit>,
) {
    assert_eq!(matches.counts().unwrap(), hits);
    assert_eq!(matches.totals().unwrap(), super::totals::sum(&hits));
    let excluded = super::totals::Excluded::new(texts, |doc| doc % 3 == 1);
    let others = hits.iter().filter(|hit| hit.doc.0 % 3 != 1);
    assert_eq!(matches.totals_without(&excluded).unwrap(), super::totals::sum(others));
    for &hit in &hits {
        let count = f64::from(hit.count);
        let score = match segment.ranking() {
            Ranking::Weight => count * weight_of(hit.doc.index()),
            Ranking::Bm25 { .. } => {
                count * 2.2
                    / (count + 1.2 * (0.25 + 0.75 * texts[hit.doc.index()].len() as f64 / 40.0))
            }
            _ => count,
        };
        assert!((segment.score(hit) - score).abs() <= 1e-12 * score);
    }
    let drawn = |ranked: crate::Ranked<'_>| {
        super::answers::in_total_order(segment.layout(), ranked.map(Result::unwrap).collect())
    };
    let mut by_count = hits.clone();
    by_count.sort_by_key(|hit| Reverse(hit.count));
    let listed =
        |min_count, start| Vec::from_iter(matches.listed(min_count, start, 3).map(Result::unwrap));
    assert_eq!(listed(1, None), by_count);
    assert_eq!(listed(2, None), by_count[..by_count.partition_point(|hit| hit.count >= 2)]);
    for (index, &hit) in by_count.iter().enumerate().step_by(1 + by_count.len() / 4) {
        assert_eq!(listed(1, Some(hit)), by_count[index..]);
        assert_eq!(
            listed(1, Some(Hit { doc: DocId(hit.doc.0 + 1), ..hit })),
            by_count[index + 1..]
        );
    }
    hits.sort_by(|a, b| segment.score(*b).total_cmp(&segment.score(*a)));
    assert_eq!(drawn(matches.ranked(3)), hits);
}

#[test]
fn every_ranking_agrees_with_brute_force() {
    for seed in 0..60 {
        let mut rng = Rng::with_seed(seed);
        let texts = collection(&mut rng, [1, 2, 4][seed as usize % 3], 150, 80);
        let segment =
            build_ranked(&mut rng, Layout::Compact, RANKINGS[1 + seed as usize % 2], &texts);
        assert_eq!(segment.weight(DocId(2)), (seed % 2 == 1).then_some(2.5));
        for pattern in super::answers::patterns(&mut rng, &texts, 25) {
            let mut hits = naive_ranking(&texts, &pattern);
            hits.sort_by_key(|hit| hit.doc);
            check_hits(&segment.search(&pattern).unwrap(), &segment, &texts, hits);
        }
    }
}

const LETTERS: [&str; 14] =
    ["a", "a", "A", "t", "t", "T", "k", "K", "\u{212a}", "m", "σ", "ς", "\n", "京"];

fn word(rng: &mut Rng, letters: usize, len: usize) -> String {
    (0..len).map(|_| LETTERS[rng.usize(..letters)]).collect()
}

/// Where `pattern` occurs under `spec`, each with its length.
fn naive_occurrences(text: &str, pattern: &str, spec: &Conditions) -> Vec<(u64, usize)> {
    let fold = |c: char| match c {
        _ if !spec.ignore_case => c,
        'ς' => 'σ',
        '\u{212a}' => 'k',
        _ => c.to_ascii_lowercase(),
    };
    let mut strands = vec![pattern.chars().map(fold).collect::<Vec<char>>()];
    if spec.both_strands {
        let partner = |c| "tTaAmMk".chars().nth("aAtTkKm".find(c).unwrap()).unwrap();
        strands.push(pattern.chars().rev().map(partner).map(fold).collect());
    }
    let characters: Vec<(usize, char)> = text.char_indices().collect();
    let windows = characters.windows(strands[0].len());
    windows
        .filter(|window| {
            strands.iter().any(|s| window.iter().map(|c| fold(c.1)).eq(s.iter().copied()))
        })
        .map(|window| (window[0].0 as u64, window.iter().map(|c| c.1.len_utf8()).sum()))
        .collect()
}

#[test]
fn compound_queries_agree_with_brute_force() {
    let mut answered = 0;
    for seed in 0..120 {
        let mut rng = Rng::with_seed(seed);
        let (documents, longest) = [(5, 3000), (120, 60)][usize::from(seed % 5 > 0)];
        let lens: Vec<usize> = (0..documents).map(|_| rng.usize(..longest)).collect();
        let strings: Vec<String> =
            lens.iter().map(|&len| word(&mut rng, LETTERS.len(), len)).collect();
        let texts: Vec<Vec<u8>> = strings.iter().map(|text| text.clone().into_bytes()).collect();
        let layout = Layout::ALL[rng.usize(..3)];
        let ranking =
            if layout == Layout::Paper { Ranking::Count } else { RANKINGS[rng.usize(..3)] };
        let segment = build_ranked(&mut rng, layout, ranking, &texts);

        for _ in 0..20 {
            let both_strands = rng.u8(..4) == 0;
            let mut words = |count: std::ops::Range<usize>, longest: usize| -> Vec<String> {
                let lens: Vec<usize> =
                    (0..rng.usize(count)).map(|_| rng.usize(1..=longest)).collect();
                lens.iter()
                    .map(|&len| word(&mut rng, if both_strands { 8 } else { 14 }, len))
                    .collect()
            };
            let groups = [words(1..3, 4), words(0..3, 2), words(0..2, 3)];
            let [mut any_of, all_of, none_of] = groups
                .each_ref()
                .map(|group| Vec::from_iter(group.iter().cloned().map(String::into_bytes)));
            let pattern = any_of.remove(0);
            let mut spec = Query::new()
                .id_prefix(["", "", "doc-000", "doc-0001", "doc-00003", "e"][rng.usize(..6)])
                .ignore_case(rng.bool())
                .both_strands(both_strands)
                .conditions;
            spec.or = any_of;
            spec.and = all_of;
            spec.not = none_of;
            let found = |doc: usize, group: usize| -> Vec<Vec<(u64, usize)>> {
                groups[group].iter().map(|p| naive_occurrences(&strings[doc], p, &spec)).collect()
            };
            let hit = |doc: usize| {
                let is_match = id_of(doc).starts_with(&spec.id_prefix)
                    && !found(doc, 0).concat().is_empty()
                    && found(doc, 1).iter().all(|occurrences| !occurrences.is_empty())
                    && found(doc, 2).concat().is_empty();
                let count = || (found(doc, 0).concat().len() + found(doc, 1).concat().len()) as u32;
                is_match.then(|| Hit { doc: DocId(doc as u32), count: count() })
            };
            let hits: Vec<Hit> = (0..documents).filter_map(hit).collect();
            let matches =
                segment.search_query(&CompiledQuery::new(&pattern, &spec).unwrap()).unwrap();
            let occurrences_in = |doc: DocId| {
                let mut all = [found(doc.index(), 0), found(doc.index(), 1)].concat().concat();
                all.sort_unstable();
                all.dedup();
                all
            };
            let is_wanted = |doc: DocId| doc.0 % 4 != 2;
            let wanted = hits.iter().map(|hit| hit.doc).filter(|&doc| is_wanted(doc));
            let expected = wanted.flat_map(|doc| {
                occurrences_in(doc).into_iter().map(move |(offset, len)| Position {
                    doc,
                    offset,
                    len,
                })
            });
            assert!(
                matches.positions(is_wanted).unwrap().map(Result::unwrap).eq(expected),
                "{spec:?}"
            );
            if !hits.is_empty() {
                answered += 1;
                // In any order, with repeats, and with one that may have no match.
                let mut docs: Vec<_> =
                    (0..rng.usize(..5)).map(|_| rng.choice(&hits).unwrap().doc).collect();
                docs.push(DocId(rng.u32(..documents as u32)));
                let limit = [1, 4, 500][rng.usize(..3)];
                let expected = |doc: &DocId| {
                    let occurrences = occurrences_in(*doc).into_iter().take(limit);
                    Vec::from_iter(
                        occurrences
                            .map(|occurrence| naive_snippet(&strings[doc.index()], occurrence)),
                    )
                };
                let snippets = matches.snippets(&docs, limit).unwrap();
                assert_eq!(snippets, Vec::from_iter(docs.iter().map(expected)));
            }
            check_hits(&matches, &segment, &texts, hits);
        }
    }
    assert!(answered > 500);
}

fn naive_snippet(text: &str, (offset, len): (u64, usize)) -> Snippet {
    let (before, rest) = text.split_at(offset as usize);
    let (mark, after) = rest.split_at(len);
    let line = 1 + before.matches('\n').count() as u64;
    let before = before[before.ceil_char_boundary(before.len().saturating_sub(60))..]
        .rsplit('\n')
        .next()
        .unwrap();
    let after = after[..after.floor_char_boundary(60)].split('\n').next().unwrap();
    let text = [before, mark, if mark.ends_with('\n') { "" } else { after }].concat().into_bytes();
    Snippet::new(offset, line, text, before.len()..before.len() + len)
}

fn ignoring_case<'s>(segment: &'s Segment, pattern: &str) -> crate::Matches<'s, 'static> {
    let query = Query::new().ignore_case(true);
    let compiled = CompiledQuery::new(pattern.as_bytes(), &query.conditions).unwrap();
    segment.search_query(&compiled).unwrap()
}

#[test]
fn case_folding_is_unicode_simple_folding_before_the_cut() {
    let best = |texts: &[&str], pattern| {
        let hit = ignoring_case(&build(Layout::Compact, texts), pattern)
            .ranked(1)
            .next()
            .unwrap()
            .unwrap();
        (hit.doc.0, hit.count)
    };
    assert_eq!(best(&["Ab Ab ab ab", "Ab Ab Ab", "ab ab ab"], "ab"), (0, 4));
    assert_eq!(best(&["ΚΟΣΜΟ"], "ος"), (0, 1));
    assert_eq!(best(&["5\u{212a} ok"], "k"), (0, 2));
    assert_eq!(best(&["İx ix Ix ıx"], "ix"), (0, 2));
    let segment = build(Layout::Compact, &["5\u{212a} ok"]);
    assert_eq!(super::offsets(&ignoring_case(&segment, "ok"), DocId(0), 9), [5]);
}

#[test]
fn snippets_keep_characters_whole_and_stay_short() {
    let long = "京".repeat(500);
    let texts = [
        format!("one\r\n{long}pin{long}\r\nend\r\n").into_bytes(),
        b"\x80\x80\xe9x\xe4\xba".to_vec(),
    ];
    let segment = build(Layout::Compact, &texts);
    let first = |doc, pattern: &[u8]| {
        segment.search(pattern).unwrap().snippets(&[DocId(doc)], 1).unwrap().remove(0).remove(0)
    };

    let context = "京".repeat(20);
    let text = format!("{context}pin{context}").into_bytes();
    assert_eq!(first(0, b"pin"), Snippet::new(1505, 2, text, 60..63));
    assert_eq!(first(0, b"nd"), Snippet::new(3011, 3, b"end".to_vec(), 1..3));
    assert_eq!(first(0, long.as_bytes()).text, "京".repeat(80).as_bytes());
    let inside = first(0, b"\xba");
    assert_eq!((inside.offset, inside.mark, inside.text), (6, 0..3, context.into_bytes()));
    assert_eq!(first(1, b"x"), Snippet::new(3, 1, texts[1].clone(), 3..4));
}

#[test]
fn queries_past_a_limit_are_refused() {
    let refusal =
        |pattern: &[u8], query: Query| CompiledQuery::new(pattern, &query.conditions).unwrap_err();
    assert_eq!(refusal(b"a", Query::new().not("")), topkd_model::Error::EmptyPattern.into());
    assert_eq!(
        refusal(b"ACXT", Query::new().both_strands(true)),
        Error::NotNucleotides { index: 2, byte: b'X' }
    );

    let mut rng = Rng::with_seed(1);
    let text: Vec<u8> = (0..300_000).map(|_| if rng.bool() { b'a' } else { b'A' }).collect();
    let segment = build(Layout::Compact, &[text]);
    let error = |pattern: &[u8], query: Query| {
        segment.search_query(&CompiledQuery::new(pattern, &query.conditions).unwrap()).err()
    };
    let many = (1..MAX_QUERY_PATTERNS).fold(Query::new(), |query, _| query.or("a"));
    assert!(matches!(error(b"a", many), Some(Error::TooManyOccurrences { .. })));
    assert_eq!(error(&[b'a'; 100], Query::new().ignore_case(true)), Some(Error::TooManySpellings));

    assert!(SegmentBuilder::with_ranking(Layout::Paper, Ranking::Weight).is_err());
    for weight in [-1.0, f64::NAN, f64::INFINITY] {
        let added = SegmentBuilder::new(Layout::Compact)
            .add_document(Document::new("a", b"").with_weight(weight).borrowed());
        assert!(matches!(added, Err(Error::Invalid(topkd_model::Error::BadWeight { .. }))));
    }
}
