//! Which nodes have something stored, and where: see the layout in `mod.rs`.

use std::cmp::Reverse;

use rayon::prelude::*;
use topkd_succinct::{ALIGNMENT, bit_width, prefetch};
use topkd_succinct::{BitReader, BitVector, BitWriter, PackedInts, Reader, Writer};

use crate::fm::Rows;

/// How many occurrences a pattern needs to have something stored for it.
///
/// A long pattern needs more in proportion. Finding it takes longer anyway, its rows stay together on
/// their way to the samples, and there are far more long strings than people will ever ask for.
#[derive(Clone, Copy)]
pub(crate) struct Threshold {
    pub unit: u32,
    /// Patterns of up to this length need `unit` occurrences. In format 1, that is all of them.
    pub short_len: u32,
}

impl Threshold {
    /// Whether a pattern of `len` bytes with `size` occurrences reaches it.
    #[inline(always)]
    pub fn admits(self, size: u32, len: u32) -> bool {
        let needed = u64::from(self.unit) * u64::from(len.max(self.short_len));
        u64::from(size) * u64::from(self.short_len) >= needed
    }

    /// The greatest unit at which a pattern of `len` bytes with `size` occurrences would reach it.
    pub fn greatest_unit(self, size: u32, len: u32) -> u32 {
        (u64::from(size) * u64::from(self.short_len) / u64::from(len.max(self.short_len))) as u32
    }

    /// The threshold for 2^`doublings` times as many occurrences.
    #[inline(always)]
    pub fn doubled(self, doublings: u32) -> Self {
        Self { unit: self.unit.saturating_mul(1 << doublings), ..self }
    }
}

/// Numbers the slots of a segment: all of the first class, then all of the next, and so on.
#[derive(Clone, Copy)]
pub(super) struct Slots {
    pub threshold: Threshold,
    /// The number of slots of the first class; each next class has half as many.
    first_class: u32,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Slot {
    pub index: u32,
    pub class: u32,
    pub class_size: u32,
}

impl Slots {
    pub fn new(threshold: Threshold, rows: u32) -> Self {
        Self { threshold, first_class: rows / threshold.unit + 1 }
    }

    pub fn len(self) -> u32 {
        2 * self.first_class + 2 * u32::BITS
    }

    /// The slot of the node with these `rows`; `None` if it is smaller than the unit.
    #[inline(always)]
    pub fn of(self, rows: Rows) -> Option<Slot> {
        let class = (rows.len() / self.threshold.unit).checked_ilog2()?;
        let class_size = self.threshold.unit << class;
        Some(Slot {
            index: self.first_of(class) + rows.start.div_ceil(class_size),
            class,
            class_size,
        })
    }

    /// The index of the first slot of `class`.
    #[inline(always)]
    fn first_of(self, class: u32) -> u32 {
        // A class needs at most (first_class >> class) + 1 slots; one more absorbs the rounding.
        2 * self.first_class - ((2 * self.first_class) >> class) + 2 * class
    }
}

impl Slot {
    /// Whether a node of `size` rows, above one of this slot, is in the same class.
    #[inline(always)]
    pub fn has_room_for(self, size: u32) -> bool {
        size / 2 < self.class_size
    }

    /// The bits that hold a node's excess over the class size.
    #[inline(always)]
    pub fn size_width(self) -> u32 {
        bit_width(u64::from(self.class_size - 1))
    }
}

/// The bytes of some slots, in no order, as one thread wrote them.
#[derive(Default)]
pub(super) struct Records {
    pub bits: BitWriter,
    /// Each slot's index, its worth, and where its bytes end.
    ends: Vec<(u32, u32, usize)>,
}

struct Record<'r> {
    slot: u32,
    /// If there is no room for all records, those of the least worth are left out.
    worth: u32,
    bytes: &'r [u8],
}

impl Records {
    /// Pads what was written since the last call to a whole byte, and makes it the record of `slot`.
    pub fn finish(&mut self, slot: Slot, worth: u32) {
        self.bits.push(0, (self.bits.len().wrapping_neg() % 8) as u32);
        self.ends.push((slot.index, worth, self.bits.as_bytes().len()));
    }

    /// About the bits that they add to a [`SlotTable`], where each start takes some 24.
    pub fn stored_bits(&self) -> u64 {
        self.bits.len() + 24 * self.ends.len() as u64
    }

    fn iter(&self) -> impl Iterator<Item = Record<'_>> {
        let mut start = 0;
        self.ends.iter().map(move |&(slot, worth, end)| {
            let bytes = &self.bits.as_bytes()[std::mem::replace(&mut start, end)..end];
            Record { slot, worth, bytes }
        })
    }
}

/// Leaves out the `records` of the least worth, until the table of the others takes `most_bytes`. That
/// raises the threshold for having a record, but at most to twice what it is.
fn trim(records: &mut Vec<Record<'_>>, slots: Slots, most_bytes: u64) {
    let all_bytes: u64 = records.iter().map(|record| record.bytes.len() as u64).sum();
    let bits_of =
        |record: &Record<'_>| 8 * record.bytes.len() as u64 + u64::from(bit_width(all_bytes));
    let fixed_bytes = u64::from(slots.len()) / 7 + 4 * ALIGNMENT as u64;
    let most_bits = most_bytes.saturating_sub(fixed_bytes).saturating_mul(8);
    let mut bits: u64 = records.iter().map(bits_of).sum();
    if bits <= most_bits {
        return;
    }
    records.par_sort_unstable_by_key(|record| (Reverse(record.worth), record.slot));
    let safe_worth = slots.threshold.doubled(1).unit;
    while bits > most_bits
        && let Some(record) = records.pop_if(|record| record.worth < safe_worth)
    {
        bits -= bits_of(&record);
    }
}

/// A string of bits for each slot that has a node, unless there was no room for it.
pub(super) struct SlotTable<'a> {
    pub slots: Slots,
    /// Marks the slots that have one.
    occupied: BitVector<'a>,
    /// For each occupied slot, where its bytes start.
    pub starts: PackedInts<'a>,
    pub bytes: &'a [u8],
}

/// A node's slot, and where that is stored.
#[derive(Clone, Copy)]
pub(crate) struct Address {
    pub(super) slot: Slot,
    /// The node's size, less its class size.
    pub(super) excess: u32,
    /// The number of occupied slots before this one.
    pub(super) rank: usize,
}

impl<'a> SlotTable<'a> {
    /// Writes `records`, less some of little worth if they would take more than `most_bytes`.
    pub fn write<'r>(
        out: &mut Writer,
        slots: Slots,
        records: impl Iterator<Item = &'r Records>,
        most_bytes: u64,
    ) {
        let mut records = Vec::from_iter(records.flat_map(Records::iter));
        trim(&mut records, slots, most_bytes);
        records.par_sort_unstable_by_key(|record| record.slot);

        let mut occupied = BitWriter::zeros(slots.len().into());
        let mut starts = Vec::with_capacity(records.len());
        let mut len = 0;
        for record in &records {
            occupied.set(record.slot.into());
            starts.push(len);
            len += record.bytes.len() as u64;
        }
        BitVector::write(out, &occupied);
        PackedInts::write(out, len, starts);
        let mut pieces = Vec::from_iter(records.into_iter().map(|record| record.bytes));
        pieces.push(&[0; BitReader::PADDING]);
        out.joined_array(&pieces);
    }

    pub fn read(input: &mut Reader<'a>, threshold: Threshold, rows: u32) -> Option<Self> {
        if threshold.unit < 2 {
            return None;
        }
        Some(Self {
            slots: Slots::new(threshold, rows),
            occupied: BitVector::read(input)?,
            starts: PackedInts::read(input)?,
            bytes: input.array()?,
        })
    }

    /// Where the record of a pattern of `len` bytes with these `rows` is, if it has one.
    #[inline(always)]
    pub fn find(&self, rows: Rows, len: u32) -> Option<Address> {
        if !self.slots.threshold.admits(rows.len(), len) {
            return None;
        }
        let slot = self.slots.of(rows)?;
        // The node may contain a second multiple of its class size. If a smaller node of its class has
        // only that one, format 2 keeps both in that node's slot.
        let second = rows.start.next_multiple_of(slot.class_size) + slot.class_size;
        let is_in_second = (second < rows.end) & self.occupied.get(slot.index + 1);
        if !(self.occupied.get(slot.index) | is_in_second) {
            return None;
        }
        let rank = self.occupied.rank(slot.index) as usize;
        self.starts.prefetch(rank);
        Some(Address { slot, excess: rows.len() - slot.class_size, rank })
    }

    #[inline(always)]
    pub fn prefetch(&self, address: Address) {
        let start = self.starts.get(address.rank) as usize;
        prefetch(self.bytes, start);
        prefetch(self.bytes, start + 64);
    }

    #[inline(always)]
    pub fn open(&self, address: Address) -> BitReader<'a> {
        self.prefetch(address);
        BitReader::new(self.bytes, 8 * self.starts.get(address.rank))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The worths that are left of records of 1,000 bytes each, at a unit of 100.
    fn trimmed(most_bytes: u64) -> Vec<u32> {
        let worths = [150, 900, 100, 200, 120].into_iter().zip(0..);
        let mut records =
            Vec::from_iter(worths.map(|(worth, slot)| Record { slot, worth, bytes: &[0; 1000] }));
        trim(&mut records, Slots::new(Threshold { unit: 100, short_len: 3 }, 1000), most_bytes);
        records.sort_by_key(|record| record.slot);
        records.iter().map(|record| record.worth).collect()
    }

    #[test]
    fn records_of_the_least_worth_go_first_and_those_of_twice_the_unit_stay() {
        assert_eq!(trimmed(5500), [150, 900, 100, 200, 120]);
        assert_eq!(trimmed(4500), [150, 900, 200, 120]);
        assert_eq!(trimmed(3500), [150, 900, 200]);
        assert_eq!(trimmed(0), [900, 200]);
    }
}
