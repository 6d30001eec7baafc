//! Sorts the suffixes, and derives the Burrows-Wheeler transform and the LCP array.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use bytemuck::Pod;
use libsais::{IsValidOutputFor, SmallAlphabet, SuffixArrayConstruction};
use rayon::prelude::*;
use topkd_succinct::prefetch;

use super::buffer::Buffer;
use crate::Error;

/// Text positions per sampled LCP value.
const SPARSENESS: usize = 32;

/// How many rows ahead the text is prefetched.
const LOOKAHEAD: usize = 16;

pub(super) const ROWS_PER_TASK: usize = 1 << 16;

/// `u8`, or `u16` when all 256 bytes occur and the separator needs a 257th value.
pub(super) trait Symbol:
    Pod + SmallAlphabet + Into<u16> + TryFrom<u16> + Send + Sync
{
}

impl Symbol for u8 {}
impl Symbol for u16 {}

pub(super) struct Suffixes<S> {
    /// Where each row's suffix starts.
    pub positions: Buffer<u32>,
    pub bwt: Buffer<S>,
    /// How many symbols each row shares with the one before, and a last 0.
    pub lcp: Buffer<u32>,
}

pub(super) fn sort<S: Symbol>(text: &[S]) -> Result<Suffixes<S>, Error>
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
    let sampled = sampled_lcp(text, &positions);
    let mut bwt = Buffer::zeroed(text.len())?;
    let mut lcp = Buffer::zeroed(text.len() + 1)?;
    let tasks = bwt.par_chunks_mut(ROWS_PER_TASK).zip(lcp.par_chunks_mut(ROWS_PER_TASK));
    tasks.enumerate().for_each(|(task, (bwt, lcp))| {
        fill_rows(text, &positions, &sampled, task * ROWS_PER_TASK, bwt, lcp);
    });
    Ok(Suffixes { positions, bwt, lcp })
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

/// Fills `bwt` and `lcp` for the rows from `first_row` on.
fn fill_rows<S: Symbol>(
    text: &[S],
    positions: &[u32],
    sampled: &[u32],
    first_row: usize,
    bwt: &mut [S],
    lcp: &mut [u32],
) {
    let known = |position: usize| {
        (sampled[position / SPARSENESS] as usize).saturating_sub(position % SPARSENESS)
    };
    for (row, (symbol, lcp)) in (first_row..).zip(bwt.iter_mut().zip(lcp)) {
        if let Some(ahead) = positions.get(row + LOOKAHEAD..=row + 2 * LOOKAHEAD) {
            // For a far row, load its sampled value and its symbol of the transform. By the time it
            // is near, that value tells where comparing it with the row before will start.
            let before = ahead[0] as usize;
            let near = ahead[1] as usize;
            let far = ahead[LOOKAHEAD] as usize;
            prefetch(sampled, far / SPARSENESS);
            prefetch(text, far.wrapping_sub(1));
            prefetch(text, near + known(near) + 15);
            prefetch(text, before + known(near) + 15);
        }
        let position = positions[row] as usize;
        *symbol = text[position.checked_sub(1).unwrap_or(text.len() - 1)];
        if row > 0 {
            *lcp =
                common_prefix(text, position, positions[row - 1] as usize, known(position)) as u32;
        }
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
        let difference = u128::from_le_bytes(*a) ^ u128::from_le_bytes(*b);
        if difference != 0 {
            return known + (len + difference.trailing_zeros() as usize / 8) / size_of::<S>();
        }
        len += size_of::<u128>();
    }
    len += first[len..].iter().zip(&second[len..]).take_while(|(a, b)| a == b).count();
    known + len / size_of::<S>()
}
