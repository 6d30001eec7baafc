//! Queries that are more than one exact pattern.

mod spelling;
mod terms;

use crate::{Error, MAX_PATTERN_BYTES, MAX_PATTERNS, check_pattern};
use spelling::Spelling;
pub(crate) use terms::{Evidence, Terms};

/// What to find. A document's count is the sum over `any_of` and `all_of`.
#[derive(Clone, Copy, Debug, Default)]
pub struct QuerySpec<'q> {
    /// A document must contain one of these. There must be at least one.
    pub any_of: &'q [&'q [u8]],
    /// It must also contain each of these.
    pub all_of: &'q [&'q [u8]],
    /// And none of these.
    pub none_of: &'q [&'q [u8]],
    /// Its id must start with this.
    pub id_prefix: &'q str,
    /// Match under Unicode simple case folding. Bytes that are not UTF-8 match themselves.
    pub ignore_case: bool,
    /// Count each pattern's reverse complement too, unless that is the pattern itself.
    pub both_strands: bool,
}

/// A checked [`QuerySpec`], ready for any number of segments.
#[derive(Clone, Debug)]
pub struct Query {
    /// A document must contain a pattern of each group.
    required: Vec<Vec<Pattern>>,
    excluded: Vec<Pattern>,
    id_prefix: String,
}

/// One spelling for each strand.
type Pattern = Vec<Spelling>;

impl Query {
    /// Refuses empty patterns, too many or too long ones, and both strands of what is not DNA.
    pub fn new(spec: &QuerySpec<'_>) -> Result<Self, Error> {
        let all = [spec.any_of, spec.all_of, spec.none_of].concat();
        check_pattern(spec.any_of.first().copied().unwrap_or_default())?;
        all.iter().try_for_each(|pattern| check_pattern(pattern))?;
        if all.len() > MAX_PATTERNS {
            return Err(Error::TooManyPatterns { patterns: all.len() });
        }
        let len = all.iter().map(|pattern| pattern.len()).sum();
        if len > MAX_PATTERN_BYTES {
            return Err(Error::QueryTooLong { len });
        }

        let group = |patterns: &[&[u8]]| -> Result<Vec<Pattern>, Error> {
            patterns.iter().map(|pattern| spelling::strands(pattern, spec)).collect()
        };
        let groups = std::iter::once(spec.any_of).chain(spec.all_of.chunks(1));
        Ok(Self {
            required: groups.map(group).collect::<Result<_, _>>()?,
            excluded: group(spec.none_of)?,
            id_prefix: spec.id_prefix.to_owned(),
        })
    }
}
