//! `topkd get`, `delete` and `export`.

use std::collections::HashSet;
use std::io::Write;

use anyhow::{Result, bail};
use topkd_input::counted;
use topkd_model::json::Deleted;

use super::index::maintain;
use crate::Usage;
use crate::args::{self, TargetOnly};
use crate::output::{Output, harmless};
use crate::progress::Progress;

pub fn get(args: &args::Get, out: &mut Output) -> Result<()> {
    check_id(&args.id)?;
    let Some(text) = args.collection.open()?.get(&args.id)? else {
        bail!("{} has no document \"{}\"", args.collection.target.display(), args.id);
    };
    if !out.is_terminal {
        return Ok(out.write_all(&text)?);
    }
    let mut has_escapes = false;
    for piece in text.split_inclusive(|byte| matches!(byte, b'\n' | b'\t')) {
        let (body, space) = match piece {
            [body @ .., b'\r', b'\n'] | [body @ .., b'\n'] => (body, "\n"),
            [body @ .., b'\t'] => (body, "\t"),
            body => (body, ""),
        };
        let safe = harmless(body);
        has_escapes |= safe.as_bytes() != body;
        write!(out, "{safe}{space}")?;
    }
    if has_escapes {
        if !text.ends_with(b"\n") {
            writeln!(out)?;
        }
        out.remark("control characters are shown as escapes; a pipe or file gets the exact bytes")?;
    }
    Ok(())
}

pub fn delete(args: &args::Delete, out: &mut Output) -> Result<()> {
    args.ids.iter().try_for_each(|id| check_id(id))?;
    let target = args.collection.open()?;
    let progress = Progress::start("deleting");
    let deleted = target.delete(&args.ids, &args.resources)?;
    maintain(&*target, &args.resources, &progress);
    drop(progress);

    let asked = args.ids.iter().collect::<HashSet<_>>().len() as u64;
    if deleted < asked {
        out.remark(&format!("found no document for {}", counted(asked - deleted, "id")))?;
    }
    let sentence = format!("deleted {}", counted(deleted, "document"));
    Ok(out.report(&Deleted { deleted }, &sentence)?)
}

pub fn export(args: &TargetOnly, out: &mut Output) -> Result<()> {
    let target = args.open()?;
    // The bar would tear the lines on a shared terminal.
    let progress = (!out.is_terminal).then(|| Progress::start("exporting"));
    if let Some(progress) = progress.as_ref().filter(|progress| progress.is_watched()) {
        progress.measure("exporting", Some(target.stats()?.text_bytes));
    }
    let mut done_bytes = 0;
    target.export(&mut |document| {
        done_bytes += document.text.len() as u64;
        progress.iter().for_each(|progress| progress.set_bytes(done_bytes));
        Ok(out.json(&document)?)
    })
}

fn check_id(id: &str) -> Result<(), Usage> {
    topkd_model::limits::check_id(id).map_err(|error| Usage(error.to_string()))
}
