//! The formats, and how a file's name or first bytes choose one.

use std::path::Path;

use super::{Options, compression, table};

/// How a file is cut into documents.
#[derive(
    Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum, serde::Serialize, serde::Deserialize,
)]
#[serde(rename_all = "lowercase")]
pub enum Format {
    /// By extension, under folders too
    Auto,
    /// The whole file is one document
    #[value(alias = "file", alias = "txt")]
    Text,
    /// One document a line
    #[value(alias = "line")]
    Lines,
    /// JSON Lines: one object a line
    #[value(alias = "ndjson", alias = "jsonlines")]
    Jsonl,
    /// A JSON array of objects
    Json,
    /// A table with a header; commas, semicolons, tabs or bars
    Csv,
    /// The same, trying tabs first
    Tsv,
    /// Sequences, each after a >header
    Fasta,
    /// Sequencing reads with qualities
    Fastq,
}

impl Format {
    /// The format that a name such as `reads.fq.gz` stands for.
    pub(super) fn of_path(path: &Path) -> Option<Self> {
        let inner = match compression::has_extension(path) {
            true => Path::new(path.file_stem()?),
            false => path,
        };
        Some(match inner.extension()?.to_str()?.to_ascii_lowercase().as_str() {
            "jsonl" | "ndjson" | "jsonlines" => Self::Jsonl,
            "json" => Self::Json,
            "csv" => Self::Csv,
            "tsv" | "tab" => Self::Tsv,
            "fa" | "fasta" | "fas" | "fna" | "faa" | "ffn" | "frn" | "mpfa" => Self::Fasta,
            "fq" | "fastq" => Self::Fastq,
            _ => return None,
        })
    }

    /// The format of a pipe, which has no name to go by.
    pub(super) fn of_content(start: &[u8], options: &Options) -> Self {
        let start = start.trim_ascii_start();
        let mut lines = start.split(|&byte| byte == b'\n');
        match start {
            [] | [b'{', ..] => Self::Jsonl,
            [b'[', rest @ ..] if matches!(rest.trim_ascii_start(), [b'{' | b']', ..]) => Self::Json,
            [b'>', ..] => Self::Fasta,
            [b'@', ..] if lines.nth(2).is_some_and(|line| line.starts_with(b"+")) => Self::Fastq,
            _ if table::has_header(start, options) => Self::Csv,
            _ => Self::Text,
        }
    }

    pub(super) fn description(self) -> &'static str {
        match self {
            Self::Auto | Self::Text => "one document",
            Self::Lines => "one document a line",
            Self::Jsonl | Self::Json => "JSON",
            Self::Csv | Self::Tsv => "a table",
            Self::Fasta => "FASTA",
            Self::Fastq => "FASTQ",
        }
    }
}
