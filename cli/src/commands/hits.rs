//! Hits as JSON, as a table, or as tab-separated lines.

use std::io::{self, Write};

use serde::Serialize;
use topkd_store::Hit;

use crate::output::{Output, Style, harmless};

#[derive(Serialize)]
pub struct HitJson<'a> {
    id: &'a str,
    count: u64,
}

impl<'a> From<&'a Hit> for HitJson<'a> {
    fn from(hit: &'a Hit) -> Self {
        Self { id: &hit.id, count: hit.count }
    }
}

/// Writes hits as they come. The first has the highest count, and so sets the column's width.
#[derive(Default)]
pub struct HitRows {
    /// Starts each tab-separated line, where there are several patterns.
    label: String,
    width: usize,
    pub written: u64,
}

impl HitRows {
    pub fn labelled(label: &str) -> Self {
        Self { label: format!("{label}\t"), ..Self::default() }
    }

    pub fn write(&mut self, hit: &Hit, out: &mut Output) -> io::Result<()> {
        self.written += 1;
        match out.style {
            Style::Json => out.json(&HitJson::from(hit)),
            Style::Plain => writeln!(out, "{}{}\t{}", self.label, hit.count, harmless(&hit.id)),
            Style::Table => {
                if self.written == 1 {
                    self.width = hit.count.to_string().len().max("COUNT".len());
                    writeln!(out, "{:>1$}  ID", "COUNT", self.width)?;
                }
                writeln!(out, "{:>2$}  {}", hit.count, harmless(&hit.id), self.width)
            }
        }
    }
}
