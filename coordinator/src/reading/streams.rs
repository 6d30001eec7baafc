//! List, Get and Export.

use std::cmp::Ordering;
use std::sync::Arc;

use bytes::Bytes;
use futures::FutureExt;
use futures::stream::{self, Stream, TryStreamExt};
use tonic::Status;
use tonic::metadata::MetadataValue;
use topkd_model::limits::{check_id, check_pattern};
use topkd_model::{Answer, Hit, quoted};
use topkd_proto::limits::{Cost, MESSAGE_BYTES, cost};
use topkd_proto::pieces::{self, Document, Joiner};
use topkd_proto::shard::v1::read_request::Selection;
use topkd_proto::shard::v1::{self as shard, Refusal, Scope};
use topkd_proto::v1::{self, DocumentPiece, ExportRequest, GetRequest};
use topkd_proto::{NO_SUCH_DOCUMENT, QueryRequest, REASON, invalid};
use topkd_service::{Context, blocking};

use super::relay::{Feed, Opening, Relay};
use super::scatter::ReadOptions;
use super::streamed::{Streamed, holding};
use crate::coordinator::Coordinator;
use crate::routing::transport::Stub;

impl Coordinator {
    /// Every hit of the request's one pattern, a message's worth at a time, each with the shards
    /// left out so far.
    pub async fn list(
        self: &Arc<Self>,
        request: QueryRequest,
        context: Context,
    ) -> Result<Streamed<Answer<Vec<Hit>>>, Status> {
        let permit = self.streams.admit()?;
        check_pattern(&request.pattern()).map_err(invalid)?;
        request.query.check().map_err(invalid)?;
        let conditions = &request.query.conditions;
        if conditions.has_expressions() || !conditions.globs.is_empty() {
            // A shard server would refuse them only after the answer has begun.
            let query = request.query.clone();
            let pattern = request.pattern();
            context.limit(blocking(move || topkd_store::check_query(&pattern, &query))).await?;
        }

        let options = ReadOptions::of(&request, context);
        let asked = shard::ListRequest {
            scope: None,
            pattern: request.pattern(),
            min_count: request.query.min_count,
            after: request.query.after.map(Into::into),
            conditions: v1::Conditions::field(&request.query.conditions),
        };
        let relay = self.with_collection(&request.collection, |cached| {
            let shards = (0..cached.shards()).collect();
            Relay::start(self.clone(), cached, shards, options.clone(), Hits(asked.clone()))
        });
        let hits = batches(relay.await?, |hit| cost(hit.id.len()));
        Ok(context.limit_stream(holding(permit, hits)))
    }

    /// Every document in id order, a message's worth at a time.
    pub async fn export(
        self: &Arc<Self>,
        request: ExportRequest,
        context: Context,
    ) -> Result<Streamed<Vec<Document>>, Status> {
        let permit = self.streams.admit()?;
        let ExportRequest { collection, after_id, checkpoint } = request;
        check_id(after_id.as_deref().unwrap_or_default()).map_err(invalid)?;

        let options = ReadOptions::complete(checkpoint, context);
        let relay = self.with_collection(&collection, |cached| {
            let shards = (0..cached.shards()).collect();
            let feed = Documents::new(after_id.clone().map(Selection::AfterId), 0, None);
            Relay::start(self.clone(), cached, shards, options.clone(), feed)
        });
        Ok(holding(permit, batches(relay.await?, Document::cost).map_ok(|batch| batch.value)))
    }

    /// One document's bytes, a message's worth at a time.
    pub async fn get(
        self: &Arc<Self>,
        request: GetRequest,
        context: Context,
    ) -> Result<Streamed<Bytes>, Status> {
        let permit = self.streams.admit()?;
        let GetRequest { collection, id, checkpoint, offset, length } = request;
        check_id(&id).map_err(invalid)?;

        let options = ReadOptions::complete(checkpoint, context);
        let document = self.with_collection(&collection, |cached| {
            let shards = vec![topkd_store::shard_of(&id, cached.shards())];
            let feed = Documents::new(Some(Selection::Id(id.clone())), offset, length);
            let relay = Relay::start(self.clone(), cached, shards, options.clone(), feed);
            async move { relay.await?.next().await }
        });
        let Some(document) = context.limit(document).await? else {
            let mut status =
                Status::not_found(format!("{collection:?} has no document {}", quoted(&id)));
            status.metadata_mut().insert(REASON, MetadataValue::from_static(NO_SUCH_DOCUMENT));
            return Err(status);
        };
        let texts = pieces::messages([document]).flatten().map(|piece| Ok(piece.text));
        Ok(holding(permit, stream::iter(texts)))
    }
}

/// The items in lists that fill a message, or that are all there is without waiting; each with the
/// shards left out so far. The last list, which may be empty, is sent after the last item.
pub(super) fn batches<F: Feed>(
    relay: Relay<F>,
    size: fn(&F::Item) -> usize,
) -> impl Stream<Item = Result<Answer<Vec<F::Item>>, Status>> + Send {
    stream::try_unfold(Some(relay), move |relay| async move {
        let Some(mut relay) = relay else { return Ok(None) };
        let mut items = Vec::new();
        let mut filled = 0;
        while items.is_empty() || (filled < MESSAGE_BYTES && relay.has_heads()) {
            let Some(item) = relay.next().await? else {
                let last = Answer { value: items, missing_shards: relay.missing };
                return Ok(Some((last, None)));
            };
            filled += size(&item);
            items.push(item);
        }
        let batch = Answer { value: items, missing_shards: relay.missing.clone() };
        Ok(Some((batch, Some(relay))))
    })
}

/// A list. The request's `after` follows the last hit passed on.
struct Hits(shard::ListRequest);

impl Feed for Hits {
    type Message = shard::ListResponse;
    type Piece = v1::Hit;
    type Item = Hit;

    fn open(&self, mut stub: Stub, scope: Scope, context: Context) -> Opening<Self::Message> {
        let request = context.request(shard::ListRequest { scope: Some(scope), ..self.0.clone() });
        async move { Ok(stub.list(request).await?.into_inner()) }.boxed()
    }

    fn unpack(message: Self::Message) -> (Vec<v1::Hit>, Vec<Refusal>) {
        (message.hits, message.refusals)
    }

    fn order(a: &v1::Hit, b: &v1::Hit) -> Ordering {
        a.rank().cmp(&b.rank())
    }

    fn join(&mut self, hit: v1::Hit) -> Result<Option<Hit>, Status> {
        let after = self.0.after.get_or_insert_default();
        after.id.clone_from(&hit.id);
        after.count = hit.count;
        Ok(Some(hit.into()))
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
