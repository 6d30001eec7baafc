//! What the index keeps of the document array and of the inverse suffix array.
//!
//! **Cost:** document samples take up to 1.14 bits a row, and a document number for one row in
//! `step`. A row's document is then at most `step` − 1 LF steps away. Position samples take a number
//! for each document and, in a self-index, another, and a row number for every 128 bytes.
//!
//! **Source:** the sampling of Ferragina and Manzini, *Opportunistic Data Structures with
//! Applications*, FOCS 2000, but of document numbers, which are about half as wide as positions.
//!
//! # Example
//!
//! The documents `abab` and `bab` make the text `abab$bab$`. With a step of 2, the bytes at offsets 0
//! and 2 of each document are sampled:
//!
//! | row | suffix | position | document, offset | mark | sample |
//! |---|---|---|---|---|---|
//! | 0 | `$` | 8 | 1, end | 0 | |
//! | 1 | `$bab$` | 4 | 0, end | 0 | |
//! | 2 | `ab$` | 6 | 1, 1 | 0 | |
//! | 3 | `ab$bab$` | 2 | 0, 2 | 1 | 0 |
//! | 4 | `abab$bab$` | 0 | 0, 0 | 1 | 0 |
//! | 5 | `b$` | 7 | 1, 2 | 1 | 1 |
//! | 6 | `b$bab$` | 3 | 0, 3 | 0 | |
//! | 7 | `bab$` | 5 | 1, 0 | 1 | 1 |
//! | 8 | `bab$bab$` | 1 | 0, 1 | 0 | |
//!
//! [`DocumentSamples`] stores the last two columns: nine marks, and four samples of one bit each.
//! Row 2 has no mark, so a query goes to LF(2) = 7. That row has one, of rank 3, and sample 3 says
//! document 1.
//!
//! [`PositionSamples`] stores the starts 0, 5 and 9; the end rows 1 and 0; and one anchor, row 4 for
//! position 0.

use std::ops::Range;

use topkd_model::limits::MAX_DOCUMENT_BYTES;
use topkd_succinct::{BitWriter, PackedInts, Reader, Writer};

use super::marks::Marks;
use super::{CellSize, MarksForm, Row, Stretches, first_where};
use crate::error::{Inconsistent, ensure};
use crate::{DocId, Format};

/// The greatest distance between two document samples.
pub(crate) const MAX_SAMPLE_STEP: u32 = 32;

/// Text positions between two anchors. They take under 3% of the text's size, and a short
/// extraction decodes about this many bytes that it does not need.
pub(crate) const ANCHOR_DISTANCE: u32 = 128;

/// Which rows get a document sample, and what it says.
#[derive(Clone, Copy)]
pub(crate) struct Sampling {
    pub step: u32,
    pub marks: MarksForm,
    pub cells: CellSize,
}

/// The document, or the [stretch](super::stretches) of it, of each row whose offset in its document
/// is a multiple of `step`.
///
/// So a walk back from any row meets exactly one sample in its first `step` rows.
pub(crate) struct DocumentSamples<'a> {
    pub(super) step: u32,
    pub(super) marks: Marks<'a>,
    /// For each marked row, in row order.
    pub(super) values: PackedInts<'a>,
    pub(super) stretches: Stretches<'a>,
}

impl<'a> DocumentSamples<'a> {
    /// `values` has a sample for each one of `marks`. `starts` are the documents' and the text's end.
    pub fn write(
        out: &mut Writer,
        format: Format,
        sampling: Sampling,
        [marks, values]: [&BitWriter; 2],
        starts: &[u32],
    ) {
        let documents = starts.len() - 1;
        out.scalar(sampling.step.into());
        if format > Format::V1 {
            out.scalar(sampling.marks as u64);
            Stretches::write(out, sampling.cells, starts);
        }
        sampling.marks.write(out, marks);
        let width = sampling.cells.sample_width(starts[documents], documents as u32);
        PackedInts::write_packed(out, width, marks.count_ones(), values);
    }

    pub(super) fn read(
        input: &mut Reader<'a>,
        format: Format,
        rows: u32,
        documents: u32,
    ) -> Option<Self> {
        let step = input.scalar().filter(|step| (1..=MAX_SAMPLE_STEP).contains(step))?;
        let (form, stretches) = match format {
            Format::V1 => (MarksForm::Dense as u8, Stretches::whole(documents)),
            Format::V2 => (input.scalar()?, Stretches::read(input, rows, documents)?),
        };
        let marks = Marks::read(input, form, rows)?;
        Some(Self { step, marks, values: PackedInts::read(input)?, stretches })
    }
}

/// Where each document lies in the indexed text, and in a self-index the rows that extraction starts
/// from.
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
        let start = self.starts.get(doc.index());
        let next = self.starts.get(doc.index() + 1);
        ensure(start < next && next <= self.rows.into())?;
        ensure(next - 1 - start <= MAX_DOCUMENT_BYTES as u64)?;
        Ok(start as u32..next as u32 - 1)
    }

    /// The one of so many `documents` that has `position` among its bytes or as its separator.
    pub(super) fn document_at(&self, position: u32, documents: u32) -> DocId {
        let starts_later = |doc: u32| self.starts.get(doc as usize) > position.into();
        DocId(first_where(0..documents, starts_later).saturating_sub(1))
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::build::Overrides;
    use crate::{Layout, Segment};

    #[test]
    fn the_example_is_what_the_encoder_writes() {
        let overrides = Overrides { step: Some(2), ..Overrides::default() };
        let bytes = crate::tests::build_bytes(Layout::Small, overrides, &["abab", "bab"]);
        let segment = Segment::open(bytes).unwrap();
        let fm = &segment.structures().fm;
        let values = |ints: PackedInts<'_>| Vec::from_iter((0..ints.len()).map(|i| ints.get(i)));

        let transform = (0..fm.rows).map(|row| b"$ab"[usize::from(fm.bwt.lf(row).0)]);
        assert_eq!(Vec::from_iter(transform), b"bbbb$aa$a");
        let marks = (0..fm.rows).map(|row| u8::from(fm.samples.marks.get(row)));
        assert_eq!(Vec::from_iter(marks), [0, 0, 0, 1, 1, 1, 0, 1, 0]);
        assert_eq!(values(fm.samples.values), [0, 0, 1, 1]);
        assert_eq!(fm.samples.values.width(), 1);
        assert_eq!(fm.lf(Row(2)), Some(Row(7)));
        assert_eq!(fm.document_at(Row(2)).unwrap(), DocId(1));

        assert_eq!(values(fm.positions.starts), [0, 5, 9]);
        assert_eq!(values(fm.positions.end_rows), [1, 0]);
        assert_eq!(values(fm.positions.anchors), [4]);
    }
}
