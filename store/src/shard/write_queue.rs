//! The small writes that wait for a shard's next commit. `write::group_commit` serves them.

use std::collections::VecDeque;
use std::sync::{Arc, OnceLock};

use parking_lot::{Condvar, Mutex};

use crate::batch::SortedBatch;
use crate::error::Result;
use crate::report::Tally;

/// Says whether a write may still commit.
pub(crate) type StillWanted = Arc<dyn Fn() -> bool + Send + Sync>;

pub(crate) struct QueuedWrite {
    pub batch: SortedBatch,
    pub still_wanted: StillWanted,
    /// The version that holds the write, and what it did. The leader of its group sets this.
    pub outcome: OnceLock<Result<(u64, Tally)>>,
}

#[derive(Default)]
pub(crate) struct QueueState {
    pub waiting: VecDeque<Arc<QueuedWrite>>,
    /// Whether some thread is committing a group.
    pub has_leader: bool,
}

#[derive(Default)]
pub(crate) struct WriteQueue {
    pub state: Mutex<QueueState>,
    /// Notified when a leader has finished.
    pub changed: Condvar,
}
