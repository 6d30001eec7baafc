//! A segment's structures, and all that it answers apart from searches.

use std::ops::Range;
use std::sync::OnceLock;

use topkd_model::Document;

use crate::fm::FmIndex;
use crate::format::{File, Format, Kind};
use crate::grid::Grid;
use crate::ids::Ids;
use crate::listing::Listing;
use crate::scoring::Scorer;
use crate::text::Text;
use crate::top_lists::{DocumentCounts, TopLists};
use crate::{
    CompiledQuery, DocId, Error, Hit, Layout, Matches, Ranked, Ranking, Searcher, Texts, WorkBudget,
};

/// An index over a fixed set of documents, used in place from its bytes.
pub struct Segment(Cell);

self_cell::self_cell!(
    struct Cell {
        owner: Box<dyn AsRef<[u8]> + Send + Sync>,
        #[covariant]
        dependent: Structures,
    }
);

/// The structures of a segment, borrowed from its bytes.
pub(crate) struct Structures<'a> {
    file: File<'a>,
    pub fm: FmIndex<'a>,
    pub ids: Ids<'a>,
    pub text: Text<'a>,
    pub ranker: Ranker<'a>,
    pub counts: Option<DocumentCounts<'a>>,
    pub scorer: Scorer<'a>,
    /// The documents that have a zero byte, in order, once a grep has needed them.
    pub binary_documents: OnceLock<Vec<DocId>>,
}

/// What yields a range's best documents.
pub(crate) enum Ranker<'a> {
    Lists(TopLists<'a>),
    Grid(Grid<'a>, Listing<'a>),
    /// There is at most one document, whose count is the number of rows.
    Nothing,
}

impl<'a> Structures<'a> {
    fn read(bytes: &'a [u8]) -> Result<Self, Error> {
        let file = File::parse(bytes)?;
        let fm = FmIndex::read(&file)?;
        let ids = file.read(Kind::Ids, |input| Ids::read(input, file.format, fm.documents))?;
        let ranker = match file.layout {
            Layout::Paper => Ranker::Grid(
                file.read(Kind::Grid, |input| Grid::read(input, fm.rows))?,
                file.read(Kind::Listing, Listing::read)?,
            ),
            _ if fm.documents <= 1 => Ranker::Nothing,
            _ => Ranker::Lists(file.read(Kind::TopLists, |input| {
                TopLists::read(input, file.format, fm.rows, fm.documents)
            })?),
        };
        let counts = file
            .read_if_present(Kind::DocumentCounts, |input| DocumentCounts::read(input, fm.rows))?;
        let text = Text::read(&file, &fm)?;
        let scorer = file.read(Kind::Scores, |input| Scorer::read(input, &fm))?;
        Ok(Self { file, fm, ids, text, ranker, counts, scorer, binary_documents: OnceLock::new() })
    }

    #[inline]
    pub fn check(&self, doc: DocId) -> Result<(), Error> {
        if doc.0 < self.fm.documents {
            return Ok(());
        }
        Err(Error::NoSuchDocument { number: doc.0, documents: self.fm.documents })
    }
}

impl Segment {
    /// Opens `bytes`, which must be aligned to 8, in constant time.
    ///
    /// Only the header is checked. Until [`verify`](Self::verify) has passed, damage elsewhere
    /// gives an error or a wrong answer, but never a panic or a hang.
    pub fn open(bytes: impl AsRef<[u8]> + Send + Sync + 'static) -> Result<Self, Error> {
        Cell::try_new(Box::new(bytes), |bytes| Structures::read((**bytes).as_ref())).map(Self)
    }

    /// Checks every byte against the checksums.
    pub fn verify(&self) -> Result<(), Error> {
        self.structures().file.verify()
    }

    /// The whole file.
    pub fn as_bytes(&self) -> &[u8] {
        (**self.0.borrow_owner()).as_ref()
    }

    /// The version of its file.
    pub fn format(&self) -> Format {
        self.structures().file.format
    }

    /// The layout that it was built with.
    pub fn layout(&self) -> Layout {
        self.structures().file.layout
    }

    /// The order that it ranks in.
    #[inline]
    pub fn ranking(&self) -> Ranking {
        self.structures().scorer.ranking
    }

    /// What a hit is ranked by: finite, and not negative.
    #[inline]
    pub fn score(&self, hit: Hit) -> f64 {
        self.structures().scorer.score(hit)
    }

    /// A document's weight; `None` unless the ranking is [`Ranking::Weight`].
    pub fn weight(&self, doc: DocId) -> Option<f64> {
        self.structures().scorer.weight(doc)
    }

    /// The document `doc` with its attributes, given its id and its text.
    pub fn document(&self, doc: DocId, id: String, text: Vec<u8>) -> Document {
        Document::new(id, text).with_weight(self.weight(doc))
    }

    /// The number of documents.
    pub fn documents(&self) -> u32 {
        self.structures().fm.documents
    }

    /// The total length of the documents.
    pub fn text_bytes(&self) -> u64 {
        (self.structures().fm.rows - self.documents()).into()
    }

    /// The name and size of each part of the file.
    pub fn components(&self) -> Vec<(&'static str, u64)> {
        self.structures().file.components()
    }

    /// A document's id.
    #[inline]
    pub fn id(&self, doc: DocId) -> Result<String, Error> {
        self.structures().check(doc)?;
        Ok(self.structures().ids.get(doc)?)
    }

    /// The document with this `id`.
    pub fn find(&self, id: &str) -> Result<Option<DocId>, Error> {
        Ok(self.structures().ids.find(id.as_bytes())?)
    }

    /// The first document whose id is above `id`; the number of documents if there is none.
    pub fn first_after(&self, id: &str) -> Result<DocId, Error> {
        let successor = [id.as_bytes(), &[0]].concat();
        Ok(self.structures().ids.lower_bound(&successor)?)
    }

    /// The first document whose id is not below `id`; the number of documents if there is none.
    pub fn first_from(&self, id: &str) -> Result<DocId, Error> {
        Ok(self.structures().ids.lower_bound(id.as_bytes())?)
    }

    /// A document's length in bytes.
    pub fn document_len(&self, doc: DocId) -> Result<u64, Error> {
        self.structures().check(doc)?;
        Ok(self.structures().fm.document_len(doc)?.into())
    }

    /// The bytes of `doc` at the offsets in `range`, as far as it has them.
    pub fn extract(&self, doc: DocId, range: Range<u64>) -> Result<Vec<u8>, Error> {
        self.structures().check(doc)?;
        Ok(self.structures().extract(&[(doc, range)])?.pop().unwrap_or_default())
    }

    /// Whole documents. Short ones decode several times faster together than one by one.
    pub fn extract_many(&self, docs: &[DocId]) -> Result<Vec<Vec<u8>>, Error> {
        docs.iter().try_for_each(|&doc| self.structures().check(doc))?;
        let excerpts: Vec<_> = docs.iter().map(|&doc| (doc, 0..u64::MAX)).collect();
        Ok(self.structures().extract(&excerpts)?)
    }

    /// Whether its text is only in the FM-index, and so is slow to read.
    pub fn is_self_index(&self) -> bool {
        matches!(self.structures().text, Text::SelfIndex(_))
    }

    /// Every document. A self-index decodes up to twice as fast this way, on the current rayon pool,
    /// but takes [`extract_all_memory`](Self::extract_all_memory) for it.
    pub fn extract_all(&self) -> Result<Texts<'_>, Error> {
        self.structures().extract_all()
    }

    /// The peak memory of [`extract_all`](Self::extract_all). The result keeps a byte for each byte.
    pub fn extract_all_memory(&self) -> u64 {
        u64::from(self.structures().fm.rows) * if self.is_self_index() { 5 } else { 1 }
    }

    /// For searches that stop when `budget` is gone.
    #[inline]
    pub fn within<'a>(&'a self, budget: &'a WorkBudget) -> Searcher<'a> {
        Searcher { structures: self.structures(), budget }
    }

    /// [`Searcher::search`], with no limit on its work.
    pub fn search<'p>(&self, pattern: &'p [u8]) -> Result<Matches<'_, 'p>, Error> {
        self.within(WorkBudget::UNLIMITED).search(pattern)
    }

    /// [`Searcher::search_query`], with no limit on its work.
    pub fn search_query(&self, query: &CompiledQuery) -> Result<Matches<'_, 'static>, Error> {
        self.within(WorkBudget::UNLIMITED).search_query(query)
    }

    /// [`Searcher::ranked_batch`], with no limit on its work.
    pub fn ranked_batch(
        &self,
        patterns: &[&[u8]],
        expected: usize,
    ) -> Result<Vec<Ranked<'_>>, Error> {
        self.within(WorkBudget::UNLIMITED).ranked_batch(patterns, expected)
    }

    /// Makes queries run the code for processors without POPCNT.
    #[cfg(test)]
    pub(crate) fn use_portable_code(&mut self) {
        self.0
            .with_dependent_mut(|_, structures| structures.fm.cpu = topkd_succinct::Cpu::PORTABLE);
    }

    #[inline]
    pub(crate) fn structures(&self) -> &Structures<'_> {
        self.0.borrow_dependent()
    }
}
