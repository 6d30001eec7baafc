//! From documents to the bytes of a segment.

mod rows;
mod sections;
mod space;
mod suffixes;
mod text;

use std::ops::Range;

use rayon::prelude::*;
use topkd_model::{Document, DocumentRef};

use crate::format::{self, Format, Kind};
use crate::ids::Ids;
use crate::scoring::{ByScore, Scorer};
use crate::{Error, Layout, Ranking};
pub(crate) use rows::RowTables;
use sections::section;
pub(crate) use space::Overrides;
use space::Space;
pub(crate) use text::IndexedText;

/// Collects documents, and builds a segment of them.
pub struct SegmentBuilder {
    format: Format,
    layout: Layout,
    ranking: Ranking,
    pub(crate) overrides: Overrides,
    ids: Vec<u8>,
    texts: Vec<u8>,
    documents: Vec<Added>,
}

/// A document, as ranges of the builder's `ids` and `texts`.
struct Added {
    id_start: usize,
    id_len: u32,
    text: Range<u32>,
    weight: f64,
}

impl Added {
    fn id<'i>(&self, ids: &'i [u8]) -> &'i [u8] {
        &ids[self.id_start..][..self.id_len as usize]
    }
}

impl SegmentBuilder {
    /// A builder with no documents, for a segment that ranks by count.
    pub fn new(layout: Layout) -> Self {
        let overrides = Overrides::default();
        Self {
            format: Format::LATEST,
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

    /// The same builder, for a segment in `format`.
    #[must_use]
    pub fn in_format(self, format: Format) -> Self {
        Self { format, ..self }
    }

    /// Adds a copy of a document, with weight 1. It replaces an earlier one with the same `id`.
    pub fn add(&mut self, id: &str, text: &[u8]) -> Result<(), Error> {
        self.add_document(Document::new(id, text))
    }

    /// Like `add`. The weight is kept only under [`Ranking::Weight`].
    pub fn add_document(&mut self, document: DocumentRef<'_>) -> Result<(), Error> {
        document.check()?;
        let Document { id, text, weight, .. } = document;
        // What passed that check can be too long only for format 1.
        if text.len() > self.format.max_document_bytes() {
            return Err(Error::TooLongForFormat1 { len: text.len() });
        }
        if !self.has_room_for(text.len()) {
            let most = self.format.max_segment_bytes();
            return Err(Error::SegmentFull { len: text.len(), most });
        }
        let text_start = self.texts.len() as u32;
        self.documents.push(Added {
            id_start: self.ids.len(),
            id_len: id.len() as u32,
            text: text_start..text_start + text.len() as u32,
            // -0 would not order by its bits.
            weight: weight.unwrap_or(1.0).abs(),
        });
        self.ids.extend_from_slice(id.as_bytes());
        self.texts.extend_from_slice(text);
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

    /// Whether a document of `text_len` bytes would stay within what a segment holds.
    pub fn has_room_for(&self, text_len: usize) -> bool {
        text_len < self.format.max_segment_bytes() - self.texts.len() - self.documents.len()
    }

    /// A bound on the memory that a builder and its `build` use together, for so many `documents`
    /// whose ids and texts have these lengths in all.
    pub fn memory_for(
        format: Format,
        layout: Layout,
        documents: u64,
        id_bytes: u64,
        text_bytes: u64,
    ) -> u64 {
        // Ordinary text needs about 7, 11 and 25 bytes a row. These cover random bytes, and one byte
        // repeated, whose tree is as deep as it is long.
        let (per_row, per_document) = match layout {
            Layout::Paper => (48, 128),
            _ if documents <= 1 && format > Format::V1 => (10, 64),
            _ => (14, 64),
        };
        let rows = text_bytes + documents;
        per_row * rows + per_document * documents + 2 * id_bytes + (4 << 20)
    }

    /// The segment's bytes, which depend only on the layout, the ranking and the set of documents.
    ///
    /// It uses the current rayon pool for everything but sorting the suffixes.
    pub fn build(self) -> Result<Vec<u8>, Error> {
        let Self { format, layout, ranking, overrides, ids, texts, mut documents } = self;
        // Of equal ids, the one that was added last comes first, and survives.
        if !documents.is_sorted_by(|a, b| a.id(&ids) < b.id(&ids)) {
            documents.reverse();
            documents.par_sort_by_key(|document| document.id(&ids));
            documents.dedup_by_key(|document| document.id(&ids));
        }
        let sorted_ids = documents.iter().map(|document| document.id(&ids));
        let id_section = section(Kind::Ids, |out| Ids::write(out, format, sorted_ids));
        let by_score = ByScore::new(ranking, documents.iter().map(|it| (it.text.len(), it.weight)));
        let scores = section(Kind::Scores, |out| Scorer::write(out, ranking, by_score.as_ref()));
        let text = IndexedText::new(texts, documents.iter().map(|document| document.text.clone()));
        let space = Space::new(format, layout, text.len(), documents.len(), overrides);
        drop((ids, documents));

        let sections = sections::build(&space, text, by_score.as_ref(), [id_section, scores])?;
        Ok(format::assemble(format, layout, sections))
    }
}
