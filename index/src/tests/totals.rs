//! Occurrences and documents in all, with and without some documents.

use std::cell::Cell;

use topkd_model::Totals;

use super::answers::{collection, patterns};
use super::*;
use crate::DocumentSet;

/// A set of documents that notes whether it was gone through, which only scanning them does.
pub(super) struct Excluded {
    docs: Vec<DocId>,
    text_bytes: u64,
    was_scanned: Cell<bool>,
}

impl Excluded {
    pub fn new(texts: &[Vec<u8>], is_excluded: impl Fn(u32) -> bool) -> Self {
        let docs =
            Vec::from_iter((0..texts.len() as u32).filter(|&doc| is_excluded(doc)).map(DocId));
        let text_bytes = docs.iter().map(|doc| texts[doc.index()].len() as u64).sum();
        Self { docs, text_bytes, was_scanned: Cell::new(false) }
    }
}

impl DocumentSet for Excluded {
    fn contains(&self, doc: DocId) -> bool {
        self.docs.binary_search(&doc).is_ok()
    }

    fn iter(&self) -> impl Iterator<Item = DocId> {
        self.was_scanned.set(true);
        self.docs.iter().copied()
    }

    fn documents(&self) -> u64 {
        self.docs.len() as u64
    }

    fn text_bytes(&self) -> u64 {
        self.text_bytes
    }
}

pub(super) fn sum<'h>(hits: impl IntoIterator<Item = &'h Hit>) -> Totals {
    let mut totals = Totals::default();
    hits.into_iter().for_each(|hit| totals += Totals::new(hit.count.into(), 1));
    totals
}

/// The totals of `pattern`, and whether they took no work beyond the search.
fn totals_of(segment: &Segment, pattern: &[u8]) -> (Totals, bool) {
    let budget = WorkBudget::until_cancelled();
    let matches = segment.within(&budget).search(pattern).unwrap();
    let before = budget.left();
    (matches.totals().unwrap(), budget.left() == before)
}

#[test]
fn totals_agree_with_brute_force_by_every_route() {
    for kind in KINDS {
        // How often they were stored or resolved, and how often the excluded were scanned or not.
        let mut routes = [0; 4];
        for seed in 0..24 {
            let mut rng = Rng::with_seed(seed);
            let (documents, longest) = [(8, 3000), (150, 200)][seed as usize % 2];
            let texts = collection(&mut rng, [1, 2, 4][seed as usize % 3], documents, longest);
            let segment = build_with(kind, random_overrides(&mut rng), &texts);
            for pattern in patterns(&mut rng, &texts, 30) {
                let hits = naive_ranking(&texts, &pattern);
                let (totals, was_stored) = totals_of(&segment, &pattern);
                assert_eq!(totals, sum(&hits), "{kind:?} {seed} {pattern:?}");

                let period = [1, 3, 100, 200][rng.usize(..4)];
                let remainder = rng.u32(..period.min(documents as u32));
                let excluded = Excluded::new(&texts, |doc| doc % period == remainder);
                let others = hits.iter().filter(|hit| !excluded.contains(hit.doc));
                let without = segment.search(&pattern).unwrap().totals_without(&excluded);
                assert_eq!(without.unwrap(), sum(others), "{kind:?} {seed} {pattern:?}");
                if totals.occurrences > 1 {
                    routes[usize::from(!was_stored)] += 1;
                    routes[2 + usize::from(!excluded.was_scanned.get())] += 1;
                }
            }
        }
        match kind.0 {
            Format::V1 => assert_eq!([routes[0], routes[2]], [0, 0]),
            Format::V2 => assert!(routes.iter().all(|&count| count > 20), "{kind:?} {routes:?}"),
        }
    }
}

#[test]
fn every_frequent_short_pattern_has_its_totals_stored() {
    let mut rng = Rng::with_seed(1);
    let texts = Vec::from_iter((0..400).map(|len| random_text(&mut rng, b"aaabbcde", len / 4)));
    let overrides = Overrides { unit: Some(8), ..Overrides::default() };
    for layout in Layout::ALL {
        let segment = build_with((Format::V2, layout), overrides, &texts);
        for number in 0..125 {
            let letters = [number % 5, number / 5 % 5, number / 25].map(|digit| b'a' + digit);
            for pattern in (1..=3).map(|len| &letters[..len]) {
                let expected = sum(&naive_ranking(&texts, pattern));
                let found = totals_of(&segment, pattern);
                assert_eq!(found, (expected, expected.occurrences >= 32), "{layout} {pattern:?}");
            }
        }
    }
}

/// A run has a node for each length, far more than one slot keeps.
#[test]
fn every_length_of_a_periodic_text_has_exact_totals() {
    for period in [&b"a"[..], b"abc"] {
        let cycle = |len| Vec::from_iter(period.iter().copied().cycle().take(len));
        let lens = [9000, 3, 4000, 0, 700, 8999];
        let overrides = Overrides { unit: Some(2), ..Overrides::default() };
        let segment = build_with(WITH_BLOCKS, overrides, &lens.map(cycle));
        let mut routes = [0; 2];
        for len in (1..1500).chain((1500..9100).step_by(97)) {
            let counts =
                lens.map(|text_len| (text_len + 1).saturating_sub(len).div_ceil(period.len()));
            let documents = counts.iter().filter(|&&count| count > 0).count();
            let expected = Totals::new(counts.iter().sum::<usize>() as u64, documents as u64);
            let (totals, was_stored) = totals_of(&segment, &cycle(len));
            assert_eq!(totals, expected, "{len}");
            routes[usize::from(was_stored)] += 1;
        }
        assert!(routes[0] > 20 && routes[1] > 20, "{routes:?}");
    }
}

#[test]
fn a_lone_document_and_an_empty_segment_need_no_counting() {
    for kind in KINDS {
        let texts = [b"ab".repeat(5000)];
        let lone = build_as(kind, &texts);
        assert_eq!(totals_of(&lone, b"ba"), (Totals::new(4999, 1), true));
        assert_eq!(totals_of(&lone, b"bb"), (Totals::default(), true));
        let without = lone.search(b"ba").unwrap().totals_without(&Excluded::new(&texts, |_| true));
        assert_eq!(without.unwrap(), Totals::default());

        let empty = build_as::<&str>(kind, &[]);
        assert_eq!(totals_of(&empty, b"a"), (Totals::default(), true));
        let without = empty.search(b"a").unwrap().totals_without(&Excluded::new(&[], |_| true));
        assert_eq!(without.unwrap(), Totals::default());
    }
}
