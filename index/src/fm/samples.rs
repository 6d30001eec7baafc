//! What the index keeps of the document array and of the inverse suffix array.

use std::ops::Range;

use topkd_model::limits::MAX_DOCUMENT_BYTES;
use topkd_succinct::{BitVector, BitWriter, PackedInts, Reader, Writer};

use super::Row;
use crate::DocId;
use crate::error::{Inconsistent, ensure};

pub(crate) const MAX_SAMPLE_STEP: u32 = 32;

/// Text positions between two anchors. They take under 3% of the text's size, and a short
/// extraction decodes about this many bytes that it does not need.
pub(crate) const ANCHOR_DISTANCE: u32 = 128;

/// The document of each row whose offset in its document is a multiple of `step`.
///
/// So a walk back from any row meets exactly one sample in its first `step` rows.
pub(crate) struct DocumentSamples<'a> {
    pub(super) step: u32,
    pub(super) marks: BitVector<'a>,
    /// For each marked row, in row order.
    pub(super) documents: PackedInts<'a>,
}

impl<'a> DocumentSamples<'a> {
    pub fn write(
        out: &mut Writer,
        step: u32,
        marks: &BitWriter,
        documents: usize,
        samples: impl Iterator<Item = DocId>,
    ) {
        out.scalar(step.into());
        BitVector::write(out, marks);
        PackedInts::write(out, documents.saturating_sub(1) as u64, samples.map(|doc| doc.0.into()));
    }

    pub(super) fn read(input: &mut Reader<'a>, rows: u32) -> Option<Self> {
        Some(Self {
            step: input.scalar().filter(|step| (1..=MAX_SAMPLE_STEP).contains(step))?,
            marks: BitVector::read(input).filter(|marks| marks.len() == rows as usize)?,
            documents: PackedInts::read(input)?,
        })
    }
}

/// Where each document lies in the indexed text, and the rows that extraction starts from.
#[derive(Clone, Copy)]
pub(crate) struct PositionSamples<'a> {
    rows: u32,
    /// The position of each document, and the end of the text.
    starts: PackedInts<'a>,
    /// The row of each document's separator.
    end_rows: PackedInts<'a>,
    /// The row of every [`ANCHOR_DISTANCE`]-th position.
    anchors: PackedInts<'a>,
}

impl<'a> PositionSamples<'a> {
    pub fn write(out: &mut Writer, starts: &[u32], end_rows: &[u32], anchors: &[u32]) {
        for values in [starts, end_rows, anchors] {
            let values = values.iter().map(|&value| u64::from(value));
            PackedInts::write(out, values.clone().max().unwrap_or(0), values);
        }
    }

    pub(super) fn read(input: &mut Reader<'a>, rows: u32) -> Option<Self> {
        let mut next = || PackedInts::read(input);
        Some(Self { rows, starts: next()?, end_rows: next()?, anchors: next()? })
    }

    /// The positions of a document's bytes.
    #[inline]
    pub fn span(&self, doc: DocId) -> Result<Range<u32>, Inconsistent> {
        let (start, next) = (self.starts.get(doc.index()), self.starts.get(doc.index() + 1));
        ensure(start < next && next <= self.rows.into())?;
        ensure(next - 1 - start <= MAX_DOCUMENT_BYTES as u64)?;
        Ok(start as u32..next as u32 - 1)
    }

    #[inline(always)]
    pub fn prefetch_span(&self, doc: DocId) {
        self.starts.prefetch(doc.index());
    }

    pub(super) fn end_row(&self, doc: DocId) -> Row {
        Row(self.end_rows.get(doc.index()) as u32)
    }

    /// The row of `position`, a multiple of [`ANCHOR_DISTANCE`].
    #[inline(always)]
    pub(super) fn anchor(&self, position: u32) -> Row {
        Row(self.anchors.get((position / ANCHOR_DISTANCE) as usize) as u32)
    }
}
