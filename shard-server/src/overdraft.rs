//! Documents that need more memory to index than `--memory` gives a write or a merge.
//!
//! A document is never split, and the largest takes over 10 GiB. So a server builds such documents
//! one at a time, past `--memory`, if the system has the memory to spare, and else refuses them.

use std::any::Any;

use parking_lot::Mutex;
use topkd_store::available_memory;

/// Held during such a build. It is static because all hosts of a process share its memory.
static BUILDING: Mutex<()> = Mutex::new(());

#[derive(Debug)]
pub(crate) struct SpareMemory {
    /// The server's `--memory`.
    pub server_memory: u64,
}

impl topkd_store::Overdraft for SpareMemory {
    fn request(&self, needed: u64) -> Result<Box<dyn Any>, String> {
        let permit = BUILDING.lock();
        // Whoever asks holds all of one half of `--memory`. Others may take the other at any time.
        let half = self.server_memory / 2;
        match available_memory().map(|available| available.saturating_sub(half)) {
            Some(spare) if spare < needed => Err(format!(
                "but the server's --memory gives {} MiB to that, and its machine or container has \
                 only {} MiB to spare; split the document, or give the server more memory and \
                 --memory {}MiB",
                half >> 20,
                spare >> 20,
                2 * needed.div_ceil(1 << 20),
            )),
            _ => Ok(Box::new(permit)),
        }
    }
}
