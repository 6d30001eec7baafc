//! Turns the suffix array into the document array, and takes the samples on the way.

use std::hint::select_unpredictable;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use rayon::prelude::*;
use topkd_succinct::{BitWriter, Writer, prefetch};

use super::sections::section;
use super::space::Space;
use super::suffixes::ROWS_PER_TASK;
use crate::buffer::Buffer;
use crate::fm::{ANCHOR_DISTANCE, DocumentSamples, PositionSamples, Rows, Sampling};
use crate::format::Kind;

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

    /// The rows that start with a continuation byte, if the text is UTF-8; otherwise none. It is taken
    /// to be if it has, within a hundredth, as many of those bytes as its leading bytes announce.
    pub fn inside_characters(&self) -> Rows {
        let starting_with = |first: usize, last: usize| Rows {
            start: self.buckets[first].start,
            end: self.buckets[last].end,
        };
        let count = |first, last| u64::from(starting_with(first, last).len());
        let announced = count(0xc2, 0xdf) + 2 * count(0xe0, 0xef) + 3 * count(0xf0, 0xf4);
        let never_valid = count(0xc0, 0xc1) + count(0xf5, 0xff);
        let continuations = starting_with(0x80, 0xbf);
        let faults = announced.abs_diff(continuations.len().into()) + never_valid;
        if faults <= announced / 100 { continuations } else { Rows::default() }
    }
}

/// Finds the document at a text position, from a table with a cell or two for each document.
struct DocumentFinder<'s> {
    starts: &'s [u32],
    shift: u32,
    /// For every (1 << shift)-th position: its document, and the start of that and of the next two.
    cells: Vec<[u32; 4]>,
}

impl<'s> DocumentFinder<'s> {
    fn new(starts: &'s [u32], rows: usize) -> Self {
        let shift = (rows / starts.len()).clamp(64, 1 << 16).ilog2();
        let start = |doc: usize| starts.get(doc).copied().unwrap_or(u32::MAX);
        let mut doc = 0;
        let cells = (0..rows.div_ceil(1 << shift)).map(|cell| {
            while starts[doc + 1] as usize <= cell << shift {
                doc += 1;
            }
            [doc as u32, start(doc), start(doc + 1), start(doc + 2)]
        });
        Self { starts, shift, cells: cells.collect() }
    }

    #[inline(always)]
    fn prefetch(&self, position: u32) {
        prefetch(&self.cells, (position >> self.shift) as usize);
    }

    /// The document at `position`, the position of its start, and that of its separator.
    #[inline(always)]
    fn find(&self, position: u32) -> [u32; 3] {
        let [doc, start, second, third] = self.cells[(position >> self.shift) as usize];
        if position >= third {
            let doc = doc as usize + count_up_to(&self.starts[doc as usize..], position) - 1;
            return [doc as u32, self.starts[doc], self.starts[doc + 1] - 1];
        }
        let is_second = position >= second;
        let start = select_unpredictable(is_second, second, start);
        [doc + u32::from(is_second), start, select_unpredictable(is_second, third, second) - 1]
    }
}

/// How many of the ascending `starts` are at most `position`. It is quickest when they are few.
fn count_up_to(starts: &[u32], position: u32) -> usize {
    let mut end = 8;
    while starts.get(end).is_some_and(|&start| start <= position) {
        end *= 2;
    }
    starts[..end.min(starts.len())].partition_point(|&start| start <= position)
}

/// What the tasks of [`sample`] share.
struct Sampler<'s> {
    finder: DocumentFinder<'s>,
    sampling: Sampling,
    documents: u32,
    sample_width: u32,
    /// Empty unless the segment is a self-index.
    anchors: Vec<AtomicU32>,
}

impl Sampler<'_> {
    /// Does the rows from `first_row` on, and returns their marks and their samples.
    fn run(&self, first_row: u32, positions: &mut [u32], lcp: &mut [u32]) -> [BitWriter; 2] {
        // Lemire's test for multiples, in place of a division per row.
        let inverse = (u64::MAX / u64::from(self.sampling.step)).wrapping_add(1);
        let is_sampled =
            |offset: u32| u64::from(offset).wrapping_mul(inverse) <= inverse.wrapping_sub(1);
        let mut marks = BitWriter::default();
        let mut samples = BitWriter::default();
        let mut lcp_chunks = lcp.chunks_mut(64);
        for (positions, row) in positions.chunks_mut(64).zip((first_row..).step_by(64)) {
            if !self.anchors.is_empty() {
                self.note_anchors(positions, row);
            }
            positions.iter().for_each(|&position| self.finder.prefetch(position));
            let mut word = 0;
            let mut bytes_left = [0; 64];
            // Each row's position, document and document's start is written, and kept if it is marked.
            let mut marked = [[0; 3]; 64];
            let mut found = 0;
            for (index, (entry, bytes_left)) in
                positions.iter_mut().zip(&mut bytes_left).enumerate()
            {
                let position = *entry;
                let [doc, start, end] = self.finder.find(position);
                let is_marked = is_sampled(position - start) & (position < end);
                word |= u64::from(is_marked) << index;
                marked[found % 64] = [position, doc, start];
                found += usize::from(is_marked);
                *bytes_left = end - position;
                *entry = doc;
            }
            for (lcp, bytes_left) in
                lcp_chunks.next().unwrap_or_default().iter_mut().zip(bytes_left)
            {
                *lcp = (bytes_left as i32).min(*lcp as i32) as u32;
            }
            marks.push(word, positions.len() as u32);
            for &[position, doc, start] in &marked[..found] {
                let stretch = self.sampling.cells.stretch(position, doc, start, self.documents);
                samples.push(stretch.0.into(), self.sample_width);
            }
        }
        [marks, samples]
    }

    fn note_anchors(&self, positions: &[u32], first_row: u32) {
        for (&position, row) in positions.iter().zip(first_row..) {
            if position.is_multiple_of(ANCHOR_DISTANCE) {
                self.anchors[(position / ANCHOR_DISTANCE) as usize].store(row, Relaxed);
            }
        }
    }
}

/// Replaces each of `positions` by its document, cuts `lcp` at the documents' ends, and returns
/// the sections of document samples and of position samples.
pub(super) fn sample(
    space: &Space,
    sampling: Sampling,
    positions: &mut [u32],
    lcp: Option<&mut [u32]>,
    starts: &[u32],
) -> [(Kind, Writer); 2] {
    let rows = positions.len();
    let documents = starts.len() - 1;
    let anchors = if space.has_text_blocks() { 0 } else { rows.div_ceil(ANCHOR_DISTANCE as usize) };
    let sampler = Sampler {
        finder: DocumentFinder::new(starts, rows),
        sampling,
        documents: documents as u32,
        sample_width: sampling.cells.sample_width(rows as u32, documents as u32),
        anchors: std::iter::repeat_with(AtomicU32::default).take(anchors).collect(),
    };
    let mut lcp_chunks = lcp.unwrap_or_default().chunks_mut(ROWS_PER_TASK);
    let tasks =
        positions.chunks_mut(ROWS_PER_TASK).map(|it| (it, lcp_chunks.next().unwrap_or_default()));
    let outputs: Vec<_> = Vec::from_iter(tasks)
        .into_par_iter()
        .enumerate()
        .map(|(task, (positions, lcp))| sampler.run((task * ROWS_PER_TASK) as u32, positions, lcp))
        .collect();
    let mut marks = BitWriter::default();
    let mut samples = BitWriter::default();
    for [task_marks, task_samples] in outputs {
        marks.append(&task_marks);
        samples.append(&task_samples);
    }

    let mut end_rows = Vec::new();
    if !space.has_text_blocks() {
        end_rows.resize(documents, 0);
        // The first rows are those of the separators.
        positions[..documents].iter().zip(0..).for_each(|(&doc, row)| end_rows[doc as usize] = row);
    }
    let anchors: Vec<u32> = sampler.anchors.into_iter().map(AtomicU32::into_inner).collect();
    [
        section(Kind::DocumentSamples, |out| {
            DocumentSamples::write(out, space.format, sampling, [&marks, &samples], starts)
        }),
        section(Kind::PositionSamples, |out| {
            PositionSamples::write(out, starts, &end_rows, &anchors)
        }),
    ]
}
