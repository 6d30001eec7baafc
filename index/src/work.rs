//! How a query is cancelled, or held to an amount of work.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::error::Halt;

/// The work that queries may still do. One that needs more ends with [`Error::Cancelled`].
///
/// A unit is about one step through the index: a byte of a pattern, a row counted, a hit drawn or a
/// byte decoded. That is some tens of nanoseconds when the index is in memory. Any loop whose length
/// depends on the data pays before each batch, of a few thousand rows or a window of text, so a query
/// notices within milliseconds that its budget is gone.
///
/// Clones share what is left, so another thread can [`cancel`](Self::cancel) through a clone.
///
/// [`Error::Cancelled`]: crate::Error::Cancelled
#[derive(Clone, Debug, Default)]
pub struct WorkBudget(Option<Arc<AtomicU64>>);

impl WorkBudget {
    /// The default: it never runs out, cannot be cancelled, and costs nothing to check.
    pub const UNLIMITED: &'static Self = &Self(None);

    /// A budget of so many `units`.
    pub fn new(units: u64) -> Self {
        Self(Some(Arc::new(AtomicU64::new(units))))
    }

    /// A budget that only [`cancel`](Self::cancel) ends.
    pub fn until_cancelled() -> Self {
        Self::new(u64::MAX)
    }

    /// Takes away all that is left.
    pub fn cancel(&self) {
        if let Some(left) = &self.0 {
            left.store(0, Relaxed);
        }
    }

    /// The units that are left.
    pub fn left(&self) -> u64 {
        self.0.as_ref().map_or(u64::MAX, |left| left.load(Relaxed))
    }

    /// Whether nothing is left.
    #[inline]
    pub fn is_gone(&self) -> bool {
        self.left() == 0
    }

    /// Pays for work that is about to be done.
    #[inline]
    pub(crate) fn spend(&self, units: u64) -> Result<(), Halt> {
        let Some(left) = &self.0 else { return Ok(()) };
        match left.fetch_update(Relaxed, Relaxed, |left| left.checked_sub(units)) {
            Ok(_) => Ok(()),
            Err(_) => Err(Halt::Cancelled),
        }
    }
}
