//! Writing: operations stream into segments, which become visible with one commit a shard.

mod batch;
mod builds;
mod change;
mod limits;
mod memory_index;
mod options;
mod pipeline;
mod shared;

use std::sync::Arc;

use topkd_model::limits::check_id;
use topkd_model::{Document, DocumentRef};

use self::batch::Batch;
use self::change::Change;
pub use self::limits::build_memory;
pub(crate) use self::limits::{Cores, Limits, Load};
pub use self::memory_index::MemoryIndex;
pub use self::options::{Committed, DEFAULT_MEMORY, MIN_MEMORY, WriteOptions};
use self::pipeline::Lane;
pub(crate) use self::pipeline::Pipeline;
use self::shared::SHARED_WRITE_BYTES;
pub(crate) use self::shared::SharedCommits;
use crate::shard::Upload;
use crate::threads::{STORE_CONCURRENCY, try_map};
use crate::{Error, Result, Settings, Shard, shard_of};

/// Upserts and deletes, streamed under a memory budget. Nothing is visible before
/// [`commit`](Self::commit); dropping the writer removes what it has uploaded.
pub struct Writer {
    /// All shards of the collection, or one.
    shards: Vec<Shard>,
    shard_count: u32,
    pipeline: Pipeline<Upload>,
}

type StillWanted = Arc<dyn Fn() -> bool + Send + Sync>;

fn withdrawn() -> Error {
    Error::transient("the write was withdrawn before it committed")
}

/// One shard's part of a write, ready to commit.
enum Ready {
    Small(Batch),
    Built(Lane<Upload>),
}

impl Writer {
    pub(crate) fn new(
        shards: Vec<Shard>,
        settings: &Settings,
        options: &WriteOptions,
    ) -> Result<Self> {
        let pipeline = Pipeline::uploading(shards.clone(), settings, options)?;
        Ok(Self { shards, shard_count: settings.shards, pipeline })
    }

    /// Adds or replaces a document. This blocks while the budget is used up. A document that is
    /// refused as bad input leaves the writer as it was.
    pub fn upsert(&mut self, id: &str, text: &[u8]) -> Result<()> {
        self.upsert_document(Document::new(id, text))
    }

    /// Like `upsert`, for a document with attributes.
    pub fn upsert_document(&mut self, document: DocumentRef<'_>) -> Result<()> {
        self.pipeline.upsert(self.lane(document.id)?, document)
    }

    /// Removes a document, if there is one. Operations on one id apply in the order of the calls.
    pub fn delete(&mut self, id: &str) -> Result<()> {
        self.pipeline.delete(self.lane(id)?, id)
    }

    /// Makes the operations visible and durable, all or nothing in each shard. Every large segment
    /// is built and uploaded before the first shard commits.
    pub fn commit(self) -> Result<Committed> {
        self.commit_if(|| true)
    }

    /// As [`commit`](Self::commit), but fails as transient once `still_wanted` says no.
    ///
    /// It is asked before each attempt at a shard, after reading the version that the attempt builds
    /// on. So however long this process is paused, the write cannot land after a commit that began
    /// when it was no longer wanted.
    pub fn commit_if(
        mut self,
        still_wanted: impl Fn() -> bool + Send + Sync + 'static,
    ) -> Result<Committed> {
        let still_wanted: StillWanted = Arc::new(still_wanted);
        let small = self.pipeline.take_whole(|load| load.buffered() <= SHARED_WRITE_BYTES);
        let built = self.pipeline.finish()?.into_iter().enumerate();
        let (limits, cores) = (&self.pipeline.limits, self.pipeline.cores());

        // Small writes are built as they commit, so only as many at once as the budget holds.
        let loads = || small.iter().map(|(_, batch)| batch.load());
        let left = limits.memory.saturating_sub(loads().map(Load::buffered).sum());
        let at_once = loads().map(|load| left / limits.peak(load)).min().unwrap_or(u64::MAX);
        let at_once = at_once.clamp(1, STORE_CONCURRENCY as u64) as usize;

        let ready = (built.filter(|(_, built)| !built.layers.is_empty()))
            .map(|(lane, built)| (lane, Ready::Built(built)))
            .chain(small.into_iter().map(|(lane, batch)| (lane, Ready::Small(batch))));
        let outcomes = try_map(ready.collect(), at_once, |(lane, ready)| {
            let shard = &self.shards[lane];
            let outcome = match ready {
                Ready::Small(batch) => shared::commit(shard, batch, &still_wanted, limits, &cores)?,
                Ready::Built(Lane { layers, segments }) => {
                    let mut change = Change::new(layers)?;
                    shard.commit(segments, |view| {
                        if still_wanted() { change.plan(view) } else { Err(withdrawn()) }
                    })?
                }
            };
            Ok((shard.number(), outcome))
        })?;

        let mut committed = std::mem::take(&mut self.pipeline.summary);
        for (shard, (version, tally)) in outcomes {
            committed.count(tally);
            committed.versions.push((shard, version));
        }
        committed.versions.sort_unstable();
        Ok(committed)
    }

    fn lane(&self, id: &str) -> Result<usize> {
        let number = shard_of(id, self.shard_count);
        match &self.shards[..] {
            [only] if only.number() == number => Ok(0),
            [only] => {
                check_id(id)?;
                let only = only.number();
                Err(Error::bad_input(format!(
                    "the id {id:?} belongs to shard {number}, not {only}"
                )))
            }
            _ => Ok(number as usize),
        }
    }
}

impl std::fmt::Debug for Writer {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_struct("Writer").field("shards", &self.shards).finish_non_exhaustive()
    }
}
