//! What writes and maintenance report, and a collection's sizes. Each adds up over shards.

use std::collections::BTreeMap;
use std::ops::AddAssign;

/// The sizes of a collection.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "json", derive(serde::Serialize, schemars::JsonSchema))]
#[non_exhaustive]
pub struct Stats {
    /// Live documents.
    pub documents: u64,
    /// The bytes of the live documents.
    pub text_bytes: u64,
    /// The bytes stored, counted once however many replicas there are.
    pub index_bytes: u64,
    /// Segments in all shards.
    pub segments: u64,
    /// Deleted or replaced documents that no merge has dropped yet.
    pub deleted_documents: u64,
    /// The bytes of those.
    pub deleted_text_bytes: u64,
    /// `index_bytes` by component of the index.
    pub components: BTreeMap<String, u64>,
    /// `segments` by the version of their format. Empty if a server is too old to tell.
    pub segment_formats: BTreeMap<u32, u64>,
}

impl AddAssign for Stats {
    fn add_assign(&mut self, other: Self) {
        self.documents += other.documents;
        self.text_bytes += other.text_bytes;
        self.index_bytes += other.index_bytes;
        self.segments += other.segments;
        self.deleted_documents += other.deleted_documents;
        self.deleted_text_bytes += other.deleted_text_bytes;
        for (name, bytes) in other.components {
            *self.components.entry(name).or_default() += bytes;
        }
        for (format, segments) in other.segment_formats {
            *self.segment_formats.entry(format).or_default() += segments;
        }
    }
}

/// What an upsert changed. A write that had to be repeated may count as replacing itself.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "json", derive(serde::Serialize, schemars::JsonSchema))]
#[non_exhaustive]
pub struct Upserted {
    /// Ids that were not there before.
    pub added: u64,
    /// Ids that were.
    pub replaced: u64,
    /// Documents that repeated an id of the same batch.
    pub repeated: u64,
    /// The bytes of all documents.
    pub text_bytes: u64,
}

impl AddAssign for Upserted {
    fn add_assign(&mut self, other: Self) {
        self.added += other.added;
        self.replaced += other.replaced;
        self.repeated += other.repeated;
        self.text_bytes += other.text_bytes;
    }
}

/// What a verification found sound.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "json", derive(serde::Serialize, schemars::JsonSchema))]
#[non_exhaustive]
pub struct Verified {
    /// The files checked.
    pub files: u64,
    /// Their bytes.
    pub bytes: u64,
}

impl Verified {
    /// So many files of so many bytes.
    #[doc(hidden)]
    pub fn new(files: u64, bytes: u64) -> Self {
        Self { files, bytes }
    }
}

impl AddAssign for Verified {
    fn add_assign(&mut self, other: Self) {
        self.files += other.files;
        self.bytes += other.bytes;
    }
}

/// What merges, and the clean-up after them, did.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "json", derive(serde::Serialize, schemars::JsonSchema))]
#[non_exhaustive]
pub struct Compacted {
    /// The merges done.
    pub merges: u64,
    /// The segments that went into them.
    pub merged_segments: u64,
    /// The files removed from the store.
    pub removed_files: u64,
}

impl Compacted {
    /// So many merges of so many segments, and so many files removed.
    #[doc(hidden)]
    pub fn new(merges: u64, merged_segments: u64, removed_files: u64) -> Self {
        Self { merges, merged_segments, removed_files }
    }
}

impl AddAssign for Compacted {
    fn add_assign(&mut self, other: Self) {
        self.merges += other.merges;
        self.merged_segments += other.merged_segments;
        self.removed_files += other.removed_files;
    }
}
