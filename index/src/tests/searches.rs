//! What makes a search faster and must not change its answer: shortcuts, samples inside occurrences,
//! searching several segments together, and lists that are left out.

use super::answers::{collection, in_total_order, patterns};
use super::*;
use crate::fm::Variant;
use crate::segment::Ranker;

fn naive_counts(texts: &[Vec<u8>], pattern: &[u8]) -> Vec<Hit> {
    let mut hits = naive_ranking(texts, pattern);
    hits.sort_by_key(|hit| hit.doc);
    hits
}

#[test]
fn shortcuts_give_the_rows_that_backward_search_gives() {
    let mut rng = Rng::with_seed(1);
    // How often a search was spared no step, one, two and three.
    let mut routes = [0; 4];
    for letters in [&b"\0\0\0\0\0\x01\x01\xff"[..], b"aab", b"aabcd"] {
        // Short documents, so that many suffixes end within four bytes.
        let texts = Vec::from_iter((0..9000).map(|doc| random_text(&mut rng, letters, doc % 30)));
        let [with, without] = [KINDS[0], KINDS[3]].map(|kind| build_as(kind, &texts));
        for pattern in (0..600).map(|round| random_text(&mut rng, letters, 1 + round % 6)) {
            let [rows, expected] = [&with, &without].map(|segment| {
                segment.structures().fm.search(&pattern, WorkBudget::UNLIMITED).unwrap()
            });
            assert!(rows == expected || (rows.is_empty() && expected.is_empty()), "{pattern:?}");
            let steps = work_of(&with, |it| it.search(&pattern).map(drop));
            routes[pattern.len() - 1 - steps as usize] += 1;
        }
    }
    assert!(routes.iter().all(|&count| count > 20), "{routes:?}");
}

#[test]
fn samples_inside_occurrences_give_the_documents_that_walks_give() {
    // How often no suffix of the pattern was used, some with a few or many steps left, and all.
    let mut routes = [0; 4];
    for (seed, step) in (0..).zip([2, 3, 5, 9, 10, 16, 32, 4, 12, 20]) {
        let mut rng = Rng::with_seed(seed);
        let texts = collection(&mut rng, [2, 4, 16][seed as usize % 3], 300, 900);
        let overrides = Overrides { step: Some(step), ..random_overrides(&mut rng) };
        let mut segment = build_with(KINDS[[0, 1, 0, 1, 3][seed as usize % 5]], overrides, &texts);
        if seed % 2 == 0 {
            segment.use_portable_code();
        }
        let fm = &segment.structures().fm;
        for pattern in patterns(&mut rng, &texts, 100) {
            let counts = segment.search(&pattern).unwrap().counts().unwrap();
            assert_eq!(counts, naive_counts(&texts, &pattern), "{seed} {pattern:?}");
            let rows = fm.search(&pattern, WorkBudget::UNLIMITED).unwrap();
            let route = match fm.steps_saved_inside(Variant { text: &pattern, rows }) {
                0 => 0,
                saved if saved + 1 == step => 3,
                saved => 1 + usize::from(step - saved > 7),
            };
            routes[route] += 1;
        }
    }
    assert!(routes.iter().all(|&count| count > 30), "{routes:?}");
}

#[test]
fn searching_segments_together_is_like_searching_each() {
    let mut rng = Rng::with_seed(2);
    // More than are interleaved at once, with other alphabets, and some empty.
    let texts = Vec::from_iter(
        (0..40).map(|index| collection(&mut rng, [1, 2, 4, 256][index % 4], index % 7 * 9, 400)),
    );
    let segments = Vec::from_iter(
        texts.iter().zip(KINDS.iter().cycle()).map(|(it, &kind)| build_as(kind, it)),
    );
    let searchers = Vec::from_iter(segments.iter().map(|it| it.within(WorkBudget::UNLIMITED)));
    for pattern in patterns(&mut rng, &texts.concat(), 40) {
        let all = Searcher::search_each(&searchers, &pattern).unwrap();
        assert_eq!(all.len(), segments.len());
        for ((matches, segment), texts) in all.iter().zip(&segments).zip(&texts) {
            let hits = matches.ranked(3).map(Result::unwrap).collect();
            assert_eq!(in_total_order(segment.layout(), hits), naive_ranking(texts, &pattern));
        }
    }
    assert!(Searcher::search_each(&[], b"a").unwrap().is_empty());
    let refusal = Searcher::search_each(&searchers, b"").err();
    assert_eq!(refusal, Some((0, topkd_model::Error::EmptyPattern.into())));
}

#[test]
fn a_pattern_whose_list_was_left_out_for_space_is_still_exact() {
    let mut left_out = 0;
    for seed in 0..8 {
        let mut rng = Rng::with_seed(seed);
        let letters = b"aaaabbbccdefghij";
        let texts =
            Vec::from_iter((0..1000 + 100 * seed).map(|_| random_text(&mut rng, letters, 90)));
        let segment = build_as(KINDS[seed as usize % 2], &texts);
        let Ranker::Lists(lists) = &segment.structures().ranker else { panic!("no lists") };
        // Each string of three letters, with its rows and whether it has a list.
        let strings = (0..1000u32).map(|number| {
            let pattern = [number % 10, number / 10 % 10, number / 100].map(|it| b'a' + it as u8);
            let rows = segment.structures().fm.search(&pattern, WorkBudget::UNLIMITED).unwrap();
            (pattern, rows.len(), lists.find(rows, 3).is_some())
        });
        for (pattern, _, has_list) in strings.filter(|it| it.1 >= lists.unit()) {
            if !has_list || rng.u8(..10) == 0 {
                let hits = segment.search(&pattern).unwrap().ranked(10).map(Result::unwrap);
                assert!(hits.eq(naive_ranking(&texts, &pattern)), "{seed} {pattern:?}");
            }
            left_out += usize::from(!has_list);
        }
    }
    assert!(left_out > 5, "{left_out}");
}
