//! Questions and their answers.

use std::ops::AddAssign;

/// What to look for.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Query<'a> {
    /// The bytes to find.
    pub pattern: &'a [u8],
    /// The most hits that a search returns.
    pub k: usize,
    /// How many of the best hits a search passes over.
    pub offset: usize,
    /// Documents with fewer occurrences are left out.
    pub min_count: u64,
}

impl<'a> Query<'a> {
    /// The best ten documents for `pattern`.
    pub fn new(pattern: &'a [u8]) -> Self {
        Self { pattern, k: 10, offset: 0, min_count: 1 }
    }

    /// Sets the most hits that a search returns.
    #[must_use]
    pub fn k(self, k: usize) -> Self {
        Self { k, ..self }
    }

    /// Sets how many of the best hits a search passes over.
    #[must_use]
    pub fn offset(self, offset: usize) -> Self {
        Self { offset, ..self }
    }

    /// Leaves out documents with fewer occurrences.
    #[must_use]
    pub fn min_count(self, min_count: u64) -> Self {
        Self { min_count, ..self }
    }

    /// How many hits a search draws.
    pub(super) fn depth(&self) -> usize {
        self.offset.saturating_add(self.k)
    }
}

/// A document that contains the pattern.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Hit {
    /// The document's id.
    pub id: String,
    /// How often it contains the pattern, overlaps included.
    pub count: u64,
}

impl Hit {
    /// A hit of `count` occurrences in `id`.
    pub fn new(id: impl Into<String>, count: u64) -> Self {
        Self { id: id.into(), count }
    }
}

/// Exact totals for a pattern.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Count {
    /// Occurrences in all documents.
    pub occurrences: u64,
    /// Documents that contain it.
    pub documents: u64,
}

impl AddAssign for Count {
    fn add_assign(&mut self, other: Self) {
        self.occurrences += other.occurrences;
        self.documents += other.documents;
    }
}
