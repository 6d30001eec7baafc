//! Streams operations into segments under one memory budget.
//!
//! Each shard has a lane with a batch. Text waits there at about a byte a byte, and takes some
//! twenty times that to build. So the rule is: all batches, and the build of the largest, must fit
//! the budget together. The largest is cut only when they would not, which keeps segments as large
//! and as few as the budget allows. Reading goes on during a build with whatever memory is left.

use std::sync::Arc;

use topkd_model::DocumentRef;
use topkd_model::limits::check_id;

use super::batch::{Batch, Content};
use super::builds::Builds;
use super::change::Layer;
use super::{Committed, Cores, Limits, Load};
use crate::manifest::Namer;
use crate::segment::{Built, OpenSegment};
use crate::shard::Upload;
use crate::{Result, Settings, Shard, WriteOptions};

/// Once the input has proved larger than the budget, one part in this many is kept from the builds
/// for reading ahead. That is about the text of the next segment.
const READ_AHEAD_ONE_IN: u64 = 20;

/// Takes a lane's new segment, and returns it open together with what keeps it.
type Sink<T> = dyn Fn(usize, Built) -> Result<(Arc<OpenSegment>, T)> + Send + Sync;

/// What was built for one lane, oldest first.
pub(crate) struct Lane<T> {
    pub(super) layers: Vec<Layer>,
    /// One for each layer of upserts.
    pub segments: Vec<T>,
}

impl<T> Default for Lane<T> {
    fn default() -> Self {
        Self { layers: Vec::new(), segments: Vec::new() }
    }
}

pub(crate) struct Pipeline<T> {
    pub(super) limits: Limits,
    /// All that is known without the collection's own documents.
    pub(super) summary: Committed,
    cores: Cores,
    sink: Arc<Sink<T>>,
    batches: Vec<Batch>,
    /// Whether each lane has been cut.
    was_cut: Vec<bool>,
    /// The lane whose build needs the most.
    largest: usize,
    buffered: u64,
    /// The budget, less the share for reading ahead.
    ceiling: u64,
    builds: Builds<(usize, Lane<T>)>,
}

impl Pipeline<Upload> {
    /// A pipeline with a lane for each of `shards`, which uploads what it builds.
    pub fn uploading(
        shards: Vec<Shard>,
        settings: &Settings,
        options: &WriteOptions,
    ) -> Result<Self> {
        let namer = Namer::new()?;
        Self::new(shards.len(), settings, options, move |lane, built| {
            let shard = &shards[lane];
            let upload = shard.upload(built, &namer, shard.load()?.manifest.epoch)?;
            Ok((Arc::clone(&upload.segment), upload))
        })
    }
}

impl<T: Send + 'static> Pipeline<T> {
    pub(super) fn new(
        lanes: usize,
        settings: &Settings,
        options: &WriteOptions,
        sink: impl Fn(usize, Built) -> Result<(Arc<OpenSegment>, T)> + Send + Sync + 'static,
    ) -> Result<Self> {
        super::limits::return_freed_memory();
        Ok(Self {
            limits: Limits::new(settings, options)?,
            summary: Committed::default(),
            cores: Cores::new(options.threads)?,
            sink: Arc::new(sink),
            batches: (0..lanes).map(|_| Batch::default()).collect(),
            was_cut: vec![false; lanes],
            largest: 0,
            buffered: 0,
            ceiling: options.memory,
            builds: Builds::new(),
        })
    }

    pub fn cores(&self) -> Cores {
        self.cores.clone()
    }

    pub fn upsert(&mut self, lane: usize, document: DocumentRef<'_>) -> Result<()> {
        document.check()?;
        let DocumentRef { id, text, .. } = document;
        let content = document.with_content((), text);
        self.summary.text_bytes += text.len() as u64;
        let needed = self.limits.peak(Load::of(id, text));
        if needed <= self.limits.memory {
            return self.push(lane, id, Some(content));
        }
        self.summary.oversized += 1;
        self.summary.memory_needed = self.summary.memory_needed.max(needed);
        // It overtakes the lane's batch, which so need not be cut short.
        self.batches[lane].withdraw(id);
        self.builds.wait(0, 0)?;
        let mut alone = Batch::default();
        alone.push(id, Some(content));
        self.start(lane, alone)?;
        self.builds.wait(0, 0)
    }

    pub(super) fn delete(&mut self, lane: usize, id: &str) -> Result<()> {
        check_id(id)?;
        self.push(lane, id, None)
    }

    fn push(&mut self, lane: usize, id: &str, content: Option<Content<'_>>) -> Result<()> {
        let load = Load::of(id, content.as_ref().map_or(&[], |content| content.text));
        if !self.limits.has_room(self.batches[lane].load() + load) {
            self.cut(lane)?;
        }
        while self.buffered > 0 {
            let (grown, largest) = (self.batches[lane].load() + load, self.largest_load());
            let build = self.build_needs(grown).max(self.build_needs(largest));
            if self.buffered + load.buffered() + build <= self.ceiling {
                break;
            }
            self.cut(self.largest)?;
            self.ceiling = self.limits.memory - self.limits.memory / READ_AHEAD_ONE_IN;
        }
        let left = self.limits.memory.saturating_sub(self.buffered + load.buffered());
        self.builds.wait(left, usize::MAX)?;

        let before = self.batches[lane].load().buffered();
        self.batches[lane].push(id, content);
        let after = self.batches[lane].load();
        self.buffered += after.buffered() - before;
        if lane != self.largest && self.rank(lane) > self.rank(self.largest) {
            self.largest = lane;
        }
        Ok(())
    }

    fn largest_load(&self) -> Load {
        self.batches[self.largest].load()
    }

    /// The memory that building `load` takes beyond buffering it.
    fn build_needs(&self, load: Load) -> u64 {
        self.limits.peak(load).saturating_sub(load.buffered())
    }

    fn rank(&self, lane: usize) -> (bool, u64) {
        let batch = &self.batches[lane];
        (!batch.is_empty(), self.build_needs(batch.load()))
    }

    fn take(&mut self, lane: usize) -> Batch {
        let mut batch = std::mem::take(&mut self.batches[lane]);
        self.summary.repeated += std::mem::take(&mut batch.repeated);
        batch
    }

    fn cut(&mut self, lane: usize) -> Result<()> {
        if self.batches[lane].is_empty() {
            return Ok(());
        }
        let batch = self.take(lane);
        self.buffered -= batch.load().buffered();
        self.largest = (0..self.batches.len()).max_by_key(|&lane| self.rank(lane)).unwrap_or(0);
        self.start(lane, batch)
    }

    fn start(&mut self, lane: usize, batch: Batch) -> Result<()> {
        let load = batch.load();
        let peak = self.limits.peak(load);
        // One job more than there are cores, since a job spends part of its time uploading.
        self.builds
            .wait(self.limits.memory.saturating_sub(self.buffered + peak), self.cores.count())?;
        self.was_cut[lane] = true;
        let (layout, ranking, cores) = (self.limits.layout, self.limits.ranking, self.cores());
        let sink = Arc::clone(&self.sink);
        self.builds.start(peak, move |shrink| {
            let built = batch.build(layout, ranking, &cores)?;
            let mut made = Lane::default();
            made.layers.extend(built.deletes.map(Layer::deletes));
            if let Some(upserts) = built.upserts {
                shrink(upserts.bytes.len() as u64);
                let (segment, kept) = sink(lane, upserts)?;
                made.layers.push(Layer::upserts(segment));
                made.segments.push(kept);
            }
            Ok((lane, made))
        });
        Ok(())
    }

    /// Takes out the batches that are all of their lane's input, and small enough to `share`.
    /// They still count as buffered.
    pub(super) fn take_whole(&mut self, share: impl Fn(Load) -> bool) -> Vec<(usize, Batch)> {
        let mut taken = Vec::new();
        for lane in 0..self.batches.len() {
            let batch = &self.batches[lane];
            if !self.was_cut[lane] && !batch.is_empty() && share(batch.load()) {
                taken.push((lane, self.take(lane)));
            }
        }
        taken
    }

    /// Builds what is left, and returns every lane.
    pub(super) fn finish(&mut self) -> Result<Vec<Lane<T>>> {
        // The largest first, so that the cores end together.
        let mut order: Vec<usize> = (0..self.batches.len()).collect();
        order.sort_by_cached_key(|&lane| std::cmp::Reverse(self.rank(lane)));
        order.into_iter().try_for_each(|lane| self.cut(lane))?;
        let mut lanes: Vec<Lane<T>> = self.batches.iter().map(|_| Lane::default()).collect();
        for (lane, made) in self.builds.finish()? {
            lanes[lane].layers.extend(made.layers);
            lanes[lane].segments.extend(made.segments);
        }
        Ok(lanes)
    }

    /// As `finish`, for a pipeline of one lane.
    pub fn finish_one(&mut self) -> Result<Lane<T>> {
        Ok(self.finish()?.pop().unwrap_or_default())
    }
}
