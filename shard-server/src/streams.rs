//! Reads whose answer is a stream. Each has a thread, which the reader's pace holds back.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures::stream::{self, BoxStream, StreamExt};
use tokio::runtime::Handle;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};
use tonic::Status;
use topkd_model::{DocumentLines, GrepOptions, Query};
use topkd_proto::limits::{Cost, MESSAGE_BYTES, cost};
use topkd_proto::pieces::{self, Document};
use topkd_proto::shard::v1::read_request::Selection;
use topkd_proto::shard::v1::*;
use topkd_proto::{lines, v1};
use topkd_service::store_status;
use topkd_store::Snapshot;

use crate::host::{Host, Reading};
use crate::work::CancelOnDrop;

pub(crate) type Answer<T> = BoxStream<'static, Result<T, Status>>;

/// A reader that takes nothing for so long has stalled, and may lose its thread. The coordinator
/// resumes the stream when the reader is back.
const STALL: Duration = Duration::from_secs(60);
/// Resuming counts a list's rows again, or verifies an export's segments again, and a slow reader
/// would pay that after every few messages. So a stalled read keeps its thread for up to this long,
/// as long as [`SPARE_STREAMS`] permits are free for others.
const LONGEST_STALL: Duration = Duration::from_secs(30 * 60);
const SPARE_STREAMS: usize = 128;
/// The first message of a list is small, for those who want only its head; the next ones grow.
const FIRST_LIST_BYTES: usize = 8 << 10;

/// The blocking end of an answer.
pub(crate) struct Outlet<T> {
    sender: mpsc::Sender<T>,
    runtime: Handle,
    /// Where this stream's permit came from.
    permits: Arc<Semaphore>,
    stall: Duration,
}

impl<T> Outlet<T> {
    /// Fails once the reader has stalled.
    pub fn send(&self, message: T) -> Result<(), Status> {
        self.send_within(message, self.stall)
    }

    /// Outwaits a stall, unless the thread is needed for other streams.
    fn send_patiently(&self, message: T) -> Result<(), Status> {
        self.send_within(message, LONGEST_STALL)
    }

    fn send_within(&self, mut message: T, longest: Duration) -> Result<(), Status> {
        let give_up_at = Instant::now() + longest;
        loop {
            match self.runtime.block_on(self.sender.send_timeout(message, self.stall)) {
                Ok(()) => return Ok(()),
                Err(mpsc::error::SendTimeoutError::Timeout(unsent))
                    if Instant::now() < give_up_at
                        && self.permits.available_permits() >= SPARE_STREAMS =>
                {
                    message = unsent;
                }
                Err(_) => return Err(Status::aborted("the reader has stalled or gone")),
            }
        }
    }
}

/// Runs `work` on a thread. The stream gives what it sends, and then its error, if any.
pub(crate) fn produce<T: Send + 'static>(
    permit: OwnedSemaphorePermit,
    work: impl FnOnce(Outlet<T>) -> Result<(), Status> + Send + 'static,
) -> Answer<T> {
    let (sender, mut receiver) = mpsc::channel(1);
    let permits = permit.semaphore().clone();
    let outlet = Outlet { sender, runtime: Handle::current(), permits, stall: STALL };
    let thread = tokio::task::spawn_blocking(move || {
        let _permit = permit;
        work(outlet)
    });
    let end = stream::once(thread).filter_map(|ended| async {
        ended.unwrap_or_else(|panic| Err(Status::internal(panic.to_string()))).err().map(Err)
    });
    stream::poll_fn(move |context| receiver.poll_recv(context)).map(Ok).chain(end).boxed()
}

/// Like [`produce`], for a query. The stream owns the snapshot's budget, so dropping it also stops
/// work that has nothing to send yet.
fn produce_from<T: Send + 'static>(
    permit: OwnedSemaphorePermit,
    snapshot: Snapshot,
    work: impl FnOnce(Snapshot, Outlet<T>) -> Result<(), Status> + Send + 'static,
) -> Answer<T> {
    let guard = CancelOnDrop::new();
    let snapshot = snapshot.within(guard.budget());
    let answer = produce(permit, move |outlet| work(snapshot, outlet));
    answer.inspect(move |_| _ = &guard).boxed()
}

impl Host {
    pub(crate) async fn list(&self, request: ListRequest) -> Result<Answer<ListResponse>, Status> {
        let permit = self.streams.admit()?;
        let Reading { snapshot, refusals, .. } = self.read(request.scope.clone()).await?;
        Ok(produce_from(permit, snapshot, move |snapshot, outlet| {
            outlet.send(ListResponse { refusals, hits: Vec::new() })?;
            list(&snapshot, &request, &outlet)
        }))
    }

    pub(crate) async fn grep(&self, request: GrepRequest) -> Result<Answer<GrepResponse>, Status> {
        let grep_permit = self.greps.admit()?;
        let permit = self.streams.admit()?;
        let GrepRequest { scope, pattern, conditions, options } = request;
        let query = v1::Conditions::query(conditions);
        let options = GrepOptions::try_from(options.unwrap_or_default())?;
        let Reading { snapshot, refusals, .. } = self.read(scope).await?;
        Ok(produce_from(permit, snapshot, move |snapshot, outlet| {
            let _permit = grep_permit;
            outlet.send(GrepResponse { refusals, ..GrepResponse::default() })?;
            grep(&snapshot, &pattern, &query, &options, &outlet)
        }))
    }

    pub(crate) async fn documents(
        &self,
        request: ReadRequest,
    ) -> Result<Answer<ReadResponse>, Status> {
        let permit = self.streams.admit()?;
        let Reading { snapshot, refusals, .. } = self.read(request.scope.clone()).await?;
        Ok(produce(permit, move |outlet| {
            outlet.send(ReadResponse { refusals, documents: Vec::new() })?;
            documents(&snapshot, request, &outlet)
        }))
    }
}

fn list(
    snapshot: &Snapshot,
    request: &ListRequest,
    outlet: &Outlet<ListResponse>,
) -> Result<(), Status> {
    let mut query = v1::Conditions::query(request.conditions.clone()).min_count(request.min_count);
    query.after = request.after.clone().map(Into::into);
    let send = |hits| outlet.send_patiently(ListResponse { refusals: Vec::new(), hits });
    let mut hits = Vec::new();
    let mut filled = 0;
    let mut message_bytes = FIRST_LIST_BYTES;
    for hit in snapshot.list(&request.pattern, &query).map_err(store_status)? {
        let hit = v1::Hit::from(hit.map_err(store_status)?);
        filled += cost(hit.id.len());
        hits.push(hit);
        if filled >= message_bytes {
            send(std::mem::take(&mut hits))?;
            filled = 0;
            message_bytes = (2 * message_bytes).min(MESSAGE_BYTES);
        }
    }
    send(hits)
}

fn grep(
    snapshot: &Snapshot,
    pattern: &[u8],
    query: &Query,
    options: &GrepOptions,
    outlet: &Outlet<GrepResponse>,
) -> Result<(), Status> {
    let mut sent = Ok(());
    let mut send = |batch: Vec<DocumentLines>| {
        // Unlike a list, a grep resumes cheaply, and holds much memory while it waits.
        sent = lines::messages(batch).try_for_each(|documents| {
            outlet.send(GrepResponse { documents, ..GrepResponse::default() })
        });
        if sent.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    };
    let explanation = snapshot.grep(pattern, query, options, &mut send).map_err(store_status)?;
    sent?;
    outlet.send(GrepResponse { explanation: Some(explanation.into()), ..GrepResponse::default() })
}

fn documents(
    snapshot: &Snapshot,
    ReadRequest { selection, offset, length, .. }: ReadRequest,
    outlet: &Outlet<ReadResponse>,
) -> Result<(), Status> {
    let send = |documents: Vec<Document>| {
        pieces::messages(documents).try_for_each(|documents| {
            outlet.send_patiently(ReadResponse { refusals: Vec::new(), documents })
        })
    };
    let after = match selection {
        Some(Selection::Id(id)) => {
            let end = offset.saturating_add(length.unwrap_or(u64::MAX));
            let text = snapshot.get_range(&id, offset..end).map_err(store_status)?;
            return send(Vec::from_iter(text.map(|text| Document::new(id, text.into()))));
        }
        Some(Selection::AfterId(id)) => Some(id),
        None => None,
    };
    let mut gathered = Vec::new();
    let mut filled = 0;
    for document in snapshot.export().after(after) {
        let document: Document = document.map_err(store_status)?.map_text(Into::into);
        filled += document.cost();
        gathered.push(document);
        if filled >= MESSAGE_BYTES {
            filled = 0;
            send(std::mem::take(&mut gathered))?;
        }
    }
    send(gathered)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_stalled_read_keeps_its_thread_until_others_need_it() {
        let permits = Arc::new(Semaphore::new(SPARE_STREAMS));
        let (sender, mut receiver) = mpsc::channel(1);
        let stall = Duration::from_millis(2);
        let outlet = Outlet { sender, runtime: Handle::current(), permits: permits.clone(), stall };
        let thread = tokio::task::spawn_blocking(move || {
            (0..10).try_for_each(|message| outlet.send_patiently(message))
        });
        for message in 0..3 {
            tokio::time::sleep(10 * stall).await;
            assert_eq!(receiver.recv().await, Some(message));
        }
        let _another_stream = permits.acquire().await;
        assert_eq!(thread.await.unwrap().unwrap_err().code(), tonic::Code::Aborted);
    }
}
