//! The operations on one shard that wait in memory, and building them into segments.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use topkd_index::SegmentBuilder;
use topkd_model::{Document, DocumentRef};

use super::{Cores, Load};
use crate::segment::{Blob, Built, OpenSegment};
use crate::{Error, Layout, Ranking, Result};

/// Deleted ids up to this size stay on the heap until the commit.
const SPILL_BYTES: usize = 16 << 10;

/// A document without its id, which is the key that it is kept under.
pub(crate) type Content<'a> = Document<&'a [u8], ()>;

/// The last operation on each id.
#[derive(Default)]
pub(super) struct Batch {
    /// One allocation, so that it goes back to the system before the build needs the room.
    text: Vec<u8>,
    /// `None` is a delete.
    operations: BTreeMap<Box<str>, Option<Document<Range<usize>, ()>>>,
    load: Load,
    /// Upserts that replaced an upsert.
    pub repeated: u64,
}

/// A built batch. No id is in both segments.
pub(super) struct BuiltBatch {
    pub upserts: Option<Built>,
    /// The deleted ids, as empty documents: sorted, searchable and out of the budget.
    pub deletes: Option<Arc<OpenSegment>>,
}

impl Batch {
    /// Replaced text still takes its room, so it counts.
    pub fn load(&self) -> Load {
        self.load
    }

    pub fn is_empty(&self) -> bool {
        self.load.documents == 0
    }

    /// An upsert, or with `None` a delete.
    pub fn push(&mut self, id: &str, content: Option<Content<'_>>) {
        let text = content.as_ref().map(|content| content.text);
        let range = content.map(|content| {
            let start = self.text.len();
            self.text.extend_from_slice(content.text);
            content.map_text(|_| start..self.text.len())
        });
        let mut added = Load::of(id, text.unwrap_or_default());
        if let Some(earlier) = self.operations.insert(id.into(), range) {
            self.repeated += u64::from(earlier.is_some() && text.is_some());
            (added.documents, added.id_bytes) = (0, 0);
        }
        self.load = self.load + added;
    }

    /// Takes back the operation on `id`, which an upsert outside this batch replaces.
    pub fn withdraw(&mut self, id: &str) {
        self.repeated += u64::from(self.operations.remove(id).flatten().is_some());
    }

    pub fn operations(&self) -> impl Iterator<Item = (&str, Option<Content<'_>>)> {
        let content = |kept: Document<Range<usize>, ()>| kept.map_text(|range| &self.text[range]);
        self.operations.iter().map(move |(id, stored)| (&**id, stored.clone().map(content)))
    }

    pub fn build(self, layout: Layout, ranking: Ranking, cores: &Cores) -> Result<BuiltBatch> {
        let upserts = SegmentBuilder::with_ranking(layout, ranking).map_err(Error::bad_input)?;
        let mut builders = [(upserts, 0), (SegmentBuilder::new(layout), 0)];
        for (id, content) in self.operations() {
            let (builder, id_bytes) = &mut builders[usize::from(content.is_none())];
            let document: DocumentRef<'_> = match content {
                Some(content) => content.with_content(id, content.text),
                None => Document::new(id, &[]),
            };
            builder.add_document(document).map_err(Error::bad_input)?;
            *id_bytes += id.len() as u64;
        }
        drop(self);
        let [upserts, deletes] = builders.map(|(builder, id_bytes)| -> Result<_> {
            if builder.is_empty() {
                return Ok(None);
            }
            let mut bytes = cores.run(|| builder.build()).map_err(Error::bad_input)?;
            bytes.shrink_to_fit();
            Ok(Some(Built { bytes: bytes.into(), id_bytes }))
        });
        let deletes = deletes?.map(|Built { bytes, id_bytes }| {
            let blob =
                if bytes.len() > SPILL_BYTES { Blob::spill(&bytes)? } else { Blob::heap(bytes) };
            OpenSegment::unstored(blob, id_bytes)
        });
        Ok(BuiltBatch { upserts: upserts?, deletes: deletes.transpose()? })
    }
}
