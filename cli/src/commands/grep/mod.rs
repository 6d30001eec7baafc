//! `topkd grep`.

mod json;
mod request;
mod text;

use std::io::{self, Write};
use std::ops::ControlFlow;

use anyhow::{Result, bail};
use topkd_model::{DocumentLines, GrepOptions, GrepReport, Query, quoted};

use self::json::JsonPrinter;
use self::request::Request;
use self::text::TextPrinter;
use super::plain::Purpose;
use super::sync::remark_on_age;
use super::{explain, plain};
use crate::args::grep::Grep;
use crate::output::{Output, Style};
use crate::target::Searcher;

enum Printer<'a> {
    Text(TextPrinter<'a>),
    Json(JsonPrinter),
    /// The first match ends the grep.
    Quiet,
}

/// Returns whether anything was found.
pub fn grep(args: &Grep, out: &mut Output) -> Result<bool> {
    let Request { pattern, query, mut options } = Request::new(args)?;
    // A wrong pattern is refused before the target is opened.
    let crosses_lines =
        topkd_pattern::Grep::new(pattern.as_bytes(), &query.conditions, &options)?.crosses_lines();
    let mut printer = match out.style {
        _ if args.summary.quiet => Printer::Quiet,
        Style::Json => Printer::Json(JsonPrinter::new(!args.lines.no_line_number)),
        _ => Printer::Text(TextPrinter::new(args, &options, crosses_lines, out.is_terminal)),
    };
    options.match_ranges = match &printer {
        Printer::Text(printer) => printer.needs_matches(),
        Printer::Json(_) => true,
        Printer::Quiet => false,
    };

    let searcher = plain::searcher(&args.target, &args.input, Purpose::Grep)?;
    let mut has_found = false;
    let mut written = Ok(());
    let answer = searcher.grep(pattern.as_bytes(), &query, &options, &mut |batch| {
        has_found = true;
        written = printer.write(&batch, out);
        match written {
            Ok(()) if !args.summary.quiet => ControlFlow::Continue(()),
            _ => ControlFlow::Break(()),
        }
    })?;
    written?;
    if let Printer::Json(printer) = printer {
        printer.finish(out)?;
    }

    if args.explain {
        explain::write(&answer.value, out)?;
    }
    super::query::remark_on_missing(&answer.missing_shards, out)?;
    if !(has_found && args.summary.quiet) && answer.missing_shards.is_empty() {
        check_paths(&*searcher, &options.paths)?;
    }
    if !args.summary.quiet {
        remark_on_age(&args.target, out)?;
    }
    Ok(has_found)
}

impl Printer<'_> {
    fn write(&mut self, batch: &[DocumentLines], out: &mut Output) -> io::Result<()> {
        for piece in batch {
            match self {
                Self::Text(printer) => printer.write(piece, out)?,
                Self::Json(printer) => printer.write(piece, out)?,
                Self::Quiet => {}
            }
        }
        // The next batch may be long in coming.
        out.flush()
    }
}

/// Fails if one of `paths` is neither an id nor a folder of ids. It is probably mistyped.
fn check_paths(searcher: &dyn Searcher, paths: &[String]) -> Result<()> {
    // Each test is a call, which a list from `xargs` should not multiply.
    const MOST_TESTED: usize = 16;
    for path in paths.iter().take(MOST_TESTED) {
        let mut options = GrepOptions::new();
        options.report = GrepReport::Searched;
        options.paths = vec![path.clone()];
        let mut exists = false;
        searcher.grep(b"unused", &Query::new(), &options, &mut |_| {
            exists = true;
            ControlFlow::Break(())
        })?;
        if !exists {
            bail!("{} is neither an id nor a folder of ids; --files lists the ids", quoted(path));
        }
    }
    Ok(())
}
