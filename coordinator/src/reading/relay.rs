//! Merges the servers' sorted streams into one, and replaces a stream that breaks.

use std::cmp::Ordering;
use std::collections::VecDeque;
use std::sync::Arc;

use futures::future::BoxFuture;
use tonic::{Code, Status, Streaming};
use topkd_proto::malformed;
use topkd_proto::shard::v1::{Refusal, Scope};
use topkd_service::Context;

use crate::cached::CachedCollection;
use crate::coordinator::Coordinator;
use crate::reading::scatter::ReadOptions;
use crate::routing::latencies::ReadKind;
use crate::routing::peer::{Peer, is_final};
use crate::routing::stubs::Stubs;
use crate::routing::transport::Stub;

/// How often the stream of some shards may break in a row without giving anything.
const BREAKS: u32 = 3;

pub(crate) type Opening<M> = BoxFuture<'static, Result<Streaming<M>, Status>>;

/// One kind of stream, and how far it has been passed on.
pub(crate) trait Feed: Send + Sync + 'static {
    type Message: Send + 'static;
    /// What a message holds several of.
    type Piece: Send + Sync;
    /// What one or more pieces in a row make.
    type Item: Send;

    /// Starts a server's stream after the last item that [`Feed::join`] gave.
    fn open(&self, stub: Stub, scope: Scope, context: Context) -> Opening<Self::Message>;
    fn unpack(message: Self::Message) -> (Vec<Self::Piece>, Vec<Refusal>);
    /// The order of the items that begin with these pieces.
    fn order(a: &Self::Piece, b: &Self::Piece) -> Ordering;
    /// Takes the next piece, and gives the item that it completes. An error ends the whole call.
    fn join(&mut self, piece: Self::Piece) -> Result<Option<Self::Item>, Status>;
    /// Forgets the pieces of an item that will not be completed.
    fn discard(&mut self) {}
    /// Takes what a message holds besides pieces.
    fn note(&mut self, _: &mut Self::Message) {}
    /// Gives any items that follow those of all servers, one at a time.
    fn finish(&mut self) -> Result<Option<Self::Item>, Status> {
        Ok(None)
    }
}

struct Source<F: Feed> {
    peer: Arc<Peer>,
    shards: Vec<u32>,
    stream: Streaming<F::Message>,
    pieces: VecDeque<F::Piece>,
    breaks: u32,
}

impl<F: Feed> Source<F> {
    /// Whether there is a next piece.
    async fn fill(&mut self, feed: &mut F) -> Result<bool, Status> {
        while self.pieces.is_empty() {
            let Some(mut message) = self.stream.message().await? else { return Ok(false) };
            feed.note(&mut message);
            self.pieces.extend(F::unpack(message).0);
        }
        Ok(true)
    }

    /// The next piece, which must exist.
    async fn take(&mut self, feed: &mut F) -> Result<F::Piece, Status> {
        self.fill(feed).await?;
        self.pieces.pop_front().ok_or_else(malformed)
    }
}

pub(crate) struct Relay<F: Feed> {
    coordinator: Arc<Coordinator>,
    cached: Arc<CachedCollection>,
    options: ReadOptions,
    feed: F,
    sources: Vec<Source<F>>,
    /// The shards left out so far.
    pub missing: Vec<u32>,
}

impl<F: Feed> Relay<F> {
    pub async fn start(
        coordinator: Arc<Coordinator>,
        cached: Arc<CachedCollection>,
        shards: Vec<u32>,
        options: ReadOptions,
        feed: F,
    ) -> Result<Self, Status> {
        let mut relay =
            Self { coordinator, cached, options, feed, sources: Vec::new(), missing: Vec::new() };
        relay.open(&shards, 0).await?;
        Ok(relay)
    }

    /// Whether [`Relay::next`] can choose without waiting for a server.
    pub fn has_heads(&self) -> bool {
        self.sources.iter().all(|source| !source.pieces.is_empty())
    }

    pub async fn next(&mut self) -> Result<Option<F::Item>, Status> {
        loop {
            while let Some(index) = self.sources.iter().position(|it| it.pieces.is_empty()) {
                match self.sources[index].fill(&mut self.feed).await {
                    Ok(true) => {}
                    Ok(false) => _ = self.sources.swap_remove(index),
                    Err(status) => self.replace(index, status).await?,
                }
            }
            let heads = self.sources.iter().map(|source| &source.pieces[0]).enumerate();
            let Some((index, _)) = heads.min_by(|(_, a), (_, b)| F::order(a, b)) else {
                return self.feed.finish();
            };
            let source = &mut self.sources[index];
            let failure = loop {
                let piece = match source.take(&mut self.feed).await {
                    Ok(piece) => piece,
                    Err(status) => break status,
                };
                if let Some(item) = self.feed.join(piece)? {
                    source.breaks = 0;
                    return Ok(Some(item));
                }
            };
            self.replace(index, failure).await?;
        }
    }

    async fn replace(&mut self, index: usize, status: Status) -> Result<(), Status> {
        let Source { peer, shards, breaks, .. } = self.sources.swap_remove(index);
        let status = peer.failed(status);
        if is_final(&status) || breaks + 1 >= BREAKS {
            return Err(status);
        }
        self.coordinator.metrics.cluster.retries.inc();
        self.feed.discard();
        match self.open(&shards, breaks + 1).await {
            Err(status) if self.options.allow_partial && status.code() == Code::Unavailable => {
                self.leave_out(shards);
                Ok(())
            }
            opened => opened,
        }
    }

    async fn open(&mut self, shards: &[u32], breaks: u32) -> Result<(), Status> {
        let Self { coordinator, cached, options, feed, .. } = &*self;
        let call = |stubs: &Stubs, scope| {
            let opening = feed.open(stubs.bulk.clone(), scope, options.context);
            async move {
                let mut stream = opening.await?;
                let (_, refusals) = F::unpack(stream.message().await?.ok_or_else(malformed)?);
                Ok((stream, refusals))
            }
        };
        let gathered =
            coordinator.scatter(cached, shards.iter().copied(), options, ReadKind::Other, call);
        let gathered = gathered.await?;
        self.sources.extend(gathered.answers.into_iter().map(|part| Source {
            peer: part.peer,
            shards: part.shards,
            stream: part.answer,
            pieces: VecDeque::new(),
            breaks,
        }));
        self.leave_out(gathered.missing);
        Ok(())
    }

    fn leave_out(&mut self, shards: Vec<u32>) {
        self.missing.extend(shards);
        self.missing.sort_unstable();
    }
}
