//! What is wrong with a value that a user gave, and the wording of errors.

use crate::limits::*;

/// A document, a query, a name or a setting that no collection would take.
///
/// The ids and names in it are already [`quoted`], so a message stays short and on one line.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the messages say it")]
pub enum Error {
    #[error("the pattern is empty; give at least one byte")]
    EmptyPattern,
    #[error("the pattern has {len} bytes; the limit is {} MiB", MAX_PATTERN_BYTES >> 20)]
    PatternTooLong { len: usize },
    #[error("the query has {patterns} patterns; the limit is {MAX_QUERY_PATTERNS}")]
    TooManyPatterns { patterns: usize },
    #[error("the query's patterns have {len} bytes together; the limit is {} MiB", MAX_PATTERN_BYTES >> 20)]
    QueryTooLong { len: usize },
    #[error("the id prefix is longer than an id can be, {MAX_ID_BYTES} bytes")]
    PrefixTooLong,
    #[error(
        "{filters} {kind} of {len} bytes together; the limit is {MAX_FILTERS}, and {} MiB",
        MAX_FILTER_BYTES >> 20
    )]
    TooManyFilters { kind: &'static str, filters: usize, len: usize },
    #[error("a line has at most {MAX_CONTEXT_LINES} lines of context on each side, not {lines}")]
    TooMuchContext { lines: u32 },
    #[error("both strands need plain patterns, not regular expressions or whole words")]
    StrandsOfExpression,
    #[error("a hit has at most {MAX_SNIPPETS} snippets, not {snippets}")]
    TooManySnippets { snippets: usize },
    #[error("offset + k is at most {MAX_HITS} on a server; a list has no limit")]
    TooManyHits,
    #[error(
        "{snippets} snippets for each of {k} hits; a server's answer has at most \
         {MAX_ANSWER_SNIPPETS}"
    )]
    AnswerTooLarge { snippets: usize, k: usize },

    #[error("document {id} is over the limit of {} MiB", MAX_DOCUMENT_BYTES >> 20)]
    DocumentTooLong { id: String },
    #[error("the id {id} has {len} bytes; the limit is {} KiB", MAX_ID_BYTES >> 10)]
    IdTooLong { id: String, len: usize },
    #[error("document {id} has weight {weight}; a weight is a number from 0 to {MAX_WEIGHT:e}")]
    BadWeight { id: String, weight: String },

    #[error(
        "{name} is not a collection name: use 1 to {MAX_NAME_BYTES} ASCII letters, digits, '_', \
         '-' and '.', and begin with neither '-' nor '.'"
    )]
    BadName { name: String },
    #[error("{name} is not a {setting}: use one of {choices}")]
    UnknownChoice { setting: &'static str, name: String, choices: String },
    #[error("the paper layout ranks by count only; choose compact or small for other rankings")]
    PaperRanksByCount,
    #[error("the average length is 1 byte to {} MiB, not {length}", MAX_DOCUMENT_BYTES >> 20)]
    BadAverageLength { length: String },
    #[error("a collection has 1 to {most} {setting}, not {value}")]
    SettingOutOfRange { setting: &'static str, value: u32, most: u32 },
}

/// `error`, then its source, then the source of that, and so on.
pub fn causes<'a>(
    error: &'a (dyn std::error::Error + 'static),
) -> impl Iterator<Item = &'a (dyn std::error::Error + 'static)> {
    std::iter::successors(Some(error), |&error| error.source())
}

/// An error and its causes in one line. A cause that an earlier message quotes is not repeated.
pub fn describe(error: &(dyn std::error::Error + 'static)) -> String {
    let mut line = error.to_string();
    for cause in causes(error).skip(1).map(ToString::to_string) {
        if !line.contains(&cause) {
            line = format!("{line}: {cause}");
        }
    }
    line
}

/// A user's text for a message: in quotes, escaped, and cut short. A server's errors travel in
/// headers, whose size clients limit.
pub fn quoted(text: &str) -> String {
    const SHOWN_CHARACTERS: usize = 80;
    match text.char_indices().nth(SHOWN_CHARACTERS) {
        Some((cut, _)) => format!("{:?}...", &text[..cut]),
        None => format!("{text:?}"),
    }
}
