//! Relevance functions. Each is a function of the count and of one number per document, its
//! *factor*, and never falls as the count grows. That is all that the top lists need.

use std::cmp::Reverse;

use topkd_model::limits::is_weight;
use topkd_succinct::{Reader, Writer, prefetch};

use crate::fm::{FmIndex, PositionSamples};
use crate::hit::{Key, Order};
use crate::{DocId, Hit, Ranking};

// The values that Lucene and most of the literature use.
const BM25_K1: f64 = 1.2;
const BM25_B: f64 = 0.75;

/// The factor of a document with this length and weight.
#[inline(always)]
fn factor(ranking: Ranking, len: usize, weight: f64) -> f64 {
    match ranking {
        Ranking::Bm25 { average_len } => {
            BM25_K1 * (1.0 - BM25_B + BM25_B * (len as f64 / average_len.max(1.0)))
        }
        _ => weight,
    }
}

#[inline(always)]
fn score(ranking: Ranking, count: u32, factor: f64) -> f64 {
    match ranking {
        // In this form each rounding is monotone in the count; in the usual one it is not.
        Ranking::Bm25 { .. } => (BM25_K1 + 1.0) / (1.0 + factor / f64::from(count)),
        _ => f64::from(count) * factor,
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
        let factors = documents.map(|(len, weight)| factor(ranking, len, weight));
        (ranking != Ranking::Count).then(|| Self { ranking, factors: factors.collect() })
    }
}

impl Order for ByScore {
    /// The score's bits, which order as the score does; the inverted document; the count.
    type Key = u128;

    const IS_BY_COUNT: bool = false;

    #[inline(always)]
    fn key(&self, doc: DocId, count: u32) -> u128 {
        let score = score(self.ranking, count, self.factors[doc.index()]);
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
        let kind: usize = input.scalar()?;
        let average_len = f64::from_bits(input.scalar()?);
        let ranking = Ranking::named(Ranking::NAMES.get(kind)?, average_len)?;
        Some(Self { ranking, weights: input.array()?, positions: fm.positions })
    }

    pub fn weight(&self, doc: DocId) -> Option<f64> {
        // Damage must not make a score that cannot be ordered, such as NaN.
        self.weights
            .get(doc.index())
            .map(|&weight| if is_weight(weight) { weight.abs() } else { 0.0 })
    }

    #[inline]
    pub fn score(&self, hit: Hit) -> f64 {
        let len = match self.ranking {
            Ranking::Count => return hit.count.into(),
            Ranking::Bm25 { .. } => self.positions.span(hit.doc).map_or(0, |span| span.len()),
            _ => 0,
        };
        let weight = self.weight(hit.doc).unwrap_or(1.0);
        score(self.ranking, hit.count, factor(self.ranking, len, weight))
    }

    /// Starts loading what `score` needs.
    #[inline(always)]
    pub fn prefetch(&self, doc: DocId) {
        match self.ranking {
            Ranking::Bm25 { .. } => self.positions.prefetch_span(doc),
            Ranking::Weight => prefetch(self.weights, doc.index()),
            _ => {}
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
    // Most hits have count 1, and are in order already. They are moved to the end without a branch,
    // and only the others are sorted.
    let mut repeated = vec![Key::default(); hits.iter().filter(|hit| hit.count > 1).count() + 1];
    if repeated.len() == 1 {
        return;
    }
    let mut found = 0;
    let mut free_end = hits.len();
    for index in (0..hits.len()).rev() {
        let hit = hits[index];
        repeated[found] = Key::new(hit.doc, hit.count);
        hits[free_end - 1] = hit;
        found += usize::from(hit.count > 1);
        free_end -= usize::from(hit.count <= 1);
    }
    repeated.truncate(found);
    repeated.sort_unstable();
    for (hit, key) in hits.iter_mut().zip(repeated.into_iter().rev()) {
        *hit = key.hit();
    }
}
