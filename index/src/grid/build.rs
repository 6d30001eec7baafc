//! Finds the grid's points in one pass over the rows, with no suffix tree.
//!
//! The least LCP between two consecutive rows of a document is their LCP in its own suffix array,
//! and those values define its suffix tree. From Gog and Navarro, *Improved Single-Term Top-k
//! Document Retrieval*, ALENEX 2015.

use rayon::prelude::*;
use topkd_succinct::{DirectAccessCodes, EliasFano, PackedInts, RangeMax, Writer};

use super::{LEAST_WEIGHT, band_of, cell};
use crate::DocId;
use crate::build::RowTables;
use crate::hit::Key;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Point {
    y: u32,
    x: u32,
    doc: DocId,
    weight: u32,
}

/// The rightmost path of one document's suffix tree so far.
#[derive(Clone, Default)]
struct Spine {
    last_row: u32,
    leaves: u32,
    open: Vec<OpenNode>,
}

#[derive(Clone, Copy)]
struct OpenNode {
    depth: u32,
    x: u32,
    first_leaf: u32,
}

impl Spine {
    /// Turns the nodes below `depth` into points; returns the first leaf under the highest.
    fn close(&mut self, doc: DocId, depth: u32, points: &mut Vec<Point>) -> u32 {
        let mut first_leaf = self.leaves.saturating_sub(1);
        while let Some(node) = self.open.pop_if(|node| node.depth > depth) {
            let y = self.open.last().map_or(depth, |parent| parent.depth.max(depth));
            points.push(Point { y, x: node.x, doc, weight: self.leaves - node.first_leaf });
            first_leaf = node.first_leaf;
        }
        first_leaf
    }
}

/// The number of bands that hold the depths below `height`.
pub(super) fn bands(height: u32) -> u32 {
    height.checked_sub(1).map_or(0, |y| band_of(y) + 1)
}

pub(crate) fn write(out: &mut Writer, tables: &RowTables) {
    let mut points = points(tables);
    points.par_sort_unstable();

    let height = points.last().map_or(0, |point| point.y + 1);
    out.scalar(height.into());
    let mut rest = points.as_slice();
    for band in 0..bands(height) {
        let (inside, deeper) =
            rest.split_at(rest.partition_point(|point| band_of(point.y) == band));
        rest = deeper;
        let cells = inside.iter().map(|point| cell(point.y, point.x, tables.rows()));
        EliasFano::write(out, u64::from(tables.rows()) << band, cells);
    }
    RangeMax::write(out, points.iter().map(|point| Key::new(point.doc, point.weight)));
    DirectAccessCodes::write(out, points.iter().map(|point| point.weight - LEAST_WEIGHT));
    let last_doc = tables.documents.saturating_sub(1);
    PackedInts::write(out, last_doc.into(), points.iter().map(|point| point.doc.0.into()));
}

fn points(tables: &RowTables) -> Vec<Point> {
    let RowTables { lcp, docs, documents, .. } = tables;
    let mut points = Vec::new();
    let mut spines = vec![Spine::default(); *documents as usize];
    // The rows so far whose LCP is below that of all later ones. The least LCP since any given row
    // is that of the first entry after it.
    let mut minima: Vec<u32> = Vec::new();
    for row in *documents..tables.rows() {
        while minima.pop_if(|&mut last| lcp[last as usize] >= lcp[row as usize]).is_some() {}
        minima.push(row);

        let doc = DocId(docs[row as usize]);
        let spine = &mut spines[doc.index()];
        if spine.leaves > 0 {
            let x = minima[minima.partition_point(|&boundary| boundary <= spine.last_row)];
            let depth = lcp[x as usize];
            let first_leaf = spine.close(doc, depth, &mut points);
            if depth > spine.open.last().map_or(0, |node| node.depth) {
                spine.open.push(OpenNode { depth, x, first_leaf });
            }
        }
        spine.last_row = row;
        spine.leaves += 1;
    }
    drop(minima);
    for (mut spine, doc) in spines.into_iter().zip(0..) {
        spine.close(DocId(doc), 0, &mut points);
    }
    points
}
