//! The threads of the store: those that compute, and those that mostly wait for I/O.

use std::sync::Arc;

use parking_lot::Mutex;
use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::error::{Error, ErrorKind, Result};

/// How many shards are read or committed at once. The wait is for round trips and `fsync`, so
/// this does not follow the number of cores.
pub(crate) const STORE_CONCURRENCY: usize = 16;
const MAX_THREADS: usize = 1024;

/// Maps `items` on up to `limit` threads, keeping their order. No item starts after a failure.
pub(crate) fn try_map<T: Send, U: Send>(
    items: Vec<T>,
    limit: usize,
    work: impl Fn(T) -> Result<U> + Sync,
) -> Result<Vec<U>> {
    let extra_threads = limit.min(items.len()).saturating_sub(1);
    let queue = Mutex::new(items.into_iter().enumerate());
    let results = Mutex::new(Vec::new());
    let next = || queue.lock().next();
    let drain = || {
        while let Some((index, item)) = next() {
            let result = work(item);
            if result.is_err() {
                queue.lock().by_ref().for_each(drop);
            }
            results.lock().push((index, result));
        }
    };
    std::thread::scope(|scope| {
        for _ in 0..extra_threads {
            // If the system has no thread to spare, this one does the work.
            let _ = std::thread::Builder::new().spawn_scoped(scope, drain);
        }
        drain();
    });
    let mut results = results.into_inner();
    results.sort_by_key(|&(index, _)| index);
    results.into_iter().map(|(_, result)| result).collect()
}

/// The threads that build segments and extract documents. The default is rayon's global pool.
#[derive(Clone, Default)]
pub(crate) struct Cores(Option<Arc<ThreadPool>>);

impl Cores {
    pub fn new(threads: Option<usize>) -> Result<Self> {
        let Some(threads) = threads else { return Ok(Self::default()) };
        if !(1..=MAX_THREADS).contains(&threads) {
            return Err(Error::bad_input(format!("use 1 to {MAX_THREADS} threads, not {threads}")));
        }
        match ThreadPoolBuilder::new().num_threads(threads).build() {
            Ok(pool) => Ok(Self(Some(Arc::new(pool)))),
            Err(error) => {
                Err(Error::caused_by(ErrorKind::Transient, "cannot start threads", error))
            }
        }
    }

    pub fn count(&self) -> usize {
        self.0.as_ref().map_or_else(rayon::current_num_threads, |pool| pool.current_num_threads())
    }

    /// Runs `work`, whose parallel iterators then use these threads.
    pub fn run<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        match &self.0 {
            Some(pool) => pool.install(work),
            None => work(),
        }
    }
}
