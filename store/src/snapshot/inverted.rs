//! The whole text of self-indexes, decoded at once for an export or a merge.
//!
//! That is up to twice as fast as decoding document by document, but takes five bytes of memory for
//! each byte of a segment, and keeps one. A segment that the allowance has no room for is decoded the
//! slow way.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use topkd_index::Texts;

use crate::error::Result;
use crate::segment::Part;
use crate::system_memory::available_memory;
use crate::threads::Cores;

/// The most that exports take, and the part of the machine's free memory.
const MOST_SHARED_BYTES: u64 = 2 << 30;
const SHARED_DIVISOR: u64 = 4;

/// The memory that decoding whole segments may take.
#[derive(Clone, Copy)]
pub(crate) enum Allowance {
    /// So many bytes of a budget that the caller holds.
    Bytes(u64),
    /// A part of the machine's free memory, for one export of the process at a time.
    Shared,
}

/// Whether an export has the shared allowance.
static IS_SHARED_TAKEN: AtomicBool = AtomicBool::new(false);

struct SharedPermit;

impl SharedPermit {
    fn take() -> Option<Self> {
        if IS_SHARED_TAKEN.swap(true, Relaxed) { None } else { Some(Self) }
    }
}

impl Drop for SharedPermit {
    fn drop(&mut self) {
        IS_SHARED_TAKEN.store(false, Relaxed);
    }
}

#[derive(Default)]
pub(super) struct Inverted<'a> {
    /// For each part, if any has been decoded.
    texts: Vec<Option<Texts<'a>>>,
    _permit: Option<SharedPermit>,
}

impl<'a> Inverted<'a> {
    /// Decodes those of `parts` that are mostly live, as far as `allowance` goes.
    pub fn new(parts: &'a [Arc<Part>], cores: &Cores, allowance: Allowance) -> Result<Self> {
        let pays = |part: &Part| {
            part.segment.index.is_self_index()
                && 2 * part.entry.deleted_text_bytes() < part.entry.text_bytes
        };
        if !parts.iter().any(|part| pays(part)) {
            return Ok(Self::default());
        }
        let (mut left, permit) = match allowance {
            Allowance::Bytes(bytes) => (bytes, None),
            Allowance::Shared => {
                let Some(permit) = SharedPermit::take() else { return Ok(Self::default()) };
                let free = available_memory().unwrap_or(MOST_SHARED_BYTES);
                (MOST_SHARED_BYTES.min(free / SHARED_DIVISOR), Some(permit))
            }
        };
        let mut texts = Vec::with_capacity(parts.len());
        for part in parts {
            let segment = &part.segment;
            let is_decoded = pays(part) && segment.index.extract_all_memory() <= left;
            let decoded = is_decoded.then(|| cores.run(|| segment.index.extract_all()));
            texts.push(decoded.transpose().map_err(|error| segment.blame(error))?);
            if is_decoded {
                left -= segment.index.text_bytes();
                segment.release();
            }
        }
        Ok(Self { texts, _permit: permit })
    }

    /// The text of the part with this `index`, if it was decoded.
    pub fn of(&self, index: usize) -> Option<&Texts<'a>> {
        self.texts.get(index)?.as_ref()
    }
}

#[cfg(test)]
mod tests {
    use topkd_index::{DocId, SegmentBuilder};
    use topkd_model::Layout;

    use super::*;
    use crate::segment::{Blob, OpenSegment};

    fn part(layout: Layout, len: usize) -> Arc<Part> {
        let mut builder = SegmentBuilder::new(layout);
        builder.add("a", &vec![b'a'; len]).unwrap();
        let blob = Blob::heap(builder.build().unwrap().into());
        Arc::new(Part::whole(OpenSegment::unstored(blob, 1).unwrap()))
    }

    /// The length of the decoded document of each of three parts.
    fn lengths(inverted: &Inverted<'_>) -> [Option<usize>; 3] {
        [0, 1, 2].map(|index| Some(inverted.of(index)?.get(DocId(0)).unwrap().len()))
    }

    #[test]
    fn only_self_indexes_are_decoded_and_only_within_the_allowance() {
        let parts = [part(Layout::Small, 999), part(Layout::Compact, 9), part(Layout::Paper, 899)];
        let invert = |allowance| Inverted::new(&parts, &Cores::default(), allowance).unwrap();
        // A part takes five bytes a row while it is decoded, and then keeps its text.
        assert_eq!(lengths(&invert(Allowance::Bytes(4499))), [None; 3]);
        assert_eq!(lengths(&invert(Allowance::Bytes(4999))), [None, None, Some(899)]);
        assert_eq!(lengths(&invert(Allowance::Bytes(5498))), [Some(999), None, None]);
        assert_eq!(lengths(&invert(Allowance::Bytes(5499))), [Some(999), None, Some(899)]);

        let first = invert(Allowance::Shared);
        assert_eq!(lengths(&first), [Some(999), None, Some(899)]);
        assert_eq!(lengths(&invert(Allowance::Shared)), [None; 3]);
        drop(first);
        assert_eq!(lengths(&invert(Allowance::Shared)), [Some(999), None, Some(899)]);
    }
}
