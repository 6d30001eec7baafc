//! What building a segment costs in memory, and what it may use.

use std::any::Any;
use std::ops::Add;
use std::sync::Arc;

use topkd_index::{Format, SegmentBuilder};
use topkd_model::{Layout, Ranking, Settings, quoted};

use crate::error::{Error, ErrorKind, Result};
use crate::options::{FormatChoice, MIN_MEMORY, Overdraft, WriteOptions};
use crate::system_memory::available_memory;

/// What a buffered operation costs besides its id and text.
pub(crate) const ENTRY_BYTES: u64 = 32;

/// Before a document that takes this much to build, the system is asked whether it has the memory.
/// Asking takes under a millisecond, and such a build about a second.
const LARGE_BUILD_BYTES: u64 = 64 << 20;

/// An amount of documents.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Amount {
    pub documents: u64,
    pub id_bytes: u64,
    pub text_bytes: u64,
}

impl Amount {
    pub fn of_document(id: &str, text_bytes: u64) -> Self {
        Self { documents: 1, id_bytes: id.len() as u64, text_bytes }
    }

    /// One number to compare amounts by.
    pub fn size(self) -> u64 {
        self.documents + self.id_bytes + self.text_bytes
    }

    /// The memory that it takes while it waits for its build.
    pub fn buffer_memory(self) -> u64 {
        self.documents * ENTRY_BYTES + self.id_bytes + self.text_bytes
    }
}

impl Add for Amount {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            documents: self.documents + other.documents,
            id_bytes: self.id_bytes + other.id_bytes,
            text_bytes: self.text_bytes + other.text_bytes,
        }
    }
}

/// The kind of segment that a write or a merge builds.
#[derive(Clone, Copy)]
pub(crate) struct Blueprint {
    pub layout: Layout,
    pub ranking: Ranking,
    pub format: Format,
}

impl Blueprint {
    pub fn builder(self) -> Result<SegmentBuilder> {
        let builder = SegmentBuilder::with_ranking(self.layout, self.ranking);
        Ok(builder.map_err(Error::in_build)?.in_format(self.format))
    }

    /// Whether the format can hold a document of this length, given that a collection can.
    pub fn holds_document(self, text_bytes: u64) -> bool {
        self.format == Format::LATEST || text_bytes <= self.format.max_document_bytes() as u64
    }

    /// Refuses the document `id` if the format cannot hold it.
    pub fn check_document(self, id: &str, text_bytes: u64) -> Result<()> {
        if self.holds_document(text_bytes) {
            return Ok(());
        }
        let message = format!(
            "document {} is over {} MiB, the limit of segment format 1, which the cluster writes \
             until every shard server is upgraded and none has --max-format 1",
            quoted(id),
            self.format.max_document_bytes() >> 20
        );
        Err(Error::new(ErrorKind::Unsupported, message))
    }

    /// A bound on the memory that building `amount` as one segment takes.
    fn build_memory(self, amount: Amount) -> u64 {
        let Amount { documents, id_bytes, text_bytes } = amount;
        SegmentBuilder::memory_for(self.format, self.layout, documents, id_bytes, text_bytes)
    }
}

/// The bounds on building the segments of one collection.
pub(crate) struct Budget {
    pub blueprint: Blueprint,
    pub memory: u64,
    format_choice: Arc<dyn FormatChoice>,
    overdraft: Option<Arc<dyn Overdraft>>,
    segment_bytes: u64,
}

impl Budget {
    pub fn new(settings: &Settings, options: &WriteOptions) -> Result<Self> {
        if options.memory < MIN_MEMORY {
            return Err(Error::bad_input(format_args!(
                "a memory budget of {} bytes is below the least, {} MiB",
                options.memory,
                MIN_MEMORY >> 20
            )));
        }
        let format = options.format.format();
        let blueprint = Blueprint { layout: settings.layout, ranking: settings.ranking, format };
        // Refuses a ranking that the layout lacks, before any document is read.
        blueprint.builder()?;
        Ok(Self {
            blueprint,
            memory: options.memory,
            format_choice: options.format.clone(),
            overdraft: options.overdraft.clone(),
            segment_bytes: options.segment_bytes.unwrap_or(u64::MAX),
        })
    }

    /// A bound on the memory that buffering and building `amount` takes. The buffer is freed before
    /// the build starts. Until then it stands beside the builder's copy, which is at most twice
    /// its size.
    pub fn peak_memory(&self, amount: Amount) -> u64 {
        self.blueprint.build_memory(amount).max(3 * amount.buffer_memory())
    }

    /// Whether one segment can hold `amount`, memory aside.
    pub fn fits_segment(&self, amount: Amount) -> bool {
        amount.text_bytes <= self.segment_bytes
            && amount.size() < self.blueprint.format.max_segment_bytes() as u64
    }

    /// Whether `amount` can be built as one segment within the memory.
    pub fn fits(&self, amount: Amount) -> bool {
        self.fits_segment(amount) && self.peak_memory(amount) <= self.memory
    }

    /// Fails if the segments that were built under this budget may no longer be committed.
    pub fn check_format_is_allowed(&self) -> Result<()> {
        let format = self.blueprint.format;
        if format <= self.format_choice.format() {
            return Ok(());
        }
        Err(Error::transient(format_args!(
            "segment format {} was ruled out while a segment was built in it; try again",
            format.version()
        )))
    }

    /// Fails if the document `id` is too long for the format, too big for the budget and gets no
    /// overdraft, or too big for the system. Otherwise it may be built while the result is held.
    pub fn permit_document(&self, id: &str, text_bytes: u64) -> Result<Option<Box<dyn Any>>> {
        self.blueprint.check_document(id, text_bytes)?;
        let needed = self.peak_memory(Amount::of_document(id, text_bytes));
        let permit = match &self.overdraft {
            Some(overdraft) if needed > self.memory => overdraft.request(needed).map(Some),
            _ => system_shortage(needed).map_or(Ok(None), Err),
        };
        permit.map_err(|reason| {
            let id = quoted(id);
            let needed = needed.div_ceil(1 << 20);
            let message = format!("indexing the document {id} takes {needed} MiB, {reason}");
            Error::new(ErrorKind::OutOfMemory, message)
        })
    }
}

/// Why the system cannot give one document's build the `needed` bytes just now, if it cannot. A
/// budget does not settle that: it may be more than the machine has.
pub(crate) fn system_shortage(needed: u64) -> Option<String> {
    if needed < LARGE_BUILD_BYTES {
        return None;
    }
    let spare = available_memory().filter(|&spare| spare < needed)?;
    Some(format!(
        "but this machine or container has only {} MiB of memory to spare; split the document, or \
         index it with more memory",
        spare >> 20
    ))
}

/// A budget within which about this many bytes of documents become one segment. Each document
/// should be counted with some tens of bytes more than it has.
pub fn build_memory(layout: Layout, bytes: u64) -> u64 {
    let format = Format::LATEST;
    let text_bytes = bytes.min(format.max_segment_bytes() as u64);
    // Half as much again, for the documents' own costs and for the text that waits.
    SegmentBuilder::memory_for(format, layout, 2, 0, text_bytes) * 3 / 2 + MIN_MEMORY
}

/// Makes the allocator give large blocks back when they are freed. Left alone, glibc raises its
/// thresholds to the largest block that it has seen, and each thread's arena then keeps tens of
/// megabytes that no budget knows of.
pub(crate) fn return_freed_memory() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    {
        static ONCE: std::sync::Once = std::sync::Once::new();
        #[expect(unsafe_code)]
        // SAFETY: `mallopt` takes no pointers, and changes two thresholds under the allocator's lock.
        ONCE.call_once(|| unsafe {
            libc::mallopt(libc::M_MMAP_THRESHOLD, 1 << 20);
            libc::mallopt(libc::M_TRIM_THRESHOLD, 2 << 20);
        });
    }
}
