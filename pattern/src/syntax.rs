//! The text of regular expressions: parsing it within limits, and writing patterns as expressions.

use std::convert::Infallible;
use std::fmt::{Display, Write};

use regex_syntax::ast::{self, Ast, ClassSetItem, Flag, GroupKind};
use regex_syntax::hir::Hir;
use regex_syntax::hir::translate::TranslatorBuilder;
use topkd_model::quoted;

use crate::Error;

/// Folding the case of so many characters takes as long as translating one class.
const FOLDED_PER_CLASS: usize = 2500;
/// About the characters of a named class such as `\w` or `\pL`.
const NAMED_CLASS_CHARACTERS: usize = 140_000;

/// An expression that matches exactly `bytes`.
pub fn escape(bytes: &[u8]) -> String {
    let mut expression = String::new();
    for chunk in bytes.utf8_chunks() {
        regex_syntax::escape_into(chunk.valid(), &mut expression);
        for byte in chunk.invalid() {
            let _ = write!(expression, "(?-u:\\x{byte:02X})");
        }
    }
    expression
}

/// One expression that matches what any of `expressions` does. With none, it matches nothing.
pub fn any_of(expressions: &[String]) -> Result<String, Error> {
    // Each is parsed alone, so that an error points into it, and no bracket pairs with another's.
    for expression in expressions {
        parse(expression)?;
    }
    Ok(match expressions {
        [] => "[a&&b]".to_owned(),
        [only] if !only.is_empty() => only.clone(),
        _ => format!("(?:{})", expressions.join(")|(?:")),
    })
}

/// Whether smart case ignores case in `expression`: it has letters of its own, and none is upper case.
pub fn smart_case_ignores(expression: &str) -> Result<bool, Error> {
    let survey = Survey::of(&parse(expression)?);
    Ok(survey.has_literal && !survey.has_upper_case)
}

/// The tree of `expression`, as the matcher will read it. Its classes count against `classes_left`.
pub(crate) fn translate(
    expression: &str,
    ignore_case: bool,
    classes_left: &mut usize,
) -> Result<Hir, Error> {
    let tree = parse(expression)?;
    let survey = Survey::of(&tree);
    let folds = ignore_case || survey.has_case_flag;
    let classes =
        survey.classes + if folds { survey.class_characters / FOLDED_PER_CLASS } else { 0 };
    *classes_left = classes_left.checked_sub(classes).ok_or(Error::TooManyClasses)?;

    let mut translator =
        TranslatorBuilder::new().utf8(false).multi_line(true).case_insensitive(ignore_case).build();
    translator
        .translate(expression, &tree)
        .map_err(|error| syntax_error(expression, error.kind(), error.span()))
}

fn parse(expression: &str) -> Result<Ast, Error> {
    let parsed = ast::parse::Parser::new().parse(expression);
    parsed.map_err(|error| syntax_error(expression, error.kind(), error.span()))
}

fn syntax_error(expression: &str, problem: &dyn Display, span: &ast::Span) -> Error {
    let problem = format!("{problem}, at byte {}", span.start.offset);
    Error::Syntax { pattern: quoted(expression), problem }
}

/// What a walk over an expression's tree has seen.
#[derive(Default)]
struct Survey {
    has_literal: bool,
    has_upper_case: bool,
    /// Whether some part says `(?i)`.
    has_case_flag: bool,
    classes: usize,
    /// About how many characters would be folded if case were ignored.
    class_characters: usize,
}

impl Survey {
    fn of(tree: &Ast) -> Self {
        let Ok(survey) = ast::visit(tree, Self::default());
        survey
    }

    fn literal(&mut self, literal: &ast::Literal) {
        self.has_literal = true;
        self.has_upper_case |= literal.c.is_uppercase();
    }

    fn class(&mut self, characters: usize) {
        self.classes += 1;
        self.class_characters += characters;
    }

    fn flags(&mut self, flags: &ast::Flags) {
        self.has_case_flag |= flags.flag_state(Flag::CaseInsensitive) == Some(true);
    }
}

impl ast::Visitor for Survey {
    type Output = Self;
    type Err = Infallible;

    fn finish(self) -> Result<Self, Infallible> {
        Ok(self)
    }

    fn visit_pre(&mut self, node: &Ast) -> Result<(), Infallible> {
        match node {
            Ast::Literal(literal) => self.literal(literal),
            Ast::ClassUnicode(_) => self.class(NAMED_CLASS_CHARACTERS),
            Ast::ClassPerl(_) | Ast::ClassBracketed(_) => self.class(0),
            Ast::Flags(set) => self.flags(&set.flags),
            Ast::Group(group) => {
                if let GroupKind::NonCapturing(flags) = &group.kind {
                    self.flags(flags);
                }
            }
            _ => {}
        }
        Ok(())
    }

    fn visit_class_set_item_pre(&mut self, item: &ClassSetItem) -> Result<(), Infallible> {
        const ALL_CHARACTERS: usize = char::MAX as usize;
        match item {
            ClassSetItem::Literal(literal) => self.literal(literal),
            ClassSetItem::Range(range) => {
                self.literal(&range.start);
                self.literal(&range.end);
                self.class_characters += range.end.c as usize - range.start.c as usize;
            }
            ClassSetItem::Perl(class) if !class.negated => self.class(NAMED_CLASS_CHARACTERS),
            ClassSetItem::Unicode(class) if !class.is_negated() => {
                self.class(NAMED_CLASS_CHARACTERS);
            }
            ClassSetItem::Ascii(class) if !class.negated => {}
            ClassSetItem::Empty(_) | ClassSetItem::Union(_) => {}
            _ => self.class(ALL_CHARACTERS),
        }
        Ok(())
    }
}
