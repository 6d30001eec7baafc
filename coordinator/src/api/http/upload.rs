//! An upload's body as the messages of an upsert, read by the same reader as `topkd index` uses.
//!
//! That reader blocks, so each upload has a thread. It is not one of tokio's blocking pool, which
//! slow uploads could fill while the calls that commit them wait for it.

use std::cell::{Cell, RefCell};
use std::io::{self, Read};
use std::sync::Arc;

use axum::body::{Body, BodyDataStream};
use bytes::{Buf, Bytes};
use futures::stream::{self, Stream, StreamExt, TryStreamExt};
use parking_lot::Mutex;
use tokio::runtime::Handle;
use tokio::sync::{Semaphore, SemaphorePermit, mpsc};
use tonic::Status;
use topkd_input::{self as input, Format, InputDocument, Pending, Reader, Sink};
use topkd_proto::limits::{Cost, MESSAGE_BYTES};
use topkd_proto::pieces::{self, Document};
use topkd_proto::v1::{DocumentPiece, UpsertRequest};

use super::call::broken;

/// A longer record needs one of the [`LONG_RECORDS`]. It leaves room for the 4 MiB that the reader
/// looks ahead to tell the encoding.
const SHORT_RECORD_BYTES: u64 = 16 << 20;
/// A record is held whole before the write buffer counts it, so few calls may hold a long one.
static LONG_RECORDS: Semaphore = Semaphore::const_new(2);
/// A zstd decoder may hold a window of 128 MiB.
static COMPRESSED_UPLOADS: Semaphore = Semaphore::const_new(8);
/// Messages quote the input, and clients limit the size of an error.
const MESSAGE_CHARACTERS: usize = 1000;

/// The reader's remarks. It makes only the first few of each kind.
pub(super) type Notices = Arc<Mutex<Vec<String>>>;

/// What the thread tells the call: some pieces, `None` at the end, or why it failed.
type Sender = mpsc::Sender<Result<Option<Vec<DocumentPiece>>, Status>>;

/// The thread starts when the first message is asked for, and so only for a call that was admitted.
pub(super) fn messages(
    collection: String,
    body: Body,
    notices: Notices,
) -> impl Stream<Item = Result<UpsertRequest, Status>> + Send {
    let start = async move {
        let (sender, receiver) = mpsc::channel(1);
        let runtime = Handle::current();
        let thread = std::thread::Builder::new().name("upload".into()).spawn(move || {
            let outcome = read(body, &runtime, &sender, &notices);
            _ = sender.blocking_send(outcome.map(|()| None));
        });
        thread.map_err(|error| Status::resource_exhausted(format!("overloaded: {error}")))?;

        Ok::<_, Status>(stream::try_unfold(receiver, |mut receiver| async move {
            // Without the thread's word that this was all, nothing may be committed.
            let died = || Status::internal("the reader of the upload failed");
            let pieces = receiver.recv().await.ok_or_else(died)??;
            Ok::<_, Status>(pieces.map(|pieces| (pieces, receiver)))
        }))
    };
    // The first message names the collection, which is so checked before the body is read.
    let pieces = stream::iter([Ok(Vec::new())]).chain(stream::once(start).try_flatten());
    pieces.map_ok(move |documents| UpsertRequest { collection: collection.clone(), documents })
}

fn read(body: Body, runtime: &Handle, sender: &Sender, notices: &Notices) -> Result<(), Status> {
    let options = input::Options {
        format: Some(Format::Jsonl),
        weight_field: Some("weight".into()),
        exact_weight_field: true,
        ..input::Options::default()
    };
    let failure = Failure::default();
    let permits = RefCell::new(Permits::default());
    // A line is held beside its parsed text, which is no longer than the line.
    let within_memory = input::within_memory(1, topkd_store::available_memory);
    let check = |pending| {
        permits.borrow_mut().hold(pending)?;
        within_memory(pending).map_err(|error| Status::failed_precondition(error.to_string()))
    };
    let guard = |pending| check(pending).map_err(|status| failure.keep(status));
    let chunks = body.into_data_stream();
    let body = BodyReader { chunks, unread: Bytes::new(), runtime, sender, failure: &failure };
    let mut sink = Batcher { sender, notices, batch: Vec::new(), filled: 0 };

    let outcome = Reader::new(&options, &mut sink).guarded(&guard).read_stream("the body", body);
    if let Some(status) = failure.0.take() {
        return Err(status);
    }
    outcome.map_err(input_status)?;
    sink.flush()
}

fn input_status(error: input::Error) -> Status {
    let message: String = error.to_string().chars().take(MESSAGE_CHARACTERS).collect();
    match error {
        input::Error::Input { is_too_long: true, .. } => Status::out_of_range(message),
        _ => Status::invalid_argument(message),
    }
}

fn abandoned() -> Status {
    Status::aborted("the call has ended")
}

/// A status that passes through the reader, which knows only I/O errors.
#[derive(Default)]
struct Failure(Cell<Option<Status>>);

impl Failure {
    fn keep(&self, status: Status) -> io::Error {
        let error = io::Error::other(status.message().to_owned());
        self.0.set(Some(status));
        error
    }
}

/// What one upload holds of the memory that all uploads share.
#[derive(Default)]
struct Permits {
    long_record: Option<SemaphorePermit<'static>>,
    compressed: Option<SemaphorePermit<'static>>,
}

impl Permits {
    fn hold(&mut self, pending: Pending) -> Result<(), Status> {
        let acquire = |semaphore: &'static Semaphore, what: &str| {
            let overloaded = |_| Status::resource_exhausted(format!("overloaded: too many {what}"));
            semaphore.try_acquire().map_err(overloaded)
        };
        if pending.is_compressed && self.compressed.is_none() {
            self.compressed = Some(acquire(&COMPRESSED_UPLOADS, "compressed uploads")?);
        }
        // A permit is kept to the upload's end, since the reader may keep its buffers.
        if pending.bytes > SHORT_RECORD_BYTES && self.long_record.is_none() {
            self.long_record = Some(acquire(&LONG_RECORDS, "uploads with long lines")?);
        }
        Ok(())
    }
}

/// The body as a blocking stream.
struct BodyReader<'a> {
    chunks: BodyDataStream,
    unread: Bytes,
    runtime: &'a Handle,
    sender: &'a Sender,
    failure: &'a Failure,
}

impl BodyReader<'_> {
    fn next_chunk(&mut self) -> Result<Option<Bytes>, Status> {
        let chunk = self.runtime.block_on(async {
            tokio::select! {
                chunk = self.chunks.try_next() => chunk.map_err(broken),
                () = self.sender.closed() => Err(abandoned()),
            }
        })?;
        // An empty message shows the call that its client is still sending.
        _ = self.sender.try_send(Ok(Some(Vec::new())));
        Ok(chunk)
    }
}

impl Read for BodyReader<'_> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        while self.unread.is_empty() {
            match self.next_chunk().map_err(|status| self.failure.keep(status))? {
                Some(chunk) => self.unread = chunk,
                None => return Ok(0),
            }
        }
        let len = self.unread.len().min(out.len());
        self.unread.copy_to_slice(&mut out[..len]);
        Ok(len)
    }
}

/// Gathers documents until they fill a message.
struct Batcher<'a> {
    sender: &'a Sender,
    notices: &'a Notices,
    batch: Vec<Document>,
    filled: usize,
}

impl Batcher<'_> {
    /// Blocks while the call waits for room in the write buffer.
    fn flush(&mut self) -> Result<(), Status> {
        self.filled = 0;
        for pieces in pieces::messages(self.batch.drain(..)) {
            self.sender.blocking_send(Ok(Some(pieces))).map_err(|_| abandoned())?;
        }
        Ok(())
    }
}

impl Sink for Batcher<'_> {
    fn document(&mut self, document: InputDocument<'_>) -> anyhow::Result<()> {
        let document = document.into_owned().map_text(Bytes::from);
        self.filled += document.cost();
        self.batch.push(document);
        if self.filled >= MESSAGE_BYTES {
            self.flush()?;
        }
        Ok(())
    }

    fn notice(&mut self, message: &str) {
        self.notices.lock().push(message.chars().take(MESSAGE_CHARACTERS).collect());
    }
}
