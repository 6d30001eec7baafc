//! Which servers to ask about each shard of a collection.
//!
//! A member is named here by its index in the [`View`].

use std::sync::Arc;
use std::time::Duration;

use tonic::Status;
use topkd_cluster::{Presence, View};
use topkd_proto::features::{Needed, lacks_feature};
use topkd_store::Settings;

use crate::routing::peer::Peer;

/// The wait before the candidates of a shard are tried again, once all have failed.
pub(crate) const ROUND_PAUSE: Duration = Duration::from_millis(50);
/// As many as [`Tried`] has bits.
const MAX_CANDIDATES: usize = u64::BITS as usize;

/// A server that may be able to answer for a shard.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Candidate {
    pub member: usize,
    /// It is registered, and says that it has the shard. The others are a last resort.
    pub ready: bool,
}

/// A set of one shard's candidates, by their indexes in [`Routes::candidates`].
#[derive(Clone, Copy, Default)]
pub(crate) struct Tried(u64);

impl Tried {
    pub fn insert(&mut self, candidate: usize) {
        self.0 |= 1 << candidate;
    }

    pub fn remove(&mut self, candidate: usize) {
        self.0 &= !(1 << candidate);
    }

    fn contains(self, candidate: usize) -> bool {
        self.0 & (1 << candidate) != 0
    }
}

/// How gladly a candidate is asked; the least is the best.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Preference {
    last_resort: bool,
    suspected: bool,
}

#[derive(Clone)]
pub(crate) struct Routes {
    pub view: Arc<View>,
    /// By member.
    pub peers: Vec<Arc<Peer>>,
    /// By shard: the members that should serve it, the primary first.
    pub owners: Vec<Vec<usize>>,
    /// By shard: ready owners in that order, then other ready members, then the last resorts.
    pub candidates: Vec<Vec<Candidate>>,
}

/// One call of a read: a server, and the shards to ask it about.
pub(crate) struct Assignment {
    pub member: usize,
    pub replicas: Vec<ChosenReplica>,
    /// The member is a last resort for some shard, so it has not been told of commits.
    pub recheck: bool,
}

/// One shard of an [`Assignment`].
pub(crate) struct ChosenReplica {
    pub shard: u32,
    /// The member's index among the shard's candidates.
    pub candidate: usize,
}

impl Routes {
    pub fn new(view: Arc<View>, peers: Vec<Arc<Peer>>, id: &str, settings: &Settings) -> Self {
        let owners = view.owners(id, settings.shards, settings.replicas);
        let by_shard = (0..).zip(&owners);
        let candidates = by_shard.map(|(shard, owners)| candidates(&view, id, shard, owners));
        Self { candidates: candidates.collect(), view, peers, owners }
    }

    /// These routes without the candidates that announce no support for a `needed` feature.
    /// `on_none_left` is told of each shard that loses its last candidate, and why.
    pub fn understanding(
        self: Arc<Self>,
        needed: &Needed,
        mut on_none_left: impl FnMut(u32, Status),
    ) -> Arc<Self> {
        let lacking = |member: usize| {
            let announcement = &self.view.members[member].announcement;
            needed.names().iter().find(|name| !announcement.understands(name))
        };
        if (0..self.peers.len()).all(|member| lacking(member).is_none()) {
            return self;
        }
        let mut routes = Self::clone(&self);
        for (shard, candidates) in (0..).zip(&mut routes.candidates) {
            let Some(first) = candidates.first().map(|it| it.member) else { continue };
            candidates.retain(|candidate| lacking(candidate.member).is_none());
            if let Some(feature) = lacking(first).filter(|_| candidates.is_empty()) {
                let reason = lacks_feature(feature);
                let message = format!("{}: {}", self.peers[first].address, reason.message());
                on_none_left(shard, Status::new(reason.code(), message));
            }
        }
        Arc::new(routes)
    }

    /// The candidates of a shard that are not in `tried`, each with its index.
    fn untried(&self, shard: u32, tried: Tried) -> impl Iterator<Item = (usize, Candidate)> {
        let candidates = self.candidates[shard as usize].iter().copied().enumerate();
        candidates.filter(move |&(index, _)| !tried.contains(index))
    }

    fn preference(&self, candidate: Candidate) -> Preference {
        let suspected = self.peers[candidate.member].is_suspected();
        Preference { last_resort: !candidate.ready, suspected }
    }

    /// The next server for a write, which is added to `tried`. All coordinators choose alike, so
    /// that the writes to a shard meet in one process and share commits.
    pub fn next_writer(&self, shard: u32, tried: &mut Tried) -> Option<&Arc<Peer>> {
        let untried = self.untried(shard, *tried);
        let (index, best) = untried.min_by_key(|&(_, candidate)| self.preference(candidate))?;
        tried.insert(index);
        Some(&self.peers[best.member])
    }

    /// Chooses a replica for each shard that has an untried one. A call costs more than a search,
    /// so a server that is asked anyway is preferred; after that, the one with the fewest calls.
    pub fn readers(&self, mut shards: Vec<(u32, Tried)>) -> Vec<Assignment> {
        // The first shard's server attracts the other shards, so each shard gets its turn as first.
        let first = fastrand::usize(..shards.len().max(1));
        shards.rotate_left(first);

        let mut calls: Vec<Assignment> = Vec::new();
        for (shard, tried) in shards {
            let call_to = |member| calls.iter().position(|call| call.member == member);
            let best = self.untried(shard, tried).min_by_key(|&(_, candidate)| {
                let needs_new_call = call_to(candidate.member).is_none();
                let load = self.peers[candidate.member].calls_in_flight();
                (self.preference(candidate), needs_new_call, load, fastrand::u8(..))
            });
            let Some((candidate, Candidate { member, ready })) = best else { continue };
            let call = call_to(member).unwrap_or_else(|| {
                calls.push(Assignment { member, replicas: Vec::new(), recheck: false });
                calls.len() - 1
            });
            calls[call].replicas.push(ChosenReplica { shard, candidate });
            calls[call].recheck |= !ready;
        }
        calls
    }

    /// The members to tell of a commit: those that are registered, and have the shard or are
    /// loading it.
    pub fn listeners(&self, shard: u32) -> impl Iterator<Item = usize> {
        let owners = &self.owners[shard as usize];
        let candidates = self.candidates[shard as usize].iter().map(|candidate| candidate.member);
        let others = candidates.filter(|member| !owners.contains(member));
        let all = owners.iter().copied().chain(others);
        all.filter(|&member| self.view.members[member].presence == Presence::Registered)
    }
}

fn candidates(view: &View, id: &str, shard: u32, owners: &[usize]) -> Vec<Candidate> {
    let others = (0..view.members.len()).filter(|member| !owners.contains(member));
    let owners_first = owners.iter().copied().chain(others);
    let mut candidates: Vec<_> = owners_first
        .filter(|&member| view.members[member].holds(id, shard))
        .map(|member| Candidate { member, ready: view.members[member].serves(id, shard) })
        .collect();
    candidates.sort_by_key(|candidate| !candidate.ready);
    // With nobody ready, an owner may have loaded it since the view was made, or can say why not.
    if !candidates.iter().any(|candidate| candidate.ready) {
        let silent = owners.iter().filter(|&&owner| !view.members[owner].holds(id, shard));
        candidates.extend(silent.map(|&member| Candidate { member, ready: false }));
    }
    candidates.truncate(MAX_CANDIDATES);
    candidates
}

#[cfg(test)]
mod tests {
    use topkd_cluster::{Announcement, Member};

    use super::*;

    #[test]
    fn a_loading_owner_is_no_candidate_while_a_ready_replica_exists() {
        let member = |presence, holds: &[u32]| {
            let ready = [("c".to_owned(), holds.iter().copied().collect())].into();
            let announcement = Arc::new(Announcement { ready, ..Announcement::default() });
            Member {
                address: String::new(),
                presence,
                registered_at: std::time::Instant::now(),
                announcement,
            }
        };
        let members = vec![
            member(Presence::Registered, &[]),
            member(Presence::Lost, &[0, 1]),
            member(Presence::Registered, &[0]),
        ];
        let view = View { members, current: true };
        let of = |shard| -> Vec<_> {
            candidates(&view, "c", shard, &[0]).iter().map(|it| (it.member, it.ready)).collect()
        };
        assert_eq!(of(0), [(2, true), (1, false)]);
        assert_eq!(of(1), [(1, false), (0, false)]);
    }
}
