//! A grep's lines, of any length, as pieces that fit messages, and back.
//!
//! A document's lines are passed on before it is complete, so a stream can break inside one, and the
//! replica that takes over may have a newer text. The receiver therefore asks for that whole document
//! again, and compares a hash of the lines that it has already passed on. If they are the same, the
//! answer is exactly that of the newer text. If not, it fails.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::iter;

use bytes::Bytes;
use tonic::Status;
use topkd_model::limits::{MAX_DOCUMENT_BYTES, check_id};
use topkd_model::{DocumentLines, GrepOptions, GrepPosition, Line, quoted};

use crate::limits::{MESSAGE_BYTES, cost};
use crate::{invalid, malformed, v1};

/// The most text, and the most matches, in one part of a line.
const PART_BYTES: usize = 256 << 10;
const PART_MATCHES: usize = 32 << 10;
/// The most bytes that protobuf takes for a `uint32`.
const BOUND_BYTES: usize = 5;

/// Where a grep starts, given a request's `after_id` and `after_line`.
pub fn position(id: Option<String>, line: Option<u64>) -> Result<Option<GrepPosition>, Status> {
    match (id, line) {
        (None, None) => Ok(None),
        (None, Some(_)) => Err(Status::invalid_argument("`after_line` needs `after_id`")),
        (Some(id), line) => {
            check_id(&id).map_err(invalid)?;
            Ok(Some(GrepPosition { id, line }))
        }
    }
}

/// Cuts lines into the pieces of one message after another, without copying their text.
pub fn messages(documents: Vec<DocumentLines>) -> impl Iterator<Item = Vec<v1::DocumentLines>> {
    let mut pieces = documents.into_iter().flat_map(pieces);
    iter::from_fn(move || {
        let message = fill(&mut pieces, piece_cost);
        (!message.is_empty()).then_some(message)
    })
}

/// Takes items until they fill a message.
fn fill<T>(items: &mut impl Iterator<Item = T>, cost_of: fn(&T) -> usize) -> Vec<T> {
    let mut taken = Vec::new();
    let mut filled = 0;
    while filled < MESSAGE_BYTES
        && let Some(item) = items.next()
    {
        filled += cost_of(&item);
        taken.push(item);
    }
    taken
}

fn part_cost(part: &v1::Line) -> usize {
    cost(part.text.len() + BOUND_BYTES * part.match_bounds.len())
}

fn piece_cost(piece: &v1::DocumentLines) -> usize {
    cost(piece.id.len()) + piece.lines.iter().map(part_cost).sum::<usize>()
}

/// At least one piece.
fn pieces(document: DocumentLines) -> impl Iterator<Item = v1::DocumentLines> {
    let DocumentLines { id, lines, totals, .. } = document;
    let mut parts = lines.into_iter().flat_map(parts).peekable();
    let mut is_done = false;
    iter::from_fn(move || {
        if is_done {
            return None;
        }
        let lines = fill(&mut parts, part_cost);
        is_done = parts.peek().is_none();
        let totals = totals.filter(|_| is_done).map(Into::into);
        Some(v1::DocumentLines { id: id.clone(), lines, totals })
    })
}

/// At least one part.
fn parts(line: Line) -> impl Iterator<Item = v1::Line> {
    let Line { number, offset, text, is_context, matches, .. } = line;
    let count = text.len().div_ceil(PART_BYTES).max(matches.len().div_ceil(PART_MATCHES)).max(1);
    let mut text = Bytes::from(text);
    let mut matches = matches.into_iter();
    (1..=count).map(move |part| {
        let own_matches = matches.by_ref().take(PART_MATCHES);
        v1::Line {
            number,
            offset,
            text: text.split_to(text.len().min(PART_BYTES)),
            is_context,
            match_bounds: own_matches.flat_map(|it| [it.start as u32, it.end as u32]).collect(),
            more: part < count,
        }
    })
}

/// Joins the pieces of a grep's answer into whole lines, each given once, however often the stream
/// is opened anew.
#[derive(Debug)]
pub struct LineJoiner {
    /// `resume` follows the documents that have been given.
    options: GrepOptions,
    /// A line whose last part has not come.
    unfinished_line: Option<Line>,
    /// A document of which some lines have been given, but not the totals.
    unfinished: Option<Unfinished>,
}

#[derive(Debug)]
struct Unfinished {
    id: String,
    /// The lines that have been given.
    given: Digest,
    /// Those of them that the present stream has brought.
    received: Digest,
}

/// Stands for the first lines of a document.
#[derive(Clone, Debug, Default)]
struct Digest {
    lines: usize,
    hasher: DefaultHasher,
}

impl Digest {
    fn add(&mut self, line: &Line) {
        self.lines += 1;
        (line.number, line.offset, &line.text, line.is_context, &line.matches)
            .hash(&mut self.hasher);
    }
}

impl LineJoiner {
    /// For a grep with these options.
    pub fn new(options: GrepOptions) -> Self {
        Self { options, unfinished_line: None, unfinished: None }
    }

    /// The options of a request for the rest of the answer.
    pub fn options(&self) -> v1::GrepOptions {
        self.options.clone().into()
    }

    /// Expects the next piece to be the first of a stream that was opened with [`Self::options`].
    pub fn restart(&mut self) {
        self.unfinished_line = None;
        if let Some(document) = &mut self.unfinished {
            document.received = Digest::default();
        }
    }

    /// Takes the next piece, and gives what is whole and new in it. After `None`, the next piece is
    /// of the same document.
    pub fn push(&mut self, piece: v1::DocumentLines) -> Result<Option<DocumentLines>, Status> {
        let v1::DocumentLines { id, lines: parts, totals } = piece;
        let mut lines = Vec::with_capacity(parts.len());
        for part in parts {
            lines.extend(self.join(part)?);
        }
        if let Some(document) = &mut self.unfinished {
            document.pass_over_given(&id, &mut lines, totals.is_some())?;
        }

        if totals.is_some() {
            if self.unfinished_line.is_some() {
                return Err(malformed());
            }
            self.unfinished = None;
            self.options.resume = Some(GrepPosition { id: id.clone(), line: None });
        } else if lines.is_empty() {
            return Ok(None);
        } else {
            self.remember(&id, &lines);
        }
        Ok(Some(DocumentLines::new(id, lines, totals.map(Into::into))))
    }

    /// Fails if the answer ends inside a document.
    pub fn finish(&self) -> Result<(), Status> {
        match &self.unfinished {
            Some(document) => Err(document.changed()),
            None if self.unfinished_line.is_some() => Err(malformed()),
            None => Ok(()),
        }
    }

    /// Gives the line that `part` completes.
    fn join(&mut self, part: v1::Line) -> Result<Option<Line>, Status> {
        let mut line = self.unfinished_line.take().unwrap_or_default();
        let (bounds, odd) = part.match_bounds.as_chunks::<2>();
        line.text.extend_from_slice(&part.text);
        line.matches.extend(bounds.iter().map(|&[start, end]| start as usize..end as usize));
        if !odd.is_empty() || line.text.len().max(line.matches.len()) > MAX_DOCUMENT_BYTES + 1 {
            return Err(malformed());
        }
        if part.more {
            self.unfinished_line = Some(line);
            return Ok(None);
        }
        Ok(Some(Line::new(part.number, part.offset, line.text, part.is_context, line.matches)))
    }

    /// Notes that `lines` are given, of a document that has more.
    fn remember(&mut self, id: &str, lines: &[Line]) {
        // If the caller itself started inside this document, a new stream starts there too.
        if self.options.resume.as_ref().is_none_or(|position| position.id != id) {
            self.options.resume = Some(GrepPosition { id: id.to_owned(), line: Some(0) });
        }
        let document = self.unfinished.get_or_insert_with(|| Unfinished {
            id: id.to_owned(),
            given: Digest::default(),
            received: Digest::default(),
        });
        for line in lines {
            document.given.add(line);
        }
        document.received = document.given.clone();
    }
}

impl Unfinished {
    /// Removes from the `lines` of a piece those that an earlier stream gave, if they are the same.
    fn pass_over_given(
        &mut self,
        id: &str,
        lines: &mut Vec<Line>,
        is_last: bool,
    ) -> Result<(), Status> {
        if id != self.id {
            return Err(self.changed());
        }
        let repeated = lines.len().min(self.given.lines - self.received.lines);
        for line in lines.drain(..repeated) {
            self.received.add(&line);
        }
        let may_be_same = if self.received.lines < self.given.lines {
            !is_last
        } else {
            self.received.hasher.finish() == self.given.hasher.finish()
        };
        if may_be_same { Ok(()) } else { Err(self.changed()) }
    }

    fn changed(&self) -> Status {
        Status::failed_precondition(format!(
            "the answer broke off inside document {}, which has since changed or cannot be \
             reached; grep again",
            quoted(&self.id)
        ))
    }
}

#[cfg(test)]
mod tests {
    use prost::Message;
    use topkd_model::LineTotals;

    use super::*;

    /// A piece with a line for each of `texts`, numbered from `first`.
    fn piece(id: &str, first: u64, texts: &[&str], is_last: bool) -> v1::DocumentLines {
        let line = |(number, text): (u64, &&str)| v1::Line {
            number,
            text: text.to_string().into(),
            ..v1::Line::default()
        };
        let lines = (first..).zip(texts).map(line).collect();
        v1::DocumentLines { id: id.into(), lines, totals: is_last.then(v1::LineTotals::default) }
    }

    /// A joiner that has given the lines `a` and `b` of the document `d`, and starts again.
    fn broken() -> LineJoiner {
        let mut joiner = LineJoiner::new(GrepOptions::new());
        joiner.push(piece("c", 1, &["x"], true)).unwrap();
        joiner.push(piece("d", 1, &["a", "b"], false)).unwrap();
        joiner.restart();
        joiner
    }

    #[test]
    fn lines_of_any_size_come_back_from_messages_under_the_limit() {
        let line = |bytes: usize, matches: usize| {
            let text = (0..bytes).map(|at| (at % 251) as u8).collect();
            Line::new(7, 9, text, bytes == 1, (0..matches).map(|at| at..at + 1).collect())
        };
        let mut lines = vec![line(0, 0), line(1, 1), line(PART_BYTES, 0), line(5 << 20, 1 << 20)];
        lines.extend(vec![line(3, 2); 40_000]);
        let totals = Some(LineTotals::default());
        let documents = vec![
            DocumentLines::new("a".into(), lines.clone(), totals),
            DocumentLines::new("b".into(), Vec::new(), totals),
        ];

        let mut joiner = LineJoiner::new(GrepOptions::new());
        let mut joined = Vec::new();
        for documents in messages(documents) {
            let message = v1::GrepResponse { documents, ..v1::GrepResponse::default() };
            assert!(message.encoded_len() < 3 << 20);
            joined.extend(message.documents.into_iter().filter_map(|it| joiner.push(it).unwrap()));
        }
        joiner.finish().unwrap();
        assert_eq!(joined.iter().filter(|it| it.totals.is_some()).count(), 2);
        assert!(joined.into_iter().flat_map(|it| it.lines).eq(lines));
    }

    #[test]
    fn a_new_stream_repeats_the_unfinished_document_and_no_line_is_given_twice() {
        let mut joiner = broken();
        let options = joiner.options();
        assert_eq!((options.after_id.as_deref(), options.after_line), (Some("d"), Some(0)));
        assert_eq!(joiner.push(piece("d", 1, &["a"], false)).unwrap(), None);
        joiner.restart();
        let rest = joiner.push(piece("d", 1, &["a", "b", "c"], true)).unwrap().unwrap();
        assert_eq!(Vec::from_iter(rest.lines.iter().map(|line| line.number)), [3]);
        assert_eq!(joiner.options().after_line, None);
        joiner.finish().unwrap();
    }

    #[test]
    fn a_document_that_has_changed_or_gone_is_an_error() {
        let changed = piece("d", 1, &["a", "B", "c"], false);
        let moved = piece("d", 2, &["a", "b"], true);
        let shorter = piece("d", 1, &["a"], true);
        let next_document = piece("e", 1, &["a", "b"], true);
        for piece in [changed, moved, shorter, next_document] {
            assert!(broken().push(piece).unwrap_err().message().contains("\"d\""));
        }
        broken().finish().unwrap_err();
    }
}
