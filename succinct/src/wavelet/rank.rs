//! The step of backward search: walks that follow a given symbol's code, not the stored digits.

use std::hint::select_unpredictable;

use super::{ABSENT, BLOCK_LEN, Cursor, Step, WaveletForest};
use crate::prefetch;

/// One question for [`WaveletForest::lf_ranges`].
#[derive(Clone, Copy)]
pub struct RangeQuery<'a> {
    /// The sequence to count in.
    pub forest: &'a WaveletForest<'a>,
    /// The symbol to count.
    pub symbol: u16,
    /// The two indexes on the way in, and their answers on the way out.
    pub bounds: [u32; 2],
}

#[derive(Clone, Copy, Default)]
struct Walk {
    cursor: Cursor,
    /// The digits still to follow, lowest first.
    code: u32,
    /// Which bound this is, counting through the group: bound `bound % 2` of query `bound / 2`.
    bound: u32,
}

/// Enough queries at once to keep the memory system busy, and few enough to stay in L1.
const GROUP: usize = 32;

impl WaveletForest<'_> {
    /// For each of two indexes up to the sequence's length: the number of symbols smaller than
    /// `symbol` anywhere, plus its rank at the index. So the `symbol`s in `start..end` map by LF
    /// to exactly the range that is returned.
    #[inline(always)]
    pub fn lf_range(&self, symbol: u16, [start, end]: [u32; 2]) -> [u32; 2] {
        let mut first = self.root_cursor(start);
        let mut second = self.root_cursor(end);
        // The lines do not depend on the codes, so all four loads can miss together.
        self.prefetch(first);
        self.prefetch(second);
        let mut code = self.code(symbol, start);
        let other_code = self.code(symbol, end);
        if start / BLOCK_LEN != end / BLOCK_LEN || code & ABSENT != 0 {
            return [self.descend(first, code), self.descend(second, other_code)];
        }
        for _ in 0..Self::MAX_DEPTH {
            let step = self.step_by(first, code);
            first = step.cursor;
            second = self.step_by(second, code).cursor;
            if step.is_leaf() {
                break;
            }
            code >>= 2;
        }
        [first.position, second.position]
    }

    /// `lf_range` for each query, with the walks interleaved.
    #[inline(always)]
    pub fn lf_ranges(queries: &mut [RangeQuery<'_>]) {
        let mut walks = [Walk::default(); 2 * GROUP];
        for queries in queries.chunks_mut(GROUP) {
            for (query, walks) in queries.iter().zip(walks.as_chunks_mut::<2>().0) {
                for (index, walk) in query.bounds.into_iter().zip(walks) {
                    let forest = query.forest;
                    walk.cursor = forest.root_cursor(index);
                    forest.prefetch(walk.cursor);
                    prefetch(forest.codes, forest.code_index(query.symbol, index));
                }
            }
            // Unfinished walks are kept at the front. Each walk is written there and then counted
            // or not, which needs no branch. Likewise a bound is written at every level, and the
            // last value stands.
            let mut live = 0;
            for bound in 0..2 * queries.len() {
                let query = &mut queries[bound / 2];
                let code = query.forest.code(query.symbol, query.bounds[bound % 2]);
                query.bounds[bound % 2] = code & !ABSENT;
                walks[live] = Walk { cursor: walks[bound].cursor, code, bound: bound as u32 };
                live += usize::from(code & ABSENT == 0);
            }
            for _ in 0..Self::MAX_DEPTH {
                for index in 0..std::mem::take(&mut live) {
                    let Walk { cursor, code, bound } = walks[index];
                    let query = &mut queries[bound as usize / 2];
                    let step = query.forest.step_by(cursor, code);
                    query.forest.prefetch(select_unpredictable(
                        step.is_leaf(),
                        cursor,
                        step.cursor,
                    ));
                    query.bounds[bound as usize % 2] = step.lf();
                    walks[live] = Walk { cursor: step.cursor, code: code >> 2, bound };
                    live += usize::from(!step.is_leaf());
                }
                if live == 0 {
                    break;
                }
            }
        }
    }

    /// Follows `code` from `cursor` to its leaf.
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

    /// Goes one level down, by the lowest digit of `code`.
    #[inline(always)]
    pub(super) fn step_by(&self, cursor: Cursor, code: u32) -> Step {
        let (line, offset) = self.line(cursor.position);
        let digit = code as usize % 4;
        self.follow(cursor, digit, line.rank(digit, offset))
    }

    #[inline(always)]
    pub(super) fn code(&self, symbol: u16, index: u32) -> u32 {
        self.codes.get(self.code_index(symbol, index)).copied().unwrap_or(ABSENT)
    }

    /// By symbol first: the entries of frequent symbols then share cache lines.
    #[inline(always)]
    fn code_index(&self, symbol: u16, index: u32) -> usize {
        usize::from(symbol) * self.roots.len() + (index / BLOCK_LEN) as usize
    }
}
