//! Whether a server that has started is fit to report ready.
//!
//! A rollout replaces the next server as soon as this one is ready. So a fault of this server, such
//! as a full disk, wrong rights or the wrong store, must keep it unready. Damage to one shard in
//! the store must not, or that shard would keep every server unready. The two are told apart by
//! whether another server has what this one lacks.

use std::collections::BTreeSet;
use std::sync::Arc;

use topkd_cluster::{Member, Presence, View};

use crate::catalog::Hosted;
use crate::replica::Phase;

/// Why the member at `own_index` is not ready, if it is not. It has tried to load its share of
/// `collections`; `unreadable` more are in the store, but could not be opened.
pub(crate) fn obstacle(
    collections: &[Arc<Hosted>],
    unreadable: usize,
    view: &View,
    own_index: usize,
) -> Option<String> {
    if collections.is_empty() && unreadable > 0 {
        return Some("it cannot open any collection of the store".to_owned());
    }

    let members = view.members.iter().enumerate();
    let others: Vec<&Member> = members
        .filter(|&(index, member)| index != own_index && member.presence == Presence::Registered)
        .map(|(_, member)| member)
        .collect();
    let opened: BTreeSet<&str> = collections.iter().map(|it| it.collection.id()).collect();
    for other in &others {
        if let Some(id) = other.announcement.ready.keys().find(|id| !opened.contains(id.as_str())) {
            return Some(format!(
                "it cannot open the collection with id {id:?}, which {} serves: do both have the \
                 same --store?",
                other.address
            ));
        }
    }

    let mut any_loaded = false;
    let mut any_failed = false;
    for hosted in collections {
        for replica in &hosted.replicas {
            let state = replica.state();
            any_loaded |= state.answers();
            if !matches!(state.phase, Phase::Failed(..)) {
                continue;
            }
            any_failed = true;
            let shard = replica.shard.number();
            if let Some(other) = others.iter().find(|it| it.holds(hosted.collection.id(), shard)) {
                return Some(format!(
                    "it cannot load shard {shard} of {:?}, which {} serves",
                    hosted.name, other.address
                ));
            }
        }
    }
    (any_failed && !any_loaded).then(|| "it cannot load any of its shards".to_owned())
}
