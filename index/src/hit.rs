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

/// A total order on hits, in which a document's hit gets better as its count grows.
pub(crate) trait Order: Sync {
    /// The greater key is the better hit. The default is below every hit's.
    type Key: Copy + Default + Ord + Send;

    /// Whether counts never rise from a better hit to a worse.
    const IS_BY_COUNT: bool;

    fn key(&self, doc: DocId, count: u32) -> Self::Key;

    fn hit(key: Self::Key) -> Hit;
}

/// Count down, then document up.
pub(crate) struct ByCount;

impl Order for ByCount {
    type Key = Key;

    const IS_BY_COUNT: bool = true;

    #[inline(always)]
    fn key(&self, doc: DocId, count: u32) -> Key {
        Key::new(doc, count)
    }

    #[inline(always)]
    fn hit(key: Key) -> Hit {
        key.hit()
    }
}

/// A [`Hit`] as one integer. The greater key is the better hit: count down, then document up.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Key(u64);

impl Key {
    /// No hit is better.
    pub const MAX: Self = Self(u64::MAX);

    #[inline(always)]
    pub fn new(doc: DocId, count: u32) -> Self {
        Self(u64::from(count) << 32 | u64::from(!doc.0))
    }

    #[inline(always)]
    pub fn hit(self) -> Hit {
        Hit { doc: DocId(!self.0 as u32), count: (self.0 >> 32) as u32 }
    }
}
