//! `topkd stats`.

use std::cmp::Reverse;
use std::io::Write;

use anyhow::Result;
use indicatif::HumanCount;
use serde_json::json;
use topkd_store::Stats;

use crate::args::TargetOnly;
use crate::output::{Output, Style, harmless, size};
use crate::target::Settings;

pub fn stats(args: &TargetOnly, out: &mut Output) -> Result<()> {
    let target = args.open()?;
    let (stats, settings) = (target.stats()?, target.settings()?);
    if out.style == Style::Table {
        return table(&stats, &settings, out);
    }
    let fields = [
        ("documents", json!(stats.documents)),
        ("text_bytes", json!(stats.text_bytes)),
        ("index_bytes", json!(stats.index_bytes)),
        ("deleted_documents", json!(stats.deleted_documents)),
        ("deleted_text_bytes", json!(stats.deleted_text_bytes)),
        ("segments", json!(stats.segments)),
        ("layout", json!(settings.layout)),
        ("ranking", json!(settings.ranking)),
        ("shards", json!(settings.shards)),
        ("replicas", json!(settings.replicas)),
    ];
    let average_length = settings.average_length.map(|length| ("average_length", json!(length)));
    let fields = fields.into_iter().chain(average_length);
    if out.style == Style::Json {
        let fields = fields.chain([("components", json!(stats.components))]);
        return Ok(out.json(&fields.collect::<serde_json::Value>())?);
    }
    for (name, value) in fields {
        writeln!(out, "{name}\t{}", value.as_str().map_or_else(|| value.to_string(), harmless))?;
    }
    for (name, bytes) in &stats.components {
        writeln!(out, "components.{}\t{bytes}", harmless(name))?;
    }
    Ok(())
}

fn table(stats: &Stats, settings: &Settings, out: &mut Output) -> Result<()> {
    let stored_text = stats.text_bytes + stats.deleted_text_bytes;
    let ratio = |bytes: u64| match stored_text {
        0 => "-".to_owned(),
        _ => format!("{:.3}", bytes as f64 / stored_text as f64),
    };
    writeln!(out, "documents  {}", HumanCount(stats.documents))?;
    writeln!(out, "text       {}", size(stats.text_bytes))?;
    if stats.deleted_documents > 0 {
        let (documents, text) =
            (HumanCount(stats.deleted_documents), size(stats.deleted_text_bytes));
        writeln!(out, "deleted    {documents} ({text}), kept until a merge or `topkd compact`")?;
    }
    writeln!(out, "layout     {}", harmless(&settings.layout))?;
    let average = settings.average_length.map(|length| format!(" (average length {length:.1})"));
    writeln!(out, "ranking    {}{}", harmless(&settings.ranking), average.unwrap_or_default())?;
    writeln!(out, "shards     {}", settings.shards)?;
    writeln!(out, "replicas   {}", settings.replicas)?;
    writeln!(out, "segments   {}\n", stats.segments)?;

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
