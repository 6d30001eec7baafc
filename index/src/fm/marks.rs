//! Which rows have a document sample.

use topkd_succinct::{BitVector, BitWriter, Prefetcher, Reader, SparseBits, Writer};

/// From this distance between samples on, sparse marks save more space than they cost in time.
const LEAST_SPARSE_STEP: u32 = 10;

/// The forms of [`Marks`]. The numbers are stored.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum MarksForm {
    Dense = 0,
    Sparse = 1,
    All = 2,
}

impl MarksForm {
    /// The best form for a mark on one row in `step`.
    pub fn for_step(step: u32) -> Self {
        if step < LEAST_SPARSE_STEP { Self::Dense } else { Self::Sparse }
    }

    /// The bytes that marks on one in `step` of so many `rows` take.
    pub fn bytes(self, rows: u64, step: u32) -> u64 {
        match self {
            Self::Dense => rows / 7,
            Self::Sparse => rows / u64::from(step) + rows / 128,
            Self::All => 0,
        }
    }

    pub fn write(self, out: &mut Writer, marks: &BitWriter) {
        match self {
            Self::Dense => BitVector::write(out, marks),
            Self::Sparse => SparseBits::write(out, marks),
            Self::All => {}
        }
    }
}

#[derive(Clone, Copy)]
pub(super) enum Marks<'a> {
    Dense(BitVector<'a>),
    Sparse(SparseBits<'a>),
    /// For a self-index of one document, whose samples take no bits.
    All,
}

impl<'a> Marks<'a> {
    /// Reads marks in the [`MarksForm`] with the number `form`.
    pub fn read(input: &mut Reader<'a>, form: u8, rows: u32) -> Option<Self> {
        match form {
            0 => BitVector::read(input).filter(|it| it.len() == rows as usize).map(Self::Dense),
            1 => SparseBits::read(input).map(Self::Sparse),
            2 => Some(Self::All),
            _ => None,
        }
    }

    #[inline(always)]
    pub fn get(&self, row: u32) -> bool {
        match self {
            Self::Dense(bits) => bits.get(row),
            Self::Sparse(bits) => bits.find(row).1,
            Self::All => true,
        }
    }

    /// The marks before `row`.
    #[inline(always)]
    pub fn rank(&self, row: u32) -> u32 {
        match self {
            Self::Dense(bits) => bits.rank(row),
            Self::Sparse(bits) => bits.find(row).0,
            Self::All => row,
        }
    }

    /// `len` words of marks from the row `first` on, a multiple of 64, in the memory of `words`.
    #[inline(always)]
    pub fn unpack<'w>(&self, first: u32, len: usize, words: &'w mut Vec<u64>) -> &'w [u64] {
        match self {
            Self::Dense(bits) => bits.unpack(first, len, words),
            Self::Sparse(bits) => bits.unpack(first, len, words),
            Self::All => {
                *words = vec![u64::MAX; len];
                words
            }
        }
    }

    /// Starts loading the first thing that `get` and `rank` need for `row`.
    #[inline(always)]
    pub fn prefetch(&self, row: u32) {
        self.prefetcher().prefetch(row);
    }

    #[inline(always)]
    pub fn prefetcher(&self) -> Prefetcher<'a> {
        match self {
            Self::Dense(bits) => bits.prefetcher(),
            Self::Sparse(bits) => bits.prefetcher(),
            Self::All => Prefetcher::new::<u8>(&[], 1),
        }
    }
}
