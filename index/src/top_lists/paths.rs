//! The heavy paths of the suffix tree's frequent nodes, found from the LCP array.

use rayon::prelude::*;

use crate::fm::Rows;

/// A chain of nodes, each the largest child of the next.
#[derive(Clone, Copy)]
pub(super) struct HeavyPath {
    pub bottom: Rows,
    /// The number of rows of the highest node.
    pub top_len: u32,
}

/// Paths that cover each node of at least `least` rows, but the root, once.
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
    let mut paths: Vec<HeavyPath> = Vec::new();
    // Frequent nodes whose parent is still open, each with the path that it tops.
    let mut finished: Vec<(Rows, usize)> = Vec::new();
    // For each open node, the last boundary between its children; the root's comes first.
    let mut boundaries = Vec::new();
    let mut boundary = bucket.start;
    let mut depth = 0;
    for end in bucket.start + 1..=bucket.end {
        let next_depth = lcp[end as usize];
        while depth > next_depth {
            boundary = boundaries.pop().unwrap_or(bucket.start);
            depth = lcp[boundary as usize];
            let node = Rows { start: boundary, end };
            if node.len() < least {
                continue;
            }
            let children =
                std::iter::from_fn(|| finished.pop_if(|(child, _)| child.start >= node.start));
            let path =
                children.max_by_key(|(child, _)| child.len()).map_or(paths.len(), |child| child.1);
            match paths.get_mut(path) {
                Some(path) => path.top_len = node.len(),
                None => paths.push(HeavyPath { bottom: node, top_len: node.len() }),
            }
            finished.push((node, path));
        }
        if depth < next_depth {
            boundaries.push(boundary);
        }
        boundary = end;
        depth = next_depth;
    }
    paths
}

/// The parent of `node`, which must not be a child of the root. Linear in the rows that it adds.
#[inline]
pub(super) fn parent(lcp: &[u32], node: Rows) -> Rows {
    let Rows { mut start, mut end } = node;
    let depth = lcp[start as usize].max(lcp[end as usize]);
    while lcp[start as usize] >= depth {
        start -= 1;
    }
    while lcp[end as usize] >= depth {
        end += 1;
    }
    Rows { start, end }
}
