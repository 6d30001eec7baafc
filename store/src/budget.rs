//! What building a segment costs in memory, and what it may use.

use std::any::Any;
use std::ops::Add;
use std::sync::Arc;

use topkd_index::SegmentBuilder;
use topkd_model::limits::MAX_SEGMENT_BYTES;
use topkd_model::{Layout, Ranking, Settings, quoted};

use crate::error::{Error, ErrorKind, Result};
use crate::options::{MIN_MEMORY, Overdraft, WriteOptions};

/// What a buffered operation costs besides its id and text: a map entry and an allocation.
const ENTRY_BYTES: u64 = 112;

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

/// The bounds on building the segments of one collection.
pub(crate) struct Budget {
    pub layout: Layout,
    pub ranking: Ranking,
    pub memory: u64,
    overdraft: Option<Arc<dyn Overdraft>>,
    segment_bytes: u64,
    /// Never built: it only prices text.
    empty_builder: SegmentBuilder,
    /// What the builder needs for a document besides its id and text.
    memory_per_document: u64,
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
        // A builder tells only its total, so the price of a document is a difference of two.
        let empty_builder = SegmentBuilder::new(settings.layout);
        let mut builder_of_one = SegmentBuilder::new(settings.layout);
        builder_of_one.add("", b"").map_err(Error::in_build)?;
        let difference =
            builder_of_one.memory_with(0, 0).saturating_sub(empty_builder.memory_with(0, 0));
        Ok(Self {
            layout: settings.layout,
            ranking: settings.ranking,
            memory: options.memory,
            overdraft: options.overdraft.clone(),
            segment_bytes: options.segment_bytes.unwrap_or(u64::MAX),
            empty_builder,
            memory_per_document: difference + 1,
        })
    }

    /// A bound on the memory that buffering and building `amount` takes. The text moves from the
    /// buffer to the builder, but the allocator may keep the buffer's small entries.
    pub fn peak_memory(&self, amount: Amount) -> u64 {
        let Amount { documents, id_bytes, text_bytes } = amount;
        let build = self.empty_builder.memory_with(id_bytes as usize, text_bytes as usize);
        build + documents * (self.memory_per_document + ENTRY_BYTES) + id_bytes
    }

    /// Whether one segment can hold `amount`, memory aside.
    pub fn fits_segment(&self, amount: Amount) -> bool {
        amount.text_bytes <= self.segment_bytes && amount.size() < MAX_SEGMENT_BYTES as u64
    }

    /// Whether `amount` can be built as one segment within the memory.
    pub fn fits(&self, amount: Amount) -> bool {
        self.fits_segment(amount) && self.peak_memory(amount) <= self.memory
    }

    /// Fails if the document `id` is too big for the memory and gets no overdraft. Otherwise it may
    /// be built while the result is held.
    pub fn permit_document(&self, id: &str, text_bytes: u64) -> Result<Option<Box<dyn Any>>> {
        let needed = self.peak_memory(Amount::of_document(id, text_bytes));
        let Some(overdraft) = self.overdraft.as_ref().filter(|_| needed > self.memory) else {
            return Ok(None);
        };
        overdraft.request(needed).map(Some).map_err(|reason| {
            let id = quoted(id);
            let needed = needed.div_ceil(1 << 20);
            let message = format!("indexing the document {id} takes {needed} MiB, {reason}");
            Error::new(ErrorKind::OutOfMemory, message)
        })
    }
}

/// A budget within which about this many bytes of documents become one segment. Each document
/// should be counted with some tens of bytes more than it has.
pub fn build_memory(layout: Layout, bytes: u64) -> u64 {
    let bytes = bytes.min(MAX_SEGMENT_BYTES as u64);
    // Half as much again, for the documents' own costs and for the text that waits.
    SegmentBuilder::new(layout).memory_with(0, bytes as usize) * 3 / 2 + MIN_MEMORY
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
