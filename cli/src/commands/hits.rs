//! Hits as JSON, as a table, or as tab-separated lines.

use std::io::{self, Write};

use topkd_model::Hit;

use crate::output::{Output, Style, allows_colour, harmless};

/// Writes hits as they come. The first usually has the highest count, and sets the column's width.
#[derive(Default)]
pub struct HitRows {
    /// Starts each tab-separated line, where there are several patterns.
    label: String,
    width: usize,
    /// Whether a table has a column for scores, since they are not the counts.
    pub has_scores: bool,
    pub written: u64,
}

impl HitRows {
    pub fn labelled(label: &str) -> Self {
        Self { label: format!("{label}\t"), ..Self::default() }
    }

    pub fn write(&mut self, hit: &Hit, out: &mut Output) -> io::Result<()> {
        self.written += 1;
        match out.style {
            Style::Json => out.json(hit),
            Style::Plain => {
                write!(out, "{}{}\t{}", self.label, hit.count, harmless(&hit.id))?;
                for snippet in &hit.snippets {
                    write!(out, "\t{}: {}", snippet.line, harmless(&snippet.text))?;
                }
                writeln!(out)
            }
            Style::Table => self.write_row(hit, out),
        }
    }

    fn write_row(&mut self, hit: &Hit, out: &mut Output) -> io::Result<()> {
        let has_scores = self.has_scores;
        let score = |text: &str| if has_scores { format!("{text:>10}  ") } else { String::new() };
        if self.written == 1 {
            self.width = hit.count.to_string().len().max("COUNT".len());
            writeln!(out, "{}{:>2$}  ID", score("SCORE"), "COUNT", self.width)?;
        }
        let figure = if hit.score < 1e6 {
            format!("{:.3}", hit.score)
        } else {
            format!("{:.3e}", hit.score)
        };
        writeln!(out, "{}{:>3$}  {}", score(&figure), hit.count, harmless(&hit.id), self.width)?;

        let (on, off) = if allows_colour() { ("\x1b[1;31m", "\x1b[0m") } else { ("«", "»") };
        for snippet in &hit.snippets {
            let [before, marked, after] = snippet.split();
            // Indentation would only push the match out of sight.
            let [before, marked, after] = [before.trim_ascii_start(), marked, after].map(harmless);
            let indent = score("") + &" ".repeat(self.width + 4);
            writeln!(out, "{indent}{}: {before}{on}{marked}{off}{after}", snippet.line)?;
        }
        Ok(())
    }
}
