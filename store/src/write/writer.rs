//! The writer: sends each operation to its shard, and commits the shards.

use std::sync::Arc;

use topkd_model::limits::check_id;
use topkd_model::{Document, Settings};

use super::change::Change;
use super::group_commit::{self, SMALL_WRITE_BYTES, withdrawn};
use super::pipeline::{Output, Pipeline};
use crate::batch::SortedBatch;
use crate::error::{Error, Result};
use crate::options::WriteOptions;
use crate::report::{Committed, Tally};
use crate::shard::{Shard, StillWanted, Upload};
use crate::sharding::shard_of;
use crate::threads::{STORE_CONCURRENCY, try_map};

/// Upserts and deletes, streamed under a memory budget. Nothing is visible before
/// [`commit`](Self::commit); dropping the writer removes what it has uploaded.
pub struct Writer {
    /// All shards of the collection, or one. The pipeline knows them by their index here.
    shards: Vec<Shard>,
    shards_in_collection: u32,
    pipeline: Pipeline<Upload>,
}

/// What a write has for one shard when it comes to commit.
enum Prepared {
    /// Not built yet, since it may share a segment with other small writes.
    Small(SortedBatch),
    Built(Output<Upload>),
}

impl Shard {
    /// A writer that takes only the ids of this shard.
    pub fn writer(&self, options: &WriteOptions) -> Result<Writer> {
        Writer::new(vec![self.clone()], self.settings(), options)
    }
}

impl Writer {
    pub(crate) fn new(
        shards: Vec<Shard>,
        settings: &Settings,
        options: &WriteOptions,
    ) -> Result<Self> {
        let pipeline = Pipeline::uploading(shards.clone(), settings, options)?;
        Ok(Self { shards, shards_in_collection: settings.shards, pipeline })
    }

    /// Adds or replaces a document. This blocks while the budget is used up. A document that is
    /// refused, as bad input or as too big for the memory, leaves the writer as it was.
    pub fn upsert(&mut self, id: &str, text: &[u8]) -> Result<()> {
        self.upsert_document(Document::new(id, text))
    }

    /// Like `upsert`, for a document with attributes. If it owns its text, that is freed before the
    /// build, which matters for a large one.
    pub fn upsert_document(
        &mut self,
        document: Document<impl AsRef<[u8]>, impl AsRef<str>>,
    ) -> Result<()> {
        self.pipeline.upsert(self.shard_index(document.id.as_ref())?, document)
    }

    /// Fails as `upsert` would if a document of this length is too big for the memory or the format.
    /// A caller that receives documents in pieces can so refuse one before it holds all of it.
    pub fn check_length(&self, id: &str, text_bytes: u64) -> Result<()> {
        self.pipeline.budget.permit_document(id, text_bytes).map(drop)
    }

    /// Removes a document, if there is one. Operations on one id apply in the order of the calls.
    pub fn delete(&mut self, id: &str) -> Result<()> {
        self.pipeline.delete(self.shard_index(id)?, id)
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
        let small_writes = self.pipeline.take_unbuilt(SMALL_WRITE_BYTES);
        let concurrency = self.commit_concurrency(&small_writes);

        let mut prepared = Vec::new();
        for (index, output) in self.pipeline.finish()?.into_iter().enumerate() {
            if !output.layers.is_empty() {
                prepared.push((index, Prepared::Built(output)));
            }
        }
        for (index, batch) in small_writes {
            prepared.push((index, Prepared::Small(batch)));
        }
        let outcomes = try_map(prepared, concurrency, |(index, prepared)| {
            let shard = &self.shards[index];
            let (version, tally) = self.commit_shard(shard, prepared, &still_wanted)?;
            Ok((shard.number(), version, tally))
        })?;

        let mut committed = std::mem::take(&mut self.pipeline.summary);
        for (shard, version, tally) in outcomes {
            committed.add_tally(tally);
            committed.versions.push((shard, version));
        }
        committed.versions.sort_unstable();
        Ok(committed)
    }

    /// How many shards may commit at once. Small writes are built as they commit, so the budget
    /// must hold that many builds.
    fn commit_concurrency(&self, small_writes: &[(usize, SortedBatch)]) -> usize {
        let budget = &self.pipeline.budget;
        let amounts = || small_writes.iter().map(|(_, batch)| batch.amount());
        let buffered = amounts().map(|amount| amount.buffer_memory()).sum();
        let largest_build = amounts().map(|amount| budget.peak_memory(amount)).max().unwrap_or(1);
        let builds = budget.memory.saturating_sub(buffered) / largest_build;
        builds.clamp(1, STORE_CONCURRENCY as u64) as usize
    }

    /// Gives a version that holds the write, and what the write did.
    fn commit_shard(
        &self,
        shard: &Shard,
        prepared: Prepared,
        still_wanted: &StillWanted,
    ) -> Result<(u64, Tally)> {
        let Pipeline { budget, cores, .. } = &self.pipeline;
        match prepared {
            Prepared::Small(batch) => {
                group_commit::commit(shard, batch, still_wanted, budget, cores)
            }
            Prepared::Built(Output { layers, kept: uploads, .. }) => {
                let mut change = Change::new(layers)?;
                shard.commit(uploads, |view| {
                    if !still_wanted() {
                        return Err(withdrawn());
                    }
                    budget.check_format_is_allowed()?;
                    change.plan(view)
                })
            }
        }
    }

    /// The index in `shards` of the shard that holds `id`.
    fn shard_index(&self, id: &str) -> Result<usize> {
        let number = shard_of(id, self.shards_in_collection);
        match &self.shards[..] {
            [only] if only.number() == number => Ok(0),
            [only] => {
                // An id that is too long is not to be quoted.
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
