//! Small writes that arrive while a commit runs share the next segment and the next commit.

use std::collections::{HashMap, VecDeque};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, OnceLock};

use parking_lot::{Condvar, Mutex, MutexGuard};

use super::batch::Batch;
use super::change::{Change, Layer};
use super::options::Tally;
use super::{Cores, Limits, Load, StillWanted, withdrawn};
use crate::manifest::Namer;
use crate::{Error, Result, Shard, Snapshot};

/// A write up to this size shares its commit. A larger one spends more time building than
/// committing, and would hold up the others.
pub(super) const SHARED_WRITE_BYTES: u64 = 256 << 10;
/// The most that one shared commit takes, which bounds the wait of its first write.
const GROUP_BYTES: u64 = 2 << 20;

struct Waiter {
    batch: Batch,
    still_wanted: StillWanted,
    outcome: OnceLock<Result<(u64, Tally)>>,
}

#[derive(Default)]
struct Queue {
    waiters: VecDeque<Arc<Waiter>>,
    has_leader: bool,
}

/// The small writes that wait for one shard.
#[derive(Default)]
pub(crate) struct SharedCommits {
    queue: Mutex<Queue>,
    changed: Condvar,
}

/// Commits `batch`, and returns the version that holds it. Whichever caller finds no commit
/// running leads one for those that wait.
pub(super) fn commit(
    shard: &Shard,
    batch: Batch,
    still_wanted: &StillWanted,
    limits: &Limits,
    cores: &Cores,
) -> Result<(u64, Tally)> {
    let shared = shard.shared_commits();
    let waiter = Arc::new(Waiter {
        batch,
        still_wanted: Arc::clone(still_wanted),
        outcome: OnceLock::new(),
    });
    let mut queue = shared.queue.lock();
    queue.waiters.push_back(Arc::clone(&waiter));
    loop {
        if let Some(outcome) = waiter.outcome.get() {
            return outcome.clone();
        }
        if queue.has_leader {
            shared.changed.wait(&mut queue);
            continue;
        }
        queue.has_leader = true;
        let group = next_group(&mut queue.waiters, limits);
        let outcome = MutexGuard::unlocked(&mut queue, || {
            // The others must hear an outcome, whatever happens.
            catch_unwind(AssertUnwindSafe(|| commit_group(shard, &group, limits, cores)))
                .unwrap_or_else(|_| Err(Error::transient("a commit panicked")))
        });
        if group.iter().any(|member| member.outcome.get().is_some()) {
            // One was withdrawn. Its documents are in the joint segment, so the rest start again.
            let rest = group.into_iter().rev().filter(|member| member.outcome.get().is_none());
            rest.for_each(|member| queue.waiters.push_front(member));
        } else {
            for (place, member) in group.iter().enumerate() {
                let own = outcome.as_ref().map(|(version, tallies)| (*version, tallies[place]));
                member.outcome.get_or_init(|| own.map_err(Error::clone));
            }
        }
        queue.has_leader = false;
        shared.changed.notify_all();
    }
}

fn next_group(waiters: &mut VecDeque<Arc<Waiter>>, limits: &Limits) -> Vec<Arc<Waiter>> {
    let mut total = Load::default();
    let fitting = waiters.iter().take_while(|waiter| {
        total = total + waiter.batch.load();
        total.buffered() <= GROUP_BYTES && limits.fits(total)
    });
    let count = fitting.count().max(1);
    waiters.drain(..count).collect()
}

fn commit_group(
    shard: &Shard,
    group: &[Arc<Waiter>],
    limits: &Limits,
    cores: &Cores,
) -> Result<(u64, Vec<Tally>)> {
    let mut joint = Batch::default();
    for (id, text) in group.iter().flat_map(|waiter| waiter.batch.operations()) {
        joint.push(id, text);
    }
    let built = joint.build(limits.layout, limits.ranking, cores)?;
    let epoch = shard.view().map_or_else(|| shard.load(), Ok)?.manifest.epoch;
    let upload =
        built.upserts.map(|built| shard.upload(built, &Namer::new()?, epoch)).transpose()?;
    let upserts = upload.as_ref().map(|upload| Layer::upserts(Arc::clone(&upload.segment)));
    let mut change =
        Change::new(upserts.into_iter().chain(built.deletes.map(Layer::deletes)).collect())?;
    shard.commit(upload.into_iter().collect(), |view| {
        if let Some(unwanted) = group.iter().find(|waiter| !(waiter.still_wanted)()) {
            unwanted.outcome.get_or_init(|| Err(withdrawn()));
            return Err(withdrawn());
        }
        let (edit, tally) = change.plan(view)?;
        Ok((edit, if group.len() == 1 { vec![tally] } else { tallies(group, &view.snapshot)? }))
    })
}

/// What each write does if they follow one another.
fn tallies(group: &[Arc<Waiter>], before: &Snapshot) -> Result<Vec<Tally>> {
    let mut present: HashMap<&str, bool> = HashMap::new();
    let mut tallies = vec![Tally::default(); group.len()];
    for (waiter, tally) in group.iter().zip(&mut tallies) {
        for (id, text) in waiter.batch.operations() {
            let was_present = match present.insert(id, text.is_some()) {
                Some(present) => present,
                None => before.locate(id)?.is_some(),
            };
            match (was_present, text) {
                (false, Some(_)) => tally.added += 1,
                (true, Some(_)) => tally.replaced += 1,
                (true, None) => tally.deleted += 1,
                (false, None) => {}
            }
        }
    }
    Ok(tallies)
}
