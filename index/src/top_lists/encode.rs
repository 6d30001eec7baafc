//! Packs the lists of one slot's nodes, which arrive smallest node first.

use std::cmp::Reverse;
use std::collections::VecDeque;

use topkd_succinct::{BitWriter, bit_width};

use super::{BODY_BITS_ORDER, ENTRIES_ORDER, MAX_GROUPS, ORDER_WIDTH, Slot, gap_order};
use crate::hit::Order;

/// A group holds at most this many times a list's entries, which bounds what a query skips.
const MOST_OVERSCAN: usize = 4;

pub(super) fn most_entries(list_len: usize) -> usize {
    MOST_OVERSCAN * list_len
}

/// What a slot may take before its deepest groups are dropped. It keeps periodic texts, where a
/// slot has about as many nodes as rows, near the size of others.
fn most_bits(slot: Slot) -> u64 {
    4096 + u64::from(slot.class_size)
}

/// A hit that holds for the versions from `first` to `last`.
#[derive(Clone, Copy)]
struct Entry<K> {
    key: K,
    first: u32,
    last: u32,
}

#[derive(Default)]
pub(super) struct SlotEncoder<K> {
    doc_width: u32,
    /// Finished groups, smallest nodes first: the least size of each, and its body.
    groups: VecDeque<(u32, BitWriter)>,
    group_bits: u64,
    has_dropped_groups: bool,
    /// Kept only to reuse their memory, as is `scratch`.
    spare_bodies: Vec<BitWriter>,
    /// The least size of each version of the open group.
    versions: Vec<u32>,
    /// The `full_len` of the latest list.
    full_len: usize,
    /// The open group's entries that are in its latest list, best first.
    current: Vec<Entry<K>>,
    /// Its other entries.
    retired: Vec<Entry<K>>,
    scratch: Vec<Entry<K>>,
}

impl<K: Copy + Default + Ord> SlotEncoder<K> {
    pub fn new(doc_width: u32) -> Self {
        Self { doc_width, ..Self::default() }
    }

    /// Records that from `size` rows on, the slot's nodes have `list`, which is sorted best first
    /// and would have `full_len` entries if there were as many documents.
    pub fn push<O: Order<Key = K>>(&mut self, slot: Slot, size: u32, list: &[K], full_len: usize) {
        let version = self.versions.len() as u32;
        let retired_before = self.retired.len();
        let mut old = self.current.iter().copied().peekable();
        let mut shared = 0;
        self.scratch.clear();
        for &key in list {
            self.retired.extend(std::iter::from_fn(|| old.next_if(|entry| entry.key > key)));
            let kept = old.next_if(|entry| entry.key == key);
            shared += usize::from(kept.is_some());
            self.scratch.push(Entry {
                key,
                first: kept.map_or(version, |entry| entry.first),
                last: version,
            });
        }
        self.retired.extend(old);

        // A list that shares under half of its entries with the one before starts a new group.
        let is_worth_sharing = 2 * shared >= list.len();
        let is_group_full = self.retired.len() + list.len() > most_entries(full_len);
        // A longer list may take back a hit that a shorter one lost, and a group has each hit once.
        let is_listed = |entry: &Entry<K>| list.binary_search_by(|key| entry.key.cmp(key)).is_ok();
        let has_grown = std::mem::replace(&mut self.full_len, full_len) < full_len;
        let is_hit_back = has_grown && self.retired[..retired_before].iter().any(is_listed);
        if version > 0 && (!is_worth_sharing || is_group_full || is_hit_back) {
            self.retired.truncate(retired_before);
            self.close_group::<O>(slot);
            for entry in &mut self.scratch {
                entry.first = 0;
                entry.last = 0;
            }
        }
        self.versions.push(size - slot.class_size);
        std::mem::swap(&mut self.current, &mut self.scratch);
    }

    /// Appends the slot to `out`, and gets ready for another.
    pub fn finish<O: Order<Key = K>>(&mut self, slot: Slot, out: &mut BitWriter) {
        self.close_group::<O>(slot);
        while let Some((least, body)) = self.groups.pop_back() {
            let is_last = self.groups.is_empty() && !self.has_dropped_groups;
            out.push((!is_last).into(), 1);
            if !is_last {
                out.push(least.into(), slot.size_width());
                out.push_golomb(body.len() as u32, BODY_BITS_ORDER);
            }
            out.append(&body);
            self.spare_bodies.push(body);
        }
        if std::mem::take(&mut self.has_dropped_groups) {
            // A last group of one version with no entries.
            out.push(0, 1);
            out.push_golomb(0, 0);
            out.push_golomb(0, ENTRIES_ORDER);
        }
        self.group_bits = 0;
    }

    fn close_group<O: Order<Key = K>>(&mut self, slot: Slot) {
        if !self.retired.is_empty() {
            self.current.append(&mut self.retired);
            self.current.sort_unstable_by_key(|entry| Reverse(entry.key));
        }
        let mut body = self.spare_bodies.pop().unwrap_or_default();
        body.clear();
        self.write_body::<O>(slot, &mut body);
        self.group_bits += body.len();
        self.groups.push_back((self.versions[0], body));
        self.versions.clear();
        self.current.clear();

        while self.groups.len() > 1
            && (self.groups.len() > MAX_GROUPS || self.group_bits > most_bits(slot))
            && let Some((_, body)) = self.groups.pop_front()
        {
            self.group_bits -= body.len();
            self.has_dropped_groups = true;
            self.spare_bodies.push(body);
        }
    }

    fn write_body<O: Order<Key = K>>(&self, slot: Slot, out: &mut BitWriter) {
        let last_version = self.versions.len() as u32 - 1;
        let version_width = bit_width(last_version.into());
        out.push_golomb(last_version, 0);
        self.versions[1..].iter().for_each(|&least| out.push(least.into(), slot.size_width()));
        out.push_golomb(self.current.len() as u32, ENTRIES_ORDER);

        let mut entries_left = self.current.len() as u32;
        let mut previous_count = 0u32;
        let hit = |entry: &Entry<K>| O::hit(entry.key);
        let is_same_run = |a: &_, b: &_| hit(a).count == hit(b).count && hit(a).doc < hit(b).doc;
        for run in self.current.chunk_by(is_same_run) {
            let count = hit(&run[0]).count;
            let len = run.len() as u32;
            out.push_golomb(count.abs_diff(previous_count) - 1, 0);
            out.push_golomb(len - 1, 0);
            let mut order = gap_order(self.doc_width, len);
            if len > 1 && len == entries_left {
                // The list's end cuts its last run short, so its gaps are smaller than an even
                // spread over all documents would make them.
                let mean_gap = hit(&run[run.len() - 1]).doc.0 / len;
                order = (mean_gap * 3 / 4).max(1).ilog2();
                out.push(order.into(), ORDER_WIDTH);
            }
            let mut next_doc = 0;
            for entry in run {
                let doc = hit(entry).doc.0;
                if len == 1 {
                    out.push(doc.into(), self.doc_width);
                } else {
                    out.push_golomb(doc - next_doc, order);
                }
                next_doc = doc + 1;
                let versions = u64::from(entry.last) << version_width | u64::from(entry.first);
                out.push(versions, 2 * version_width);
            }
            entries_left -= len;
            if O::IS_BY_COUNT {
                previous_count = count;
            }
        }
    }
}
