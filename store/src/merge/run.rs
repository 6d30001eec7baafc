//! The calls that merge a shard's segments.

use std::sync::Arc;

use topkd_model::Compacted;

use super::policy;
use super::rebuild::rebuild;
use crate::budget::Budget;
use crate::error::Result;
use crate::options::WriteOptions;
use crate::segment::Part;
use crate::shard::{Shard, View};

impl Shard {
    /// Whether [`merge`](Self::merge) has work, going by the [current](Self::current) version.
    pub fn merge_due(&self, options: &WriteOptions) -> bool {
        let Some(view) = self.view() else { return false };
        let Ok(budget) = Budget::new(self.settings(), options) else { return false };
        due_merge(&view, &budget).is_some()
    }

    /// Runs the merges that are due, within the memory budget. Writes go on meanwhile.
    pub fn merge(&self, options: &WriteOptions) -> Result<Compacted> {
        let budget = Budget::new(self.settings(), options)?;
        let _merging = self.lock_merges();
        let mut done = Compacted::default();
        let mut view = self.load()?;
        // Enough for all that is due now; steady writes must not keep the caller here for ever.
        for _ in 0..2 * view.parts().len() {
            let Some(inputs) = due_merge(&view, &budget) else { break };
            done += rebuild(self, &inputs, options)?;
            view = self.load()?;
        }
        Ok(done)
    }

    /// Runs the merges that are due, then cleans up, even if a merge has failed.
    pub fn maintain(&self, options: &WriteOptions) -> Result<Compacted> {
        self.clean_up_after(self.merge(options), options)
    }

    /// Merges into few segments with no deleted text, as the budget allows, and cleans up. Every
    /// segment is then in the format of `options`, be that a newer or an older one.
    pub fn compact(&self, options: &WriteOptions) -> Result<Compacted> {
        self.clean_up_after(self.merge_all(options), options)
    }

    fn merge_all(&self, options: &WriteOptions) -> Result<Compacted> {
        let budget = Budget::new(self.settings(), options)?;
        let _merging = self.lock_merges();
        let view = self.load()?;
        let is_in_other_format =
            |index: usize| view.parts()[index].segment.index.format() != budget.blueprint.format;
        let groups =
            policy::compaction_groups(&view.manifest.segments, &budget, is_in_other_format);
        let groups: Vec<_> =
            groups.iter().map(|indices| segments_at(view.parts(), indices)).collect();
        drop(view);

        let mut done = Compacted::default();
        for inputs in groups {
            done += rebuild(self, &inputs, options)?;
            // Unmap and remove the inputs now, so that the disk needs room for one group twice,
            // not for the whole shard.
            drop(inputs);
            done += self.clean_up(options)?;
        }
        Ok(done)
    }

    fn clean_up_after(
        &self,
        merged: Result<Compacted>,
        options: &WriteOptions,
    ) -> Result<Compacted> {
        let cleaned = self.clean_up(options);
        let mut done = merged?;
        done += cleaned?;
        Ok(done)
    }
}

/// The segments to merge next, if any.
fn due_merge(view: &View, budget: &Budget) -> Option<Vec<Arc<Part>>> {
    // A long segment of a newer format may have a document that an older format cannot hold.
    let can_be_rebuilt = |part: &&Arc<Part>| {
        part.segment.index.format() <= budget.blueprint.format
            || budget.blueprint.holds_document(part.entry.text_bytes)
    };
    let parts = Vec::from_iter(view.parts().iter().filter(can_be_rebuilt).cloned());
    let entries = Vec::from_iter(parts.iter().map(|part| part.entry.clone()));
    Some(segments_at(&parts, &policy::next_merge(&entries, budget)?))
}

fn segments_at(parts: &[Arc<Part>], indices: &[usize]) -> Vec<Arc<Part>> {
    indices.iter().map(|&index| Arc::clone(&parts[index])).collect()
}
