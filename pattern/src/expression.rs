//! Compiled regular expressions, and the roles that they have in a query.

use grep_matcher::Matcher;
use grep_regex::{ErrorKind, RegexMatcher, RegexMatcherBuilder};
use regex_syntax::hir::HirKind;
use topkd_model::limits::{MAX_EXPRESSION_BYTES, MAX_EXPRESSION_CLASSES};
use topkd_model::{Conditions, GrepOptions, quoted};

use crate::{Error, Formula, syntax};

/// The least that one expression may compile to, however many share the limit.
const LEAST_EXPRESSION_BYTES: usize = 256 << 10;

/// A regular expression, with what an index needs to know about it.
#[derive(Clone, Debug)]
pub struct Expression {
    pub(crate) matcher: RegexMatcher,
    formula: Formula,
    crosses_lines: bool,
    /// Whether it stands for a plain pattern, whose occurrences may overlap.
    pub(crate) overlaps: bool,
    plain: Option<Vec<u8>>,
}

impl Expression {
    /// The strings that every match holds.
    pub fn formula(&self) -> &Formula {
        &self.formula
    }

    /// Whether a match can span lines, so that only a whole document can be searched.
    pub fn crosses_lines(&self) -> bool {
        self.crosses_lines
    }

    /// The string whose occurrences are exactly the matches, if there is one.
    pub fn as_plain(&self) -> Option<&[u8]> {
        self.plain.as_deref()
    }
}

/// The patterns of a query, as regular expressions.
#[derive(Clone, Debug)]
pub struct Expressions {
    /// A document must match one of each group. The matches of all of them are its count.
    pub required: Vec<Vec<Expression>>,
    /// A document must match none of these.
    pub excluded: Vec<Expression>,
}

impl Expressions {
    /// Refuses patterns that are not valid, or are past a limit. Plain patterns keep their meaning: they
    /// may cross lines, and overlap. Only one strand of them is matched.
    pub fn new(pattern: &[u8], conditions: &Conditions) -> Result<Self, Error> {
        conditions.check(pattern)?;
        let mut options = GrepOptions::new();
        options.binary_as_text = true;
        let all = 1 + conditions.or.len() + conditions.and.len() + conditions.not.len();
        let mut compiler = Compiler::new(conditions, &options, all);
        if !conditions.has_expressions() {
            compiler.builder.line_terminator(None);
            compiler.overlaps = true;
        }

        let mut alternatives = vec![compiler.compile(&[pattern])?];
        alternatives.extend(compiler.compile_each(&conditions.or)?);
        compiler.with_conditions(alternatives)
    }

    /// The expressions whose matches are counted.
    pub fn positives(&self) -> impl Iterator<Item = &Expression> {
        self.required.iter().flatten()
    }
}

/// Compiles the expressions of one query, which share its flags and its limits.
pub(crate) struct Compiler<'a> {
    conditions: &'a Conditions,
    builder: RegexMatcherBuilder,
    /// Whether a match must begin and end at the edge of a word or of a line.
    has_edges: bool,
    overlaps: bool,
    classes_left: usize,
}

impl<'a> Compiler<'a> {
    /// For so many `expressions` in all.
    pub fn new(conditions: &'a Conditions, options: &GrepOptions, expressions: usize) -> Self {
        let bytes = (MAX_EXPRESSION_BYTES / expressions).max(LEAST_EXPRESSION_BYTES);
        let mut builder = RegexMatcherBuilder::new();
        builder
            .multi_line(true)
            .case_insensitive(conditions.ignore_case)
            .word(conditions.word)
            .whole_line(options.whole_line)
            .ban_byte((!options.binary_as_text).then_some(0))
            .size_limit(bytes)
            .dfa_size_limit(bytes)
            .crlf(options.crlf);
        if conditions.multiline {
            builder.line_terminator(None);
        } else if !options.crlf {
            builder.line_terminator(Some(b'\n'));
        }
        let has_edges = conditions.word || options.whole_line;
        Self {
            conditions,
            builder,
            has_edges,
            overlaps: false,
            classes_left: MAX_EXPRESSION_CLASSES,
        }
    }

    /// The query whose first group is `alternatives`, with the conditions' `and` and `not`.
    pub fn with_conditions(&mut self, alternatives: Vec<Expression>) -> Result<Expressions, Error> {
        let mut required = vec![alternatives];
        required.extend(self.compile_each(&self.conditions.and)?.into_iter().map(|one| vec![one]));
        Ok(Expressions { required, excluded: self.compile_each(&self.conditions.not)? })
    }

    fn compile_each(&mut self, patterns: &[Vec<u8>]) -> Result<Vec<Expression>, Error> {
        patterns.iter().map(|pattern| self.compile(&[pattern])).collect()
    }

    /// One expression that matches any of `patterns`.
    pub fn compile(&mut self, patterns: &[&[u8]]) -> Result<Expression, Error> {
        let texts = patterns.iter().map(|pattern| self.text_of(pattern));
        let text = syntax::any_of(&texts.collect::<Result<Vec<_>, _>>()?)?;
        let tree = syntax::translate(&text, self.conditions.ignore_case, &mut self.classes_left)?;
        let matcher = self.builder.build(&text).map_err(|error| refusal(&text, &error))?;

        let never_matches_feed = matcher.non_matching_bytes().is_some_and(|it| it.contains(b'\n'));
        let plain = match tree.kind() {
            HirKind::Literal(literal) if !self.has_edges && !can_overlap(&literal.0) => {
                Some(literal.0.to_vec())
            }
            _ => None,
        };
        Ok(Expression {
            formula: Formula::of(&tree),
            crosses_lines: self.conditions.multiline && !never_matches_feed,
            overlaps: self.overlaps,
            matcher,
            plain,
        })
    }

    fn text_of(&self, pattern: &[u8]) -> Result<String, Error> {
        if !self.conditions.regex {
            return Ok(syntax::escape(pattern));
        }
        let text = str::from_utf8(pattern);
        text.map(str::to_owned).map_err(|error| Error::NotUtf8 { index: error.valid_up_to() })
    }
}

fn refusal(text: &str, error: &grep_regex::Error) -> Error {
    let pattern = quoted(text);
    match error.kind() {
        ErrorKind::NotAllowed(_) => Error::LineFeed { pattern },
        ErrorKind::Banned(_) => Error::ZeroByte { pattern },
        _ if error.to_string().contains("size limit") => Error::TooLarge { pattern },
        _ => {
            // The lines before the last repeat the expression.
            let message = error.to_string();
            let problem = message.lines().last().unwrap_or_default().trim_start_matches("error: ");
            Error::Syntax { pattern, problem: problem.to_owned() }
        }
    }
}

/// Whether two occurrences of `string` might overlap, as when it ends with its own beginning.
fn can_overlap(string: &[u8]) -> bool {
    // The test takes quadratic time, and a long string is rare enough to verify.
    const LONGEST_TESTED: usize = 256;
    string.len() > LONGEST_TESTED || (1..string.len()).any(|at| string.starts_with(&string[at..]))
}
