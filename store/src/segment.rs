//! An open segment, and a segment together with its deleted documents.

use std::fs::File;
use std::io::Write;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use bytes::Bytes;
use memmap2::Mmap;
use roaring::RoaringBitmap;
use topkd_index::{DocId, DocumentSet, Segment};
use xxhash_rust::xxh3::xxh3_64;

use crate::error::{Error, Result};
use crate::manifest::{DeletesEntry, FileEntry, SegmentEntry};

const PAGE_BYTES: usize = 4096;

/// Reading one page from a disk takes about as long as reading this many in a row.
const PAGES_PER_SEEK: u64 = 32;

/// The bytes of a segment, mapped or on the heap.
#[derive(Clone)]
pub(crate) struct Blob {
    pub bytes: Bytes,
    map: Option<Arc<Mmap>>,
}

struct SharedMap(Arc<Mmap>);

impl AsRef<[u8]> for SharedMap {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

impl Blob {
    pub fn heap(bytes: Bytes) -> Self {
        Self { bytes, map: None }
    }

    #[expect(unsafe_code)]
    pub fn map(file: &File, name: &str) -> Result<Self> {
        // SAFETY: a mapped file must not change. The store writes each file once, before it maps
        // it or gives it its name, and afterwards only unlinks it, which leaves a map intact.
        let map = unsafe { Mmap::map(file) }.map_err(|error| Error::io("map", name, error))?;
        let map = Arc::new(map);
        Ok(Self { bytes: Bytes::from_owner(SharedMap(Arc::clone(&map))), map: Some(map) })
    }

    /// Says whether a page that is not in the page cache should be read with those around it.
    fn set_read_ahead(&self, is_on: bool) {
        #[cfg(unix)]
        if let Some(map) = &self.map {
            // Only a hint.
            let _ =
                map.advise(if is_on { memmap2::Advice::Normal } else { memmap2::Advice::Random });
        }
        #[cfg(not(unix))]
        let _ = is_on;
    }

    /// Moves `bytes` to a temporary file without a name, and so out of the memory budget.
    pub fn spill(bytes: &[u8]) -> Result<Self> {
        let (mut file, name) = temporary_file()?;
        file.write_all(bytes).map_err(|error| Error::io("write", &name, error))?;
        Self::map(&file, &name)
    }

    /// Takes the mapped pages out of the resident set. They stay in the page cache.
    #[cfg_attr(unix, expect(unsafe_code))]
    fn release(&self) {
        #[cfg(unix)]
        if let Some(map) = &self.map {
            // SAFETY: the map is shared and read-only, so a later read finds the same bytes.
            let _ = unsafe { map.unchecked_advise(memmap2::UncheckedAdvice::DontNeed) };
        }
    }

    /// Checks the size and the checksum. `name` is for messages.
    pub fn check(&self, entry: &FileEntry, name: &str) -> Result<()> {
        self.set_read_ahead(true);
        let checked = entry.check(&self.bytes, name);
        self.release();
        checked
    }
}

/// An empty file that vanishes when it is closed, and how a message names it.
pub(crate) fn temporary_file() -> Result<(File, String)> {
    let name = format!("a temporary file in {}", std::env::temp_dir().display());
    let file = tempfile::tempfile().map_err(|error| Error::io("write", &name, error))?;
    Ok((file, name))
}

impl FileEntry {
    pub fn of(name: String, bytes: &[u8]) -> Self {
        Self { name, bytes: bytes.len() as u64, checksum: xxh3_64(bytes) }
    }

    fn check_size(&self, bytes: &[u8], name: &str) -> Result<()> {
        if bytes.len() as u64 == self.bytes {
            return Ok(());
        }
        Err(Error::damage(name, format_args!("it has {} bytes, not {}", bytes.len(), self.bytes)))
    }

    pub fn check(&self, bytes: &[u8], name: &str) -> Result<()> {
        self.check_size(bytes, name)?;
        if cfg!(fuzzing) || xxh3_64(bytes) == self.checksum {
            return Ok(());
        }
        Err(Error::damage(name, "its checksum does not match"))
    }
}

/// A segment fresh from the builder.
pub(crate) struct BuiltSegment {
    pub bytes: Bytes,
    pub id_bytes: u64,
}

/// A segment that can be searched, and whose errors name its file.
pub(crate) struct OpenSegment {
    pub index: Segment,
    pub file: FileEntry,
    id_bytes: u64,
    blob: Blob,
    name: String,
    /// Set once the segment is being served, and so should stay resident.
    is_warm: AtomicBool,
    /// A top-k query needs some dozens of scattered pages, and reading ahead would fetch megabytes
    /// around each. So it is off until an operation comes that needs much of the file.
    reads_ahead: AtomicBool,
}

impl OpenSegment {
    /// `name` is for messages. This checks the size but not the checksum.
    pub fn new(blob: Blob, file: FileEntry, id_bytes: u64, name: String) -> Result<Arc<Self>> {
        file.check_size(&blob.bytes, &name)?;
        blob.set_read_ahead(false);
        let index = Segment::open(blob.bytes.clone()).map_err(|error| {
            // A damaged version number should not send the user to upgrade.
            blob.check(&file, &name).err().unwrap_or_else(|| Error::in_segment(&name, error))
        })?;
        Ok(Arc::new(Self {
            index,
            file,
            id_bytes,
            blob,
            name,
            is_warm: false.into(),
            reads_ahead: false.into(),
        }))
    }

    /// Turns reading ahead on for good, if an operation that is to read so many `pages` gains by it.
    #[inline]
    pub fn expect_to_read(&self, pages: u64) {
        let pays =
            pages.saturating_mul(PAGES_PER_SEEK) > (self.blob.bytes.len() / PAGE_BYTES) as u64;
        if pays && !self.reads_ahead.load(Ordering::Relaxed) {
            self.reads_ahead.store(true, Ordering::Relaxed);
            self.blob.set_read_ahead(true);
        }
    }

    /// The bytes of `doc` in `range`, which is cut to the document.
    pub fn extract(&self, doc: u32, range: Range<u64>) -> Result<Vec<u8>> {
        let bytes = self.document_len(doc)?.min(range.end).saturating_sub(range.start);
        // A self-index may need another page for each byte.
        self.expect_to_read(if self.index.is_self_index() {
            bytes
        } else {
            bytes / PAGE_BYTES as u64
        });
        self.index.extract(DocId(doc), range).map_err(|error| self.blame(error))
    }

    /// A segment that is never stored.
    pub fn unstored(blob: Blob, id_bytes: u64) -> Result<Arc<Self>> {
        let file = FileEntry::of(String::new(), &blob.bytes);
        blob.release();
        Self::new(blob, file, id_bytes, "a segment in memory".to_owned())
    }

    /// Its line in a manifest, with nothing deleted.
    pub fn entry(&self) -> SegmentEntry {
        SegmentEntry {
            file: self.file.clone(),
            documents: self.index.documents(),
            id_bytes: self.id_bytes,
            text_bytes: self.index.text_bytes(),
            deletes: None,
        }
    }

    pub fn to_built(&self) -> BuiltSegment {
        self.expect_to_read(u64::MAX);
        BuiltSegment { bytes: self.blob.bytes.clone(), id_bytes: self.id_bytes }
    }

    /// Adds the name of this segment's file to an error of its index.
    pub fn blame(&self, error: topkd_index::Error) -> Error {
        Error::in_segment(&self.name, error)
    }

    #[inline]
    pub fn id(&self, doc: u32) -> Result<String> {
        self.index.id(DocId(doc)).map_err(|error| self.blame(error))
    }

    pub fn find(&self, id: &str) -> Result<Option<u32>> {
        Ok(self.index.find(id).map_err(|error| self.blame(error))?.map(|doc| doc.0))
    }

    pub fn document_len(&self, doc: u32) -> Result<u64> {
        self.index.document_len(DocId(doc)).map_err(|error| self.blame(error))
    }

    pub fn text_bytes_of(&self, docs: &RoaringBitmap) -> Result<u64> {
        docs.iter().try_fold(0u64, |sum, doc| Ok(sum.saturating_add(self.document_len(doc)?)))
    }

    /// Checks every byte against the manifest.
    pub fn verify(&self) -> Result<()> {
        self.expect_to_read(u64::MAX);
        let checked = self.file.check(&self.blob.bytes, &self.name);
        self.release();
        checked
    }

    /// Gives back the pages that a pass over the segment brought in, unless it is being served.
    pub fn release(&self) {
        if !self.is_warm.load(Ordering::Relaxed) {
            self.blob.release();
        }
    }

    /// Touches every page, so that no query waits for a page fault.
    pub fn warm(&self) {
        if !self.is_warm.swap(true, Ordering::Relaxed) {
            self.expect_to_read(u64::MAX);
            let pages = self.blob.bytes.iter().step_by(PAGE_BYTES);
            std::hint::black_box(pages.fold(0, |sum, byte| sum ^ byte));
        }
    }
}

/// A part of a snapshot: an open segment, less the documents that this version of its shard has
/// deleted. Versions share the segment, and each has its own part when the deletes differ.
pub(crate) struct Part {
    pub segment: Arc<OpenSegment>,
    pub deleted: RoaringBitmap,
    pub entry: SegmentEntry,
}

/// The deleted documents of a part.
pub(crate) struct Deleted<'a>(pub &'a Part);

impl DocumentSet for Deleted<'_> {
    fn contains(&self, doc: DocId) -> bool {
        !self.0.is_live(doc)
    }

    fn iter(&self) -> impl Iterator<Item = DocId> {
        self.0.deleted.iter().map(DocId)
    }

    fn documents(&self) -> u64 {
        self.0.entry.deleted_documents().into()
    }

    fn text_bytes(&self) -> u64 {
        self.0.entry.deleted_text_bytes()
    }
}

impl Part {
    pub fn whole(segment: Arc<OpenSegment>) -> Self {
        Self { entry: segment.entry(), segment, deleted: RoaringBitmap::new() }
    }

    #[inline]
    pub fn is_live(&self, doc: DocId) -> bool {
        self.entry.deletes.is_none() || !self.deleted.contains(doc.0)
    }

    /// The same segment with the documents `deleted`, which include those deleted already. `store`
    /// is given the bitmap and returns its file.
    pub fn with_deleted(
        &self,
        mut deleted: RoaringBitmap,
        store: impl FnOnce(&RoaringBitmap) -> Result<FileEntry>,
    ) -> Result<Self> {
        deleted.optimize();
        let newly_deleted_bytes = self.segment.text_bytes_of(&(&deleted - &self.deleted))?;
        let text_bytes = self.entry.deleted_text_bytes().saturating_add(newly_deleted_bytes);
        if text_bytes > self.entry.text_bytes {
            return Err(Error::damage(
                &self.segment.name,
                "its documents are longer than its text",
            ));
        }
        let documents = deleted.len() as u32;
        let deletes = DeletesEntry { file: store(&deleted)?, documents, text_bytes };
        let entry = SegmentEntry { deletes: Some(deletes), ..self.entry.clone() };
        Ok(Self { segment: Arc::clone(&self.segment), deleted, entry })
    }
}
