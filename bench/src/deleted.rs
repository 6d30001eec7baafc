//! A set of documents to treat as deleted.

use anyhow::Result;
use topkd_index::{DocId, Segment};

pub struct Deleted {
    /// For each document of the segment.
    pub is_deleted: Vec<bool>,
    /// The deleted ones, ascending.
    pub docs: Vec<DocId>,
    /// Their total length.
    pub text_bytes: u64,
}

impl Deleted {
    /// Each document with a chance of one in ten, and the same ones on every call.
    pub fn random_tenth(segment: &Segment) -> Result<Self> {
        let mut rng = fastrand::Rng::with_seed(0);
        let mut deleted = Self { is_deleted: Vec::new(), docs: Vec::new(), text_bytes: 0 };
        for doc in (0..segment.documents()).map(DocId) {
            let is_deleted = rng.u32(..10) == 0;
            deleted.is_deleted.push(is_deleted);
            if is_deleted {
                deleted.docs.push(doc);
                deleted.text_bytes += segment.document_len(doc)?;
            }
        }
        Ok(deleted)
    }
}
