//! From the flags of `grep` to what is asked of a collection.

use std::ffi::OsString;
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use anyhow::{Context, Result, bail};
use topkd_model::limits::MAX_PATTERN_BYTES;
use topkd_model::{GrepOptions, GrepReport, Query};

use crate::args::grep::Grep;

/// All patterns are regular expressions by now, and those that select lines are one.
pub struct Request {
    pub pattern: String,
    pub query: Query,
    pub options: GrepOptions,
}

impl Request {
    pub fn new(args: &Grep) -> Result<Self> {
        let matching = &args.matching;
        let expression = |pattern: &[u8]| -> Result<String> {
            if matching.fixed_strings {
                return Ok(topkd_pattern::escape(pattern));
            }
            let not_utf8 = |error: std::str::Utf8Error| topkd_pattern::Error::NotUtf8 {
                index: error.valid_up_to(),
            };
            Ok(str::from_utf8(pattern).map_err(not_utf8)?.to_owned())
        };
        let expressions = |patterns: &[OsString]| -> Result<Vec<String>> {
            patterns.iter().map(|pattern| expression(pattern.as_encoded_bytes())).collect()
        };

        let mut options = options(args);
        let mut patterns = expressions(&matching.regexp)?;
        for file in &matching.file {
            let lines = lines_of(file).with_context(|| file.display().to_string())?;
            for (line, number) in lines.iter().zip(1..) {
                let place = || format!("{}, line {number}", file.display());
                patterns.push(expression(line).with_context(place)?);
            }
        }
        let is_path =
            args.summary.files || !matching.regexp.is_empty() || !matching.file.is_empty();
        match &args.pattern {
            Some(path) if is_path => options.paths.insert(0, path.to_string_lossy().into_owned()),
            pattern => patterns.extend(expressions(pattern.as_slice())?),
        }
        patterns.extend(expressions(&matching.or)?);
        let pattern = topkd_pattern::any_of(&patterns)?;

        let and = expressions(&args.filters.and)?;
        let not = expressions(&args.filters.not)?;
        let all = || topkd_pattern::any_of(&[&patterns[..], &and, &not].concat());
        let ignore_case = matching.ignore_case
            || matching.smart_case && topkd_pattern::smart_case_ignores(&all()?)?;

        let mut query = Query::new().regex(true).ignore_case(ignore_case);
        query = query.word(matching.word_regexp).multiline(matching.multiline);
        query.allow_partial = args.allow_partial;
        query.conditions.and = and.into_iter().map(String::into_bytes).collect();
        query.conditions.not = not.into_iter().map(String::into_bytes).collect();
        query.conditions.globs = args.filters.glob.clone();
        query.conditions.id_prefix = args.filters.prefix.clone().unwrap_or_default();
        Ok(Self { pattern, query, options })
    }
}

fn options(args: &Grep) -> GrepOptions {
    let Grep { matching, summary, lines, .. } = args;
    let mut options = GrepOptions::new();
    options.report = if summary.files {
        GrepReport::Searched
    } else if summary.files_without_match {
        GrepReport::WithoutMatch
    } else if summary.count || summary.count_matches {
        GrepReport::Counts
    } else if summary.files_with_matches || summary.quiet {
        GrepReport::WithMatch
    } else {
        GrepReport::Lines
    };
    options.invert = matching.invert_match;
    options.whole_line = matching.line_regexp;
    options.crlf = matching.crlf;
    options.binary_as_text = matching.text;
    options.max_count = matching.max_count;
    options.before_context = lines.before_context.or(lines.context).unwrap_or(0);
    options.after_context = lines.after_context.or(lines.context).unwrap_or(0);
    options.paths = args.paths.clone();
    options.types = args.filters.types.clone();
    options.not_types = args.filters.not_types.clone();
    options
}

/// The lines of a file of patterns, without their ends. An empty one is a pattern too.
fn lines_of(path: &Path) -> Result<Vec<Vec<u8>>> {
    let file: Box<dyn Read> = match path.to_str() {
        Some("-") => Box::new(io::stdin()),
        _ => Box::new(File::open(path)?),
    };
    let mut bytes = Vec::new();
    let text = topkd_input::unmarked_text(file, MAX_PATTERN_BYTES)?;
    text.take(MAX_PATTERN_BYTES as u64 + 1).read_to_end(&mut bytes)?;
    if bytes.len() > MAX_PATTERN_BYTES {
        bail!("the patterns are over the limit of {} MiB together", MAX_PATTERN_BYTES >> 20);
    }
    // A lone CR is part of a pattern, unless the file has no other line end.
    let end = if bytes.contains(&b'\n') { b'\n' } else { b'\r' };
    let without_end = |line: &[u8]| {
        let line = line.strip_suffix(b"\n").unwrap_or(line);
        line.strip_suffix(b"\r").unwrap_or(line).to_vec()
    };
    Ok(bytes.split_inclusive(|&byte| byte == end).map(without_end).collect())
}
