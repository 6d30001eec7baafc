//! `topkd search`, `count` and `list`.

use std::collections::BTreeSet;
use std::io::Write;

use anyhow::{Result, bail};
use topkd_input::{self as input, counted};
use topkd_model::json::{Counted, Found, LeftOut};
use topkd_model::{Answer, Hit, Query, Totals};

use super::explain;
use super::hints::Hints;
use super::hits::HitRows;
use super::plain::{self, Purpose};
use super::sync::remark_on_age;
use crate::Usage;
use crate::args::{self, Scope};
use crate::output::{Output, Style, harmless};
use crate::patterns::{self, PatternFile};
use crate::target::Searcher;

/// Batches are cut so that their answers hold about this many hits.
const HITS_IN_MEMORY: usize = 1 << 18;
/// Past this many hits, a terminal gets snippets only if it asks.
const MOST_HITS_WITH_SNIPPETS: usize = 1000;

pub fn search(args: &args::Search, out: &mut Output) -> Result<()> {
    let mut batches = Batches::open(&args.patterns, &args.scope)?;
    let mut run = Run::start(&args.scope, batches.first(), &args.input)?;
    let query = run.query.clone().k(args.k.get()).offset(args.offset);
    let shows_one = out.style == Style::Table && query.depth() <= MOST_HITS_WITH_SNIPPETS;
    let query = query.snippets(args.snippets.map_or(usize::from(shows_one), usize::from));

    let batch_patterns = (HITS_IN_MEMORY / query.k / query.snippets.max(1)).max(1);
    while let Some(batch) = batches.next(batch_patterns)? {
        for (pattern, answer) in batch.iter().zip(run.searcher.search(&batch, &query)?) {
            run.note(pattern, &answer, !answer.value.is_empty() || args.offset > 0);
            if out.style == Style::Json {
                out.json(&Found { hits: &answer.value, missing_shards: run.left_out(&answer) })?;
            } else {
                let label = args.patterns.patterns.is_some().then(|| run.label(pattern));
                write_hits(&answer.value, label.as_deref(), out)?;
            }
            if args.explain {
                explain::write(&run.searcher.explain(pattern, &query)?, out)?;
            }
        }
    }
    run.finish(out)?;
    Ok(remark_on_age(&args.scope.target, out)?)
}

/// One pattern's hits. `label` names the pattern, where there are several.
fn write_hits(hits: &[Hit], label: Option<&str>, out: &mut Output) -> Result<()> {
    let is_table = out.style == Style::Table;
    if is_table && let Some(label) = label {
        writeln!(out, "\"{label}\"{}", if hits.is_empty() { ": no hits" } else { "" })?;
    }
    let mut rows = label.map_or_else(HitRows::default, HitRows::labelled);
    rows.has_scores = hits.iter().any(|hit| hit.score != hit.count as f64);
    for hit in hits {
        rows.write(hit, out)?;
    }
    if is_table && label.is_some() {
        writeln!(out)?;
    } else if is_table && hits.is_empty() {
        out.remark("no hits")?;
    }
    Ok(())
}

pub fn count(args: &args::Count, out: &mut Output) -> Result<()> {
    let mut batches = Batches::open(&args.patterns, &args.scope)?;
    let mut run = Run::start(&args.scope, batches.first(), &args.input)?;
    while let Some(batch) = batches.next(usize::MAX)? {
        for (pattern, answer) in batch.iter().zip(run.searcher.count(&batch, &run.query)?) {
            run.note(pattern, &answer, answer.value.occurrences > 0);
            if out.style == Style::Json {
                out.json(&Counted { totals: answer.value, missing_shards: run.left_out(&answer) })?;
            } else {
                let label = args.patterns.patterns.is_some().then(|| run.label(pattern));
                write_totals(answer.value, label.as_deref(), out)?;
            }
        }
    }
    run.finish(out)?;
    Ok(remark_on_age(&args.scope.target, out)?)
}

fn write_totals(totals: Totals, label: Option<&str>, out: &mut Output) -> Result<()> {
    let Totals { occurrences, documents, .. } = totals;
    if out.style == Style::Table {
        let label = label.map(|label| format!("\"{label}\": ")).unwrap_or_default();
        let occurrences = counted(occurrences, "occurrence");
        writeln!(out, "{label}{occurrences} in {}", counted(documents, "document"))?;
    } else {
        let label = label.map(|label| format!("{label}\t")).unwrap_or_default();
        writeln!(out, "{label}{occurrences}\t{documents}")?;
    }
    Ok(())
}

pub fn list(args: &args::List, out: &mut Output) -> Result<()> {
    let pattern = patterns::from_argument(&args.pattern, args.scope.hex)?;
    let mut run = Run::start(&args.scope, Some(&pattern), &args.input)?;
    let query = run.query.clone().offset(args.offset).min_count(args.min_count);
    let mut rows = HitRows::default();
    let answer = run.searcher.list(&pattern, &query, &mut |hit| Ok(rows.write(&hit, out)?))?;
    run.note(&pattern, &answer, rows.written > 0 || args.offset > 0 || args.min_count > 1);
    match out.style {
        Style::Json if !answer.missing_shards.is_empty() => {
            out.json(&LeftOut { missing_shards: &answer.missing_shards })?;
        }
        Style::Table if rows.written == 0 => out.remark("no hits")?,
        _ => {}
    }
    run.finish(out)?;
    Ok(remark_on_age(&args.scope.target, out)?)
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
struct Run {
    searcher: Box<dyn Searcher>,
    /// What the flags that all three commands share ask for.
    query: Query,
    hex: bool,
    missing_shards: BTreeSet<u32>,
    hints: Hints,
}

impl Run {
    /// Checks the flags, together with the command line's `pattern` if it has one, and only then
    /// opens the target.
    fn start(scope: &Scope, pattern: Option<&[u8]>, input: &input::Options) -> Result<Self> {
        let query = scope.query()?;
        // `A` stands in for the patterns of a file: it is valid under any flags.
        topkd_engine::check_query(pattern.unwrap_or(b"A"), &query)
            .map_err(|error| Usage(error.to_string()))?;
        let purpose = pattern.map_or(Purpose::Batch, |pattern| Purpose::Query(pattern, &query));
        Ok(Self {
            searcher: plain::searcher(&scope.target, input, purpose)?,
            query,
            hex: scope.hex,
            missing_shards: BTreeSet::new(),
            hints: Hints::default(),
        })
    }

    /// The shards that JSON names as missing. It has that key only if they were allowed to be.
    fn left_out<'a, T>(&self, answer: &'a Answer<T>) -> Option<&'a [u32]> {
        self.query.allow_partial.then_some(&answer.missing_shards)
    }

    fn label(&self, pattern: &[u8]) -> String {
        match self.hex {
            true => pattern.iter().map(|byte| format!("{byte:02x}")).collect(),
            false => harmless(pattern),
        }
    }

    /// Remembers what `finish` has to say. `may_occur` is false if the answer shows that the
    /// pattern occurs nowhere.
    fn note<T>(&mut self, pattern: &[u8], answer: &Answer<T>, may_occur: bool) {
        self.missing_shards.extend(&answer.missing_shards);
        if !may_occur && !self.hex {
            self.hints.note(pattern, &self.query);
        }
    }

    fn finish(self, out: &mut Output) -> Result<()> {
        remark_on_missing(&Vec::from_iter(self.missing_shards), out)?;
        Ok(self.hints.give(&*self.searcher, self.query, out)?)
    }
}

pub fn remark_on_missing(shards: &[u32], out: &mut Output) -> std::io::Result<()> {
    if shards.is_empty() {
        return Ok(());
    }
    let shards: Vec<_> = shards.iter().map(u32::to_string).collect();
    out.remark(&format!("the answer is partial; missing shards: {}", shards.join(", ")))
}
