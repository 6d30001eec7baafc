//! The documents as one text: in id order, each followed by a separator.

use std::ops::Range;

use rayon::prelude::*;

use super::suffixes::Symbol;
use crate::Error;
use crate::buffer::Buffer;
use crate::fm::Alphabet;

const BYTES_PER_TASK: usize = 1 << 18;

/// The indexed text, as pieces of the bytes that were added.
pub(crate) struct IndexedText {
    bytes: Vec<u8>,
    /// Where each document is in `bytes`.
    sources: Vec<u32>,
    /// The position of each document, and the end of the text.
    starts: Vec<u32>,
}

impl IndexedText {
    /// `documents` are ranges of `bytes`.
    pub fn new(bytes: Vec<u8>, documents: impl ExactSizeIterator<Item = Range<u32>>) -> Self {
        let mut sources = Vec::with_capacity(documents.len());
        let mut starts = Vec::with_capacity(documents.len() + 1);
        let mut start = 0;
        for range in documents {
            sources.push(range.start);
            starts.push(start);
            start += range.len() as u32 + 1;
        }
        starts.push(start);
        Self { bytes, sources, starts }
    }

    /// The number of positions, separators included.
    pub fn len(&self) -> usize {
        self.starts[self.sources.len()] as usize
    }

    pub fn starts(&self) -> &[u32] {
        &self.starts
    }

    pub fn documents(&self) -> impl ExactSizeIterator<Item = &[u8]> {
        (0..self.sources.len()).map(|doc| self.document(doc))
    }

    /// The position of the document that has `position`. The text's end counts as one more.
    pub fn start_of_document_at(&self, position: usize) -> usize {
        self.starts[self.document_at(position)] as usize
    }

    /// Fills `out` with the text from `position` on, with a line feed for each separator.
    pub fn copy(&self, position: usize, out: &mut [u8]) {
        self.convert(position, out, b'\n', |out, bytes| out.copy_from_slice(bytes));
    }

    /// How often each byte occurs in the documents.
    pub fn byte_frequencies(&self) -> [u32; 256] {
        let count_task = |task: usize| {
            let first = task * BYTES_PER_TASK;
            let mut bytes = vec![0; BYTES_PER_TASK.min(self.len() - first)];
            self.copy(first, &mut bytes);
            // Neighbours are often equal, so they are counted in different tables.
            let mut tables = [[0; 256]; 2];
            let (pairs, rest) = bytes.as_chunks();
            for &[first, second] in pairs {
                tables[0][usize::from(first)] += 1;
                tables[1][usize::from(second)] += 1;
            }
            rest.iter().for_each(|&byte| tables[0][usize::from(byte)] += 1);
            Box::new(add_up(&tables[0], &tables[1]))
        };
        let tasks = (0..self.len().div_ceil(BYTES_PER_TASK)).into_par_iter().map(count_task);
        let mut counts = *tasks.reduce(|| Box::new([0; 256]), |a, b| Box::new(add_up(&a, &b)));
        counts[usize::from(b'\n')] -= self.sources.len() as u32;
        counts
    }

    /// The text in the symbols of `alphabet`.
    pub fn symbols<S: Symbol>(&self, alphabet: &Alphabet) -> Result<Buffer<S>, Error> {
        let separator = S::zeroed();
        let symbols: [S; 256] = std::array::from_fn(|byte| {
            let symbol = alphabet.symbol(byte as u8);
            symbol.and_then(|symbol| symbol.try_into().ok()).unwrap_or(separator)
        });
        let translate = |out: &mut [S], bytes: &[u8]| {
            out.iter_mut().zip(bytes).for_each(|(out, &byte)| *out = symbols[usize::from(byte)]);
        };
        let mut text = Buffer::zeroed(self.len())?;
        text.par_chunks_mut(BYTES_PER_TASK).enumerate().for_each(|(task, out)| {
            self.convert(task * BYTES_PER_TASK, out, separator, translate);
        });
        Ok(text)
    }

    /// Fills `out` with what `convert` makes of the bytes from `position` on.
    fn convert<T: Copy>(
        &self,
        position: usize,
        mut out: &mut [T],
        separator: T,
        convert: impl Fn(&mut [T], &[u8]),
    ) {
        let mut doc = self.document_at(position);
        let mut offset = position - self.starts[doc] as usize;
        while !out.is_empty() {
            let bytes = &self.document(doc)[offset..];
            let (piece, rest) = out.split_at_mut(bytes.len().min(out.len()));
            convert(piece, &bytes[..piece.len()]);
            let Some((end, rest)) = rest.split_first_mut() else { return };
            *end = separator;
            out = rest;
            doc += 1;
            offset = 0;
        }
    }

    fn document(&self, doc: usize) -> &[u8] {
        let len = self.starts[doc + 1] - self.starts[doc] - 1;
        &self.bytes[self.sources[doc] as usize..][..len as usize]
    }

    fn document_at(&self, position: usize) -> usize {
        self.starts.partition_point(|&start| start as usize <= position) - 1
    }
}

fn add_up(first: &[u32; 256], second: &[u32; 256]) -> [u32; 256] {
    std::array::from_fn(|byte| first[byte] + second[byte])
}
