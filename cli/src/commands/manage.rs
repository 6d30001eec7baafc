//! `topkd verify`, `compact`, `drop` and `collections`.

use std::io::{self, IsTerminal};

use anyhow::{Result, bail};
use topkd_input::counted;
use topkd_model::json::{CommandCompacted, Dropped};
use topkd_model::{CollectionInfo, NamedSettings};

use crate::args::{self, TargetOnly};
use crate::output::{Output, Style, say, size};
use crate::progress::Progress;
use crate::target::Address;

pub fn verify(args: &TargetOnly, out: &mut Output) -> Result<()> {
    let target = args.open()?;
    let verified = {
        let _progress = Progress::start("verifying");
        target.verify()?
    };
    let sentence = format!("ok: {} in {}", size(verified.bytes), counted(verified.files, "file"));
    Ok(out.report(&verified, &sentence)?)
}

pub fn compact(args: &args::Compact, out: &mut Output) -> Result<()> {
    let target = args.collection.open()?;
    let merged = {
        let _progress = Progress::start("merging segments");
        target.compact(&args.resources)?.merged_segments
    };
    let stats = target.stats()?;
    let json = CommandCompacted {
        merged_segments: merged,
        segments: stats.segments,
        index_bytes: stats.index_bytes,
    };
    let done = match merged {
        0 => "nothing to merge".to_owned(),
        _ => format!("merged {}", counted(merged, "segment")),
    };
    let bytes = size(stats.index_bytes);
    let segments = counted(stats.segments, "segment");
    Ok(out.report(&json, &format!("{done}; the index is {bytes} in {segments}"))?)
}

pub fn drop_collection(args: &args::Drop, out: &mut Output) -> Result<()> {
    let target = args.collection.open()?;
    let name = args.collection.target.to_string_lossy();
    if !args.yes && io::stdin().is_terminal() {
        say(&format!("remove {name} with all its documents? [y/N]"));
        let mut answer = String::new();
        io::stdin().read_line(&mut answer)?;
        if !matches!(answer.trim().to_lowercase().as_str(), "y" | "yes") {
            bail!("{name} is kept");
        }
    }
    target.destroy()?;
    Ok(out.report(&Dropped { dropped: &name }, &format!("dropped {name}"))?)
}

pub fn collections(args: &args::Collections, out: &mut Output) -> Result<()> {
    let mut rows = Vec::new();
    for (name, settings) in Address::parse(&args.server_or_folder)?.collections()? {
        let NamedSettings { shards, replicas, .. } = settings;
        match out.style {
            Style::Json => out.json(&CollectionInfo::new(name, settings))?,
            _ => rows.push(vec![name, settings.layout, shards.to_string(), replicas.to_string()]),
        }
    }
    Ok(out.table(&["NAME", "LAYOUT", ">SHARDS", ">REPLICAS"], &rows)?)
}
