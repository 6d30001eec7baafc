//! Limits how fast a server rewrites its record.
//!
//! etcd keeps every version of a record until it compacts, and refuses all writes once they fill
//! its quota, 2 GiB by default. A record lists all of a server's shards, so one write for each
//! shard that loads would cost the square of their number. This token bucket lets an occasional
//! change out at once, and makes a long run of changes share few writes.

use std::time::{Duration, Instant};

/// What a server may write in the long run: 14 MiB an hour.
const BYTES_PER_SECOND: f64 = 4096.0;
/// What it may write beyond that after a quiet time.
const BURST_BYTES: f64 = (2 << 20) as f64;
/// About what etcd stores with each version, beside the value.
const OVERHEAD_BYTES: usize = 256;
/// Lets the shards of a new collection, which load within milliseconds, share a write.
const LEAST_PAUSE: Duration = Duration::from_millis(50);

pub(super) struct WriteBudget {
    /// The bytes that were left just after `last_write`. Negative if that write took more than
    /// there were; the next then waits until the debt is paid.
    balance: f64,
    last_write: Option<Instant>,
}

impl WriteBudget {
    pub fn new() -> Self {
        Self { balance: BURST_BYTES, last_write: None }
    }

    /// How long the next write must wait.
    pub fn wait(&self, now: Instant) -> Duration {
        let Some(last_write) = self.last_write else { return Duration::ZERO };
        let debt = (-self.balance).max(0.0);
        let pause = Duration::from_secs_f64(debt / BYTES_PER_SECOND).max(LEAST_PAUSE);
        pause.saturating_sub(now - last_write)
    }

    /// Counts a write of a record of this size.
    pub fn spend(&mut self, record_bytes: usize, now: Instant) {
        let idle = self.last_write.map_or(Duration::ZERO, |last_write| now - last_write);
        let refilled = self.balance + idle.as_secs_f64() * BYTES_PER_SECOND;
        // Urgent writes do not wait. Their debts do not add up, or the next wait would be unbounded.
        let available = refilled.clamp(0.0, BURST_BYTES);
        self.balance = available - (record_bytes + OVERHEAD_BYTES) as f64;
        self.last_write = Some(now);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// 2,500 collections of 8 shards on one server, which loads five shards a second.
    #[test]
    fn a_long_cold_start_writes_little_and_is_announced_soon_after() {
        let mut budget = WriteBudget::new();
        let mut now = Instant::now();
        let mut written = 0;
        for loaded in 1..=20_000 {
            now += Duration::from_millis(200);
            if budget.wait(now).is_zero() {
                let record_bytes = 7 * loaded;
                budget.spend(record_bytes, now);
                written += record_bytes;
            }
            assert!(budget.wait(now) < Duration::from_secs(35));
        }
        // One write for each shard would come to 1.4 GB.
        assert!((10 << 20..20 << 20).contains(&written), "{written}");

        now += Duration::from_secs(600);
        budget.spend(140_000, now);
        assert_eq!(budget.wait(now), LEAST_PAUSE);
    }

    #[test]
    fn writes_that_did_not_wait_do_not_lengthen_the_next_wait() {
        let mut budget = WriteBudget::new();
        let now = Instant::now();
        (0..1000).for_each(|_| budget.spend(40_000, now));
        assert_eq!(budget.wait(now).as_secs(), 9);
    }
}
