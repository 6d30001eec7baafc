//! One round of a read: its first calls, its retries and its hedges.

use std::time::Duration;

use futures::stream::{FuturesUnordered, StreamExt};
use tokio::sync::Semaphore;
use tokio::time::{Instant, sleep_until};
use tonic::Status;
use topkd_proto::shard::v1::Refusal;
use topkd_service::Metrics;

use super::probes::{PROBE_TIMEOUT, Probes, SendProbe};
use super::progress::Progress;
use crate::routing::peer::Peer;
use crate::routing::routes::{Assignment, Routes};

/// Asks each replica of a shard at most once, by one view of the cluster.
pub(super) struct Round<'a> {
    pub routes: &'a Routes,
    pub metrics: &'a Metrics,
    /// A read hedges only while it holds one of these.
    pub hedge_permits: &'a Semaphore,
    /// The wait before the first hedge. It doubles for each further one.
    pub hedge_delay: Duration,
    pub deadline: Instant,
    /// If there is one, only servers that do not answer it are hedged.
    pub probe: Option<SendProbe<'a>>,
}

impl Round<'_> {
    /// Returns when every shard is answered or has no replica left to ask, or at the deadline.
    /// Calls that are still running are then cancelled. An error is one that every replica would
    /// give, such as a bad pattern.
    pub async fn run<T, F>(
        self,
        progress: &mut Progress<T>,
        ask: impl Fn(&Peer, &Assignment) -> F,
    ) -> Result<(), Status>
    where
        F: Future<Output = Result<(T, Vec<Refusal>), Status>>,
    {
        let peers = &self.routes.peers;
        let figures = &self.metrics.cluster;
        let mut calls = FuturesUnordered::new();
        // The members that have a call running.
        let mut running = Vec::new();
        // Those of them whose call was already running when the first hedge was due.
        let mut slow = Vec::new();
        let mut probes = self.probe.map(Probes::new);
        // With probes: the member and the shard of each replica that has a call running.
        let mut asked = Vec::new();
        let mut hedge_permit = None;
        let mut hedge_delay = self.hedge_delay;
        let mut hedge_at = Instant::now() + hedge_delay;

        let mut to_start = progress.assign_idle_shards(self.routes);
        loop {
            for assignment in std::mem::take(&mut to_start) {
                running.push(assignment.member);
                if probes.is_some() {
                    asked
                        .extend(assignment.replicas.iter().map(|it| (assignment.member, it.shard)));
                }
                let peer = &peers[assignment.member];
                let in_flight = peer.begin_call();
                let answer = ask(peer, &assignment);
                calls.push(async move {
                    let _in_flight = in_flight;
                    (assignment, answer.await)
                });
            }

            tokio::select! {
                biased;
                finished = calls.next() => {
                    // With no call running, every replica has been tried.
                    let Some((assignment, result)) = finished else { return Ok(()) };
                    running.retain(|&member| member != assignment.member);
                    slow.retain(|&member| member != assignment.member);
                    for replica in &assignment.replicas {
                        asked.retain(|&other| other != (assignment.member, replica.shard));
                    }
                    progress.record(&peers[assignment.member], assignment, result)?;
                    if progress.is_complete() {
                        break;
                    }
                    to_start = progress.assign_idle_shards(self.routes);
                    figures.retries.inc_by(to_start.len() as u64);
                }
                () = Probes::listen(&mut probes) => {}
                () = sleep_until(hedge_at.min(self.deadline)) => {
                    if Instant::now() >= self.deadline {
                        break;
                    }
                    hedge_delay *= 2;
                    let mut overdue = running.clone();
                    if let Some(probes) = &mut probes {
                        overdue.sort_unstable();
                        overdue.dedup();
                        overdue.retain(|&member| probes.is_silent(member, &peers[member]));
                        hedge_delay = hedge_delay.max(PROBE_TIMEOUT);
                    }
                    if hedge_permit.is_none() && !overdue.is_empty() {
                        hedge_permit = self.hedge_permits.try_acquire().ok();
                        slow.clone_from(&overdue);
                    }
                    if hedge_permit.is_some() {
                        let in_hand = asked.iter().filter(|(member, _)| !overdue.contains(member));
                        let exempt = Vec::from_iter(in_hand.map(|&(_, shard)| shard));
                        to_start = progress.assign_hedges(self.routes, &exempt);
                        figures.hedges.inc_by(to_start.len() as u64);
                    }
                    hedge_at = Instant::now() + hedge_delay;
                }
            }
        }
        // They never answered, so the next reads prefer other replicas.
        for member in slow {
            peers[member].suspect();
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use futures::FutureExt;
    use parking_lot::Mutex;
    use topkd_cluster::View;

    use super::*;
    use crate::routing::routes::Candidate;

    /// Runs a slow read of two shards. Shard 0 is on the servers `a` and `b`, and shard 1 on `c` and
    /// `d`, the first preferred. Returns the servers that were called.
    async fn called(paused: &'static str) -> String {
        let peers = ["a", "b", "c", "d"].map(|name| Arc::new(Peer::unreachable(name, "a test's")));
        let replicas = |first| {
            vec![
                Candidate { member: first, ready: true },
                Candidate { member: first + 1, ready: false },
            ]
        };
        let routes = Routes {
            view: Arc::new(View::default()),
            peers: peers.to_vec(),
            owners: Vec::new(),
            candidates: vec![replicas(0), replicas(2)],
        };
        let probe = |peer: &Peer| {
            if peer.address == paused { std::future::pending().boxed() } else { async {}.boxed() }
        };
        let round = Round {
            routes: &routes,
            metrics: &Metrics::default(),
            hedge_permits: &Semaphore::new(1),
            hedge_delay: Duration::from_millis(1),
            deadline: Instant::now() + Duration::from_secs(600),
            probe: Some(&probe),
        };
        let called = Mutex::new(Vec::new());
        let ask = |peer: &Peer, _: &Assignment| {
            called.lock().push(peer.address.clone());
            let time = if peer.address == paused { Duration::MAX } else { 2 * PROBE_TIMEOUT };
            tokio::time::sleep(time).map(|()| Ok(((), Vec::new())))
        };
        let mut progress = Progress::new(2, 0..2);
        round.run(&mut progress, ask).await.unwrap();
        assert!(progress.is_complete());
        let mut called = called.into_inner();
        called.sort();
        called.concat()
    }

    #[tokio::test]
    async fn a_long_count_is_hedged_only_where_its_server_is_silent() {
        assert_eq!(called("none").await, "ac");
        assert_eq!(called("a").await, "abc");
    }
}
