//! What a search, a count or a list asks.

use crate::Error;
use crate::limits::*;

/// All that a search, a count or a list asks, apart from its pattern. One query so serves a whole
/// batch of patterns.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Query {
    /// The most hits that a search returns.
    pub k: usize,
    /// How many of the best hits are passed over.
    pub offset: usize,
    /// Documents with fewer occurrences are left out.
    pub min_count: u64,
    /// How many snippets a search gives for each hit.
    pub snippets: usize,
    /// What else a document must satisfy.
    pub conditions: Conditions,
    /// A list starts after this hit.
    #[doc(hidden)]
    pub after: Option<ListPosition>,
    /// A cluster answers from the shards that it can reach, rather than fail.
    #[doc(hidden)]
    pub allow_partial: bool,
}

/// What a query asks of a document, beyond containing the pattern. A document's count is the sum
/// over the pattern, `or` and `and`.
// Only the index interprets these. Every layer in between passes them on whole.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "json", derive(serde::Deserialize, schemars::JsonSchema), serde(default))]
#[non_exhaustive]
pub struct Conditions {
    /// Any of these will do in place of the pattern. Their counts are added.
    #[cfg_attr(feature = "json", serde(with = "crate::json::PatternList"))]
    pub or: Vec<Vec<u8>>,
    /// Each of these must occur too. Their counts are added.
    #[cfg_attr(feature = "json", serde(with = "crate::json::PatternList"))]
    pub and: Vec<Vec<u8>>,
    /// None of these may occur.
    #[cfg_attr(feature = "json", serde(with = "crate::json::PatternList"))]
    pub not: Vec<Vec<u8>>,
    /// The id must start with this.
    #[cfg_attr(feature = "json", serde(rename = "prefix"))]
    pub id_prefix: String,
    /// All patterns match under Unicode simple case folding.
    pub ignore_case: bool,
    /// All patterns are DNA or RNA, and match their reverse complements too.
    pub both_strands: bool,
    /// All patterns are regular expressions in ripgrep's syntax. Their matches do not overlap.
    pub regex: bool,
    /// All patterns match whole words only. Their matches do not overlap.
    pub word: bool,
    /// The match of a regular expression or of a word may cross line feeds.
    pub multiline: bool,
    /// The id must match these globs, as in ripgrep: `!` negates one, and a later one wins.
    #[cfg_attr(feature = "json", serde(rename = "glob"))]
    pub globs: Vec<String>,
}

/// The names of query options, by which servers tell each other and their clients what they
/// understand. A condition's name is its JSON key.
pub mod features {
    use super::Query;

    /// What a server that announces nothing understands. This list never changes.
    pub const FIRST_RELEASE: [&str; 7] =
        ["snippets", "or", "and", "not", "prefix", "ignore_case", "both_strands"];

    /// Each option's name, and whether a query uses it. A new option gets a line here.
    #[allow(clippy::type_complexity)]
    const ALL: &[(&str, fn(&Query) -> bool)] = &[
        ("snippets", |query| query.snippets > 0),
        ("or", |query| !query.conditions.or.is_empty()),
        ("and", |query| !query.conditions.and.is_empty()),
        ("not", |query| !query.conditions.not.is_empty()),
        ("prefix", |query| !query.conditions.id_prefix.is_empty()),
        ("ignore_case", |query| query.conditions.ignore_case),
        ("both_strands", |query| query.conditions.both_strands),
        ("regex", |query| query.conditions.regex),
        ("word", |query| query.conditions.word),
        ("multiline", |query| query.conditions.multiline),
        ("glob", |query| !query.conditions.globs.is_empty()),
    ];

    /// What this build understands.
    pub fn supported() -> impl Iterator<Item = &'static str> {
        ALL.iter().map(|&(name, _)| name)
    }

    impl Query {
        /// The features that a server must have to answer this query rightly.
        #[doc(hidden)]
        pub fn features(&self) -> impl Iterator<Item = &'static str> {
            ALL.iter().filter(|(_, is_used)| is_used(self)).map(|&(name, _)| name)
        }
    }
}

/// A hit's position in a list, whose order is count down, then id up.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ListPosition {
    /// The hit's count.
    pub count: u64,
    /// The hit's id.
    pub id: String,
}

impl Default for Query {
    fn default() -> Self {
        Self {
            k: 10,
            offset: 0,
            min_count: 1,
            snippets: 0,
            conditions: Conditions::default(),
            after: None,
            allow_partial: false,
        }
    }
}

impl Query {
    /// The best ten documents, with no conditions and no snippets.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets the most hits that a search returns.
    #[must_use]
    pub fn k(self, k: usize) -> Self {
        Self { k, ..self }
    }

    /// Skips this many of the best hits of a search or a list.
    #[must_use]
    pub fn offset(self, offset: usize) -> Self {
        Self { offset, ..self }
    }

    /// Leaves out documents with fewer occurrences.
    #[must_use]
    pub fn min_count(self, min_count: u64) -> Self {
        Self { min_count, ..self }
    }

    /// Gives up to this many snippets with each hit of a search.
    #[must_use]
    pub fn snippets(self, snippets: usize) -> Self {
        Self { snippets, ..self }
    }

    /// Accepts documents with this pattern in place of the query's own. Its count is added.
    #[must_use]
    pub fn or(mut self, pattern: impl AsRef<[u8]>) -> Self {
        self.conditions.or.push(pattern.as_ref().to_vec());
        self
    }

    /// Demands this pattern too. Its count is added.
    #[must_use]
    pub fn and(mut self, pattern: impl AsRef<[u8]>) -> Self {
        self.conditions.and.push(pattern.as_ref().to_vec());
        self
    }

    /// Leaves out documents with this pattern.
    #[must_use]
    pub fn not(mut self, pattern: impl AsRef<[u8]>) -> Self {
        self.conditions.not.push(pattern.as_ref().to_vec());
        self
    }

    /// Keeps only documents whose id starts with this.
    #[must_use]
    pub fn id_prefix(mut self, prefix: impl Into<String>) -> Self {
        self.conditions.id_prefix = prefix.into();
        self
    }

    /// Matches all patterns under Unicode simple case folding.
    #[must_use]
    pub fn ignore_case(mut self, ignore: bool) -> Self {
        self.conditions.ignore_case = ignore;
        self
    }

    /// Matches the reverse complements of all patterns too, which must be DNA or RNA.
    #[must_use]
    pub fn both_strands(mut self, both: bool) -> Self {
        self.conditions.both_strands = both;
        self
    }

    /// Takes all patterns as regular expressions in ripgrep's syntax.
    #[must_use]
    pub fn regex(mut self, regex: bool) -> Self {
        self.conditions.regex = regex;
        self
    }

    /// Matches all patterns as whole words.
    #[must_use]
    pub fn word(mut self, word: bool) -> Self {
        self.conditions.word = word;
        self
    }

    /// Lets the match of a regular expression or of a word cross line feeds.
    #[must_use]
    pub fn multiline(mut self, multiline: bool) -> Self {
        self.conditions.multiline = multiline;
        self
    }

    /// Keeps only documents whose id matches this glob, or another one that is added. A glob that
    /// starts with `!` leaves documents out instead. Where several match, the last one wins.
    #[must_use]
    pub fn glob(mut self, glob: impl Into<String>) -> Self {
        self.conditions.globs.push(glob.into());
        self
    }

    /// How many of the best hits a search has to find: offset + k.
    #[doc(hidden)]
    #[inline]
    pub fn depth(&self) -> usize {
        self.offset.saturating_add(self.k)
    }

    /// Refuses what is past a limit, apart from the patterns, which [`Conditions::check`] takes.
    #[doc(hidden)]
    #[inline]
    pub fn check(&self) -> Result<(), Error> {
        if self.snippets > MAX_SNIPPETS {
            return Err(Error::TooManySnippets { snippets: self.snippets });
        }
        self.after.as_ref().map_or(Ok(()), |after| check_id(&after.id))
    }

    /// Like `check`, and refuses a search whose answer is more than a server sends.
    #[doc(hidden)]
    pub fn check_for_server(&self) -> Result<(), Error> {
        if self.depth() > MAX_HITS {
            return Err(Error::TooManyHits);
        }
        self.check()?;
        if self.snippets * self.k > MAX_ANSWER_SNIPPETS {
            return Err(Error::AnswerTooLarge { snippets: self.snippets, k: self.k });
        }
        Ok(())
    }
}

impl Conditions {
    /// Whether they ask nothing, so that the pattern alone decides.
    #[doc(hidden)]
    #[inline]
    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    /// Whether matches are found in the text by a regular expression, and not by the index alone.
    #[doc(hidden)]
    pub fn has_expressions(&self) -> bool {
        self.regex || self.word
    }

    /// Refuses patterns that are empty, too many or too long, counting `pattern` among them.
    #[doc(hidden)]
    pub fn check(&self, pattern: &[u8]) -> Result<(), Error> {
        if self.id_prefix.len() > MAX_ID_BYTES {
            return Err(Error::PrefixTooLong);
        }
        check_filters("globs", &self.globs)?;
        if self.both_strands && self.has_expressions() {
            return Err(Error::StrandsOfExpression);
        }
        let own = [&self.or, &self.and, &self.not].into_iter().flatten().map(Vec::as_slice);
        let all = std::iter::once(pattern).chain(own);
        all.clone().try_for_each(check_pattern)?;

        let patterns = all.clone().count();
        if patterns > MAX_QUERY_PATTERNS {
            return Err(Error::TooManyPatterns { patterns });
        }
        let len = all.map(<[u8]>::len).sum();
        if len > MAX_PATTERN_BYTES {
            return Err(Error::QueryTooLong { len });
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn patterns_past_a_limit_are_refused() {
        let check = |query: Query, pattern: &[u8]| query.conditions.check(pattern);
        assert_eq!(check(Query::new(), b""), Err(Error::EmptyPattern));
        assert_eq!(check(Query::new().not(""), b"a"), Err(Error::EmptyPattern));

        let full = (1..MAX_QUERY_PATTERNS).fold(Query::new(), |query, _| query.or("a"));
        assert_eq!(check(full.clone(), b"a"), Ok(()));
        let patterns = MAX_QUERY_PATTERNS + 1;
        assert_eq!(check(full.and("a"), b"a"), Err(Error::TooManyPatterns { patterns }));

        let longest = vec![b'a'; MAX_PATTERN_BYTES];
        assert_eq!(check(Query::new(), &longest), Ok(()));
        let len = MAX_PATTERN_BYTES + 1;
        assert_eq!(check(Query::new().or("a"), &longest), Err(Error::QueryTooLong { len }));
    }

    #[test]
    fn a_query_names_just_the_features_that_it_uses() {
        assert_eq!(Query::new().k(3).features().count(), 0);
        let query = Query::new().not("a").id_prefix("b");
        assert_eq!(Vec::from_iter(query.features()), ["not", "prefix"]);
    }

    /// A condition without a name could be sent to a server that would ignore it.
    #[cfg(feature = "json")]
    #[test]
    fn every_condition_is_a_feature() {
        let schema = schemars::schema_for!(Conditions);
        let keys = schema.get("properties").unwrap().as_object().unwrap();
        assert!(keys.len() >= 6);
        for key in keys.keys() {
            assert!(features::supported().any(|name| name == key), "{key}");
        }
    }
}
