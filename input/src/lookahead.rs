//! A read buffer that can look ahead by a chosen amount, for sniffing pipes as well as files.

use std::io::{self, BufRead, Read};

/// Small at first, since a folder may hold a million tiny files; it doubles while reads fill it.
const FIRST_CAPACITY: usize = 8 << 10;
const STEADY_CAPACITY: usize = 128 << 10;

pub(super) struct Lookahead<'a> {
    source: Box<dyn Read + 'a>,
    buffer: Vec<u8>,
    start: usize,
    end: usize,
    at_end: bool,
    /// An error met while looking ahead. It waits until the bytes before it are consumed, so that
    /// it is reported at its own line.
    pending: Option<io::Error>,
}

impl<'a> Lookahead<'a> {
    pub fn new(source: impl Read + 'a) -> Self {
        let buffer = vec![0; FIRST_CAPACITY];
        Self { source: Box::new(source), buffer, start: 0, end: 0, at_end: false, pending: None }
    }

    /// The unread bytes: at least `wanted` of them, unless the input ends or fails first.
    pub fn peek(&mut self, wanted: usize) -> io::Result<&[u8]> {
        while self.end - self.start < wanted && !self.at_end {
            self.make_room(wanted);
            match self.source.read(&mut self.buffer[self.end..]) {
                Ok(0) => self.at_end = true,
                Ok(read) => self.end += read,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => (self.pending, self.at_end) = (Some(error), true),
            }
        }
        match self.pending.take_if(|_| self.start == self.end) {
            Some(error) => Err(error),
            None => Ok(&self.buffer[self.start..self.end]),
        }
    }

    /// An error that looking ahead has met, for a caller that gives up before reaching it.
    pub fn take_error(&mut self) -> Option<io::Error> {
        self.pending.take()
    }

    fn make_room(&mut self, wanted: usize) {
        if self.end == self.buffer.len() && self.end < wanted.max(STEADY_CAPACITY) {
            self.buffer.resize(2 * self.end, 0);
        }
        if self.start > 0 {
            self.buffer.copy_within(self.start..self.end, 0);
            (self.start, self.end) = (0, self.end - self.start);
        }
    }
}

impl Read for Lookahead<'_> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        if self.start == self.end && !self.at_end {
            return self.source.read(out);
        }
        let read = self.peek(1)?.read(out)?;
        self.consume(read);
        Ok(read)
    }
}

impl BufRead for Lookahead<'_> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        self.peek(1)
    }

    fn consume(&mut self, amount: usize) {
        self.start += amount;
    }
}
