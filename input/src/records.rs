//! What the readers of all formats have in common.

use std::borrow::Cow;

use topkd_model::{Document, DocumentRef};

use super::InputDocument;
use super::error::{Fault, excerpt};

/// A text of this length is given away, and no buffer of its size is kept for the next record.
const LARGE_TEXT_BYTES: usize = 4 << 20;

/// One document of a file that holds many. Its buffers are reused from record to record.
#[derive(Default)]
pub(super) struct Record {
    /// Left alone by a reader whose records are numbered instead.
    pub id: String,
    pub text: Vec<u8>,
    /// Left alone unless weights are wanted.
    pub weight: Option<f64>,
    /// Where the record starts.
    pub line: u64,
    /// The text came as base64, so nobody expects it to be UTF-8.
    pub is_binary: bool,
}

impl Record {
    pub fn document(&self) -> DocumentRef<'_> {
        Document::new(self.id.as_str(), self.text.as_slice()).with_weight(self.weight)
    }

    pub fn is_large(&self) -> bool {
        self.text.len() >= LARGE_TEXT_BYTES
    }

    /// The document for a sink, which gets a large text for its own.
    pub fn hand_over(&mut self) -> InputDocument<'_> {
        let text = match self.is_large() {
            true => Cow::Owned(std::mem::take(&mut self.text)),
            false => Cow::Borrowed(self.text.as_slice()),
        };
        Document::new(self.id.as_str(), text).with_weight(self.weight)
    }

    /// An empty `text` is no weight.
    pub fn set_weight(&mut self, text: &[u8]) -> Result<(), Fault> {
        let text = text.trim_ascii();
        self.weight = str::from_utf8(text).ok().and_then(|text| text.parse().ok());
        if text.is_empty() || self.weight.is_some_and(topkd_model::limits::is_weight) {
            return Ok(());
        }
        let cause = "is not a number from 0 to 1e100, written like 1234.5";
        Err(Fault::record(self.line, format!("the weight {} {cause}", excerpt(text))))
    }

    pub fn set_id(&mut self, id: &[u8]) -> Result<(), Fault> {
        let id = str::from_utf8(id).map_err(|_| {
            let cause = "is not valid UTF-8; name the file's encoding with --encoding";
            Fault::record(self.line, format!("the id {} {cause}", excerpt(id)))
        })?;
        id.clone_into(&mut self.id);
        Ok(())
    }
}

pub(super) trait Records {
    /// Reads the next record, or returns false at the end. After a fault that does not end the
    /// file, the next call goes on with the record that follows.
    fn next(&mut self, record: &mut Record) -> Result<bool, Fault>;

    /// Frees the reader's own copies of the record that it has just read.
    fn free_buffers(&mut self) {}

    /// How many lines that were not blank held no record: titles, repeated headers, comments.
    fn other_lines(&self) -> u64 {
        0
    }
}
