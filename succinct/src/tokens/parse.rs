//! A growing dictionary, and the search for the longest of its tokens that starts a text.

use std::hint::select_unpredictable;

use super::{Entry, MAX_LEN};

/// A token's number: its byte for the first 256, and then the order in which they were added.
pub(super) type Token = u32;

/// The most tokens. With more, the dictionary no longer stays in the cache while text is decoded.
pub(super) const MAX_TOKENS: usize = 1 << TOKEN_BITS;
const TOKEN_BITS: u32 = 17;

/// A text must be followed by this many bytes, since they are loaded 16 at a time.
pub(super) const PADDING: usize = size_of::<Entry>();

/// Lengths are looked up by a token's first 2, 4, 7 or 11 bytes: the most of these that it has.
const HEADS: [usize; 4] = [2, 4, 7, 11];

/// The lengths that are looked up at once.
const PROBES: usize = 3;

/// For each length, the mask of so many bytes.
const MASKS: &[u128; 16] = &{
    let mut masks = [0; 16];
    let mut len = 0;
    while len < 16 {
        masks[len] = (1 << (8 * len)) - 1;
        len += 1;
    }
    masks
};

/// A token as the integer that has the bytes of its [`Entry`].
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Key(u128);

impl Key {
    /// The first `len` bytes of `window`.
    #[inline(always)]
    pub fn new(window: u128, len: usize) -> Self {
        Self(window & MASKS[len % 16] | (len as u128 - 1) << (8 * MAX_LEN))
    }

    pub fn entry(self) -> Entry {
        self.0.to_le_bytes()
    }

    #[inline(always)]
    fn hash(self) -> u64 {
        let high = ((self.0 >> 64) as u64).wrapping_mul(0xc2b2_ae3d_27d4_eb4f).rotate_left(32);
        let product = u128::from(self.0 as u64 ^ high) * 0x9e37_79b9_7f4a_7c15;
        product as u64 ^ (product >> 64) as u64
    }
}

/// The 16 bytes of `text` from `index` on.
#[inline(always)]
pub(super) fn window(text: &[u8], index: usize) -> u128 {
    text[index..].first_chunk().map_or(0, |bytes| u128::from_le_bytes(*bytes))
}

pub(super) struct Dictionary {
    pub keys: Vec<Key>,
    /// For each token, the two that were joined to make it. A single byte has none.
    pub parents: Vec<[Token; 2]>,
    /// A hash table with two slots a bucket. A slot has a token, below some more bits of its hash.
    buckets: Vec<[u32; 2]>,
    /// For each of [`HEADS`], by a hash of the head: bit i is set if such a token is i bytes longer.
    lengths: [Vec<u8>; 4],
}

impl Dictionary {
    /// The 256 single bytes, with room for `capacity` tokens in all.
    pub fn new(capacity: usize) -> Self {
        let cells = capacity.next_power_of_two();
        Self {
            keys: (0..256).map(|byte| Key::new(byte, 1)).collect(),
            parents: vec![[0; 2]; 256],
            buckets: vec![[0; 2]; cells],
            lengths: [cells.min(1 << 15), cells, cells, cells].map(|cells| vec![0; cells]),
        }
    }

    /// Adds the first `len` bytes of `window`, which are those of `parents`. Returns the new token,
    /// or `None` if its bucket is full or has its tag already.
    pub fn add(&mut self, window: u128, len: usize, parents: [Token; 2]) -> Option<Token> {
        let key = Key::new(window, len);
        if self.probe(key).1 {
            return None;
        }
        let token = self.keys.len() as Token;
        let (bucket, tag) = self.bucket_and_tag(key);
        *self.buckets[bucket].iter_mut().find(|slot| **slot == 0)? = tag << TOKEN_BITS | token;
        let head = HEADS.iter().rposition(|&head| head <= len)?;
        let cell = self.length_cell(head, window);
        self.lengths[head][cell] |= 1 << (len - HEADS[head]);
        self.keys.push(key);
        self.parents.push(parents);
        Some(token)
    }

    /// The longest token of at most `most` bytes that starts `window`, and its length. When hashes
    /// collide, it may be a shorter one.
    #[inline(always)]
    pub fn longest(&self, window: u128, most: usize) -> (Token, usize) {
        // Bit i is set if a token of i bytes may match.
        let mut candidates = 0;
        for (head, len) in HEADS.into_iter().enumerate() {
            candidates |= u32::from(self.lengths[head][self.length_cell(head, window)]) << len;
        }
        candidates &= (2 << most.min(MAX_LEN)) - 1;
        while candidates != 0 {
            // Which length matches is hard to predict. So a few are tried at once without a branch,
            // and only the longest that has a slot is compared.
            let mut lengths = [0; PROBES];
            for len in &mut lengths {
                *len = (candidates | 2).ilog2() as usize;
                candidates &= !(1 << *len);
            }
            let mut best = (Token::from(window as u8), 1);
            for len in lengths.into_iter().rev() {
                let (token, is_tagged) = self.probe(Key::new(window, len));
                best = select_unpredictable(is_tagged, (token, len), best);
            }
            let (token, len) = best;
            if len > 1 && self.keys[token as usize] == Key::new(window, len) {
                return best;
            }
        }
        (Token::from(window as u8), 1)
    }

    /// The token in the slot that `key` would have, and whether that slot has its tag.
    #[inline(always)]
    fn probe(&self, key: Key) -> (Token, bool) {
        let (bucket, tag) = self.bucket_and_tag(key);
        let [first, second] = self.buckets[bucket];
        let slot = select_unpredictable(first >> TOKEN_BITS == tag, first, second);
        (slot % (1 << TOKEN_BITS), slot >> TOKEN_BITS == tag)
    }

    #[inline(always)]
    fn bucket_and_tag(&self, key: Key) -> (usize, u32) {
        let hash = key.hash();
        let bucket = (hash >> 32) as usize & (self.buckets.len() - 1);
        (bucket, (hash >> (32 + TOKEN_BITS)) as u32)
    }

    #[inline(always)]
    fn length_cell(&self, head: usize, window: u128) -> usize {
        let bytes = window & MASKS[HEADS[head]];
        let bytes = bytes as u64 ^ ((bytes >> 64) as u64).wrapping_mul(0xc2b2_ae3d_27d4_eb4f);
        let hash = bytes.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - TOKEN_BITS);
        hash as usize & (self.lengths[head].len() - 1)
    }
}
