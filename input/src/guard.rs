//! Lets a server bound the memory of many readers together. Each holds a whole record at a time.

use std::cell::Cell;
use std::io::{self, Read};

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
        let read = self.stream.read(out)?;
        self.bytes.set(self.bytes.get() + read as u64);
        Ok(read)
    }
}
