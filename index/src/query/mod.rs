//! Queries that are more than one exact pattern.

mod ranges;
mod spelling;

use topkd_model::Conditions;

use crate::Error;
pub(crate) use ranges::{Evidence, QueryRanges};
use spelling::Spelling;

/// A pattern and its conditions, checked and ready for any number of segments.
#[derive(Clone, Debug)]
pub struct CompiledQuery<'q> {
    /// A document must contain a pattern of each group.
    required: Vec<Vec<Pattern>>,
    excluded: Vec<Pattern>,
    conditions: &'q Conditions,
}

/// One spelling for each strand.
type Pattern = Vec<Spelling>;

impl<'q> CompiledQuery<'q> {
    /// Refuses empty patterns, too many or too long ones, and both strands of what is not DNA.
    pub fn new(pattern: &[u8], conditions: &'q Conditions) -> Result<Self, Error> {
        conditions.check(pattern)?;
        let compile_all = |patterns: &[Vec<u8>]| -> Result<Vec<Pattern>, Error> {
            patterns.iter().map(|pattern| spelling::strands(pattern, conditions)).collect()
        };
        let mut alternatives = vec![spelling::strands(pattern, conditions)?];
        alternatives.extend(compile_all(&conditions.or)?);

        let mut required = vec![alternatives];
        required.extend(compile_all(&conditions.and)?.into_iter().map(|pattern| vec![pattern]));
        Ok(Self { required, excluded: compile_all(&conditions.not)?, conditions })
    }
}
