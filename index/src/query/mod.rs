//! Queries that are more than one exact pattern.

mod ranges;
mod scope;
mod spelling;

use std::sync::Arc;

use topkd_model::Conditions;
use topkd_pattern::{Expression, Expressions, IdFilter};

use crate::Error;
pub(crate) use ranges::{Evidence, QueryRanges};
pub(crate) use scope::Scope;
use spelling::Spelling;

/// A pattern and its conditions, checked and ready for any number of segments.
#[derive(Clone, Debug)]
pub struct CompiledQuery {
    pub(crate) patterns: Patterns,
    pub(crate) filter: Arc<IdFilter>,
}

#[derive(Clone, Debug)]
pub(crate) enum Patterns {
    /// The index alone counts these.
    Strings(StringQuery),
    /// The index finds candidates, and their text tells the counts.
    Expressions(Arc<Expressions>),
}

#[derive(Clone, Debug)]
pub(crate) struct StringQuery {
    /// A document must contain a pattern of each group.
    required: Vec<Vec<Pattern>>,
    excluded: Vec<Pattern>,
}

/// One spelling for each strand.
type Pattern = Vec<Spelling>;

impl CompiledQuery {
    /// Refuses patterns and globs that are empty, not valid or past a limit, and both strands of what
    /// is not DNA.
    pub fn new(pattern: &[u8], conditions: &Conditions) -> Result<Self, Error> {
        conditions.check(pattern)?;
        let patterns = if conditions.has_expressions() {
            let expressions = Expressions::new(pattern, conditions)?;
            match StringQuery::of_plain(&expressions) {
                Some(strings) => Patterns::Strings(strings),
                None => Patterns::Expressions(Arc::new(expressions)),
            }
        } else {
            Patterns::Strings(StringQuery::new(pattern, conditions)?)
        };
        Ok(Self { patterns, filter: Arc::new(IdFilter::new(conditions)?) })
    }

    /// Whether answering it takes reading the text of candidates.
    pub fn reads_text(&self) -> bool {
        matches!(self.patterns, Patterns::Expressions(_))
    }
}

impl StringQuery {
    fn new(pattern: &[u8], conditions: &Conditions) -> Result<Self, Error> {
        let compile_all = |patterns: &[Vec<u8>]| -> Result<Vec<Pattern>, Error> {
            patterns.iter().map(|pattern| spelling::strands(pattern, conditions)).collect()
        };
        let mut alternatives = vec![spelling::strands(pattern, conditions)?];
        alternatives.extend(compile_all(&conditions.or)?);

        let mut required = vec![alternatives];
        required.extend(compile_all(&conditions.and)?.into_iter().map(|pattern| vec![pattern]));
        Ok(Self { required, excluded: compile_all(&conditions.not)? })
    }

    /// The same query as `expressions`, if each of them is just a string.
    fn of_plain(expressions: &Expressions) -> Option<Self> {
        let patterns = |group: &Vec<Expression>| -> Option<Vec<Pattern>> {
            group.iter().map(|one| Some(vec![Spelling::new(one.as_plain()?, false)])).collect()
        };
        let required = expressions.required.iter().map(patterns).collect::<Option<_>>()?;
        Some(Self { required, excluded: patterns(&expressions.excluded)? })
    }
}
