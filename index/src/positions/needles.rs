//! Finds every occurrence of a set of strings in decoded text, overlaps included.

use memchr::memmem::Finder;

use crate::WorkBudget;
use crate::error::Halt;
use crate::fm::Variant;

/// Up to this many strings are searched for one after the other.
const MOST_FINDERS: usize = 6;

/// A work unit pays for comparing this many bytes.
const BYTES_PER_UNIT: usize = 100;

pub(crate) struct Needles {
    /// The length of the longest string.
    pub longest: u32,
    search: Search,
}

enum Search {
    Few(Vec<Finder<'static>>),
    Many(Filtered),
}

/// A filter on the strings' first bytes, before a binary search among them.
struct Filtered {
    /// Selects as many bytes as the shortest string has, but at most eight.
    head_mask: u64,
    /// A bit for the hash of each string's head. The length is a power of two.
    filter: Vec<u64>,
    sorted: Vec<Box<[u8]>>,
    /// The distinct lengths, ascending.
    lengths: Vec<usize>,
}

impl Needles {
    /// `variants` must be distinct, and sorted.
    pub fn new(variants: &[Variant<'_>]) -> Self {
        let longest = variants.iter().map(|variant| variant.text.len() as u32).max().unwrap_or(1);
        let search = if variants.len() <= MOST_FINDERS {
            Search::Few(variants.iter().map(|it| Finder::new(it.text).into_owned()).collect())
        } else {
            Search::Many(Filtered::new(variants))
        };
        Self { longest, search }
    }

    /// Appends the index and the length of the first `limit` occurrences in `text` that start before
    /// `end`, in order, and maybe of some later ones.
    pub fn find(
        &self,
        text: &[u8],
        end: usize,
        limit: usize,
        budget: &WorkBudget,
        found: &mut Vec<(u32, u32)>,
    ) -> Result<(), Halt> {
        let finders = match &self.search {
            Search::Few(finders) => finders,
            Search::Many(filtered) => return filtered.find(text, end, limit, budget, found),
        };
        let before = found.len();
        for finder in finders {
            let len = finder.needle().len();
            let text = &text[..text.len().min(end + len - 1)];
            let mut from = 0;
            for _ in 0..limit {
                // The finder's own iterator would skip overlaps.
                let Some(distance) = finder.find(&text[from..]) else { break };
                found.push(((from + distance) as u32, len as u32));
                from += distance + 1;
                // Each match is compared whole, however much it overlaps the last.
                if len >= BYTES_PER_UNIT {
                    budget.spend((len / BYTES_PER_UNIT) as u64)?;
                }
            }
        }
        if finders.len() > 1 {
            found[before..].sort_unstable();
        }
        Ok(())
    }
}

impl Filtered {
    fn new(variants: &[Variant<'_>]) -> Self {
        let mut lengths = Vec::from_iter(variants.iter().map(|variant| variant.text.len()));
        lengths.sort_unstable();
        lengths.dedup();
        let mut filtered = Self {
            head_mask: u64::MAX >> (64 - 8 * lengths[0].min(8)),
            filter: vec![0; (2 * variants.len()).next_power_of_two().max(64)],
            sorted: variants.iter().map(|variant| variant.text.into()).collect(),
            lengths,
        };
        for variant in variants {
            let (word, bit) = filtered.filter_bit(variant.text);
            filtered.filter[word] |= bit;
        }
        filtered
    }

    #[inline(always)]
    fn filter_bit(&self, text: &[u8]) -> (usize, u64) {
        let head = match text.first_chunk() {
            Some(bytes) => u64::from_le_bytes(*bytes),
            None => text.iter().rfold(0, |head, &byte| head << 8 | u64::from(byte)),
        };
        let hash = (head & self.head_mask).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        ((hash >> 36) as usize & (self.filter.len() - 1), 1 << (hash >> 58))
    }

    fn find(
        &self,
        text: &[u8],
        end: usize,
        limit: usize,
        budget: &WorkBudget,
        found: &mut Vec<(u32, u32)>,
    ) -> Result<(), Halt> {
        let enough = found.len().saturating_add(limit);
        for index in 0..end {
            let (word, bit) = self.filter_bit(&text[index..]);
            if self.filter[word] & bit == 0 {
                continue;
            }
            for &len in &self.lengths {
                let Some(candidate) = text.get(index..index + len) else { break };
                budget.spend((1 + len / BYTES_PER_UNIT) as u64)?;
                if self.sorted.binary_search_by(|string| (**string).cmp(candidate)).is_ok() {
                    found.push((index as u32, len as u32));
                }
            }
            if found.len() >= enough {
                break;
            }
        }
        Ok(())
    }
}
