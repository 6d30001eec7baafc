//! Keeps the gauges of members and replicas up to date.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use futures::future::join;
use topkd_proto::v1::MemberState;

use crate::coordinator::Coordinator;
use crate::managing::status;

const INTERVAL: Duration = Duration::from_secs(1);
/// Finds the collections that no call has named here. It reads the store, which may cost money.
const DISCOVERY_INTERVAL: Duration = Duration::from_secs(60);

pub(crate) async fn run(coordinator: Arc<Coordinator>) {
    let discover = async {
        loop {
            if let Ok((listed, _)) = coordinator.page("", usize::MAX, |_| 0).await {
                for cached in coordinator.all_cached() {
                    if listed.binary_search_by_key(&&cached.name, |it| &it.name).is_err() {
                        coordinator.forget(&cached.name);
                    }
                }
            }
            tokio::time::sleep(DISCOVERY_INTERVAL).await;
        }
    };
    let count = async {
        loop {
            update(&coordinator);
            tokio::time::sleep(INTERVAL).await;
        }
    };
    join(discover, count).await;
}

fn update(coordinator: &Coordinator) {
    let metrics = &coordinator.metrics;
    let view = coordinator.views.borrow().clone();
    metrics.etcd_up.set(view.current.into());
    let states = Vec::from_iter(view.members.iter().map(|member| status::member(member).state()));
    for state in [MemberState::Active, MemberState::Draining, MemberState::Lost] {
        let count = states.iter().filter(|it| **it == state).count();
        let label = [("state", status::state_name(state))];
        metrics.cluster.members.get_or_create(&label).set(count as i64);
    }

    let mut shards = BTreeMap::from(["full", "degraded", "down"].map(|health| (health, 0)));
    for cached in coordinator.all_cached() {
        let wanted = cached.collection.settings().replicas as usize;
        for candidates in &coordinator.routes(&cached).candidates {
            let health = match candidates.iter().filter(|candidate| candidate.ready).count() {
                0 => "down",
                ready if ready < wanted => "degraded",
                _ => "full",
            };
            *shards.entry(health).or_default() += 1;
        }
    }
    for (health, count) in shards {
        metrics.cluster.shards.get_or_create(&[("health", health)]).set(count);
    }
}
