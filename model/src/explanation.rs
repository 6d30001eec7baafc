//! How a query was answered.

use std::ops::AddAssign;

/// An explanation names at most this many strings, the most frequent.
const MOST_STRINGS: usize = 32;

/// The plan of a query and the work that it took, summed over all segments.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Explanation {
    /// The strings that were looked up in the index, each with its occurrences, most frequent first.
    pub strings: Vec<(Vec<u8>, u64)>,
    /// The segments that were asked.
    pub segments: u64,
    /// Those in which no string narrowed the search, so that all their text was read.
    pub scanned_segments: u64,
    /// The documents that the strings did not rule out, as far as they were drawn.
    pub candidates: u64,
    /// The candidates whose text was read.
    pub verified_documents: u64,
    /// The bytes of text that were read.
    pub verified_bytes: u64,
}

impl AddAssign for Explanation {
    fn add_assign(&mut self, other: Self) {
        self.strings.extend(other.strings);
        self.strings.sort_unstable();
        self.strings.dedup_by(|(text, occurrences), (kept_text, kept_occurrences)| {
            let is_same = text == kept_text;
            if is_same {
                *kept_occurrences = kept_occurrences.saturating_add(*occurrences);
            }
            is_same
        });
        self.strings.sort_by_key(|&(_, occurrences)| std::cmp::Reverse(occurrences));
        self.strings.truncate(MOST_STRINGS);

        self.segments = self.segments.saturating_add(other.segments);
        self.scanned_segments = self.scanned_segments.saturating_add(other.scanned_segments);
        self.candidates = self.candidates.saturating_add(other.candidates);
        self.verified_documents = self.verified_documents.saturating_add(other.verified_documents);
        self.verified_bytes = self.verified_bytes.saturating_add(other.verified_bytes);
    }
}
