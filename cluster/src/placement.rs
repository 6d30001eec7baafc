//! Rendezvous hashing with a bound on each member's load.
//!
//! Every (shard, member) pair has a pseudo-random score. Pairs are taken best first, unless the
//! shard has its replicas or the member is full. A member that comes or goes changes only its own
//! pairs, and the few that the bound then displaces.
//!
//! Servers of different releases must agree on the result, or they keep each other's shards
//! loaded. The scores and the bound must therefore never change.

use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

/// A member takes at most this many percent of an even share, rounded up. A tighter bound moves
/// more shards when the members change.
const LOAD_PERCENT: usize = 110;

/// For each shard, the indexes in `members` of its owners.
pub(crate) fn place(
    collection_id: &str,
    shards: u32,
    replicas: u32,
    members: &[&str],
) -> Vec<Vec<usize>> {
    let replicas = members.len().min(replicas as usize);
    let mut owners = vec![Vec::with_capacity(replicas); shards as usize];
    if replicas == 0 {
        return owners;
    }

    let seed = xxh3_64(collection_id.as_bytes());
    let mut pairs = Vec::with_capacity(owners.len() * members.len());
    for (member, address) in members.iter().enumerate() {
        let seed = xxh3_64_with_seed(address.as_bytes(), seed);
        let score = |shard: u32| xxh3_64_with_seed(&shard.to_le_bytes(), seed);
        pairs.extend((0..shards).map(|shard| (score(shard), shard as usize, member)));
    }
    pairs.sort_unstable();

    let mut loads = vec![0; members.len()];
    let mut missing = owners.len() * replicas;
    let mut bound = (missing * LOAD_PERCENT).div_ceil(100 * members.len());
    while missing > 0 {
        for &(_, shard, member) in &pairs {
            let owners = &mut owners[shard];
            if owners.len() < replicas && loads[member] < bound && !owners.contains(&member) {
                owners.push(member);
                loads[member] += 1;
                missing -= 1;
            }
        }
        // Rarely, the only members with room already own the shard that lacks a replica.
        bound += 1;
    }
    owners
}

#[cfg(test)]
mod tests {
    use super::*;

    fn owners(collection: usize, shards: u32, replicas: u32, members: usize) -> Vec<Vec<usize>> {
        let addresses: Vec<_> = (0..members).map(|n| format!("http://shard-{n}:7710")).collect();
        let addresses: Vec<_> = addresses.iter().map(String::as_str).collect();
        place(&format!("collection {collection}"), shards, replicas, &addresses)
    }

    #[test]
    fn every_shard_has_distinct_owners_and_no_member_is_overloaded() {
        for members in 0..12 {
            for (shards, replicas) in [(1, 1), (1, 3), (3, 2), (8, 2), (8, 16), (64, 3), (200, 1)] {
                let mut loads = vec![0; members];
                for mut owners in owners(members, shards, replicas, members) {
                    owners.sort_unstable();
                    owners.dedup();
                    assert_eq!(owners.len(), members.min(replicas as usize));
                    owners.into_iter().for_each(|member| loads[member] += 1);
                }
                let even = loads.iter().sum::<usize>() as f64 / members as f64;
                assert!(loads.iter().all(|&load| load as f64 <= (1.1 * even).ceil() + 1.0));
            }
        }
    }

    #[test]
    fn a_new_member_moves_little_more_than_its_share() {
        for (shards, members) in [(8, 3), (64, 3), (64, 8), (256, 15)] {
            let mut moved = 0;
            for collection in 0..40 {
                let before = owners(collection, shards, 2, members);
                let after = owners(collection, shards, 2, members + 1);
                for (before, after) in before.iter().zip(&after) {
                    moved += after.iter().filter(|member| !before.contains(member)).count();
                }
            }
            let share = f64::from(40 * shards * 2) / (members + 1) as f64;
            assert!(moved as f64 <= 1.35 * share, "{shards} on {members}: {moved} for {share}");
        }
    }

    #[test]
    fn the_placement_is_the_same_in_every_release() {
        assert_eq!(owners(0, 6, 2, 4), [[1, 0], [2, 3], [1, 2], [0, 1], [3, 2], [1, 0]]);
    }
}
