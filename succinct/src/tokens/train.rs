//! Chooses the tokens, in one pass over a sample of the blocks.
//!
//! The sample is parsed with the tokens so far. When two have stood side by side often enough, they
//! are joined into a new one. "Often enough" rises and falls so that the dictionary is full at
//! about the sample's end.

use super::parse::{Dictionary, MAX_TOKENS, PADDING, Token, window};
use super::{MAX_LEN, TOKEN_BLOCK_BYTES};

/// The bytes of text for each token that is made. Many are dropped later, for lack of use.
const TEXT_PER_TOKEN: usize = 640;

/// The bytes of the sample for each token that is made.
const SAMPLE_PER_TOKEN: usize = 96;

/// A pair is joined after being seen at least so often, and at most so often.
const LEAST_SIGHTINGS: u16 = 2;
const MOST_SIGHTINGS: u16 = 15;

/// About how often pairs of tokens have been seen. A cell holds some bits of a pair's hash above its
/// count, and a pair can take a cell from one that is no more frequent.
struct PairCounts(Vec<u16>);

impl PairCounts {
    const COUNT_BITS: u32 = 4;

    /// Counts `pair`. If that makes `enough`, forgets it and returns true.
    #[inline(always)]
    fn reaches(&mut self, [left, right]: [Token; 2], enough: u16) -> bool {
        let hash = (u64::from(left) << 20 | u64::from(right)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let index = (hash >> 40) as usize & (self.0.len() - 1);
        let tag = (hash >> 28) as u16 % (1 << 12);
        let cell = &mut self.0[index];
        let count = *cell % (1 << Self::COUNT_BITS);
        if *cell >> Self::COUNT_BITS != tag {
            *cell = if count > 1 { *cell - 1 } else { tag << Self::COUNT_BITS | 1 };
            return false;
        }
        let is_reached = count + 1 >= enough;
        *cell = if is_reached { 0 } else { *cell + 1 };
        is_reached
    }
}

/// A dictionary for the text of `len` bytes that `fill` copies out.
pub(super) fn train(len: usize, fill: &(dyn Fn(usize, &mut [u8]) + Sync)) -> Dictionary {
    let capacity = (256 + len / TEXT_PER_TOKEN).min(MAX_TOKENS);
    let mut dictionary = Dictionary::new(capacity);
    let mut pairs = PairCounts(vec![0; 4 * capacity.next_power_of_two()]);
    let blocks = len / TOKEN_BLOCK_BYTES;
    let samples = (capacity * SAMPLE_PER_TOKEN / TOKEN_BLOCK_BYTES).min(blocks);
    let mut block = [0; TOKEN_BLOCK_BYTES + PADDING];
    let mut enough = LEAST_SIGHTINGS;
    let mut tokens_before = dictionary.keys.len();
    let round = (samples / 32).max(1);
    for sample in 0..samples {
        // Multiples of the golden ratio spread evenly, however few of them are taken.
        let fraction = (sample as u32).wrapping_mul(0x9e37_79b9);
        let index = ((u64::from(fraction) * blocks as u64) >> 32) as usize;
        fill(index * TOKEN_BLOCK_BYTES, &mut block[..TOKEN_BLOCK_BYTES]);
        learn(&mut dictionary, &mut pairs, &block, enough, capacity);

        if (sample + 1) % round == 0 {
            let made = dictionary.keys.len() - tokens_before;
            tokens_before = dictionary.keys.len();
            let rounds_left = (samples - sample) / round;
            let would_overflow = made * rounds_left > capacity - tokens_before;
            enough = if would_overflow { enough + 1 } else { enough - 1 };
            enough = enough.clamp(LEAST_SIGHTINGS, MOST_SIGHTINGS);
        }
    }
    dictionary
}

fn learn(
    dictionary: &mut Dictionary,
    pairs: &mut PairCounts,
    block: &[u8; TOKEN_BLOCK_BYTES + PADDING],
    enough: u16,
    capacity: usize,
) {
    let (mut previous, mut end) = dictionary.longest(window(block, 0), MAX_LEN);
    let mut start = 0;
    while end < TOKEN_BLOCK_BYTES && dictionary.keys.len() < capacity {
        let (token, len) = dictionary.longest(window(block, end), TOKEN_BLOCK_BYTES - end);
        let joined_len = end + len - start;
        if joined_len <= MAX_LEN
            && pairs.reaches([previous, token], enough)
            && let Some(joined) =
                dictionary.add(window(block, start), joined_len, [previous, token])
        {
            previous = joined;
        } else {
            previous = token;
            start = end;
        }
        end += len;
    }
}
