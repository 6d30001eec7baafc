//! Works out which documents a write replaces or deletes, in itself and in its shard.

use std::collections::HashMap;
use std::sync::Arc;

use roaring::RoaringBitmap;

use crate::error::Result;
use crate::id_order::IdOrder;
use crate::report::Tally;
use crate::segment::OpenSegment;
use crate::shard::{Edit, View};

/// The upserts or the deletes of one batch, as a segment. A later layer overrides earlier ones.
pub(super) struct Layer {
    pub segment: Arc<OpenSegment>,
    is_upserts: bool,
    /// The documents whose id a later layer has too.
    pub superseded: RoaringBitmap,
}

impl Layer {
    pub fn upserts(segment: Arc<OpenSegment>) -> Self {
        Self { segment, is_upserts: true, superseded: RoaringBitmap::new() }
    }

    pub fn deletes(segment: Arc<OpenSegment>) -> Self {
        Self { is_upserts: false, ..Self::upserts(segment) }
    }
}

/// The documents of one stored segment whose ids the write has.
#[derive(Default)]
struct Overlap {
    replaced: RoaringBitmap,
    deleted: RoaringBitmap,
}

/// All that one write does to one shard.
pub(super) struct Change {
    layers: Vec<Layer>,
    /// Upserts that an upsert in a later layer replaced.
    repeated: u64,
    /// By segment name. After a lost race only new segments are compared, so a large write is not
    /// starved by small ones.
    overlaps: HashMap<String, Overlap>,
}

fn in_id_order(layers: &[Layer]) -> Result<IdOrder<'_>> {
    IdOrder::new(layers.iter().map(|layer| (&*layer.segment, &layer.superseded)))
}

impl Change {
    /// Of the layers that have an id, the last wins.
    pub fn new(mut layers: Vec<Layer>) -> Result<Self> {
        let mut repeated = 0;
        if layers.len() > 1 {
            let mut superseded = vec![RoaringBitmap::new(); layers.len()];
            in_id_order(&layers)?.repeats(|earlier, later| {
                superseded[earlier.source].insert(earlier.doc);
                let both = layers[earlier.source].is_upserts && layers[later.source].is_upserts;
                repeated += u64::from(both);
            })?;
            for (layer, superseded) in layers.iter_mut().zip(superseded) {
                layer.superseded = superseded;
                layer.segment.release();
            }
        }
        Ok(Self { layers, repeated, overlaps: HashMap::new() })
    }

    pub fn upserts(&self) -> impl Iterator<Item = &Layer> {
        self.layers.iter().filter(|layer| layer.is_upserts)
    }

    /// What the write would do to an empty shard.
    pub fn tally_alone(&self) -> Tally {
        let live =
            |layer: &Layer| u64::from(layer.segment.index.documents()) - layer.superseded.len();
        Tally { added: self.upserts().map(live).sum(), repeated: self.repeated, ..Tally::default() }
    }

    /// The edit that applies the write to `view`, and what that does.
    pub fn plan(&mut self, view: &View) -> Result<(Edit, Tally)> {
        self.compare_with_new_segments(view)?;
        let mut tally = self.tally_alone();
        let mut edit = Edit::nothing(view);
        edit.superseded = self.upserts().map(|layer| layer.superseded.clone()).collect();
        for (part, deleted) in view.parts().iter().zip(&mut edit.deleted) {
            let overlap = &self.overlaps[&part.entry.file.name];
            tally.replaced += overlap.replaced.difference_len(&part.deleted);
            tally.deleted += overlap.deleted.difference_len(&part.deleted);
            *deleted = &overlap.replaced | &overlap.deleted;
        }
        tally.added = tally.added.saturating_sub(tally.replaced);
        Ok((edit, tally))
    }

    fn compare_with_new_segments(&mut self, view: &View) -> Result<()> {
        let mut parts: Vec<_> = view.parts().iter().collect();
        parts.retain(|part| !self.overlaps.contains_key(&part.entry.file.name));
        let mut overlaps: Vec<Overlap> = parts.iter().map(|_| Overlap::default()).collect();
        let stored = IdOrder::of_parts(parts.iter().copied())?;
        in_id_order(&self.layers)?.intersect(stored, |ours, theirs| {
            let Overlap { replaced, deleted } = &mut overlaps[theirs.source];
            let documents = if self.layers[ours.source].is_upserts { replaced } else { deleted };
            documents.insert(theirs.doc);
        })?;
        self.overlaps.extend(parts.iter().map(|part| part.entry.file.name.clone()).zip(overlaps));
        Ok(())
    }
}
