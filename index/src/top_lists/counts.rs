//! The number of documents of every frequent pattern.
//!
//! **Cost:** one or two percent of the text's size. A pattern of m bytes is found in three cache
//! misses and at most m short codes.
//!
//! **Layout:** the nodes are in slots, as for the lists, but with a higher threshold. A slot has its
//! largest node in full, and then each smaller one by what it lacks. γ is Elias's gamma code of a
//! number plus one:
//!
//! ```text
//! slot:  excess of the size over the class size, γ(documents), nodes, γ(0)
//! node:  γ(rows fewer), γ(documents fewer)
//! ```
//!
//! **Source:** Sadakane, *Succinct Data Structures for Flexible Text Retrieval Systems*, JDA 2007,
//! counts the documents of every node, in two bits a row. A rare pattern is quick to count from its
//! rows, and for the frequent ones building the lists has found the number already.

use topkd_succinct::{Reader, Writer};

use super::slots::{Records, Slot, SlotTable, Slots, Threshold};
use crate::error::{Inconsistent, ensure};
use crate::fm::Rows;

/// The threshold for counts is that for lists, doubled so often.
pub(super) const COUNT_DOUBLINGS: u32 = 2;

/// The most nodes in a slot. Only a periodic text has more; its deeper nodes are left out.
const MAX_NODES: usize = 1024;

pub(crate) struct DocumentCounts<'a>(SlotTable<'a>);

impl<'a> DocumentCounts<'a> {
    pub(super) fn write<'r>(
        out: &mut Writer,
        slots: Slots,
        records: impl Iterator<Item = &'r Records>,
    ) {
        out.scalar(slots.threshold.unit.into());
        out.scalar(slots.threshold.short_len.into());
        SlotTable::write(out, slots, records, u64::MAX);
    }

    pub fn read(input: &mut Reader<'a>, rows: u32) -> Option<Self> {
        let threshold = Threshold { unit: input.scalar()?, short_len: input.scalar()? };
        SlotTable::read(input, threshold, rows).map(Self)
    }

    /// The number of documents with the pattern of `len` bytes that has these `rows`, if it is stored.
    pub fn find(&self, rows: Rows, len: u32) -> Result<Option<u32>, Inconsistent> {
        let Some(address) = self.0.find(rows, len) else { return Ok(None) };
        let mut bits = self.0.open(address);
        let mut excess = bits.read(address.slot.size_width()) as u32;
        let mut documents = bits.read_golomb(0);
        for _ in 0..MAX_NODES {
            if excess == address.excess {
                ensure((1..=rows.len()).contains(&documents))?;
                return Ok(Some(documents));
            }
            let fewer_rows = bits.read_golomb(0);
            if fewer_rows == 0 {
                break;
            }
            excess = excess.wrapping_sub(fewer_rows);
            documents = documents.wrapping_sub(bits.read_golomb(0));
        }
        Ok(None)
    }
}

/// Takes the nodes of one heavy path after another, each path from the bottom up.
pub(super) struct CountEncoder {
    slots: Slots,
    slot: Option<Slot>,
    /// The size and the number of documents of the slot's nodes so far.
    nodes: Vec<(u32, u32)>,
    pub records: Records,
}

impl CountEncoder {
    pub fn new(slots: Slots) -> Self {
        Self { slots, slot: None, nodes: Vec::new(), records: Records::default() }
    }

    /// Adds the node with these `rows`, whose shortest pattern has `len` bytes.
    #[inline]
    pub fn push(&mut self, rows: Rows, len: u32, documents: u32) {
        if !self.slots.threshold.admits(rows.len(), len) {
            return;
        }
        if !self.slot.is_some_and(|slot| slot.has_room_for(rows.len())) {
            self.finish_slot();
            self.slot = self.slots.of(rows);
        }
        if self.nodes.len() == 2 * MAX_NODES {
            self.nodes.drain(..MAX_NODES);
        }
        self.nodes.push((rows.len(), documents));
    }

    /// Must be called at the top of each path.
    pub fn finish_slot(&mut self) {
        let (Some(slot), Some(mut larger)) = (self.slot.take(), self.nodes.pop()) else { return };
        let bits = &mut self.records.bits;
        bits.push((larger.0 - slot.class_size).into(), slot.size_width());
        bits.push_golomb(larger.1, 0);
        for node in self.nodes.drain(..).rev().take(MAX_NODES - 1) {
            bits.push_golomb(larger.0 - node.0, 0);
            bits.push_golomb(larger.1 - node.1, 0);
            larger = node;
        }
        bits.push_golomb(0, 0);
        self.records.finish(slot, u32::MAX);
    }
}
