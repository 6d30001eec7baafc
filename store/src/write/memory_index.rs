//! An index that is never stored.

use std::sync::Arc;

use topkd_model::{DocumentRef, Layout, Settings};

use super::change::Change;
use super::pipeline::Pipeline;
use crate::error::Result;
use crate::manifest::FileEntry;
use crate::options::WriteOptions;
use crate::report::Committed;
use crate::segment::{Blob, BuiltSegment, OpenSegment, Part};
use crate::snapshot::Snapshot;

/// Builds a [`Snapshot`] from documents, with no directory. The budget bounds the building; the
/// finished segments come on top of it.
pub struct MemoryIndex(Pipeline<()>);

impl MemoryIndex {
    /// An index with no documents.
    pub fn new(layout: Layout, options: &WriteOptions) -> Result<Self> {
        let keep = |_, built: BuiltSegment| {
            Ok((OpenSegment::unstored(Blob::heap(built.bytes), built.id_bytes)?, ()))
        };
        Pipeline::new(1, &Settings::new().layout(layout), options, keep).map(Self)
    }

    /// Adds or replaces a document.
    pub fn upsert_document(&mut self, document: DocumentRef<'_>) -> Result<()> {
        self.0.upsert(0, document)
    }

    /// The snapshot, and what went into it.
    pub fn finish(mut self) -> Result<(Snapshot, Committed)> {
        let change = Change::new(self.0.finish_one()?.layers)?;
        let mut parts = Vec::new();
        for layer in change.upserts() {
            let mut part = Part::whole(Arc::clone(&layer.segment));
            if !layer.superseded.is_empty() {
                let no_file = FileEntry::of(String::new(), &[]);
                part = part.with_deleted(layer.superseded.clone(), |_| Ok(no_file))?;
            }
            parts.push(Arc::new(part));
        }
        let mut summary = std::mem::take(&mut self.0.summary);
        summary.add_tally(change.tally_alone());
        Ok((Snapshot::new(parts, Vec::new(), 0), summary))
    }
}
