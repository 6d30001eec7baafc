//! Searches on one shard server, over calls that stay open.
//!
//! Starting and ending a gRPC call costs both ends several times what a top-10 does. A call carries
//! one search at a time, so its answer needs no tag, and dropping the call still cancels the search.

use futures::channel::mpsc;
use parking_lot::Mutex;
use prost::Message;
use tonic::{Status, Streaming};
use topkd_proto::shard::v1::{SearchRequest, SearchResponse};

use crate::routing::transport::Stub;

/// More are opened when more searches run at once, but not kept.
const MOST_IDLE: usize = 256;
/// A call keeps the buffers of its largest message, so one that carried more is not kept.
const KEPT_MESSAGE_BYTES: usize = 16 << 10;

pub(crate) struct Searches {
    stub: Stub,
    idle: Mutex<Vec<Call>>,
}

struct Call {
    requests: mpsc::UnboundedSender<SearchRequest>,
    answers: Streaming<SearchResponse>,
}

impl Searches {
    pub fn new(stub: Stub) -> Self {
        Self { stub, idle: Mutex::default() }
    }

    pub async fn ask(&self, request: SearchRequest) -> Result<SearchResponse, Status> {
        let asked = request.encoded_len();
        let (call, answer) = match self.ask_idle(&request).await? {
            Some(answered) => answered,
            // Boxed, so that the usual search's future stays small.
            None => Box::pin(self.ask_new(request)).await?,
        };
        let mut idle = self.idle.lock();
        if asked.max(answer.encoded_len()) <= KEPT_MESSAGE_BYTES && idle.len() < MOST_IDLE {
            idle.push(call);
        }
        Ok(answer)
    }

    /// `None` if no call is idle, or if it turns out to have ended meanwhile.
    async fn ask_idle(
        &self,
        request: &SearchRequest,
    ) -> Result<Option<(Call, SearchResponse)>, Status> {
        let Some(mut call) = self.idle.lock().pop() else { return Ok(None) };
        _ = call.requests.unbounded_send(request.clone());
        match call.answers.message().await {
            Ok(Some(answer)) => return Ok(Some((call, answer))),
            Err(status) if topkd_proto::is_from_peer(&status) => return Err(status),
            // The others shared its connection.
            Ok(None) | Err(_) => self.idle.lock().clear(),
        }
        Ok(None)
    }

    async fn ask_new(&self, request: SearchRequest) -> Result<(Call, SearchResponse), Status> {
        let (requests, outgoing) = mpsc::unbounded();
        _ = requests.unbounded_send(request);
        let mut answers = self.stub.clone().search(outgoing).await?.into_inner();
        let answer =
            answers.message().await?.ok_or_else(|| Status::unavailable("it is closing"))?;
        Ok((Call { requests, answers }, answer))
    }
}
