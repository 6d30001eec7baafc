//! The command line. Doc comments here are the text of `--help`.

pub mod grep;
mod query;

use std::num::NonZeroUsize;
use std::path::PathBuf;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, Parser, Subcommand, ValueHint, value_parser};
use topkd_engine::WriteOptions;
use topkd_input as input;
use topkd_model::limits::{MAX_REPLICAS, MAX_SHARDS};
use topkd_model::{Layout, NamedSettings, Ranking};
use topkd_service::{ClientAccess, LogOptions, PortOptions};

pub use query::{Count, List, Patterns, Scope, Search};

/// Finds the documents that contain a string most often: any bytes, exact counts.
#[derive(Parser)]
#[command(
    name = "topkd",
    version,
    max_term_width = 100,
    after_help = "Examples:
  topkd search src/ TODO               search a folder without keeping an index
  topkd index docs.idx docs/           build an index
  topkd search docs.idx 'free list'    ask it
  topkd grep docs.idx 'free.*list'     list the matching lines

A TARGET is a collection: a directory, or http(s)://HOST:PORT/NAME on a server.
Exit status: 0 on success, also with no hits; 2 for a wrong call; 1 for any other error.
`grep` exits as grep does."
)]
pub struct Arguments {
    #[command(subcommand)]
    pub command: Command,

    /// Write results as JSON, one object a line
    #[arg(long, global = true)]
    pub json: bool,

    #[command(flatten)]
    pub credentials: Credentials,
}

#[derive(Args)]
pub struct Credentials {
    /// Send a server the token in this file; TOPKD_TOKEN can hold it instead
    #[arg(long, global = true, env = "TOPKD_TOKEN_FILE", value_name = "FILE")]
    #[arg(help_heading = "To reach a server")]
    pub token_file: Option<PathBuf>,

    /// For https://, trust this certificate authority in place of the system's
    #[arg(long, global = true, env = "TOPKD_CA_FILE", value_name = "FILE")]
    #[arg(help_heading = "To reach a server")]
    pub ca_file: Option<PathBuf>,
}

#[derive(Subcommand)]
pub enum Command {
    /// Add or replace documents, creating the collection if needed
    #[command(after_help = "Examples:
  topkd index code.idx src/ --include '*.rs'
  topkd index news.idx articles.jsonl.gz --id-field url --text-field body
  topkd index genes.idx genome.fa --layout small --memory 8GiB
  topkd export old.idx | topkd index new.idx -")]
    Index(Index),

    /// Make a collection mirror a folder, reading only the files that changed
    #[command(after_help = "Examples:
  topkd sync code.idx src/ --exclude '*.lock'
  topkd sync code.idx                     again, with the same folders and flags
  topkd sync code.idx --watch             and go on as files change")]
    Sync(Sync),

    /// Show the k documents that contain a pattern most often
    #[command(after_help = "Examples:
  topkd search code.idx 'mutex_lock(' -k 20
  topkd search code.idx -- --force        a pattern that starts with a dash
  topkd search code.idx -i todo --or fixme --prefix src/ --snippets 3
  topkd search code.idx -E '[a-z]+_lock' -g '*.c'
  topkd search genes.idx GATTACA --both-strands
  topkd search dump.idx --hex 7f454c46
  topkd search code.idx --patterns queries.txt --json
  topkd search src/ TODO                  a plain folder or file, with no index")]
    Search(Search),

    /// Count a pattern's occurrences, and the documents that have it
    #[command(after_help = "Examples:
  topkd count genes.idx GATTACA
  topkd count corpus.idx --patterns questions.txt --json")]
    Count(Count),

    /// Stream every document that contains a pattern, highest count first
    #[command(after_help = "Examples:
  topkd list code.idx unsafe --min-count 5
  topkd list code.idx TODO | cut -f2      only the ids")]
    List(List),

    /// Show every line that matches a regular expression, as ripgrep does
    #[command(after_help = r"Examples:
  topkd grep code.idx 'kzalloc.*GFP_ATOMIC' -n
  topkd grep code.idx -wi deadlock fs/ -t c -C 2
  topkd grep code.idx -lF 'mutex_lock(' --not 'mutex_unlock('

Exit status: 0 with a match, 1 with none, 2 on an error.")]
    Grep(Box<grep::Grep>),

    /// Write a document's bytes
    #[command(after_help = "Example:\n  topkd get code.idx src/main.rs > main.rs")]
    Get(Get),

    /// Remove documents
    #[command(after_help = "Example:\n  topkd delete code.idx src/old.rs src/older.rs")]
    Delete(Delete),

    /// Write all documents as JSON Lines that `index` reads back
    #[command(after_help = "Example:\n  topkd export code.idx | zstd > code.jsonl.zst")]
    Export(TargetOnly),

    /// Show a collection's size, by component too
    #[command(after_help = "Example:\n  topkd stats code.idx --json")]
    Stats(TargetOnly),

    /// Check every stored byte
    #[command(after_help = "Example:\n  topkd verify code.idx")]
    Verify(TargetOnly),

    /// Merge segments now, drop deleted text, and rewrite older formats
    #[command(after_help = "Example:\n  topkd compact code.idx --memory 8GiB")]
    Compact(Compact),

    /// Rebuild a collection's lost or damaged settings file from its other files
    #[command(after_help = "Example:\n  topkd recover code.idx")]
    Recover(Recover),

    /// Time top-k queries: one thread, one query at a time, each pattern once
    #[command(after_help = "Example:\n  topkd bench code.idx --patterns queries.txt -k 10")]
    Bench(Bench),

    /// Remove a collection with all its documents
    #[command(after_help = "Example:\n  topkd drop http://localhost:7700/code --yes")]
    Drop(Drop),

    /// List the collections on a server or in a directory
    #[command(after_help = "Example:\n  topkd collections http://localhost:7700")]
    Collections(Collections),

    /// Show a server's members, shards and replicas
    #[command(after_help = "Example:\n  topkd status http://localhost:7700")]
    Status(Status),

    /// Serve each collection DIR/NAME from this one process: gRPC, HTTP and a web page
    #[command(after_help = "Example:
  topkd index data/code src/
  topkd serve data &
  topkd search http://localhost:7700/code TODO")]
    Serve(Serve),

    /// Give a language model the tools search, grep, count and get, by the Model Context Protocol
    #[command(after_help = "Example:\n  topkd mcp code.idx http://localhost:7700/docs")]
    Mcp {
        /// The collections: directories, or http://HOST:PORT/NAME
        #[arg(required = true, value_name = "TARGET", value_hint = ValueHint::AnyPath)]
        targets: Vec<PathBuf>,
    },

    /// Write a shell's completion script
    #[command(after_help = "Examples:
  topkd completions bash > ~/.local/share/bash-completion/completions/topkd
  topkd completions fish > ~/.config/fish/completions/topkd.fish")]
    Completions {
        /// The shell to complete in
        shell: clap_complete::Shell,
    },
}

impl Command {
    /// Whether it is a query that has no use once nobody reads its results.
    pub fn is_only_for_its_output(&self) -> bool {
        match self {
            Self::Search(_) | Self::Count(_) | Self::List(_) => true,
            Self::Grep(grep) => !grep.summary.quiet,
            _ => false,
        }
    }
}

#[derive(Args)]
pub struct TargetOnly {
    /// The collection: a directory, or http://HOST:PORT/NAME
    #[arg(value_hint = ValueHint::AnyPath)]
    pub target: PathBuf,
}

#[derive(Args)]
pub struct Index {
    #[command(flatten)]
    pub collection: TargetOnly,

    /// Folders, files, or - for standard input
    #[arg(required = true, value_name = "INPUT", value_hint = ValueHint::AnyPath)]
    pub inputs: Vec<PathBuf>,

    #[command(flatten)]
    pub resources: Resources,

    #[command(flatten, next_help_heading = "When the collection is created")]
    pub creation: Creation,

    #[command(flatten, next_help_heading = "Input")]
    pub input: input::Options,
}

#[derive(Args)]
pub struct Sync {
    #[command(flatten)]
    pub collection: TargetOnly,

    /// The folder [default: each that was synced before]
    #[arg(value_hint = ValueHint::DirPath)]
    pub folder: Option<PathBuf>,

    /// Keep running, and sync what changes
    #[arg(long)]
    pub watch: bool,

    /// Delete a folder's documents even if it is missing or empty
    #[arg(long)]
    pub force: bool,

    #[command(flatten)]
    pub resources: Resources,

    #[command(flatten, next_help_heading = "When the collection is created")]
    pub creation: Creation,

    #[command(flatten, next_help_heading = "Input, remembered with the folder")]
    pub input: input::Options,
}

#[derive(Args, Clone)]
pub struct Creation {
    /// The trade between the index's size and its speed [default: compact]
    #[arg(long, value_parser = layout_parser())]
    pub layout: Option<Layout>,

    /// What `search` orders by [default: count]
    #[arg(long, value_parser = Ranking::NAMES)]
    pub ranking: Option<String>,

    /// For bm25, the documents' average length [default: that of the first 16 MiB of input]
    #[arg(long, value_name = "BYTES", requires = "ranking")]
    pub average_length: Option<f64>,

    /// How many parts the documents are spread over [default: 1; in a cluster, 8]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..=MAX_SHARDS.into()))]
    pub shards: Option<u32>,

    /// How many servers of a cluster hold each shard [default: 1; in a cluster, 2]
    #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..=MAX_REPLICAS.into()))]
    pub replicas: Option<u32>,
}

impl Creation {
    /// The settings that the flags give. The others are left to their defaults.
    pub fn settings(&self) -> NamedSettings {
        NamedSettings {
            layout: self.layout.map(|layout| layout.to_string()).unwrap_or_default(),
            ranking: self.ranking.clone().unwrap_or_default(),
            average_length: self.average_length,
            shards: self.shards.unwrap_or(0),
            replicas: self.replicas.unwrap_or(0),
        }
    }
}

#[derive(Args)]
pub struct Resources {
    /// The most memory to build segments in; more gives fewer segments and faster queries
    #[arg(long, value_name = "SIZE", default_value = "2GiB", value_parser = parse_memory)]
    pub memory: u64,

    /// Threads to build with [default: one a core]
    #[arg(long, value_name = "N", value_parser = value_parser!(u16).range(1..=1024))]
    pub threads: Option<u16>,
}

#[derive(Args)]
pub struct Get {
    #[command(flatten)]
    pub collection: TargetOnly,

    /// The document's id
    pub id: String,
}

#[derive(Args)]
pub struct Delete {
    #[command(flatten)]
    pub collection: TargetOnly,

    /// The documents' ids
    #[arg(required = true, value_name = "ID")]
    pub ids: Vec<String>,

    #[command(flatten)]
    pub resources: Resources,
}

#[derive(Args)]
pub struct Compact {
    #[command(flatten)]
    pub collection: TargetOnly,

    #[command(flatten)]
    pub resources: Resources,
}

#[derive(Args)]
pub struct Recover {
    /// The collection's directory
    #[arg(value_hint = ValueHint::DirPath)]
    pub dir: PathBuf,

    /// How many servers of a cluster serve each shard, which no other file records
    #[arg(long, value_name = "N", default_value_t = 1)]
    #[arg(value_parser = value_parser!(u32).range(1..=i64::from(MAX_REPLICAS)))]
    pub replicas: u32,

    /// The collection's id, if there are several data-ID folders
    #[arg(long)]
    pub id: Option<String>,

    /// The number of shards, if the folders of some are lost; those start empty
    #[arg(long, value_name = "N")]
    #[arg(value_parser = value_parser!(u32).range(1..=i64::from(MAX_SHARDS)))]
    pub shards: Option<u32>,
}

#[derive(Args)]
pub struct Bench {
    #[command(flatten)]
    pub collection: TargetOnly,

    /// A file with one pattern a line (- for standard input)
    #[arg(long, value_name = "FILE")]
    pub patterns: PathBuf,

    /// Patterns are hexadecimal bytes
    #[arg(long)]
    pub hex: bool,

    /// How many documents each query asks for
    #[arg(short, value_name = "N", default_value = "10")]
    pub k: NonZeroUsize,
}

#[derive(Args)]
pub struct Drop {
    #[command(flatten)]
    pub collection: TargetOnly,

    /// Do not ask first on a terminal
    #[arg(long, short)]
    pub yes: bool,
}

#[derive(Args)]
pub struct Collections {
    /// http://HOST:PORT, or a directory that holds collections
    #[arg(value_name = "PLACE", value_hint = ValueHint::DirPath)]
    pub server_or_folder: PathBuf,
}

#[derive(Args)]
pub struct Status {
    /// http://HOST:PORT, or http://HOST:PORT/NAME for one collection
    #[arg(value_hint = ValueHint::Url)]
    pub server: PathBuf,
}

#[derive(Args)]
pub struct Serve {
    /// The directory that holds the collections; created if needed
    #[arg(value_hint = ValueHint::DirPath)]
    pub dir: PathBuf,

    /// The address to listen on; port 0 picks a free one
    #[arg(long, value_name = "ADDR", env = "TOPKD_LISTEN", default_value = "127.0.0.1:7700")]
    #[arg(value_parser = parse_listen)]
    pub listen: String,

    /// The most memory to build segments in
    #[arg(long, value_name = "SIZE", env = "TOPKD_MEMORY", default_value = "2GiB")]
    #[arg(value_parser = parse_memory)]
    pub memory: u64,

    #[command(flatten)]
    pub log: LogOptions,

    #[command(flatten, next_help_heading = "Security")]
    pub access: ClientAccess,

    #[command(flatten)]
    pub port: PortOptions,
}

fn layout_parser() -> impl TypedValueParser<Value = Layout> {
    PossibleValuesParser::new(Layout::ALL.map(Layout::name))
        .try_map(|name| name.parse::<Layout>().map_err(|error| error.to_string()))
}

fn parse_memory(text: &str) -> Result<u64, String> {
    match topkd_service::parse_size(text) {
        Ok(bytes) if bytes >= WriteOptions::MIN_MEMORY => Ok(bytes),
        _ => Err(format!(
            "give a size of at least {}MiB, such as 2GiB",
            WriteOptions::MIN_MEMORY >> 20
        )),
    }
}

fn parse_listen(text: &str) -> Result<String, &'static str> {
    match text.rsplit_once(':') {
        Some((host, port)) if !host.is_empty() && port.parse::<u16>().is_ok() => Ok(text.into()),
        _ => Err("give HOST:PORT, such as 127.0.0.1:7700"),
    }
}
