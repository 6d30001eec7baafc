//! Relevance functions. Each is a function of the count and of one number per document, its
//! *factor*, and never falls as the count grows. That is all that the top lists need.

use std::cmp::Reverse;

use topkd_succinct::{Reader, Writer, prefetch};

use crate::fm::{FmIndex, PositionSamples};
use crate::hit::Order;
use crate::{DocId, Error, Hit, Layout, MAX_WEIGHT};

// The values that Lucene and most of the literature use.
const BM25_K1: f64 = 1.2;
const BM25_B: f64 = 0.75;

/// What hits are ordered by: score down, then document up.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Ranking {
    /// The count.
    #[default]
    Count,
    /// count · 2.2 / (count + 1.2 · (0.25 + 0.75 · length / `average_len`)), lengths in bytes.
    ///
    /// BM25's inverse document frequency is left out: it is the same for all hits of a query, and
    /// would differ between shards.
    Bm25 {
        /// Fixed for a collection, so that all segments agree. Less than 1 counts as 1.
        average_len: f64,
    },
    /// The count times the document's weight.
    Weight,
}

impl Ranking {
    /// The name of each ranking.
    pub const NAMES: [&str; 3] = ["count", "bm25", "weight"];

    /// The ranking called `name`. Only BM25 uses `average_len`.
    pub fn named(name: &str, average_len: f64) -> Option<Self> {
        Self::all(average_len).into_iter().find(|ranking| ranking.name() == name)
    }

    /// The name that users give.
    pub fn name(self) -> &'static str {
        Self::NAMES[self.number()]
    }

    /// BM25's average length.
    pub fn average_len(self) -> Option<f64> {
        if let Self::Bm25 { average_len } = self { Some(average_len) } else { None }
    }

    fn all(average_len: f64) -> [Self; 3] {
        [Self::Count, Self::Bm25 { average_len }, Self::Weight]
    }

    /// Its place in `all`, which is stored.
    fn number(self) -> usize {
        match self {
            Self::Count => 0,
            Self::Bm25 { .. } => 1,
            Self::Weight => 2,
        }
    }

    /// Refuses a ranking that `layout` cannot store.
    pub fn check(self, layout: Layout) -> Result<(), Error> {
        if layout == Layout::Paper && self != Self::Count {
            return Err(Error::RankingNeedsLists);
        }
        Ok(())
    }

    #[inline(always)]
    fn factor(self, len: usize, weight: f64) -> f64 {
        match self {
            Self::Bm25 { average_len } => {
                BM25_K1 * (1.0 - BM25_B + BM25_B * (len as f64 / average_len.max(1.0)))
            }
            Self::Count | Self::Weight => weight,
        }
    }

    #[inline(always)]
    fn score(self, count: u32, factor: f64) -> f64 {
        match self {
            // In this form each rounding is monotone in the count; in the usual one it is not.
            Self::Bm25 { .. } => (BM25_K1 + 1.0) / (1.0 + factor / f64::from(count)),
            Self::Count | Self::Weight => f64::from(count) * factor,
        }
    }
}

/// The order of a ranking other than by count, while building.
pub(crate) struct ByScore {
    ranking: Ranking,
    factors: Vec<f64>,
}

impl ByScore {
    /// From each document's length and weight; `None` for [`Ranking::Count`].
    pub fn new(ranking: Ranking, documents: impl Iterator<Item = (usize, f64)>) -> Option<Self> {
        let factors = documents.map(|(len, weight)| ranking.factor(len, weight));
        (ranking != Ranking::Count).then(|| Self { ranking, factors: factors.collect() })
    }
}

impl Order for ByScore {
    /// The score's bits, which order as the score does; the inverted document; the count.
    type Key = u128;

    const IS_BY_COUNT: bool = false;

    #[inline(always)]
    fn key(&self, doc: DocId, count: u32) -> u128 {
        let score = self.ranking.score(count, self.factors[doc.index()]);
        u128::from(score.to_bits()) << 64 | u128::from(!doc.0) << 32 | u128::from(count)
    }

    #[inline(always)]
    fn hit(key: u128) -> Hit {
        Hit { doc: DocId(!(key >> 32) as u32), count: key as u32 }
    }
}

/// Scores the hits of a stored segment.
pub(crate) struct Scorer<'a> {
    pub ranking: Ranking,
    /// Empty unless the ranking is by weight.
    weights: &'a [f64],
    positions: PositionSamples<'a>,
}

impl<'a> Scorer<'a> {
    pub fn write(out: &mut Writer, ranking: Ranking, order: Option<&ByScore>) {
        out.scalar(ranking.number() as u64);
        out.scalar(ranking.average_len().unwrap_or(0.0).to_bits());
        let weights =
            order.filter(|_| ranking == Ranking::Weight).map(|order| order.factors.as_slice());
        out.array(weights.unwrap_or_default());
    }

    pub fn read(input: &mut Reader<'a>, fm: &FmIndex<'a>) -> Option<Self> {
        let (kind, average_len) = (input.scalar::<usize>()?, f64::from_bits(input.scalar()?));
        let ranking = *Ranking::all(average_len).get(kind)?;
        Some(Self { ranking, weights: input.array()?, positions: fm.positions })
    }

    pub fn weight(&self, doc: DocId) -> Option<f64> {
        // Damage must not make a score that has no place in the order.
        let is_valid = |weight: f64| (0.0..=MAX_WEIGHT).contains(&weight);
        self.weights
            .get(doc.index())
            .map(|&weight| if is_valid(weight) { weight.abs() } else { 0.0 })
    }

    #[inline]
    pub fn score(&self, hit: Hit) -> f64 {
        let len = match self.ranking {
            Ranking::Bm25 { .. } => self.positions.span(hit.doc).map_or(0, |span| span.len()),
            Ranking::Count | Ranking::Weight => 0,
        };
        self.ranking.score(hit.count, self.ranking.factor(len, self.weight(hit.doc).unwrap_or(1.0)))
    }

    /// Starts loading what `score` needs.
    #[inline(always)]
    pub fn prefetch(&self, doc: DocId) {
        match self.ranking {
            Ranking::Count => {}
            Ranking::Bm25 { .. } => self.positions.prefetch_span(doc),
            Ranking::Weight => prefetch(self.weights, doc.index()),
        }
    }

    /// Puts hits that are in document order best first.
    pub fn sort(&self, hits: &mut [Hit]) {
        match self.ranking {
            Ranking::Count => sort_by_count(hits),
            _ => hits.sort_by_cached_key(|&hit| Reverse(self.score(hit).to_bits())),
        }
    }
}

/// Puts hits that are in document order highest count first.
pub(crate) fn sort_by_count(hits: &mut [Hit]) {
    hits.sort_by_key(|hit| Reverse(hit.count));
}
