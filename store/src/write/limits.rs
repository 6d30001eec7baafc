//! What a build costs, and what it may use.

use std::ops::Add;
use std::sync::Arc;

use rayon::{ThreadPool, ThreadPoolBuilder};
use topkd_index::SegmentBuilder;
use topkd_model::limits::MAX_SEGMENT_BYTES;

use crate::{Error, Layout, MIN_MEMORY, Ranking, Result, Settings, WriteOptions};

/// What a buffered operation costs besides its id and text: a map entry and an allocation.
const ENTRY_BYTES: u64 = 112;
const MAX_THREADS: usize = 1024;

/// An amount of documents.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Load {
    pub documents: u64,
    pub id_bytes: u64,
    pub text_bytes: u64,
}

impl Load {
    pub fn of(id: &str, text: &[u8]) -> Self {
        Self { documents: 1, id_bytes: id.len() as u64, text_bytes: text.len() as u64 }
    }

    /// One number to compare loads by.
    pub fn size(self) -> u64 {
        self.documents + self.id_bytes + self.text_bytes
    }

    /// The memory that it takes while it waits for its build.
    pub fn buffered(self) -> u64 {
        self.documents * ENTRY_BYTES + self.id_bytes + self.text_bytes
    }
}

impl Add for Load {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            documents: self.documents + other.documents,
            id_bytes: self.id_bytes + other.id_bytes,
            text_bytes: self.text_bytes + other.text_bytes,
        }
    }
}

/// The bounds on one segment.
pub(crate) struct Limits {
    pub layout: Layout,
    pub ranking: Ranking,
    pub memory: u64,
    segment_bytes: u64,
    empty: SegmentBuilder,
    document_bytes: u64,
}

impl Limits {
    pub fn new(settings: &Settings, options: &WriteOptions) -> Result<Self> {
        let Settings { layout, ranking, .. } = *settings;
        if options.memory < MIN_MEMORY {
            let (given, least) = (options.memory, MIN_MEMORY >> 20);
            let message =
                format!("a memory budget of {given} bytes is below the least, {least} MiB");
            return Err(Error::bad_input(message));
        }
        // The builder prices one more document, so the price of each is a difference.
        let (empty, mut one) = (SegmentBuilder::new(layout), SegmentBuilder::new(layout));
        one.add("", b"").map_err(Error::bad_input)?;
        let document_bytes = one.memory_with(0, 0).saturating_sub(empty.memory_with(0, 0)) + 1;
        let segment_bytes = options.segment_bytes.unwrap_or(u64::MAX);
        Ok(Self { layout, ranking, memory: options.memory, segment_bytes, empty, document_bytes })
    }

    /// A bound on the memory that buffering and building `load` takes. The text moves from the
    /// buffer to the builder, but the allocator may keep the buffer's small entries.
    pub fn peak(&self, load: Load) -> u64 {
        let build = self.empty.memory_with(load.id_bytes as usize, load.text_bytes as usize);
        build + load.documents * (self.document_bytes + ENTRY_BYTES) + load.id_bytes
    }

    /// Whether one segment can hold `load`, memory aside.
    pub fn has_room(&self, load: Load) -> bool {
        load.text_bytes <= self.segment_bytes && load.size() < MAX_SEGMENT_BYTES as u64
    }

    pub fn fits(&self, load: Load) -> bool {
        self.has_room(load) && self.peak(load) <= self.memory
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
pub(super) fn return_freed_memory() {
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

/// The threads that build and extract.
#[derive(Clone, Default)]
pub(crate) struct Cores(Option<Arc<ThreadPool>>);

impl Cores {
    pub fn new(threads: Option<usize>) -> Result<Self> {
        let Some(threads) = threads else { return Ok(Self(None)) };
        if !(1..=MAX_THREADS).contains(&threads) {
            return Err(Error::bad_input(format!("use 1 to {MAX_THREADS} threads, not {threads}")));
        }
        let pool = ThreadPoolBuilder::new().num_threads(threads).build();
        let pool =
            pool.map_err(|error| Error::transient(format!("cannot start threads: {error}")))?;
        Ok(Self(Some(Arc::new(pool))))
    }

    pub fn count(&self) -> usize {
        self.0.as_ref().map_or_else(rayon::current_num_threads, |pool| pool.current_num_threads())
    }

    pub fn run<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        match &self.0 {
            Some(pool) => pool.install(work),
            None => work(),
        }
    }
}
