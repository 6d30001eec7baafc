//! Merges: building segments again from their own text, without the deleted documents.

use std::collections::HashMap;
use std::sync::Arc;

use roaring::RoaringBitmap;

use super::{Compacted, Edit, Shard, View, policy};
use crate::segment::{OpenSegment, Part};
use crate::write::{Limits, Pipeline};
use crate::{Export, Result, WriteOptions};

impl Shard {
    /// Whether [`merge`](Self::merge) has work, going by the [current](Self::current) version.
    pub fn merge_due(&self, options: &WriteOptions) -> bool {
        let (Some(view), Ok(limits)) = (self.view(), self.limits(options)) else { return false };
        policy::due(&view.manifest.segments, &limits).is_some()
    }

    /// Runs the merges that are due, within the memory budget. Writes go on meanwhile.
    pub fn merge(&self, options: &WriteOptions) -> Result<Compacted> {
        let limits = self.limits(options)?;
        let _merging = self.0.merging.lock();
        let mut done = Compacted::default();
        let mut view = self.load()?;
        // Enough for all that is due now; steady writes must not keep the caller here for ever.
        for _ in 0..2 * view.parts().len() {
            let Some(places) = policy::due(&view.manifest.segments, &limits) else { break };
            done += self.rebuild(&pick(&view, &places), options)?;
            view = self.load()?;
        }
        Ok(done)
    }

    /// Merges into few segments with no deleted text, as the budget allows, and cleans up.
    pub fn compact(&self, options: &WriteOptions) -> Result<Compacted> {
        self.clean_up_after(self.merge_all(options), options)
    }

    fn merge_all(&self, options: &WriteOptions) -> Result<Compacted> {
        let limits = self.limits(options)?;
        let _merging = self.0.merging.lock();
        let mut done = Compacted::default();
        let view = self.load()?;
        let groups = policy::compaction(&view.manifest.segments, &limits);
        let groups: Vec<_> = groups.iter().map(|places| pick(&view, places)).collect();
        drop(view);
        for inputs in groups {
            done += self.rebuild(&inputs, options)?;
            // So that the disk needs room for one group twice, not for the whole shard.
            drop(inputs);
            done += self.clean_up(options)?;
        }
        Ok(done)
    }

    fn limits(&self, options: &WriteOptions) -> Result<Limits> {
        Limits::new(&self.0.files.identity.settings, options)
    }

    fn rebuild(&self, inputs: &[Arc<Part>], options: &WriteOptions) -> Result<Compacted> {
        let settings = &self.0.files.identity.settings;
        let mut pipeline = Pipeline::uploading(vec![self.clone()], settings, options)?;
        for document in Export::new(inputs, pipeline.cores()) {
            pipeline.upsert(0, document?.borrowed())?;
        }
        let uploads = pipeline.finish_one()?.segments;
        let outputs: Vec<_> = uploads.iter().map(|upload| Arc::clone(&upload.segment)).collect();
        let (_, merged_segments) = self.commit(uploads, |view| replace(view, inputs, &outputs))?;
        Ok(Compacted::new(u64::from(merged_segments > 0), merged_segments, 0))
    }
}

fn pick(view: &View, places: &[usize]) -> Vec<Arc<Part>> {
    places.iter().map(|&place| Arc::clone(&view.parts()[place])).collect()
}

/// Swaps `inputs` for `outputs` in `view`, and counts the inputs that were still there.
///
/// A document is live in the outputs only if it is still live in its input. That carries over the
/// deletes that arrived during the merge. It also covers an input that is gone: its documents were
/// all deleted, or live on in another process's merge.
fn replace(view: &View, inputs: &[Arc<Part>], outputs: &[Arc<OpenSegment>]) -> Result<(Edit, u64)> {
    let places: HashMap<&str, usize> = view
        .parts()
        .iter()
        .enumerate()
        .map(|(place, part)| (&*part.entry.file.name, place))
        .collect();
    let mut edit = Edit { stale: vec![RoaringBitmap::new(); outputs.len()], ..Edit::nothing(view) };
    let mut present = 0;
    for input in inputs {
        let mut all = RoaringBitmap::new();
        all.insert_range(0..input.entry.documents);
        let place = places.get(input.entry.file.name.as_str()).copied();
        let gone = place.map_or(&all, |place| &view.parts()[place].deleted) - &input.deleted;
        for doc in gone {
            let id = input.segment.id(doc)?;
            for (output, stale) in outputs.iter().zip(&mut edit.stale) {
                stale.extend(output.find(&id)?);
            }
        }
        if let Some(place) = place {
            edit.deleted[place] = all;
            present += 1;
        }
    }
    Ok((edit, present))
}
