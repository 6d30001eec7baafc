//! Tells whether a document is still the one that a caller once saw, without reading it again.
//!
//! A segment never changes, so the document with some number in it never does. A caller that has
//! learnt a document's [`Digest`] can rely on it for as long as its [`DocumentKey`] is live.

use std::collections::HashMap;
use std::sync::Arc;

use rayon::prelude::*;
use roaring::RoaringBitmap;
use topkd_index::DocId;
use topkd_model::DocumentRef;
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use crate::error::{Error, Result};
use crate::segment::Part;
use crate::snapshot::{Allowance, Export, Snapshot};
use crate::threads::Cores;

/// A segment is read as an export reads it if at least one in so many of its documents is wanted,
/// and at least so many. That has a high cost to start, and a low one for each document.
const EXPORT_THRESHOLD: usize = 32;

/// Names one stored version of a document. A merge gives it another.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DocumentKey {
    /// A hash of its segment's file name.
    pub segment: u64,
    /// Its number in that segment.
    pub number: u32,
}

/// What a live document holds, and where it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Digest {
    /// Where it is.
    pub key: DocumentKey,
    /// Its [`digest_of`].
    pub hash: u64,
}

/// A hash of all that is stored of a document but its id. Sync records hold these, so a change to
/// it makes the next sync write every document again.
pub fn digest_of(document: DocumentRef<'_>) -> u64 {
    // The sum turns -0 into 0.
    let weight = document.weight.unwrap_or(1.0) + 0.0;
    xxh3_64_with_seed(document.text, weight.to_bits())
}

/// Which [`DocumentKey`]s are live: the segments, each with its deleted documents.
#[derive(Clone, Debug, Default)]
pub struct Liveness(HashMap<u64, RoaringBitmap>);

impl Liveness {
    /// Whether this version of a document is neither deleted, replaced nor merged away.
    pub fn contains(&self, key: DocumentKey) -> bool {
        self.0.get(&key.segment).is_some_and(|deleted| !deleted.contains(key.number))
    }

    /// Each segment with its bitmap, to be sent to another process.
    pub fn encode(&self) -> impl Iterator<Item = (u64, Vec<u8>)> + '_ {
        self.0.iter().map(|(&segment, deleted)| {
            let mut bytes = Vec::with_capacity(deleted.serialized_size());
            deleted.serialize_into(&mut bytes).expect("a vector takes every write");
            (segment, bytes)
        })
    }

    /// Adds one item of [`encode`](Self::encode).
    pub fn insert_encoded(&mut self, segment: u64, deleted: &[u8]) -> Result<()> {
        let deleted = RoaringBitmap::deserialize_from(deleted)
            .map_err(|error| Error::undecodable("a bitmap of deleted documents", error))?;
        self.0.insert(segment, deleted);
        Ok(())
    }
}

fn segment_key(part: &Part) -> u64 {
    xxh3_64(part.entry.file.name.as_bytes())
}

impl Snapshot {
    /// Which documents are live. This reads no id and no text.
    pub fn liveness(&self) -> Liveness {
        let segments = self.parts().iter().map(|part| (segment_key(part), part.deleted.clone()));
        Liveness(segments.collect())
    }

    /// The digest of each of `ids` that is there. This reads their text.
    pub fn digests(&self, ids: &[String]) -> Result<Vec<Option<Digest>>> {
        let mut digests = vec![None; ids.len()];
        for part in self.parts().iter().rev() {
            // Each with its index in `ids`.
            let mut found = Vec::new();
            for (index, id) in ids.iter().enumerate() {
                if digests[index].is_none()
                    && let Some(number) = part.segment.find(id)?
                    && part.is_live(DocId(number))
                {
                    found.push((index, number));
                }
            }
            let wanted = found.iter().map(|&(_, number)| number).collect();
            let hashes = hash_documents(part, &wanted)?;
            let segment = segment_key(part);
            for (index, number) in found {
                let key = DocumentKey { segment, number };
                digests[index] = hashes.get(&number).map(|&hash| Digest { key, hash });
            }
        }
        Ok(digests)
    }
}

/// The digest of each of the `wanted` documents, by its number.
fn hash_documents(part: &Part, wanted: &RoaringBitmap) -> Result<HashMap<u32, u64>> {
    let numbers = Vec::from_iter(wanted);
    if numbers.is_empty() {
        return Ok(HashMap::new());
    }
    if numbers.len() < EXPORT_THRESHOLD.max(part.entry.documents as usize / EXPORT_THRESHOLD) {
        let hash = |number| {
            let text = part.segment.extract(number, 0..u64::MAX)?;
            let document = part.segment.index.document(DocId(number), String::new(), text);
            Ok((number, digest_of(document.borrowed())))
        };
        return numbers.into_par_iter().map(hash).collect();
    }
    let mut others = RoaringBitmap::new();
    others.insert_range(0..part.entry.documents);
    others -= wanted;
    // The bitmap is never stored, so any file can stand for it.
    let only_wanted = [Arc::new(part.with_deleted(others, |_| Ok(part.entry.file.clone()))?)];
    let documents = Export::new(&only_wanted, Cores::default(), Allowance::Shared);
    let hashes = documents.map(|document| Ok(digest_of(document?.borrowed())));
    hashes.zip(numbers).map(|(hash, number): (Result<u64>, _)| Ok((number, hash?))).collect()
}
