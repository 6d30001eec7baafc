//! One round of a read: its first calls, its retries and its hedges.

use std::time::Duration;

use futures::stream::{FuturesUnordered, StreamExt};
use tokio::sync::Semaphore;
use tokio::time::{Instant, sleep_until};
use tonic::Status;
use topkd_proto::shard::v1::Refusal;
use topkd_service::Metrics;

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
        let mut hedge_permit = None;
        let mut hedge_delay = self.hedge_delay;
        let mut hedge_at = Instant::now() + hedge_delay;

        let mut to_start = progress.assign_idle_shards(self.routes);
        loop {
            for assignment in std::mem::take(&mut to_start) {
                running.push(assignment.member);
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
                    progress.record(&peers[assignment.member], assignment, result)?;
                    if progress.is_complete() {
                        break;
                    }
                    to_start = progress.assign_idle_shards(self.routes);
                    figures.retries.inc_by(to_start.len() as u64);
                }
                () = sleep_until(hedge_at.min(self.deadline)) => {
                    if Instant::now() >= self.deadline {
                        break;
                    }
                    if hedge_permit.is_none() {
                        hedge_permit = self.hedge_permits.try_acquire().ok();
                        slow.clone_from(&running);
                    }
                    if hedge_permit.is_some() {
                        to_start = progress.assign_hedges(self.routes);
                        figures.hedges.inc_by(to_start.len() as u64);
                    }
                    hedge_delay *= 2;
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
