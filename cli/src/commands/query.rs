//! `topkd search`, `count` and `list`.

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::io::Write;

use anyhow::{Result, bail};
use serde::Serialize;
use topkd_input::{self as input, counted};
use topkd_store::{Conditions, Query};

use super::hits::{HitJson, HitRows};
use super::plain;
use crate::Usage;
use crate::args::{self, Scope};
use crate::output::{Output, Style, harmless};
use crate::patterns::{self, PatternFile};
use crate::target::{Answer, Request, Searcher};

/// Batches are cut so that their answers hold about this many hits.
const HITS_IN_MEMORY: usize = 1 << 18;
/// Past this many hits, a terminal gets snippets only if it asks.
const MOST_HITS_WITH_SNIPPETS: usize = 1000;

pub fn search(args: &args::Search, out: &mut Output) -> Result<()> {
    #[derive(Serialize)]
    struct Hits<'a> {
        hits: Vec<HitJson<'a>>,
    }
    let mut batches = Batches::open(&args.patterns, &args.scope)?;
    let conditions = conditions(&args.scope, batches.first())?;
    let mut run = Run::start(&args.scope, &conditions, &args.input)?;
    let is_short = args.offset.saturating_add(args.k.get()) <= MOST_HITS_WITH_SNIPPETS;
    let snippets =
        args.snippets.map_or(usize::from(out.style == Style::Table && is_short), usize::from);
    let request = Request { k: args.k.get(), offset: args.offset, snippets, ..run.request };
    let has_labels = args.patterns.patterns.is_some();
    while let Some(batch) = batches.next((HITS_IN_MEMORY / request.k / snippets.max(1)).max(1))? {
        for (pattern, answer) in batch.iter().zip(run.searcher.search(&batch, request)?) {
            run.note(pattern, &answer, !answer.value.is_empty() || args.offset > 0);
            if out.style == Style::Json {
                let hits = answer.value.iter().map(HitJson::from).collect();
                out.json(&run.json(Hits { hits }, &answer))?;
                continue;
            }
            let label = run.label(pattern);
            let mut rows = if has_labels { HitRows::labelled(&label) } else { HitRows::default() };
            rows.has_scores = answer.value.iter().any(|hit| hit.score != hit.count as f64);
            if has_labels && out.style == Style::Table {
                writeln!(
                    out,
                    "\"{label}\"{}",
                    if answer.value.is_empty() { ": no hits" } else { "" }
                )?;
            }
            answer.value.iter().try_for_each(|hit| rows.write(hit, out))?;
            match out.style {
                Style::Table if has_labels => writeln!(out)?,
                Style::Table if rows.written == 0 => out.remark("no hits")?,
                _ => {}
            }
        }
    }
    run.finish(out)
}

pub fn count(args: &args::Count, out: &mut Output) -> Result<()> {
    #[derive(Serialize)]
    struct Totals {
        occurrences: u64,
        documents: u64,
    }
    let mut batches = Batches::open(&args.patterns, &args.scope)?;
    let conditions = conditions(&args.scope, batches.first())?;
    let mut run = Run::start(&args.scope, &conditions, &args.input)?;
    let has_labels = args.patterns.patterns.is_some();
    while let Some(batch) = batches.next(usize::MAX)? {
        for (pattern, answer) in batch.iter().zip(run.searcher.count(&batch, run.request)?) {
            let (occurrences, documents) = (answer.value.occurrences, answer.value.documents);
            run.note(pattern, &answer, occurrences > 0);
            if out.style == Style::Json {
                out.json(&run.json(Totals { occurrences, documents }, &answer))?;
                continue;
            }
            let (label, totals) = match out.style {
                Style::Table => (
                    format!("\"{}\": ", run.label(pattern)),
                    counted(occurrences, "occurrence") + " in " + &counted(documents, "document"),
                ),
                _ => (run.label(pattern) + "\t", format!("{occurrences}\t{documents}")),
            };
            writeln!(out, "{}{totals}", if has_labels { &label } else { "" })?;
        }
    }
    run.finish(out)
}

pub fn list(args: &args::List, out: &mut Output) -> Result<()> {
    let pattern = patterns::from_argument(&args.pattern, args.scope.hex)?;
    let conditions = conditions(&args.scope, Some(&pattern))?;
    let mut run = Run::start(&args.scope, &conditions, &args.input)?;
    let request = Request { offset: args.offset, min_count: args.min_count, ..run.request };
    let mut rows = HitRows::default();
    let answer = run.searcher.list(&pattern, request, &mut |hit| Ok(rows.write(&hit, out)?))?;
    run.note(&pattern, &answer, rows.written > 0 || args.offset > 0 || args.min_count > 1);
    match out.style {
        Style::Json if !answer.missing_shards.is_empty() => out.json(&run.json((), &answer))?,
        Style::Table if rows.written == 0 => out.remark("no hits")?,
        _ => {}
    }
    run.finish(out)
}

/// The conditions of the flags, checked together with the command line's `pattern` if it has one.
fn conditions(scope: &Scope, pattern: Option<&[u8]>) -> Result<Conditions> {
    let bytes = |patterns: &[OsString]| -> Result<Vec<Vec<u8>>> {
        patterns.iter().map(|pattern| Ok(patterns::from_argument(pattern, scope.hex)?)).collect()
    };
    let conditions = Conditions {
        or: bytes(&scope.or)?,
        and: bytes(&scope.and)?,
        not: bytes(&scope.not)?,
        id_prefix: scope.prefix.clone().unwrap_or_default(),
        ignore_case: scope.ignore_case,
        both_strands: scope.both_strands,
    };
    // One base is a pattern under any flags.
    let query = Query::new(pattern.unwrap_or(b"A")).conditions(&conditions);
    query.check().map_err(|error| Usage(error.to_string()))?;
    Ok(conditions)
}

/// The one pattern of the command line, or those of a file.
enum Batches {
    One(Option<Vec<u8>>),
    File(PatternFile),
}

impl Batches {
    fn open(args: &args::Patterns, scope: &Scope) -> Result<Self> {
        let Some(path) = &args.patterns else {
            let pattern = args.pattern.as_deref().unwrap_or_default();
            return Ok(Self::One(Some(patterns::from_argument(pattern, scope.hex)?)));
        };
        if path.as_os_str() == "-" && scope.target == *path {
            bail!(Usage("standard input (-) can be read only once".into()));
        }
        Ok(Self::File(PatternFile::open(path, scope.hex)?))
    }

    fn first(&self) -> Option<&[u8]> {
        if let Self::One(pattern) = self { pattern.as_deref() } else { None }
    }

    fn next(&mut self, most: usize) -> Result<Option<Vec<Vec<u8>>>> {
        Ok(match self {
            Self::One(pattern) => pattern.take().map(|pattern| vec![pattern]),
            Self::File(file) => Some(file.next_batch(most)?).filter(|batch| !batch.is_empty()),
        })
    }
}

/// One command's queries, and what there is to say about their answers at the end.
struct Run<'c> {
    searcher: Box<dyn Searcher>,
    request: Request<'c>,
    hex: bool,
    missing_shards: BTreeSet<u32>,
    /// Upper-case forms of the first lower-case patterns that found nothing.
    upper_cased: Vec<Vec<u8>>,
}

#[derive(Serialize)]
struct AnswerJson<'a, T> {
    #[serde(flatten)]
    value: T,
    #[serde(skip_serializing_if = "Option::is_none")]
    missing_shards: Option<&'a [u32]>,
}

impl<'c> Run<'c> {
    const UPPER_CASE_TRIES: usize = 16;

    fn start(scope: &Scope, conditions: &'c Conditions, input: &input::Options) -> Result<Self> {
        Ok(Self {
            searcher: plain::searcher(&scope.target, input)?,
            request: Request { allow_partial: scope.allow_partial, conditions, ..Request::top(1) },
            hex: scope.hex,
            missing_shards: BTreeSet::new(),
            upper_cased: Vec::new(),
        })
    }

    fn json<'a, T, V>(&self, value: T, answer: &'a Answer<V>) -> AnswerJson<'a, T> {
        let missing_shards = self.request.allow_partial.then_some(&*answer.missing_shards);
        AnswerJson { value, missing_shards }
    }

    fn label(&self, pattern: &[u8]) -> String {
        match self.hex {
            true => pattern.iter().map(|byte| format!("{byte:02x}")).collect(),
            false => harmless(pattern),
        }
    }

    fn note<T>(&mut self, pattern: &[u8], answer: &Answer<T>, may_occur: bool) {
        self.missing_shards.extend(&answer.missing_shards);
        let is_sequence = pattern.iter().all(|c| c.is_ascii_alphabetic() || b"*-".contains(c));
        if !may_occur
            && !self.hex
            && !self.request.conditions.ignore_case
            && is_sequence
            && pattern.iter().any(u8::is_ascii_lowercase)
            && self.upper_cased.len() < Self::UPPER_CASE_TRIES
        {
            self.upper_cased.push(pattern.to_ascii_uppercase());
        }
    }

    fn finish(self, out: &mut Output) -> Result<()> {
        if !self.missing_shards.is_empty() {
            let shards: Vec<_> = self.missing_shards.iter().map(u32::to_string).collect();
            out.remark(&format!("the answer is partial; missing shards: {}", shards.join(", ")))?;
        }
        if self.upper_cased.is_empty() {
            return Ok(());
        }
        // Only a hint: the answers stand even if this query fails.
        let answers = self.searcher.search(&self.upper_cased, self.request).unwrap_or_default();
        if let Some(at) = answers.iter().position(|answer| !answer.value.is_empty()) {
            out.remark(&format!(
                "the upper-case \"{}\" does occur: searches match case without -i, and FASTA and FASTQ are \
                 upper-cased unless indexed with --keep-case",
                harmless(&self.upper_cased[at])
            ))?;
        }
        Ok(())
    }
}
