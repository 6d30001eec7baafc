//! Scatter and gather: gets exactly one answer for each shard of a read.
//!
//! A read runs in *rounds*. A [`Round`] asks one replica of each shard, turns to the next replica
//! when a call fails (a *retry*), and asks another beside a call that is slow (a *hedge*). It ends
//! when every shard is answered or has no replica left to ask. If shards are still unanswered for a
//! reason that may pass, another round follows, with the newest view of the cluster. [`Progress`]
//! keeps what has been answered across the rounds.

mod probes;
mod progress;
mod round;

use std::time::Duration;

use futures::FutureExt;
use tokio::time::Instant;
use tonic::{Code, Status};
use topkd_proto::features::Needed;
use topkd_proto::shard::v1::{CountRequest, Refusal, Scope, ShardVersion};
use topkd_proto::v1::Checkpoint;
use topkd_service::Context;

use self::probes::SendProbe;
use self::progress::{Gathered, Progress};
use self::round::Round;
use crate::cached::CachedCollection;
use crate::coordinator::Coordinator;
use crate::routing::latencies::ReadKind;
use crate::routing::peer::Peer;
use crate::routing::routes::{Assignment, ROUND_PAUSE};
use crate::routing::stubs::Stubs;

/// The timeout of a read whose caller set none.
const DEFAULT_TIMEOUT: Duration = Duration::from_secs(300);
/// When every replica of a shard has failed, they are all tried again for this long: one may be
/// just starting, or the view may be about to change.
const RETRY_FOR: Duration = Duration::from_secs(1);

/// What a caller asks of any read, whatever it reads.
#[derive(Clone)]
pub(crate) struct ReadOptions {
    /// Writes that the answer must include.
    pub checkpoint: Option<Checkpoint>,
    /// Whether an answer that lacks some shards is better than an error.
    pub allow_partial: bool,
    /// The query features that a server must have to be asked.
    pub needed: Needed,
    pub context: Context,
}

impl ReadOptions {
    /// For a search, a count or a list.
    pub fn of(request: &topkd_proto::QueryRequest, context: Context) -> Self {
        let allow_partial = request.query.allow_partial;
        let needed = Needed::by(&request.query);
        Self { checkpoint: request.checkpoint.clone(), allow_partial, needed, context }
    }

    /// For a query whose `call` is itself a feature.
    pub fn of_call(
        call: &'static str,
        request: &topkd_proto::QueryRequest,
        context: Context,
    ) -> Self {
        Self { needed: Needed::by_call(call, &request.query), ..Self::of(request, context) }
    }

    /// For a read that has no query, and needs every shard.
    pub fn complete(checkpoint: Option<Checkpoint>, context: Context) -> Self {
        Self { checkpoint, allow_partial: false, needed: Needed::default(), context }
    }
}

impl Coordinator {
    /// Runs `call` on servers that together have `shards`.
    ///
    /// `call` is given the stubs of a server and the shards to ask it about. It returns that server's answer,
    /// and a refusal for each shard that the answer leaves out. It can run several times for one
    /// shard, also at once, but only one of those answers is kept.
    pub async fn scatter<T, F>(
        &self,
        cached: &CachedCollection,
        shards: impl Iterator<Item = u32>,
        options: &ReadOptions,
        kind: ReadKind,
        call: impl Fn(&Stubs, Scope) -> F,
    ) -> Result<Gathered<T>, Status>
    where
        F: Future<Output = Result<(T, Vec<Refusal>), Status>>,
    {
        let started = Instant::now();
        let deadline = options.context.deadline.unwrap_or(started + DEFAULT_TIMEOUT);
        let mut progress = Progress::new(cached.shards(), shards);
        let mut first_failed_round = None;
        // A probe is a count of no patterns in no shards.
        let count_nothing = |peer: &Peer| {
            let scope = Some(Scope { collection: cached.reference(), ..Scope::default() });
            let request =
                options.context.request(CountRequest { scope, ..CountRequest::default() });
            let mut stub = peer.connections.stubs().quick.clone();
            async move { _ = stub.count(request).await }.boxed()
        };
        let probe = kind.may_take_long().then_some(&count_nothing as SendProbe<'_>);
        loop {
            let routes = self
                .routes(cached)
                .understanding(&options.needed, |shard, error| progress.set_error(shard, error));
            let round = Round {
                routes: &routes,
                metrics: &self.metrics,
                hedge_permits: &self.hedges,
                hedge_delay: cached.latencies.hedge_delay(kind),
                deadline,
                probe,
            };
            let ask = |peer: &Peer, assignment: &Assignment| {
                let stubs = peer.connections.requiring(&options.needed);
                call(&stubs, scope(cached, options.checkpoint.as_ref(), assignment))
            };
            round.run(&mut progress, ask).await?;
            if progress.is_complete() {
                cached.latencies.record(kind, started.elapsed());
                return Ok(progress.finish());
            }

            let now = Instant::now();
            let error = progress.error(&cached.name, now >= deadline);
            // Overload is no reason to leave shards out.
            let is_overload = error.code() == Code::ResourceExhausted;
            if options.allow_partial && progress.has_answers() && !is_overload {
                return Ok(progress.finish());
            }

            let failing_since = *first_failed_round.get_or_insert(now);
            let give_up_at = deadline.min(failing_since + RETRY_FOR);
            if error.code() != Code::Unavailable || now + ROUND_PAUSE >= give_up_at {
                return Err(error);
            }
            tokio::time::sleep(ROUND_PAUSE).await;
            progress.forget_attempts();
        }
    }
}

/// The shards of one call, each with the oldest version that the checkpoint allows.
fn scope(
    cached: &CachedCollection,
    checkpoint: Option<&Checkpoint>,
    assignment: &Assignment,
) -> Scope {
    // A checkpoint of a dropped collection says nothing about a new one of the same name.
    let checkpoint = checkpoint.filter(|it| it.collection_id == cached.collection.id());
    let with_version = |shard: u32| {
        let version = checkpoint.and_then(|it| it.versions.get(&shard).copied());
        ShardVersion { shard, version: version.unwrap_or(0) }
    };
    Scope {
        collection: cached.reference(),
        shards: assignment.replicas.iter().map(|replica| with_version(replica.shard)).collect(),
        recheck: assignment.recheck,
    }
}
