//! Keeps the gauges of a host up to date.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use topkd_cluster::Views;
use topkd_service::blocking;
use topkd_store::{FormatChoice, Snapshot};

use crate::host::Host;
use crate::replica::Phase;

const INTERVAL: Duration = Duration::from_secs(1);

pub(crate) async fn run(host: Arc<Host>, views: Views) {
    loop {
        host.metrics.etcd_up.set(views.borrow().current.into());
        let host = host.clone();
        // With many shards, adding up their segments takes a while.
        _ = blocking(move || {
            update(&host);
            Ok(())
        })
        .await;
        tokio::time::sleep(INTERVAL).await;
    }
}

fn update(host: &Host) {
    let mut states = BTreeMap::from(["ready", "stale", "loading", "failed"].map(|name| (name, 0)));
    let mut served = Vec::new();
    for replica in host.catalog.all().iter().flat_map(|hosted| &hosted.replicas) {
        let state = replica.state();
        let name = match state.phase {
            Phase::Serving if matches!(state.refreshed, Some((_, Some(_)))) => "stale",
            Phase::Serving => "ready",
            Phase::Loading => "loading",
            Phase::Failed(..) => "failed",
            Phase::Absent | Phase::Leaving(_) | Phase::Retired => continue,
        };
        *states.entry(name).or_default() += 1;
        served.extend(replica.shard.current());
    }
    let figures = &host.metrics.shards;
    for (name, count) in states {
        figures.replicas.get_or_create(&[("state", name)]).set(count);
    }
    let stats = Snapshot::union(&served).stats();
    figures.segments.set(stats.segments as i64);
    figures.write_format.set(host.format_gate.format().version().into());
    figures.index_bytes.set(stats.index_bytes as i64);
    figures.text_bytes.set(stats.text_bytes as i64);
    figures.greps.set(host.greps.in_use() as i64);
    figures.cache_repairs.inc_by(topkd_store::cache_repairs() - figures.cache_repairs.get());
}
