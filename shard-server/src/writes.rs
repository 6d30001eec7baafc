//! Commits, and the other calls that go to the store.

use std::sync::Arc;
use std::time::Duration;

use futures::future::join_all;
use tokio::runtime::Handle;
use tonic::{Status, Streaming};
use topkd_proto::pieces::{Document, Joiner};
use topkd_proto::shard::v1::write_request::Step;
use topkd_proto::shard::v1::*;
use topkd_proto::v1::DocumentPiece;
use topkd_service::{blocking, store_status};
use topkd_store::{Shard, WriteOptions, Writer, build_memory};

use crate::host::Host;
use crate::replica::Replica;
use crate::streams::{Answer, Outlet, produce};
use crate::upkeep::run_merges;

/// The coordinator has the whole write at hand, so a gap this long means that it hangs.
const STEP_TIMEOUT: Duration = Duration::from_secs(30);
/// Other writes to the shard wait while a coordinator is asked whether to proceed.
const CONFIRMATION_TIMEOUT: Duration = Duration::from_secs(5);

impl Host {
    pub(crate) async fn write(
        &self,
        mut steps: Streaming<WriteRequest>,
    ) -> Result<Answer<WriteResponse>, Status> {
        let permit = self.writes.admit()?;
        let Step::Start(start) = next_step(&mut steps, STEP_TIMEOUT).await? else {
            return Err(unexpected_step());
        };
        let hosted = self.catalog.find(start.collection).await?;
        let replica = hosted.replica(start.shard)?.clone();
        replica.check_loaded()?;
        // Until the memory is free the changes are not read, which holds back their sender.
        let needed = build_memory(hosted.collection.settings().layout, start.bytes);
        let grant = self.write_memory.reserve(needed).await;
        let options = self.write_options(grant.bytes());
        let metrics = self.metrics.clone();
        Ok(produce(permit, move |outlet| {
            let _grant = grant;
            let text_bytes = commit(&replica, &options, steps, outlet)?;
            metrics.shards.written_bytes.inc_by(text_bytes);
            Ok(())
        }))
    }

    pub(crate) async fn advance(&self, request: AdvanceRequest) -> Result<AdvanceResponse, Status> {
        let hosted = self.catalog.find(request.collection).await?;
        let mut advances = Vec::new();
        for ShardVersion { shard, version } in request.shards {
            advances.push(hosted.replica(shard)?.advance(version));
        }
        join_all(advances).await;
        Ok(AdvanceResponse {})
    }

    /// Needs no loaded replica: damage may be the very reason why there is none.
    pub(crate) async fn verify(&self, request: VerifyRequest) -> Result<VerifyResponse, Status> {
        let permit = self.streams.admit()?;
        let hosted = self.catalog.find(request.collection).await?;
        let shard = hosted.replica(request.shard)?.shard.clone();
        let verified = blocking(move || {
            let _permit = permit;
            shard.verify()
        });
        Ok(VerifyResponse { verified: Some(verified.await?.into()) })
    }

    pub(crate) async fn compact(&self, request: CompactRequest) -> Result<CompactResponse, Status> {
        let _permit = self.writes.admit()?;
        let hosted = self.catalog.find(request.collection).await?;
        let replica = hosted.replica(request.shard)?;
        replica.check_loaded()?;
        let layout = hosted.collection.settings().layout;
        let done = run_merges(self, layout, replica.clone(), Shard::compact).await?;
        let version = replica.shard.version().unwrap_or(0);
        Ok(CompactResponse { compacted: Some(done.into()), version })
    }
}

/// Reads a write's changes and commits them. Gives the bytes of text that it wrote.
fn commit(
    replica: &Replica,
    options: &WriteOptions,
    mut steps: Streaming<WriteRequest>,
    outlet: Outlet<WriteResponse>,
) -> Result<u64, Status> {
    let runtime = Handle::current();
    let mut writer = replica.shard.writer(options).map_err(store_status)?;
    let mut assembler = Assembler::default();
    let mut text_bytes = 0;
    loop {
        let changes = match runtime.block_on(next_step(&mut steps, STEP_TIMEOUT))? {
            Step::Changes(changes) => changes,
            Step::End(_) => break,
            _ => return Err(unexpected_step()),
        };
        for piece in changes.upserts {
            if let Some(document) = assembler.push(piece, &writer)? {
                text_bytes += document.text.len() as u64;
                writer.upsert_document(document).map_err(store_status)?;
            }
        }
        changes.deletes.iter().try_for_each(|id| writer.delete(id)).map_err(store_status)?;
    }
    assembler.finish()?;

    // Before each attempt the coordinator must confirm that it has not given the write to another
    // replica, whose later commits this one would overwrite.
    let outlet = Arc::new(outlet);
    let question_outlet = outlet.clone();
    let steps = parking_lot::Mutex::new(steps);
    let still_wanted = move || {
        let ready = write_response::Step::Ready(write_response::Ready {});
        question_outlet.send(WriteResponse { step: Some(ready) }).is_ok()
            && matches!(
                runtime.block_on(next_step(&mut steps.lock(), CONFIRMATION_TIMEOUT)),
                Ok(Step::Proceed(_))
            )
    };
    let committed = writer.commit_if(still_wanted).map_err(store_status)?;
    replica.shard.current().inspect(|snapshot| replica.warm(snapshot));

    let done = write_response::Done {
        version: committed.versions.first().map_or(0, |&(_, version)| version),
        added: committed.added,
        replaced: committed.replaced,
        repeated: committed.repeated,
        deleted: committed.deleted,
    };
    outlet.send(WriteResponse { step: Some(write_response::Step::Done(done)) })?;
    Ok(text_bytes)
}

/// Joins pieces into documents, but keeps no more of one than the writer could index.
#[derive(Default)]
struct Assembler {
    joiner: Joiner,
    /// The id of the document that is arriving, and its bytes so far.
    arriving: Option<(String, u64)>,
    /// Set once that document has proved too big. Its other pieces are only counted.
    refusal: Option<topkd_store::Error>,
}

impl Assembler {
    /// Takes the next piece, and gives the document that it completes.
    fn push(&mut self, piece: DocumentPiece, writer: &Writer) -> Result<Option<Document>, Status> {
        let (id, mut bytes) = self.arriving.take().unwrap_or_else(|| (piece.id.clone(), 0));
        bytes += piece.text.len() as u64;
        if !piece.more {
            let Some(refusal) = self.refusal.take() else { return self.joiner.push(piece) };
            // Only now is it known how much memory the whole document needs.
            return Err(store_status(writer.check_length(&id, bytes).err().unwrap_or(refusal)));
        }
        if self.refusal.is_none() {
            self.refusal = writer.check_length(&id, bytes).err();
        }
        self.arriving = Some((id, bytes));
        if self.refusal.is_some() {
            self.joiner = Joiner::default();
            return Ok(None);
        }
        self.joiner.push(piece)
    }

    /// Fails if the last document is incomplete.
    fn finish(self) -> Result<(), Status> {
        match self.refusal {
            Some(refusal) => Err(store_status(refusal)),
            None => self.joiner.finish(),
        }
    }
}

/// The end of the stream is always an error here: tonic shows a cancelled call as one that ended.
async fn next_step(steps: &mut Streaming<WriteRequest>, timeout: Duration) -> Result<Step, Status> {
    let message = tokio::time::timeout(timeout, steps.message()).await;
    match message {
        Ok(Ok(Some(WriteRequest { step: Some(step) }))) => Ok(step),
        Ok(Ok(Some(_))) => Err(unexpected_step()),
        _ => Err(Status::aborted("the coordinator abandoned the write")),
    }
}

fn unexpected_step() -> Status {
    Status::invalid_argument("a step of the write is unknown or out of order")
}
