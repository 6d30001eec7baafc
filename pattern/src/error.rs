use topkd_model::limits::{MAX_EXPRESSION_BYTES, MAX_EXPRESSION_CLASSES};

/// Why a query's patterns or filters are refused. The user's text in it is already quoted.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the messages say it")]
pub enum Error {
    #[error(transparent)]
    Invalid(#[from] topkd_model::Error),
    #[error("{pattern} is not a regular expression: {problem}")]
    Syntax { pattern: String, problem: String },
    #[error(
        "a regular expression must be UTF-8, and byte {index} is not; write such a byte as \
         (?-u:\\xFF)"
    )]
    NotUtf8 { index: usize },
    #[error("{pattern} has a line feed, which only a multiline search (-U) can match")]
    LineFeed { pattern: String },
    #[error("{pattern} has a zero byte, which only a search of binary as text (-a) can match")]
    ZeroByte { pattern: String },
    #[error(
        "{pattern} is too large: a query's expressions may compile to {} MiB. Repeat less, or \
         write (?-u:\\w) for the ASCII form of a class",
        MAX_EXPRESSION_BYTES >> 20
    )]
    TooLarge { pattern: String },
    #[error(
        "the query's expressions have too many character classes; the limit is \
         {MAX_EXPRESSION_CLASSES}, and fewer wide ones where case is ignored"
    )]
    TooManyClasses,
    #[error("{glob} is not a glob: {problem}")]
    Glob { glob: String, problem: String },
    #[error("{name} is not a file type; the names are ripgrep's, such as c, py, rust and js")]
    UnknownType { name: String },
}

/// Why a scan ended before the text did.
#[derive(Debug, thiserror::Error)]
pub enum Interrupted<E> {
    /// The scanner was told to stop.
    #[error("the query was cancelled")]
    Cancelled,
    /// The text could not be read.
    #[error("the text could not be read")]
    Unreadable(E),
}
