//! Commits, and the other calls that go to the store.

use std::sync::Arc;
use std::time::Duration;

use futures::future::join_all;
use tokio::runtime::Handle;
use tonic::{Status, Streaming};
use topkd_proto::pieces::Joiner;
use topkd_proto::shard::v1::write_request::Step;
use topkd_proto::shard::v1::*;
use topkd_service::{blocking, store_status};
use topkd_store::{Shard, build_memory};

use crate::host::Host;
use crate::replica::Replica;
use crate::streams::{Answer, Outlet, produce};
use crate::upkeep::rebuild;
use crate::work::Grant;

/// The coordinator has the whole write at hand, so a gap this long means that it hangs.
const SILENCE: Duration = Duration::from_secs(30);
/// Other writes to the shard wait while a coordinator is asked whether to proceed.
const CONFIRMATION: Duration = Duration::from_secs(5);

impl Host {
    pub(crate) async fn write(
        &self,
        mut steps: Streaming<WriteRequest>,
    ) -> Result<Answer<WriteResponse>, Status> {
        let place = self.writes.admit()?;
        let Step::Start(start) = next(&mut steps, SILENCE).await? else {
            return Err(out_of_turn());
        };
        let hosted = self.catalog.find(start.collection).await?;
        let replica = hosted.replica(start.shard)?.clone();
        replica.check_loaded()?;
        // Until the memory is free the changes are not read, which holds back their sender.
        let needed = build_memory(hosted.collection.settings().layout, start.bytes);
        let grant = self.write_memory.reserve(needed).await;
        let metrics = self.metrics.clone();
        Ok(produce(place, move |outlet| {
            metrics.shards.written_bytes.inc_by(commit(&replica, &grant, steps, outlet)?);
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
        let place = self.streams.admit()?;
        let hosted = self.catalog.find(request.collection).await?;
        let shard = hosted.replica(request.shard)?.shard.clone();
        let verified = blocking(move || {
            let _place = place;
            shard.verify()
        });
        Ok(VerifyResponse { verified: Some(verified.await?.into()) })
    }

    pub(crate) async fn compact(&self, request: CompactRequest) -> Result<CompactResponse, Status> {
        let _place = self.writes.admit()?;
        let hosted = self.catalog.find(request.collection).await?;
        let replica = hosted.replica(request.shard)?;
        replica.check_loaded()?;
        let layout = hosted.collection.settings().layout;
        let done = rebuild(self, layout, replica.clone(), Shard::compact).await?;
        let version = replica.shard.version().unwrap_or(0);
        Ok(CompactResponse { compacted: Some(done.into()), version })
    }
}

/// Gives the bytes of text that it wrote.
fn commit(
    replica: &Replica,
    grant: &Grant,
    mut steps: Streaming<WriteRequest>,
    outlet: Outlet<WriteResponse>,
) -> Result<u64, Status> {
    let runtime = Handle::current();
    let mut writer = replica.shard.writer(&grant.options()).map_err(store_status)?;
    let (mut joiner, mut text_bytes) = (Joiner::default(), 0);
    loop {
        let changes = match runtime.block_on(next(&mut steps, SILENCE))? {
            Step::Changes(changes) => changes,
            Step::End(_) => break,
            _ => return Err(out_of_turn()),
        };
        for piece in changes.upserts {
            if let Some(document) = joiner.push(piece)? {
                text_bytes += document.text.len() as u64;
                writer.upsert_document(document.borrowed()).map_err(store_status)?;
            }
        }
        changes.deletes.iter().try_for_each(|id| writer.delete(id)).map_err(store_status)?;
    }
    joiner.finish()?;

    let outlet = Arc::new(outlet);
    let (asker, steps) = (outlet.clone(), parking_lot::Mutex::new(steps));
    let still_wanted = move || {
        let ready = write_response::Step::Ready(write_response::Ready {});
        asker.send(WriteResponse { step: Some(ready) }).is_ok()
            && matches!(
                runtime.block_on(next(&mut steps.lock(), CONFIRMATION)),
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

/// The end of the stream is always an error here: tonic shows a cancelled call as one that ended.
async fn next(steps: &mut Streaming<WriteRequest>, limit: Duration) -> Result<Step, Status> {
    let message = tokio::time::timeout(limit, steps.message()).await;
    match message {
        Ok(Ok(Some(WriteRequest { step: Some(step) }))) => Ok(step),
        Ok(Ok(Some(_))) => Err(out_of_turn()),
        _ => Err(Status::aborted("the coordinator abandoned the write")),
    }
}

fn out_of_turn() -> Status {
    Status::invalid_argument("a step of the write is unknown or out of turn")
}
