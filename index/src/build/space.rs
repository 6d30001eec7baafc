//! The one rule that chooses a segment's parameters, whatever its text.
//!
//! A layout is a size: a multiple of the text. The FM-index, the text blocks and the ids take what
//! they must, and the rest is split between document samples, which make the fallback quick, and top
//! lists, which make it rare.

use super::RowTables;
use super::sections::{Sections, size_of_all};
use crate::fm::{ANCHOR_DISTANCE, CellSize, MAX_SAMPLE_STEP, MarksForm, Sampling};
use crate::format::Kind;
use crate::hit::{ByCount, Order};
use crate::top_lists::{Threshold, TopListsBuilder};
use crate::{Format, Layout};

/// The part of the free space that document samples may take, in percent.
const SAMPLE_SHARE: u64 = 60;

/// In `compact`, samples and lists get at least so many bytes, or this share of the text, in
/// thousandths, if that is less. A small segment compresses worse and each pattern is rarer in it, so
/// it needs them most, and exceeding its layout's size costs little.
const SMALL_SEGMENT_FREE_BYTES: u64 = 2 << 20;
const SMALL_SEGMENT_FREE_SHARE: u64 = 333;

/// Patterns longer than this need more occurrences to have a list: see [`Threshold`].
const SHORT_PATTERN: u32 = 3;

/// Below these, more space buys no time that a query would notice.
const LEAST_STEP: u32 = 3;
const LEAST_UNIT: u32 = 32;

/// No short pattern with more occurrences than this goes without a list, whatever it costs.
const MOST_UNIT: u32 = 1 << 13;

/// The paper samples every log log n positions.
const PAPER_STEP: u32 = 4;

/// The unit from which the `paper` layout's document counts take their threshold.
const PAPER_UNIT: u32 = 128;

/// The samples of a lone document serve only to find positions, for which decoding a block takes
/// about as long as this step does.
const LONE_DOCUMENT_STEP: u32 = 16;

/// The size of the lists is estimated from the paths of about this many rows.
const ESTIMATE_ROWS: usize = 1 << 20;

/// Parameters that replace the rule's, so that tests reach every case on small collections.
#[derive(Clone, Copy, Default)]
pub(crate) struct Overrides {
    pub step: Option<u32>,
    pub unit: Option<u32>,
    pub cells: Option<CellSize>,
}

/// What the rule allows, in thousandths of the text.
struct Allowance {
    /// The whole segment. A little under the layout's size leaves room for a collection's other files.
    total: u64,
    /// What samples and lists get at least: data that does not compress makes a segment larger than
    /// its layout's size, not slow.
    least_free: u64,
    short_pattern: u32,
}

pub(super) struct Space {
    pub format: Format,
    pub layout: Layout,
    allowance: Allowance,
    rows: u32,
    documents: u32,
    overrides: Overrides,
}

impl Space {
    pub fn new(
        format: Format,
        layout: Layout,
        rows: usize,
        documents: usize,
        overrides: Overrides,
    ) -> Self {
        let is_small = layout == Layout::Small;
        let allowance = match format {
            Format::V1 => Allowance {
                total: if is_small { 990 } else { 1490 },
                least_free: 200,
                short_pattern: u32::MAX,
            },
            Format::V2 => Allowance {
                total: if is_small { 898 } else { 1498 },
                least_free: 150,
                short_pattern: SHORT_PATTERN,
            },
        };
        Self {
            format,
            layout,
            allowance,
            rows: rows as u32,
            documents: documents as u32,
            overrides,
        }
    }

    pub fn has_text_blocks(&self) -> bool {
        self.format > Format::V1 && self.layout == Layout::Compact
    }

    /// Whether there are lists or a grid. One document needs no ranking.
    pub fn has_ranker(&self) -> bool {
        self.documents > 1 || self.format == Format::V1 || self.layout == Layout::Paper
    }

    /// The document samples, once `spent` bytes have gone to the text and ids.
    pub fn samples(&self, spent: u64) -> Sampling {
        let cells = match self.has_text_blocks() {
            true => self.overrides.cells.unwrap_or(CellSize::choose(self.rows, self.documents)),
            false => CellSize::WHOLE,
        };
        let with_step = |step: u32| {
            let marks = if self.format == Format::V1 {
                MarksForm::Dense
            } else {
                MarksForm::for_step(step)
            };
            Sampling { step, marks, cells }
        };
        if let Some(step) = self.overrides.step {
            return with_step(step);
        }
        match (self.has_ranker(), self.layout) {
            (_, Layout::Paper) => return with_step(PAPER_STEP),
            (false, Layout::Small) => return Sampling { step: 1, marks: MarksForm::All, cells },
            (false, _) => return with_step(LONE_DOCUMENT_STEP),
            (true, _) => {}
        }

        let rows = u64::from(self.rows);
        let documents = u64::from(self.documents);
        // An estimate of the position samples, at four bytes a number.
        let positions = match self.has_text_blocks() {
            true => 4 * documents,
            false => 4 * (rows / u64::from(ANCHOR_DISTANCE) + 2 * documents),
        };
        // The bytes that a sample for every row would take.
        let every_row = rows * u64::from(cells.sample_width(self.rows, self.documents)) / 8;
        let fits = |&Sampling { step, marks, .. }: &Sampling| {
            let left = self.left(spent + positions + marks.bytes(rows, step));
            let free = left.max(self.least_free());
            every_row <= u64::from(step) * (free * SAMPLE_SHARE / 100).max(1)
        };
        (LEAST_STEP..MAX_SAMPLE_STEP)
            .map(with_step)
            .find(fits)
            .unwrap_or(with_step(MAX_SAMPLE_STEP))
    }

    /// The lists and counts with the smallest unit that fits, once `spent` bytes have gone to all else.
    pub fn top_lists(&self, tables: &RowTables, order: &impl Order, spent: u64) -> Sections {
        if let Some(unit) = self.overrides.unit {
            return TopListsBuilder::new(self.format, tables, order, unit)
                .write(self.threshold(unit), u64::MAX);
        }
        let least = self.least_free() * (100 - SAMPLE_SHARE) / 100;
        // The floor of 4 KiB keeps a tiny segment from chasing the size of the empty structures.
        let limit = self.left(spent).max(least).max(4096);
        // In format 1, lists that turn out too large must be built again.
        let aim = if self.format == Format::V1 { limit - limit / 20 } else { limit + limit / 32 };
        // The lists' size is about inverse to the unit.
        let scaled = |unit: u32, size: u64| {
            (u64::from(unit) * size).div_ceil(aim).clamp(LEAST_UNIT.into(), MOST_UNIT.into()) as u32
        };

        let builder = TopListsBuilder::new(self.format, tables, order, LEAST_UNIT);
        let stride = (self.rows as usize / ESTIMATE_ROWS).max(8);
        let mut unit = 4 * LEAST_UNIT;
        for _ in 0..3 {
            let size = builder.estimate(self.threshold(unit), stride);
            unit = scaled(unit, size);
        }
        loop {
            let sections = builder.write(self.threshold(unit), limit);
            let size = size_of_all(&sections);
            if size <= limit || unit == MOST_UNIT {
                return sections;
            }
            // The margin is more than `aim` exceeds `limit` by, so the unit grows each time.
            unit = scaled(unit, size + size / 20);
        }
    }

    /// The section of document counts for a segment that has no lists; nothing in format 1.
    pub fn counts_alone(&self, tables: &RowTables) -> Sections {
        if self.format == Format::V1 {
            return Vec::new();
        }
        let unit = self.overrides.unit.unwrap_or(PAPER_UNIT);
        let mut sections = TopListsBuilder::new(self.format, tables, &ByCount, unit)
            .write(self.threshold(unit), u64::MAX);
        sections.retain(|(kind, _)| *kind == Kind::DocumentCounts);
        sections
    }

    /// Of the patterns longer than `len`, nothing is stored for one with fewer rows than this.
    pub fn least_rows_past(&self, len: u32) -> usize {
        if self.layout == Layout::Paper {
            return 0;
        }
        let short_len = self.allowance.short_pattern;
        let unit = u64::from(self.overrides.unit.unwrap_or(LEAST_UNIT));
        (unit * u64::from(len.max(short_len)) / u64::from(short_len)) as usize
    }

    fn threshold(&self, unit: u32) -> Threshold {
        Threshold { unit, short_len: self.allowance.short_pattern }
    }

    /// The bytes that samples and lists get, however much all else takes.
    fn least_free(&self) -> u64 {
        let least = self.share_of_text(self.allowance.least_free);
        if !self.has_text_blocks() {
            return least;
        }
        least.max(self.share_of_text(SMALL_SEGMENT_FREE_SHARE).min(SMALL_SEGMENT_FREE_BYTES))
    }

    /// The bytes of the layout's size that remain after `spent`.
    fn left(&self, spent: u64) -> u64 {
        self.share_of_text(self.allowance.total).saturating_sub(spent)
    }

    fn share_of_text(&self, thousandths: u64) -> u64 {
        u64::from(self.rows - self.documents) * thousandths / 1000
    }
}
