//! A grep's results as ripgrep's JSON messages: `begin`, `match`, `context`, `end` and `summary`.

use std::io;
use std::ops::AddAssign;
use std::time::{Duration, Instant};

use base64::prelude::{BASE64_STANDARD, Engine};
use serde::Serialize;
use topkd_model::{DocumentLines, Line};

use crate::output::Output;

#[derive(Serialize)]
#[serde(tag = "type", content = "data", rename_all = "snake_case")]
enum Message<'a> {
    Begin { path: Data<'a> },
    Match(LineMessage<'a>),
    Context(LineMessage<'a>),
    End { path: Data<'a>, binary_offset: Option<u64>, stats: TimedStats },
    Summary { elapsed_total: Elapsed, stats: TimedStats },
}

#[derive(Serialize)]
struct LineMessage<'a> {
    path: Data<'a>,
    lines: Data<'a>,
    line_number: Option<u64>,
    absolute_offset: u64,
    submatches: Vec<Submatch<'a>>,
}

#[derive(Serialize)]
struct Submatch<'a> {
    #[serde(rename = "match")]
    matched: Data<'a>,
    start: usize,
    end: usize,
}

/// Text, or in Base64 what is not UTF-8.
#[derive(Serialize)]
#[serde(rename_all = "snake_case")]
enum Data<'a> {
    Text(&'a str),
    Bytes(String),
}

impl<'a> Data<'a> {
    fn of(bytes: &'a [u8]) -> Self {
        str::from_utf8(bytes)
            .map_or_else(|_| Self::Bytes(BASE64_STANDARD.encode(bytes)), Self::Text)
    }
}

#[derive(Serialize)]
struct Elapsed {
    secs: u64,
    nanos: u32,
    human: String,
}

impl From<Duration> for Elapsed {
    fn from(time: Duration) -> Self {
        let human = format!("{:.6}s", time.as_secs_f64());
        Self { secs: time.as_secs(), nanos: time.subsec_nanos(), human }
    }
}

#[derive(Serialize)]
struct TimedStats {
    elapsed: Elapsed,
    #[serde(flatten)]
    stats: Stats,
}

/// Of the documents that were reported. The index rules most others out without searching them.
#[derive(Clone, Copy, Default, Serialize)]
struct Stats {
    searches: u64,
    searches_with_match: u64,
    bytes_searched: u64,
    bytes_printed: u64,
    matched_lines: u64,
    matches: u64,
}

impl AddAssign for Stats {
    fn add_assign(&mut self, other: Self) {
        self.searches += other.searches;
        self.searches_with_match += other.searches_with_match;
        self.bytes_searched = self.bytes_searched.saturating_add(other.bytes_searched);
        self.bytes_printed += other.bytes_printed;
        self.matched_lines = self.matched_lines.saturating_add(other.matched_lines);
        self.matches = self.matches.saturating_add(other.matches);
    }
}

/// The document whose `begin` has been written.
struct Current {
    started: Instant,
    bytes_printed: u64,
    /// The matches in its lines, once it has had a line.
    matches: Option<u64>,
}

pub struct JsonPrinter {
    has_numbers: bool,
    started: Instant,
    current: Option<Current>,
    all: Stats,
}

impl JsonPrinter {
    pub fn new(has_numbers: bool) -> Self {
        Self { has_numbers, started: Instant::now(), current: None, all: Stats::default() }
    }

    pub fn write(&mut self, piece: &DocumentLines, out: &mut Output) -> io::Result<()> {
        let path = || Data::Text(&piece.id);
        let mut current = match self.current.take() {
            Some(current) => current,
            None => {
                let bytes_printed = write(&Message::Begin { path: path() }, out)?;
                Current { started: Instant::now(), bytes_printed, matches: None }
            }
        };
        for line in &piece.lines {
            current.bytes_printed += write(&self.line_message(path(), line), out)?;
            *current.matches.get_or_insert(0) +=
                if line.is_context { 0 } else { line.matches.len() as u64 };
        }
        let Some(totals) = piece.totals else {
            self.current = Some(current);
            return Ok(());
        };
        let stats = Stats {
            searches: 1,
            searches_with_match: totals.lines.min(1),
            bytes_searched: totals.bytes,
            bytes_printed: current.bytes_printed,
            matched_lines: totals.lines,
            matches: current.matches.unwrap_or(totals.matches),
        };
        self.all += stats;
        let stats = TimedStats { elapsed: current.started.elapsed().into(), stats };
        out.json(&Message::End { path: path(), binary_offset: totals.binary_offset, stats })
    }

    pub fn finish(self, out: &mut Output) -> io::Result<()> {
        let elapsed = self.started.elapsed();
        let stats = TimedStats { elapsed: elapsed.into(), stats: self.all };
        out.json(&Message::Summary { elapsed_total: elapsed.into(), stats })
    }

    fn line_message<'a>(&self, path: Data<'a>, line: &'a Line) -> Message<'a> {
        let submatches = line.matches.iter().map(|range| Submatch {
            matched: Data::of(&line.text[range.clone()]),
            start: range.start,
            end: range.end,
        });
        let message = LineMessage {
            path,
            lines: Data::of(&line.text),
            line_number: self.has_numbers.then_some(line.number),
            absolute_offset: line.offset,
            submatches: submatches.collect(),
        };
        if line.is_context { Message::Context(message) } else { Message::Match(message) }
    }
}

/// Writes `message`, and returns the length of its line.
fn write(message: &Message<'_>, out: &mut Output) -> io::Result<u64> {
    let written_before = out.written();
    out.json(message)?;
    Ok(out.written() - written_before)
}
