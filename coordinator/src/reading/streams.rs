//! List, Get and Export.

use std::cmp::Ordering;
use std::sync::Arc;

use futures::FutureExt;
use futures::stream::{self, BoxStream, Stream, StreamExt, TryStreamExt};
use tokio::sync::OwnedSemaphorePermit;
use tonic::Status;
use tonic::metadata::MetadataValue;
use topkd_proto::limits::{MESSAGE_BYTES, cost};
use topkd_proto::pieces::{self, Document, Joiner};
use topkd_proto::shard::v1::read_request::Selection;
use topkd_proto::shard::v1::{self as shard, Refusal, Scope};
use topkd_proto::v1::*;
use topkd_proto::{NO_SUCH_DOCUMENT, REASON};
use topkd_service::{Context, store_status};

use crate::coordinator::Coordinator;
use crate::reading::relay::{Feed, Opening, Relay};
use crate::reading::scatter::ReadOptions;
use crate::routing::transport::Stub;

pub(crate) type Answer<T> = BoxStream<'static, Result<T, Status>>;

/// Waits for a stream's first message, so that an error there fails the call itself.
pub(crate) async fn primed<T: Send + 'static>(
    messages: impl Stream<Item = Result<T, Status>> + Send + 'static,
) -> Result<Answer<T>, Status> {
    let mut rest = messages.fuse().boxed();
    let first = rest.try_next().await?;
    Ok(stream::iter(first.map(Ok)).chain(rest).boxed())
}

/// Keeps a place among the admitted calls for as long as the answer is being sent.
pub(crate) fn holding<T: 'static>(permit: OwnedSemaphorePermit, answer: Answer<T>) -> Answer<T> {
    answer.inspect(move |_| _ = &permit).boxed()
}

impl Coordinator {
    pub async fn list(
        self: &Arc<Self>,
        request: ListRequest,
        context: Context,
    ) -> Result<Answer<ListResponse>, Status> {
        let permit = self.streams.admit()?;
        let ListRequest {
            collection,
            pattern,
            min_count,
            after,
            allow_partial,
            checkpoint,
            conditions,
        } = request;
        topkd_store::check_pattern(&pattern).map_err(store_status)?;
        pieces::check_document(after.as_ref().map_or("", |hit| &hit.id), 0)?;
        let options = ReadOptions { checkpoint, allow_partial, context };
        let request = shard::ListRequest { scope: None, pattern, min_count, after, conditions };
        let relay = self.with_collection(&collection, |cached| {
            let shards = (0..cached.shards()).collect();
            Relay::start(self.clone(), cached, shards, options.clone(), Hits(request.clone()))
        });
        let messages = batches(relay.await?, |hit: &Hit| cost(hit.id.len()))
            .map_ok(|(hits, missing_shards)| ListResponse { hits, missing_shards });
        Ok(holding(permit, messages.boxed()))
    }

    pub async fn export(
        self: &Arc<Self>,
        request: ExportRequest,
        context: Context,
    ) -> Result<Answer<ExportResponse>, Status> {
        let permit = self.streams.admit()?;
        let ExportRequest { collection, after_id, checkpoint } = request;
        pieces::check_document(after_id.as_deref().unwrap_or_default(), 0)?;
        let options = ReadOptions { checkpoint, allow_partial: false, context };
        let relay = self.with_collection(&collection, |cached| {
            let shards = (0..cached.shards()).collect();
            let feed = Documents::new(after_id.clone().map(Selection::AfterId), 0, None);
            Relay::start(self.clone(), cached, shards, options.clone(), feed)
        });
        let messages = batches(relay.await?, Document::cost).map_ok(|(documents, _)| {
            stream::iter(pieces::messages(documents))
                .map(|documents| Ok(ExportResponse { documents }))
        });
        Ok(holding(permit, messages.try_flatten().boxed()))
    }

    pub async fn get(
        self: &Arc<Self>,
        request: GetRequest,
        context: Context,
    ) -> Result<Answer<GetResponse>, Status> {
        let permit = self.streams.admit()?;
        let GetRequest { collection, id, checkpoint, offset, length } = request;
        pieces::check_document(&id, 0)?;
        let options = ReadOptions { checkpoint, allow_partial: false, context };
        let document = self.with_collection(&collection, |cached| {
            let shards = vec![topkd_store::shard_of(&id, cached.shards())];
            let feed = Documents::new(Some(Selection::Id(id.clone())), offset, length);
            let relay = Relay::start(self.clone(), cached, shards, options.clone(), feed);
            async move { relay.await?.next().await }
        });
        let Some(document) = context.limit(document).await? else {
            let message = format!("{collection:?} has no document {}", pieces::quoted(&id));
            let mut status = Status::not_found(message);
            status.metadata_mut().insert(REASON, MetadataValue::from_static(NO_SUCH_DOCUMENT));
            return Err(status);
        };
        let pieces = pieces::messages([document]).flatten();
        Ok(holding(
            permit,
            stream::iter(pieces).map(|it| Ok(GetResponse { text: it.text })).boxed(),
        ))
    }
}

/// The items in lists that fill a message, or that are all there is without waiting; each with the
/// shards left out so far. The last list, which may be empty, is sent after the last item.
fn batches<F: Feed>(
    relay: Relay<F>,
    size: fn(&F::Item) -> usize,
) -> impl Stream<Item = Result<(Vec<F::Item>, Vec<u32>), Status>> + Send {
    stream::try_unfold(Some(relay), move |relay| async move {
        let Some(mut relay) = relay else { return Ok(None) };
        let (mut items, mut filled) = (Vec::new(), 0);
        while items.is_empty() || (filled < MESSAGE_BYTES && relay.has_heads()) {
            let Some(item) = relay.next().await? else {
                return Ok(Some(((items, relay.missing), None)));
            };
            filled += size(&item);
            items.push(item);
        }
        Ok(Some(((items, relay.missing.clone()), Some(relay))))
    })
}

struct Hits(shard::ListRequest);

impl Feed for Hits {
    type Message = shard::ListResponse;
    type Piece = Hit;
    type Item = Hit;

    fn open(&self, mut stub: Stub, scope: Scope, context: Context) -> Opening<Self::Message> {
        let request = context.request(shard::ListRequest { scope: Some(scope), ..self.0.clone() });
        async move { Ok(stub.list(request).await?.into_inner()) }.boxed()
    }

    fn unpack(message: Self::Message) -> (Vec<Hit>, Vec<Refusal>) {
        (message.hits, message.refusals)
    }

    fn order(a: &Hit, b: &Hit) -> Ordering {
        a.rank().cmp(&b.rank())
    }

    fn join(&mut self, hit: Hit) -> Result<Option<Hit>, Status> {
        let after = self.0.after.get_or_insert_default();
        after.id.clone_from(&hit.id);
        after.count = hit.count;
        Ok(Some(hit))
    }
}

/// A document is passed on only once it is whole, since another replica may have a newer text.
struct Documents {
    request: shard::ReadRequest,
    joiner: Joiner,
}

impl Documents {
    fn new(selection: Option<Selection>, offset: u64, length: Option<u64>) -> Self {
        let request = shard::ReadRequest { scope: None, selection, offset, length };
        Self { request, joiner: Joiner::default() }
    }
}

impl Feed for Documents {
    type Message = shard::ReadResponse;
    type Piece = DocumentPiece;
    type Item = Document;

    fn open(&self, mut stub: Stub, scope: Scope, context: Context) -> Opening<Self::Message> {
        let request = shard::ReadRequest { scope: Some(scope), ..self.request.clone() };
        async move { Ok(stub.read(context.request(request)).await?.into_inner()) }.boxed()
    }

    fn unpack(message: Self::Message) -> (Vec<DocumentPiece>, Vec<Refusal>) {
        (message.documents, message.refusals)
    }

    fn order(a: &DocumentPiece, b: &DocumentPiece) -> Ordering {
        a.id.cmp(&b.id)
    }

    fn join(&mut self, piece: DocumentPiece) -> Result<Option<Document>, Status> {
        let document = self.joiner.push(piece)?;
        if let Some(document) = &document {
            self.request.selection = Some(Selection::AfterId(document.id.clone()));
        }
        Ok(document)
    }

    fn discard(&mut self) {
        self.joiner = Joiner::default();
    }
}
