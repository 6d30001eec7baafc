//! The flags of `grep`, which are ripgrep's. Doc comments on flags are the text of `--help`.

use std::ffi::OsString;
use std::path::PathBuf;

use clap::{Args, ValueEnum, ValueHint};
use topkd_input as input;

#[derive(Args)]
#[command(args_override_self = true)]
pub struct Grep {
    /// A collection (a directory, or http://HOST:PORT/NAME), or a plain folder or file
    #[arg(value_hint = ValueHint::AnyPath)]
    pub target: PathBuf,

    /// A regular expression; with -e, -f or --files, the first PATH
    #[arg(required_unless_present_any = ["regexp", "file", "files"])]
    pub pattern: Option<OsString>,

    /// Ids, or folders of ids, to search [default: all]
    #[arg(value_name = "PATH")]
    pub paths: Vec<String>,

    /// Say on standard error how the lines were found
    #[arg(long)]
    pub explain: bool,

    /// Answer from the shards that are up, and name the missing ones
    #[arg(long)]
    pub allow_partial: bool,

    #[command(flatten, next_help_heading = "Matching")]
    pub matching: Matching,

    #[command(flatten, next_help_heading = "Which documents")]
    pub filters: Filters,

    #[command(flatten, next_help_heading = "Instead of lines")]
    pub summary: Summary,

    #[command(flatten, next_help_heading = "Lines")]
    pub lines: Lines,

    #[command(flatten, next_help_heading = "When TARGET is a plain folder or file")]
    pub input: input::Options,
}

#[derive(Args)]
pub struct Matching {
    /// A pattern; a line may match any (repeatable)
    #[arg(short = 'e', long, value_name = "PATTERN", allow_hyphen_values = true)]
    pub regexp: Vec<OsString>,

    /// Also select the lines that match this pattern (repeatable)
    #[arg(long, value_name = "PATTERN", allow_hyphen_values = true)]
    pub or: Vec<OsString>,

    /// Read one pattern a line from this file, or - for standard input (repeatable)
    #[arg(short, long, value_name = "FILE")]
    pub file: Vec<PathBuf>,

    /// Patterns are exact strings
    #[arg(short = 'F', long, overrides_with = "regex")]
    pub fixed_strings: bool,

    /// Patterns are regular expressions, which is the default
    #[arg(short = 'E', long)]
    pub regex: bool,

    /// Match upper and lower case alike
    #[arg(short, long, overrides_with_all = ["case_sensitive", "smart_case"])]
    pub ignore_case: bool,

    /// Match case, which is the default
    #[arg(short = 's', long, overrides_with = "smart_case")]
    pub case_sensitive: bool,

    /// Ignore case unless a pattern has an upper-case letter
    #[arg(short = 'S', long)]
    pub smart_case: bool,

    /// Match whole words only
    #[arg(short, long, overrides_with = "line_regexp")]
    pub word_regexp: bool,

    /// Match whole lines only
    #[arg(short = 'x', long)]
    pub line_regexp: bool,

    /// Select the lines that do not match
    #[arg(short = 'v', long)]
    pub invert_match: bool,

    /// Let a match cross line feeds
    #[arg(short = 'U', long)]
    pub multiline: bool,

    /// Let $ match before CR LF too
    #[arg(long)]
    pub crlf: bool,

    /// Search documents with a zero byte like any other
    #[arg(short = 'a', long)]
    pub text: bool,

    /// Select at most N lines of each document
    #[arg(short, long, value_name = "N")]
    pub max_count: Option<u64>,
}

#[derive(Args)]
pub struct Filters {
    /// Keep only ids that match this glob; ! negates, and a later one wins (repeatable)
    #[arg(short, long)]
    pub glob: Vec<String>,

    /// Keep only documents of this file type, such as c, py or rust (repeatable)
    #[arg(short = 't', long = "type", value_name = "TYPE")]
    pub types: Vec<String>,

    /// Leave out documents of this file type (repeatable)
    #[arg(short = 'T', long = "type-not", value_name = "TYPE")]
    pub not_types: Vec<String>,

    /// Keep only documents whose id starts with this
    #[arg(long, value_name = "ID_PREFIX")]
    pub prefix: Option<String>,

    /// Keep only documents that also match this pattern, and select its lines too (repeatable)
    #[arg(long, value_name = "PATTERN", allow_hyphen_values = true)]
    pub and: Vec<OsString>,

    /// Leave out documents that match this pattern (repeatable)
    #[arg(long, value_name = "PATTERN", allow_hyphen_values = true)]
    pub not: Vec<OsString>,
}

#[derive(Args)]
pub struct Summary {
    /// Show the number of selected lines in each document
    #[arg(short, long)]
    #[arg(overrides_with_all = ["count_matches", "files_with_matches", "files_without_match"])]
    pub count: bool,

    /// Show the number of matches in each document
    #[arg(long, overrides_with_all = ["files_with_matches", "files_without_match"])]
    pub count_matches: bool,

    /// Show the ids of documents with a selected line
    #[arg(short = 'l', long, overrides_with = "files_without_match")]
    pub files_with_matches: bool,

    /// Show the ids of documents with no selected line
    #[arg(long)]
    pub files_without_match: bool,

    /// Show the ids of the documents that would be searched; it takes no pattern
    #[arg(long)]
    pub files: bool,

    /// Show nothing; the exit status tells whether there is a match
    #[arg(short, long)]
    pub quiet: bool,
}

#[derive(Args)]
pub struct Lines {
    /// Show N lines after each selected one
    #[arg(short = 'A', long, value_name = "N")]
    pub after_context: Option<u32>,

    /// Show N lines before each selected one
    #[arg(short = 'B', long, value_name = "N")]
    pub before_context: Option<u32>,

    /// Show N lines before and after each selected one
    #[arg(short = 'C', long, value_name = "N")]
    pub context: Option<u32>,

    /// Show line numbers [default: on a terminal]
    #[arg(short = 'n', long, overrides_with = "no_line_number")]
    pub line_number: bool,

    /// Show no line numbers
    #[arg(short = 'N', long)]
    pub no_line_number: bool,

    /// Show the column of each line's first match, in bytes from 1
    #[arg(long)]
    pub column: bool,

    /// Show the offset of each line in its document, in bytes from 0
    #[arg(short, long)]
    pub byte_offset: bool,

    /// Show each match alone, on a line of its own
    #[arg(short, long)]
    pub only_matching: bool,

    /// Show ID:LINE:COLUMN:TEXT for each match, as Vim's :grep reads it
    #[arg(long)]
    pub vimgrep: bool,

    /// Show each id once, above its lines [default: on a terminal]
    #[arg(long, overrides_with = "no_heading")]
    pub heading: bool,

    /// Show the id on each line
    #[arg(long)]
    pub no_heading: bool,

    /// Show ids, which is the default
    #[arg(short = 'H', long, overrides_with = "no_filename")]
    pub with_filename: bool,

    /// Show no ids
    #[arg(short = 'I', long)]
    pub no_filename: bool,

    /// End each id with a zero byte
    #[arg(short = '0', long)]
    pub null: bool,

    /// Leave out the text of lines longer than N bytes
    #[arg(short = 'M', long, value_name = "N")]
    pub max_columns: Option<usize>,

    /// When to use colours
    #[arg(long, value_name = "WHEN", value_enum, default_value_t = Colour::Auto)]
    pub color: Colour,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Colour {
    /// On a terminal, unless NO_COLOR is set
    Auto,
    /// Also in a pipe
    #[value(alias = "ansi")]
    Always,
    /// Not even on a terminal
    Never,
}
