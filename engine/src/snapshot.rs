//! Queries.

use std::ops::{ControlFlow, Range};

use topkd_model::{Document, DocumentLines, Explanation, GrepOptions, Hit, Query, Stats, Totals};
use topkd_store::{Result, WorkBudget};

/// Refuses a pattern and a query that no collection would take, as a search would.
pub fn check_query(pattern: impl AsRef<[u8]>, query: &Query) -> Result<()> {
    topkd_store::check_query(pattern.as_ref(), query)
}

/// The documents of a collection at one moment. Later writes and merges do not change it. It is
/// cheap to clone, and threads may share it.
///
/// ```
/// use topkd_engine::{MemoryIndex, Query};
///
/// let mut index = MemoryIndex::new()?;
/// index.upsert("src/a.rs", "// TODO: one\n// todo: two\n")?;
/// index.upsert("src/b.rs", "// TODO, FIXME\n")?;
/// index.upsert("notes.md", "TODO\n")?;
/// let (snapshot, _) = index.finish()?;
///
/// let query = Query::new().ignore_case(true).not("fixme").id_prefix("src/").snippets(2);
/// let hits = snapshot.search("todo", &query)?;
/// assert_eq!(hits.len(), 1);
/// assert_eq!(hits[0].snippets[1].line, 2);
/// assert_eq!(hits[0].snippets[1].text, b"// todo: two");
///
/// assert_eq!(snapshot.count("TODO", &Query::new())?.documents, 3);
/// let rest: Vec<_> = snapshot.list("TODO", &Query::new().offset(2))?.collect::<Result<_, _>>()?;
/// assert_eq!(rest[0].id, "src/b.rs");
/// assert_eq!(snapshot.get_range("notes.md", 0..4)?.unwrap(), b"TODO");
/// # Ok::<(), topkd_engine::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Snapshot(pub(crate) topkd_store::Snapshot);

/// Cancels the queries of a [`Snapshot::cancellable`] when it is dropped.
#[derive(Debug)]
#[must_use = "dropping it cancels the queries"]
pub struct CancelGuard(WorkBudget);

impl Drop for CancelGuard {
    fn drop(&mut self) {
        self.0.cancel();
    }
}

impl Snapshot {
    /// The same snapshot, and a guard that another thread can drop to stop it. Its searches, counts,
    /// lists and greps then fail with [`ErrorKind::Cancelled`](crate::ErrorKind::Cancelled).
    ///
    /// ```
    /// use topkd_engine::{ErrorKind, MemoryIndex, Query};
    ///
    /// let mut index = MemoryIndex::new()?;
    /// index.upsert("a", "banana")?;
    /// let (snapshot, guard) = index.finish()?.0.cancellable();
    /// let query = Query::new().regex(true);
    /// assert_eq!(snapshot.count(".a", &query)?.occurrences, 3);
    /// drop(guard);
    /// assert_eq!(snapshot.count(".a", &query).unwrap_err().kind(), ErrorKind::Cancelled);
    /// # Ok::<(), topkd_engine::Error>(())
    /// ```
    pub fn cancellable(self) -> (Self, CancelGuard) {
        let budget = WorkBudget::until_cancelled();
        (Self(self.0.within(budget.clone())), CancelGuard(budget))
    }

    /// The best `k` documents that contain `pattern`: by score, highest first, then by id.
    #[inline]
    pub fn search(&self, pattern: impl AsRef<[u8]>, query: &Query) -> Result<Vec<Hit>> {
        self.0.search(pattern.as_ref(), query)
    }

    /// What [`search`](Self::search) gives for each pattern. Their cache misses overlap.
    pub fn search_batch(
        &self,
        patterns: &[impl AsRef<[u8]>],
        query: &Query,
    ) -> Result<Vec<Vec<Hit>>> {
        self.0.search_batch(patterns, query)
    }

    /// How often `pattern` occurs, and in how many documents. The time follows the occurrences.
    pub fn count(&self, pattern: impl AsRef<[u8]>, query: &Query) -> Result<Totals> {
        self.0.count(pattern.as_ref(), query)
    }

    /// Every document that contains `pattern`, highest count first, found as it is drawn. The
    /// query's `k` and `snippets` do not apply. It ends after an error.
    pub fn list<'a, P: AsRef<[u8]>>(
        &'a self,
        pattern: P,
        query: &Query,
    ) -> Result<impl Iterator<Item = Result<Hit>> + use<'a, P>> {
        let offset = query.offset;
        let ranked = self.0.list(pattern.as_ref(), query)?.enumerate();
        Ok(ranked.filter(move |(rank, hit)| *rank >= offset || hit.is_err()).map(|(_, hit)| hit))
    }

    /// Gives `receive` the lines that match `pattern`, a batch at a time and by id, until it breaks.
    /// The lines are found on all cores, and only a few megabytes ahead of `receive`.
    ///
    /// Of the query, only the conditions apply. A line matches if the pattern or one of `or` or `and`
    /// does, and matches do not overlap.
    ///
    /// ```
    /// use std::ops::ControlFlow;
    /// use topkd_engine::{GrepOptions, MemoryIndex, Query};
    ///
    /// let mut index = MemoryIndex::new()?;
    /// index.upsert("a.c", "lock(a);\nwork();\nunlock(a);\n")?;
    /// let (snapshot, _) = index.finish()?;
    ///
    /// let mut numbers = Vec::new();
    /// snapshot.grep(r"(un)?lock\(", &Query::new().regex(true), &GrepOptions::new(), |batch| {
    ///     numbers.extend(batch.iter().flat_map(|piece| &piece.lines).map(|line| line.number));
    ///     ControlFlow::Continue(())
    /// })?;
    /// assert_eq!(numbers, [1, 3]);
    /// # Ok::<(), topkd_engine::Error>(())
    /// ```
    pub fn grep(
        &self,
        pattern: impl AsRef<[u8]>,
        query: &Query,
        options: &GrepOptions,
        mut receive: impl FnMut(Vec<DocumentLines>) -> ControlFlow<()>,
    ) -> Result<Explanation> {
        self.0.grep(pattern.as_ref(), query, options, &mut receive)
    }

    /// Runs the [`search`](Self::search), and tells how it was answered.
    pub fn explain(&self, pattern: impl AsRef<[u8]>, query: &Query) -> Result<Explanation> {
        self.0.explain(pattern.as_ref(), query)
    }

    /// A document's bytes, if there is one with this id.
    pub fn get(&self, id: &str) -> Result<Option<Vec<u8>>> {
        self.0.get(id)
    }

    /// The bytes of a document at the offsets in `range`, as far as it has them.
    pub fn get_range(&self, id: &str, range: Range<u64>) -> Result<Option<Vec<u8>>> {
        self.0.get_range(id, range)
    }

    /// Every document, in the byte order of the ids. It ends after an error.
    pub fn export(&self) -> impl Iterator<Item = Result<Document>> + '_ {
        self.0.export()
    }

    /// Its sizes.
    pub fn stats(&self) -> Stats {
        self.0.stats()
    }

    /// Reads the whole index into the page cache now, so that no query waits for the disk.
    pub fn warm(&self) {
        self.0.warm();
    }
}
