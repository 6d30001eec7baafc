//! Hits, best first, computed as they are drawn.

mod listed;
mod merge;
mod range;

use crate::error::Halt;
use crate::expression::Verified;
use crate::{Error, Hit};
pub(crate) use listed::Listed;
pub(crate) use merge::Merge;
pub(crate) use range::RangeHits;

/// The documents that match, best first, computed as they are drawn. It ends after an error.
pub struct Ranked<'a>(Source<'a>);

enum Source<'a> {
    Range(RangeHits<'a>),
    Merge(Box<Merge<'a>>),
    Listed(Box<Listed<'a>>),
    Verified(Box<Verified<'a>>),
    /// All hits, already in order.
    Sorted(std::vec::IntoIter<Hit>),
    Halted(Halt),
}

impl<'a> From<RangeHits<'a>> for Ranked<'a> {
    fn from(hits: RangeHits<'a>) -> Self {
        Self(Source::Range(hits))
    }
}

impl<'a> From<Listed<'a>> for Ranked<'a> {
    fn from(hits: Listed<'a>) -> Self {
        Self(Source::Listed(Box::new(hits)))
    }
}

impl<'a> From<Verified<'a>> for Ranked<'a> {
    fn from(hits: Verified<'a>) -> Self {
        Self(Source::Verified(Box::new(hits)))
    }
}

impl<'a> Ranked<'a> {
    /// Does one step of the work that the next hit needs, where that hit has to be verified in the text.
    /// If it is then still not known, this returns a hit that it cannot beat.
    ///
    /// A caller that merges several rankings so verifies only in those that can still win.
    #[inline]
    pub fn refine(&mut self) -> Result<Option<Hit>, Error> {
        let Source::Verified(hits) = &mut self.0 else { return Ok(None) };
        Ok(hits.refine()?)
    }

    pub(crate) fn merged(merge: Result<Merge<'a>, Halt>) -> Self {
        Self(merge.map_or_else(Source::Halted, |merge| Source::Merge(Box::new(merge))))
    }

    pub(crate) fn sorted(hits: Result<Vec<Hit>, Halt>, sort: impl FnOnce(&mut [Hit])) -> Self {
        Self(hits.map_or_else(Source::Halted, |mut hits| {
            sort(&mut hits);
            Source::Sorted(hits.into_iter())
        }))
    }

    #[inline]
    fn draw(&mut self) -> Option<Result<Hit, Halt>> {
        let next = match &mut self.0 {
            Source::Range(hits) => hits.next()?,
            Source::Merge(merge) => merge.next().transpose()?,
            Source::Listed(listed) => listed.next().transpose()?,
            Source::Verified(hits) => hits.next().transpose()?,
            Source::Sorted(hits) => Ok(hits.next()?),
            Source::Halted(halt) => Err(*halt),
        };
        if next.is_err() {
            self.0 = Source::Sorted(Vec::new().into_iter());
        }
        Some(next)
    }
}

impl Iterator for Ranked<'_> {
    type Item = Result<Hit, Error>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        Some(self.draw()?.map_err(Error::from))
    }
}
