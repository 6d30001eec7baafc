//! Small writes that arrive while a commit runs share the next segment and the next commit.

use std::collections::{HashMap, VecDeque};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, OnceLock};

use parking_lot::MutexGuard;

use super::change::{Change, Layer};
use crate::batch::{Batch, SortedBatch};
use crate::budget::{Amount, Budget};
use crate::error::{Error, Result};
use crate::manifest::Namer;
use crate::report::Tally;
use crate::shard::{QueuedWrite, Shard, StillWanted};
use crate::snapshot::Snapshot;
use crate::threads::Cores;

/// A write up to this size shares its commit. A larger one spends more time building than
/// committing, and would hold up the others.
pub(super) const SMALL_WRITE_BYTES: u64 = 256 << 10;
/// The most that one shared commit takes, which bounds the wait of its first write.
const GROUP_BYTES: u64 = 2 << 20;

pub(super) fn withdrawn() -> Error {
    Error::transient("the write was withdrawn before it committed")
}

/// Commits `batch`, and returns the version that holds it. Whichever caller finds no commit
/// running becomes the leader, and commits a group of the writes that wait.
pub(super) fn commit(
    shard: &Shard,
    batch: SortedBatch,
    still_wanted: &StillWanted,
    budget: &Budget,
    cores: &Cores,
) -> Result<(u64, Tally)> {
    let own = Arc::new(QueuedWrite {
        batch,
        still_wanted: Arc::clone(still_wanted),
        outcome: OnceLock::new(),
    });
    let queue = shard.write_queue();
    let mut state = queue.state.lock();
    state.waiting.push_back(Arc::clone(&own));
    loop {
        if let Some(outcome) = own.outcome.get() {
            return outcome.clone();
        }
        if state.has_leader {
            queue.changed.wait(&mut state);
            continue;
        }
        state.has_leader = true;
        let group = next_group(&mut state.waiting, budget);
        let outcome = MutexGuard::unlocked(&mut state, || {
            // The others must hear an outcome, whatever happens.
            catch_unwind(AssertUnwindSafe(|| commit_group(shard, &group, budget, cores)))
                .unwrap_or_else(|_| Err(Error::transient("a commit panicked")))
        });
        let is_decided = |write: &Arc<QueuedWrite>| write.outcome.get().is_some();
        if group.iter().any(is_decided) {
            // One was withdrawn. Its documents are in the joint segment, so the rest start again.
            for write in group.into_iter().rev().filter(|write| !is_decided(write)) {
                state.waiting.push_front(write);
            }
        } else {
            for (index, write) in group.iter().enumerate() {
                let share = outcome.as_ref().map(|(version, tallies)| (*version, tallies[index]));
                write.outcome.get_or_init(|| share.map_err(Error::clone));
            }
        }
        state.has_leader = false;
        queue.changed.notify_all();
    }
}

/// Takes the first waiting write, and as many of the next as fit one segment with it.
fn next_group(waiting: &mut VecDeque<Arc<QueuedWrite>>, budget: &Budget) -> Vec<Arc<QueuedWrite>> {
    let mut total = Amount::default();
    let fitting = waiting.iter().take_while(|write| {
        total = total + write.batch.amount();
        total.buffer_memory() <= GROUP_BYTES && budget.fits(total)
    });
    let count = fitting.count().max(1);
    waiting.drain(..count).collect()
}

/// Gives the new version, and what each write did.
fn commit_group(
    shard: &Shard,
    group: &[Arc<QueuedWrite>],
    budget: &Budget,
    cores: &Cores,
) -> Result<(u64, Vec<Tally>)> {
    let mut joint = Batch::default();
    for (id, content) in group.iter().flat_map(|write| write.batch.operations()) {
        joint.push(id, content);
    }
    let built = joint.sort().build(budget.blueprint, cores)?;

    let mut uploads = Vec::new();
    let mut layers = Vec::new();
    if let Some(upserts) = built.upserts {
        // An old epoch costs only a second upload, so any loaded version will do.
        let view = shard.view().map_or_else(|| shard.load(), Ok)?;
        let upload = shard.upload(upserts, &Namer::new()?, view.manifest.epoch)?;
        layers.push(Layer::upserts(Arc::clone(&upload.segment)));
        uploads.push(upload);
    }
    layers.extend(built.deletes.map(Layer::deletes));

    let mut change = Change::new(layers)?;
    shard.commit(uploads, |view| {
        if let Some(unwanted) = group.iter().find(|write| !(write.still_wanted)()) {
            unwanted.outcome.get_or_init(|| Err(withdrawn()));
            return Err(withdrawn());
        }
        budget.check_format_is_allowed()?;
        let (edit, tally) = change.plan(view)?;
        let tallies = if group.len() == 1 { vec![tally] } else { tallies(group, &view.snapshot)? };
        Ok((edit, tallies))
    })
}

/// What each write does if they follow one another.
fn tallies(group: &[Arc<QueuedWrite>], before: &Snapshot) -> Result<Vec<Tally>> {
    let mut is_present: HashMap<&str, bool> = HashMap::new();
    let mut tallies = vec![Tally::default(); group.len()];
    for (write, tally) in group.iter().zip(&mut tallies) {
        for (id, content) in write.batch.operations() {
            let was_present = match is_present.insert(id, content.is_some()) {
                Some(present) => present,
                None => before.locate(id)?.is_some(),
            };
            match (was_present, content) {
                (false, Some(_)) => tally.added += 1,
                (true, Some(_)) => tally.replaced += 1,
                (true, None) => tally.deleted += 1,
                (false, None) => {}
            }
        }
    }
    Ok(tallies)
}
