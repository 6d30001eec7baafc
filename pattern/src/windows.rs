//! Widens regions of a document to *windows* of whole lines, and reads each as a stream.
//!
//! A window has the lines that touch its regions, and the lines of context around them. Regions so
//! close that their context could meet share a window. So a line searcher that sees each window alone
//! gives every line once, just as it would from the whole document.

use std::convert::Infallible;
use std::io;
use std::ops::Range;

use memchr::{memchr_iter, memrchr_iter};

use crate::Interrupted;

/// The first read past a region's end, which is enough for most lines. Each further one is twice as long.
const FIRST_EDGE_BYTES: usize = 64;
/// The longest read. It bounds the time between two checks for cancellation.
const LONGEST_READ: usize = 64 << 10;

/// A document's text, any part of which can be read.
pub trait Text {
    /// Why a read failed.
    type Error;

    /// The document's length.
    fn size(&self) -> usize;

    /// The bytes at `offsets`, which are within the document.
    fn read(&mut self, offsets: Range<usize>) -> Result<&[u8], Self::Error>;

    /// An offset up to `offset` whose line is known, and the number of that line, from 1.
    fn known_line(&self, _offset: usize) -> Result<(usize, u64), Self::Error> {
        Ok((0, 1))
    }

    /// The part of `region` that its matches touch, as far as that is cheaply known.
    fn narrow(&mut self, region: &Range<usize>) -> Result<Range<usize>, Self::Error> {
        Ok(region.clone())
    }
}

impl Text for &[u8] {
    type Error = Infallible;

    fn size(&self) -> usize {
        self.len()
    }

    fn read(&mut self, offsets: Range<usize>) -> Result<&[u8], Infallible> {
        Ok(&self[offsets])
    }
}

/// Where a window starts in its document.
#[derive(Clone, Copy, Default)]
pub(crate) struct WindowStart {
    pub offset: usize,
    pub lines_before: u64,
}

/// The windows of one document. As a reader, it gives the bytes of the current one.
pub(crate) struct Windows<'a, T: Text> {
    text: &'a mut T,
    is_cancelled: &'a dyn Fn() -> bool,
    /// Those that no window has taken yet, by their start. They may overlap.
    regions: &'a [Range<usize>],
    before_context: usize,
    after_context: usize,
    /// The next byte to read.
    position: usize,
    /// The offset of the last byte of the window's regions so far.
    last_byte: usize,
    /// The window ends once so many line feeds have been read from `last_byte` on.
    feeds_left: usize,
    /// Why reading failed. `io::Read` cannot carry it.
    pub failure: Option<Interrupted<T::Error>>,
}

impl<'a, T: Text> Windows<'a, T> {
    pub fn new(
        text: &'a mut T,
        regions: &'a [Range<usize>],
        [before_context, after_context]: [usize; 2],
        is_cancelled: &'a dyn Fn() -> bool,
    ) -> Self {
        Self {
            text,
            is_cancelled,
            regions,
            before_context,
            after_context,
            position: 0,
            last_byte: 0,
            feeds_left: 0,
            failure: None,
        }
    }

    /// Moves to the next window, if there is one. The current one must have been read to its end.
    pub fn advance(&mut self) -> Result<Option<WindowStart>, T::Error> {
        let Some(region) = self.regions.split_off_first() else { return Ok(None) };
        let region = self.text.narrow(region)?;
        let start = self.start_before(region.start)?;
        self.position = start.offset;
        self.extend_over(&region);
        Ok(Some(start))
    }

    /// The start of the first line of context for the line at `offset`.
    fn start_before(&mut self, offset: usize) -> Result<WindowStart, T::Error> {
        let mut feeds_to_pass = self.before_context;
        let mut end = offset;
        let mut step = 1;
        while end > 0 {
            let (start, line) = self.text.known_line(end.saturating_sub(step))?;
            let bytes = self.text.read(start..end)?;
            for feed in memrchr_iter(b'\n', bytes) {
                if feeds_to_pass == 0 {
                    let lines_before = line + memchr_iter(b'\n', &bytes[..feed]).count() as u64;
                    return Ok(WindowStart { offset: start + feed + 1, lines_before });
                }
                feeds_to_pass -= 1;
            }
            end = start;
            step = (2 * step).clamp(FIRST_EDGE_BYTES, LONGEST_READ);
        }
        Ok(WindowStart::default())
    }

    fn extend_over(&mut self, region: &Range<usize>) {
        self.last_byte = self.last_byte.max(region.end.saturating_sub(1));
        // The next window may look back over the last `before_context` lines, so those must lie
        // beyond this window's own context.
        self.feeds_left = 1 + self.after_context + self.before_context;
    }

    /// Copies the window's next bytes to `out`, and returns their number; 0 at its end.
    fn read_some(&mut self, out: &mut [u8]) -> Result<usize, T::Error> {
        while let Some(region) = self.regions.first().filter(|it| it.start < self.position) {
            self.regions = &self.regions[1..];
            let region = self.text.narrow(region)?;
            self.extend_over(&region);
        }
        if self.feeds_left == 0 {
            return Ok(0);
        }
        let start = self.position;
        let is_past_regions = start >= self.last_byte;
        let wanted = match is_past_regions {
            true => FIRST_EDGE_BYTES.max(start - self.last_byte),
            false => self.last_byte - start,
        };
        let end = self.text.size().min(start + wanted.min(out.len()).min(LONGEST_READ));
        let mut bytes = self.text.read(start..end)?;
        if is_past_regions {
            for feed in memchr_iter(b'\n', bytes) {
                self.feeds_left -= 1;
                if self.feeds_left == 0 {
                    bytes = &bytes[..=feed];
                    break;
                }
            }
        }
        out[..bytes.len()].copy_from_slice(bytes);
        self.position += bytes.len();
        Ok(bytes.len())
    }
}

impl<T: Text> io::Read for Windows<'_, T> {
    /// Fills `out` as a file would. Where a zero byte is noticed depends on that.
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let mut filled = 0;
        while filled < out.len() {
            let read = match (self.is_cancelled)() {
                true => Err(Interrupted::Cancelled),
                false => self.read_some(&mut out[filled..]).map_err(Interrupted::Unreadable),
            };
            match read {
                Ok(0) => break,
                Ok(len) => filled += len,
                Err(failure) => {
                    self.failure = Some(failure);
                    return Err(io::ErrorKind::Other.into());
                }
            }
        }
        Ok(filled)
    }
}
