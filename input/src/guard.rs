//! Lets a caller bound the memory of one reader, or of many together. Each holds a whole record at a time.

use std::cell::Cell;
use std::io::{self, Read};

/// The most that is read between two calls of a guard.
const READ_BYTES: usize = 1 << 20;
/// How much a record grows between two looks at the free memory.
const MEMORY_STEP_BYTES: u64 = 8 << 20;

/// What a reader holds, as it reads on.
#[derive(Clone, Copy, Debug)]
pub struct Pending {
    /// The bytes read since the last record ended, after unpacking.
    pub bytes: u64,
    /// Whether the input is compressed, so that a decoder's window is held too.
    pub is_compressed: bool,
}

/// Ends the reading by returning an error.
pub type Guard<'a> = dyn Fn(Pending) -> io::Result<()> + 'a;

/// A guard that gives a long record up before the process runs out of memory: as soon as the
/// `available` bytes would not hold so many more `copies` of what has been read of it.
pub fn within_memory(
    copies: u64,
    available: fn() -> Option<u64>,
) -> impl Fn(Pending) -> io::Result<()> {
    let last_step = Cell::new(0);
    move |pending| {
        let step = pending.bytes / MEMORY_STEP_BYTES;
        if step <= last_step.replace(step) {
            return Ok(());
        }
        // The record may grow by a step before the next look.
        let needed = copies * (pending.bytes + MEMORY_STEP_BYTES);
        let Some(spare) = available().filter(|&spare| spare < needed) else { return Ok(()) };
        let message = format!(
            "a document goes on past {} MiB, and this machine or container has only {} MiB of \
             memory to spare",
            pending.bytes >> 20,
            spare >> 20
        );
        Err(io::Error::new(io::ErrorKind::OutOfMemory, message))
    }
}

/// An unpacked stream that reports to a guard. Whoever reads records sets `bytes` to 0 after each.
pub(super) struct Guarded<'a, R> {
    pub stream: R,
    pub guard: &'a Guard<'a>,
    pub bytes: &'a Cell<u64>,
    pub is_compressed: bool,
}

impl<R: Read> Read for Guarded<'_, R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        (self.guard)(Pending { bytes: self.bytes.get(), is_compressed: self.is_compressed })?;
        let len = out.len().min(READ_BYTES);
        let read = self.stream.read(&mut out[..len])?;
        self.bytes.set(self.bytes.get() + read as u64);
        Ok(read)
    }
}
