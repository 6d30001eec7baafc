//! Walks that follow a given symbol, not the one that is stored.

use std::hint::select_unpredictable;

use super::{ABSENT, BLOCK_LEN, Cursor, Step, WaveletForest};
use crate::prefetch;

/// One question for [`WaveletForest::rank_many`].
#[derive(Clone, Copy)]
pub struct RankQuery {
    /// The symbol to count.
    pub symbol: u16,
    /// The two indexes on the way in, and their ranks on the way out.
    pub bounds: [u32; 2],
}

#[derive(Clone, Copy, Default)]
struct Walk {
    cursor: Cursor,
    code: u32,
    /// Twice the query's index, plus the bound's.
    slot: u32,
}

/// Enough queries at once to keep the memory system busy, and few enough to stay in L1.
const GROUP: usize = 64;

impl WaveletForest<'_> {
    /// For each of two indexes up to the sequence's length: the number of symbols smaller than
    /// `symbol` anywhere, plus the number equal to it before the index.
    #[inline(always)]
    pub fn rank(&self, symbol: u16, [start, end]: [u32; 2]) -> [u32; 2] {
        let (mut first, mut second) = (self.enter(start), self.enter(end));
        // The lines do not depend on the codes, so all four loads can miss together.
        self.prefetch(first);
        self.prefetch(second);
        let (mut code, other_code) = (self.code(symbol, start), self.code(symbol, end));
        if start / BLOCK_LEN != end / BLOCK_LEN || code & ABSENT != 0 {
            return [self.descend(first, code), self.descend(second, other_code)];
        }
        for _ in 0..Self::MAX_DEPTH {
            let step = self.step_by(first, code);
            (first, second) = (step.cursor, self.step_by(second, code).cursor);
            if step.is_leaf() {
                break;
            }
            code >>= 2;
        }
        [first.position, second.position]
    }

    /// `rank` for each query, with the walks interleaved.
    #[inline(always)]
    pub fn rank_many(&self, queries: &mut [RankQuery]) {
        let mut walks = [Walk::default(); 2 * GROUP];
        for queries in queries.chunks_mut(GROUP) {
            for (query, walks) in queries.iter().zip(walks.as_chunks_mut::<2>().0) {
                for (index, walk) in query.bounds.into_iter().zip(walks) {
                    walk.cursor = self.enter(index);
                    self.prefetch(walk.cursor);
                    prefetch(self.codes, self.code_index(query.symbol, index));
                }
            }
            let mut live = 0;
            for slot in 0..2 * queries.len() {
                let query = &mut queries[slot / 2];
                let code = self.code(query.symbol, query.bounds[slot % 2]);
                query.bounds[slot % 2] = code & !ABSENT;
                walks[live] = Walk { cursor: walks[slot].cursor, code, slot: slot as u32 };
                live += usize::from(code & ABSENT == 0);
            }
            for _ in 0..Self::MAX_DEPTH {
                for index in 0..std::mem::take(&mut live) {
                    let Walk { cursor, code, slot } = walks[index];
                    let step = self.step_by(cursor, code);
                    self.prefetch(select_unpredictable(step.is_leaf(), cursor, step.cursor));
                    queries[slot as usize / 2].bounds[slot as usize % 2] = step.sorted_index();
                    walks[live] = Walk { cursor: step.cursor, code: code >> 2, slot };
                    live += usize::from(!step.is_leaf());
                }
                if live == 0 {
                    break;
                }
            }
        }
    }

    #[inline(always)]
    fn descend(&self, mut cursor: Cursor, mut code: u32) -> u32 {
        if code & ABSENT != 0 {
            return code & !ABSENT;
        }
        for _ in 0..Self::MAX_DEPTH {
            let step = self.step_by(cursor, code);
            cursor = step.cursor;
            if step.is_leaf() {
                break;
            }
            code >>= 2;
        }
        cursor.position
    }

    #[inline(always)]
    fn step_by(&self, cursor: Cursor, code: u32) -> Step {
        let (line, offset) = self.line(cursor.position);
        let digit = code as usize % 4;
        self.follow(cursor, digit, line.rank(digit, offset))
    }

    #[inline(always)]
    fn code(&self, symbol: u16, index: u32) -> u32 {
        self.codes.get(self.code_index(symbol, index)).copied().unwrap_or(ABSENT)
    }

    /// By symbol first: the entries of frequent symbols then share cache lines.
    #[inline(always)]
    fn code_index(&self, symbol: u16, index: u32) -> usize {
        usize::from(symbol) * self.roots.len() + (index / BLOCK_LEN) as usize
    }
}
