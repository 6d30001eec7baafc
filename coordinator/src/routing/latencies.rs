//! How long reads usually take, which decides when one is hedged.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::Duration;

use topkd_model::Query;

/// A call is hedged when it has taken this many times as long as usual.
const HEDGE_FACTOR: u32 = 4;
const LEAST_HEDGE_DELAY: Duration = Duration::from_millis(20);
/// A longer read counts as this long, so that one stall does not put hedges off for long.
const LONGEST_SAMPLE: Duration = Duration::from_secs(2);

/// The kinds of read, whose usual times differ.
#[derive(Clone, Copy)]
pub(crate) enum ReadKind {
    Search,
    Batch,
    Count,
    /// Any read that verifies a regular expression in the text.
    Expression,
    Other,
}

impl ReadKind {
    /// This kind, unless `query` has expressions, whose time says nothing of other reads'.
    pub fn for_query(self, query: &Query) -> Self {
        if query.conditions.has_expressions() { Self::Expression } else { self }
    }

    /// Whether a healthy server may take far longer than usual, so that time alone is no reason
    /// to hedge.
    pub fn may_take_long(self) -> bool {
        matches!(self, Self::Count | Self::Expression)
    }
}

/// A moving average of the time of each [`ReadKind`], in microseconds.
#[derive(Default)]
pub(crate) struct Latencies([AtomicU32; 5]);

impl Latencies {
    pub fn hedge_delay(&self, kind: ReadKind) -> Duration {
        let usual = Duration::from_micros(self.0[kind as usize].load(Relaxed).into());
        (HEDGE_FACTOR * usual).max(LEAST_HEDGE_DELAY)
    }

    /// Each read moves the average an eighth of the way to its own time.
    pub fn record(&self, kind: ReadKind, time: Duration) {
        let average = &self.0[kind as usize];
        let micros = time.min(LONGEST_SAMPLE).as_micros() as u32;
        average.store((7 * average.load(Relaxed) + micros) / 8, Relaxed);
    }
}
