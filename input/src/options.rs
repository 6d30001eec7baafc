//! The flags that say how to read inputs.

use super::{EncodingChoice, Format};

/// How to read inputs. `topkd sync` stores them as JSON, so a field keeps its name.
#[derive(Debug, Clone, Default, PartialEq, clap::Args, serde::Serialize, serde::Deserialize)]
#[serde(default, deny_unknown_fields)]
#[command(about = None, long_about = None)]
pub struct Options {
    /// How to cut files into documents [default: by extension; under a folder, text]
    #[arg(long, value_enum, ignore_case = true)]
    pub format: Option<Format>,

    /// The files' encoding, such as utf-8, windows-1252 or gbk; raw keeps the bytes [default: detect]
    #[arg(long, value_name = "NAME")]
    pub encoding: Option<EncodingChoice>,

    /// The JSON field or column that holds a record's id [default: id]
    #[arg(long, value_name = "NAME")]
    pub id_field: Option<String>,

    /// The JSON field or column that holds a record's text [default: text]
    #[arg(long, value_name = "NAME")]
    pub text_field: Option<String>,

    /// Under --ranking weight, the field or column that holds a record's weight [default: weight]
    #[arg(long, value_name = "NAME")]
    pub weight_field: Option<String>,

    /// Takes a weight only from a field of exactly that name, not from one in another case. For a
    /// reader that wants weights without knowing whether they will be used.
    #[arg(skip)]
    pub exact_weight_field: bool,

    /// Name records FILE:1, FILE:2 and so on, for data without ids
    #[arg(long, conflicts_with = "id_field")]
    pub numbered_ids: bool,

    /// Start the id of a file under a folder with that folder's path
    #[arg(long)]
    pub path_ids: bool,

    /// Under folders, read only the files that match this glob (repeatable)
    #[arg(long, value_name = "GLOB")]
    pub include: Vec<String>,

    /// Under folders, leave out what matches this glob (repeatable)
    #[arg(long, value_name = "GLOB")]
    pub exclude: Vec<String>,

    /// Also read what .gitignore and .ignore files exclude
    #[arg(long)]
    pub no_ignore: bool,

    /// Follow symbolic links under folders
    #[arg(long)]
    pub follow_links: bool,

    /// Do not upper-case FASTA and FASTQ sequences
    #[arg(long)]
    pub keep_case: bool,

    /// In CSV and TSV, take quotation marks as ordinary characters
    #[arg(long)]
    pub no_quotes: bool,

    /// Report bad records and unreadable files, and go on without them
    #[arg(long)]
    pub skip_errors: bool,
}
