use crate::fm::Rows;
use crate::segment::Parts;
use crate::{DocId, Error, Hit, Ranked, tally};

/// The occurrences of one pattern in one segment.
#[derive(Clone, Copy)]
pub struct Matches<'a, 'p> {
    pub(crate) parts: &'a Parts<'a>,
    pub(crate) pattern: &'p [u8],
    pub(crate) rows: Rows,
}

impl<'a> Matches<'a, '_> {
    /// Their number, in constant time.
    pub fn occurrences(&self) -> u64 {
        self.rows.len().into()
    }

    /// Every document that has one, by count down and then by number up; but under
    /// [`Layout::Paper`](crate::Layout::Paper), those with count 1 come in no particular order.
    ///
    /// Drawing k hits takes O(k) time. `expected` is only a hint of how many will be drawn.
    pub fn ranked(&self, expected: usize) -> Ranked<'a> {
        Ranked::new(self.parts, self.rows, self.pattern.len(), expected)
    }

    /// Every document that has one, in the order of their numbers. Takes time per occurrence.
    pub fn counts(&self) -> Result<Vec<Hit>, Error> {
        Ok(tally::count(&self.parts.fm, &[self.rows])?.next().unwrap_or_default())
    }

    /// The offsets of the first `limit` occurrences in `doc`, ascending.
    pub fn offsets(&self, doc: DocId, limit: usize) -> Result<Vec<u64>, Error> {
        self.parts.check(doc)?;
        Ok(self.parts.fm.offsets(self.pattern, self.rows, doc, limit)?)
    }
}
