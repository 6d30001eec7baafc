//! The queues in which walks wait for their next task.

use std::ops::Range;

use super::waves::BATCH_ROWS;

/// The walks in a queue have no row in common, so there are at most [`BATCH_ROWS`]. They start a
/// little way in, and a power of two makes the bounds check a mask.
const QUEUE_LEN: usize = 2 * BATCH_ROWS as usize;

/// How much further in each queue starts than the one before: eleven cache lines of walks.
const STAGGER: usize = 44;

/// A list of fixed capacity that is pushed to without a branch.
pub(super) struct Queue<T> {
    items: Box<[T; QUEUE_LEN]>,
    /// The index of the first item. Each queue has its own, since their memory is aligned alike, and
    /// their first items would compete for one set of the cache.
    start: usize,
    end: usize,
}

impl<T: Copy + Default> Queue<T> {
    /// The `number`-th of the queues that are used together.
    pub fn new(number: usize) -> Self {
        let start = STAGGER * number;
        Self { items: Box::new([T::default(); QUEUE_LEN]), start, end: start }
    }

    #[inline(always)]
    pub fn indexes(&self) -> Range<usize> {
        self.start..self.end
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        self.end - self.start
    }

    /// Always writes `item` past the end, and keeps it if `condition` holds.
    #[inline(always)]
    pub fn push_if(&mut self, condition: bool, item: T) {
        self.items[self.end % QUEUE_LEN] = item;
        self.end += usize::from(condition);
    }

    #[inline(always)]
    pub fn get(&self, index: usize) -> T {
        self.items[index % QUEUE_LEN]
    }

    /// Empties the queue, and returns the indexes of its items. `get` still finds each of them until
    /// a push reaches its index, so a loop over them may push one item back for each that it reads.
    #[inline(always)]
    pub fn take(&mut self) -> Range<usize> {
        self.start..std::mem::replace(&mut self.end, self.start)
    }

    #[inline(always)]
    pub fn get_mut(&mut self, index: usize) -> &mut T {
        &mut self.items[index % QUEUE_LEN]
    }

    /// Always writes all of `items` past the end, and keeps the first `len`.
    #[inline(always)]
    pub fn push_first<const N: usize>(&mut self, len: usize, items: [T; N]) {
        for (index, item) in (self.end..).zip(items) {
            *self.get_mut(index) = item;
        }
        self.end += len;
    }
}
