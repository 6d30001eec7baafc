//! Questions and their answers.

use std::ops::{AddAssign, Range};

use topkd_index::{QuerySpec, Snippet};

use crate::{Error, MAX_ID_BYTES, Result, check_pattern};

/// The most snippets of one hit.
pub const MAX_SNIPPETS: usize = 1000;

/// What a query asks of a document, beyond containing its pattern. A document's count is the sum
/// over the pattern, `or` and `and`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Conditions {
    /// Any of these will do in place of the pattern.
    pub or: Vec<Vec<u8>>,
    /// Each of these must occur too.
    pub and: Vec<Vec<u8>>,
    /// None of these may occur.
    pub not: Vec<Vec<u8>>,
    /// The id must start with this.
    pub id_prefix: String,
    /// All patterns match under Unicode simple case folding.
    pub ignore_case: bool,
    /// All patterns match their reverse complements too.
    pub both_strands: bool,
}

/// A query's strings, checked, in the form that segments take.
pub(super) enum Strings<'a> {
    Plain(&'a [u8]),
    Compound(topkd_index::Query),
}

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
    /// How many snippets a search gives for each hit.
    pub snippets: usize,
    pub(super) conditions: Option<&'a Conditions>,
}

impl<'a> Query<'a> {
    /// The best ten documents for `pattern`.
    pub fn new(pattern: &'a [u8]) -> Self {
        Self { pattern, k: 10, offset: 0, min_count: 1, snippets: 0, conditions: None }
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

    /// Sets how many snippets a search gives for each hit.
    #[must_use]
    pub fn snippets(self, snippets: usize) -> Self {
        Self { snippets, ..self }
    }

    /// Adds conditions. Empty ones cost nothing.
    #[must_use]
    pub fn conditions(self, conditions: &'a Conditions) -> Self {
        Self { conditions: Some(conditions).filter(|it| **it != Conditions::default()), ..self }
    }

    /// Refuses a query that no collection would take.
    pub fn check(&self) -> Result<()> {
        self.strings().map(drop)
    }

    #[inline]
    pub(super) fn strings(&self) -> Result<Strings<'a>> {
        check_pattern(self.pattern)?;
        if self.snippets > MAX_SNIPPETS {
            let message =
                format!("a hit has at most {MAX_SNIPPETS} snippets, not {}", self.snippets);
            return Err(Error::bad_input(message));
        }
        self.conditions.map_or(Ok(Strings::Plain(self.pattern)), |conditions| {
            conditions.around(self.pattern).map(Strings::Compound)
        })
    }

    /// How many hits a search draws.
    pub(super) fn depth(&self) -> usize {
        self.offset.saturating_add(self.k)
    }
}

impl Conditions {
    fn around(&self, pattern: &[u8]) -> Result<topkd_index::Query> {
        if self.id_prefix.len() > MAX_ID_BYTES {
            let message =
                format!("the id prefix is longer than an id can be, {MAX_ID_BYTES} bytes");
            return Err(Error::bad_input(message));
        }
        let [mut any_of, all_of, none_of] = [&self.or, &self.and, &self.not]
            .map(|group| Vec::from_iter(group.iter().map(Vec::as_slice)));
        any_of.insert(0, pattern);
        let spec = QuerySpec {
            any_of: &any_of,
            all_of: &all_of,
            none_of: &none_of,
            id_prefix: &self.id_prefix,
            ignore_case: self.ignore_case,
            both_strands: self.both_strands,
        };
        topkd_index::Query::new(&spec).map_err(Error::bad_input)
    }
}

/// A document that contains the pattern.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Hit {
    /// The document's id.
    pub id: String,
    /// How often it contains the pattern, overlaps included.
    pub count: u64,
    /// What the collection ranks by.
    pub score: f64,
    /// Its first matches, if the query asked for them.
    pub snippets: Vec<Snippet>,
}

impl Hit {
    /// A hit of `count` occurrences in `id`, scored by its count.
    pub fn new(id: impl Into<String>, count: u64) -> Self {
        Self { id: id.into(), count, score: count as f64, snippets: Vec::new() }
    }
}

/// A snippet as JSON has it: in UTF-8, with U+FFFD for what is not.
#[derive(Clone, Debug, serde::Serialize)]
pub struct SnippetText {
    offset: u64,
    line: u64,
    text: String,
    /// Where the match starts and ends in the bytes of `text`.
    mark: [usize; 2],
}

impl SnippetText {
    /// From the fields of a [`Snippet`]. `mark` is cut to `text`.
    pub fn new(offset: u64, line: u64, text: &[u8], mark: Range<usize>) -> Self {
        let (head, after) = text.split_at(mark.end.min(text.len()));
        let (before, marked) = head.split_at(mark.start.min(head.len()));
        let [before, marked, after] = [before, marked, after].map(String::from_utf8_lossy);
        let mark = [before.len(), before.len() + marked.len()];
        Self { offset, line, text: [before, marked, after].concat(), mark }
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
