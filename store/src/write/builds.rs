//! Builds and uploads that run in the background, each with a share of the memory budget.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use parking_lot::{Condvar, Mutex};

use crate::error::{Error, Result};

/// Jobs that yield a `T` each. Dropping it waits for them.
pub(super) struct Builds<T> {
    shared: Arc<Shared<T>>,
}

struct Shared<T> {
    state: Mutex<State<T>>,
    changed: Condvar,
}

struct State<T> {
    /// The memory of the running jobs.
    reserved: u64,
    running: usize,
    /// In the order in which the jobs were started.
    results: Vec<Option<T>>,
    failure: Option<Error>,
}

impl<T: Send + 'static> Builds<T> {
    pub fn new() -> Self {
        let state = State { reserved: 0, running: 0, results: Vec::new(), failure: None };
        Self { shared: Arc::new(Shared { state: Mutex::new(state), changed: Condvar::new() }) }
    }

    /// Waits until the jobs hold at most `memory` and number at most `jobs`. Once one has failed,
    /// every call fails.
    pub fn wait(&self, memory: u64, jobs: usize) -> Result<()> {
        let mut state = self.shared.state.lock();
        self.shared.changed.wait_while(&mut state, |state| {
            state.failure.is_none() && (state.reserved > memory || state.running > jobs)
        });
        state.failure.clone().map_or(Ok(()), Err)
    }

    pub fn wait_for_all(&self) -> Result<()> {
        self.wait(0, 0)
    }

    /// Starts `job` with `memory` reserved for it. Once the job needs less, it can call its
    /// argument with the new amount.
    pub fn start(
        &self,
        memory: u64,
        job: impl FnOnce(&mut dyn FnMut(u64)) -> Result<T> + Send + 'static,
    ) {
        let mut state = self.shared.state.lock();
        let index = state.results.len();
        let shared = Arc::clone(&self.shared);
        let thread = std::thread::Builder::new().name("topkd-build".into()).spawn(move || {
            let mut held = memory;
            let mut shrink = |need: u64| {
                shared.state.lock().reserved -= held.saturating_sub(need);
                held = held.min(need);
                shared.changed.notify_all();
            };
            let result = catch_unwind(AssertUnwindSafe(|| job(&mut shrink)))
                .unwrap_or_else(|_| Err(Error::transient("building a segment panicked")));
            let mut state = shared.state.lock();
            match result {
                Ok(value) => state.results[index] = Some(value),
                Err(error) => drop(state.failure.get_or_insert(error)),
            }
            state.reserved -= held;
            state.running -= 1;
            shared.changed.notify_all();
        });
        match thread {
            Ok(_) => {
                state.results.push(None);
                state.reserved += memory;
                state.running += 1;
            }
            Err(error) => state.failure = Some(Error::io("start", "a thread", error)),
        }
    }

    /// Waits for all jobs, and returns their results in the order in which they were started.
    pub fn finish(&self) -> Result<Vec<T>> {
        self.wait_for_all()?;
        Ok(self.shared.state.lock().results.drain(..).flatten().collect())
    }
}

impl<T> Drop for Builds<T> {
    fn drop(&mut self) {
        let mut state = self.shared.state.lock();
        self.shared.changed.wait_while(&mut state, |state| state.running > 0);
        // Dropping an upload removes its file. That must happen here and not on a job's thread,
        // which the end of the process could cut short.
        state.results.clear();
    }
}
