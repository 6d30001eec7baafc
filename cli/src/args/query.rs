//! The flags of `search`, `count` and `list`. Doc comments on flags are the text of `--help`.

use std::ffi::OsString;
use std::num::NonZeroUsize;
use std::path::PathBuf;

use clap::{Args, ValueHint, value_parser};
use topkd_input as input;
use topkd_model::Query;
use topkd_model::limits::MAX_SNIPPETS;

use crate::{Usage, patterns};

/// What `search`, `count` and `list` have in common.
#[derive(Args)]
pub struct Scope {
    /// A collection (a directory, or http://HOST:PORT/NAME), or a plain folder or file
    #[arg(value_hint = ValueHint::AnyPath)]
    pub target: PathBuf,

    /// Patterns are hexadecimal bytes
    #[arg(long)]
    pub hex: bool,

    /// Answer from the shards that are up, and name the missing ones
    #[arg(long)]
    pub allow_partial: bool,

    /// Match upper and lower case alike (Unicode simple case folding)
    #[arg(short, long)]
    pub ignore_case: bool,

    /// Patterns are regular expressions in ripgrep's syntax; their matches do not overlap
    #[arg(short = 'E', long)]
    pub regex: bool,

    /// Match whole words only
    #[arg(short, long, alias = "word-regexp")]
    pub word: bool,

    /// With -E or -w, let a match cross line feeds
    #[arg(short = 'U', long)]
    pub multiline: bool,

    /// Also accept documents with this pattern, and add its count (repeatable)
    #[arg(long, value_name = "PATTERN", allow_hyphen_values = true)]
    pub or: Vec<OsString>,

    /// Keep only documents that also have this pattern, and add its count (repeatable)
    #[arg(long, value_name = "PATTERN", allow_hyphen_values = true)]
    pub and: Vec<OsString>,

    /// Leave out documents that have this pattern (repeatable)
    #[arg(long, value_name = "PATTERN", allow_hyphen_values = true)]
    pub not: Vec<OsString>,

    /// Keep only documents whose id starts with this
    #[arg(long, value_name = "ID_PREFIX")]
    pub prefix: Option<String>,

    /// Keep only ids that match this glob; ! negates, and a later one wins (repeatable)
    #[arg(short, long)]
    pub glob: Vec<String>,

    /// For DNA and RNA, also count each pattern's reverse complement
    #[arg(long)]
    pub both_strands: bool,
}

impl Scope {
    /// The query that these flags ask for.
    pub fn query(&self) -> Result<Query, Usage> {
        let parse = |patterns: &[OsString]| -> Result<Vec<Vec<u8>>, Usage> {
            patterns.iter().map(|pattern| patterns::from_argument(pattern, self.hex)).collect()
        };
        let mut query = Query::new();
        query.allow_partial = self.allow_partial;
        query.conditions.or = parse(&self.or)?;
        query.conditions.and = parse(&self.and)?;
        query.conditions.not = parse(&self.not)?;
        query.conditions.id_prefix = self.prefix.clone().unwrap_or_default();
        query.conditions.ignore_case = self.ignore_case;
        query.conditions.both_strands = self.both_strands;
        query.conditions.regex = self.regex;
        query.conditions.word = self.word;
        query.conditions.multiline = self.multiline;
        query.conditions.globs = self.glob.clone();
        Ok(query)
    }
}

const PLAIN_INPUT: &str = "When TARGET is a plain folder or file";

#[derive(Args)]
pub struct Patterns {
    /// The exact bytes to find, or with -E a regular expression
    #[arg(required_unless_present = "patterns", conflicts_with = "patterns")]
    pub pattern: Option<OsString>,

    /// Read one pattern a line from this file (- for standard input)
    #[arg(long, value_name = "FILE")]
    pub patterns: Option<PathBuf>,
}

#[derive(Args)]
pub struct Search {
    #[command(flatten)]
    pub scope: Scope,

    #[command(flatten)]
    pub patterns: Patterns,

    /// Show the first N matches of each document [default: 1 on a terminal, else 0]
    #[arg(long, value_name = "N", value_parser = value_parser!(u16).range(..=MAX_SNIPPETS as i64))]
    pub snippets: Option<u16>,

    /// How many documents to show
    #[arg(short, value_name = "N", default_value = "10")]
    pub k: NonZeroUsize,

    /// Skip this many of the best documents
    #[arg(long, value_name = "N", default_value_t = 0)]
    pub offset: usize,

    /// Say on standard error how the answer was found
    #[arg(long)]
    pub explain: bool,

    #[command(flatten, next_help_heading = PLAIN_INPUT)]
    pub input: input::Options,
}

#[derive(Args)]
pub struct Count {
    #[command(flatten)]
    pub scope: Scope,

    #[command(flatten)]
    pub patterns: Patterns,

    #[command(flatten, next_help_heading = PLAIN_INPUT)]
    pub input: input::Options,
}

#[derive(Args)]
pub struct List {
    #[command(flatten)]
    pub scope: Scope,

    /// The exact bytes to find, or with -E a regular expression
    pub pattern: OsString,

    /// Leave out documents with fewer occurrences
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = value_parser!(u64).range(1..))]
    pub min_count: u64,

    /// Skip this many of the best documents
    #[arg(long, value_name = "N", default_value_t = 0)]
    pub offset: usize,

    #[command(flatten, next_help_heading = PLAIN_INPUT)]
    pub input: input::Options,
}
