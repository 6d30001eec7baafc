//! The answers to searches and counts. The other types that calls return are the model's own.

use topkd_model::{Explanation, Hit, Totals};

/// A stored document: its `id`, its `text`, and its `weight` in a collection that ranks by weight.
pub type Document = topkd_model::Document;

/// The answer to a search.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Found {
    /// By score, highest first, then by id.
    pub hits: Vec<Hit>,
    /// The shards left out; empty unless a partial answer was allowed.
    pub missing_shards: Vec<u32>,
}

/// How a search was answered.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Explained {
    /// Its plan, and the work that it took.
    pub explanation: Explanation,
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

impl Count {
    pub(crate) fn new(totals: Totals, missing_shards: Vec<u32>) -> Self {
        Self { occurrences: totals.occurrences, documents: totals.documents, missing_shards }
    }
}
