use crate::{BitWriter, Prefetcher, Reader, Writer};

pub(crate) const LINE_WORDS: usize = 7;
pub(crate) const LINE_BITS: usize = 64 * LINE_WORDS;

/// One cache line: a header, then seven words of bits.
pub(crate) type Line = [u64; 1 + LINE_WORDS];

/// The width of a header's counts within its line.
const FIELD_BITS: usize = 9;

/// A bit vector with rank, for fewer than 2^32 ones.
///
/// **Cost:** 1.14 bits per bit. A rank is one cache miss and two popcounts.
///
/// **Layout:** each cache line is a header word and 448 bits. The header holds counts of ones:
///
/// | bits | the ones |
/// |---|---|
/// | 0-8, 9-17, 18-26 | in this line, before its words 6, 4 and 2 |
/// | 27-31 | in this line, before its word 0: always zero, which spares rank a branch |
/// | 32-63 | in all earlier lines |
///
/// **Source:** rank9, from Vigna, *Broadword Implementation of Rank/Select Queries*, WEA 2008, with
/// the counts moved into the cache line that they describe.
#[derive(Clone, Copy)]
pub struct BitVector<'a> {
    lines: &'a [Line],
    len: usize,
}

impl<'a> BitVector<'a> {
    /// Writes `bits`.
    pub fn write(out: &mut Writer, bits: &BitWriter) {
        // The line for position `len` must exist too.
        let mut lines = vec![Line::default(); bits.len() as usize / LINE_BITS + 1];
        let mut chunks = bits.words().chunks(LINE_WORDS);
        let mut before = 0;
        for [header, words @ ..] in &mut lines {
            let chunk = chunks.next().unwrap_or_default();
            words[..chunk.len()].copy_from_slice(chunk);
            *header = before << 32;
            let mut ones = 0;
            for (pair, words) in words.chunks(2).enumerate() {
                *header |= ones << (FIELD_BITS * (3 - pair));
                ones += words.iter().map(|word| u64::from(word.count_ones())).sum::<u64>();
            }
            before += ones;
        }
        assert!(before <= u32::MAX.into());
        out.scalar(bits.len());
        out.array(&lines);
    }

    /// Borrows what `write` wrote.
    pub fn read(input: &mut Reader<'a>) -> Option<Self> {
        let len: usize = input.scalar()?;
        let lines: &[Line] = input.array()?;
        (lines.len() == len / LINE_BITS + 1).then_some(Self { lines, len })
    }

    /// The number of bits.
    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether there are no bits.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// The bit at `position`.
    #[inline(always)]
    pub fn get(&self, position: u32) -> bool {
        self.word(position as usize / 64) >> (position % 64) & 1 == 1
    }

    /// The number of ones before `position` ≤ `len`.
    #[inline(always)]
    pub fn rank(&self, position: u32) -> u32 {
        let line = self.line((position / LINE_BITS as u32) as usize);
        let word = (position / 64 % LINE_WORDS as u32) as usize;
        let before_pair = (line[0] as u32 >> (FIELD_BITS * (3 - word / 2))) & 0x1ff;
        // The header counts up to an even word. For an odd word, add the whole word before it, which
        // is `line[word]` since the header comes first. For an even word the mask is zero.
        let partner = line[word] & (word as u64 & 1).wrapping_neg();
        let own = line[word + 1] & ((1 << (position % 64)) - 1);
        ones_before(line).wrapping_add(before_pair + partner.count_ones() + own.count_ones())
    }

    /// For loading what `get` and `rank` need.
    #[inline(always)]
    pub fn prefetcher(&self) -> Prefetcher<'a> {
        Prefetcher::new(self.lines, LINE_BITS as u32)
    }

    /// `len` words of bits from position `first` on, a multiple of 64, in the memory of `words`.
    #[inline(always)]
    pub fn unpack<'w>(&self, first: u32, len: usize, words: &'w mut Vec<u64>) -> &'w [u64] {
        let first_line = first as usize / LINE_BITS;
        let skipped = first as usize % LINE_BITS / 64;
        words.clear();
        for line in first_line..first_line + (skipped + len).div_ceil(LINE_WORDS) {
            words.extend_from_slice(&self.line(line)[1..]);
        }
        &words[skipped..skipped + len]
    }

    #[inline(always)]
    pub(crate) fn word(&self, index: usize) -> u64 {
        self.line(index / LINE_WORDS)[1 + index % LINE_WORDS]
    }

    #[inline(always)]
    pub(crate) fn line(&self, index: usize) -> &Line {
        self.lines.get(index).unwrap_or(&[0; 8])
    }
}

/// The number of ones in all earlier lines.
#[inline(always)]
pub(crate) fn ones_before(line: &Line) -> u32 {
    (line[0] >> 32) as u32
}
