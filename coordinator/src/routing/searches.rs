//! Searches on one shard server, over calls that stay open.
//!
//! Starting and ending a gRPC call costs both ends several times what a top-10 does. A call carries
//! one search at a time, so its answer needs no tag, and dropping the call still cancels the search.

use std::sync::Arc;

use futures::channel::mpsc;
use parking_lot::Mutex;
use prost::Message;
use tonic::codegen::http::HeaderValue;
use tonic::{Status, Streaming};
use topkd_proto::features::{self, Needed};
use topkd_proto::shard::v1::{SearchRequest, SearchResponse};

use crate::routing::transport::Stub;

/// More are opened when more searches run at once, but not kept.
const MAX_IDLE_CALLS: usize = 256;
/// A call keeps the buffers of its largest message, so one that carried more is not kept.
const KEPT_MESSAGE_BYTES: usize = 16 << 10;

/// Clones share their idle calls.
#[derive(Clone)]
pub(crate) struct Searches {
    pool: Arc<Pool>,
    needed: Needed,
}

struct Pool {
    stub: Stub,
    idle: Mutex<Vec<Call>>,
}

struct Call {
    requests: mpsc::UnboundedSender<SearchRequest>,
    answers: Streaming<SearchResponse>,
    /// What the server announced when the call began. A call stays with one process.
    features: Option<HeaderValue>,
}

impl Searches {
    pub fn new(stub: Stub) -> Self {
        Self { pool: Arc::new(Pool { stub, idle: Mutex::default() }), needed: Needed::default() }
    }

    /// A clone whose searches fail unless the server has the `needed` features.
    pub fn requiring(&self, needed: Needed) -> Self {
        Self { pool: self.pool.clone(), needed }
    }

    pub async fn ask(&self, request: SearchRequest) -> Result<SearchResponse, Status> {
        let request_bytes = request.encoded_len();
        let (call, answer) = match self.ask_idle(&request).await? {
            Some(answered) => answered,
            // Boxed, so that the usual search's future stays small.
            None => Box::pin(self.ask_new(request)).await?,
        };
        let is_small = request_bytes.max(answer.encoded_len()) <= KEPT_MESSAGE_BYTES;
        let mut idle = self.pool.idle.lock();
        if is_small && idle.len() < MAX_IDLE_CALLS {
            idle.push(call);
        }
        Ok(answer)
    }

    /// `None` if no idle call will do, or if it turns out to have ended meanwhile.
    async fn ask_idle(
        &self,
        request: &SearchRequest,
    ) -> Result<Option<(Call, SearchResponse)>, Status> {
        let Some(mut call) = self.pool.idle.lock().pop() else { return Ok(None) };
        // The server may have been upgraded since, which only a new call can show.
        if self.needed.check(call.features.as_ref()).is_err() {
            return Ok(None);
        }
        _ = call.requests.unbounded_send(request.clone());
        match call.answers.message().await {
            Ok(Some(answer)) => return Ok(Some((call, answer))),
            Err(status) if topkd_proto::is_from_peer(&status) => return Err(status),
            // The other idle calls shared its connection, so they have ended too.
            Ok(None) | Err(_) => self.pool.idle.lock().clear(),
        }
        Ok(None)
    }

    async fn ask_new(&self, request: SearchRequest) -> Result<(Call, SearchResponse), Status> {
        let (requests, outgoing) = mpsc::unbounded();
        _ = requests.unbounded_send(request);
        let response = self.pool.stub.clone().search(outgoing).await?;
        let features = response.metadata().as_ref().get(features::HEADER).cloned();
        self.needed.check(features.as_ref())?;

        let mut answers = response.into_inner();
        let answer =
            answers.message().await?.ok_or_else(|| Status::unavailable("it is closing"))?;
        Ok((Call { requests, answers, features }, answer))
    }
}
