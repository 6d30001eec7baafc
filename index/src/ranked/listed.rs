//! A ranking by count as a list: in one total order on every layout, and from any point on.

use super::Ranked;
use crate::Hit;
use crate::error::Halt;
use crate::hit::Key;

pub(crate) struct Listed<'a> {
    by_count: Ranked<'a>,
    min_count: u64,
    /// Hits that are better than this are passed over.
    start: Key,
    /// Whether `by_count` has yet to give its hits of count 1 in the listing's own order.
    has_unordered_tail: bool,
}

impl<'a> Listed<'a> {
    pub fn new(by_count: Ranked<'a>, min_count: u64, start: Key, has_unordered_tail: bool) -> Self {
        Self { by_count, min_count, start, has_unordered_tail }
    }

    pub fn next(&mut self) -> Result<Option<Hit>, Halt> {
        while let Some(hit) = self.by_count.draw().transpose()? {
            if u64::from(hit.count) < self.min_count {
                break;
            }
            if hit.count == 1 && self.has_unordered_tail {
                self.sort_tail(hit);
            } else if Key::new(hit.doc, hit.count) <= self.start {
                return Ok(Some(hit));
            }
        }
        Ok(None)
    }

    /// Draws all hits that follow `first`, and goes on with it and them in document order.
    fn sort_tail(&mut self, first: Hit) {
        let rest = std::iter::from_fn(|| self.by_count.draw());
        let tail = std::iter::once(Ok(first)).chain(rest).collect();
        self.by_count = Ranked::sorted(tail, |hits| hits.sort_unstable_by_key(|hit| hit.doc));
        self.has_unordered_tail = false;
    }
}
