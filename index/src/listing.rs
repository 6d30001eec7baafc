//! Muthukrishnan's document listing, for the documents that the grid leaves out.
//!
//! In any range, the row whose document was last seen earliest is the first of its document.
//! Ranges are split there and visited left to right, and end at a document that is already
//! listed, so the "last seen" values need not be kept.
//!
//! **Cost:** 2.5 bits a row. A document takes up to two range-maximum queries, each with a walk to
//! a document sample.
//!
//! **Layout:** one [`RangeMax`] over the previous row of each row's document, in reverse order.
//!
//! **Source:** Muthukrishnan, SODA 2002, in the form of Sadakane, JDA 2007.

use std::cmp::Reverse;
use std::collections::HashMap;

use topkd_succinct::{RangeMax, Reader, Writer};

use crate::DocId;
use crate::build::RowTables;
use crate::error::Inconsistent;
use crate::fm::{FmIndex, Row, Rows};

pub(crate) struct Listing<'a> {
    earliest: RangeMax<'a>,
}

/// How far the listing of one range has got.
pub(crate) struct Progress {
    pending: Vec<Rows>,
    /// Documents not to report again, and whether the listing itself has come across each.
    is_listed: HashMap<DocId, bool>,
}

impl Progress {
    pub fn new(rows: Rows, reported: &[DocId]) -> Self {
        Self { pending: vec![rows], is_listed: reported.iter().map(|&doc| (doc, false)).collect() }
    }
}

impl<'a> Listing<'a> {
    pub fn write(out: &mut Writer, tables: &RowTables) {
        let mut last_seen = vec![0; tables.documents as usize];
        let previous = tables
            .docs
            .iter()
            .zip(1u32..)
            .map(|(&doc, row)| Reverse(std::mem::replace(&mut last_seen[doc as usize], row)));
        RangeMax::write(out, previous);
    }

    pub fn read(input: &mut Reader<'a>) -> Option<Self> {
        Some(Self { earliest: RangeMax::read(input)? })
    }

    /// Another document of the range. The caller knows that there is one.
    #[inline(always)]
    pub fn next(&self, fm: &FmIndex<'_>, progress: &mut Progress) -> Result<DocId, Inconsistent> {
        while let Some(Rows { start, end }) = progress.pending.pop() {
            let row = self.earliest.position(start..end);
            let doc = fm.document_at(Row(row))?;
            let was_listed = progress.is_listed.insert(doc, true);
            if was_listed == Some(true) {
                continue;
            }
            let halves = [Rows { start: row + 1, end }, Rows { start, end: row }];
            progress.pending.extend(halves.into_iter().filter(|rows| !rows.is_empty()));
            if was_listed.is_none() {
                return Ok(doc);
            }
        }
        Err(Inconsistent)
    }
}
