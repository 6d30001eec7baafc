//! Upserts and deletes: cut by shard, committed by each shard's primary, then made known.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use futures::channel::mpsc;
use futures::future::join_all;
use futures::stream::{self, Stream, StreamExt, TryStreamExt};
use tokio::sync::{Semaphore, SemaphorePermit};
use tokio::time::{Instant, sleep, sleep_until, timeout, timeout_at};
use tonic::{Code, Status};
use topkd_proto::limits::{self, MAX_COMMIT_BYTES, cost};
use topkd_proto::pieces::{self, Document, Joiner};
use topkd_proto::shard::v1::write_request::{Changes, End, Proceed, Start, Step};
use topkd_proto::shard::v1::write_response::{self, Done};
use topkd_proto::shard::v1::{AdvanceRequest, ShardVersion, WriteRequest};
use topkd_proto::v1::*;
use topkd_service::Context;

use crate::coordinator::{Coordinator, Known};
use crate::reading::merge::malformed;
use crate::reading::scatter::ROUND_PAUSE;
use crate::routing::peer::{Peer, Stub, is_final};

/// How many shards one call works on at once.
pub(crate) const SHARDS_AT_ONCE: usize = 32;
/// When every replica of a shard has failed, they are all tried again for this long.
const PATIENCE: Duration = Duration::from_secs(5);
/// A replica that could not be told of a commit finds it by itself within this time.
const STALENESS: Duration = Duration::from_secs(1);
/// An upsert that sends nothing for so long is ended, since it holds memory.
const SILENCE: Duration = Duration::from_secs(120);

/// What a client sends in an upsert, by gRPC or by HTTP.
pub(crate) trait Messages: Stream<Item = Result<UpsertRequest, Status>> + Unpin {}
impl<S: Stream<Item = Result<UpsertRequest, Status>> + Unpin> Messages for S {}

/// Bounds the memory of upserts. A commit is kept whole, so that it can go to another replica.
pub(crate) struct WriteBuffer {
    kibibytes: Semaphore,
    /// Calls that each hold part of the buffer and need more would wait for each other for ever.
    /// So one at a time may finish its commit beyond the bound.
    overdraft: Semaphore,
}

/// What one call holds of the [`WriteBuffer`].
#[derive(Default)]
struct Share<'a> {
    held: Vec<SemaphorePermit<'a>>,
    overdraft: Option<SemaphorePermit<'a>>,
}

impl WriteBuffer {
    pub fn new(bytes: u64) -> Self {
        let kibibytes = Semaphore::new((bytes >> 10).min(1 << 28) as usize);
        Self { kibibytes, overdraft: Semaphore::new(1) }
    }

    async fn grow<'a>(&'a self, share: &mut Share<'a>, bytes: usize) {
        if share.overdraft.is_none() {
            tokio::select! {
                biased;
                more = self.kibibytes.acquire_many(bytes.div_ceil(1024) as u32) => {
                    share.held.extend(more);
                }
                overdraft = self.overdraft.acquire() => share.overdraft = overdraft.ok(),
            }
        }
    }
}

/// The changes of one commit to one shard.
#[derive(Default)]
struct Change {
    upserts: Vec<Document>,
    deletes: Vec<String>,
}

/// A shard's new version, and the server that made it.
pub(crate) struct Advanced {
    pub shard: u32,
    pub version: u64,
    pub by: Arc<Peer>,
}

impl Coordinator {
    pub async fn upsert(
        &self,
        mut messages: impl Messages,
        context: Context,
    ) -> Result<UpsertResponse, Status> {
        let _place = self.writes.admit()?;
        let mut message = receive(&mut messages).await?.unwrap_or_default();
        let name = std::mem::take(&mut message.collection);
        self.find(&name).await?;

        let mut response = UpsertResponse::default();
        let (mut part, mut filled, mut share) = (Vec::new(), 0, Share::default());
        let mut joiner = Joiner::default();
        loop {
            let bytes = message.documents.iter().map(|it| cost(it.id.len() + it.text.len())).sum();
            self.write_buffer.grow(&mut share, bytes).await;
            for piece in message.documents {
                let Some(document) = joiner.push(piece)? else { continue };
                topkd_store::check_weight(&document.id, document.weight.unwrap_or(1.0))
                    .map_err(topkd_service::store_status)?;
                if filled + document.cost() > MAX_COMMIT_BYTES && !part.is_empty() {
                    self.upsert_part(&name, std::mem::take(&mut part), context, &mut response)
                        .await?;
                    (filled, share) = (0, Share::default());
                    self.write_buffer.grow(&mut share, bytes + document.cost()).await;
                }
                filled += document.cost();
                part.push(document);
            }
            let Some(next) = receive(&mut messages).await? else { break };
            if !next.collection.is_empty() && next.collection != name {
                return Err(Status::invalid_argument("one Upsert call writes to one collection"));
            }
            message = next;
        }
        // tonic shows a cancelled stream as one that ended. Yielding lets the server notice the
        // cancellation and drop this future, before part of a call is committed as the whole.
        tokio::task::yield_now().await;
        joiner.finish()?;
        self.upsert_part(&name, part, context, &mut response).await?;
        Ok(response)
    }

    async fn upsert_part(
        &self,
        name: &str,
        upserts: Vec<Document>,
        context: Context,
        response: &mut UpsertResponse,
    ) -> Result<(), Status> {
        response.text_bytes += upserts.iter().map(|it| it.text.len() as u64).sum::<u64>();
        let change = Change { upserts, deletes: Vec::new() };
        let (done, checkpoint) = self.commit(name, change, context).await?;
        response.added += done.added;
        response.replaced += done.replaced;
        response.repeated += done.repeated;
        response.checkpoint.get_or_insert_default().advance(checkpoint);
        Ok(())
    }

    pub async fn delete(
        &self,
        request: DeleteRequest,
        context: Context,
    ) -> Result<DeleteResponse, Status> {
        let _place = self.writes.admit()?;
        request.ids.iter().try_for_each(|id| pieces::check_document(id, 0))?;
        let change = Change { upserts: Vec::new(), deletes: request.ids };
        let (done, checkpoint) = self.commit(&request.collection, change, context).await?;
        Ok(DeleteResponse { deleted: done.deleted, checkpoint: Some(checkpoint) })
    }

    /// Gives the sums of what the shards did, and their versions.
    async fn commit(
        &self,
        name: &str,
        change: Change,
        context: Context,
    ) -> Result<(Done, Checkpoint), Status> {
        if change.upserts.is_empty() && change.deletes.is_empty() {
            // No shard server will be asked, so none would notice a drop.
            self.look_up(name).await?;
        }
        let change = &change;
        let committed = self.with_collection(name, |known| async move {
            let known = &*known;
            let write = |(shard, change): (u32, Change)| async move {
                let call = |stub| write(stub, known, shard, &change, context);
                let (by, done) = self.on_primary(known, shard, call).await?;
                Ok::<_, Status>((Advanced { shard, version: done.version, by }, done))
            };
            let writes: Vec<_> = change.by_shard(known.shards()).into_iter().map(write).collect();
            let results = stream::iter(writes).buffer_unordered(SHARDS_AT_ONCE);
            let (advanced, all): (Vec<Advanced>, Vec<Done>) = results.try_collect().await?;
            self.tell_replicas(known, &advanced, context).await;

            let mut sum = Done::default();
            for done in all {
                sum.added += done.added;
                sum.replaced += done.replaced;
                sum.repeated += done.repeated;
                sum.deleted += done.deleted;
            }
            let versions = advanced.iter().map(|it| (it.shard, it.version)).collect();
            Ok((sum, Checkpoint { collection_id: known.collection.id().to_owned(), versions }))
        });
        committed.await
    }

    /// Runs `call` on a shard's primary or, if that fails, on its other replicas one by one.
    pub async fn on_primary<T, F>(
        &self,
        known: &Known,
        shard: u32,
        call: impl Fn(Stub) -> F,
    ) -> Result<(Arc<Peer>, T), Status>
    where
        F: Future<Output = Result<T, Status>>,
    {
        let mut error = Status::unavailable("no shard server is up");
        let mut exhausted = None;
        loop {
            let (routes, mut tried) = (self.routes(known), 0);
            while let Some((place, peer)) = routes.writer(shard, tried) {
                tried |= 1 << place;
                match call(peer.bulk.clone()).await.map_err(|status| peer.failed(status)) {
                    Ok(answer) => return Ok((peer.clone(), answer)),
                    Err(status) if is_final(&status) => return Err(status),
                    // What will not pass by itself says the most.
                    Err(status) if error.code() == Code::Unavailable => error = status,
                    Err(_) => {}
                }
                self.metrics.cluster.retries.inc();
            }
            let waited = exhausted.get_or_insert_with(Instant::now).elapsed();
            if error.code() != Code::Unavailable || waited >= PATIENCE {
                let message = format!("shard {shard} of {:?}: {}", known.name, error.message());
                return Err(Status::new(error.code(), message));
            }
            sleep(ROUND_PAUSE).await;
        }
    }

    /// Returns once no registered replica will answer from before these commits: each has either
    /// been told, or has had the time to find them itself.
    pub async fn tell_replicas(&self, known: &Known, commits: &[Advanced], context: Context) {
        let (routes, found_anyway) = (self.routes(known), Instant::now() + STALENESS);
        let mut news = BTreeMap::<usize, Vec<ShardVersion>>::new();
        for &Advanced { shard, version, ref by } in commits {
            for member in
                routes.listeners(shard).filter(|&it| routes.peers[it].address != by.address)
            {
                news.entry(member).or_default().push(ShardVersion { shard, version });
            }
        }
        let tell = |(member, shards): (usize, _)| {
            let mut stub = routes.peers[member].quick.clone();
            let request = context.request(AdvanceRequest { collection: known.reference(), shards });
            async move {
                if !matches!(timeout_at(found_anyway, stub.advance(request)).await, Ok(Ok(_))) {
                    sleep_until(found_anyway).await;
                }
            }
        };
        join_all(news.into_iter().map(tell)).await;
    }
}

impl Change {
    fn by_shard(&self, shards: u32) -> BTreeMap<u32, Change> {
        let mut changes = BTreeMap::<u32, Change>::new();
        for document in &self.upserts {
            let shard = topkd_store::shard_of(&document.id, shards);
            changes.entry(shard).or_default().upserts.push(document.clone());
        }
        for id in &self.deletes {
            changes.entry(topkd_store::shard_of(id, shards)).or_default().deletes.push(id.clone());
        }
        changes
    }

    fn steps(&self) -> Vec<Step> {
        let mut steps: Vec<_> = pieces::messages(self.upserts.iter().cloned())
            .map(|upserts| Step::Changes(Changes { upserts, deletes: Vec::new() }))
            .collect();
        let mut rest = &self.deletes[..];
        while !rest.is_empty() {
            let deletes;
            (deletes, rest) = rest.split_at(limits::fitting(rest.iter().map(String::len)));
            steps.push(Step::Changes(Changes { upserts: Vec::new(), deletes: deletes.to_vec() }));
        }
        steps
    }

    fn bytes(&self) -> u64 {
        let deletes = self.deletes.iter().map(|id| cost(id.len()));
        self.upserts.iter().map(Document::cost).chain(deletes).sum::<usize>() as u64
    }
}

async fn write(
    mut stub: Stub,
    known: &Known,
    shard: u32,
    change: &Change,
    context: Context,
) -> Result<Done, Status> {
    let start = Step::Start(Start { collection: known.reference(), shard, bytes: change.bytes() });
    let steps = [start].into_iter().chain(change.steps()).chain([Step::End(End {})]);
    let steps: Vec<_> = steps.map(|step| WriteRequest { step: Some(step) }).collect();
    let (consent, consents) = mpsc::unbounded();
    let requests = stream::iter(steps).chain(consents);
    let mut responses = stub.write(context.request(requests)).await?.into_inner();
    loop {
        match responses.message().await?.and_then(|response| response.step) {
            Some(write_response::Step::Ready(_)) => {
                _ = consent.unbounded_send(WriteRequest { step: Some(Step::Proceed(Proceed {})) });
            }
            Some(write_response::Step::Done(done)) => return Ok(done),
            None => return Err(malformed()),
        }
    }
}

async fn receive(messages: &mut impl Messages) -> Result<Option<UpsertRequest>, Status> {
    let silent = |_| Status::aborted(format!("the client sent nothing for {SILENCE:?}"));
    timeout(SILENCE, messages.try_next()).await.map_err(silent)?
}
