//! Reads whose answer is a stream. Each has a thread, which the reader's pace holds back.

use std::time::Duration;

use futures::stream::{self, BoxStream, StreamExt};
use tokio::runtime::Handle;
use tokio::sync::{OwnedSemaphorePermit, mpsc};
use tonic::Status;
use topkd_proto::limits::{Cost, MESSAGE_BYTES, cost};
use topkd_proto::pieces::{self, Document};
use topkd_proto::shard::v1::read_request::Selection;
use topkd_proto::shard::v1::*;
use topkd_proto::v1;
use topkd_service::store_status;
use topkd_store::{Layout, Snapshot};

use crate::host::{Host, Reading};

pub(crate) type Answer<T> = BoxStream<'static, Result<T, Status>>;

/// A reader that takes nothing for so long loses its thread. The coordinator resumes the stream
/// when the reader is back.
const STALL: Duration = Duration::from_secs(60);
/// The first message of a list is small, for those who want only its head; the next ones grow.
const FIRST_LIST_BYTES: usize = 8 << 10;

/// The blocking end of an answer.
pub(crate) struct Outlet<T> {
    sender: mpsc::Sender<T>,
    runtime: Handle,
}

impl<T> Outlet<T> {
    pub fn send(&self, message: T) -> Result<(), Status> {
        let sent = self.runtime.block_on(self.sender.send_timeout(message, STALL));
        sent.map_err(|_| Status::aborted("the reader has stalled or gone"))
    }
}

/// Runs `work` on a thread. The stream gives what it sends, and then its error, if any.
pub(crate) fn produce<T: Send + 'static>(
    place: OwnedSemaphorePermit,
    work: impl FnOnce(Outlet<T>) -> Result<(), Status> + Send + 'static,
) -> Answer<T> {
    let (sender, mut receiver) = mpsc::channel(1);
    let outlet = Outlet { sender, runtime: Handle::current() };
    let thread = tokio::task::spawn_blocking(move || {
        let _place = place;
        work(outlet)
    });
    let end = stream::once(thread).filter_map(|ended| async {
        ended.unwrap_or_else(|panic| Err(Status::internal(panic.to_string()))).err().map(Err)
    });
    stream::poll_fn(move |context| receiver.poll_recv(context)).map(Ok).chain(end).boxed()
}

impl Host {
    pub(crate) async fn list(&self, request: ListRequest) -> Result<Answer<ListResponse>, Status> {
        let place = self.streams.admit()?;
        let Reading { hosted, snapshot, refusals } = self.read(request.scope.clone()).await?;
        let layout = hosted.collection.settings().layout;
        Ok(produce(place, move |outlet| {
            outlet.send(ListResponse { refusals, hits: Vec::new() })?;
            list(&snapshot, layout, &request, &outlet)
        }))
    }

    pub(crate) async fn documents(
        &self,
        request: ReadRequest,
    ) -> Result<Answer<ReadResponse>, Status> {
        let place = self.streams.admit()?;
        let Reading { snapshot, refusals, .. } = self.read(request.scope.clone()).await?;
        Ok(produce(place, move |outlet| {
            outlet.send(ReadResponse { refusals, documents: Vec::new() })?;
            documents(&snapshot, request, &outlet)
        }))
    }
}

fn list(
    snapshot: &Snapshot,
    layout: Layout,
    request: &ListRequest,
    outlet: &Outlet<ListResponse>,
) -> Result<(), Status> {
    let mut query = v1::Conditions::query(request.conditions.clone()).min_count(request.min_count);
    query.after = request.after.clone().map(Into::into);
    let (mut hits, mut filled, mut full) = (Vec::new(), 0, FIRST_LIST_BYTES);
    let mut put = |hit: v1::Hit| {
        filled += cost(hit.id.len());
        hits.push(hit);
        if filled < full {
            return Ok(());
        }
        (filled, full) = (0, (2 * full).min(MESSAGE_BYTES));
        outlet.send(ListResponse { refusals: Vec::new(), hits: std::mem::take(&mut hits) })
    };
    // This layout gives single occurrences in no order, but merging and resuming need one.
    let mut unordered = Vec::new();
    for hit in snapshot.list(&request.pattern, &query).map_err(store_status)? {
        let hit = v1::Hit::from(hit.map_err(store_status)?);
        if query.after.as_ref().is_some_and(|after| !after.is_before(hit.count, &hit.id)) {
            continue;
        }
        if layout == Layout::Paper && hit.count == 1 { unordered.push(hit) } else { put(hit)? }
    }
    unordered.sort_unstable_by(|a, b| a.id.cmp(&b.id));
    unordered.into_iter().try_for_each(put)?;
    outlet.send(ListResponse { refusals: Vec::new(), hits })
}

fn documents(
    snapshot: &Snapshot,
    ReadRequest { selection, offset, length, .. }: ReadRequest,
    outlet: &Outlet<ReadResponse>,
) -> Result<(), Status> {
    let send = |documents: Vec<Document>| {
        pieces::messages(documents)
            .try_for_each(|documents| outlet.send(ReadResponse { refusals: Vec::new(), documents }))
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
    let (mut gathered, mut filled) = (Vec::new(), 0);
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
