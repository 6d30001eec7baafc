//! `topkd stats`.

use std::cmp::Reverse;
use std::io::Write;

use anyhow::Result;
use indicatif::HumanCount;
use serde::Serialize;
use topkd_model::json::CommandStats;
use topkd_model::{NamedSettings, Stats};

use super::sync::{SyncedFolder, synced_folders};
use crate::args::TargetOnly;
use crate::output::{Output, Style, harmless, say, size};

#[derive(Serialize)]
struct StatsJson<'a> {
    #[serde(flatten)]
    sizes: CommandStats<'a>,
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    synced_folders: &'a [SyncedFolder],
}

pub fn stats(args: &TargetOnly, out: &mut Output) -> Result<()> {
    let target = args.open()?;
    let stats = target.stats()?;
    let settings = target.settings()?;
    let folders = synced_folders(&*target).unwrap_or_else(|error| {
        say(&format!("warning: cannot tell which folders are synced: {}", crate::describe(&error)));
        Vec::new()
    });
    let sizes = CommandStats { stats: &stats, settings: &settings };
    match out.style {
        Style::Json => Ok(out.json(&StatsJson { sizes, synced_folders: &folders })?),
        Style::Plain => {
            name_value_lines(&stats, &settings, out)?;
            folder_lines(&folders, out)
        }
        Style::Table => table(&stats, &settings, &folders, out),
    }
}

fn folder_lines(folders: &[SyncedFolder], out: &mut Output) -> Result<()> {
    for (index, SyncedFolder { folder, synced_at }) in folders.iter().enumerate() {
        writeln!(out, "synced_folders.{index}.folder\t{}", harmless(folder))?;
        if let Some(time) = synced_at {
            writeln!(out, "synced_folders.{index}.synced_at\t{time}")?;
        }
    }
    Ok(())
}

/// The keys and values of the JSON, one a line, in the order that scripts know.
fn name_value_lines(stats: &Stats, settings: &NamedSettings, out: &mut Output) -> Result<()> {
    const KEYS: &str = "documents text_bytes index_bytes deleted_documents deleted_text_bytes \
                        segments layout ranking shards replicas average_length";
    let json = serde_json::to_value(CommandStats { stats, settings })?;
    for (name, value) in KEYS.split(' ').filter_map(|name| Some((name, json.get(name)?))) {
        writeln!(out, "{name}\t{}", value.as_str().map_or_else(|| value.to_string(), harmless))?;
    }
    for (name, bytes) in &stats.components {
        writeln!(out, "components.{}\t{bytes}", harmless(name))?;
    }
    for (format, segments) in &stats.segment_formats {
        writeln!(out, "segment_formats.{format}\t{segments}")?;
    }
    Ok(())
}

/// Such as ` (2 in format 1, 3 in format 2)`, or nothing if no format is known.
fn formats(stats: &Stats) -> String {
    let describe = |(format, segments)| format!("{segments} in format {format}");
    let counts = Vec::from_iter(stats.segment_formats.iter().map(describe));
    if counts.is_empty() { String::new() } else { format!(" ({})", counts.join(", ")) }
}

fn table(
    stats: &Stats,
    settings: &NamedSettings,
    folders: &[SyncedFolder],
    out: &mut Output,
) -> Result<()> {
    let stored_text = stats.text_bytes + stats.deleted_text_bytes;
    let ratio = |bytes: u64| match stored_text {
        0 => "-".to_owned(),
        _ => format!("{:.3}", bytes as f64 / stored_text as f64),
    };
    writeln!(out, "documents  {}", HumanCount(stats.documents))?;
    writeln!(out, "text       {}", size(stats.text_bytes))?;
    if stats.deleted_documents > 0 {
        let documents = HumanCount(stats.deleted_documents);
        let text = size(stats.deleted_text_bytes);
        writeln!(out, "deleted    {documents} ({text}), kept until a merge or `topkd compact`")?;
    }
    for folder in folders {
        writeln!(out, "synced     with {} {}", harmless(&folder.folder), folder.age())?;
    }
    writeln!(out, "layout     {}", harmless(&settings.layout))?;
    let average = settings.average_length.map(|length| format!(" (average length {length:.1})"));
    writeln!(out, "ranking    {}{}", harmless(&settings.ranking), average.unwrap_or_default())?;
    writeln!(out, "shards     {}", settings.shards)?;
    writeln!(out, "replicas   {}", settings.replicas)?;
    writeln!(out, "segments   {}{}\n", stats.segments, formats(stats))?;

    let mut parts: Vec<_> =
        stats.components.iter().map(|(name, &bytes)| (&**name, bytes)).collect();
    parts.sort_by_key(|&(_, bytes)| Reverse(bytes));
    parts.push(("whole index", stats.index_bytes));
    let rows: Vec<_> = parts
        .into_iter()
        .map(|(name, bytes)| vec![name.into(), size(bytes), ratio(bytes)])
        .collect();
    Ok(out.table(&["COMPONENT", ">SIZE", ">PER TEXT BYTE"], &rows)?)
}
