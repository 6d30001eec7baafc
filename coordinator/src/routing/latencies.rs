//! How long reads usually take, which decides when one is hedged.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::Duration;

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
    Other,
}

/// A moving average of the time of each [`ReadKind`], in microseconds.
#[derive(Default)]
pub(crate) struct Latencies([AtomicU32; 4]);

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
