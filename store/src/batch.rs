//! The operations on one shard that wait in memory, and building them into segments.
//!
//! A batch only appends, to three vectors, and is sorted once when it is complete. So an operation
//! costs no allocation and no search, and all of the batch's memory goes back to the system before
//! the build needs the room.

use std::sync::Arc;

use topkd_index::SegmentBuilder;
use topkd_model::{Document, DocumentRef};

use crate::budget::{Amount, Blueprint, ENTRY_BYTES};
use crate::error::{Error, Result};
use crate::segment::{Blob, BuiltSegment, OpenSegment};
use crate::threads::Cores;

/// A segment of deleted ids up to this size stays on the heap until the commit.
const SPILL_BYTES: usize = 16 << 10;

/// A document without its id.
pub(crate) type Content<'a> = Document<&'a [u8], ()>;

/// Operations in the order of their arrival. It holds no more than one segment can, so its offsets
/// and indexes fit in 32 bits.
#[derive(Default)]
pub(crate) struct Batch {
    ids: String,
    texts: Vec<u8>,
    entries: Vec<Entry>,
}

/// One operation. Its id and its text start where those of the entry before it end.
struct Entry {
    id_end: u32,
    text_end: u32,
    action: Action,
}

// Sorting takes an index for each entry, and scratch space for as many again.
const _: () = assert!(size_of::<Entry>() + 2 * size_of::<u32>() <= ENTRY_BYTES as usize);

enum Action {
    /// With the document's attributes.
    Upsert(Document<(), ()>),
    Delete,
    /// An upsert outside this batch has replaced the earlier operations on the id.
    Forget,
}

/// The last operation on each id of a batch.
pub(crate) struct SortedBatch {
    batch: Batch,
    /// Indexes of the batch's entries, in id order.
    order: Vec<u32>,
    /// Upserts that a later upsert replaced.
    pub repeated: u64,
}

/// A built batch. No id is in both segments.
pub(crate) struct BuiltBatch {
    pub upserts: Option<BuiltSegment>,
    /// The deleted ids, as empty documents. That keeps them sorted and searchable, and lets them
    /// leave the memory budget.
    pub deletes: Option<Arc<OpenSegment>>,
    /// Upserts that a later upsert replaced.
    pub repeated: u64,
}

impl Batch {
    /// Includes the operations that later ones replace.
    pub fn amount(&self) -> Amount {
        Amount {
            documents: self.entries.len() as u64,
            id_bytes: self.ids.len() as u64,
            text_bytes: self.texts.len() as u64,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    /// Adds an upsert, or with `None` a delete.
    pub fn push(&mut self, id: &str, content: Option<Content<'_>>) {
        match content {
            Some(content) => self.append(id, content.text, Action::Upsert(content.map_text(drop))),
            None => self.append(id, &[], Action::Delete),
        }
    }

    /// Forgets the operations on `id`, which an upsert outside this batch replaces.
    pub fn forget(&mut self, id: &str) {
        if !self.is_empty() {
            self.append(id, &[], Action::Forget);
        }
    }

    fn append(&mut self, id: &str, text: &[u8], action: Action) {
        self.ids.push_str(id);
        self.texts.extend_from_slice(text);
        let id_end = self.ids.len() as u32;
        let text_end = self.texts.len() as u32;
        self.entries.push(Entry { id_end, text_end, action });
    }

    fn id(&self, index: u32) -> &str {
        let start = self.entry_before(index).map_or(0, |before| before.id_end);
        &self.ids[start as usize..self.entries[index as usize].id_end as usize]
    }

    fn text(&self, index: u32) -> &[u8] {
        let start = self.entry_before(index).map_or(0, |before| before.text_end);
        &self.texts[start as usize..self.entries[index as usize].text_end as usize]
    }

    fn entry_before(&self, index: u32) -> Option<&Entry> {
        index.checked_sub(1).map(|before| &self.entries[before as usize])
    }

    fn action(&self, index: u32) -> &Action {
        &self.entries[index as usize].action
    }

    pub fn sort(self) -> SortedBatch {
        let mut order = Vec::from_iter(0..self.entries.len() as u32);
        // The sort is stable, so the operations on one id stay in the order of their arrival.
        order.sort_by_key(|&index| self.id(index));

        let mut repeated = 0;
        order.dedup_by(|later, kept| {
            let is_same_id = self.id(*later) == self.id(*kept);
            if is_same_id {
                let was_upsert = matches!(self.action(*kept), Action::Upsert(_));
                let is_delete = matches!(self.action(*later), Action::Delete);
                repeated += u64::from(was_upsert && !is_delete);
                *kept = *later;
            }
            is_same_id
        });
        order.retain(|&index| !matches!(self.action(index), Action::Forget));
        SortedBatch { batch: self, order, repeated }
    }
}

impl SortedBatch {
    /// What it holds in memory, which includes the operations that were replaced.
    pub fn amount(&self) -> Amount {
        self.batch.amount()
    }

    /// In id order. `None` is a delete.
    pub fn operations(&self) -> impl Iterator<Item = (&str, Option<Content<'_>>)> {
        let batch = &self.batch;
        self.order.iter().map(move |&index| {
            let content = match batch.action(index) {
                Action::Upsert(attributes) => Some(attributes.with_content((), batch.text(index))),
                Action::Delete | Action::Forget => None,
            };
            (batch.id(index), content)
        })
    }

    pub fn build(self, blueprint: Blueprint, cores: &Cores) -> Result<BuiltBatch> {
        let mut upserts = Draft::new(blueprint.builder()?);
        let mut deletes = Draft::new(SegmentBuilder::new(blueprint.layout));
        for (id, content) in self.operations() {
            match content {
                Some(content) => upserts.add(content.with_content(id, content.text))?,
                None => deletes.add(Document::new(id, &[]))?,
            }
        }
        let repeated = self.repeated;
        drop(self);
        Ok(BuiltBatch {
            upserts: upserts.build(cores)?,
            deletes: deletes.build(cores)?.map(open_deletes).transpose()?,
            repeated,
        })
    }
}

/// A segment that is being filled.
pub(crate) struct Draft {
    builder: SegmentBuilder,
    id_bytes: u64,
}

impl Draft {
    pub fn new(builder: SegmentBuilder) -> Self {
        Self { builder, id_bytes: 0 }
    }

    pub fn add(&mut self, document: DocumentRef<'_>) -> Result<()> {
        self.id_bytes += document.id.len() as u64;
        self.builder.add_document(document).map_err(Error::in_build)?;
        Ok(())
    }

    /// `None` if it has no documents.
    pub fn build(self, cores: &Cores) -> Result<Option<BuiltSegment>> {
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
