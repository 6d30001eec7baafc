//! The heavy paths of the suffix tree's frequent nodes, found from the LCP array.
//!
//! Nearly all nodes are tiny, so the tree is not walked row by row. The LCP array is cut into blocks
//! so short that every frequent node has a whole one, and the walk is over the blocks' minima. That
//! misses only nodes which add a few rows at the ends of one large child, and so are on its path.

use rayon::prelude::*;

use crate::fm::Rows;

/// A chain of nodes, each the largest child of the next.
#[derive(Clone, Copy)]
pub(super) struct HeavyPath {
    /// The lowest node, which may be too small to matter.
    pub bottom: Rows,
    /// The number of rows of the highest node.
    pub top_size: u32,
    /// The length of the highest node's shortest pattern.
    pub top_pattern_len: u32,
}

/// Paths that cover each node of at least `least` ≥ 2 rows, but the root, once.
///
/// `buckets` are the rows of each first symbol. `lcp` has a last entry of 0, past the rows.
pub(super) fn heavy_paths(lcp: &[u32], buckets: &[Rows], least: u32) -> Vec<HeavyPath> {
    buckets
        .par_iter()
        .with_max_len(1)
        .flat_map_iter(|&bucket| paths_below(lcp, bucket, least))
        .collect()
}

fn paths_below(lcp: &[u32], bucket: Rows, least: u32) -> Vec<HeavyPath> {
    let block_len = least / 2;
    // The entries between the bucket's rows. Those at its ends are 0.
    let first_entry = bucket.start + 1;
    let entries = lcp.get(first_entry as usize..bucket.end as usize).unwrap_or_default();
    let minima = entries
        .chunks_exact(block_len as usize)
        .map(|block| block.iter().fold(i32::MAX, |least, &depth| least.min(depth as i32)) as u32);

    let mut paths: Vec<HeavyPath> = Vec::new();
    // The tops of paths whose parent is still open, each with the index of its path.
    let mut finished: Vec<(Rows, usize)> = Vec::new();
    // The depth and the first block of each open node, deepest last.
    let mut open: Vec<(u32, u32)> = Vec::new();
    for (next_depth, block) in minima.chain([0]).zip(0..) {
        let mut first_block = block;
        while let Some((depth, first)) = open.pop_if(|&mut (depth, _)| depth > next_depth) {
            first_block = first;
            let parent_depth = open.last().map_or(0, |parent| parent.0).max(next_depth);
            let core = Rows {
                start: bucket.start + first * block_len,
                end: first_entry + block * block_len,
            };
            let top = widen(lcp, core, parent_depth + 1);
            if top.len() < least {
                continue;
            }
            let children =
                std::iter::from_fn(|| finished.pop_if(|(child, _)| child.start >= top.start));
            let path =
                children.max_by_key(|(child, _)| child.len()).map_or(paths.len(), |child| child.1);
            let bottom =
                paths.get(path).map_or_else(|| widen(lcp, core, depth), |path| path.bottom);
            let longer = HeavyPath {
                bottom,
                top_size: top.len(),
                top_pattern_len: shortest_pattern(lcp, top),
            };
            match paths.get_mut(path) {
                Some(path) => *path = longer,
                None => paths.push(longer),
            }
            finished.push((top, path));
        }
        if open.last().map_or(0, |parent| parent.0) < next_depth {
            open.push((next_depth, first_block));
        }
    }
    paths
}

/// The length of the shortest pattern that has exactly the rows of `node`.
#[inline(always)]
pub(super) fn shortest_pattern(lcp: &[u32], node: Rows) -> u32 {
    lcp[node.start as usize].max(lcp[node.end as usize]) + 1
}

/// The parent of `node`, which must not be a child of the root. Linear in the rows that it adds.
#[inline]
pub(super) fn parent(lcp: &[u32], node: Rows) -> Rows {
    widen(lcp, node, shortest_pattern(lcp, node) - 1)
}

/// All rows that share at least `depth` > 0 bytes with `rows`, which do so among themselves.
#[inline(always)]
fn widen(lcp: &[u32], Rows { mut start, mut end }: Rows, depth: u32) -> Rows {
    // Eight entries at a time while all of them are deep enough, which the compiler vectorises.
    let are_deep = |entries: &[u32; 8]| {
        entries.iter().fold(true, |all, &it| all & (it as i32 >= depth as i32))
    };
    while lcp[..=start as usize].last_chunk().is_some_and(are_deep) {
        start -= 8;
    }
    while lcp[start as usize] >= depth {
        start -= 1;
    }
    while lcp[end as usize..].first_chunk().is_some_and(are_deep) {
        end += 8;
    }
    while lcp[end as usize] >= depth {
        end += 1;
    }
    Rows { start, end }
}
