//! Bounded concurrency for calls that mostly wait for the store.

use parking_lot::Mutex;

use crate::Result;

/// How many shards are read or committed at once. The wait is for round trips and `fsync`, so
/// this does not follow the number of cores.
pub(crate) const STORE_CONCURRENCY: usize = 16;

/// Maps `items` on up to `limit` threads, keeping their order. No item starts after a failure.
pub(crate) fn try_map<T: Send, U: Send>(
    items: Vec<T>,
    limit: usize,
    work: impl Fn(T) -> Result<U> + Sync,
) -> Result<Vec<U>> {
    let helpers = limit.min(items.len()).saturating_sub(1);
    let queue = Mutex::new(items.into_iter().enumerate());
    let results = Mutex::new(Vec::new());
    let next = || queue.lock().next();
    let drain = || {
        while let Some((place, item)) = next() {
            let result = work(item);
            if result.is_err() {
                queue.lock().by_ref().for_each(drop);
            }
            results.lock().push((place, result));
        }
    };
    std::thread::scope(|scope| {
        for _ in 0..helpers {
            // If the system has no thread to spare, this one does the work.
            let _ = std::thread::Builder::new().spawn_scoped(scope, drain);
        }
        drain();
    });
    let mut results = results.into_inner();
    results.sort_by_key(|&(place, _)| place);
    results.into_iter().map(|(_, result)| result).collect()
}
