//! The threads of the store: those that compute, and those that mostly wait for I/O.

use std::sync::{Arc, LazyLock};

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

/// The threads that build segments and extract documents. By default they are one pool for the whole
/// process. It is not rayon's global pool, which queries use: a task of a build can take a minute.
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
        self.pool().map_or_else(rayon::current_num_threads, ThreadPool::current_num_threads)
    }

    /// `None` if the system has no threads to spare.
    fn pool(&self) -> Option<&ThreadPool> {
        static SHARED: LazyLock<Option<ThreadPool>> =
            LazyLock::new(|| ThreadPoolBuilder::new().build().ok());
        self.0.as_deref().or_else(|| SHARED.as_ref())
    }

    /// Runs `work`, whose parallel iterators then use these threads.
    pub fn run<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        match self.pool() {
            Some(pool) => pool.install(work),
            None => work(),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::{Barrier, mpsc};
    use std::time::Duration;

    use super::*;

    #[test]
    fn a_query_gets_a_thread_while_builds_hold_all_of_theirs() {
        let cores = Cores::default();
        let barrier = Barrier::new(cores.count() + 1);
        let hold = |_: rayon::BroadcastContext<'_>| {
            barrier.wait();
            barrier.wait();
        };
        std::thread::scope(|scope| {
            scope.spawn(|| cores.run(|| rayon::broadcast(hold)));
            barrier.wait();
            let (sender, receiver) = mpsc::channel();
            rayon::spawn(move || _ = sender.send(()));
            let answered = receiver.recv_timeout(Duration::from_secs(60));
            barrier.wait();
            answered.unwrap();
        });
    }
}
