//! The tools `search`, `grep`, `count` and `get`. The model reads the doc comments on their arguments.

use std::ops::ControlFlow;
use std::sync::Arc;

use anyhow::{Context, Result, anyhow};
use rmcp::model::{JsonObject, Tool, ToolAnnotations};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};
use topkd_input::counted;
use topkd_model::{GrepOptions, GrepReport, Query, quoted};

use super::page::{Page, excerpt, whole_characters};
use crate::output::{harmless, harmless_but_tabs};
use crate::target::{Searcher, Target};

/// Larger arguments are taken as these, since a page would not hold more.
const MOST_HITS: usize = 100;
const MOST_SNIPPETS: usize = 10;
const MOST_CONTEXT: u32 = 20;
/// `get` cuts a line here. Even with every byte escaped, that fits a page.
const LONGEST_LINE: usize = 4000;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Search {
    /// The exact text to find, or with `regex` a regular expression.
    pattern: String,
    /// The pattern is a regular expression in ripgrep's syntax.
    #[serde(default)]
    regex: bool,
    /// Match upper and lower case alike.
    #[serde(default)]
    ignore_case: bool,
    /// Match whole words only.
    #[serde(default)]
    word: bool,
    /// Keep only files whose path matches these globs, such as `*.rs`; `!` negates one.
    #[serde(default)]
    glob: Vec<String>,
    /// How many files to give: 10 by default, and at most 100.
    k: Option<usize>,
    /// Skip this many of the best files.
    #[serde(default)]
    offset: usize,
    /// How many matches to show of each file: 2 by default, and at most 10.
    snippets: Option<usize>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Count {
    /// The exact text to count, or with `regex` a regular expression.
    pattern: String,
    /// The pattern is a regular expression in ripgrep's syntax.
    #[serde(default)]
    regex: bool,
    /// Match upper and lower case alike.
    #[serde(default)]
    ignore_case: bool,
    /// Match whole words only.
    #[serde(default)]
    word: bool,
    /// Keep only files whose path matches these globs, such as `*.rs`; `!` negates one.
    #[serde(default)]
    glob: Vec<String>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Grep {
    /// A regular expression in ripgrep's syntax.
    pattern: String,
    /// The pattern is exact text, and no regular expression.
    #[serde(default)]
    fixed_strings: bool,
    /// Match upper and lower case alike.
    #[serde(default)]
    ignore_case: bool,
    /// Match whole words only.
    #[serde(default)]
    word: bool,
    /// Let a match cross line ends.
    #[serde(default)]
    multiline: bool,
    /// Keep only files whose path matches these globs, such as `*.rs`; `!` negates one.
    #[serde(default)]
    glob: Vec<String>,
    /// Search only these files or folders.
    #[serde(default)]
    paths: Vec<String>,
    /// Lines to show before and after each match, at most 20.
    #[serde(default)]
    context: u32,
    /// Give only the paths of the files that match.
    #[serde(default)]
    files_only: bool,
    /// The most lines to give: 100 by default.
    limit: Option<usize>,
    /// Skip this many lines of the answer.
    #[serde(default)]
    offset: usize,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Get {
    /// The file's path, as `search` and `grep` give it.
    id: String,
    /// The first line to give, from 1.
    line: Option<usize>,
    /// How many bytes of that line to skip, to read on in a very long one.
    #[serde(default)]
    column: usize,
    /// The most lines to give: 200 by default.
    limit: Option<usize>,
}

pub enum Call {
    Search(Search),
    Grep(Grep),
    Count(Count),
    Get(Get),
}

/// The tools, for a server with these collections.
pub fn describe_all(collections: &[&str]) -> Vec<Tool> {
    vec![
        describe::<Search>(
            "search",
            "Finds the files that match a pattern most often, best first, with their first matches. \
             Start here when a pattern may be common.",
            collections,
        ),
        describe::<Grep>(
            "grep",
            "Lists the lines that match a regular expression, as PATH:LINE:TEXT in path order.",
            collections,
        ),
        describe::<Count>(
            "count",
            "Counts a pattern's matches, and the files that have one.",
            collections,
        ),
        describe::<Get>("get", "Reads lines of one file, with their numbers.", collections),
    ]
}

fn describe<T: JsonSchema + 'static>(
    name: &'static str,
    text: &'static str,
    collections: &[&str],
) -> Tool {
    let mut tool = Tool::new(name, text, JsonObject::new()).with_input_schema::<T>();
    let schema = Arc::make_mut(&mut tool.input_schema);
    schema["properties"]["collection"] =
        json!({ "type": "string", "enum": collections, "description": "The collection to ask." });
    if let (Some(Value::Array(required)), true) =
        (schema.get_mut("required"), collections.len() > 1)
    {
        required.push("collection".into());
    }
    tool.with_annotations(ToolAnnotations::new().read_only(true).open_world(false))
}

impl Call {
    /// `None` if there is no tool of that `name`.
    pub fn parse(name: &str, arguments: JsonObject) -> Option<Result<Self>> {
        let arguments = Value::Object(arguments);
        let call = match name {
            "search" => serde_json::from_value(arguments).map(Self::Search),
            "grep" => serde_json::from_value(arguments).map(Self::Grep),
            "count" => serde_json::from_value(arguments).map(Self::Count),
            "get" => serde_json::from_value(arguments).map(Self::Get),
            _ => return None,
        };
        Some(call.context("wrong arguments"))
    }

    pub fn run(self, target: &dyn Target, searcher: &dyn Searcher) -> Result<String> {
        match self {
            Self::Search(call) => call.run(searcher),
            Self::Grep(call) => call.run(searcher),
            Self::Count(call) => call.run(searcher),
            Self::Get(call) => call.run(target),
        }
    }
}

fn query(regex: bool, ignore_case: bool, word: bool, globs: Vec<String>) -> Query {
    globs
        .into_iter()
        .fold(Query::new().regex(regex).ignore_case(ignore_case).word(word), Query::glob)
}

impl Search {
    fn run(self, searcher: &dyn Searcher) -> Result<String> {
        let k = self.k.unwrap_or(10).clamp(1, MOST_HITS);
        // One more hit tells whether there are more.
        let query = query(self.regex, self.ignore_case, self.word, self.glob)
            .k(k + 1)
            .offset(self.offset)
            .snippets(self.snippets.unwrap_or(2).min(MOST_SNIPPETS));
        let answers = searcher.search(&[self.pattern.into_bytes()], &query)?;
        let mut page = Page::default();
        for (rank, hit) in answers.iter().flat_map(|answer| &answer.value).enumerate() {
            let mut text = format!("{} ({})", harmless(&hit.id), hit.count);
            for snippet in &hit.snippets {
                text += &format!(
                    "\n  {}: {}",
                    snippet.line,
                    excerpt(&snippet.text, snippet.mark.start)
                );
            }
            if rank == k || !page.add(&text) {
                let note = format!("more files match: go on with offset {}", self.offset + rank);
                return Ok(page.finish(Some(&note)));
            }
        }
        let none = if self.regex { "no match" } else { "no match of this exact text; see `regex`" };
        let note = page.is_empty().then_some(none);
        Ok(page.finish(note))
    }
}

impl Count {
    fn run(self, searcher: &dyn Searcher) -> Result<String> {
        let query = query(self.regex, self.ignore_case, self.word, self.glob);
        let answers = searcher.count(&[self.pattern.into_bytes()], &query)?;
        let totals = answers.first().map(|answer| answer.value).unwrap_or_default();
        let occurrences = counted(totals.occurrences, "occurrence");
        Ok(format!("{occurrences} in {}", counted(totals.documents, "file")))
    }
}

impl Grep {
    fn run(self, searcher: &dyn Searcher) -> Result<String> {
        let query = query(!self.fixed_strings, self.ignore_case, self.word, self.glob);
        let mut options = GrepOptions::new();
        options.report = if self.files_only { GrepReport::WithMatch } else { GrepReport::Lines };
        options.before_context = self.context.min(MOST_CONTEXT);
        options.after_context = options.before_context;
        options.paths = self.paths;

        let end = self.offset.saturating_add(self.limit.unwrap_or(100).max(1));
        let mut page = Page::default();
        let mut passed = 0;
        let mut has_more = false;
        let mut add = |line: &dyn Fn() -> String| {
            has_more = passed == end || passed >= self.offset && !page.add(&line());
            passed += usize::from(!has_more);
            if has_more { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        };
        searcher.grep(
            self.pattern.as_bytes(),
            &query.multiline(self.multiline),
            &options,
            &mut |batch| {
                for piece in batch {
                    let id = harmless(&piece.id);
                    if self.files_only {
                        add(&|| id.clone())?;
                    }
                    for line in &piece.lines {
                        let separator = if line.is_context { '-' } else { ':' };
                        let mut focus = line.matches.first().map_or(0, |first| first.start);
                        for (text, number) in
                            line.text.split_inclusive(|&byte| byte == b'\n').zip(line.number..)
                        {
                            add(&|| {
                                format!(
                                    "{id}{separator}{number}{separator}{}",
                                    excerpt(text, focus)
                                )
                            })?;
                            focus = 0;
                        }
                    }
                }
                ControlFlow::Continue(())
            },
        )?;
        let more = format!("more lines match: narrow the search, or go on with offset {passed}");
        let note =
            if has_more { Some(more.as_str()) } else { page.is_empty().then_some("no match") };
        Ok(page.finish(note))
    }
}

impl Get {
    fn run(self, target: &dyn Target) -> Result<String> {
        let text = target
            .get(&self.id)?
            .ok_or_else(|| anyhow!("there is no file {}", quoted(&self.id)))?;
        let first = self.line.unwrap_or(1).max(1);
        let limit = self.limit.unwrap_or(200).max(1);
        let mut page = Page::default();
        let mut column = self.column;
        let lines = text.split_inclusive(|&byte| byte == b'\n');
        for (line, number) in lines.clone().zip(1..).skip(first - 1) {
            let line =
                line.strip_suffix(b"\n").map_or(line, |it| it.strip_suffix(b"\r").unwrap_or(it));
            let shown = whole_characters(line, column..column.saturating_add(LONGEST_LINE));
            let numbered = format!("{number}: {}", harmless_but_tabs(&line[shown.clone()]));
            if number - first == limit || !page.add(&numbered) {
                return Ok(page.finish(Some(&format!("the file goes on at line {number}"))));
            }
            if shown.end < line.len() {
                let note = format!("the file goes on at line {number}, column {}", shown.end);
                return Ok(page.finish(Some(&note)));
            }
            column = 0;
        }
        let note = page
            .is_empty()
            .then(|| format!("the file has {}", counted(lines.count() as u64, "line")));
        Ok(page.finish(note.as_deref()))
    }
}
