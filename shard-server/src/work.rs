//! Where work runs, and what it may use.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::{Duration, Instant};

use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tonic::Status;
use topkd_service::blocking;
use topkd_store::{MIN_MEMORY, WorkBudget};

/// Threads for queries that may be long. Those that wait for one have already been admitted.
pub(crate) struct Workers(Arc<Semaphore>);

impl Default for Workers {
    fn default() -> Self {
        // More than cores, since a cold query waits for the disk, and so that a few long ones do
        // not hold up the rest.
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        Self(Arc::new(Semaphore::new((4 * cores).min(64))))
    }
}

/// Cancels a query's budget when it is dropped, with the call or the stream that wanted the answer.
pub(crate) struct CancelOnDrop(WorkBudget);

impl CancelOnDrop {
    pub fn new() -> Self {
        Self(WorkBudget::until_cancelled())
    }

    pub fn budget(&self) -> WorkBudget {
        self.0.clone()
    }
}

impl Drop for CancelOnDrop {
    fn drop(&mut self) {
        self.0.cancel();
    }
}

impl Workers {
    /// Runs `work` on a thread, with a budget that is cancelled if this future is dropped.
    pub async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce(WorkBudget) -> topkd_store::Result<T> + Send + 'static,
    ) -> Result<T, Status> {
        let permit = self.0.clone().acquire_owned().await;
        let guard = CancelOnDrop::new();
        let budget = guard.budget();
        blocking(move || {
            let _permit = permit;
            work(budget)
        })
        .await
    }
}

/// Whether a collection's small searches are quick just now. A quick one takes less time than a
/// trip to another thread, so it runs in place. They are not quick when the index is cold, or
/// when they have to pass over many deleted documents.
#[derive(Default)]
pub(crate) struct Pace {
    quick_in_a_row: AtomicU32,
}

impl Pace {
    const QUICK: Duration = Duration::from_millis(1);
    /// After so many quick searches in a row, the next is expected to be quick too.
    const TRUSTED_AFTER: u32 = 4;

    pub fn is_quick(&self) -> bool {
        self.quick_in_a_row.load(Relaxed) >= Self::TRUSTED_AFTER
    }

    pub fn time<T>(&self, search: impl FnOnce() -> T) -> T {
        let started = Instant::now();
        let result = search();
        if started.elapsed() > Self::QUICK {
            self.quick_in_a_row.store(0, Relaxed);
        } else if !self.is_quick() {
            self.quick_in_a_row.fetch_add(1, Relaxed);
        }
        result
    }
}

/// Memory for building segments, handed out in the order of asking.
pub(crate) struct Memory {
    mebibytes: Arc<Semaphore>,
    total: u32,
}

/// A share of a [`Memory`], returned when dropped.
pub(crate) struct Grant {
    bytes: u64,
    _share: Option<OwnedSemaphorePermit>,
}

impl Memory {
    pub fn new(bytes: u64) -> Self {
        let total = (bytes.max(MIN_MEMORY) >> 20).min(1 << 24) as u32;
        Self { mebibytes: Arc::new(Semaphore::new(total as usize)), total }
    }

    pub fn total(&self) -> u64 {
        u64::from(self.total) << 20
    }

    /// Waits for this many bytes, or for all there are.
    pub async fn reserve(&self, bytes: u64) -> Grant {
        let bytes = bytes.clamp(MIN_MEMORY, self.total());
        let share = self.mebibytes.clone().acquire_many_owned((bytes >> 20) as u32).await;
        Grant { bytes, _share: share.ok() }
    }
}

impl Grant {
    pub fn bytes(&self) -> u64 {
        self.bytes
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn dropping_a_call_cancels_its_budget() {
        let workers = Workers::default();
        let (send_budget, budget) = tokio::sync::oneshot::channel();
        let (_release, released) = std::sync::mpsc::channel::<()>();
        let mut call = Box::pin(workers.run(move |budget| {
            _ = send_budget.send(budget);
            Ok(released.recv())
        }));
        let budget = tokio::select! {
            _ = &mut call => panic!("the work ended early"),
            budget = budget => budget.unwrap(),
        };
        assert!(budget.left() > 0);
        drop(call);
        assert_eq!(budget.left(), 0);
    }

    #[test]
    fn searches_are_not_trusted_at_first_nor_after_a_slow_one() {
        let pace = Pace::default();
        assert!(!pace.is_quick());
        // Even an empty search can be slow on a loaded machine.
        assert!((0..10_000).any(|_| pace.time(|| pace.is_quick())));
        pace.time(|| std::thread::sleep(2 * Pace::QUICK));
        assert!(!pace.is_quick());
    }
}
