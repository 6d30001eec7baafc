//! Sorts the suffixes, and derives the Burrows-Wheeler transform and the LCP array.

use std::hint::select_unpredictable;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use bytemuck::Pod;
use libsais::{IsValidOutputFor, SmallAlphabet, SuffixArrayConstruction};
use rayon::prelude::*;
use topkd_succinct::{prefetch, prefetch_far, shared_prefix};

use crate::Error;
use crate::buffer::Buffer;

/// Text positions per sampled LCP value.
const SPARSENESS: usize = 32;

/// How many rows ahead the text is prefetched.
const LOOKAHEAD: usize = 16;

/// The first pass over the rows compares this many bytes of each suffix.
const HEAD_BYTES: usize = 32;

/// The second takes this many rows at a time, so that their cache misses overlap.
const ROWS_PER_ROUND: usize = 256;

pub(super) const ROWS_PER_TASK: usize = 1 << 16;

/// `u8`, or `u16` when all 256 bytes occur and the separator needs a 257th value.
pub(crate) trait Symbol:
    Pod + SmallAlphabet + Into<u16> + TryFrom<u16> + Send + Sync
{
}

impl Symbol for u8 {}
impl Symbol for u16 {}

/// Where each row's suffix starts: the suffix array.
pub(super) fn sort<S: Symbol>(text: &[S]) -> Result<Buffer<u32>, Error>
where
    i32: IsValidOutputFor<S>,
{
    let mut positions = Buffer::<u32>::zeroed(text.len())?;
    if !text.is_empty() {
        // With valid arguments, libsais fails only for lack of memory.
        SuffixArrayConstruction::for_text(text)
            .in_borrowed_buffer::<i32>(bytemuck::cast_slice_mut(&mut positions))
            .single_threaded()
            .run()
            .map_err(|_| Error::OutOfMemory { bytes: 4 * text.len() })?;
    }
    Ok(positions)
}

/// Sets `bwt` to the symbol before each row's suffix, and `lcp` to how many symbols each row shares
/// with the one before.
///
/// Long common prefixes are the costly ones, and matter only among many rows. Where fewer rows share
/// some number of symbols than `least_rows` gives for it, `lcp` may stop at that number.
pub(super) fn fill_rows<S: Symbol>(
    text: &[S],
    positions: &[u32],
    bwt: &mut [S],
    lcp: Option<&mut [u32]>,
    least_rows: impl Fn(u32) -> usize,
) {
    let tasks = bwt.par_chunks_mut(ROWS_PER_TASK).enumerate();
    let Some(lcp) = lcp else {
        return tasks.for_each(|(task, bwt)| {
            let positions = &positions[task * ROWS_PER_TASK..];
            for (index, (symbol, &position)) in bwt.iter_mut().zip(positions).enumerate() {
                prefetch(text, positions.get(index + LOOKAHEAD).map_or(0, |&far| far as usize));
                *symbol = symbol_before(text, position as usize);
            }
        });
    };
    let sampled = sampled_lcp(text, positions);
    let head_len = (HEAD_BYTES / size_of::<S>()) as u32;
    let least_rows = least_rows(head_len);
    tasks.zip(lcp.par_chunks_mut(ROWS_PER_TASK)).for_each(|((task, bwt), lcp)| {
        let first_row = task * ROWS_PER_TASK;
        let lcp = &mut lcp[..bwt.len()];
        compare_heads(text, positions, first_row, bwt, lcp);
        for indexes in long_runs(lcp, head_len, least_rows).chunks(ROWS_PER_ROUND) {
            compare_rests(text, positions, &sampled, first_row, indexes, lcp);
        }
    });
}

/// The indexes of the entries of `lcp` that are `head_len`, in runs that join at least `least_rows`
/// rows or may go on past either end.
fn long_runs(lcp: &[u32], head_len: u32, least_rows: usize) -> Vec<u32> {
    let mut indexes = vec![0; lcp.len() + 1];
    let mut len = 0;
    let mut run_start = 0;
    // The first run may have begun earlier.
    let mut needed = 0;
    for (&shared, index) in lcp.iter().zip(0..) {
        indexes[len] = index;
        let is_long = shared == head_len;
        let kept = select_unpredictable(len - run_start + 1 >= needed, len, run_start);
        len = select_unpredictable(is_long, len + 1, kept);
        run_start = select_unpredictable(is_long, run_start, kept);
        needed = select_unpredictable(is_long, needed, least_rows);
    }
    indexes.truncate(len);
    indexes
}

#[inline(always)]
fn symbol_before<S: Symbol>(text: &[S], position: usize) -> S {
    text[position.checked_sub(1).unwrap_or(text.len() - 1)]
}

/// The LCP value of every [`SPARSENESS`]-th text position. A position's value is at least the
/// previous one's less 1, so these bound all others from below. From Kärkkäinen, Manzini and
/// Puglisi, *Permuted Longest-Common-Prefix Array*, CPM 2009.
fn sampled_lcp<S: Symbol>(text: &[S], positions: &[u32]) -> Vec<u32> {
    let no_neighbour = || AtomicU32::new(text.len() as u32);
    let neighbours: Vec<_> =
        std::iter::repeat_with(no_neighbour).take(text.len().div_ceil(SPARSENESS)).collect();
    positions.par_windows(2).with_min_len(ROWS_PER_TASK).for_each(|pair| {
        if (pair[1] as usize).is_multiple_of(SPARSENESS) {
            neighbours[pair[1] as usize / SPARSENESS].store(pair[0], Relaxed);
        }
    });
    let mut values: Vec<u32> = neighbours.into_iter().map(AtomicU32::into_inner).collect();
    // Few tasks, since each starts without a bound and may compare much of a repetitive text.
    let task_len = values.len() / (4 * rayon::current_num_threads()) + 1;
    values.par_chunks_mut(task_len).enumerate().for_each(|(task, values)| {
        let mut known = 0;
        for index in 0..values.len() {
            if let Some(&ahead) = values.get(index + LOOKAHEAD) {
                prefetch(text, ahead as usize + known);
            }
            let position = (task * task_len + index) * SPARSENESS;
            let len = common_prefix(text, position, values[index] as usize, known);
            values[index] = len as u32;
            known = len.saturating_sub(SPARSENESS);
        }
    });
    values
}

/// Fills `bwt` and `lcp` for the rows from `first_row` on, looking at each suffix's first
/// [`HEAD_BYTES`] alone.
fn compare_heads<S: Symbol>(
    text: &[S],
    positions: &[u32],
    first_row: usize,
    bwt: &mut [S],
    lcp: &mut [u32],
) {
    let bytes: &[u8] = bytemuck::cast_slice(text);
    let head = |position: usize| bytes[position * size_of::<S>()..].first_chunk::<HEAD_BYTES>();
    // The first row has none before it, and shares nothing with the text's end.
    let mut previous = first_row.checked_sub(1).map_or(text.len(), |row| positions[row] as usize);
    let positions = &positions[first_row..];
    for (index, ((symbol, lcp), &position)) in bwt.iter_mut().zip(lcp).zip(positions).enumerate() {
        if let Some(&far) = positions.get(index + 2 * LOOKAHEAD) {
            prefetch_far(text, (far as usize).wrapping_sub(1));
            prefetch_far(text, far as usize + (HEAD_BYTES - 1) / size_of::<S>());
        }
        let position = position as usize;
        *symbol = symbol_before(text, position);
        *lcp = match (head(previous), head(position)) {
            (Some(first), Some(second)) => shared_prefix(first, second) / size_of::<S>() as u32,
            _ => common_prefix(text, previous, position, 0) as u32,
        };
        previous = position;
    }
}

/// Sets `lcp` for the rows that are so far past `first_row` as the entries of `long` say.
fn compare_rests<S: Symbol>(
    text: &[S],
    positions: &[u32],
    sampled: &[u32],
    first_row: usize,
    long: &[u32],
    lcp: &mut [u32],
) {
    let pair = |index: u32| {
        let row = first_row + index as usize;
        [positions[row - 1] as usize, positions[row] as usize]
    };
    // `lcp` first gets what is known from the samples, which tells where comparing will start.
    for &index in long {
        let [_, position] = pair(index);
        let known = sampled[position / SPARSENESS].saturating_sub((position % SPARSENESS) as u32);
        lcp[index as usize] = known.max(lcp[index as usize]);
    }
    let prefetch_starts = |lcp: &[u32], index: u32| {
        let known = lcp[index as usize] as usize;
        pair(index).into_iter().for_each(|position| prefetch(text, position + known + 15));
    };
    long.iter().take(LOOKAHEAD).for_each(|&index| prefetch_starts(lcp, index));
    for (number, &index) in long.iter().enumerate() {
        long.get(number + LOOKAHEAD).into_iter().for_each(|&far| prefetch_starts(lcp, far));
        let [before, position] = pair(index);
        let lcp = &mut lcp[index as usize];
        *lcp = common_prefix(text, position, before, *lcp as usize) as u32;
    }
}

/// How many symbols the suffixes at `first` and `second` share, given that they share `known`.
#[inline(always)]
fn common_prefix<S: Symbol>(text: &[S], first: usize, second: usize, known: usize) -> usize {
    let bytes_from = |position: usize| -> &[u8] {
        bytemuck::cast_slice(text.get(position + known..).unwrap_or_default())
    };
    let first = bytes_from(first);
    let second = bytes_from(second);
    let mut len = 0;
    for (a, b) in first.as_chunks().0.iter().zip(second.as_chunks().0) {
        let shared = shared_prefix(a, b) as usize;
        len += shared;
        if shared < 32 {
            return known + len / size_of::<S>();
        }
    }
    len += first[len..].iter().zip(&second[len..]).take_while(|(a, b)| a == b).count();
    known + len / size_of::<S>()
}
