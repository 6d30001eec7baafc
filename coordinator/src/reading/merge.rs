//! Merges the servers' sorted hits by their heads.

use std::cmp::Reverse;

use tonic::Status;
use topkd_model::Hit;
use topkd_proto::malformed;
use topkd_proto::shard::v1::SearchResponse;

/// The part of one server's answer that has not been merged yet.
struct Cursor<'a> {
    counts: &'a [u64],
    /// Empty if the scores are the counts.
    scores: &'a [f64],
    id_lengths: &'a [u32],
    ids: &'a str,
    /// Hits left of the current pattern.
    left: u32,
}

impl<'a> Cursor<'a> {
    /// Scores are not negative, so their bits order as they do.
    fn head(&self) -> Option<(Reverse<u64>, &'a str)> {
        (self.left > 0)
            .then(|| (Reverse(self.score().to_bits()), &self.ids[..self.id_lengths[0] as usize]))
    }

    fn score(&self) -> f64 {
        self.scores.first().copied().unwrap_or(self.counts[0] as f64)
    }

    fn advance(&mut self) {
        self.ids = &self.ids[self.id_lengths[0] as usize..];
        self.id_lengths.split_off_first();
        self.counts.split_off_first();
        self.scores.split_off_first();
        self.left -= 1;
    }
}

/// Checks that the lists of an answer for this many patterns fit together, which [`merge`] needs.
pub(crate) fn check(answer: &SearchResponse, patterns: usize) -> Result<(), Status> {
    let mut end = 0;
    let fits = answer.hits.len() == patterns
        && answer.hits.iter().map(|&hits| hits as usize).sum::<usize>() == answer.counts.len()
        && answer.counts.len() == answer.id_lengths.len()
        && [0, answer.counts.len()].contains(&answer.scores.len())
        && answer.id_lengths.iter().all(|&length| {
            end += length as usize;
            answer.ids.is_char_boundary(end)
        });
    if fits { Ok(()) } else { Err(malformed()) }
}

/// For each pattern, the `k` hits after the best `offset` of all `answers`.
pub(crate) fn merge(
    answers: &[&SearchResponse],
    patterns: usize,
    offset: usize,
    k: usize,
) -> Vec<Vec<Hit>> {
    let mut cursors: Vec<_> = (answers.iter())
        .map(|it| Cursor {
            counts: &it.counts,
            scores: &it.scores,
            id_lengths: &it.id_lengths,
            ids: &it.ids,
            left: 0,
        })
        .collect();
    let merge_one = |pattern: usize| {
        let mut found = 0;
        for (cursor, answer) in cursors.iter_mut().zip(answers) {
            while cursor.left > 0 {
                cursor.advance();
            }
            cursor.left = answer.hits[pattern];
            found += cursor.left as usize;
        }
        let mut hits = Vec::with_capacity(k.min(found));
        for rank in 0..offset + k {
            let heads = cursors.iter_mut().filter_map(|cursor| Some((cursor.head()?, cursor)));
            let Some(((_, id), best)) = heads.min_by_key(|(head, _)| *head) else {
                break;
            };
            if rank >= offset {
                hits.push(Hit::scored(id.to_owned(), best.counts[0], best.score()));
            }
            best.advance();
        }
        hits
    };
    (0..patterns).map(merge_one).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn answer(hits: &[u32], all: &[(&str, u64)]) -> SearchResponse {
        SearchResponse {
            refusals: Vec::new(),
            scores: Vec::new(),
            hits: hits.to_vec(),
            counts: all.iter().map(|(_, count)| *count).collect(),
            id_lengths: all.iter().map(|(id, _)| id.len() as u32).collect(),
            ids: all.iter().map(|(id, _)| *id).collect(),
        }
    }

    #[test]
    fn hits_merge_by_count_then_id_for_each_pattern() {
        let one = answer(&[3, 0, 2], &[("é", 5), ("b", 2), ("x", 1), ("", 1), ("q", 1)]);
        let two = answer(&[2, 1, 1], &[("a", 2), ("c", 2), ("a", 9), ("p", 1)]);
        let merged = merge(&[&one, &two], 3, 1, 2);
        let ids: Vec<Vec<&str>> =
            merged.iter().map(|hits| hits.iter().map(|hit| hit.id.as_str()).collect()).collect();
        assert_eq!(ids, [vec!["a", "b"], vec![], vec!["p", "q"]]);
    }

    #[test]
    fn lists_that_do_not_fit_together_are_refused() {
        let good = answer(&[1], &[("é", 1)]);
        check(&good, 1).unwrap();
        check(&good, 2).unwrap_err();
        check(&SearchResponse { hits: vec![2], ..good.clone() }, 1).unwrap_err();
        for length in [1, 3] {
            check(&SearchResponse { id_lengths: vec![length], ..good.clone() }, 1).unwrap_err();
        }
    }
}
