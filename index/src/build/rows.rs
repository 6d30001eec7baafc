//! Turns the suffix array into the document array, and takes the samples on the way.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use rayon::prelude::*;
use topkd_succinct::{BitWriter, Writer};

use super::buffer::Buffer;
use super::suffixes::ROWS_PER_TASK;
use crate::DocId;
use crate::fm::{ANCHOR_DISTANCE, DocumentSamples, PositionSamples, Rows};

/// What the ranking structures are built from.
pub(crate) struct RowTables {
    pub documents: u32,
    /// The document of each row.
    pub docs: Buffer<u32>,
    /// How many bytes each row shares with the one before, within their documents, and a last 0.
    pub lcp: Buffer<u32>,
    /// The rows that start with each byte.
    pub buckets: Vec<Rows>,
}

impl RowTables {
    pub fn rows(&self) -> u32 {
        self.docs.len() as u32
    }
}

/// Finds the document at a text position, from a table that stays in the cache.
struct DocumentFinder<'s> {
    starts: &'s [u32],
    shift: u32,
    /// The document at every (1 << shift)-th position.
    coarse: Vec<u32>,
}

impl<'s> DocumentFinder<'s> {
    fn new(starts: &'s [u32], rows: usize) -> Self {
        let shift = (rows / starts.len() / 2).clamp(16, 1 << 12).ilog2();
        let mut coarse = Vec::with_capacity((rows >> shift) + 2);
        let mut doc = 0;
        for position in (0..(rows >> shift) + 2).map(|index| index << shift) {
            while doc + 2 < starts.len() && starts[doc + 1] as usize <= position {
                doc += 1;
            }
            coarse.push(doc as u32);
        }
        Self { starts, shift, coarse }
    }

    #[inline(always)]
    fn find(&self, position: u32) -> usize {
        let cell = (position >> self.shift) as usize;
        let first = self.coarse[cell] as usize;
        let last = self.coarse[cell + 1] as usize;
        if last - first <= 1 {
            return first + usize::from(self.starts[first + 1] <= position);
        }
        first + self.starts[first + 1..=last].partition_point(|&start| start <= position)
    }
}

/// Replaces each of `positions` by its document, cuts `lcp` at the documents' ends, and returns
/// the sections of document samples and of position samples.
pub(super) fn sample(
    positions: &mut [u32],
    lcp: &mut [u32],
    starts: &[u32],
    step: u32,
) -> [Writer; 2] {
    let rows = positions.len();
    let documents = starts.len() - 1;
    let finder = DocumentFinder::new(starts, rows);
    let anchors: Vec<AtomicU32> = std::iter::repeat_with(AtomicU32::default)
        .take(rows.div_ceil(ANCHOR_DISTANCE as usize))
        .collect();
    // Lemire's test for multiples, in place of a division per row.
    let inverse = (u64::MAX / u64::from(step)).wrapping_add(1);
    let is_sampled =
        |offset: u32| u64::from(offset).wrapping_mul(inverse) <= inverse.wrapping_sub(1);

    let tasks = positions.par_chunks_mut(ROWS_PER_TASK).zip(lcp.par_chunks_mut(ROWS_PER_TASK));
    let task_marks: Vec<BitWriter> = tasks
        .enumerate()
        .map(|(task, (positions, lcp))| {
            let mut marks = BitWriter::default();
            let mut row = (task * ROWS_PER_TASK) as u32;
            for (positions, lcp) in positions.chunks_mut(64).zip(lcp.chunks_mut(64)) {
                let mut word = 0;
                for (entry, lcp) in positions.iter_mut().zip(lcp) {
                    let position = *entry;
                    let doc = finder.find(position);
                    let bytes_left = starts[doc + 1] - 1 - position;
                    let is_marked = is_sampled(position - starts[doc]) & (bytes_left > 0);
                    word |= u64::from(is_marked) << (row % 64);
                    if position.is_multiple_of(ANCHOR_DISTANCE) {
                        anchors[(position / ANCHOR_DISTANCE) as usize].store(row, Relaxed);
                    }
                    *entry = doc as u32;
                    *lcp = bytes_left.min(*lcp);
                    row += 1;
                }
                marks.push(word, positions.len() as u32);
            }
            marks
        })
        .collect();
    let mut marks = BitWriter::default();
    task_marks.into_iter().for_each(|task| marks.append(&task));

    let docs = &*positions;
    let mut sections = [Writer::default(), Writer::default()];
    let samples = marks.ones().map(|row| DocId(docs[row]));
    DocumentSamples::write(&mut sections[0], step, &marks, documents, samples);

    let mut end_rows = vec![0; documents];
    // The first rows are those of the separators.
    docs[..documents].iter().zip(0..).for_each(|(&doc, row)| end_rows[doc as usize] = row);
    let anchors: Vec<u32> = anchors.into_iter().map(AtomicU32::into_inner).collect();
    PositionSamples::write(&mut sections[1], starts, &end_rows, &anchors);
    sections
}
