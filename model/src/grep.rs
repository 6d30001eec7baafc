//! What a grep asks, and the lines that it gives.

use std::ops::Range;

use crate::Error;
use crate::limits::{MAX_CONTEXT_LINES, check_filters};

/// What a grep asks, besides its pattern and the [`Conditions`](crate::Conditions) of its query.
/// The options mean what ripgrep's flags do.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "json", derive(serde::Deserialize, schemars::JsonSchema), serde(default))]
#[non_exhaustive]
pub struct GrepOptions {
    /// What to give for each document.
    pub report: GrepReport,
    /// Whether to find where in its line each match is, and to count the matches.
    pub match_ranges: bool,
    /// The lines that do not match are selected.
    pub invert: bool,
    /// A match must be a whole line.
    pub whole_line: bool,
    /// `$` also matches before CR LF.
    pub crlf: bool,
    /// Documents with a zero byte are searched like any other.
    pub binary_as_text: bool,
    /// Lines of context before each selected line.
    pub before_context: u32,
    /// Lines of context after each selected line.
    pub after_context: u32,
    /// The most selected lines of one document.
    pub max_count: Option<u64>,
    /// Ids, or folders of ids, to search. With none, all documents are searched.
    pub paths: Vec<String>,
    /// Only documents of these file types, such as `rust`, are searched.
    pub types: Vec<String>,
    /// Documents of these file types are left out.
    pub not_types: Vec<String>,
    /// The grep starts after this position.
    #[doc(hidden)]
    #[cfg_attr(feature = "json", serde(skip))]
    pub resume: Option<GrepPosition>,
}

/// What a grep gives for each document.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "json", derive(serde::Deserialize, schemars::JsonSchema))]
#[cfg_attr(feature = "json", serde(rename_all = "snake_case"))]
#[non_exhaustive]
pub enum GrepReport {
    /// The selected lines, their context and their totals.
    #[default]
    Lines,
    /// Only the totals, of documents with a selected line.
    Counts,
    /// Only the ids of documents with a selected line.
    WithMatch,
    /// Only the ids of documents with no selected line.
    WithoutMatch,
    /// The ids of all documents that would be searched. The pattern is not used.
    Searched,
}

/// How far a grep has come.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct GrepPosition {
    /// The last document that was given, whole or in part.
    pub id: String,
    /// The number of its last line that was given; `None` if the document is complete.
    pub line: Option<u64>,
}

impl Default for GrepOptions {
    fn default() -> Self {
        Self {
            report: GrepReport::Lines,
            match_ranges: true,
            invert: false,
            whole_line: false,
            crlf: false,
            binary_as_text: false,
            before_context: 0,
            after_context: 0,
            max_count: None,
            paths: Vec::new(),
            types: Vec::new(),
            not_types: Vec::new(),
            resume: None,
        }
    }
}

impl GrepOptions {
    /// Every matching line of every document, with no context.
    pub fn new() -> Self {
        Self::default()
    }

    /// Refuses what is past a limit.
    #[doc(hidden)]
    pub fn check(&self) -> Result<(), Error> {
        let lines = self.before_context.max(self.after_context);
        if lines > MAX_CONTEXT_LINES {
            return Err(Error::TooMuchContext { lines });
        }
        check_filters("paths", &self.paths)?;
        check_filters("file types", &self.types)?;
        check_filters("file types", &self.not_types)
    }
}

/// Some lines of one document. A document with many comes in several pieces, in order.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct DocumentLines {
    /// The document's id.
    pub id: String,
    /// In the order of the document.
    pub lines: Vec<Line>,
    /// The last piece of a document has these, and no other piece does.
    pub totals: Option<LineTotals>,
}

impl DocumentLines {
    /// One piece.
    #[doc(hidden)]
    pub fn new(id: String, lines: Vec<Line>, totals: Option<LineTotals>) -> Self {
        Self { id, lines, totals }
    }

    /// About the memory that it takes.
    #[doc(hidden)]
    pub fn bytes(&self) -> usize {
        size_of::<Self>() + self.id.len() + self.lines.iter().map(Line::bytes).sum::<usize>()
    }
}

/// A selected line, or a line of context. Where matches cross line feeds, it is all the adjacent
/// lines that they touch.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Line {
    /// Its number, from 1.
    pub number: u64,
    /// The bytes before it in the document.
    pub offset: u64,
    /// Its bytes, with its line feed if it has one.
    pub text: Vec<u8>,
    /// Whether it is given only because it is near a selected line.
    pub is_context: bool,
    /// Where in `text` the matches are, in order.
    pub matches: Vec<Range<usize>>,
}

impl Line {
    /// `matches` are cut to `text` and to each other, since callers slice by them and they may come
    /// from a peer.
    #[doc(hidden)]
    pub fn new(
        number: u64,
        offset: u64,
        text: Vec<u8>,
        is_context: bool,
        mut matches: Vec<Range<usize>>,
    ) -> Self {
        let mut previous_end = 0;
        for range in &mut matches {
            let start = range.start.clamp(previous_end, text.len());
            previous_end = range.end.clamp(start, text.len());
            *range = start..previous_end;
        }
        Self { number, offset, text, is_context, matches }
    }

    /// About the memory that it takes.
    #[doc(hidden)]
    pub fn bytes(&self) -> usize {
        size_of::<Self>() + self.text.len() + size_of_val(self.matches.as_slice())
    }
}

/// What a grep found in one document.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "json", derive(serde::Serialize, schemars::JsonSchema))]
#[non_exhaustive]
pub struct LineTotals {
    /// The selected lines. Where only ids are asked for, the search stops at the first.
    pub lines: u64,
    /// The matches in them. Without `match_ranges`, each selected line counts as one.
    pub matches: u64,
    /// The document's length.
    pub bytes: u64,
    /// The offset of a zero byte that made the document binary. No line after it is given.
    #[cfg_attr(feature = "json", serde(skip_serializing_if = "Option::is_none"))]
    pub binary_offset: Option<u64>,
    /// Whether the search ended at that byte. It does unless the document's id is one of the paths.
    pub is_cut_short: bool,
}
