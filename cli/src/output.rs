//! Standard output and standard error. Users' text reaches a terminal only through here.

use std::fmt::Write as _;
use std::io::{self, BufWriter, IsTerminal, Stdout, Write};

use serde::Serialize;

#[derive(Clone, Copy, PartialEq)]
pub enum Style {
    Json,
    /// Aligned, with headings, for a terminal.
    Table,
    /// Tab-separated, without headings, for `cut` and `awk`.
    Plain,
}

pub struct Output {
    /// Not locked, since `mcp` writes to it from other threads.
    stdout: BufWriter<Stdout>,
    written: u64,
    pub style: Style,
    pub is_terminal: bool,
}

impl Output {
    pub fn new(json: bool) -> Self {
        let is_terminal = io::stdout().is_terminal();
        let style = match (json, is_terminal) {
            (true, _) => Style::Json,
            (false, true) => Style::Table,
            (false, false) => Style::Plain,
        };
        Self {
            stdout: BufWriter::with_capacity(64 << 10, io::stdout()),
            written: 0,
            style,
            is_terminal,
        }
    }

    /// The bytes of results so far.
    pub fn written(&self) -> u64 {
        self.written
    }

    pub fn json(&mut self, value: &impl Serialize) -> io::Result<()> {
        if !self.is_terminal {
            serde_json::to_writer(&mut *self, value)?;
            return self.write_all(b"\n");
        }
        // JSON escapes only the first 32 control characters.
        let mut line = String::new();
        for c in serde_json::to_string(value)?.chars() {
            match is_harmful(c) {
                true => drop(write!(line, "\\u{:04x}", u32::from(c))),
                false => line.push(c),
            }
        }
        writeln!(self, "{line}")
    }

    /// Writes the JSON or the sentence, as the style asks.
    pub fn report(&mut self, json: &impl Serialize, sentence: &str) -> io::Result<()> {
        match self.style {
            Style::Json => self.json(json),
            _ => writeln!(self, "{}", harmless(sentence)),
        }
    }

    /// Writes rows under headings. A heading that starts with `>` makes its column right-aligned.
    pub fn table(&mut self, headings: &[&str], rows: &[Vec<String>]) -> io::Result<()> {
        let mut rows: Vec<Vec<_>> =
            rows.iter().map(|row| row.iter().map(harmless).collect()).collect();
        if self.style != Style::Table {
            return rows.iter().try_for_each(|row| writeln!(self, "{}", row.join("\t")));
        }
        rows.insert(0, headings.iter().map(|name| name.trim_start_matches('>').into()).collect());
        let width = |column: usize| rows.iter().map(|row| row[column].chars().count()).max();
        let widths: Vec<_> = (0..headings.len()).filter_map(width).collect();
        for row in &rows {
            let mut line = String::new();
            for (column, (cell, &width)) in row.iter().zip(&widths).enumerate() {
                let _ = match (headings[column].starts_with('>'), column + 1 == row.len()) {
                    (true, _) => write!(line, "  {cell:>width$}"),
                    (false, false) => write!(line, "  {cell:width$}"),
                    (false, true) => write!(line, "  {cell}"),
                };
            }
            writeln!(self, "{}", &line[2..])?;
        }
        Ok(())
    }

    /// Says something on standard error, after the results so far.
    pub fn remark(&mut self, message: &str) -> io::Result<()> {
        self.flush()?;
        say(message);
        Ok(())
    }

    pub fn finish(mut self) -> io::Result<()> {
        self.flush()
    }
}

impl Write for Output {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let written = self.stdout.write(bytes).map_err(name_stdout)?;
        self.written += written as u64;
        Ok(written)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.stdout.flush().map_err(name_stdout)
    }
}

fn name_stdout(error: io::Error) -> io::Error {
    io::Error::new(error.kind(), format!("cannot write to standard output: {error}"))
}

/// Whether the user has not turned colours off with `NO_COLOR`.
pub fn allows_colour() -> bool {
    std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty())
}

/// Writes one line to standard error. If that is closed, the work goes on without it.
pub fn say(message: &str) {
    let _ = io::stderr().write_all(format!("topkd: {}\n", harmless(message)).as_bytes());
}

/// One line of text, with escapes in place of all that could steer a terminal.
pub fn harmless(text: impl AsRef<[u8]>) -> String {
    let mut safe = String::new();
    for chunk in text.as_ref().utf8_chunks() {
        for c in chunk.valid().chars() {
            match c {
                _ if !is_harmful(c) => safe.push(c),
                _ if c.is_ascii() => safe.extend((c as u8).escape_ascii().map(char::from)),
                _ => safe.extend(c.escape_unicode()),
            }
        }
        safe.extend(chunk.invalid().escape_ascii().map(char::from));
    }
    safe
}

/// Like [`harmless`], for a line of a document, whose tabs are its indentation.
pub fn harmless_but_tabs(text: &[u8]) -> String {
    Vec::from_iter(text.split(|&byte| byte == b'\t').map(harmless)).join("\t")
}

/// Control characters, line separators, and the marks that reverse the direction of text.
fn is_harmful(c: char) -> bool {
    c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// `1.5 MiB`.
pub fn size(bytes: u64) -> String {
    bytesize::ByteSize(bytes).display().iec().to_string()
}
