//! Computes the list of every frequent node, bottom-up along heavy paths.
//!
//! A path counts its lowest node's rows by document, and then only adds the rows that each parent
//! brings. A row is thus counted once per path above it: O(log n) times, and about five on text.

use std::cmp::Reverse;
use std::sync::atomic::{AtomicUsize, Ordering};

use rayon::prelude::*;
use topkd_succinct::{BitReader, BitVector, BitWriter, PackedInts, Writer};

use super::encode::SlotEncoder;
use super::paths::{HeavyPath, heavy_paths, parent};
use super::{Slot, Slots, doc_width};
use crate::DocId;
use crate::build::RowTables;
use crate::hit::Order;

/// Paths that a thread takes at a time.
const PATHS_PER_TASK: usize = 64;

/// Builds a segment's lists, for any unit from `least_unit` up.
pub(crate) struct TopListsBuilder<'t, O> {
    order: &'t O,
    tables: &'t RowTables,
    paths: Vec<HeavyPath>,
}

/// A slot's index, and where in its thread's output it lies.
type Record = (u32, std::ops::Range<usize>);

impl<'t, O: Order> TopListsBuilder<'t, O> {
    pub fn new(tables: &'t RowTables, order: &'t O, least_unit: u32) -> Self {
        Self { order, tables, paths: heavy_paths(&tables.lcp, &tables.buckets, least_unit) }
    }

    /// About how many bytes `write` would take, judged from one in `stride` paths.
    pub fn estimate(&self, unit: u32, stride: usize) -> u64 {
        let slots = Slots::new(unit, self.tables.rows());
        // The few paths at the top of the tree have most of the work and little of the bytes.
        let climbers = self.climb(slots, stride, (self.tables.rows() / 16).max(1 << 16));
        // A slot's entry in `starts` takes about 24 bits.
        let bits = |climber: &Climber<'_, O>| climber.out.len() + 24 * climber.records.len() as u64;
        (stride as u64 * climbers.iter().map(bits).sum::<u64>() + u64::from(slots.len())) / 8
    }

    pub fn write(&self, unit: u32) -> Writer {
        let slots = Slots::new(unit, self.tables.rows());
        let climbers = self.climb(slots, 1, u32::MAX);
        let mut records: Vec<(u32, &[u8])> = Vec::new();
        for climber in &climbers {
            let bytes = climber.out.as_bytes();
            records
                .extend(climber.records.iter().map(|(slot, range)| (*slot, &bytes[range.clone()])));
        }
        records.par_sort_unstable_by_key(|record| record.0);

        let len: usize = records.iter().map(|record| record.1.len()).sum();
        let mut bytes = Vec::with_capacity(len + BitReader::PADDING);
        let mut occupied = BitWriter::zeros(slots.len().into());
        let mut starts = Vec::with_capacity(records.len());
        for (slot, record) in records {
            occupied.set(slot.into());
            starts.push(bytes.len() as u64);
            bytes.extend_from_slice(record);
        }
        drop(climbers);
        bytes.resize(len + BitReader::PADDING, 0);

        let mut out = Writer::default();
        out.scalar(unit.into());
        out.scalar(O::IS_BY_COUNT.into());
        BitVector::write(&mut out, &occupied);
        PackedInts::write(&mut out, len as u64, starts);
        out.array(&bytes);
        out
    }

    /// Climbs one in `stride` of the paths that have at most `most_rows`.
    fn climb(&self, slots: Slots, stride: usize, most_rows: u32) -> Vec<Climber<'t, O>> {
        // A climber has counters for every document, which must stay small beside the text.
        let affordable = self.tables.rows() / self.tables.documents.max(1) / 8;
        let threads = rayon::current_num_threads().min(affordable.max(2) as usize);
        let next_task = AtomicUsize::new(0);
        let work = |_| {
            let mut climber = Climber::new(self.tables, self.order, slots);
            let take = || {
                self.paths
                    .chunks(PATHS_PER_TASK * stride)
                    .nth(next_task.fetch_add(1, Ordering::Relaxed))
            };
            for paths in std::iter::from_fn(take) {
                let frequent = paths
                    .iter()
                    .step_by(stride)
                    .filter(|path| (slots.unit..=most_rows).contains(&path.top_len));
                frequent.for_each(|&path| climber.climb(path));
            }
            climber
        };
        (0..threads).into_par_iter().with_max_len(1).map(work).collect()
    }
}

/// One thread's state as it climbs heavy paths.
struct Climber<'t, O: Order> {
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
    out: BitWriter,
    records: Vec<Record>,
}

impl<'t, O: Order> Climber<'t, O> {
    fn new(tables: &'t RowTables, order: &'t O, slots: Slots) -> Self {
        Self {
            order,
            tables,
            slots,
            counts: vec![0; tables.documents as usize],
            present: vec![0; tables.documents as usize + 1],
            distinct: 0,
            list: Vec::new(),
            candidates: Vec::new(),
            encoder: SlotEncoder::new(doc_width(tables.documents)),
            out: BitWriter::default(),
            records: Vec::new(),
        }
    }

    /// Encodes the list of each node of `path` that has a slot, from the bottom up.
    fn climb(&mut self, path: HeavyPath) {
        let RowTables { lcp, docs, .. } = self.tables;
        let mut node = path.bottom;
        let mut slot = loop {
            match self.slots.of(node) {
                Some(slot) => break slot,
                None => node = parent(lcp, node),
            }
        };
        self.add(&docs[node.indexes()]);
        self.select(slot.list_len(), O::Key::default());
        self.encoder.push::<O>(slot, node.len(), &self.list);

        while node.len() < path.top_len {
            let child = node;
            node = parent(lcp, child);
            let added = [node.start..child.start, child.end..node.end]
                .map(|rows| &docs[rows.start as usize..rows.end as usize]);
            added.iter().for_each(|docs| self.add(docs));

            let child_slot = slot;
            slot = self.slots.of(node).unwrap_or(slot);
            // Counts only grow, so nothing below the end of a full list can enter it.
            let floor = self.list.get(slot.list_len() - 1).copied().unwrap_or_default();
            let is_much_added = 2 * (node.len() - child.len()) as usize >= self.distinct;
            let has_changed = if slot.list_len() > child_slot.list_len() || is_much_added {
                self.select(slot.list_len(), floor)
            } else {
                self.promote(added, slot.list_len(), floor)
            };
            if slot != child_slot {
                self.finish(child_slot);
            }
            if has_changed || slot != child_slot {
                self.encoder.push::<O>(slot, node.len(), &self.list);
            }
        }
        self.finish(slot);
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

    fn finish(&mut self, slot: Slot) {
        let start = self.out.as_bytes().len();
        self.encoder.finish::<O>(slot, &mut self.out);
        self.records.push((slot.index, start..self.out.as_bytes().len()));
    }
}
