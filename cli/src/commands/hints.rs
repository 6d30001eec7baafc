//! What to tell a user whose pattern found nothing, when another reading of it is likely.

use std::io::{self, IsTerminal};

use topkd_model::Query;
use topkd_pattern::{Expression, Expressions};
use unicode_normalization::UnicodeNormalization;

use super::plain::shell_word;
use crate::output::{Output, harmless};
use crate::target::Searcher;

/// So many other spellings are tried at most, however many patterns there are.
const MOST_TRIES: usize = 16;

#[derive(Default)]
pub struct Hints {
    /// Other spellings of the first patterns that found nothing, each with what to say if it occurs.
    spellings: Vec<(Vec<u8>, String)>,
    /// Whether one of those patterns looks like a regular expression, and was not taken as one.
    has_expression: bool,
}

impl Hints {
    /// Notes that `pattern`, which was typed as text, occurs nowhere.
    pub fn note(&mut self, pattern: &[u8], query: &Query) {
        let Ok(text) = str::from_utf8(pattern) else { return };
        if self.spellings.len() >= MOST_TRIES {
            return;
        }
        let conditions = &query.conditions;
        self.has_expression = self.has_expression || !conditions.regex && deserves_regex_hint(text);

        let is_sequence = text.bytes().all(|it| it.is_ascii_alphabetic() || b"*-".contains(&it));
        let upper = text.to_ascii_uppercase();
        if is_sequence && !conditions.ignore_case && upper != text {
            let remark = format!(
                "the upper-case \"{upper}\" does occur: searches match case without -i, and FASTA and \
                 FASTQ are upper-cased unless indexed with --keep-case"
            );
            self.spellings.push((upper.into_bytes(), remark));
        }

        if text.is_ascii() {
            return;
        }
        let forms: [(String, &str); 2] =
            [(text.nfc().collect(), "composed (NFC)"), (text.nfd().collect(), "decomposed (NFD)")];
        for (form, name) in forms.into_iter().filter(|(form, _)| form != text) {
            let flag = format!("--or {}", shell_word(&form));
            let remark = format!("its {name} form in Unicode does occur; {flag} matches both");
            self.spellings.push((form.into_bytes(), format!("\"{}\": {remark}", harmless(text))));
        }
    }

    pub fn give(self, searcher: &dyn Searcher, query: Query, out: &mut Output) -> io::Result<()> {
        if self.has_expression {
            out.remark("a pattern is exact text; -E takes it as a regular expression")?;
        }
        if self.spellings.is_empty() || searcher.is_slow() {
            return Ok(());
        }
        let (spellings, remarks): (Vec<_>, Vec<_>) = self.spellings.into_iter().unzip();
        // Only a hint: the answers stand even if this query fails.
        let answers = searcher.search(&spellings, &query.k(1)).unwrap_or_default();
        match answers.iter().zip(remarks).find(|(answer, _)| !answer.value.is_empty()) {
            Some((_, remark)) => out.remark(&remark),
            None => Ok(()),
        }
    }
}

/// Whether a person typed `text`, and it is a valid regular expression that means something else than
/// itself. The cheap tests come first, since a batch can have millions of patterns with no hit.
fn deserves_regex_hint(text: &str) -> bool {
    const LONGEST_TYPED: usize = 500;
    let as_expression = || Expressions::new(text.as_bytes(), &Query::new().regex(true).conditions);
    let is_itself = |expression: &Expression| expression.as_plain() == Some(text.as_bytes());
    text.len() <= LONGEST_TYPED
        && text.contains(['.', '*', '+', '?', '|', '[', '{', '^', '$', '\\'])
        && io::stderr().is_terminal()
        && as_expression().is_ok_and(|all| !all.positives().all(is_itself))
}
