//! The strings that every match of a regular expression must hold.
//!
//! An expression is read as a series of *pieces*, each a finite set of strings, with *gaps* where it
//! repeats something without limit. A match holds each *run* of pieces between two gaps as one substring:
//!
//! ```text
//! (?:spin|raw)_lock\w*\(&[ab]     holds one of spin_lock, raw_lock, and one of (&a, (&b
//! ```
//!
//! The sets are never written out. The index walks them, and drops at once what does not occur.
//! A formula may promise too little, which costs time. It must never promise too much.
//!
//! **Source:** Cox, *Regular Expression Matching with a Trigram Index*, 2012, with strings of any
//! length in place of trigrams.

use std::ops::RangeInclusive;
use std::sync::Arc;

use regex_syntax::hir::{
    Class, ClassBytesRange, ClassUnicode, ClassUnicodeRange, Hir, HirKind, Repetition,
};

/// A class of more characters, such as `.` or `\w`, only helps by joining the pieces on its sides.
const LARGEST_SMALL_CLASS: usize = 64;
/// A class of more characters is *wide*. The cases of a letter are not.
const LARGEST_NARROW_CLASS: usize = 4;
/// A literal is cut into pieces of this length, so that a walk can stop between them.
const PIECE_BYTES: usize = 32;
/// A repetition is written out to about this many pieces.
const REPEATED_PIECES: usize = 32;

/// A finite set of strings.
#[derive(Clone, Debug)]
pub enum Strings {
    /// This one.
    Exactly(Arc<[u8]>),
    /// Any one of these bytes.
    Byte(RangeInclusive<u8>),
    /// A string of each, one after the other. With none, the empty string.
    Sequence(Arc<[Strings]>),
    /// A string of any. With none, no string at all.
    Choice(Arc<[Strings]>),
}

/// What every match holds.
#[derive(Clone, Debug)]
pub enum Formula {
    /// A string of each of `pieces`, one after the other.
    Run {
        /// The pieces.
        pieces: Vec<Strings>,
        /// Whether they have a wide class, which makes finding them costly.
        is_wide: bool,
    },
    /// Each of these, with the wide runs last. With none, nothing is known.
    All(Vec<Formula>),
    /// At least one of these.
    Any(Vec<Formula>),
}

impl Formula {
    pub(crate) fn of(tree: &Hir) -> Self {
        Series::of(tree).formula()
    }
}

#[derive(Clone)]
struct Piece {
    strings: Strings,
    is_wide: bool,
    /// Whether it rules out too little to be worth finding at the end of a run: it can be empty, or
    /// is a large class.
    is_weak: bool,
}

/// An expression as pieces and gaps.
#[derive(Clone, Default)]
struct Series {
    /// `None` is a gap.
    items: Vec<Option<Piece>>,
    /// What else is known of its matches.
    also: Vec<Formula>,
}

impl Series {
    fn of(tree: &Hir) -> Self {
        match tree.kind() {
            // An assertion takes no bytes, so its neighbours stay next to each other.
            HirKind::Empty | HirKind::Look(_) => Self::default(),
            HirKind::Literal(literal) => {
                let piece = |bytes: &[u8]| {
                    let strings = Strings::Exactly(bytes.into());
                    Some(Piece { strings, is_wide: false, is_weak: false })
                };
                Self { items: literal.0.chunks(PIECE_BYTES).map(piece).collect(), also: Vec::new() }
            }
            HirKind::Class(class) => Self::single(Some(class_piece(class))),
            HirKind::Capture(capture) => Self::of(&capture.sub),
            HirKind::Concat(parts) => {
                let mut all = Self::default();
                for part in parts.iter().map(Self::of) {
                    all.items.extend(part.items);
                    all.also.extend(part.also);
                }
                all
            }
            HirKind::Alternation(branches) => Self::choice(branches.iter().map(Self::of).collect()),
            HirKind::Repetition(repetition) => Self::repeated(repetition),
        }
    }

    fn single(item: Option<Piece>) -> Self {
        Self { items: vec![item], also: Vec::new() }
    }

    fn choice(branches: Vec<Self>) -> Self {
        let pieces: Option<Vec<Piece>> = branches.iter().map(Self::as_piece).collect();
        let piece = pieces.map(|pieces| Piece {
            is_wide: pieces.iter().any(|piece| piece.is_wide),
            is_weak: pieces.iter().any(|piece| piece.is_weak),
            strings: Strings::Choice(pieces.into_iter().map(|piece| piece.strings).collect()),
        });
        let is_narrow = piece.as_ref().is_some_and(|piece| !piece.is_wide);
        let mut series = Self::single(piece);
        if !is_narrow {
            series.also.push(Formula::Any(branches.into_iter().map(Self::formula).collect()));
        }
        series
    }

    fn repeated(repetition: &Repetition) -> Self {
        let once = Self::of(&repetition.sub);
        match (repetition.min, repetition.max) {
            (0, Some(1)) => return Self::choice(vec![once, Self::default()]),
            (0, _) => return Self::single(None),
            _ => {}
        }
        let room = REPEATED_PIECES / once.items.len().max(1);
        let copies = (repetition.min as usize).min(room).max(1);
        let least = || std::iter::repeat_n(&once.items, copies).flatten().cloned();

        let mut items = Vec::from_iter(least());
        if repetition.max != Some(copies as u32) {
            // The match begins with these copies and also ends with them. They may be the same bytes,
            // which is harmless: nothing is said about the distance of two runs.
            items.push(None);
            if room > 0 {
                items.extend(least());
            }
        }
        Self { items, also: once.also }
    }

    /// The whole series as one piece, unless it has a gap.
    fn as_piece(&self) -> Option<Piece> {
        let pieces: Vec<&Piece> = self.items.iter().map(Option::as_ref).collect::<Option<_>>()?;
        Some(Piece {
            strings: Strings::Sequence(pieces.iter().map(|piece| piece.strings.clone()).collect()),
            is_wide: pieces.iter().any(|piece| piece.is_wide),
            is_weak: pieces.iter().all(|piece| piece.is_weak),
        })
    }

    fn formula(self) -> Formula {
        let mut narrow = Vec::new();
        let mut wide = Vec::new();
        for run in self.items.split(Option::is_none) {
            let run = Vec::from_iter(run.iter().flatten());
            let run = trimmed(&run);
            let parts = run.split(|piece| piece.is_wide).map(trimmed);
            narrow.extend(parts.filter(|part| !part.is_empty()).map(|part| as_run(part, false)));
            if run.iter().any(|piece| piece.is_wide) {
                wide.push(as_run(run, true));
            }
        }
        Formula::All(narrow.into_iter().chain(self.also).chain(wide).collect())
    }
}

/// `run` without the weak pieces at its ends.
fn trimmed<'a, 'p>(run: &'a [&'p Piece]) -> &'a [&'p Piece] {
    let start = run.iter().position(|piece| !piece.is_weak).unwrap_or(run.len());
    let end = run.iter().rposition(|piece| !piece.is_weak).map_or(start, |last| last + 1);
    &run[start..end]
}

fn as_run(run: &[&Piece], is_wide: bool) -> Formula {
    Formula::Run { pieces: run.iter().map(|piece| piece.strings.clone()).collect(), is_wide }
}

fn class_piece(class: &Class) -> Piece {
    let (characters, choices): (usize, Vec<Strings>) = match class {
        Class::Unicode(class) => {
            let characters = class.iter().map(ClassUnicodeRange::len).sum();
            (
                characters,
                if characters > LARGEST_SMALL_CLASS { outline(class) } else { members(class) },
            )
        }
        Class::Bytes(class) => {
            let ranges = class.iter().map(|range| Strings::Byte(range.start()..=range.end()));
            (class.iter().map(ClassBytesRange::len).sum(), ranges.collect())
        }
    };
    Piece {
        strings: Strings::Choice(choices.into()),
        is_wide: characters > LARGEST_NARROW_CLASS,
        is_weak: characters > LARGEST_SMALL_CLASS,
    }
}

fn members(class: &ClassUnicode) -> Vec<Strings> {
    let characters = class.iter().flat_map(|range| range.start()..=range.end());
    characters.map(|it| Strings::Exactly(it.encode_utf8(&mut [0; 4]).as_bytes().into())).collect()
}

/// The ASCII characters of `class`, and all other characters if it has any of them.
fn outline(class: &ClassUnicode) -> Vec<Strings> {
    let ascii = class.iter().filter(|range| range.start().is_ascii());
    let bytes = |range: &ClassUnicodeRange| range.start() as u8..=range.end().min('\x7f') as u8;
    let mut choices = Vec::from_iter(ascii.map(bytes).map(Strings::Byte));
    if !class.is_ascii() {
        // The lengths of UTF-8 share their last bytes, which are so walked only once.
        let continued = |start| Strings::Sequence([start, Strings::Byte(0x80..=0xbf)].into());
        let or = |first_bytes, longer| Strings::Choice([Strings::Byte(first_bytes), longer].into());
        let of_four = continued(Strings::Byte(0xf0..=0xf4));
        choices.push(continued(or(0xc2..=0xdf, continued(or(0xe0..=0xef, of_four)))));
    }
    choices
}
