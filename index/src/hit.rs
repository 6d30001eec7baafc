/// A document's number in its segment. Numbers follow the byte order of the ids, from 0.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct DocId(pub u32);

impl DocId {
    #[inline(always)]
    pub(crate) fn index(self) -> usize {
        self.0 as usize
    }
}

/// A document that contains the pattern.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Hit {
    /// The document.
    pub doc: DocId,
    /// How often the pattern occurs in it, overlaps included.
    pub count: u32,
}

/// A [`Hit`] as one integer. The greater key is the better hit: count down, then document up.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Key(u64);

impl Key {
    #[inline(always)]
    pub fn new(doc: DocId, count: u32) -> Self {
        Self(u64::from(count) << 32 | u64::from(!doc.0))
    }

    #[inline(always)]
    pub fn hit(self) -> Hit {
        Hit { doc: DocId(!self.0 as u32), count: (self.0 >> 32) as u32 }
    }
}
