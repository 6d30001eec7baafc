//! Samples that name a part of a document, so that a row leads to the text blocks around it.
//!
//! The indexed text is cut into *cells* of 1 to 8 KiB, and a *stretch* is the part of a document in
//! one cell. Document d's first stretch has the number d. A later one starts with its cell, c, and
//! has the number D + c, for D documents. So short documents cost nothing more than their own
//! numbers, and long ones up to three bits a sample. A position would take about ten.

use std::hint::select_unpredictable;
use std::ops::Range;

use topkd_succinct::{PackedInts, Reader, Writer, bit_width};

use super::FmIndex;
use crate::DocId;
use crate::error::{Inconsistent, ensure};

/// What a document sample stores.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Stretch(pub u32);

/// The size of the cells, as a power of two.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct CellSize(pub u32);

impl CellSize {
    /// So large that every document is one stretch.
    pub const WHOLE: Self = Self(31);

    /// Cells of 8 KiB, or smaller ones down to a text block if their numbers take no more bits.
    pub fn choose(rows: u32, documents: u32) -> Self {
        let sizes = [10, 11, 12, 13].map(Self);
        sizes
            .into_iter()
            .min_by_key(|size| size.sample_width(rows, documents))
            .unwrap_or(Self::WHOLE)
    }

    pub fn sample_width(self, rows: u32, documents: u32) -> u32 {
        bit_width((documents + self.cells(rows)).saturating_sub(1).into())
    }

    /// The cells in which a stretch other than a document's first can start, and cell 0.
    pub fn cells(self, rows: u32) -> u32 {
        if self == Self::WHOLE { 0 } else { rows.div_ceil(1 << self.0) }
    }

    /// The stretch at `position`, which is in the document `doc` that begins at `start`.
    #[inline(always)]
    pub fn stretch(self, position: u32, doc: u32, start: u32, documents: u32) -> Stretch {
        let cell = position >> self.0;
        Stretch(select_unpredictable(cell == start >> self.0, doc, documents + cell))
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Stretches<'a> {
    size: CellSize,
    documents: u32,
    /// The document at the start of each cell.
    owners: PackedInts<'a>,
}

impl<'a> Stretches<'a> {
    /// `starts` has the position of each document, and the end of the text.
    pub fn write(out: &mut Writer, size: CellSize, starts: &[u32]) {
        let documents = starts.len() - 1;
        let mut doc = 0;
        let owners = (0..size.cells(starts[documents])).map(|cell| {
            while starts[doc + 1] <= cell << size.0 {
                doc += 1;
            }
            doc as u64
        });
        out.scalar(size.0.into());
        PackedInts::write(out, documents.saturating_sub(1) as u64, owners);
    }

    pub(super) fn read(input: &mut Reader<'a>, rows: u32, documents: u32) -> Option<Self> {
        let size = CellSize(input.scalar().filter(|&shift| shift <= CellSize::WHOLE.0)?);
        let owners = PackedInts::read(input).filter(|it| it.len() == size.cells(rows) as usize)?;
        Some(Self { size, documents, owners })
    }

    /// Those of format 1, whose samples name whole documents.
    pub(super) fn whole(documents: u32) -> Self {
        Self { size: CellSize::WHOLE, documents, owners: PackedInts::EMPTY }
    }

    /// Every stretch's number is below this.
    #[inline(always)]
    pub fn len(&self) -> u32 {
        self.documents + self.owners.len() as u32
    }

    /// The document of a stretch below [`len`](Self::len).
    #[inline(always)]
    pub fn document(&self, Stretch(number): Stretch) -> Result<DocId, Inconsistent> {
        let owner = self.owners.get(number.saturating_sub(self.documents) as usize) as u32;
        let doc = select_unpredictable(number < self.documents, number, owner);
        ensure(doc < self.documents)?;
        Ok(DocId(doc))
    }
}

impl FmIndex<'_> {
    /// The document of `stretch`, and the offsets there whose rows resolve to it. A row resolves to
    /// the last sample up to its own offset, so the stretch's ends are rounded up to samples.
    pub fn extent(&self, stretch: Stretch) -> Result<(DocId, Range<u32>), Inconsistent> {
        let stretches = &self.samples.stretches;
        let shift = stretches.size.0;
        let doc = stretches.document(stretch)?;
        let span = self.positions.span(doc)?;
        let cell = u64::from(stretch.0.checked_sub(self.documents).unwrap_or(span.start >> shift));
        let offset_of = |cell: u64| {
            let offset = (cell << shift).saturating_sub(span.start.into());
            offset.next_multiple_of(self.samples.step.into()).min(span.len() as u64) as u32
        };
        Ok((doc, offset_of(cell)..offset_of(cell + 1)))
    }
}
