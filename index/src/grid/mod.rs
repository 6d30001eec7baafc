//! Konow and Navarro's weighted grid, without the points of weight 1.
//!
//! Each inner node of each document's own suffix tree is a point. Its x is a boundary between two
//! of its children, as a row of the whole index; its y is the string depth of its parent; its
//! weight is its number of leaves. A document with a pattern of length m at least twice has exactly
//! one point with x inside the pattern's rows and y < m, and that point's weight is the count.
//!
//! **Cost:** opening a query takes two ranks and a range-maximum query for each of the m depths, and
//! each hit two more range-maximum queries. A segment with it is about three times its text.
//!
//! **Layout:** points are sorted by y, then x, so each y < m gives one range of points. Their
//! coordinates are in Elias-Fano codes, their weights in direct access codes, and their documents
//! are packed.
//!
//! **Source:** Konow and Navarro, *Faster Compact Top-k Document Retrieval*, DCC 2013.

mod build;

use std::collections::BinaryHeap;
use std::ops::Range;

use topkd_succinct::{DirectAccessCodes, EliasFano, PackedInts, RangeMax, Reader};

use crate::fm::Rows;
use crate::hit::Key;
use crate::{DocId, Hit};
pub(crate) use build::write;

const LEAST_WEIGHT: u32 = 2;

/// Points thin out quickly with depth. So depths form bands that double in height, and each band
/// gets the Elias-Fano code that suits its own density.
#[inline(always)]
fn band_of(y: u32) -> u32 {
    (y + 1).ilog2()
}

/// A point's coordinates as one number, which orders the points of its band by y, then x.
#[inline(always)]
fn cell(y: u32, x: u32, rows: u32) -> u64 {
    u64::from(y + 1 - (1 << band_of(y))) * u64::from(rows) + u64::from(x)
}

pub(crate) struct Grid<'a> {
    rows: u32,
    /// Above every y.
    height: u32,
    /// For each band, the number of points before it, and the cells of its own.
    bands: Vec<(u32, EliasFano<'a>)>,
    heaviest: RangeMax<'a>,
    weights: DirectAccessCodes<'a>,
    /// The document of each point.
    labels: PackedInts<'a>,
}

/// The points `start..end`, of which `point` is the best. Its key comes first, to order the heap.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Candidate {
    key: Key,
    point: u32,
    start: u32,
    end: u32,
}

/// The ranges of a query that have not been reported.
pub(crate) struct Frontier(BinaryHeap<Candidate>);

impl<'a> Grid<'a> {
    pub fn read(input: &mut Reader<'a>, rows: u32) -> Option<Self> {
        let height = input.scalar().filter(|&height| height <= rows)?;
        let mut bands = Vec::new();
        let mut points = 0u32;
        for _ in 0..build::bands(height) {
            let band = EliasFano::read(input)?;
            bands.push((points, band));
            points = points.checked_add(band.len().try_into().ok()?)?;
        }
        Some(Self {
            rows,
            height,
            bands,
            heaviest: RangeMax::read(input)?,
            weights: DirectAccessCodes::read(input)?,
            labels: PackedInts::read(input)?,
        })
    }

    /// Starts a query for the pattern of `pattern_len` bytes that has these `rows`.
    #[inline(always)]
    pub fn open(&self, rows: Rows, pattern_len: u32) -> Frontier {
        let mut frontier = Frontier(BinaryHeap::with_capacity(32));
        if rows.len() < LEAST_WEIGHT {
            return frontier;
        }
        for y in 0..pattern_len.min(self.height) {
            let (before, band) = &self.bands[band_of(y) as usize];
            let start = before.wrapping_add(band.rank(cell(y, rows.start + 1, self.rows)));
            let end = before.wrapping_add(band.rank(cell(y, rows.end, self.rows)));
            self.offer(&mut frontier, start..end);
        }
        frontier
    }

    /// Reports the heaviest point left, and splits its range there.
    #[inline(always)]
    pub fn next(&self, frontier: &mut Frontier) -> Option<Hit> {
        let Candidate { key, point, start, end } = frontier.0.pop()?;
        for points in [start..point, point + 1..end] {
            self.offer(frontier, points);
        }
        Some(key.hit())
    }

    #[inline(always)]
    fn offer(&self, frontier: &mut Frontier, points: Range<u32>) {
        if points.is_empty() {
            return;
        }
        let point = self.heaviest.position(points.clone());
        let doc = DocId(self.labels.get(point as usize) as u32);
        let key = Key::new(doc, self.weights.get(point).wrapping_add(LEAST_WEIGHT));
        frontier.0.push(Candidate { key, point, start: points.start, end: points.end });
    }
}
