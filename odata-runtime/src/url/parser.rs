//! The cursor that every rule of the grammar reads through, and its syntax errors.

use std::fmt::Display;

use crate::error::{Code, ODataError, Result};
use crate::support::identifier::{continues_identifier, starts_identifier};
use crate::support::limits::{Limit, Limits};
use crate::support::wording::excerpt;

pub(super) struct Parser<'a> {
    /// What the text is, for errors: `$filter`, or `the path`.
    subject: &'a str,
    text: &'a str,
    pub(super) rest: &'a str,
    nesting: Limit,
    depth: usize,
    /// Whether `10:20` is a time. In `case` it may be a number, the colon and another number.
    pub(super) times: bool,
    /// Whether the syntax is that of V2 and V3.
    pub(super) legacy: bool,
}

pub(super) fn is_blank(letter: char) -> bool {
    matches!(letter, ' ' | '\t' | '\r' | '\n')
}

/// Names are compared with those before them, which no time limit interrupts, and `$query` has room for millions.
pub(super) fn check_length(items: usize) -> Result<()> {
    const MOST: usize = 2_000;
    if items > MOST {
        return Err(Code::LimitExceeded.error(format!(
            "A list of names or options exceeds the limit of {MOST} items"
        )));
    }
    Ok(())
}

impl<'a> Parser<'a> {
    pub(super) fn new(subject: &'a str, text: &'a str, legacy: bool, limits: &Limits) -> Self {
        Self {
            subject,
            text,
            rest: text,
            nesting: limits.nesting,
            depth: 0,
            times: true,
            legacy,
        }
    }

    /// Reads all of the text by one rule.
    pub(super) fn whole<T>(mut self, rule: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.blanks();
        let parsed = rule(&mut self)?;
        self.blanks();
        if self.rest.is_empty() {
            Ok(parsed)
        } else {
            Err(self.expected("an operator, a separator or the end"))
        }
    }

    pub(super) fn error(&self, problem: impl Display) -> ODataError {
        let position = self.since(self.text).chars().count() + 1;
        Code::InvalidSyntax.error(format!(
            "Syntax error in {} at position {position}: {problem}",
            excerpt(self.subject)
        ))
    }

    pub(super) fn expected(&self, what: impl Display) -> ODataError {
        match self.rest {
            "" => self.error(format!("expected {what}, but the text ends")),
            rest => self.error(format!("expected {what}, found '{}'", excerpt(rest))),
        }
    }

    /// What has been read since `rest` was `start`.
    pub(super) fn since(&self, start: &'a str) -> &'a str {
        start
            .get(..start.len().saturating_sub(self.rest.len()))
            .unwrap_or_default()
    }

    pub(super) fn take(&mut self, length: usize) -> &'a str {
        let (taken, rest) = self
            .rest
            .split_at_checked(length)
            .unwrap_or((self.rest, ""));
        self.rest = rest;
        taken
    }

    pub(super) fn take_while(&mut self, keep: impl Fn(char) -> bool) -> &'a str {
        self.take(
            self.rest
                .find(|letter| !keep(letter))
                .unwrap_or(self.rest.len()),
        )
    }

    pub(super) fn blanks(&mut self) -> bool {
        !self.take_while(is_blank).is_empty()
    }

    pub(super) fn eat(&mut self, token: &str) -> bool {
        self.rest
            .strip_prefix(token)
            .map(|rest| self.rest = rest)
            .is_some()
    }

    /// Eats a token that may have blanks before it.
    pub(super) fn eat_spaced(&mut self, token: &str) -> bool {
        self.rest
            .trim_start_matches(is_blank)
            .strip_prefix(token)
            .map(|rest| self.rest = rest)
            .is_some()
    }

    /// Eats a token, and the blanks on both sides of it.
    pub(super) fn separator(&mut self, token: &str) -> bool {
        let found = self.eat_spaced(token);
        if found {
            self.blanks();
        }
        found
    }

    pub(super) fn expect(&mut self, token: &str) -> Result<()> {
        self.blanks();
        if !self.eat(token) {
            return Err(self.expected(format!("'{token}'")));
        }
        if !matches!(token, ")" | "]" | "}") {
            self.blanks();
        }
        Ok(())
    }

    /// Eats a whole word, in any case.
    pub(super) fn word(&mut self, word: &str) -> bool {
        let found = self.rest.split_at_checked(word.len());
        let found = found.filter(|(start, rest)| {
            start.eq_ignore_ascii_case(word) && !rest.starts_with(continues_identifier)
        });
        found.map(|(_, rest)| self.rest = rest).is_some()
    }

    /// Eats blanks and a word, or nothing.
    pub(super) fn keyword(&mut self, word: &str) -> bool {
        let start = self.rest;
        let found = self.blanks() && self.word(word);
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

    /// Identifiers joined by dots.
    pub(super) fn qualified(&mut self) -> Result<&'a str> {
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
        Ok(self.since(start))
    }

    /// A qualified name, a `$keyword`, an `@alias` or an `@annotation#qualifier`.
    pub(super) fn name(&mut self) -> Result<&'a str> {
        let start = self.rest;
        let annotation = !self.eat("$") && self.eat("@");
        self.qualified()?;
        if annotation && self.eat("#") {
            self.identifier()?;
        }
        Ok(self.since(start))
    }

    /// A count. One that is too large to hold is more than any collection has.
    pub(super) fn count(&mut self) -> Result<usize> {
        match self.take_while(|letter| letter.is_ascii_digit()) {
            "" => Err(self.expected("a whole number that is not negative")),
            digits => Ok(digits.parse().unwrap_or(usize::MAX)),
        }
    }

    /// One or more items between separators.
    pub(super) fn list<T>(
        &mut self,
        separator: &str,
        mut item: impl FnMut(&mut Self) -> Result<T>,
    ) -> Result<Vec<T>> {
        let mut items = vec![item(self)?];
        while self.separator(separator) {
            check_length(items.len() + 1)?;
            items.push(item(self)?);
        }
        Ok(items)
    }

    /// The members of a JSON array, which have no names and so may be many.
    pub(super) fn array<T>(
        &mut self,
        mut member: impl FnMut(&mut Self) -> Result<T>,
    ) -> Result<Vec<T>> {
        let mut members = Vec::new();
        self.enclosed("[", "]", |parser| {
            members.push(member(parser)?);
            while parser.separator(",") {
                members.push(member(parser)?);
            }
            Ok(())
        })?;
        Ok(members)
    }

    /// Any number of items between commas, inside brackets.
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

    pub(super) fn parenthesised<T>(
        &mut self,
        rule: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        self.expect("(")?;
        let parsed = self.nested(rule)?;
        self.expect(")")?;
        Ok(parsed)
    }

    pub(super) fn check_depth(&self, more: usize) -> Result<()> {
        self.nesting
            .check(self.depth + more, "The nesting in the URL")
    }

    pub(super) fn nested<T>(&mut self, rule: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.check_depth(1)?;
        self.depth += 1;
        let parsed = rule(self);
        self.depth -= 1;
        parsed
    }
}
