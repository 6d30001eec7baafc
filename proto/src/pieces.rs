//! Documents of any size as pieces that fit messages, and back.

use bytes::{Bytes, BytesMut};
use tonic::Status;
use topkd_model::limits::check_text_len;
use topkd_model::quoted;

use crate::invalid;
use crate::limits::{MESSAGE_BYTES, cost};
use crate::v1::DocumentPiece;

/// A document whose bytes are shared, so that keeping it for a retry copies nothing.
pub type Document = topkd_model::Document<Bytes>;

impl DocumentPiece {
    /// The piece with all of `document`, which may itself be a part of a longer one.
    fn of(document: Document, more: bool) -> Self {
        Self { id: document.id, text: document.text, more, weight: document.weight }
    }

    fn into_document(self) -> Document {
        let Self { id, text, more: _, weight } = self;
        Document::new(id, text).with_weight(weight)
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
            let Some(mut document) = unfinished.take().or_else(|| documents.next()) else { break };
            let rest = document.text.split_off(document.text.len().min(MESSAGE_BYTES));
            filled += cost(document.id.len() + document.text.len());
            pieces.push(DocumentPiece::of(document, !rest.is_empty()));
            if !rest.is_empty() {
                // Only the first piece has the id and the attributes.
                unfinished = Some(Document::new(String::new(), rest));
            }
        }
        (!pieces.is_empty()).then_some(pieces)
    })
}

/// Joins pieces into documents, and holds them to the limits.
#[derive(Debug, Default)]
pub struct Joiner {
    unfinished: Option<topkd_model::Document<BytesMut>>,
}

impl Joiner {
    /// Takes the next piece, and gives the document that it completes.
    pub fn push(&mut self, piece: DocumentPiece) -> Result<Option<Document>, Status> {
        let more = piece.more;
        let document = match self.unfinished.take() {
            Some(mut document) => {
                let len = document.text.len() + piece.text.len();
                check_text_len(&document.id, len).map_err(invalid)?;
                document.text.extend_from_slice(&piece.text);
                document
            }
            None => {
                let document = piece.into_document();
                document.check().map_err(invalid)?;
                if !more {
                    return Ok(Some(document));
                }
                document.map_text(BytesMut::from)
            }
        };
        if more {
            self.unfinished = Some(document);
            return Ok(None);
        }
        Ok(Some(document.map_text(BytesMut::freeze)))
    }

    /// Fails if the last piece promised more.
    pub fn finish(&self) -> Result<(), Status> {
        match &self.unfinished {
            Some(document) => Err(Status::invalid_argument(format!(
                "the stream ended inside document {}: its last piece has `more` set",
                quoted(&document.id)
            ))),
            None => Ok(()),
        }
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
            .map(|(id, size)| {
                Document::new(id, (0..size).map(|i| (i % 251) as u8).collect())
                    .with_weight((size % 2 == 1).then_some(0.5))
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
}
