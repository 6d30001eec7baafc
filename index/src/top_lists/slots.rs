//! Which nodes have something stored, and where: see the layout in `mod.rs`.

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
    /// Each slot's index, and where its bytes end.
    ends: Vec<(u32, usize)>,
}

impl Records {
    /// Pads what was written since the last call to a whole byte, and makes it the record of `slot`.
    pub fn finish(&mut self, slot: Slot) {
        self.bits.push(0, (self.bits.len().wrapping_neg() % 8) as u32);
        self.ends.push((slot.index, self.bits.as_bytes().len()));
    }

    /// About the bits that they add to a [`SlotTable`], where each start takes some 24.
    pub fn stored_bits(&self) -> u64 {
        self.bits.len() + 24 * self.ends.len() as u64
    }

    fn iter(&self) -> impl Iterator<Item = (u32, &[u8])> {
        let mut start = 0;
        self.ends.iter().map(move |&(slot, end)| {
            (slot, &self.bits.as_bytes()[std::mem::replace(&mut start, end)..end])
        })
    }
}

/// A string of bits for each slot that has a node, unless there was no room for it.
pub(super) struct SlotTable<'a> {
    slots: Slots,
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
    /// Writes `records`. If they would take more than `most_bytes`, it leaves out as many of those of
    /// the first two classes as it must, which are worth the least.
    pub fn write<'r>(
        out: &mut Writer,
        slots: Slots,
        records: impl Iterator<Item = &'r Records>,
        most_bytes: u64,
    ) {
        let mut records = Vec::from_iter(records.flat_map(Records::iter));
        records.par_sort_unstable_by_key(|record| record.0);
        let all_bytes: u64 = records.iter().map(|record| record.1.len() as u64).sum();
        let bits_of = |record: &[u8]| 8 * record.len() as u64 + u64::from(bit_width(all_bytes));
        let fixed_bytes = u64::from(slots.len()) / 7 + 4 * ALIGNMENT as u64;
        let mut excess = records
            .iter()
            .map(|record| bits_of(record.1))
            .sum::<u64>()
            .saturating_sub(most_bytes.saturating_sub(fixed_bytes).saturating_mul(8));
        let small = records.partition_point(|record| record.0 < slots.first_of(2));
        // They are taken evenly from all rows, so that no range of patterns loses all its lists.
        let mut unseen: u64 = records[..small].iter().map(|record| bits_of(record.1)).sum();
        let mut debt = 0.0;
        records.retain(|&(slot, record)| {
            if slot >= slots.first_of(2) || excess == 0 {
                return true;
            }
            debt += excess as f64 / unseen as f64;
            unseen -= bits_of(record);
            let is_kept = debt < 1.0;
            if !is_kept {
                debt -= 1.0;
                excess = excess.saturating_sub(bits_of(record));
            }
            is_kept
        });

        let mut occupied = BitWriter::zeros(slots.len().into());
        let mut starts = Vec::with_capacity(records.len());
        let mut len = 0;
        for (slot, record) in &records {
            occupied.set((*slot).into());
            starts.push(len);
            len += record.len() as u64;
        }
        BitVector::write(out, &occupied);
        PackedInts::write(out, len, starts);
        let mut pieces = Vec::from_iter(records.into_iter().map(|(_, record)| record));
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
