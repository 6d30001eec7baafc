//! A collection as a map, and its answers by brute force.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::ops::Range;

use topkd_store::{Hit, Layout, Query, Snapshot};

/// An upsert, or with no text a delete.
pub type Operation = (String, Option<Vec<u8>>);

pub fn upsert(id: impl ToString, text: impl AsRef<[u8]>) -> Operation {
    (id.to_string(), Some(text.as_ref().to_vec()))
}

pub fn delete(id: impl ToString) -> Operation {
    (id.to_string(), None)
}

pub fn positions_in(
    snapshot: &Snapshot,
    pattern: &[u8],
    query: &Query,
) -> Vec<(String, Range<u64>)> {
    let positions = snapshot.positions(pattern, query).unwrap().map(Result::unwrap);
    positions.map(|position| (position.id.to_string(), position.offsets)).collect()
}

const PATTERNS: [&[u8]; 8] = [b"a", b"b", b"ab", b"aa", b"bab", b"\0", b"a\xff", b"zzz"];

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Model(pub BTreeMap<String, Vec<u8>>);

impl Model {
    pub fn of(snapshot: &Snapshot) -> Self {
        let documents: Vec<_> = snapshot.export().map(Result::unwrap).collect();
        assert!(documents.is_sorted_by(|a, b| a.id < b.id), "an id is repeated or out of order");
        Self(documents.into_iter().map(|document| (document.id, document.text)).collect())
    }

    pub fn after(&self, operations: &[Operation]) -> Self {
        let mut after = self.clone();
        for (id, text) in operations {
            match text {
                Some(text) => after.0.insert(id.clone(), text.clone()),
                None => after.0.remove(id),
            };
        }
        after
    }

    fn ranking(&self, pattern: &[u8]) -> Vec<Hit> {
        let count = |text: &[u8]| text.windows(pattern.len()).filter(|it| *it == pattern).count();
        let mut hits: Vec<_> =
            self.0.iter().map(|(id, text)| Hit::new(id, count(text) as u64)).collect();
        hits.retain(|hit| hit.count > 0);
        hits.sort_by_key(|hit| Reverse(hit.count));
        hits
    }

    /// Every occurrence of any of `patterns`, by id, start and end.
    pub fn positions(&self, patterns: &[&[u8]]) -> Vec<(String, Range<u64>)> {
        let mut all = Vec::new();
        for (id, text) in &self.0 {
            for pattern in patterns {
                let windows = text.windows(pattern.len()).zip(0..);
                let starts =
                    windows.filter(|(window, _)| window == pattern).map(|(_, start)| start);
                all.extend(starts.map(|start| (id.clone(), start..start + pattern.len() as u64)));
            }
        }
        all.sort_by(|a, b| (&a.0, a.1.start, a.1.end).cmp(&(&b.0, b.1.start, b.1.end)));
        all
    }

    pub fn check(&self, snapshot: &Snapshot) {
        self.check_as(Layout::Compact, snapshot);
    }

    /// Compares every kind of answer.
    pub fn check_as(&self, layout: Layout, snapshot: &Snapshot) {
        assert_eq!(Self::of(snapshot), *self);
        let stats = snapshot.stats();
        let text_bytes = self.0.values().map(|text| text.len() as u64).sum();
        assert_eq!((stats.documents, stats.text_bytes), (self.0.len() as u64, text_bytes));
        assert_eq!(stats.components.values().sum::<u64>(), stats.index_bytes);
        for (id, text) in &self.0 {
            assert_eq!(snapshot.get(id).unwrap().as_ref(), Some(text));
            let part = snapshot.get_range(id, 1..3).unwrap().unwrap();
            assert!(part.iter().eq(text.iter().take(3).skip(1)));
        }

        let mut answers = Vec::new();
        for pattern in PATTERNS {
            assert!(positions_in(snapshot, pattern, &Query::new()) == self.positions(&[pattern]));
            for min_count in [1, 2] {
                let query = Query::new().min_count(min_count);
                let mut expected = self.ranking(pattern);
                expected.retain(|hit| hit.count >= min_count);
                let listed: Vec<_> =
                    snapshot.list(pattern, &query).unwrap().map(Result::unwrap).collect();
                assert_eq!(listed, expected, "{query:?}");
                let ranked = snapshot.search(pattern, &query.clone().k(usize::MAX)).unwrap();
                let mut ordered = ranked.clone();
                if layout == Layout::Paper {
                    // This layout ranks documents with one occurrence in an order of its own.
                    let ones = ranked.partition_point(|hit| hit.count > 1);
                    ordered[ones..].sort_by(|a, b| a.id.cmp(&b.id));
                }
                assert_eq!(ordered, expected, "{query:?}");

                let count = snapshot.count(pattern, &query).unwrap();
                let occurrences = expected.iter().map(|hit| hit.count).sum();
                assert_eq!(
                    (count.documents, count.occurrences),
                    (expected.len() as u64, occurrences)
                );

                for (offset, k) in [(0, 1), (0, 3), (2, 2), (0, 0), (1, usize::MAX)] {
                    let query = query.clone().offset(offset).k(k);
                    let page: Vec<_> = ranked.iter().skip(offset).take(k).cloned().collect();
                    assert_eq!(snapshot.search(pattern, &query).unwrap(), page, "{query:?}");
                    answers.push((query, page));
                }
            }
        }
        let queries = answers.len() / PATTERNS.len();
        for (first, (query, _)) in answers[..queries].iter().enumerate() {
            let pages = answers[first..].iter().step_by(queries).map(|(_, page)| page);
            assert!(snapshot.search_batch(&PATTERNS, query).unwrap().iter().eq(pages), "{query:?}");
        }
    }
}
