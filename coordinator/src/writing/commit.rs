//! Commits one change in each shard that it touches.

use futures::channel::mpsc;
use futures::stream::{self, StreamExt, TryStreamExt};
use tonic::Status;
use topkd_proto::malformed;
use topkd_proto::shard::v1::WriteRequest;
use topkd_proto::shard::v1::write_request::{End, Proceed, Start, Step};
use topkd_proto::shard::v1::write_response::{self, Done};
use topkd_proto::v1::Checkpoint;
use topkd_service::Context;

use crate::cached::CachedCollection;
use crate::coordinator::Coordinator;
use crate::routing::transport::Stub;
use crate::writing::change::Change;
use crate::writing::primary::SHARDS_AT_ONCE;
use crate::writing::replicas::Committed;

impl Coordinator {
    /// Gives the sums of what the shards did, and their new versions.
    pub(super) async fn commit(
        &self,
        name: &str,
        change: Change,
        context: Context,
    ) -> Result<(Done, Checkpoint), Status> {
        if change.is_empty() {
            // No shard server will be asked, so none would notice that the collection was dropped.
            self.look_up(name).await?;
        }
        let change = &change;
        let committed = self.with_collection(name, |cached| async move {
            let cached = &*cached;
            let write = |(shard, change): (u32, Change)| async move {
                let call = |stub| write_shard(stub, cached, shard, &change, context);
                let (by, done) = self.on_primary(cached, shard, call).await?;
                Ok::<_, Status>((Committed { shard, version: done.version, by }, done))
            };
            let writes: Vec<_> = change.by_shard(cached.shards()).into_iter().map(write).collect();
            let results = stream::iter(writes).buffer_unordered(SHARDS_AT_ONCE);
            let (commits, counts): (Vec<Committed>, Vec<Done>) = results.try_collect().await?;
            self.tell_replicas(cached, &commits, context).await;

            let checkpoint = Checkpoint {
                collection_id: cached.collection.id().to_owned(),
                versions: commits.iter().map(|it| (it.shard, it.version)).collect(),
            };
            Ok((sum(counts), checkpoint))
        });
        committed.await
    }
}

fn sum(counts: Vec<Done>) -> Done {
    let mut sum = Done::default();
    for done in counts {
        sum.added += done.added;
        sum.replaced += done.replaced;
        sum.repeated += done.repeated;
        sum.deleted += done.deleted;
    }
    sum
}

/// One `Write` call. Before each attempt to commit, the server asks whether the write is still
/// wanted. Only this future answers, so a write that was given up is not committed later.
async fn write_shard(
    mut stub: Stub,
    cached: &CachedCollection,
    shard: u32,
    change: &Change,
    context: Context,
) -> Result<Done, Status> {
    let request = |step| WriteRequest { step: Some(step) };
    let start = Start { collection: cached.reference(), shard, bytes: change.bytes() };
    let mut steps = vec![request(Step::Start(start))];
    steps.extend(change.messages().into_iter().map(Step::Changes).map(request));
    steps.push(request(Step::End(End {})));

    let (confirm, confirmations) = mpsc::unbounded();
    let requests = stream::iter(steps).chain(confirmations);
    let mut responses = stub.write(context.request(requests)).await?.into_inner();
    loop {
        match responses.message().await?.and_then(|response| response.step) {
            Some(write_response::Step::Ready(_)) => {
                _ = confirm.unbounded_send(request(Step::Proceed(Proceed {})));
            }
            Some(write_response::Step::Done(done)) => return Ok(done),
            None => return Err(malformed()),
        }
    }
}
