//! Computes the list and the number of documents of every frequent node, bottom-up along heavy paths.
//!
//! A path counts its lowest node's rows by document, and then only adds the rows that each parent
//! brings. A row is thus counted once per path above it: O(log n) times, and about five on text.

use std::cmp::Reverse;
use std::sync::atomic::{AtomicUsize, Ordering};

use rayon::prelude::*;
use topkd_succinct::Writer;

use super::counts::{COUNT_DOUBLINGS, CountEncoder, DocumentCounts};
use super::encode::SlotEncoder;
use super::paths::{HeavyPath, heavy_paths, parent, shortest_pattern};
use super::slots::{Records, Slot, SlotTable, Slots, Threshold};
use super::{doc_width, list_len};
use crate::build::RowTables;
use crate::fm::Rows;
use crate::format::Kind;
use crate::hit::Order;
use crate::{DocId, Format};

/// Paths that a thread takes at a time.
const PATHS_PER_TASK: usize = 64;

/// In UTF-8, a pattern that starts inside a character needs the unit, doubled so often, to have
/// anything stored. Two in three strings of Chinese text are such, and no text query asks for one.
const INSIDE_CHARACTER_DOUBLINGS: u32 = 5;

/// Builds a segment's lists and document counts, for any unit from `least_unit` up.
pub(crate) struct TopListsBuilder<'t, O> {
    format: Format,
    order: &'t O,
    tables: &'t RowTables,
    paths: Vec<HeavyPath>,
    /// The rows whose suffixes start inside a character. Empty in format 1.
    inside_characters: Rows,
}

impl<'t, O: Order> TopListsBuilder<'t, O> {
    pub fn new(format: Format, tables: &'t RowTables, order: &'t O, least_unit: u32) -> Self {
        let paths = heavy_paths(&tables.lcp, &tables.buckets, least_unit);
        let inside_characters = match format {
            Format::V1 => Rows::default(),
            Format::V2 => tables.inside_characters(),
        };
        Self { format, order, tables, paths, inside_characters }
    }

    /// About how many bytes `write` would take, judged from one in `stride` paths.
    pub fn estimate(&self, threshold: Threshold, stride: usize) -> u64 {
        let (slots, _) = self.slots(threshold);
        // The few paths at the top of the tree have most of the work and little of the bytes.
        let climbers = self.climb(threshold, stride, (self.tables.rows() / 16).max(1 << 16));
        let bits = |climber: &Climber<'_, O>| {
            climber.records.stored_bits() + climber.counter.records.stored_bits()
        };
        (stride as u64 * climbers.iter().map(bits).sum::<u64>() + u64::from(slots.len())) / 8
    }

    /// The section of lists and, unless the format is 1, that of counts. It then also leaves out the
    /// lists nearest to the threshold, if that brings both down to `most_bytes`.
    pub fn write(&self, threshold: Threshold, most_bytes: u64) -> Vec<(Kind, Writer)> {
        let (slots, count_slots) = self.slots(threshold);
        let climbers = self.climb(threshold, 1, u32::MAX);
        let records = climbers.iter().map(|climber| &climber.records);
        let mut lists = Writer::default();
        lists.scalar(threshold.unit.into());
        lists.scalar(O::IS_BY_COUNT.into());
        if self.format == Format::V1 {
            SlotTable::write(&mut lists, slots, records, u64::MAX);
            return vec![(Kind::TopLists, lists)];
        }
        let mut counts = Writer::default();
        DocumentCounts::write(
            &mut counts,
            count_slots,
            climbers.iter().map(|it| &it.counter.records),
        );
        lists.scalar(threshold.short_len.into());
        SlotTable::write(
            &mut lists,
            slots,
            records,
            most_bytes.saturating_sub(counts.data().len() as u64),
        );
        vec![(Kind::TopLists, lists), (Kind::DocumentCounts, counts)]
    }

    /// Those of the lists, and those of the counts, which in format 1 no node reaches.
    fn slots(&self, threshold: Threshold) -> (Slots, Slots) {
        let doublings = if self.format == Format::V1 { 31 } else { COUNT_DOUBLINGS };
        let rows = self.tables.rows();
        (Slots::new(threshold, rows), Slots::new(threshold.doubled(doublings), rows))
    }

    /// The smallest node of `path` that may be stored. It is the size of a class, so that a slot has
    /// either all of its nodes that reach the threshold or none: a query knows only that.
    fn least_size(&self, path: HeavyPath, threshold: Threshold) -> u32 {
        let is_inside = self.inside_characters.indexes().contains(&(path.bottom.start as usize));
        threshold.doubled(if is_inside { INSIDE_CHARACTER_DOUBLINGS } else { 0 }).unit
    }

    /// Climbs one in `stride` of the paths that have at most `most_rows`.
    fn climb(&self, threshold: Threshold, stride: usize, most_rows: u32) -> Vec<Climber<'t, O>> {
        let (slots, count_slots) = self.slots(threshold);
        // A climber has counters for every document, which must stay small beside the text.
        let affordable = self.tables.rows() / self.tables.documents.max(1) / 8;
        let threads = rayon::current_num_threads().min(affordable.max(2) as usize);
        let next_task = AtomicUsize::new(0);
        let work = |_| {
            let mut climber = Climber::new(self, slots, count_slots);
            let take = || {
                self.paths
                    .chunks(PATHS_PER_TASK * stride)
                    .nth(next_task.fetch_add(1, Ordering::Relaxed))
            };
            for paths in std::iter::from_fn(take) {
                let frequent = paths
                    .iter()
                    .step_by(stride)
                    .filter(|path| path.top_size <= most_rows)
                    .filter(|path| threshold.admits(path.top_size, path.top_pattern_len));
                for &path in frequent {
                    let least_size = self.least_size(path, threshold);
                    if path.top_size >= least_size {
                        climber.climb(path, least_size);
                    }
                }
            }
            climber
        };
        (0..threads).into_par_iter().with_max_len(1).map(work).collect()
    }
}

/// One thread's state as it climbs heavy paths.
struct Climber<'t, O: Order> {
    format: Format,
    order: &'t O,
    tables: &'t RowTables,
    slots: Slots,
    /// The current node's count for each document.
    counts: Vec<u32>,
    /// The first `distinct` entries are the documents whose count is not 0.
    present: Vec<u32>,
    distinct: usize,
    /// The current node's list, best first.
    list: Vec<O::Key>,
    candidates: Vec<O::Key>,
    encoder: SlotEncoder<O::Key>,
    records: Records,
    counter: CountEncoder,
}

impl<'t, O: Order> Climber<'t, O> {
    fn new(builder: &TopListsBuilder<'t, O>, slots: Slots, count_slots: Slots) -> Self {
        let TopListsBuilder { format, order, tables, .. } = *builder;
        Self {
            format,
            order,
            tables,
            slots,
            counts: vec![0; tables.documents as usize],
            present: vec![0; tables.documents as usize + 1],
            distinct: 0,
            list: Vec::new(),
            candidates: Vec::new(),
            encoder: SlotEncoder::new(doc_width(tables.documents)),
            records: Records::default(),
            counter: CountEncoder::new(count_slots),
        }
    }

    /// Encodes each node of `path` that reaches the threshold and `least_size`, from the bottom up.
    /// Its top must.
    fn climb(&mut self, path: HeavyPath, least_size: u32) {
        let RowTables { lcp, docs, .. } = self.tables;
        let threshold = self.slots.threshold;
        let mut node = path.bottom;
        while node.len() < least_size || !threshold.admits(node.len(), shortest_pattern(lcp, node))
        {
            node = parent(lcp, node);
        }
        let Some(mut slot) = self.slots.of(node) else { return };
        // How often the threshold can be doubled with the node still reaching it.
        let mut class = 0;
        let mut list_len_of = |node: Rows| {
            while threshold.doubled(class + 1).admits(node.len(), shortest_pattern(lcp, node)) {
                class += 1;
            }
            list_len(threshold.unit, class)
        };
        let mut len = list_len_of(node);
        self.add(&docs[node.indexes()]);
        self.select(len, O::Key::default());
        self.encoder.push::<O>(slot, node.len(), &self.list, len);
        self.counter.push(node, shortest_pattern(lcp, node), self.distinct as u32);

        while node.len() < path.top_size {
            let child = node;
            node = parent(lcp, child);
            let added = [node.start..child.start, child.end..node.end]
                .map(|rows| &docs[rows.start as usize..rows.end as usize]);
            added.iter().for_each(|docs| self.add(docs));
            self.counter.push(node, shortest_pattern(lcp, node), self.distinct as u32);

            let child_len = std::mem::replace(&mut len, list_len_of(node));
            // Counts only grow, so nothing below the end of a full list can enter it.
            let floor = self.list.get(len - 1).copied().unwrap_or_default();
            let is_much_added = 2 * (node.len() - child.len()) as usize >= self.distinct;
            let mut has_changed = if len > child_len || is_much_added {
                self.select(len, floor)
            } else {
                self.promote(added, len, floor)
            };
            let is_in_slot = match self.format {
                Format::V1 => self.slots.of(node) == Some(slot),
                Format::V2 => slot.has_room_for(node.len()),
            };
            if !is_in_slot {
                self.finish(slot, child);
                slot = self.slots.of(node).unwrap_or(slot);
                has_changed = true;
            }
            if has_changed {
                self.encoder.push::<O>(slot, node.len(), &self.list, len);
            }
        }
        self.finish(slot, node);
        self.counter.finish_slot();
        for &doc in &self.present[..std::mem::take(&mut self.distinct)] {
            self.counts[doc as usize] = 0;
        }
        self.list.clear();
    }

    /// Counts one more row for each of `docs`.
    #[inline]
    fn add(&mut self, docs: &[u32]) {
        // In locals, so that the compiler keeps them in registers.
        let counts = &mut *self.counts;
        let present = &mut *self.present;
        let mut distinct = self.distinct;
        for &doc in docs {
            let count = &mut counts[doc as usize];
            present[distinct] = doc;
            distinct += usize::from(*count == 0);
            *count += 1;
        }
        self.distinct = distinct;
    }

    /// Makes the list the best `len` of all documents, none of which is below `floor`. Returns
    /// whether it changed.
    fn select(&mut self, len: usize, mut floor: O::Key) -> bool {
        // Candidates are thinned whenever they fill this, which raises the floor as it goes.
        // It is cleared at each node, so it must not be larger than the node's own work.
        let room = (4 * len).min(self.distinct + 1);
        self.candidates.clear();
        self.candidates.resize(room, O::Key::default());
        let mut found = 0;
        for &doc in &self.present[..self.distinct] {
            let key = self.order.key(DocId(doc), self.counts[doc as usize]);
            self.candidates[found] = key;
            found += usize::from(key >= floor);
            if found == room {
                floor = *self.candidates.select_nth_unstable_by_key(len - 1, |&key| Reverse(key)).1;
                found = len;
            }
        }
        self.candidates.truncate(found);
        if found > 2 * len {
            self.candidates.select_nth_unstable_by_key(len, |&key| Reverse(key));
            self.candidates.truncate(len);
        }
        self.candidates.sort_unstable_by_key(|&key| Reverse(key));
        self.candidates.truncate(len);
        std::mem::swap(&mut self.list, &mut self.candidates);
        self.list != self.candidates
    }

    /// Like `select`, but looks only at the list and at the documents of the `added` rows.
    #[inline]
    fn promote(&mut self, added: [&[u32]; 2], len: usize, floor: O::Key) -> bool {
        let key_of = |doc: DocId| self.order.key(doc, self.counts[doc.index()]);
        self.candidates.clear();
        for docs in added {
            self.candidates
                .extend(docs.iter().map(|&doc| key_of(DocId(doc))).filter(|&key| key > floor));
        }
        if self.candidates.is_empty() {
            return false;
        }
        self.candidates.sort_unstable_by_key(|&key| Reverse(key));
        self.candidates.dedup();
        self.list.retain(|&key| key == key_of(O::hit(key).doc));

        // Merge in place, from the worst end.
        let mut kept = self.list.len();
        self.list.resize(kept + self.candidates.len(), O::Key::default());
        for (before, &key) in self.candidates.iter().enumerate().rev() {
            while kept > 0 && self.list[kept - 1] < key {
                self.list[kept + before] = self.list[kept - 1];
                kept -= 1;
            }
            self.list[kept + before] = key;
        }
        self.list.truncate(len);
        true
    }

    /// Ends `slot`, whose largest node is `top`.
    fn finish(&mut self, slot: Slot, top: Rows) {
        self.encoder.finish::<O>(slot, &mut self.records.bits);
        let pattern_len = shortest_pattern(&self.tables.lcp, top);
        self.records.finish(slot, self.slots.threshold.greatest_unit(top.len(), pattern_len));
    }
}
