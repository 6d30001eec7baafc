use std::ops::Range;

use topkd_model::Document;
use topkd_model::limits::check_pattern;

use crate::error::Inconsistent;
use crate::fm::{FmIndex, Lines};
use crate::format::{File, Kind};
use crate::grid::Grid;
use crate::ids::Ids;
use crate::listing::Listing;
use crate::query::Terms;
use crate::ranked::RangeHits;
use crate::scoring::Scorer;
use crate::top_lists::TopLists;
use crate::{CompiledQuery, DocId, Error, Hit, Layout, Matches, Ranked, Ranking};

/// An index over a fixed set of documents, used in place from its bytes.
pub struct Segment(Cell);

self_cell::self_cell!(
    struct Cell {
        owner: Box<dyn AsRef<[u8]> + Send + Sync>,
        #[covariant]
        dependent: Parts,
    }
);

/// The structures of a segment, borrowed from its bytes.
pub(crate) struct Parts<'a> {
    file: File<'a>,
    pub fm: FmIndex<'a>,
    pub ids: Ids<'a>,
    pub lines: Lines<'a>,
    pub ranker: Ranker<'a>,
    pub scorer: Scorer<'a>,
}

pub(crate) enum Ranker<'a> {
    Lists(TopLists<'a>),
    Grid(Grid<'a>, Listing<'a>),
}

impl<'a> Parts<'a> {
    fn read(bytes: &'a [u8]) -> Result<Self, Error> {
        let file = File::parse(bytes)?;
        let fm = FmIndex::read(&file)?;
        let ids = file.read(Kind::Ids, |input| Ids::read(input, fm.documents))?;
        let ranker = match file.layout {
            Layout::Paper => Ranker::Grid(
                file.read(Kind::Grid, |input| Grid::read(input, fm.rows))?,
                file.read(Kind::Listing, Listing::read)?,
            ),
            _ => Ranker::Lists(
                file.read(Kind::TopLists, |input| TopLists::read(input, fm.rows, fm.documents))?,
            ),
        };
        let lines = file.read(Kind::Lines, Lines::read)?;
        let scorer = file.read(Kind::Scores, |input| Scorer::read(input, &fm))?;
        Ok(Self { file, fm, ids, lines, ranker, scorer })
    }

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
        Cell::try_new(Box::new(bytes), |bytes| Parts::read((**bytes).as_ref())).map(Self)
    }

    /// Checks every byte against the checksums.
    pub fn verify(&self) -> Result<(), Error> {
        self.parts().file.verify()
    }

    /// The whole file.
    pub fn as_bytes(&self) -> &[u8] {
        (**self.0.borrow_owner()).as_ref()
    }

    /// The layout that it was built with.
    pub fn layout(&self) -> Layout {
        self.parts().file.layout
    }

    /// The order that it ranks in.
    pub fn ranking(&self) -> Ranking {
        self.parts().scorer.ranking
    }

    /// What a hit is ranked by: finite, and not negative.
    pub fn score(&self, hit: Hit) -> f64 {
        self.parts().scorer.score(hit)
    }

    /// A document's weight; `None` unless the ranking is [`Ranking::Weight`].
    pub fn weight(&self, doc: DocId) -> Option<f64> {
        self.parts().scorer.weight(doc)
    }

    /// The document `doc` with its attributes, given its id and its text.
    pub fn document(&self, doc: DocId, id: String, text: Vec<u8>) -> Document {
        Document::new(id, text).with_weight(self.weight(doc))
    }

    /// The number of documents.
    pub fn documents(&self) -> u32 {
        self.parts().fm.documents
    }

    /// The total length of the documents.
    pub fn text_bytes(&self) -> u64 {
        (self.parts().fm.rows - self.documents()).into()
    }

    /// The name and size of each part of the file.
    pub fn components(&self) -> Vec<(&'static str, u64)> {
        self.parts().file.components()
    }

    /// A document's id.
    pub fn id(&self, doc: DocId) -> Result<String, Error> {
        self.parts().check(doc)?;
        Ok(String::from_utf8(self.parts().ids.get(doc)?).map_err(|_| Inconsistent)?)
    }

    /// The document with this `id`.
    pub fn find(&self, id: &str) -> Result<Option<DocId>, Error> {
        let ids = &self.parts().ids;
        let doc = ids.lower_bound(id.as_bytes())?;
        Ok((doc.0 < self.documents() && ids.get(doc)? == id.as_bytes()).then_some(doc))
    }

    /// A document's length in bytes.
    pub fn document_len(&self, doc: DocId) -> Result<u64, Error> {
        self.parts().check(doc)?;
        Ok(self.parts().fm.document_len(doc)?.into())
    }

    /// The bytes of `doc` at the offsets in `range`, as far as it has them.
    pub fn extract(&self, doc: DocId, range: Range<u64>) -> Result<Vec<u8>, Error> {
        self.parts().check(doc)?;
        Ok(self.parts().fm.extract_one(doc, range)?)
    }

    /// Whole documents. Short ones decode several times faster together than one by one.
    pub fn extract_many(&self, docs: &[DocId]) -> Result<Vec<Vec<u8>>, Error> {
        docs.iter().try_for_each(|&doc| self.parts().check(doc))?;
        let parts: Vec<_> = docs.iter().map(|&doc| (doc, 0..u64::MAX)).collect();
        Ok(self.parts().fm.extract(&parts)?)
    }

    /// Finds `pattern`, in time linear in its length.
    pub fn search<'p>(&self, pattern: &'p [u8]) -> Result<Matches<'_, 'p>, Error> {
        check_pattern(pattern)?;
        Ok(Matches::plain(self.parts(), pattern, self.parts().fm.search(pattern)?))
    }

    /// Finds the strings of `query`, or refuses if answering it would take too much work.
    pub fn search_query(&self, query: &CompiledQuery<'_>) -> Result<Matches<'_, 'static>, Error> {
        Ok(Matches::compound(self.parts(), Terms::find(self.parts(), query)?))
    }

    /// What `search` and `ranked` give for each pattern, but faster: the walks of all patterns
    /// are interleaved. About 64 at a time is best.
    pub fn ranked_batch(
        &self,
        patterns: &[&[u8]],
        expected: usize,
    ) -> Result<Vec<Ranked<'_>>, Error> {
        patterns.iter().try_for_each(|pattern| check_pattern(pattern))?;
        let parts = self.parts();
        let found = parts.fm.search_many(patterns)?.into_iter().zip(patterns);
        let mut queries: Vec<_> = found
            .map(|(rows, pattern)| RangeHits::new(parts, rows, pattern.len(), expected))
            .collect();
        RangeHits::prepare_all(&mut queries, expected)?;
        Ok(queries.into_iter().map(Ranked::from).collect())
    }

    /// Makes queries run the code for processors without POPCNT.
    #[cfg(test)]
    pub(crate) fn use_portable_code(&mut self) {
        self.0.with_dependent_mut(|_, parts| parts.fm.cpu = topkd_succinct::Cpu::PORTABLE);
    }

    pub(crate) fn parts(&self) -> &Parts<'_> {
        self.0.borrow_dependent()
    }
}
