//! Which servers to ask about each shard of a collection.

use std::sync::Arc;

use topkd_cluster::{Presence, View};
use topkd_store::Settings;

use crate::routing::peer::Peer;

/// A server that may be able to answer for a shard.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Candidate {
    /// Its place in the view.
    pub member: usize,
    /// It is registered, and says that it has the shard. The others are a last resort.
    pub ready: bool,
}

/// A set of one shard's candidates, a bit for each by its place.
pub(crate) type Tried = u64;

pub(crate) struct Routes {
    pub view: Arc<View>,
    /// By place in the view.
    pub peers: Vec<Arc<Peer>>,
    /// By shard: who should serve it, the primary first.
    pub owners: Vec<Vec<usize>>,
    /// By shard: ready owners in that order, then other ready members, then the last resorts.
    pub candidates: Vec<Vec<Candidate>>,
}

/// One call of a read.
pub(crate) struct Assignment {
    pub member: usize,
    /// Each shard, with the member's place among its candidates.
    pub shards: Vec<(u32, usize)>,
    /// The member is a last resort for some shard, so it has not been told of commits.
    pub recheck: bool,
}

impl Routes {
    pub fn new(view: Arc<View>, peers: Vec<Arc<Peer>>, id: &str, settings: &Settings) -> Self {
        let owners = view.owners(id, settings.shards, settings.replicas);
        let candidates = (0..).zip(&owners).map(|(n, owners)| candidates(&view, id, n, owners));
        Self { candidates: candidates.collect(), view, peers, owners }
    }

    /// The candidates of a shard that are not in `tried`, each with its place and with how far down
    /// the order of preference it is.
    fn untried(&self, shard: u32, tried: Tried) -> impl Iterator<Item = (u8, usize, Candidate)> {
        let places = self.candidates[shard as usize].iter().enumerate();
        places.filter(move |(place, _)| tried >> place & 1 == 0).map(|(place, &candidate)| {
            let suspected = self.peers[candidate.member].is_suspected();
            (2 * u8::from(!candidate.ready) + u8::from(suspected), place, candidate)
        })
    }

    /// The server for a write, and its place among the shard's candidates. All coordinators choose
    /// alike, so that the writes to a shard meet in one process and share commits.
    pub fn writer(&self, shard: u32, tried: Tried) -> Option<(usize, &Arc<Peer>)> {
        let (_, place, candidate) = self.untried(shard, tried).min_by_key(|&(tier, ..)| tier)?;
        Some((place, &self.peers[candidate.member]))
    }

    /// Chooses a replica for each shard that has one left. A call costs more than a search, so a
    /// server that is asked anyway is preferred; after that, the one with the fewest calls.
    pub fn readers(&self, shards: &mut [(u32, Tried)]) -> Vec<Assignment> {
        shards.rotate_left(fastrand::usize(..shards.len().max(1)));
        let mut calls: Vec<Assignment> = Vec::new();
        for &mut (shard, tried) in shards {
            let asked = |member| calls.iter().position(|call| call.member == member);
            let best =
                self.untried(shard, tried).min_by_key(|&(tier, _, Candidate { member, .. })| {
                    (tier, asked(member).is_none(), self.peers[member].calls(), fastrand::u8(..))
                });
            let Some((_, place, Candidate { member, ready })) = best else { continue };
            let call = asked(member).unwrap_or_else(|| {
                calls.push(Assignment { member, shards: Vec::new(), recheck: false });
                calls.len() - 1
            });
            calls[call].shards.push((shard, place));
            calls[call].recheck |= !ready;
        }
        calls
    }

    /// The registered members that have a shard, or are loading it.
    pub fn listeners(&self, shard: u32) -> impl Iterator<Item = usize> {
        let owners = &self.owners[shard as usize];
        let others = self.candidates[shard as usize].iter().map(|candidate| candidate.member);
        (owners.iter().copied())
            .chain(others.filter(|member| !owners.contains(member)))
            .filter(|&member| self.view.members[member].presence == Presence::Registered)
    }
}

fn candidates(view: &View, id: &str, shard: u32, owners: &[usize]) -> Vec<Candidate> {
    let others = (0..view.members.len()).filter(|member| !owners.contains(member));
    let mut candidates: Vec<_> = (owners.iter().copied().chain(others))
        .filter(|&member| view.members[member].holds(id, shard))
        .map(|member| Candidate { member, ready: view.members[member].serves(id, shard) })
        .collect();
    candidates.sort_by_key(|candidate| !candidate.ready);
    // With nobody ready, an owner may have loaded it since the view was made, or can say why not.
    if !candidates.iter().any(|candidate| candidate.ready) {
        let silent = owners.iter().filter(|&&owner| !view.members[owner].holds(id, shard));
        candidates.extend(silent.map(|&member| Candidate { member, ready: false }));
    }
    candidates.truncate(Tried::BITS as usize);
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
            let announcement = Arc::new(Announcement { draining: false, ready });
            Member { address: String::new(), presence, announcement }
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
