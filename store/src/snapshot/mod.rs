//! Reading: the one query path of the command line and of every server.

mod export;
mod grep;
mod hits;
mod inverted;
mod positions;
mod query;
mod search;
mod snippets;
mod stats;

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use topkd_index::{DocId, WorkBudget};

pub use self::export::Export;
pub use self::grep::check_grep;
pub use self::hits::Hits;
pub(crate) use self::inverted::Allowance;
pub use self::positions::{Position, Positions};
pub use self::query::check_query;
use crate::error::Result;
use crate::segment::{OpenSegment, Part};
use crate::threads::Cores;

/// One version of each of some shards. It never changes, touches no store, and stays valid
/// whatever is committed, merged, cleaned up or dropped.
#[derive(Clone)]
pub struct Snapshot {
    contents: Arc<Contents>,
    budget: WorkBudget,
}

struct Contents {
    parts: Vec<Arc<Part>>,
    versions: Vec<(u32, u64)>,
    manifest_bytes: u64,
}

impl Snapshot {
    pub(crate) fn new(
        parts: Vec<Arc<Part>>,
        versions: Vec<(u32, u64)>,
        manifest_bytes: u64,
    ) -> Self {
        let contents = Arc::new(Contents { parts, versions, manifest_bytes });
        Self { contents, budget: WorkBudget::default() }
    }

    pub(crate) fn parts(&self) -> &[Arc<Part>] {
        &self.contents.parts
    }

    /// All of `snapshots`, which must be of different shards of one collection.
    pub fn union<'a>(snapshots: impl IntoIterator<Item = &'a Snapshot>) -> Self {
        let mut snapshots = snapshots.into_iter().peekable();
        let first = snapshots.next();
        if let (Some(only), None) = (first, snapshots.peek()) {
            return Self { contents: only.contents.clone(), budget: WorkBudget::default() };
        }
        let mut all = Contents { parts: Vec::new(), versions: Vec::new(), manifest_bytes: 0 };
        for Self { contents: one, .. } in first.into_iter().chain(snapshots) {
            all.parts.extend_from_slice(&one.parts);
            all.versions.extend_from_slice(&one.versions);
            all.manifest_bytes += one.manifest_bytes;
        }
        Self { contents: Arc::new(all), budget: WorkBudget::default() }
    }

    /// The number and the version of each shard.
    pub fn versions(&self) -> &[(u32, u64)] {
        &self.contents.versions
    }

    /// The same snapshot, whose searches, counts, lists and snippets are paid from `budget`. When
    /// that is gone they fail with [`ErrorKind::Cancelled`](crate::ErrorKind::Cancelled).
    #[must_use]
    pub fn within(self, budget: WorkBudget) -> Self {
        Self { budget, ..self }
    }

    /// The segment that has the live document `id`, and its number there.
    pub(crate) fn locate(&self, id: &str) -> Result<Option<(&OpenSegment, u32)>> {
        Ok(self.find_live(id)?.map(|(index, doc)| (&*self.parts()[index].segment, doc)))
    }

    /// The index of the part that has the live document `id`, and its number there.
    fn find_live(&self, id: &str) -> Result<Option<(usize, u32)>> {
        for (index, part) in self.parts().iter().enumerate().rev() {
            if let Some(doc) = part.segment.find(id)?.filter(|&doc| part.is_live(DocId(doc))) {
                return Ok(Some((index, doc)));
            }
        }
        Ok(None)
    }

    /// The bytes of a document, if there is one with this id.
    pub fn get(&self, id: &str) -> Result<Option<Vec<u8>>> {
        self.get_range(id, 0..u64::MAX)
    }

    /// The bytes of a document in `range`, which is cut to the document.
    pub fn get_range(&self, id: &str, range: Range<u64>) -> Result<Option<Vec<u8>>> {
        let Some((segment, doc)) = self.locate(id)? else { return Ok(None) };
        segment.extract(doc, range).map(Some)
    }

    /// Every document, in id order.
    pub fn export(&self) -> Export<'_> {
        Export::new(self.parts(), Cores::default(), Allowance::Shared)
    }

    /// Maps every page now, so that no query waits for a page fault.
    pub fn warm(&self) {
        self.parts().iter().for_each(|part| part.segment.warm());
    }
}

impl fmt::Debug for Snapshot {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = formatter.debug_struct("Snapshot");
        fields
            .field("versions", &self.contents.versions)
            .field("segments", &self.parts().len())
            .finish()
    }
}
