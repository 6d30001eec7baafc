//! Sizes.

use std::collections::BTreeMap;
use std::ops::AddAssign;

use super::Snapshot;

/// The sizes of a snapshot.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// Live documents.
    pub documents: u64,
    /// Their text.
    pub text_bytes: u64,
    /// The size of all segments, bitmaps and manifests.
    pub index_bytes: u64,
    /// The number of segments.
    pub segments: u64,
    /// Deleted documents that no merge has dropped yet.
    pub deleted_documents: u64,
    /// Their text.
    pub deleted_text_bytes: u64,
    /// `index_bytes` by component.
    pub components: BTreeMap<String, u64>,
}

impl Stats {
    fn add_component(&mut self, name: &str, bytes: u64) {
        if bytes > 0 {
            *self.components.entry(name.to_owned()).or_default() += bytes;
            self.index_bytes += bytes;
        }
    }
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
    }
}

impl Snapshot {
    /// Its sizes, by component too.
    pub fn stats(&self) -> Stats {
        let mut stats = Stats::default();
        stats.add_component("manifests", self.0.manifest_bytes);
        for part in self.parts() {
            let entry = &part.entry;
            stats.segments += 1;
            stats.documents += u64::from(entry.documents - entry.deleted_documents());
            stats.text_bytes += entry.text_bytes - entry.deleted_text_bytes();
            stats.deleted_documents += u64::from(entry.deleted_documents());
            stats.deleted_text_bytes += entry.deleted_text_bytes();
            stats.add_component("deletes", entry.deletes.as_ref().map_or(0, |it| it.file.bytes));
            for (name, bytes) in part.segment.index.components() {
                stats.add_component(name, bytes);
            }
        }
        stats
    }
}
