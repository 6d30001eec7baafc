//! Hits, best first, computed as they are drawn.

mod merge;
mod range;

use crate::error::Inconsistent;
use crate::{Error, Hit};
pub(crate) use merge::Merge;
pub(crate) use range::RangeHits;

/// The documents that match, best first, computed as they are drawn.
pub struct Ranked<'a>(Kind<'a>);

enum Kind<'a> {
    Range(RangeHits<'a>),
    Merge(Box<Merge<'a>>),
    /// All hits, already in order.
    Sorted(std::vec::IntoIter<Hit>),
    Failed,
}

impl<'a> From<RangeHits<'a>> for Ranked<'a> {
    fn from(hits: RangeHits<'a>) -> Self {
        Self(Kind::Range(hits))
    }
}

impl<'a> Ranked<'a> {
    pub(crate) fn merged(merge: Result<Merge<'a>, Inconsistent>) -> Self {
        Self(merge.map_or(Kind::Failed, |merge| Kind::Merge(Box::new(merge))))
    }

    pub(crate) fn sorted(
        hits: Result<Vec<Hit>, Inconsistent>,
        sort: impl FnOnce(&mut [Hit]),
    ) -> Self {
        Self(hits.map_or(Kind::Failed, |mut hits| {
            sort(&mut hits);
            Kind::Sorted(hits.into_iter())
        }))
    }
}

impl Iterator for Ranked<'_> {
    type Item = Result<Hit, Error>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        let next = match &mut self.0 {
            Kind::Range(hits) => hits.next()?,
            Kind::Merge(merge) => merge.next().transpose()?,
            Kind::Sorted(hits) => Ok(hits.next()?),
            Kind::Failed => Err(Inconsistent),
        };
        if next.is_err() {
            self.0 = Kind::Sorted(Vec::new().into_iter());
        }
        Some(next.map_err(Error::from))
    }
}
