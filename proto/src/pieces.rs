//! Documents of any size as pieces that fit messages, and back.

use bytes::{Bytes, BytesMut};
use tonic::Status;

use crate::limits::{MAX_DOCUMENT_BYTES, MAX_ID_BYTES, MESSAGE_BYTES, cost};
use crate::v1::DocumentPiece;

/// A whole document.
#[derive(Clone, Debug, PartialEq)]
pub struct Document {
    /// Its id.
    pub id: String,
    /// Its bytes.
    pub text: Bytes,
    /// Its weight, if it has one.
    pub weight: Option<f64>,
}

impl Document {
    /// What it counts for in a message or in a commit.
    pub fn cost(&self) -> usize {
        cost(self.id.len() + self.text.len())
    }
}

/// Cuts documents into the pieces of one message after another, without copying their text.
pub fn messages(
    documents: impl IntoIterator<Item = Document>,
) -> impl Iterator<Item = Vec<DocumentPiece>> {
    let mut documents = documents.into_iter();
    let mut unfinished = None;
    std::iter::from_fn(move || {
        let mut pieces = Vec::new();
        let mut filled = 0;
        while filled < MESSAGE_BYTES {
            let Some(Document { id, mut text, weight }) =
                unfinished.take().or_else(|| documents.next())
            else {
                break;
            };
            let head = text.split_to(text.len().min(MESSAGE_BYTES));
            filled += cost(id.len() + head.len());
            pieces.push(DocumentPiece { id, text: head, more: !text.is_empty(), weight });
            if !text.is_empty() {
                unfinished = Some(Document { id: String::new(), text, weight: None });
            }
        }
        (!pieces.is_empty()).then_some(pieces)
    })
}

/// Joins pieces into documents, and holds them to the limits.
#[derive(Debug, Default)]
pub struct Joiner {
    unfinished: Option<(String, BytesMut, Option<f64>)>,
}

impl Joiner {
    /// Takes the next piece, and gives the document that it completes.
    pub fn push(&mut self, piece: DocumentPiece) -> Result<Option<Document>, Status> {
        let (id, mut text, weight) = match self.unfinished.take() {
            Some(unfinished) => unfinished,
            None => {
                check_document(&piece.id, piece.text.len())?;
                if !piece.more {
                    return Ok(Some(Document {
                        id: piece.id,
                        text: piece.text,
                        weight: piece.weight,
                    }));
                }
                (piece.id, BytesMut::new(), piece.weight)
            }
        };
        check_document(&id, text.len() + piece.text.len())?;
        text.extend_from_slice(&piece.text);
        if piece.more {
            self.unfinished = Some((id, text, weight));
            return Ok(None);
        }
        Ok(Some(Document { id, text: text.freeze(), weight }))
    }

    /// Fails if the last piece promised more.
    pub fn finish(&self) -> Result<(), Status> {
        match &self.unfinished {
            Some((id, ..)) => Err(Status::invalid_argument(format!(
                "the stream ended inside document {}: its last piece has `more` set",
                quoted(id)
            ))),
            None => Ok(()),
        }
    }
}

/// Refuses an id or a document that is too long.
pub fn check_document(id: &str, text_len: usize) -> Result<(), Status> {
    if id.len() > MAX_ID_BYTES {
        return Err(Status::invalid_argument(format!(
            "the id {} has {} bytes; the limit is {MAX_ID_BYTES}",
            quoted(id),
            id.len()
        )));
    }
    if text_len > MAX_DOCUMENT_BYTES {
        return Err(Status::invalid_argument(format!(
            "document {} is longer than the limit of {} MiB",
            quoted(id),
            MAX_DOCUMENT_BYTES >> 20
        )));
    }
    Ok(())
}

/// A user's text, escaped and cut short. A status travels in headers, and clients limit their size.
pub fn quoted(text: &str) -> String {
    match text.char_indices().nth(80) {
        Some((cut, _)) => format!("{:?}...", &text[..cut]),
        None => format!("{text:?}"),
    }
}

#[cfg(test)]
mod tests {
    use prost::Message;

    use super::*;
    use crate::v1::UpsertRequest;

    #[test]
    fn documents_of_any_size_come_back_from_messages_under_the_limit() {
        let sizes = [0, 1, MESSAGE_BYTES - 70, MESSAGE_BYTES, 0, MESSAGE_BYTES + 1, 5 << 20, 3];
        let large = sizes.iter().map(|&size| (format!("{size}"), size));
        let long_ids = (0..2000).map(|number| (format!("{number:04096}"), 0));
        let documents: Vec<_> = (large.chain(long_ids))
            .map(|(id, size)| Document {
                id,
                text: (0..size).map(|i| (i % 251) as u8).collect(),
                weight: (size % 2 == 1).then_some(0.5),
            })
            .collect();

        let mut joiner = Joiner::default();
        let mut joined = Vec::new();
        for pieces in messages(documents.clone()) {
            let message = UpsertRequest { collection: String::new(), documents: pieces };
            assert!(message.encoded_len() < 3 << 20);
            joined.extend(message.documents.into_iter().filter_map(|p| joiner.push(p).unwrap()));
        }
        joiner.finish().unwrap();
        assert!(joined == documents);
    }

    #[test]
    fn a_stream_that_ends_inside_a_document_is_refused() {
        let mut joiner = Joiner::default();
        let piece = DocumentPiece { id: "a".into(), text: "x".into(), more: true, weight: None };
        assert_eq!(joiner.push(piece).unwrap(), None);
        assert!(joiner.finish().unwrap_err().message().contains("\"a\""));
    }

    #[test]
    fn limits_are_inclusive_and_errors_are_short() {
        check_document(&"é".repeat(MAX_ID_BYTES / 2), MAX_DOCUMENT_BYTES).unwrap();
        check_document("a", MAX_DOCUMENT_BYTES + 1).unwrap_err();
        assert!(check_document(&"é".repeat(MAX_ID_BYTES), 0).unwrap_err().message().len() < 300);
    }
}
