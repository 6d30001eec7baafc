//! The strings that a pattern stands for, and the walk that finds those that occur.

use std::collections::HashMap;

use regex_syntax::hir::{ClassUnicode, ClassUnicodeRange};
use topkd_model::Conditions;

use crate::fm::Rows;
use crate::{Error, Searcher};

/// Copying this many bytes counts as one step.
const BYTES_PER_STEP: usize = 8;

/// What keeping one more variant counts as, which bounds their memory.
const STEPS_PER_VARIANT: usize = 16;

/// A pattern as a sequence of characters, each of which any of a few byte strings matches. If case
/// matters, the whole pattern is one such "character".
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Spelling {
    /// The distinct sets of alternatives, each sorted, in the order that they first appear.
    choices: Vec<Vec<Vec<u8>>>,
    /// For each character, an index into `choices`.
    characters: Vec<u32>,
}

/// The spellings of `pattern`, and of its reverse complement if that is wanted and differs.
pub(super) fn strands(pattern: &[u8], conditions: &Conditions) -> Result<Vec<Spelling>, Error> {
    let mut strands = vec![Spelling::new(pattern, conditions.ignore_case)];
    if conditions.both_strands {
        strands.push(Spelling::new(&reverse_complement(pattern)?, conditions.ignore_case));
        strands.dedup();
    }
    Ok(strands)
}

/// With the IUPAC codes, in either case. A pattern with U and no T is RNA.
fn reverse_complement(pattern: &[u8]) -> Result<Vec<u8>, Error> {
    const BASES: &[u8] = b"ACGTURYKMBVDHSWN";
    let has = |base: u8| pattern.iter().any(|byte| byte.eq_ignore_ascii_case(&base));
    let partners = if has(b'U') && !has(b'T') { b"UGCAAYRMKVBHDSWN" } else { b"TGCAAYRMKVBHDSWN" };
    let complement = |(index, &byte): (usize, &u8)| {
        let base = BASES.iter().position(|base| base.eq_ignore_ascii_case(&byte));
        let partner = partners[base.ok_or(Error::NotNucleotides { index, byte })?];
        Ok(if byte.is_ascii_lowercase() { partner.to_ascii_lowercase() } else { partner })
    };
    let mut complements =
        pattern.iter().enumerate().map(complement).collect::<Result<Vec<u8>, Error>>()?;
    complements.reverse();
    Ok(complements)
}

/// The UTF-8 of every character that folds as `character` does, sorted.
fn cases(character: char) -> Vec<Vec<u8>> {
    let mut class = ClassUnicode::new([ClassUnicodeRange::new(character, character)]);
    class.case_fold_simple();
    let characters = class.iter().flat_map(|range| range.start()..=range.end());
    characters.map(|character| character.to_string().into_bytes()).collect()
}

impl Spelling {
    pub fn new(pattern: &[u8], ignore_case: bool) -> Self {
        if !ignore_case {
            return Self { choices: vec![vec![pattern.to_vec()]], characters: vec![0] };
        }
        let mut spelling = Self { choices: Vec::new(), characters: Vec::new() };
        // The index in `choices` of each byte string that is in one.
        let mut known: HashMap<Vec<u8>, u32> = HashMap::new();
        let mut push = |bytes: &[u8], character: Option<char>| {
            let choice = known.get(bytes).copied().unwrap_or_else(|| {
                let alternatives = character.map_or_else(|| vec![bytes.to_vec()], cases);
                let choice = spelling.choices.len() as u32;
                known.extend(alternatives.iter().map(|alternative| (alternative.clone(), choice)));
                spelling.choices.push(alternatives);
                choice
            });
            spelling.characters.push(choice);
        };
        for chunk in pattern.utf8_chunks() {
            for character in chunk.valid().chars() {
                push(character.encode_utf8(&mut [0; 4]).as_bytes(), Some(character));
            }
            chunk.invalid().iter().for_each(|&byte| push(&[byte], None));
        }
        spelling
    }

    /// The strings of this spelling that occur, with their rows, by a backward search that
    /// branches at each character and drops what does not occur. Its steps count against
    /// `steps_left`, the query's limit.
    pub fn variants(
        &self,
        searcher: Searcher<'_>,
        steps_left: &mut u64,
    ) -> Result<Vec<(Vec<u8>, Rows)>, Error> {
        let fm = &searcher.structures.fm;
        let mut spend = |steps: usize| {
            *steps_left = steps_left.checked_sub(steps as u64).ok_or(Error::TooManySpellings)?;
            Ok::<(), Error>(())
        };
        // The strings are kept reversed, so that they grow at their end.
        let mut live = vec![(Vec::new(), Rows { start: 0, end: fm.rows })];
        let mut longer = Vec::new();
        let mut extensions = Vec::new();
        for &choice in self.characters.iter().rev() {
            for (mut reversed, rows) in live.drain(..) {
                for alternative in &self.choices[choice as usize] {
                    spend(alternative.len())?;
                    let rows = fm.prepend(alternative, rows, searcher.budget)?;
                    extensions.extend((!rows.is_empty()).then_some((alternative, rows)));
                }
                while let Some((alternative, rows)) = extensions.pop() {
                    // The last extension takes the string itself, and the others copy it.
                    let mut string = if extensions.is_empty() {
                        std::mem::take(&mut reversed)
                    } else {
                        spend(STEPS_PER_VARIANT + reversed.len() / BYTES_PER_STEP)?;
                        reversed.clone()
                    };
                    string.extend(alternative.iter().rev());
                    longer.push((string, rows));
                }
            }
            std::mem::swap(&mut live, &mut longer);
        }
        live.iter_mut().for_each(|(string, _)| string.reverse());
        Ok(live)
    }
}
