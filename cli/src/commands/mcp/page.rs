//! Text that fits a model's context.

use std::ops::Range;

use crate::output::harmless_but_tabs;

/// The most bytes of one answer, besides its closing note: some 6,000 tokens.
const PAGE_BYTES: usize = 24_000;
/// The most stored bytes that are shown of one line of a search's answer.
const LINE_BYTES: usize = 300;
/// The most characters of an error.
const ERROR_CHARACTERS: usize = 1000;

/// Lines of an answer.
#[derive(Default)]
pub struct Page(String);

impl Page {
    /// Adds `line` if there is room for it, and returns whether there was.
    #[must_use]
    pub fn add(&mut self, line: &str) -> bool {
        let fits = self.0.len() + line.len() < PAGE_BYTES;
        if fits {
            self.0.push_str(line);
            self.0.push('\n');
        }
        fits
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The answer, and in brackets what the model should know about it.
    pub fn finish(self, note: Option<&str>) -> String {
        match note {
            Some(note) => format!("{}[{note}]", self.0),
            None => self.0,
        }
    }
}

/// `line` without its end, and cut to the part around the offset `focus` if it is long.
pub fn excerpt(line: &[u8], focus: usize) -> String {
    let line = line.trim_ascii_end();
    let start = focus.saturating_sub(LINE_BYTES / 3).min(line.len().saturating_sub(LINE_BYTES));
    let Range { start, end } = whole_characters(line, start..start + LINE_BYTES);
    let dots = |is_cut| if is_cut { "…" } else { "" };
    format!("{}{}{}", dots(start > 0), harmless_but_tabs(&line[start..end]), dots(end < line.len()))
}

/// `range`, cut to `text`, with each end moved back to the start of a UTF-8 character.
pub fn whole_characters(text: &[u8], range: Range<usize>) -> Range<usize> {
    let is_start = |at: &usize| text.get(*at).is_none_or(|byte| byte & 0xc0 != 0x80);
    let [start, end] = [range.start, range.end].map(|at| {
        let at = at.min(text.len());
        (at.saturating_sub(3)..=at).rev().find(is_start).unwrap_or(at)
    });
    start..end.max(start)
}

/// An error's message, which may quote the model's own arguments.
pub fn brief(error: &anyhow::Error) -> String {
    crate::describe(error).chars().take(ERROR_CHARACTERS).collect()
}
