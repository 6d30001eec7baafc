//! Which segments to merge. A query visits every segment, so the policy keeps them few: sizes
//! fall off geometrically, and there are about log(size) of them below the largest that the memory
//! budget can build.

use crate::manifest::SegmentEntry;
use crate::write::{Limits, Load};

/// A segment is merged with all smaller ones unless it is more than this many times their size.
/// With 4, small writes to 35 MB of English left up to five segments, and a top-10 took up to three
/// times as long as on a fresh build (`examples/churn.rs`).
const GROWTH: u64 = 8;
/// Segments up to this size are always merged, which takes some tens of milliseconds.
const FLOOR_BYTES: u64 = 128 << 10;
/// A segment is rebuilt once one part in this many of its documents or its text is deleted.
const DELETED_ONE_IN: u64 = 4;

/// What a merge would read of `entry`. The ids of deleted documents are counted too.
fn live(entry: &SegmentEntry) -> Load {
    Load {
        documents: u64::from(entry.documents - entry.deleted_documents()),
        id_bytes: entry.id_bytes,
        text_bytes: entry.text_bytes - entry.deleted_text_bytes(),
    }
}

fn smallest_first(segments: &[SegmentEntry]) -> Vec<(usize, Load)> {
    let mut loads: Vec<_> = segments.iter().map(live).enumerate().collect();
    loads.sort_by_key(|(_, load)| load.size());
    loads
}

/// The places of the segments to merge next, if any. The result fits the budget as one segment.
pub(super) fn due(segments: &[SegmentEntry], limits: &Limits) -> Option<Vec<usize>> {
    let mut loads = smallest_first(segments);
    let wasteful = loads.iter().find(|&&(place, load)| {
        let entry = &segments[place];
        let by_count =
            u64::from(entry.deleted_documents()) * DELETED_ONE_IN >= entry.documents.into();
        let by_size = entry.deleted_text_bytes() * DELETED_ONE_IN > entry.text_bytes;
        (by_count || by_size) && limits.fits(load)
    });
    let wasteful = wasteful.map(|&(place, _)| vec![place]);

    // A segment over half the largest size gains too little from being built again.
    loads.retain(|&(_, load)| limits.fits(load + load));
    let mut smaller = Load::default();
    let mut taken = 0;
    for (count, &(_, load)) in loads.iter().enumerate() {
        if !limits.fits(smaller + load) {
            break;
        }
        if count > 0 && load.size() <= FLOOR_BYTES.max(GROWTH * smaller.size()) {
            taken = count + 1;
        }
        smaller = smaller + load;
    }
    if taken == 0 {
        return wasteful;
    }
    Some(loads[..taken].iter().map(|&(place, _)| place).collect())
}

/// Groups that leave few segments and no deleted document: first fit, largest first.
pub(super) fn compaction(segments: &[SegmentEntry], limits: &Limits) -> Vec<Vec<usize>> {
    let mut groups: Vec<(Load, Vec<usize>)> = Vec::new();
    for (place, load) in smallest_first(segments).into_iter().rev() {
        match groups.iter_mut().find(|(total, _)| limits.fits(*total + load)) {
            Some((total, places)) => {
                *total = *total + load;
                places.push(place);
            }
            None => groups.push((load, vec![place])),
        }
    }
    let groups = groups.into_iter().map(|(_, places)| places);
    groups.filter(|places| places.len() > 1 || segments[places[0]].deletes.is_some()).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::manifest::FileEntry;
    use crate::{Settings, WriteOptions};

    fn entry(text_bytes: u64) -> SegmentEntry {
        let file = FileEntry::of(String::new(), &[]);
        SegmentEntry { file, documents: 1, id_bytes: 8, text_bytes, deletes: None }
    }

    #[test]
    fn steady_writes_leave_few_segments_for_little_rewriting() {
        let limits = Limits::new(&Settings::default(), &WriteOptions::default()).unwrap();
        let (mut segments, mut rewritten) = (Vec::new(), 0);
        let (writes, size) = (20_000, 50_000);
        for write in 1..=writes {
            segments.push(entry(size));
            while let Some(places) = due(&segments, &limits) {
                let merged: u64 = places.iter().map(|&place| segments[place].text_bytes).sum();
                assert!(limits.fits(live(&entry(merged))));
                rewritten += merged;
                segments = (segments.into_iter().enumerate())
                    .filter_map(|(place, entry)| (!places.contains(&place)).then_some(entry))
                    .chain([entry(merged)])
                    .collect();
            }
            let full = write * size / (32 << 20);
            assert!(segments.len() as u64 <= 6 + full, "{} after {write}", segments.len());
        }
        assert!(rewritten < 30 * writes * size, "{} times", rewritten / (writes * size));
    }
}
