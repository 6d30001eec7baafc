//! Rank thresholding: the best few documents of every frequent pattern, stored best first.
//!
//! **Cost:** a list is found with one rank and read front to back, in about three cache misses and
//! O(1) time a hit. The lists take the space that the layout leaves: see `build/space.rs`.
//!
//! **Source:** which points to keep is from Baumstark, Gog, Heuer and Labeit, *The Quantile Index*,
//! SEA 2017. They store them in a grid; here they are in the order that queries read them.
//!
//! # Layout
//!
//! A pattern's rows are a *node* of the suffix tree, and their number is its *size*. Nodes of at
//! least `unit` rows fall into size classes that double, and a node of class size u (from u to
//! 2u − 1 rows) contains a row that is a multiple of u. The first such multiple is its *slot*, so a
//! query finds its list by arithmetic. The nodes of one slot overlap, hence are nested, and their
//! sizes tell them apart. In format 2, a node whose patterns are all long needs more rows than that to
//! have a list, or a longer list: see [`Threshold`].
//!
//! Nested nodes mostly share their best documents. So a slot stores *groups* of nodes, largest
//! first. The distinct lists in a group are its *versions*, numbered from the smallest node. A group
//! has one *entry* for each (document, count) pair, with the versions that it is in. Entries with
//! the same count and rising documents form a *run*.
//!
//! A slot's bits, where γ is an exponential-Golomb code and a size is stored as its excess over u:
//!
//! ```text
//! group:  1, least size, γ(bits in the body), body     or, for the last:  0, body
//! body:   γ(versions − 1), least size of each version but the smallest, γ(entries), runs
//! run:    γ(count − 1), γ(length − 1), [order of the gaps' γ], entries
//! entry:  document or γ(gap to it), first version, last version
//! ```
//!
//! When ranking by count, each run but the first stores the drop from the run before in place of its
//! count. Only a group's last run stores an order. A run of one entry stores its document whole.
//!
//! # Example
//!
//! Take document 0 = `ab`, document 1 = `abac`, and a unit of 2. The pattern `ab` has rows 2..4 and
//! `a` has rows 2..5. Both are in the class of size 2, and their first multiple of 2 is row 2, so
//! they share slot 1, as the two versions of one group:
//!
//! | version | pattern | size | list, as (document, count) |
//! |---|---|---|---|
//! | 0 | `ab` | 2 | (0, 1), (1, 1) |
//! | 1 | `a` | 3 | (1, 2), (0, 1) |
//!
//! The slot takes 32 bits, shown in the order that they are read:
//!
//! ```text
//! 0             the last group
//! 010 1         two versions; version 1 is for sizes from 2 + 1 on
//! 11100         three entries
//! 010 1         a run with count 2, of one entry:
//! 1 1 1           document 1, in versions 1 to 1
//! 1 010 00000   a run whose count is 1 less, of two entries, with gaps of order 0:
//! 1 0 1           gap 0, so document 0, in versions 0 to 1
//! 1 0 0           gap 0, so document 1, in versions 0 to 0
//! ```

mod build;
mod counts;
mod encode;
mod paths;
mod slots;

use topkd_succinct::{BitReader, Reader, bit_width};

use crate::fm::Rows;
use crate::{DocId, Format, Hit};
pub(crate) use build::TopListsBuilder;
pub(crate) use counts::DocumentCounts;
pub(crate) use slots::Threshold;
use slots::{Address, Slot, SlotTable};

/// The length of a list in the first size class: the default top-10 with room for deleted
/// documents. It doubles with the class, so the fourth holds a top-100.
const SHORTEST_LIST: usize = 13;
const DOUBLINGS: u32 = 3;

/// Past those doublings, lists have an entry per this many rows. That bounds the fallback for
/// any k by O(k), for about 3% of the lists' space.
const ROWS_PER_DEEP_ENTRY: u32 = 2048;

/// The most groups in a slot. A longer chain of nodes comes from a periodic text, where each
/// length of the pattern has other counts; the deeper nodes are left to the fallback.
const MAX_GROUPS: usize = 1024;

// The orders of the Golomb codes for a body's length and for its number of entries.
const BODY_BITS_ORDER: u32 = 8;
const ENTRIES_ORDER: u32 = 4;

/// The bits that store the order of a last run's gaps.
const ORDER_WIDTH: u32 = 5;

/// How many documents a node lists, if it has as many, when it reaches `unit` doubled `class` times.
#[inline(always)]
fn list_len(unit: u32, class: u32) -> usize {
    let doubled = SHORTEST_LIST << class.min(DOUBLINGS);
    doubled.max(((unit << class) / ROWS_PER_DEEP_ENTRY) as usize)
}

/// No node of `slot` lists more documents.
#[inline(always)]
fn longest_list(slot: Slot) -> usize {
    list_len(slot.class_size >> slot.class, slot.class)
}

/// The Golomb order that suits `len` documents spread evenly over all.
#[inline(always)]
fn gap_order(doc_width: u32, len: u32) -> u32 {
    doc_width.saturating_sub(bit_width(len.into()))
}

fn doc_width(documents: u32) -> u32 {
    bit_width(documents.saturating_sub(1).into())
}

pub(crate) struct TopLists<'a> {
    is_by_count: bool,
    doc_width: u32,
    table: SlotTable<'a>,
}

impl<'a> TopLists<'a> {
    pub fn read(input: &mut Reader<'a>, format: Format, rows: u32, documents: u32) -> Option<Self> {
        let unit = input.scalar()?;
        let is_by_count = input.scalar::<u8>()? == 1;
        let short_len = if format == Format::V1 { u32::MAX } else { input.scalar()? };
        let table = SlotTable::read(input, Threshold { unit, short_len }, rows)?;
        Some(Self { is_by_count, doc_width: doc_width(documents), table })
    }

    #[cfg(test)]
    pub fn unit(&self) -> u32 {
        self.table.slots.threshold.unit
    }

    /// Where the list of the pattern of `len` bytes with these `rows` is, if it has one.
    #[inline(always)]
    pub fn find(&self, rows: Rows, len: u32) -> Option<Address> {
        self.table.find(rows, len)
    }

    #[inline(always)]
    pub fn prefetch(&self, address: Address) {
        self.table.prefetch(address);
    }

    /// Finds the node's group and version, and stops before the first run.
    #[inline(always)]
    pub fn open(&self, address: Address) -> List<'a> {
        let Address { slot, excess, .. } = address;
        let mut bits = self.table.open(address);
        for _ in 0..MAX_GROUPS {
            if bits.read(1) == 0 {
                break;
            }
            let least = bits.read(slot.size_width());
            let body_bits = bits.read_golomb(BODY_BITS_ORDER);
            if least <= excess.into() {
                break;
            }
            bits.skip(body_bits.into());
        }
        let most = encode::most_entries(longest_list(slot)) as u32;
        let last_version = bits.read_golomb(0).min(most);
        let mut version = 0;
        for _ in 0..last_version {
            version += u32::from(bits.read(slot.size_width()) <= excess.into());
        }
        List {
            entries_left: bits.read_golomb(ENTRIES_ORDER).min(most),
            bits,
            is_by_count: self.is_by_count,
            doc_width: self.doc_width,
            version,
            version_width: bit_width(last_version.into()),
            run_left: 0,
            order: 0,
            count: 0,
            next_doc: 0,
        }
    }
}

/// The best documents of one node, being decoded.
#[derive(Clone, Copy)]
pub(crate) struct List<'a> {
    bits: BitReader<'a>,
    is_by_count: bool,
    doc_width: u32,
    version: u32,
    version_width: u32,
    entries_left: u32,
    run_left: u32,
    /// The order of the Golomb codes of the current run's gaps.
    order: u32,
    /// The count of the current run; 0 before the first.
    count: u32,
    /// The document that a gap of 0 stands for.
    next_doc: u32,
}

impl List<'_> {
    #[inline(always)]
    pub fn next(&mut self) -> Option<Hit> {
        while self.entries_left > 0 {
            let doc = if self.run_left > 0 { self.read_gap() } else { self.start_run() };
            self.next_doc = doc.wrapping_add(1);
            self.run_left = self.run_left.wrapping_sub(1);
            self.entries_left -= 1;
            let versions = self.bits.read(2 * self.version_width);
            let first = (versions & ((1 << self.version_width) - 1)) as u32;
            let last = (versions >> self.version_width) as u32;
            if (first <= self.version) & (self.version <= last) {
                return Some(Hit { doc: DocId(doc), count: self.count });
            }
        }
        None
    }

    /// Reads the head of a run, and returns its first document.
    #[inline(always)]
    fn start_run(&mut self) -> u32 {
        let change = self.bits.read_golomb(0).wrapping_add(1);
        let is_drop = self.is_by_count && self.count > 0;
        self.count = if is_drop { self.count.wrapping_sub(change) } else { change };
        self.run_left = self.bits.read_golomb(0).wrapping_add(1);
        if self.run_left == 1 {
            return self.bits.read(self.doc_width) as u32;
        }
        // The last run is usually cut short, so its documents crowd at the low end.
        self.order = if self.run_left == self.entries_left {
            self.bits.read(ORDER_WIDTH) as u32
        } else {
            gap_order(self.doc_width, self.run_left)
        };
        self.next_doc = 0;
        self.read_gap()
    }

    #[inline(always)]
    fn read_gap(&mut self) -> u32 {
        self.next_doc.wrapping_add(self.bits.read_golomb(self.order))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::build::Overrides;
    use crate::segment::Ranker;
    use crate::{Layout, Segment, WorkBudget};

    #[test]
    fn the_example_is_what_the_encoder_writes() {
        let overrides = Overrides { unit: Some(2), ..Overrides::default() };
        let bytes = crate::tests::build_bytes(Layout::Compact, overrides, &["ab", "abac"]);
        let segment = Segment::open(bytes).unwrap();
        let Ranker::Lists(lists) = &segment.structures().ranker else { panic!("no lists") };

        let expected = "0  010 1  11100  010 1  1 1 1  1 010 00000  1 0 1  1 0 0".replace(' ', "");
        for (pattern, end, hits) in [("ab", 4, [(0, 1), (1, 1)]), ("a", 5, [(1, 2), (0, 1)])] {
            let rows =
                segment.structures().fm.search(pattern.as_bytes(), WorkBudget::UNLIMITED).unwrap();
            assert_eq!(rows, Rows { start: 2, end });
            let address = lists.find(rows, pattern.len() as u32).unwrap();
            assert_eq!(address.slot.index, 1);

            let start = lists.table.starts.get(address.rank);
            let len = lists.table.starts.get(address.rank + 1) - start;
            let mut bits = BitReader::new(lists.table.bytes, 8 * start);
            assert_eq!(String::from_iter((0..8 * len).map(|_| bits.read(1).to_string())), expected);

            let mut list = lists.open(address);
            let decoded = std::iter::from_fn(|| list.next()).map(|hit| (hit.doc.0, hit.count));
            assert_eq!(Vec::from_iter(decoded), hits);
        }
    }
}
