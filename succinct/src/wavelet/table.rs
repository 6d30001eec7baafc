//! The LF mapping of a whole sequence as a plain table, from one pass over the digits in order.

use rayon::prelude::*;

use super::digit_line::{DigitRanks, LINE_DIGITS};
use super::{BLOCK_LEN, Cursor, FIRST_NODE_TARGET, WaveletForest};
use crate::Cpu;

/// No tree has more digits: a code of five digits would tell 1,024 symbols apart.
const MAX_TREE_DIGITS: usize = 5 * BLOCK_LEN as usize;

impl WaveletForest<'_> {
    /// Sets each entry of `table` to the LF of its index, on all cores. That takes a fraction of the
    /// time of asking for each. Returns false if the data is seen to be damaged.
    pub fn fill_lf_table(&self, table: &mut [u32]) -> bool {
        let cpu = Cpu::detect();
        let blocks = table.par_chunks_mut(BLOCK_LEN as usize).enumerate();
        let filled = blocks.map_init(
            || vec![0; MAX_TREE_DIGITS + BLOCK_LEN as usize],
            |indexes, (block, table)| {
                cpu.run(
                    #[inline(always)]
                    || self.fill_block(block, table, indexes),
                )
                .is_some()
            },
        );
        filled.all(|is_filled| is_filled)
    }

    /// Takes the block's indexes down its tree, a node at a time. `indexes` gets, for each digit of
    /// the tree, the index of the symbol that it belongs to.
    #[inline(always)]
    fn fill_block(&self, block: usize, table: &mut [u32], indexes: &mut [u16]) -> Option<()> {
        let root = *self.roots.get(block)?;
        indexes.iter_mut().zip(0..=u16::MAX).for_each(|(entry, index)| *entry = index);
        let mut digits = Vec::new();
        let mut digits_left = MAX_TREE_DIGITS;
        let mut pending = vec![(root, table.len())];
        while let Some((cursor, len)) = pending.pop() {
            digits_left = digits_left.checked_sub(len)?;
            let digits = self.unpack(cursor.position, len, &mut digits)?;
            let edges = self.nodes.get(cursor.node as usize)?;
            let first = cursor.position.wrapping_sub(root.position) as usize;
            let (own, later) = indexes.split_at_mut_checked(first + len)?;

            // For each digit: the LF of its first symbol if it ends here, and where its indexes go. A
            // leaf's go to the end, where no node is. Both are written, so that the loop has no branch,
            // and the entries of symbols that go on are set again further down.
            let spare = later.len().checked_sub(BLOCK_LEN as usize)?;
            let targets = edges.map(|edge| {
                let place =
                    (edge.start.wrapping_sub(root.position) as usize).wrapping_sub(first + len);
                (edge.start, if edge.target < FIRST_NODE_TARGET { spare } else { place })
            });
            let mut ranks = DigitRanks::default();
            for (&digit, &index) in digits.iter().zip(&own[first..]) {
                let (first_lf, place) = targets[usize::from(digit % 4)];
                let rank = ranks.take(digit);
                *table.get_mut(usize::from(index))? = first_lf.wrapping_add(rank.into());
                *later.get_mut(place.wrapping_add(rank.into()))? = index;
            }

            for (edge, digit) in edges.iter().zip(0..) {
                if let Some(distance) = edge.target.checked_sub(FIRST_NODE_TARGET)
                    && ranks.of(digit) > 0
                {
                    let node = cursor.node.wrapping_add(distance.into());
                    pending.push((Cursor { node, position: edge.start }, ranks.of(digit).into()));
                }
            }
        }
        Some(())
    }

    /// The `len` digits from `position` on, a byte each.
    fn unpack<'b>(&self, position: u32, len: usize, buffer: &'b mut Vec<u8>) -> Option<&'b [u8]> {
        let skipped = (position % LINE_DIGITS) as usize;
        let lines = self.lines.get((position / LINE_DIGITS) as usize..)?;
        buffer.clear();
        for line in lines.get(..(skipped + len).div_ceil(LINE_DIGITS as usize))? {
            buffer.extend_from_slice(&line.digits());
        }
        Some(&buffer[skipped..skipped + len])
    }
}
