//! Finds the id and text fields among those that a record or header has.

use super::Options;
use super::error::excerpt;

/// A field to look for, and the flag that names it.
#[derive(Clone, Copy)]
pub(super) struct Field<'a> {
    pub name: &'a str,
    flag: &'static str,
    must_match_exactly: bool,
}

/// How well a name in the file matches. An exact match wins over those in another case.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub(super) enum Likeness {
    Loose,
    Exact,
}

impl<'a> Field<'a> {
    /// `None` when records are numbered instead.
    pub fn id(options: &'a Options) -> Option<Self> {
        let name = options.id_field.as_deref().unwrap_or("id");
        (!options.numbered_ids).then_some(Self {
            name,
            flag: "--id-field",
            must_match_exactly: false,
        })
    }

    pub fn text(options: &'a Options) -> Self {
        Self {
            name: options.text_field.as_deref().unwrap_or("text"),
            flag: "--text-field",
            must_match_exactly: false,
        }
    }

    /// `None` when weights are not wanted.
    pub fn weight(options: &'a Options) -> Option<Self> {
        Some(Self {
            name: options.weight_field.as_deref()?,
            flag: "--weight-field",
            must_match_exactly: options.exact_weight_field,
        })
    }

    pub fn renamed(self, name: &'a str) -> Self {
        Self { name, ..self }
    }

    pub fn likeness(&self, found: &[u8]) -> Option<Likeness> {
        if found == self.name.as_bytes() {
            return Some(Likeness::Exact);
        }
        let found = str::from_utf8(found).ok().filter(|_| !self.must_match_exactly)?;
        folded(found).eq(folded(self.name)).then_some(Likeness::Loose)
    }

    pub fn missing<'f>(&self, found: impl IntoIterator<Item = &'f [u8]>) -> String {
        const SHOWN_FIELDS: usize = 40;
        let mut names: Vec<_> = found.into_iter().take(SHOWN_FIELDS + 1).map(excerpt).collect();
        if let Some(extra) = names.get_mut(SHOWN_FIELDS) {
            *extra = "…".into();
        }
        let names = if names.is_empty() { "none".into() } else { names.join(", ") };
        let other_way = match self.flag {
            "--id-field" => "number the records with --numbered-ids",
            _ => "take the file as one document with --format text",
        };
        let Self { name, flag, .. } = self;
        format!("no field \"{name}\" (found: {names}); choose one with {flag}, or {other_way}")
    }

    pub fn ambiguous(&self) -> String {
        format!("more than one field is named \"{}\"", self.name)
    }
}

/// A name without regard to case, padding, or the way its words are joined.
fn folded(name: &str) -> impl Iterator<Item = char> {
    let name = name.trim_matches(|c: char| c.is_whitespace() || c == '\u{feff}');
    name.chars().flat_map(char::to_lowercase).map(|c| if matches!(c, ' ' | '-') { '_' } else { c })
}

/// The best of the candidates for one field.
pub(super) struct Best<T> {
    pub found: Option<(Likeness, T)>,
    pub is_ambiguous: bool,
}

impl<T> Best<T> {
    pub fn new() -> Self {
        Self { found: None, is_ambiguous: false }
    }

    pub fn offer(&mut self, likeness: Likeness, value: T) {
        match &self.found {
            Some((best, _)) if *best > likeness => {}
            Some((best, _)) if *best == likeness => self.is_ambiguous = true,
            _ => (self.found, self.is_ambiguous) = (Some((likeness, value)), false),
        }
    }
}
