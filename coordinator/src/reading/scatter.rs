//! Gets one answer for each shard of a read: retrying what failed, and hedging what is slow.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::Duration;

use futures::stream::{FuturesUnordered, StreamExt};
use tokio::time::{Instant, sleep_until};
use tonic::{Code, Status};
use topkd_proto::shard::v1::{Refusal, Scope, ShardVersion};
use topkd_proto::v1::Checkpoint;
use topkd_service::Context;

use crate::coordinator::{Coordinator, Known};
use crate::routing::peer::{Peer, is_final};
use crate::routing::routes::{Assignment, Routes, Tried};

/// The limit of a read whose caller set none.
const DEFAULT_TIMEOUT: Duration = Duration::from_secs(300);
/// When every replica of a shard has failed, they are all tried again for this long: one may be
/// just starting, or the view may be about to change.
const PATIENCE: Duration = Duration::from_secs(1);
pub(crate) const ROUND_PAUSE: Duration = Duration::from_millis(50);
const LEAST_HEDGE_DELAY: Duration = Duration::from_millis(20);

/// The kinds of read, whose usual times differ.
#[derive(Clone, Copy)]
pub(crate) enum Kind {
    Search,
    Batch,
    Count,
    Other,
}

/// A moving average of each kind's time, in microseconds.
#[derive(Default)]
pub(crate) struct Latencies([AtomicU32; 4]);

impl Latencies {
    fn hedge_delay(&self, kind: Kind) -> Duration {
        let usual = Duration::from_micros(self.0[kind as usize].load(Relaxed).into());
        (4 * usual).max(LEAST_HEDGE_DELAY)
    }

    fn record(&self, kind: Kind, time: Duration) {
        let (average, micros) = (&self.0[kind as usize], time.as_micros().min(2_000_000) as u32);
        average.store((7 * average.load(Relaxed) + micros) / 8, Relaxed);
    }
}

/// What a caller asks of any read.
#[derive(Clone)]
pub(crate) struct Terms {
    pub checkpoint: Option<Checkpoint>,
    pub allow_partial: bool,
    pub context: Context,
}

/// One server's answer.
pub(crate) struct Part<T> {
    pub peer: Arc<Peer>,
    pub shards: Vec<u32>,
    pub answer: T,
}

/// Answers for disjoint sets of shards. With `missing`, they cover all that were asked for.
pub(crate) struct Gathered<T> {
    pub parts: Vec<Part<T>>,
    pub missing: Vec<u32>,
}

/// Where one shard stands.
#[derive(Default)]
struct Slot {
    open: bool,
    calls: u8,
    tried: Tried,
    error: Option<Status>,
}

struct Gather<T> {
    /// By shard number.
    slots: Vec<Slot>,
    parts: Vec<Part<T>>,
}

impl Coordinator {
    /// Runs `call` on servers that together have `shards`. It gives a server's answer, and the
    /// shards that the answer leaves out.
    pub async fn scatter<T, F>(
        &self,
        known: &Known,
        shards: impl Iterator<Item = u32>,
        terms: &Terms,
        kind: Kind,
        call: impl Fn(&Peer, Scope) -> F,
    ) -> Result<Gathered<T>, Status>
    where
        F: Future<Output = Result<(T, Vec<Refusal>), Status>>,
    {
        let started = Instant::now();
        let deadline = terms.context.deadline.unwrap_or(started + DEFAULT_TIMEOUT);
        let mut gather = Gather::new(known.shards(), shards);
        let mut exhausted = None;
        loop {
            let ask = |peer: &Peer, assignment: &Assignment| {
                call(peer, scope(known, terms.checkpoint.as_ref(), assignment))
            };
            let hedge_delay = known.latencies.hedge_delay(kind);
            self.round(&self.routes(known), &mut gather, hedge_delay, deadline, ask).await?;
            if gather.open().next().is_none() {
                known.latencies.record(kind, started.elapsed());
                return Ok(Gathered { parts: gather.parts, missing: Vec::new() });
            }

            let (now, missing) = (Instant::now(), Vec::from_iter(gather.open()));
            let error = gather.error(&known.name, now >= deadline);
            // Overload is no reason to leave shards out, and with no shard at all there is no answer.
            let acceptable = !gather.parts.is_empty() && error.code() != Code::ResourceExhausted;
            if terms.allow_partial && acceptable {
                return Ok(Gathered { parts: gather.parts, missing });
            }
            let give_up = (*exhausted.get_or_insert(now) + PATIENCE).min(deadline);
            if error.code() != Code::Unavailable || now + ROUND_PAUSE >= give_up {
                return Err(error);
            }
            tokio::time::sleep(ROUND_PAUSE).await;
            gather.slots.iter_mut().for_each(|slot| slot.tried = 0);
        }
    }

    /// Returns when every shard is answered, or has no candidate left, or the deadline has come.
    async fn round<T, F>(
        &self,
        routes: &Routes,
        gather: &mut Gather<T>,
        mut hedge_delay: Duration,
        deadline: Instant,
        ask: impl Fn(&Peer, &Assignment) -> F,
    ) -> Result<(), Status>
    where
        F: Future<Output = Result<(T, Vec<Refusal>), Status>>,
    {
        let mut calls = FuturesUnordered::new();
        // The members whose calls were running when the first hedge went out, and still are.
        let (mut running, mut overtaken) = (Vec::new(), Vec::new());
        let mut hedge_at = Instant::now() + hedge_delay;
        let (mut hedge_place, mut hedging, mut retrying) = (None, false, false);
        loop {
            for assignment in gather.assign(routes, hedging) {
                if hedging {
                    self.metrics.cluster.hedges.inc();
                } else if retrying {
                    self.metrics.cluster.retries.inc();
                }
                running.push(assignment.member);
                let peer = &routes.peers[assignment.member];
                let (busy, answer) = (peer.begin_call(), ask(peer, &assignment));
                calls.push(async move {
                    let _busy = busy;
                    (assignment, answer.await)
                });
            }
            (hedging, retrying) = (false, true);

            tokio::select! {
                biased;
                finished = calls.next() => {
                    let Some((assignment, result)) = finished else { return Ok(()) };
                    running.retain(|&member| member != assignment.member);
                    overtaken.retain(|&member| member != assignment.member);
                    gather.take(&routes.peers[assignment.member], assignment, result)?;
                    if gather.open().next().is_none() {
                        break;
                    }
                }
                () = sleep_until(hedge_at.min(deadline)) => {
                    if Instant::now() >= deadline {
                        break;
                    }
                    if hedge_place.is_none() {
                        hedge_place = self.hedges.try_acquire().ok();
                        overtaken.clone_from(&running);
                    }
                    hedging = hedge_place.is_some();
                    hedge_delay *= 2;
                    hedge_at = Instant::now() + hedge_delay;
                }
            }
        }
        overtaken.into_iter().for_each(|member| routes.peers[member].suspect());
        Ok(())
    }
}

fn scope(known: &Known, checkpoint: Option<&Checkpoint>, assignment: &Assignment) -> Scope {
    let checkpoint = checkpoint.filter(|it| it.collection_id == known.collection.id());
    let floor = |&(shard, _): &(u32, usize)| {
        let version = checkpoint.and_then(|it| it.versions.get(&shard).copied()).unwrap_or(0);
        ShardVersion { shard, version }
    };
    let shards = assignment.shards.iter().map(floor).collect();
    Scope { collection: known.reference(), shards, recheck: assignment.recheck }
}

impl<T> Gather<T> {
    fn new(all: u32, wanted: impl Iterator<Item = u32>) -> Self {
        let mut slots: Vec<Slot> = (0..all).map(|_| Slot::default()).collect();
        wanted.for_each(|shard| slots[shard as usize].open = true);
        Self { slots, parts: Vec::new() }
    }

    fn open(&self) -> impl Iterator<Item = u32> {
        (0..).zip(&self.slots).filter(|(_, slot)| slot.open).map(|(shard, _)| shard)
    }

    /// New calls for the open shards that have none running or, when hedging, for all open shards.
    fn assign(&mut self, routes: &Routes, hedging: bool) -> Vec<Assignment> {
        let mut shards: Vec<_> = ((0..).zip(&self.slots))
            .filter(|(_, slot)| slot.open && (hedging || slot.calls == 0))
            .map(|(shard, slot)| (shard, slot.tried))
            .collect();
        let assignments = routes.readers(&mut shards);
        for &(shard, place) in assignments.iter().flat_map(|assignment| &assignment.shards) {
            let slot = &mut self.slots[shard as usize];
            slot.tried |= 1 << place;
            slot.calls += 1;
        }
        assignments
    }

    fn take(
        &mut self,
        peer: &Arc<Peer>,
        mut assignment: Assignment,
        result: Result<(T, Vec<Refusal>), Status>,
    ) -> Result<(), Status> {
        assignment.shards.iter().for_each(|&(shard, _)| self.slots[shard as usize].calls -= 1);
        let (answer, refusals) = match result.map_err(|status| peer.failed(status)) {
            Ok(answered) => answered,
            Err(status) if is_final(&status) => return Err(status),
            Err(status) => {
                for (shard, _) in assignment.shards {
                    self.slots[shard as usize].error = Some(status.clone());
                }
                return Ok(());
            }
        };
        assignment.shards.retain(|&(shard, _)| {
            let Some(refusal) = refusals.iter().find(|it| it.shard == shard) else { return true };
            let reason = format!("{}: {}", peer.address, refusal.reason);
            self.slots[shard as usize].error = Some(Status::new(refusal.code.into(), reason));
            false
        });
        let shards: Vec<u32> = assignment.shards.iter().map(|&(shard, _)| shard).collect();
        if !self.accept(Part { peer: peer.clone(), shards, answer }) {
            // The server did nothing wrong, and may be the only one with some of these shards.
            for (shard, place) in assignment.shards {
                self.slots[shard as usize].tried &= !(1 << place);
            }
        }
        Ok(())
    }

    /// A server merges its shards into one answer, which cannot be taken apart again. So where a
    /// call and its hedge overlap, the new answer counts only if it can replace the old ones whole.
    fn accept(&mut self, new: Part<T>) -> bool {
        let is_open = |shard: &u32| self.slots[*shard as usize].open;
        if !new.shards.iter().any(is_open) {
            return false;
        }
        if !new.shards.iter().all(is_open) {
            let shared =
                |old: &Part<T>| old.shards.iter().filter(|s| new.shards.contains(s)).count();
            if self.parts.iter().any(|old| (1..old.shards.len()).contains(&shared(old))) {
                return false;
            }
            self.parts.retain(|old| shared(old) == 0);
        }
        new.shards.iter().for_each(|&shard| self.slots[shard as usize].open = false);
        self.parts.push(new);
        true
    }

    fn error(&self, name: &str, late: bool) -> Status {
        let errors = self.slots.iter().filter(|slot| slot.open).filter_map(|it| it.error.as_ref());
        // What will not pass by itself says the most.
        let cause = errors.min_by_key(|status| status.code() == Code::Unavailable);
        let (code, reason) = match cause {
            _ if late => (Code::DeadlineExceeded, "the deadline passed"),
            Some(status) => (status.code(), status.message()),
            None => (Code::Unavailable, "no shard server is up"),
        };
        Status::new(code, format!("no answer for {} of {name:?}: {reason}", named(self.open())))
    }
}

/// Such as `shard 3` or `shards 0-4, 7`.
fn named(shards: impl Iterator<Item = u32>) -> String {
    let shards = Vec::from_iter(shards);
    let runs = shards.chunk_by(|a, b| a + 1 == *b).map(|run| match run {
        [first, _, .., last] => format!("{first}-{last}"),
        _ => run.iter().map(u32::to_string).collect::<Vec<_>>().join(", "),
    });
    let noun = if shards.len() == 1 { "shard" } else { "shards" };
    format!("{noun} {}", runs.collect::<Vec<_>>().join(", "))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn overlapping_answers_never_count_a_shard_twice() {
        let peer = Arc::new(Peer::unreachable("test", "it is a test's"));
        let mut random = fastrand::Rng::with_seed(5);
        for _ in 0..500 {
            let mut gather = Gather::new(6, 0..6);
            for _ in 0..8 {
                let shards: Vec<u32> = (0..6).filter(|_| random.bool()).collect();
                let before = gather.open().count();
                let accepted = gather.accept(Part { peer: peer.clone(), shards, answer: () });
                assert_eq!(accepted, gather.open().count() < before);

                let answered = gather.parts.iter().flat_map(|part| part.shards.iter().copied());
                let mut all: Vec<u32> = answered.chain(gather.open()).collect();
                all.sort_unstable();
                assert_eq!(all, [0, 1, 2, 3, 4, 5]);
            }
        }
    }

    #[test]
    fn missing_shards_are_named_briefly() {
        assert_eq!(named([3].into_iter()), "shard 3");
        assert_eq!(named([0, 1, 2, 3, 5, 7, 8].into_iter()), "shards 0-3, 5, 7, 8");
    }
}
