//! From documents to the bytes of a segment.

mod buffer;
mod rows;
mod space;
mod suffixes;

use std::ops::Range;

use libsais::IsValidOutputFor;
use rayon::prelude::*;
use topkd_model::limits::MAX_SEGMENT_BYTES;
use topkd_model::{Document, DocumentRef};
use topkd_succinct::Writer;

use crate::fm::{Alphabet, FmIndex, Lines, Rows};
use crate::format::{self, Kind};
use crate::hit::ByCount;
use crate::ids::Ids;
use crate::listing::Listing;
use crate::scoring::{ByScore, Scorer};
use crate::{Error, Layout, Ranking, grid};
use buffer::Buffer;
pub(crate) use rows::RowTables;
pub(crate) use space::Overrides;
use space::SpaceBudget;
use suffixes::{Suffixes, Symbol};

/// Collects documents, and builds a segment of them.
pub struct SegmentBuilder {
    layout: Layout,
    ranking: Ranking,
    pub(crate) overrides: Overrides,
    ids: Vec<u8>,
    texts: Vec<u8>,
    documents: Vec<Added>,
}

/// A document, as ranges of the builder's `ids` and `texts`.
struct Added {
    id: Range<usize>,
    text: Range<usize>,
    weight: f64,
}

impl SegmentBuilder {
    /// A builder with no documents, for a segment that ranks by count.
    pub fn new(layout: Layout) -> Self {
        let overrides = Overrides::default();
        Self {
            layout,
            ranking: Ranking::Count,
            overrides,
            ids: Vec::new(),
            texts: Vec::new(),
            documents: Vec::new(),
        }
    }

    /// A builder with no documents, for a segment that ranks by `ranking`.
    pub fn with_ranking(layout: Layout, ranking: Ranking) -> Result<Self, Error> {
        ranking.check(layout)?;
        Ok(Self { ranking, ..Self::new(layout) })
    }

    /// Adds a copy of a document, with weight 1. It replaces an earlier one with the same `id`.
    pub fn add(&mut self, id: &str, text: &[u8]) -> Result<(), Error> {
        self.add_document(Document::new(id, text))
    }

    /// Like `add`. The weight is kept only under [`Ranking::Weight`].
    pub fn add_document(&mut self, document: DocumentRef<'_>) -> Result<(), Error> {
        document.check()?;
        let Document { id, text, weight, .. } = document;
        if !self.has_room_for(text.len()) {
            return Err(Error::SegmentFull { len: text.len() });
        }
        let append = |bytes: &mut Vec<u8>, more: &[u8]| {
            bytes.extend_from_slice(more);
            bytes.len() - more.len()..bytes.len()
        };
        let id = append(&mut self.ids, id.as_bytes());
        let text = append(&mut self.texts, text);
        // -0 would not order by its bits.
        self.documents.push(Added { id, text, weight: weight.unwrap_or(1.0).abs() });
        Ok(())
    }

    /// Whether nothing has been added.
    pub fn is_empty(&self) -> bool {
        self.documents.is_empty()
    }

    /// The total length of what has been added.
    pub fn text_bytes(&self) -> u64 {
        self.texts.len() as u64
    }

    /// Whether a document of `text_len` bytes would stay within [`MAX_SEGMENT_BYTES`].
    pub fn has_room_for(&self, text_len: usize) -> bool {
        text_len < MAX_SEGMENT_BYTES - self.texts.len() - self.documents.len()
    }

    /// A bound on the memory that this builder and `build` use together, if one more document with
    /// these lengths were added.
    pub fn memory_with(&self, id_len: usize, text_len: usize) -> u64 {
        // Ordinary text needs 12 and 25 bytes a row. These cover one byte repeated, whose tree is
        // as deep as it is long.
        let (per_row, per_document) =
            if self.layout == Layout::Paper { (48, 128) } else { (16, 80) };
        let documents = self.documents.len() as u64 + 1;
        let rows = self.text_bytes() + text_len as u64 + documents;
        per_row * rows + per_document * documents + 3 * (self.ids.len() + id_len) as u64 + (4 << 20)
    }

    /// The segment's bytes, which depend only on the layout, the ranking and the set of documents.
    ///
    /// It uses the current rayon pool for everything but sorting the suffixes.
    pub fn build(mut self) -> Result<Vec<u8>, Error> {
        let ids = &self.ids;
        // Stable, so that the last of equal ids comes first and survives.
        self.documents.reverse();
        self.documents.par_sort_by_key(|document| &ids[document.id.clone()]);
        self.documents.dedup_by_key(|document| &ids[document.id.clone()]);

        let frequencies = self.byte_frequencies();
        let alphabet = Alphabet::new(|byte| frequencies[usize::from(byte)] > 0);
        // The rows that start with each byte. The separators' rows come before them all.
        let mut end = self.documents.len() as u32;
        let buckets = frequencies.map(|frequency| {
            end += frequency;
            Rows { start: end - frequency, end }
        });
        if alphabet.len() <= 256 {
            self.build_with::<u8>(&alphabet, buckets.to_vec())
        } else {
            self.build_with::<u16>(&alphabet, buckets.to_vec())
        }
    }

    fn build_with<S: Symbol>(
        self,
        alphabet: &Alphabet,
        buckets: Vec<Rows>,
    ) -> Result<Vec<u8>, Error>
    where
        i32: IsValidOutputFor<S>,
    {
        let Self { layout, overrides, .. } = self;
        let documents = self.documents.len();
        let mut ids = Writer::default();
        Ids::write(&mut ids, self.documents.iter().map(|document| &self.ids[document.id.clone()]));
        let texts = self.documents.iter().map(|document| &self.texts[document.text.clone()]);
        let mut lines = Writer::default();
        Lines::write(&mut lines, texts);
        let factors = self.documents.iter().map(|document| (document.text.len(), document.weight));
        let by_score = ByScore::new(self.ranking, factors);
        let mut scores = Writer::default();
        Scorer::write(&mut scores, self.ranking, by_score.as_ref());
        let (text, starts) = self.into_text::<S>(alphabet)?;
        let budget = SpaceBudget::new(layout, text.len(), documents, overrides);

        let Suffixes { mut positions, bwt, mut lcp } = suffixes::sort(&text)?;
        drop(text);
        let mut transform = Writer::default();
        FmIndex::write(&mut transform, documents, alphabet, &bwt);
        drop(bwt);

        let mut sections = vec![
            (Kind::Text, transform),
            (Kind::Ids, ids),
            (Kind::Lines, lines),
            (Kind::Scores, scores),
        ];
        let spent =
            |sections: &[(Kind, Writer)]| sections.iter().map(|(_, s)| s.data().len()).sum();
        let step = budget.sample_step(spent(&sections));
        let [document_samples, position_samples] =
            rows::sample(&mut positions, &mut lcp, &starts, step);
        sections.push((Kind::DocumentSamples, document_samples));
        sections.push((Kind::PositionSamples, position_samples));

        // `sample` has replaced each position by its document.
        let tables = RowTables { documents: documents as u32, docs: positions, lcp, buckets };
        if layout == Layout::Paper {
            let mut points = Writer::default();
            let mut listing = Writer::default();
            rayon::join(
                || grid::write(&mut points, &tables),
                || Listing::write(&mut listing, &tables),
            );
            sections.extend([(Kind::Grid, points), (Kind::Listing, listing)]);
        } else {
            let lists = match &by_score {
                None => budget.top_lists(&tables, &ByCount, spent(&sections)),
                Some(order) => budget.top_lists(&tables, order, spent(&sections)),
            };
            sections.push((Kind::TopLists, lists));
        }
        drop(tables);
        Ok(format::assemble(layout, sections))
    }

    fn byte_frequencies(&self) -> [u32; 256] {
        let count = |mut counts: Box<[u32; 256]>, document: &Added| {
            self.texts[document.text.clone()]
                .iter()
                .for_each(|&byte| counts[usize::from(byte)] += 1);
            counts
        };
        let partial_counts =
            self.documents.par_iter().fold(|| Box::new([0; 256]), count).map(|counts| *counts);
        partial_counts.reduce(|| [0; 256], |a, b| std::array::from_fn(|byte| a[byte] + b[byte]))
    }

    /// The documents as symbols, each followed by a separator; and where each starts, and the end.
    fn into_text<S: Symbol>(self, alphabet: &Alphabet) -> Result<(Buffer<S>, Vec<u32>), Error> {
        let symbols: [S; 256] = std::array::from_fn(|byte| {
            alphabet
                .symbol(byte as u8)
                .and_then(|symbol| symbol.try_into().ok())
                .unwrap_or(S::zeroed())
        });
        let len = self.documents.iter().map(|document| document.text.len() + 1).sum();
        let mut text = Buffer::<S>::zeroed(len)?;
        let mut starts = Vec::with_capacity(self.documents.len() + 1);
        let mut start = 0;
        for document in &self.documents {
            starts.push(start as u32);
            let bytes = &self.texts[document.text.clone()];
            for (symbol, &byte) in text[start..].iter_mut().zip(bytes) {
                *symbol = symbols[usize::from(byte)];
            }
            start += bytes.len() + 1;
        }
        starts.push(start as u32);
        Ok((text, starts))
    }
}
