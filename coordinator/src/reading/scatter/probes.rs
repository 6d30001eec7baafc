//! Tells a server that is busy with a long call from one that has stopped.
//!
//! A count takes as long as its pattern is frequent, so being slow says nothing about the server,
//! and a hedge would only do the long work twice. So when such a call is due for a hedge, its
//! server first gets a *probe*, a call that costs nothing. Only a server that leaves its probe
//! unanswered is hedged.

use std::time::Duration;

use futures::future::BoxFuture;
use futures::stream::{FuturesUnordered, StreamExt};

use crate::routing::peer::Peer;

/// The least time that a server gets to answer a probe.
pub(super) const PROBE_TIMEOUT: Duration = Duration::from_millis(200);

/// Sends a probe, and ends with any answer, even an error.
pub(super) type SendProbe<'a> = &'a (dyn Fn(&Peer) -> BoxFuture<'static, ()> + Sync);

/// The probes of one round.
pub(super) struct Probes<'a> {
    send: SendProbe<'a>,
    /// Each gives the member that has answered.
    running: FuturesUnordered<BoxFuture<'static, usize>>,
    unanswered: Vec<usize>,
}

impl<'a> Probes<'a> {
    pub fn new(send: SendProbe<'a>) -> Self {
        Self { send, running: FuturesUnordered::new(), unanswered: Vec::new() }
    }

    /// Whether `member` has yet to answer its last probe. If it has answered, it gets another.
    pub fn is_silent(&mut self, member: usize, peer: &Peer) -> bool {
        if self.unanswered.contains(&member) {
            return true;
        }
        self.unanswered.push(member);
        let probe = (self.send)(peer);
        self.running.push(Box::pin(async move {
            probe.await;
            member
        }));
        false
    }

    /// Takes in the answers for as long as it is polled. It never ends.
    pub async fn listen(probes: &mut Option<Self>) {
        if let Some(probes) = probes {
            while let Some(member) = probes.running.next().await {
                probes.unanswered.retain(|&other| other != member);
            }
        }
        std::future::pending().await
    }
}
