//! Which segments to merge. A query visits every segment, so the policy keeps them few: sizes
//! fall off geometrically, and there are about log(size) of them below the largest that the memory
//! budget can build.

use crate::budget::{Amount, Budget};
use crate::manifest::SegmentEntry;

/// A segment is merged with all smaller ones unless it is more than this many times their size.
/// With 4, small writes to 35 MB of English left up to five segments, and a top-10 took up to three
/// times as long as on a fresh build (`examples/churn.rs`).
const GROWTH: u64 = 8;
/// Segments up to this size are always merged, which takes some tens of milliseconds.
const FLOOR_BYTES: u64 = 128 << 10;
/// A segment is rebuilt once one in this many of its documents, or of its bytes, is deleted.
const DELETED_ONE_IN: u64 = 4;

/// What a merge would read of `entry`. The ids of deleted documents are counted too.
pub(super) fn live_amount(entry: &SegmentEntry) -> Amount {
    Amount {
        documents: u64::from(entry.documents - entry.deleted_documents()),
        id_bytes: entry.id_bytes,
        text_bytes: entry.text_bytes - entry.deleted_text_bytes(),
    }
}

/// The index and the live amount of each segment.
fn smallest_first(segments: &[SegmentEntry]) -> Vec<(usize, Amount)> {
    let mut amounts: Vec<_> = segments.iter().map(live_amount).enumerate().collect();
    amounts.sort_by_key(|(_, amount)| amount.size());
    amounts
}

/// The indices of the segments to merge next, if any. The result fits the budget as one segment.
pub(super) fn next_merge(segments: &[SegmentEntry], budget: &Budget) -> Option<Vec<usize>> {
    let amounts = smallest_first(segments);
    if let Some(indices) = similar_in_size(&amounts, budget) {
        return Some(indices);
    }
    let mut buildable = amounts.into_iter().filter(|&(_, amount)| budget.fits(amount));
    let (index, _) = buildable.find(|&(index, _)| has_many_deletes(&segments[index]))?;
    Some(vec![index])
}

/// The longest run of smallest segments whose last is not much larger than the others together.
fn similar_in_size(amounts: &[(usize, Amount)], budget: &Budget) -> Option<Vec<usize>> {
    // A segment over half the largest size gains too little from being built again.
    let candidates: Vec<_> =
        amounts.iter().copied().filter(|&(_, amount)| budget.fits(amount + amount)).collect();
    let mut smaller = Amount::default();
    let mut last = None;
    for (position, &(_, amount)) in candidates.iter().enumerate() {
        if !budget.fits(smaller + amount) {
            break;
        }
        if position > 0 && amount.size() <= FLOOR_BYTES.max(GROWTH * smaller.size()) {
            last = Some(position);
        }
        smaller = smaller + amount;
    }
    Some(candidates[..=last?].iter().map(|&(index, _)| index).collect())
}

fn has_many_deletes(entry: &SegmentEntry) -> bool {
    u64::from(entry.deleted_documents()) * DELETED_ONE_IN >= entry.documents.into()
        || entry.deleted_text_bytes() * DELETED_ONE_IN > entry.text_bytes
}

/// The indices of the segments in each merge of a compaction, which leaves few segments, no
/// deleted document, and none that `is_in_other_format`. This is bin packing by first fit, largest
/// first.
pub(super) fn compaction_groups(
    segments: &[SegmentEntry],
    budget: &Budget,
    is_in_other_format: impl Fn(usize) -> bool,
) -> Vec<Vec<usize>> {
    let mut groups: Vec<(Amount, Vec<usize>)> = Vec::new();
    for (index, amount) in smallest_first(segments).into_iter().rev() {
        match groups.iter_mut().find(|(total, _)| budget.fits(*total + amount)) {
            Some((total, indices)) => {
                *total = *total + amount;
                indices.push(index);
            }
            None => groups.push((amount, vec![index])),
        }
    }
    let groups = groups.into_iter().map(|(_, indices)| indices);
    let gains_alone = |index: usize| segments[index].deletes.is_some() || is_in_other_format(index);
    groups.filter(|indices| indices.len() > 1 || gains_alone(indices[0])).collect()
}

#[cfg(test)]
mod tests {
    use topkd_model::Settings;

    use super::*;
    use crate::manifest::FileEntry;
    use crate::options::WriteOptions;

    fn entry(text_bytes: u64) -> SegmentEntry {
        let file = FileEntry::of(String::new(), &[]);
        SegmentEntry { file, documents: 1, id_bytes: 8, text_bytes, deletes: None }
    }

    #[test]
    fn steady_writes_leave_few_segments_for_little_rewriting() {
        let budget = Budget::new(&Settings::default(), &WriteOptions::default()).unwrap();
        let mut segments = Vec::new();
        let mut rewritten = 0;
        let writes = 20_000;
        let size = 50_000;
        for write in 1..=writes {
            segments.push(entry(size));
            while let Some(indices) = next_merge(&segments, &budget) {
                let merged: u64 = indices.iter().map(|&index| segments[index].text_bytes).sum();
                assert!(budget.fits(live_amount(&entry(merged))));
                rewritten += merged;
                segments = (segments.into_iter().enumerate())
                    .filter_map(|(index, entry)| (!indices.contains(&index)).then_some(entry))
                    .chain([entry(merged)])
                    .collect();
            }
            let full = write * size / (32 << 20);
            assert!(segments.len() as u64 <= 6 + full, "{} after {write}", segments.len());
        }
        assert!(rewritten < 30 * writes * size, "{} times", rewritten / (writes * size));
    }
}
