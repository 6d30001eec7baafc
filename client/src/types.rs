//! What calls return.

use std::collections::BTreeMap;
use std::ops::Range;

use tonic::Status;
use topkd_proto::v1;

use crate::error::malformed;

/// A document that contains the pattern.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Hit {
    /// The document's id.
    pub id: String,
    /// How often it contains the pattern.
    pub count: u64,
    /// What the collection ranks by: the count, unless it has another ranking.
    pub score: f64,
    /// Its first matches, if the search asked for them.
    pub snippets: Vec<Snippet>,
}

/// One match, with what surrounds it on its line.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Snippet {
    /// Where in the document the match starts, in bytes from 0.
    pub offset: u64,
    /// The line that it starts on, from 1.
    pub line: u64,
    /// The document's own bytes, never cut inside a UTF-8 character.
    pub text: Vec<u8>,
    /// Where in `text` the match is.
    pub mark: Range<usize>,
}

impl Snippet {
    fn from_wire(snippet: v1::Snippet) -> Self {
        // Callers slice by it, so a server must not be able to put it out of range.
        let end = snippet.text.len().min(snippet.mark_end as usize);
        let mark = end.min(snippet.mark_start as usize)..end;
        Self { offset: snippet.offset, line: snippet.line, text: snippet.text.into(), mark }
    }
}

impl Hit {
    pub(crate) fn from_wire(hit: v1::Hit) -> Self {
        let snippets = hit.snippets.into_iter().map(Snippet::from_wire).collect();
        Self { id: hit.id, count: hit.count, score: hit.score, snippets }
    }
}

/// The answer to a search.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Found {
    /// By score, highest first, then by id.
    pub hits: Vec<Hit>,
    /// The shards left out; empty unless a partial answer was allowed.
    pub missing_shards: Vec<u32>,
}

/// The exact totals of a pattern.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Count {
    /// Occurrences in all documents.
    pub occurrences: u64,
    /// Documents with at least one.
    pub documents: u64,
    /// The shards left out; empty unless a partial answer was allowed.
    pub missing_shards: Vec<u32>,
}

/// A stored document.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Document {
    /// Its id.
    pub id: String,
    /// Its bytes.
    pub text: Vec<u8>,
    /// Its weight, in a collection that ranks by weight.
    pub weight: Option<f64>,
}

/// What an upsert changed. A write that had to be repeated may count as replacing itself.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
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

/// A collection's name and settings.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct CollectionInfo {
    /// Its name.
    pub name: String,
    /// Its index layout.
    pub layout: String,
    /// What its searches order by.
    pub ranking: String,
    /// The average length that `bm25` was fixed at.
    pub average_length: Option<f64>,
    /// Its number of shards.
    pub shards: u32,
    /// How many servers should serve each shard.
    pub replicas: u32,
}

impl CollectionInfo {
    pub(crate) fn from_wire(collection: Option<v1::Collection>) -> Result<Self, Status> {
        let v1::Collection { name, settings, .. } = collection.ok_or_else(malformed)?;
        let v1::Settings { layout, shards, replicas, ranking, average_length } =
            settings.ok_or_else(malformed)?;
        let average_length = Some(average_length).filter(|&length| length != 0.0);
        Ok(Self { name, layout, ranking, average_length, shards, replicas })
    }
}

/// A collection's settings and sizes.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Description {
    /// Its name and settings.
    pub info: CollectionInfo,
    /// Its sizes.
    pub stats: Stats,
}

/// The sizes of a collection.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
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
}

impl Stats {
    pub(crate) fn from_wire(stats: v1::Stats) -> Self {
        Self {
            documents: stats.documents,
            text_bytes: stats.text_bytes,
            index_bytes: stats.index_bytes,
            segments: stats.segments,
            deleted_documents: stats.deleted_documents,
            deleted_text_bytes: stats.deleted_text_bytes,
            components: stats.components,
        }
    }
}

/// What a verification found sound.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Verified {
    /// The files checked.
    pub files: u64,
    /// Their bytes.
    pub bytes: u64,
}

/// What a compaction did.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Compacted {
    /// The merges done.
    pub merges: u64,
    /// The segments that went into them.
    pub merged_segments: u64,
    /// The files removed from the store.
    pub removed_files: u64,
}
