//! Writes, to a collection or to an index in memory.

use topkd_model::{Document, Layout};
use topkd_store::{Committed, Result};

use crate::snapshot::Snapshot;

/// How much of the machine a writer or a merge may use.
#[derive(Clone, Debug, Default)]
pub struct WriteOptions(pub(crate) topkd_store::WriteOptions);

impl WriteOptions {
    /// The least that [`memory`](Self::memory) may be.
    pub const MIN_MEMORY: u64 = topkd_store::MIN_MEMORY;

    /// 2 GiB of memory, and every core.
    pub fn new() -> Self {
        Self::default()
    }

    /// The bytes of memory to build segments in. More gives fewer segments, and so faster queries.
    /// A document is never split, so one that needs more goes over it: see
    /// [`Committed::oversized`]. One that needs more than the machine or the container has to spare
    /// is refused with [`ErrorKind::OutOfMemory`](crate::ErrorKind::OutOfMemory).
    #[must_use]
    pub fn memory(mut self, bytes: u64) -> Self {
        self.0.memory = bytes;
        self
    }

    /// The threads that build segments.
    #[must_use]
    pub fn threads(mut self, threads: usize) -> Self {
        self.0.threads = Some(threads);
        self
    }
}

/// Any number of upserts and deletes, in bounded memory. Nothing is visible before
/// [`commit`](Self::commit), and dropping the writer takes everything back.
///
/// ```
/// use topkd_engine::{Collection, Document, Query, Ranking, Settings};
///
/// # let folder = tempfile::tempdir()?;
/// let collection = Collection::create(&folder, &Settings::new().ranking(Ranking::Weight))?;
/// let before = collection.snapshot()?;
///
/// let mut writer = collection.writer()?;
/// writer.upsert("often", "fig fig fig")?;
/// writer.upsert_document(&Document::new("trusted", "fig").with_weight(5.0))?;
/// writer.upsert("mistake", "fig")?;
/// writer.delete("mistake")?;
/// assert_eq!(writer.commit()?.added, 2);
/// collection.maintain()?;
///
/// assert_eq!(collection.snapshot()?.search("fig", &Query::new())?[0].id, "trusted");
/// assert_eq!(before.stats().documents, 0);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug)]
pub struct Writer(pub(crate) topkd_store::Writer);

impl Writer {
    /// Adds or replaces a document. It blocks while the memory is in use. A document that is
    /// refused, as bad input or as too big for the machine, leaves the writer as it was.
    ///
    /// Give a large text by value, so that it is freed before its index is built.
    pub fn upsert(&mut self, id: &str, text: impl AsRef<[u8]>) -> Result<()> {
        self.upsert_owned(Document::new(id, text))
    }

    /// Like `upsert_document`, but frees the text before its index is built.
    #[doc(hidden)]
    pub fn upsert_owned(
        &mut self,
        document: Document<impl AsRef<[u8]>, impl AsRef<str>>,
    ) -> Result<()> {
        self.0.upsert_document(document)
    }

    /// Like [`upsert`](Self::upsert), for a document with attributes such as a weight.
    pub fn upsert_document(
        &mut self,
        document: &Document<impl AsRef<[u8]>, impl AsRef<str>>,
    ) -> Result<()> {
        self.0.upsert_document(document.borrowed())
    }

    /// Removes a document, if there is one. Operations on one id apply in the order of the calls.
    pub fn delete(&mut self, id: &str) -> Result<()> {
        self.0.delete(id)
    }

    /// Makes the operations visible and durable, all or nothing in each shard.
    pub fn commit(self) -> Result<Committed> {
        self.0.commit()
    }
}

/// Builds a [`Snapshot`] that is never stored, for a few queries over documents at hand.
pub struct MemoryIndex(topkd_store::MemoryIndex);

impl MemoryIndex {
    /// An index with no documents, ranked by count.
    pub fn new() -> Result<Self> {
        topkd_store::MemoryIndex::new(Layout::default(), &WriteOptions::new().0).map(Self)
    }

    /// Adds or replaces a document.
    pub fn upsert(&mut self, id: &str, text: impl AsRef<[u8]>) -> Result<()> {
        self.upsert_document(&Document::new(id, text))
    }

    /// Like [`upsert`](Self::upsert), for a document with attributes.
    pub fn upsert_document(
        &mut self,
        document: &Document<impl AsRef<[u8]>, impl AsRef<str>>,
    ) -> Result<()> {
        self.0.upsert_document(document.borrowed())
    }

    /// The snapshot, and what went into it.
    pub fn finish(self) -> Result<(Snapshot, Committed)> {
        let (snapshot, committed) = self.0.finish()?;
        Ok((Snapshot(snapshot), committed))
    }
}
