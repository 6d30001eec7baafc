//! The calls `Upsert` and `Delete`: checks what a client sends, and cuts it into commits.

use std::time::Duration;

use futures::stream::{Stream, TryStreamExt};
use tokio::time::timeout;
use tonic::Status;
use topkd_model::limits::{MAX_COMMIT_BYTES, check_id};
use topkd_proto::invalid;
use topkd_proto::limits::{Cost, cost};
use topkd_proto::pieces::{Document, Joiner};
use topkd_proto::v1::{DeleteRequest, DeleteResponse, UpsertRequest, UpsertResponse};
use topkd_service::Context;

use crate::coordinator::Coordinator;
use crate::write_buffer::Reservation;
use crate::writing::change::Change;

/// An upsert that sends nothing for so long is ended, since it holds memory.
const IDLE_TIMEOUT: Duration = Duration::from_secs(120);

/// What a client sends in an upsert, by gRPC or by HTTP.
pub(crate) trait Messages: Stream<Item = Result<UpsertRequest, Status>> + Unpin {}
impl<S: Stream<Item = Result<UpsertRequest, Status>> + Unpin> Messages for S {}

impl Coordinator {
    pub async fn upsert(
        &self,
        mut messages: impl Messages,
        context: Context,
    ) -> Result<UpsertResponse, Status> {
        let _permit = self.writes.admit()?;
        let mut message = receive(&mut messages).await?.unwrap_or_default();
        let name = std::mem::take(&mut message.collection);
        self.find(&name).await?;

        let mut response = UpsertResponse::default();
        let mut joiner = Joiner::default();
        // The documents of the next commit.
        let mut batch = Vec::new();
        let mut batch_bytes = 0;
        let mut reservation = Reservation::default();
        loop {
            let message_bytes =
                message.documents.iter().map(|it| cost(it.id.len() + it.text.len())).sum();
            self.write_buffer.grow(&mut reservation, message_bytes).await;
            for piece in message.documents {
                let document = joiner.push(piece)?;
                let document_bytes = document.as_ref().map_or(0, Cost::cost);
                // A document that is longer than a commit fills one by itself. It goes at the first
                // piece of the next, so that two such documents are never held together.
                if batch_bytes + document_bytes > MAX_COMMIT_BYTES && !batch.is_empty() {
                    let full = std::mem::take(&mut batch);
                    self.upsert_batch(&name, full, context, &mut response).await?;
                    batch_bytes = 0;
                    // Only this message and this document are still in memory.
                    reservation = Reservation::default();
                    let held_bytes = message_bytes + document_bytes;
                    self.write_buffer.grow(&mut reservation, held_bytes).await;
                }
                batch_bytes += document_bytes;
                batch.extend(document);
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
        self.upsert_batch(&name, batch, context, &mut response).await?;
        Ok(response)
    }

    /// Commits `upserts`, and adds what that did to `response`.
    async fn upsert_batch(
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
        let _permit = self.writes.admit()?;
        request.ids.iter().try_for_each(|id| check_id(id)).map_err(invalid)?;
        let change = Change { upserts: Vec::new(), deletes: request.ids };
        let (done, checkpoint) = self.commit(&request.collection, change, context).await?;
        Ok(DeleteResponse { deleted: done.deleted, checkpoint: Some(checkpoint) })
    }
}

/// A client's next message, unless it stays silent for too long.
pub(crate) async fn receive<M>(
    messages: &mut (impl Stream<Item = Result<M, Status>> + Unpin),
) -> Result<Option<M>, Status> {
    let idle = |_| Status::aborted(format!("the client sent nothing for {IDLE_TIMEOUT:?}"));
    timeout(IDLE_TIMEOUT, messages.try_next()).await.map_err(idle)?
}
