//! The operations on one shard that wait in memory, and building them into segments.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use topkd_index::SegmentBuilder;
use topkd_model::{Document, DocumentRef, Layout, Ranking};

use crate::budget::Amount;
use crate::error::{Error, Result};
use crate::segment::{Blob, BuiltSegment, OpenSegment};
use crate::threads::Cores;

/// A segment of deleted ids up to this size stays on the heap until the commit.
const SPILL_BYTES: usize = 16 << 10;

/// A document without its id, which is the key that it is kept under.
pub(crate) type Content<'a> = Document<&'a [u8], ()>;
/// A [`Content`] whose text is a range of its batch's buffer.
type BufferedContent = Document<Range<usize>, ()>;

/// The last operation on each id.
#[derive(Default)]
pub(crate) struct Batch {
    /// All texts in one allocation, so that it goes back to the system before the build needs the
    /// room.
    texts: Vec<u8>,
    /// `None` is a delete.
    operations: BTreeMap<Box<str>, Option<BufferedContent>>,
    amount: Amount,
    /// Upserts that replaced an upsert.
    pub repeated: u64,
}

/// A built batch. No id is in both segments.
pub(crate) struct BuiltBatch {
    pub upserts: Option<BuiltSegment>,
    /// The deleted ids, as empty documents. That keeps them sorted and searchable, and lets them
    /// leave the memory budget.
    pub deletes: Option<Arc<OpenSegment>>,
}

impl Batch {
    /// Includes replaced text, which stays in the buffer.
    pub fn amount(&self) -> Amount {
        self.amount
    }

    pub fn is_empty(&self) -> bool {
        self.amount.documents == 0
    }

    /// Adds an upsert, or with `None` a delete.
    pub fn push(&mut self, id: &str, content: Option<Content<'_>>) {
        let start = self.texts.len();
        let is_upsert = content.is_some();
        let buffered = content.map(|content| {
            self.texts.extend_from_slice(content.text);
            content.map_text(|_| start..self.texts.len())
        });
        self.amount.text_bytes += (self.texts.len() - start) as u64;
        match self.operations.insert(id.into(), buffered) {
            Some(earlier) => self.repeated += u64::from(earlier.is_some() && is_upsert),
            None => self.amount = self.amount + Amount::of_document(id, 0),
        }
    }

    /// Forgets the operation on `id`, which an upsert outside this batch replaces.
    pub fn forget(&mut self, id: &str) {
        self.repeated += u64::from(self.operations.remove(id).flatten().is_some());
    }

    /// In id order. `None` is a delete.
    pub fn operations(&self) -> impl Iterator<Item = (&str, Option<Content<'_>>)> {
        self.operations.iter().map(|(id, buffered)| {
            let content = buffered.clone().map(|it| it.map_text(|range| &self.texts[range]));
            (&**id, content)
        })
    }

    pub fn build(self, layout: Layout, ranking: Ranking, cores: &Cores) -> Result<BuiltBatch> {
        let ranked = SegmentBuilder::with_ranking(layout, ranking).map_err(Error::in_build)?;
        let mut upserts = Draft::new(ranked);
        let mut deletes = Draft::new(SegmentBuilder::new(layout));
        for (id, content) in self.operations() {
            match content {
                Some(content) => upserts.add(content.with_content(id, content.text))?,
                None => deletes.add(Document::new(id, &[]))?,
            }
        }
        drop(self);
        Ok(BuiltBatch {
            upserts: upserts.build(cores)?,
            deletes: deletes.build(cores)?.map(open_deletes).transpose()?,
        })
    }
}

/// A segment that is being filled.
struct Draft {
    builder: SegmentBuilder,
    id_bytes: u64,
}

impl Draft {
    fn new(builder: SegmentBuilder) -> Self {
        Self { builder, id_bytes: 0 }
    }

    fn add(&mut self, document: DocumentRef<'_>) -> Result<()> {
        self.id_bytes += document.id.len() as u64;
        self.builder.add_document(document).map_err(Error::in_build)?;
        Ok(())
    }

    /// `None` if it has no documents.
    fn build(self, cores: &Cores) -> Result<Option<BuiltSegment>> {
        let Self { builder, id_bytes } = self;
        if builder.is_empty() {
            return Ok(None);
        }
        let mut bytes = cores.run(|| builder.build()).map_err(Error::in_build)?;
        bytes.shrink_to_fit();
        Ok(Some(BuiltSegment { bytes: bytes.into(), id_bytes }))
    }
}

fn open_deletes(built: BuiltSegment) -> Result<Arc<OpenSegment>> {
    let BuiltSegment { bytes, id_bytes } = built;
    let blob = if bytes.len() > SPILL_BYTES { Blob::spill(&bytes)? } else { Blob::heap(bytes) };
    OpenSegment::unstored(blob, id_bytes)
}
