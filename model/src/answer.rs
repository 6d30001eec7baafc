//! What queries give.

use std::ops::{AddAssign, Range};

/// A document that contains the pattern.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "json", derive(serde::Serialize, schemars::JsonSchema))]
#[non_exhaustive]
pub struct Hit {
    /// The document's id.
    pub id: String,
    /// How often it contains the pattern, overlaps included.
    pub count: u64,
    /// What the collection ranks by: the count, unless it has another ranking.
    pub score: f64,
    /// Its first matches, if the search asked for them.
    #[cfg_attr(feature = "json", serde(skip_serializing_if = "Vec::is_empty"))]
    pub snippets: Vec<Snippet>,
}

impl Hit {
    /// A hit of `count` occurrences in `id`, scored by its count.
    #[doc(hidden)]
    #[inline]
    pub fn new(id: impl Into<String>, count: u64) -> Self {
        Self::scored(id.into(), count, count as f64)
    }

    /// A hit with no snippets.
    #[doc(hidden)]
    #[inline]
    pub fn scored(id: String, count: u64, score: f64) -> Self {
        Self { id, count, score, snippets: Vec::new() }
    }
}

/// One match, with what surrounds it on its line.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Snippet {
    /// Where in the document the match starts, in bytes from 0.
    pub offset: u64,
    /// The line that it starts on, from 1. Lines end at line feeds.
    pub line: u64,
    /// The document's own bytes, never cut inside a UTF-8 character.
    pub text: Vec<u8>,
    /// Where in `text` the match is, made up to whole characters.
    pub mark: Range<usize>,
}

impl Snippet {
    /// `mark` is cut to `text`, since callers slice by it and it may come from a peer.
    #[doc(hidden)]
    pub fn new(offset: u64, line: u64, text: Vec<u8>, mark: Range<usize>) -> Self {
        let end = mark.end.min(text.len());
        Self { offset, line, text, mark: mark.start.min(end)..end }
    }

    /// What comes before the match, the match, and what follows it.
    #[doc(hidden)]
    pub fn split(&self) -> [&[u8]; 3] {
        let (head, after) = self.text.split_at(self.mark.end.min(self.text.len()));
        let (before, marked) = head.split_at(self.mark.start.min(head.len()));
        [before, marked, after]
    }
}

/// The exact totals of a pattern.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "json", derive(serde::Serialize, schemars::JsonSchema))]
#[non_exhaustive]
pub struct Totals {
    /// Occurrences in all documents.
    pub occurrences: u64,
    /// Documents with at least one.
    pub documents: u64,
}

impl Totals {
    /// So many occurrences in so many documents.
    #[doc(hidden)]
    #[inline]
    pub fn new(occurrences: u64, documents: u64) -> Self {
        Self { occurrences, documents }
    }
}

impl AddAssign for Totals {
    #[inline]
    fn add_assign(&mut self, other: Self) {
        self.occurrences += other.occurrences;
        self.documents += other.documents;
    }
}

/// What a query found, and the shards that it had to leave out.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Answer<T> {
    /// The hits, or the totals.
    pub value: T,
    /// Sorted. Empty unless the query allowed a partial answer.
    pub missing_shards: Vec<u32>,
}

impl<T> Answer<T> {
    /// An answer from every shard.
    pub fn complete(value: T) -> Self {
        Self { value, missing_shards: Vec::new() }
    }

    /// Notes that these shards were left out too.
    pub fn leave_out(&mut self, shards: impl IntoIterator<Item = u32>) {
        self.missing_shards.extend(shards);
        self.missing_shards.sort_unstable();
        self.missing_shards.dedup();
    }
}
