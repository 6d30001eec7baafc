//! Sampled line numbers, so that a snippet's line is found without decoding all text before it.

use memchr::memchr_iter;
use topkd_succinct::{PackedInts, Reader, Writer};

use super::{ANCHOR_DISTANCE, FmIndex};
use crate::DocId;
use crate::error::Inconsistent;

/// Text positions between two samples: at most 0.7% of the text's size.
const DISTANCE: usize = 4 * ANCHOR_DISTANCE as usize;

/// For every [`DISTANCE`]-th text position, the line feeds before it in its document.
pub(crate) struct Lines<'a>(PackedInts<'a>);

impl<'a> Lines<'a> {
    pub fn write<'t>(out: &mut Writer, documents: impl Iterator<Item = &'t [u8]>) {
        let mut samples = Vec::new();
        let mut start = 0usize;
        for text in documents {
            let mut counted = 0;
            let mut feeds = 0;
            let first_offset = start.next_multiple_of(DISTANCE) - start;
            for offset in (first_offset..=text.len()).step_by(DISTANCE) {
                feeds += memchr_iter(b'\n', &text[counted..offset]).count() as u64;
                counted = offset;
                samples.push(feeds);
            }
            start += text.len() + 1;
        }
        PackedInts::write(out, samples.iter().copied().max().unwrap_or(0), samples);
    }

    pub fn read(input: &mut Reader<'a>) -> Option<Self> {
        PackedInts::read(input).map(Self)
    }

    /// The nearest offset up to `offset` in `doc` whose line is known, and that line, from 1.
    pub fn known_line(
        &self,
        fm: &FmIndex<'_>,
        doc: DocId,
        offset: u64,
    ) -> Result<(u64, u64), Inconsistent> {
        let start = u64::from(fm.positions.span(doc)?.start);
        let sample = (start + offset) / DISTANCE as u64;
        let sampled_offset = (sample * DISTANCE as u64).checked_sub(start);
        Ok(sampled_offset.map_or((0, 1), |offset| (offset, self.0.get(sample as usize) + 1)))
    }
}
