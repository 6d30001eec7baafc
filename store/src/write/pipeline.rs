//! Streams operations into segments under one memory budget.
//!
//! Each shard has a batch. Text waits there at about a byte of memory for each byte, and takes over
//! ten times that to build. So the rule is: all batches, and the build of the largest, must fit
//! the budget together. The largest is flushed, that is handed to a build, only when they would
//! not. That keeps segments as large and as few as the budget allows. Reading goes on during a
//! build with whatever memory is left.
//!
//! Here `shard` is always an index among the pipeline's own shards, not a shard's number.

use std::cmp::Reverse;
use std::sync::Arc;

use topkd_model::limits::check_id;
use topkd_model::{Document, Settings};

use super::builds::Builds;
use super::change::Layer;
use crate::batch::{Batch, BuiltBatch, Content, Draft, SortedBatch};
use crate::budget::{Amount, Budget, return_freed_memory, system_shortage};
use crate::error::Result;
use crate::manifest::Namer;
use crate::options::WriteOptions;
use crate::report::Committed;
use crate::segment::{BuiltSegment, OpenSegment};
use crate::shard::{Shard, Upload};
use crate::threads::Cores;

/// Once the input has proved larger than the budget, the budget divided by this is kept from the
/// builds for reading ahead. That is about the text of the next segment.
const READ_AHEAD_DIVISOR: u64 = 20;

/// Takes a shard's new segment. Returns it open, and the value that keeps it, such as an upload.
type Sink<T> = dyn Fn(usize, BuiltSegment) -> Result<(Arc<OpenSegment>, T)> + Send + Sync;

/// What was built for one shard, oldest first.
pub(crate) struct Output<T> {
    pub(super) layers: Vec<Layer>,
    /// The sink's value for each layer of upserts.
    pub kept: Vec<T>,
    /// Upserts that a later one in the same batch replaced.
    repeated: u64,
}

impl<T> Default for Output<T> {
    fn default() -> Self {
        Self { layers: Vec::new(), kept: Vec::new(), repeated: 0 }
    }
}

pub(crate) struct Pipeline<T> {
    pub budget: Budget,
    pub cores: Cores,
    /// The write's report, less the counts that depend on the stored documents.
    pub(super) summary: Committed,
    sink: Arc<Sink<T>>,
    /// For each shard, the operations that wait for a build.
    batches: Vec<Batch>,
    /// For each shard, whether a build was started.
    has_builds: Vec<bool>,
    /// The shard whose batch needs the most memory to build.
    largest: usize,
    /// The memory of all batches.
    buffered: u64,
    /// What the batches and the build of the largest may take together: the budget, less the share
    /// for reading ahead.
    flush_threshold: u64,
    builds: Builds<(usize, Output<T>)>,
}

impl Pipeline<Upload> {
    /// A pipeline that uploads to `shards` what it builds.
    pub fn uploading(
        shards: Vec<Shard>,
        settings: &Settings,
        options: &WriteOptions,
    ) -> Result<Self> {
        let namer = Namer::new()?;
        Self::new(shards.len(), settings, options, move |shard, built| {
            let shard = &shards[shard];
            let epoch = shard.load()?.manifest.epoch;
            let upload = shard.upload(built, &namer, epoch)?;
            Ok((Arc::clone(&upload.segment), upload))
        })
    }
}

impl<T: Send + 'static> Pipeline<T> {
    pub(super) fn new(
        shards: usize,
        settings: &Settings,
        options: &WriteOptions,
        sink: impl Fn(usize, BuiltSegment) -> Result<(Arc<OpenSegment>, T)> + Send + Sync + 'static,
    ) -> Result<Self> {
        return_freed_memory();
        Ok(Self {
            budget: Budget::new(settings, options)?,
            cores: Cores::new(options.threads)?,
            summary: Committed::default(),
            sink: Arc::new(sink),
            batches: (0..shards).map(|_| Batch::default()).collect(),
            has_builds: vec![false; shards],
            largest: 0,
            buffered: 0,
            flush_threshold: options.memory,
            builds: Builds::new(),
        })
    }

    /// If `document` owns its text, that is freed before any build of it starts.
    pub fn upsert(
        &mut self,
        shard: usize,
        document: Document<impl AsRef<[u8]>, impl AsRef<str>>,
    ) -> Result<()> {
        document.check()?;
        let id = document.id.as_ref();
        let text = document.text.as_ref();
        let text_bytes = text.len() as u64;
        self.budget.blueprint.check_document(id, text_bytes)?;
        let needed = self.budget.peak_memory(Amount::of_document(id, text_bytes));
        if needed > self.budget.memory {
            self.build_alone(shard, document)?;
            self.summary.oversized += 1;
            self.summary.memory_needed = self.summary.memory_needed.max(needed);
        } else if system_shortage(needed).is_some() {
            // The memory may be there once the running builds have ended.
            self.build_alone(shard, document)?;
        } else {
            self.push(shard, id, Some(document.with_content((), text)))?;
        }
        self.summary.text_bytes += text_bytes;
        Ok(())
    }

    pub(super) fn delete(&mut self, shard: usize, id: &str) -> Result<()> {
        check_id(id)?;
        self.push(shard, id, None)
    }

    /// Builds a document while no other build runs, or refuses it if there is no memory even then.
    fn build_alone(
        &mut self,
        shard: usize,
        document: Document<impl AsRef<[u8]>, impl AsRef<str>>,
    ) -> Result<()> {
        let id = document.id.as_ref();
        let amount = Amount::of_document(id, document.text.as_ref().len() as u64);
        self.builds.wait_for_all()?;
        let _permit = self.budget.permit_document(id, amount.text_bytes)?;
        // Its segment comes before that of the waiting batch, whose older operation must not win.
        self.change_batch(shard, |batch| batch.forget(id));

        let mut draft = Draft::new(self.budget.blueprint.builder()?);
        draft.add(document.borrowed())?;
        drop(document);
        self.start_build(shard, amount, |cores| {
            Ok(BuiltBatch { upserts: draft.build(cores)?, deletes: None, repeated: 0 })
        })?;
        self.builds.wait_for_all()
    }

    fn push(&mut self, shard: usize, id: &str, content: Option<Content<'_>>) -> Result<()> {
        let added = Amount::of_document(id, content.as_ref().map_or(0, |it| it.text.len() as u64));
        self.make_room(shard, added)?;
        self.change_batch(shard, |batch| batch.push(id, content));
        Ok(())
    }

    /// Lets `append` add to the batch of `shard`, and keeps account of that.
    fn change_batch(&mut self, shard: usize, append: impl FnOnce(&mut Batch)) {
        let before = self.batches[shard].amount().buffer_memory();
        append(&mut self.batches[shard]);
        self.buffered += self.batches[shard].amount().buffer_memory() - before;
        if shard != self.largest && self.flush_priority(shard) > self.flush_priority(self.largest) {
            self.largest = shard;
        }
    }

    /// Flushes batches and waits for builds until the batch of `shard` can take `added`.
    fn make_room(&mut self, shard: usize, added: Amount) -> Result<()> {
        if !self.budget.fits_segment(self.batches[shard].amount() + added) {
            self.flush(shard)?;
        }
        while self.buffered > 0 {
            let grown = self.batches[shard].amount() + added;
            let largest = self.batches[self.largest].amount();
            let build = self.build_memory(grown).max(self.build_memory(largest));
            if self.buffered + added.buffer_memory() + build <= self.flush_threshold {
                break;
            }
            self.flush(self.largest)?;
            self.flush_threshold = self.budget.memory - self.budget.memory / READ_AHEAD_DIVISOR;
        }
        let left_for_builds =
            self.budget.memory.saturating_sub(self.buffered + added.buffer_memory());
        self.builds.wait(left_for_builds, usize::MAX)
    }

    /// The memory that building `amount` takes beyond buffering it.
    fn build_memory(&self, amount: Amount) -> u64 {
        self.budget.peak_memory(amount).saturating_sub(amount.buffer_memory())
    }

    /// Orders batches by the memory of their builds, with the empty ones below all others.
    fn flush_priority(&self, shard: usize) -> Option<u64> {
        let batch = &self.batches[shard];
        (!batch.is_empty()).then(|| self.build_memory(batch.amount()))
    }

    fn flush(&mut self, shard: usize) -> Result<()> {
        if self.batches[shard].is_empty() {
            return Ok(());
        }
        let batch = std::mem::take(&mut self.batches[shard]);
        self.buffered -= batch.amount().buffer_memory();
        let shards = 0..self.batches.len();
        self.largest = shards.max_by_key(|&shard| self.flush_priority(shard)).unwrap_or(0);
        let blueprint = self.budget.blueprint;
        self.start_build(shard, batch.amount(), move |cores| batch.sort().build(blueprint, cores))
    }

    /// Runs `build` in the background, once the memory for `amount` is free.
    fn start_build(
        &mut self,
        shard: usize,
        amount: Amount,
        build: impl FnOnce(&Cores) -> Result<BuiltBatch> + Send + 'static,
    ) -> Result<()> {
        let peak = self.budget.peak_memory(amount);
        let left_for_others = self.budget.memory.saturating_sub(self.buffered + peak);
        // This allows one build more than there are cores, since each spends some time uploading.
        self.builds.wait(left_for_others, self.cores.count())?;
        self.has_builds[shard] = true;

        let cores = self.cores.clone();
        let sink = Arc::clone(&self.sink);
        self.builds.start(peak, move |shrink_reservation| {
            let built = build(&cores)?;
            let mut output = Output { repeated: built.repeated, ..Output::default() };
            output.layers.extend(built.deletes.map(Layer::deletes));
            if let Some(upserts) = built.upserts {
                shrink_reservation(upserts.bytes.len() as u64);
                let (segment, kept) = sink(shard, upserts)?;
                output.layers.push(Layer::upserts(segment));
                output.kept.push(kept);
            }
            Ok((shard, output))
        });
        Ok(())
    }

    /// Takes out each batch that holds all of its shard's input in at most `max_memory` bytes.
    /// Those still count as buffered.
    pub(super) fn take_unbuilt(&mut self, max_memory: u64) -> Vec<(usize, SortedBatch)> {
        let mut taken = Vec::new();
        for shard in 0..self.batches.len() {
            let batch = &self.batches[shard];
            let is_small = batch.amount().buffer_memory() <= max_memory;
            if is_small && !batch.is_empty() && !self.has_builds[shard] {
                let batch = std::mem::take(&mut self.batches[shard]).sort();
                self.summary.repeated += batch.repeated;
                taken.push((shard, batch));
            }
        }
        taken
    }

    /// Builds what is left, and returns the output of every shard.
    pub(super) fn finish(&mut self) -> Result<Vec<Output<T>>> {
        // The largest first, so that the cores end together.
        let mut order: Vec<usize> = (0..self.batches.len()).collect();
        order.sort_by_cached_key(|&shard| Reverse(self.flush_priority(shard)));
        for shard in order {
            self.flush(shard)?;
        }
        let mut outputs: Vec<Output<T>> = self.batches.iter().map(|_| Output::default()).collect();
        for (shard, output) in self.builds.finish()? {
            self.summary.repeated += output.repeated;
            outputs[shard].layers.extend(output.layers);
            outputs[shard].kept.extend(output.kept);
        }
        Ok(outputs)
    }

    /// As `finish`, for a pipeline of one shard.
    pub fn finish_one(&mut self) -> Result<Output<T>> {
        Ok(self.finish()?.pop().unwrap_or_default())
    }
}
