//! The one rule that chooses a segment's parameters, whatever its text.
//!
//! A layout is a size: a multiple of the text. The FM-index and the ids take what they must, and
//! the rest is split between document samples, which make the fallback quick, and top lists, which
//! make it rare.

use topkd_succinct::{Writer, bit_width};

use super::RowTables;
use crate::Layout;
use crate::fm::{ANCHOR_DISTANCE, MAX_SAMPLE_STEP};
use crate::hit::Order;
use crate::top_lists::TopListsBuilder;

/// The part of the free space that document samples may take, in percent. Query times on
/// English and on Chinese text are level from 60 to 80, and up to 1.8 times longer at 40.
const SAMPLE_SHARE: u64 = 60;

/// What samples and lists get at least, in percent of the text: data that does not compress makes
/// a segment larger than its layout's size, not slow.
const LEAST_FREE: u64 = 20;

/// Below these, more space buys no time that a query would notice.
const LEAST_STEP: u32 = 3;
const LEAST_UNIT: u32 = 32;

/// No pattern with more occurrences than this goes without a list, whatever it costs.
const MOST_UNIT: u32 = 1 << 13;

/// The paper samples every log log n positions.
const PAPER_STEP: u32 = 4;

/// The size of the lists is estimated from the paths of about this many rows.
const ESTIMATE_ROWS: usize = 1 << 21;

/// Parameters that replace the rule's, so that tests reach every case on small collections.
#[derive(Clone, Copy, Default)]
pub(crate) struct Overrides {
    pub step: Option<u32>,
    pub unit: Option<u32>,
}

pub(super) struct SpaceBudget {
    layout: Layout,
    rows: u64,
    documents: u64,
    overrides: Overrides,
}

impl SpaceBudget {
    pub fn new(layout: Layout, rows: usize, documents: usize, overrides: Overrides) -> Self {
        Self { layout, rows: rows as u64, documents: documents as u64, overrides }
    }

    /// The distance between document samples, once `spent` bytes have gone to the text and ids.
    pub fn sample_step(&self, spent: usize) -> u32 {
        if let Some(step) = self.overrides.step {
            return step;
        }
        if self.layout == Layout::Paper {
            return PAPER_STEP;
        }
        // Estimates, in bytes, of the samples' marks at 8/7 bits a row and of the position samples.
        let marks = self.rows / 7;
        let positions = (self.rows / u64::from(ANCHOR_DISTANCE) + 2 * self.documents) * 4;
        let free =
            self.left(spent as u64 + marks + positions).max(self.percent_of_text(LEAST_FREE));
        // The bytes that a sample for every row would take.
        let every_row = self.rows * u64::from(bit_width(self.documents.saturating_sub(1))) / 8;
        let step = every_row.div_ceil((free * SAMPLE_SHARE / 100).max(1));
        step.clamp(LEAST_STEP.into(), MAX_SAMPLE_STEP.into()) as u32
    }

    /// The lists with the smallest unit that fits, once `spent` bytes have gone to all else.
    pub fn top_lists(&self, tables: &RowTables, order: &impl Order, spent: usize) -> Writer {
        if let Some(unit) = self.overrides.unit {
            return TopListsBuilder::new(tables, order, unit).write(unit);
        }
        let least = self.percent_of_text(LEAST_FREE) * (100 - SAMPLE_SHARE) / 100;
        // The floor of 4 KiB keeps a tiny segment from chasing the size of the empty structures.
        let limit = self.left(spent as u64).max(least).max(4096);
        let aim = limit - limit / 20;
        // The lists' size is about inverse to the unit.
        let scaled = |unit: u32, size: u64| {
            (u64::from(unit) * size).div_ceil(aim).clamp(LEAST_UNIT.into(), MOST_UNIT.into()) as u32
        };

        let builder = TopListsBuilder::new(tables, order, LEAST_UNIT);
        let stride = (self.rows as usize / ESTIMATE_ROWS).max(8);
        let mut unit = 4 * LEAST_UNIT;
        for _ in 0..3 {
            unit = scaled(unit, builder.estimate(unit, stride));
        }
        loop {
            let lists = builder.write(unit);
            let size = lists.data().len() as u64;
            if size <= limit || unit == MOST_UNIT {
                return lists;
            }
            unit = scaled(unit, size + size / 20);
        }
    }

    /// The bytes of the layout's size that remain after `spent`.
    fn left(&self, spent: u64) -> u64 {
        // A little under 1.5 and 1.0, which leaves room for a collection's other files.
        let percent = if self.layout == Layout::Small { 99 } else { 149 };
        self.percent_of_text(percent).saturating_sub(spent)
    }

    fn percent_of_text(&self, percent: u64) -> u64 {
        (self.rows - self.documents) * percent / 100
    }
}
