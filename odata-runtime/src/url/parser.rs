//! Provides the cursor that every rule of the grammar reads through, and makes its syntax errors.
//!
//! A method named `eat…` consumes its token and returns `true`, or consumes nothing and returns
//! `false`.

use std::fmt::Display;

use super::Grammar;
use crate::error::{Code, ODataError, Result};
use crate::support::identifier::{continues_identifier, starts_identifier};
use crate::support::limits::{Limit, Limits};
use crate::support::wording::excerpt;

/// A recursive-descent parser over one decoded piece of a URL. The other modules of this folder add
/// the rules of the grammar as methods.
pub(super) struct Parser<'a> {
    /// What error messages call the text, such as `$filter`.
    subject: &'a str,
    text: &'a str,
    /// The end of `text` that is not consumed yet. A rule backtracks by restoring this field.
    pub(super) rest: &'a str,
    nesting: Limit,
    depth: usize,
    /// Whether `10:20` is read as a time of day. In `case` it may instead be a number, the colon
    /// after a condition, and another number.
    pub(super) allows_time_of_day: bool,
    pub(super) grammar: Grammar,
}

pub(super) fn is_blank(character: char) -> bool {
    matches!(character, ' ' | '\t' | '\r' | '\n')
}

/// Limits the length of a list of names or options. Each name is compared with the names before it,
/// no time limit interrupts that work, and the body of `$query` has room for millions.
pub(super) fn check_list_length(items: usize) -> Result<()> {
    const MAX_ITEMS: usize = 2_000;
    if items > MAX_ITEMS {
        return Err(Code::LimitExceeded.error(format!(
            "A list of names or options exceeds the limit of {MAX_ITEMS} items"
        )));
    }
    Ok(())
}

impl<'a> Parser<'a> {
    pub(super) fn new(subject: &'a str, text: &'a str, grammar: Grammar, limits: &Limits) -> Self {
        Self {
            subject,
            text,
            rest: text,
            nesting: limits.nesting,
            depth: 0,
            allows_time_of_day: true,
            grammar,
        }
    }

    /// Parses the whole text with one rule, and fails if anything but blanks is left.
    pub(super) fn parse_all<T>(mut self, rule: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.skip_blanks();
        let parsed = rule(&mut self)?;
        self.skip_blanks();
        if self.rest.is_empty() {
            Ok(parsed)
        } else {
            Err(self.expected("an operator, a separator or the end"))
        }
    }

    /// Makes a syntax error at the current position.
    pub(super) fn error(&self, problem: impl Display) -> ODataError {
        let position = self.consumed_since(self.text).chars().count() + 1;
        Code::InvalidSyntax.error(format!(
            "Syntax error in {} at position {position}: {problem}",
            excerpt(self.subject)
        ))
    }

    /// Makes a syntax error that says what was expected and what was found instead.
    pub(super) fn expected(&self, what: impl Display) -> ODataError {
        match self.rest {
            "" => self.error(format!("expected {what}, but the text ends")),
            rest => self.error(format!("expected {what}, found '{}'", excerpt(rest))),
        }
    }

    /// The text that has been consumed since `rest` was equal to `start`.
    pub(super) fn consumed_since(&self, start: &'a str) -> &'a str {
        start
            .get(..start.len().saturating_sub(self.rest.len()))
            .unwrap_or_default()
    }

    /// Consumes `length` bytes, or all that is left if the text cannot be split there.
    pub(super) fn take(&mut self, length: usize) -> &'a str {
        let (taken, rest) = self
            .rest
            .split_at_checked(length)
            .unwrap_or((self.rest, ""));
        self.rest = rest;
        taken
    }

    pub(super) fn take_while(&mut self, keep: impl Fn(char) -> bool) -> &'a str {
        let end = self.rest.find(|character| !keep(character));
        self.take(end.unwrap_or(self.rest.len()))
    }

    /// Consumes blanks, and returns whether there were any.
    pub(super) fn skip_blanks(&mut self) -> bool {
        !self.take_while(is_blank).is_empty()
    }

    pub(super) fn eat(&mut self, token: &str) -> bool {
        let Some(rest) = self.rest.strip_prefix(token) else {
            return false;
        };
        self.rest = rest;
        true
    }

    /// Eats a token that may have blanks before it.
    pub(super) fn eat_after_blanks(&mut self, token: &str) -> bool {
        let Some(rest) = self.rest.trim_start_matches(is_blank).strip_prefix(token) else {
            return false;
        };
        self.rest = rest;
        true
    }

    /// Eats a token, and the blanks on both sides of it.
    pub(super) fn eat_separator(&mut self, token: &str) -> bool {
        let found = self.eat_after_blanks(token);
        if found {
            self.skip_blanks();
        }
        found
    }

    /// Consumes a token that must come next, with the blanks before it. The blanks after a closing
    /// bracket are left, because an operator needs a blank before it.
    pub(super) fn expect(&mut self, token: &str) -> Result<()> {
        self.skip_blanks();
        if !self.eat(token) {
            return Err(self.expected(format!("'{token}'")));
        }
        if !matches!(token, ")" | "]" | "}") {
            self.skip_blanks();
        }
        Ok(())
    }

    /// Eats a whole word, in upper or lower case.
    pub(super) fn eat_word(&mut self, word: &str) -> bool {
        let Some((start, rest)) = self.rest.split_at_checked(word.len()) else {
            return false;
        };
        let found = start.eq_ignore_ascii_case(word) && !rest.starts_with(continues_identifier);
        if found {
            self.rest = rest;
        }
        found
    }

    /// Eats a word that has at least one blank before it.
    pub(super) fn eat_keyword(&mut self, word: &str) -> bool {
        let start = self.rest;
        let found = self.skip_blanks() && self.eat_word(word);
        if !found {
            self.rest = start;
        }
        found
    }

    pub(super) fn identifier(&mut self) -> Result<&'a str> {
        if !self.rest.starts_with(starts_identifier) {
            return Err(self.expected("a name"));
        }
        Ok(self.take_while(continues_identifier))
    }

    /// Parses one or more identifiers that are joined by dots.
    pub(super) fn qualified_name(&mut self) -> Result<&'a str> {
        let start = self.rest;
        self.identifier()?;
        while self
            .rest
            .strip_prefix('.')
            .is_some_and(|rest| rest.starts_with(starts_identifier))
        {
            self.take(1);
            self.identifier()?;
        }
        Ok(self.consumed_since(start))
    }

    /// Parses a qualified name, a `$keyword`, an `@alias` or an `@annotation#qualifier`.
    pub(super) fn name(&mut self) -> Result<&'a str> {
        let start = self.rest;
        let may_be_annotation = !self.eat("$") && self.eat("@");
        self.qualified_name()?;
        if may_be_annotation && self.eat("#") {
            self.identifier()?;
        }
        Ok(self.consumed_since(start))
    }

    /// Parses a number that is not negative. A number that is too large becomes `usize::MAX`, which
    /// is more than any collection has members.
    pub(super) fn whole_number(&mut self) -> Result<usize> {
        match self.take_while(|character| character.is_ascii_digit()) {
            "" => Err(self.expected("a whole number that is not negative")),
            digits => Ok(digits.parse().unwrap_or(usize::MAX)),
        }
    }

    /// Parses one or more items with `separator` between them.
    pub(super) fn list<T>(
        &mut self,
        separator: &str,
        mut item: impl FnMut(&mut Self) -> Result<T>,
    ) -> Result<Vec<T>> {
        let mut items = vec![item(self)?];
        while self.eat_separator(separator) {
            check_list_length(items.len() + 1)?;
            items.push(item(self)?);
        }
        Ok(items)
    }

    /// Parses the members of a JSON array. They have no names to compare, so [`check_list_length`]
    /// does not limit their number.
    pub(super) fn array<T>(
        &mut self,
        mut member: impl FnMut(&mut Self) -> Result<T>,
    ) -> Result<Vec<T>> {
        let mut members = Vec::new();
        self.enclosed("[", "]", |parser| {
            members.push(member(parser)?);
            while parser.eat_separator(",") {
                members.push(member(parser)?);
            }
            Ok(())
        })?;
        Ok(members)
    }

    /// Parses any number of comma-separated items between the brackets `open` and `close`.
    pub(super) fn enclosed<T>(
        &mut self,
        open: &str,
        close: &str,
        item: impl FnMut(&mut Self) -> Result<T>,
    ) -> Result<Vec<T>> {
        self.expect(open)?;
        let items = if self.rest.starts_with(close) {
            Vec::new()
        } else {
            self.nested(|parser| parser.list(",", item))?
        };
        self.expect(close)?;
        Ok(items)
    }

    /// Parses `rule` between parentheses.
    pub(super) fn parenthesised<T>(
        &mut self,
        rule: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        self.expect("(")?;
        let parsed = self.nested(rule)?;
        self.expect(")")?;
        Ok(parsed)
    }

    /// Fails if `more` further levels would exceed the nesting limit.
    pub(super) fn check_depth(&self, more: usize) -> Result<()> {
        self.nesting
            .check(self.depth + more, "The nesting in the URL")
    }

    /// Parses `rule` one level deeper. The nesting limit bounds the parser's recursion.
    pub(super) fn nested<T>(&mut self, rule: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.check_depth(1)?;
        self.depth += 1;
        let parsed = rule(self);
        self.depth -= 1;
        parsed
    }
}
