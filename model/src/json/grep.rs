//! The lines of a grep, and explanations.

use base64::prelude::{BASE64_STANDARD, Engine};
use schemars::JsonSchema;
use serde::Serialize;

use super::bytes::BASE64_SYNTAX;
use super::serialize_as;
use crate::{DocumentLines, Explanation, Line, LineTotals};

/// Some lines of one document. A document with many comes in several pieces, in order.
#[derive(Serialize, JsonSchema)]
struct DocumentLinesJson<'a> {
    /// The document's id.
    id: &'a str,
    /// Its next lines.
    lines: &'a [Line],
    /// The last piece of a document has these, and no other piece does.
    #[serde(skip_serializing_if = "Option::is_none")]
    totals: Option<LineTotals>,
}

impl<'a> DocumentLinesJson<'a> {
    fn of(piece: &'a DocumentLines) -> Self {
        Self { id: &piece.id, lines: &piece.lines, totals: piece.totals }
    }
}

serialize_as!("DocumentLines", DocumentLines, DocumentLinesJson);

/// A selected line, or a line of context. It has `text` if its bytes are UTF-8, and else
/// `text_base64`. Where matches cross line feeds, it is all the adjacent lines that they touch.
#[derive(Serialize, JsonSchema)]
#[schemars(extend("oneOf" = [{ "required": ["text"] }, { "required": ["text_base64"] }]))]
struct LineJson<'a> {
    /// Its number, from 1.
    number: u64,
    /// The bytes before it in the document.
    offset: u64,
    /// Its text, with its line feed if it has one.
    #[serde(skip_serializing_if = "Option::is_none")]
    text: Option<&'a str>,
    /// Its bytes in base64, with padding.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(pattern(BASE64_SYNTAX))]
    text_base64: Option<String>,
    /// Whether it is given only because it is near a selected line.
    is_context: bool,
    /// Where each match starts and ends in the line's bytes.
    matches: Vec<[usize; 2]>,
}

impl<'a> LineJson<'a> {
    fn of(line: &'a Line) -> Self {
        let text = str::from_utf8(&line.text).ok();
        Self {
            number: line.number,
            offset: line.offset,
            text,
            text_base64: text.is_none().then(|| BASE64_STANDARD.encode(&line.text)),
            is_context: line.is_context,
            matches: line.matches.iter().map(|range| [range.start, range.end]).collect(),
        }
    }
}

serialize_as!("Line", Line, LineJson);

/// How a search was answered. It is also the last line of a grep.
#[derive(Serialize, JsonSchema)]
pub struct Explained<'a> {
    /// The plan, and the work that it took.
    pub explanation: &'a Explanation,
    /// The shards left out. Empty without `allow_partial`.
    pub missing_shards: &'a [u32],
}

/// The plan of a query and the work that it took, summed over all segments.
#[derive(Serialize, JsonSchema)]
struct ExplanationJson {
    /// The most frequent of the strings that were looked up in the index, in that order.
    strings: Vec<Lookup>,
    /// The segments that were asked.
    segments: u64,
    /// Those in which no string narrowed the search, so that all their text was read.
    scanned_segments: u64,
    /// The documents that the strings did not rule out, as far as they were drawn.
    candidates: u64,
    /// The candidates whose text was read.
    verified_documents: u64,
    /// The bytes of text that were read.
    verified_bytes: u64,
}

/// A string that was looked up in the index.
#[derive(Serialize, JsonSchema)]
struct Lookup {
    /// With U+FFFD for bytes that are not UTF-8.
    text: String,
    /// How often it occurs.
    occurrences: u64,
}

impl ExplanationJson {
    fn of(explanation: &Explanation) -> Self {
        let lookup = |(text, occurrences): &(Vec<u8>, u64)| Lookup {
            text: String::from_utf8_lossy(text).into_owned(),
            occurrences: *occurrences,
        };
        Self {
            strings: explanation.strings.iter().map(lookup).collect(),
            segments: explanation.segments,
            scanned_segments: explanation.scanned_segments,
            candidates: explanation.candidates,
            verified_documents: explanation.verified_documents,
            verified_bytes: explanation.verified_bytes,
        }
    }
}

serialize_as!("Explanation", Explanation, ExplanationJson);
