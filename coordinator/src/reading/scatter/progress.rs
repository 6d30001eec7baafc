//! Which shards of a read are answered, and what has been tried for the others.

use std::sync::Arc;

use tonic::{Code, Status};
use topkd_proto::shard::v1::Refusal;

use crate::routing::peer::{Peer, is_final};
use crate::routing::routes::{Assignment, Routes, Tried};

/// One server's answer, in which it has merged `shards`.
pub(crate) struct ServerAnswer<T> {
    pub peer: Arc<Peer>,
    pub shards: Vec<u32>,
    pub answer: T,
}

/// Answers for disjoint sets of shards. With `missing`, they cover all that were asked for.
pub(crate) struct Gathered<T> {
    pub answers: Vec<ServerAnswer<T>>,
    pub missing: Vec<u32>,
}

#[derive(Default)]
struct ShardProgress {
    /// The read wants this shard, and no answer covers it yet.
    pending: bool,
    running_calls: u8,
    /// The replicas that this round has asked.
    tried: Tried,
    last_error: Option<Status>,
}

pub(super) struct Progress<T> {
    /// By shard number.
    shards: Vec<ShardProgress>,
    /// No two of them share a shard.
    answers: Vec<ServerAnswer<T>>,
}

impl<T> Progress<T> {
    /// For a read of the `wanted` shards of a collection that has `shard_count`.
    pub fn new(shard_count: u32, wanted: impl Iterator<Item = u32>) -> Self {
        let mut shards = Vec::from_iter((0..shard_count).map(|_| ShardProgress::default()));
        for shard in wanted {
            shards[shard as usize].pending = true;
        }
        Self { shards, answers: Vec::new() }
    }

    pub fn is_complete(&self) -> bool {
        self.pending().next().is_none()
    }

    pub fn has_answers(&self) -> bool {
        !self.answers.is_empty()
    }

    pub fn finish(self) -> Gathered<T> {
        let missing = self.pending().collect();
        Gathered { answers: self.answers, missing }
    }

    fn pending(&self) -> impl Iterator<Item = u32> {
        (0..).zip(&self.shards).filter(|(_, state)| state.pending).map(|(shard, _)| shard)
    }

    /// Notes why no server can be asked about a shard.
    pub fn set_error(&mut self, shard: u32, error: Status) {
        self.shards[shard as usize].last_error = Some(error);
    }

    /// Lets the next round ask every replica again.
    pub fn forget_attempts(&mut self) {
        for state in &mut self.shards {
            state.tried = Tried::default();
        }
    }

    /// The calls to make for the pending shards that have none running.
    pub fn assign_idle_shards(&mut self, routes: &Routes) -> Vec<Assignment> {
        self.assign(routes, |_, state| state.pending && state.running_calls == 0)
    }

    /// The calls that give each pending shard one more, apart from those in `exempt`.
    pub fn assign_hedges(&mut self, routes: &Routes, exempt: &[u32]) -> Vec<Assignment> {
        self.assign(routes, |shard, state| state.pending && !exempt.contains(&shard))
    }

    fn assign(
        &mut self,
        routes: &Routes,
        needs_call: impl Fn(u32, &ShardProgress) -> bool,
    ) -> Vec<Assignment> {
        let needing = (0..).zip(&self.shards).filter(|&(shard, state)| needs_call(shard, state));
        let needing = needing.map(|(shard, state)| (shard, state.tried)).collect();
        let assignments = routes.readers(needing);
        for replica in assignments.iter().flat_map(|assignment| &assignment.replicas) {
            let state = &mut self.shards[replica.shard as usize];
            state.tried.insert(replica.candidate);
            state.running_calls += 1;
        }
        assignments
    }

    /// Takes in the result of a call. Fails only if every replica would give the same error.
    pub fn record(
        &mut self,
        peer: &Arc<Peer>,
        assignment: Assignment,
        result: Result<(T, Vec<Refusal>), Status>,
    ) -> Result<(), Status> {
        let mut replicas = assignment.replicas;
        for replica in &replicas {
            self.shards[replica.shard as usize].running_calls -= 1;
        }

        let (answer, refusals) = match result.map_err(|status| peer.failed(status)) {
            Ok(answered) => answered,
            Err(status) if is_final(&status) => return Err(status),
            Err(status) => {
                for replica in replicas {
                    self.shards[replica.shard as usize].last_error = Some(status.clone());
                }
                return Ok(());
            }
        };

        for refusal in refusals {
            let asked = replicas.iter().position(|replica| replica.shard == refusal.shard);
            let Some(index) = asked else { continue };
            replicas.remove(index);
            let reason = format!("{}: {}", peer.address, refusal.reason);
            let error = Status::new(refusal.code.into(), reason);
            self.shards[refusal.shard as usize].last_error = Some(error);
        }

        let shards = replicas.iter().map(|replica| replica.shard).collect();
        if !self.accept(ServerAnswer { peer: peer.clone(), shards, answer }) {
            // The server did nothing wrong and may be the only one with some of these shards, so
            // it can be asked again.
            for replica in replicas {
                self.shards[replica.shard as usize].tried.remove(replica.candidate);
            }
        }
        Ok(())
    }

    /// Keeps an answer if it covers a pending shard and no shard would then count twice.
    ///
    /// A server's answer cannot be split by shard again. So where a call and its hedge overlap, the
    /// new answer must replace old ones whole: one for shards 1-3 replaces one for shards 1 and 2,
    /// but is dropped if there is one for shards 0 and 1.
    fn accept(&mut self, new: ServerAnswer<T>) -> bool {
        let is_pending = |shard: &u32| self.shards[*shard as usize].pending;
        if !new.shards.iter().any(is_pending) {
            return false;
        }
        if !new.shards.iter().all(is_pending) {
            let is_in_new = |shard: &u32| new.shards.contains(shard);
            let overlaps = |old: &ServerAnswer<T>| old.shards.iter().any(is_in_new);
            let is_covered = |old: &ServerAnswer<T>| old.shards.iter().all(is_in_new);
            if self.answers.iter().any(|old| overlaps(old) && !is_covered(old)) {
                return false;
            }
            self.answers.retain(|old| !overlaps(old));
        }
        for &shard in &new.shards {
            self.shards[shard as usize].pending = false;
        }
        self.answers.push(new);
        true
    }

    /// Names the pending shards, and says why they have no answer.
    pub fn error(&self, collection: &str, deadline_passed: bool) -> Status {
        let pending = self.shards.iter().filter(|state| state.pending);
        let errors = pending.filter_map(|state| state.last_error.as_ref());
        // UNAVAILABLE may pass by itself, so any other error tells the caller more.
        let cause = errors.min_by_key(|status| status.code() == Code::Unavailable);
        let (code, reason) = match cause {
            _ if deadline_passed => (Code::DeadlineExceeded, "the deadline passed"),
            Some(status) => (status.code(), status.message()),
            None => (Code::Unavailable, "no shard server is up"),
        };
        let shards = name_shards(&Vec::from_iter(self.pending()));
        Status::new(code, format!("no answer for {shards} of {collection:?}: {reason}"))
    }
}

/// Such as `shard 3` or `shards 0-4, 7`. The numbers must ascend.
fn name_shards(shards: &[u32]) -> String {
    let mut names = Vec::new();
    for run in shards.chunk_by(|a, b| a + 1 == *b) {
        match run {
            [first, _, .., last] => names.push(format!("{first}-{last}")),
            _ => names.extend(run.iter().map(u32::to_string)),
        }
    }
    let noun = if shards.len() == 1 { "shard" } else { "shards" };
    format!("{noun} {}", names.join(", "))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn overlapping_answers_never_count_a_shard_twice() {
        let peer = Arc::new(Peer::unreachable("test", "it is a test's"));
        let mut random = fastrand::Rng::with_seed(5);
        for _ in 0..500 {
            let mut progress = Progress::new(6, 0..6);
            for _ in 0..8 {
                let shards: Vec<u32> = (0..6).filter(|_| random.bool()).collect();
                let before = progress.pending().count();
                let answer = ServerAnswer { peer: peer.clone(), shards, answer: () };
                let accepted = progress.accept(answer);
                assert_eq!(accepted, progress.pending().count() < before);

                let answered = progress.answers.iter().flat_map(|it| it.shards.iter().copied());
                let mut all: Vec<u32> = answered.chain(progress.pending()).collect();
                all.sort_unstable();
                assert_eq!(all, [0, 1, 2, 3, 4, 5]);
            }
        }
    }

    #[test]
    fn missing_shards_are_named_briefly() {
        assert_eq!(name_shards(&[3]), "shard 3");
        assert_eq!(name_shards(&[0, 1, 2, 3, 5, 7, 8]), "shards 0-3, 5, 7, 8");
    }
}
