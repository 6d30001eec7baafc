//! Finds in the index the strings that a [`Formula`] demands.
//!
//! A run of pieces is a backward search that branches at each choice, and drops what does not occur. It
//! has a number of steps. If they run out, the pieces that it has passed still serve, since whatever
//! holds the run also holds its end.

use std::cmp::Reverse;

use memchr::memmem;
use topkd_pattern::{Formula, Strings};

use crate::Searcher;
use crate::error::Halt;
use crate::fm::{Rows, Variant};

/// Resolving a row takes about as long as verifying so many bytes, besides the walk's own steps.
const BYTES_PER_ROW: u64 = 96;
/// The first rows cost this much more, since each touches pages of its own. There is one such row for
/// so many bytes of the segment.
const BYTES_PER_LONE_ROW: u64 = 640;
const TEXT_BYTES_PER_LONE_ROW: u64 = 16 << 10;
/// About the text that has to be verified around one occurrence.
const BYTES_PER_OCCURRENCE: u64 = 4096;

/// A formula may take one step of search for so many bytes that would otherwise be verified. A wide run
/// branches at once into many strings and seldom repays that, so it gets fewer.
const BYTES_PER_NARROW_STEP: u64 = 512;
const BYTES_PER_WIDE_STEP: u64 = 4096;
const LEAST_STEPS: u64 = 256;
const COPIED_BYTES_PER_STEP: usize = 64;

/// The most covers that are kept for an expression.
const MOST_COVERS: usize = 3;
const FEW_STRINGS: usize = 6;

/// Strings that occur, at least one of which is in every match. None starts with another.
#[derive(Clone, Default)]
pub(super) struct Cover {
    strings: Vec<Found>,
    pub rows: u64,
}

#[derive(Clone)]
struct Found {
    text: Vec<u8>,
    rows: Rows,
}

impl Cover {
    fn new(mut strings: Vec<Found>) -> Self {
        // A string's rows include those of all that start with it.
        strings.sort_unstable_by_key(|it| (it.rows.start, Reverse(it.rows.end), it.text.len()));
        strings.dedup_by(|longer, kept| longer.rows.end <= kept.rows.end);
        Self { rows: strings.iter().map(|it| u64::from(it.rows.len())).sum(), strings }
    }

    pub fn variants(&self) -> impl Iterator<Item = Variant<'_>> {
        self.strings.iter().map(|it| Variant { text: &it.text, rows: it.rows })
    }

    /// How many bytes could be verified in the time that resolving its rows takes.
    pub fn cost(&self, searcher: Searcher<'_>) -> u64 {
        let structures = searcher.structures;
        let lone_rows = self.rows.min(u64::from(structures.fm.rows) / TEXT_BYTES_PER_LONE_ROW);
        let bytes = self.rows * BYTES_PER_ROW + lone_rows * BYTES_PER_LONE_ROW;
        structures.bytes_for_rows(self.rows) + bytes / structures.text.slowness()
    }

    /// The lower, the better it is to lead a search. Many strings take longer to handle than few.
    fn rank(&self) -> u64 {
        self.rows * if self.strings.len() > FEW_STRINGS { 3 } else { 2 }
    }

    /// Whether both seem to come from the same place in the expression, so that one tells nothing new.
    fn overlaps(&self, other: &Self) -> bool {
        let holds_any = |holder: &Self, held: &Self| {
            let text = holder.strings.first().map_or(&[][..], |first| &first.text);
            held.strings.iter().any(|it| memmem::find(text, &it.text).is_some())
        };
        holds_any(self, other) || holds_any(other, self)
    }
}

/// The best covers of `formula`, rarest first; none if it demands nothing that could be found.
/// Without one, `scope_bytes` would have to be verified.
pub(super) fn find(
    searcher: Searcher<'_>,
    formula: &Formula,
    scope_bytes: u64,
) -> Result<Vec<Cover>, Halt> {
    // The steps are counted as if all text were in blocks. A self-index is slower to scan.
    let scan_bytes = scope_bytes * searcher.structures.text.slowness();
    let narrow_steps = LEAST_STEPS + scan_bytes / BYTES_PER_NARROW_STEP;
    let wide_steps = LEAST_STEPS + scan_bytes / BYTES_PER_WIDE_STEP;
    Walk { searcher, steps_left: 0, narrow_steps, wide_steps }.covers(formula, scan_bytes)
}

/// The best of `covers`, in order, without those that overlap a better one.
fn best_distinct(mut covers: Vec<Cover>) -> Vec<Cover> {
    covers.sort_by_key(Cover::rank);
    let mut best: Vec<Cover> = Vec::new();
    for cover in covers {
        if best.len() < MOST_COVERS && !best.iter().any(|better| better.overlaps(&cover)) {
            best.push(cover);
        }
    }
    best
}

struct Walk<'a> {
    searcher: Searcher<'a>,
    /// The steps of the run that is being walked.
    steps_left: u64,
    /// The steps of all narrow runs that are still to come, and of all wide ones.
    narrow_steps: u64,
    wide_steps: u64,
}

impl Walk<'_> {
    /// `scan_bytes` is what the best cover so far leaves to verify.
    fn covers(&mut self, formula: &Formula, mut scan_bytes: u64) -> Result<Vec<Cover>, Halt> {
        let mut covers: Vec<Cover> = Vec::new();
        match formula {
            Formula::Run { pieces, is_wide: false } => {
                self.steps_left = self.narrow_steps;
                covers.extend(self.run(pieces)?);
                self.narrow_steps = self.steps_left;
            }
            Formula::Run { pieces, is_wide: true } => {
                let steps = self.wide_steps.min(LEAST_STEPS + scan_bytes / BYTES_PER_WIDE_STEP);
                self.steps_left = steps;
                covers.extend(self.run(pieces)?);
                self.wide_steps -= steps - self.steps_left;
            }
            Formula::All(parts) => {
                for part in parts {
                    covers.extend(self.covers(part, scan_bytes)?);
                    covers = best_distinct(covers);
                    match covers.first() {
                        Some(best) if best.rows == 0 => break,
                        Some(best) => scan_bytes = scan_bytes.min(best.rows * BYTES_PER_OCCURRENCE),
                        None => {}
                    }
                }
            }
            Formula::Any(parts) => {
                let mut strings = Vec::new();
                for part in parts {
                    let Some(best) = self.covers(part, scan_bytes)?.into_iter().next() else {
                        return Ok(Vec::new());
                    };
                    strings.extend(best.strings);
                }
                covers.push(Cover::new(strings));
            }
        }
        Ok(covers)
    }

    /// The strings of the longest end of `pieces` that the steps suffice for.
    fn run(&mut self, pieces: &[Strings]) -> Result<Option<Cover>, Halt> {
        let rows = Rows { start: 0, end: self.searcher.structures.fm.rows };
        let mut ends = vec![Found { text: Vec::new(), rows }];
        for piece in pieces.iter().rev() {
            let Some(longer) = self.prepend(piece, &ends)? else { break };
            ends = longer;
        }
        Ok(ends.iter().all(|end| !end.text.is_empty()).then(|| Cover::new(ends)))
    }

    /// What occurs of each of `strings` before each of `ends`; `None` if the steps run out.
    fn prepend(&mut self, strings: &Strings, ends: &[Found]) -> Result<Option<Vec<Found>>, Halt> {
        let mut longer = Vec::new();
        if ends.is_empty() {
            return Ok(Some(longer));
        }
        match strings {
            Strings::Exactly(bytes) => {
                if !self.prepend_bytes(bytes, ends, &mut longer)? {
                    return Ok(None);
                }
            }
            Strings::Byte(range) => {
                for byte in range.clone() {
                    if !self.prepend_bytes(&[byte], ends, &mut longer)? {
                        return Ok(None);
                    }
                }
            }
            Strings::Sequence(parts) if parts.is_empty() => {
                return Ok(self.spend(ends.len()).then(|| ends.to_vec()));
            }
            Strings::Sequence(parts) => {
                for (index, part) in parts.iter().rev().enumerate() {
                    let ends = if index == 0 { ends } else { &longer };
                    let Some(found) = self.prepend(part, ends)? else { return Ok(None) };
                    longer = found;
                }
            }
            Strings::Choice(parts) => {
                for part in parts.iter() {
                    let Some(found) = self.prepend(part, ends)? else { return Ok(None) };
                    longer.extend(found);
                }
                longer.sort_unstable_by_key(|it| (it.rows, it.text.len()));
                longer.dedup_by_key(|it| (it.rows, it.text.len()));
            }
        }
        Ok(Some(longer))
    }

    /// Adds to `longer` what occurs of `bytes` before each of `ends`. Returns whether the steps sufficed.
    fn prepend_bytes(
        &mut self,
        bytes: &[u8],
        ends: &[Found],
        longer: &mut Vec<Found>,
    ) -> Result<bool, Halt> {
        let Searcher { structures, budget } = self.searcher;
        for end in ends {
            if !self.spend(bytes.len() + end.text.len() / COPIED_BYTES_PER_STEP) {
                return Ok(false);
            }
            let rows = match end.text.is_empty() {
                true => structures.fm.search(bytes, budget)?,
                false => structures.fm.prepend(bytes, end.rows, budget)?,
            };
            if !rows.is_empty() {
                longer.push(Found { text: [bytes, &end.text].concat(), rows });
            }
        }
        Ok(true)
    }

    /// Whether so many steps were left.
    fn spend(&mut self, steps: usize) -> bool {
        let left = self.steps_left.checked_sub(steps as u64);
        self.steps_left = left.unwrap_or(0);
        left.is_some()
    }
}
