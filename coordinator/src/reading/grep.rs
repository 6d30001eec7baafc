//! Grep: the servers' lines, merged by id.

use std::cmp::Ordering;
use std::sync::Arc;

use futures::{FutureExt, TryStreamExt};
use tonic::Status;
use topkd_model::{Answer, DocumentLines, Explanation, GrepOptions};
use topkd_proto::features::GREP;
use topkd_proto::lines::LineJoiner;
use topkd_proto::shard::v1::{self as shard, Refusal, Scope};
use topkd_proto::{QueryRequest, v1};
use topkd_service::{Context, blocking};

use super::relay::{Feed, Opening, Relay};
use super::scatter::ReadOptions;
use super::streamed::{Streamed, holding};
use super::streams::batches;
use crate::coordinator::Coordinator;
use crate::routing::transport::Stub;

/// About a message's worth of a grep's answer, or one line if that is longer.
pub(crate) struct GrepBatch {
    pub documents: Vec<DocumentLines>,
    /// The shards left out so far.
    pub missing_shards: Vec<u32>,
    /// It follows the last lines.
    pub explanation: Option<Explanation>,
}

impl Coordinator {
    /// The lines that the request's one pattern selects.
    pub async fn grep(
        self: &Arc<Self>,
        request: QueryRequest,
        grep_options: GrepOptions,
        context: Context,
    ) -> Result<Streamed<GrepBatch>, Status> {
        let permit = self.streams.admit()?;
        context.limit(check(&request, &grep_options)).await?;

        let options = ReadOptions::of_call(GREP, &request, context);
        let relay = self.with_collection(&request.collection, |cached| {
            let shards = (0..cached.shards()).collect();
            let feed = Lines::new(&request, grep_options.clone());
            Relay::start(self.clone(), cached, shards, options.clone(), feed)
        });
        let batches = batches(relay.await?, Item::bytes).map_ok(GrepBatch::of);
        Ok(context.limit_stream(holding(permit, batches)))
    }
}

/// Refuses a bad expression before the answer begins. Compiling one can take a while.
async fn check(request: &QueryRequest, options: &GrepOptions) -> Result<(), Status> {
    let pattern = request.pattern();
    let query = request.query.clone();
    let options = options.clone();
    blocking(move || topkd_store::check_grep(&pattern, &query, &options)).await
}

impl GrepBatch {
    fn of(Answer { value: items, missing_shards }: Answer<Vec<Item>>) -> Self {
        let mut batch = Self { documents: Vec::new(), missing_shards, explanation: None };
        for item in items {
            match item {
                Item::Lines(lines) => batch.documents.push(lines),
                Item::End(explanation) => batch.explanation = Some(explanation),
            }
        }
        batch
    }
}

enum Item {
    Lines(DocumentLines),
    End(Explanation),
}

impl Item {
    fn bytes(&self) -> usize {
        match self {
            Self::Lines(lines) => lines.bytes(),
            Self::End(_) => 0,
        }
    }
}

struct Lines {
    /// Its options are the joiner's.
    request: shard::GrepRequest,
    joiner: LineJoiner,
    /// The sum over the servers that have finished; `None` once it has been passed on.
    explanation: Option<Explanation>,
}

impl Lines {
    fn new(request: &QueryRequest, options: GrepOptions) -> Self {
        let request = shard::GrepRequest {
            scope: None,
            pattern: request.pattern(),
            conditions: v1::Conditions::field(&request.query.conditions),
            options: None,
        };
        Self {
            request,
            joiner: LineJoiner::new(options),
            explanation: Some(Explanation::default()),
        }
    }
}

impl Feed for Lines {
    type Message = shard::GrepResponse;
    type Piece = v1::DocumentLines;
    type Item = Item;

    fn open(&self, mut stub: Stub, scope: Scope, context: Context) -> Opening<Self::Message> {
        let options = Some(self.joiner.options());
        let request = shard::GrepRequest { scope: Some(scope), options, ..self.request.clone() };
        async move { Ok(stub.grep(context.request(request)).await?.into_inner()) }.boxed()
    }

    fn unpack(message: Self::Message) -> (Vec<Self::Piece>, Vec<Refusal>) {
        (message.documents, message.refusals)
    }

    fn order(a: &Self::Piece, b: &Self::Piece) -> Ordering {
        a.id.cmp(&b.id)
    }

    fn join(&mut self, piece: Self::Piece) -> Result<Option<Item>, Status> {
        Ok(self.joiner.push(piece)?.map(Item::Lines))
    }

    /// Inside a document only its own server is read, so it is that stream which broke.
    fn discard(&mut self) {
        self.joiner.restart();
    }

    fn note(&mut self, message: &mut Self::Message) {
        if let (Some(sum), Some(explanation)) = (&mut self.explanation, message.explanation.take())
        {
            *sum += explanation.into();
        }
    }

    fn finish(&mut self) -> Result<Option<Item>, Status> {
        self.joiner.finish()?;
        Ok(self.explanation.take().map(Item::End))
    }
}
