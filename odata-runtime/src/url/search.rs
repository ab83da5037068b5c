//! Search expressions (rule `searchExpr`).

use super::Search;
use super::parser::{Parser, is_blank};
use crate::error::Result;

fn joined(mut terms: Vec<Search>, join: fn(Vec<Search>) -> Search) -> Search {
    match terms.pop() {
        Some(only) if terms.is_empty() => only,
        last => join(terms.into_iter().chain(last).collect()),
    }
}

impl Parser<'_> {
    /// A search expression, or whatever a user has typed so far, in single quotes.
    pub(super) fn search(&mut self) -> Result<Search> {
        self.blanks();
        if !self.rest.starts_with('\'') {
            return self.search_any();
        }
        let typed = self.quoted()?;
        let words = typed
            .split(|letter| is_blank(letter) || letter == '"')
            .filter(|word| !word.is_empty());
        Ok(Search::And(
            words.map(|word| Search::Term(word.to_owned())).collect(),
        ))
    }

    fn search_any(&mut self) -> Result<Search> {
        let mut alternatives = Vec::new();
        let mut terms = vec![self.search_term()?];
        while self.blanks() && !self.search_ends(self.rest) {
            if self.search_operator("OR") {
                alternatives.push(joined(std::mem::take(&mut terms), Search::And));
            } else {
                self.search_operator("AND");
            }
            terms.push(self.search_term()?);
        }
        alternatives.push(joined(terms, Search::And));
        Ok(joined(alternatives, Search::Or))
    }

    /// An operator is one only if something follows it; otherwise it is a word to search for.
    fn search_operator(&mut self, word: &str) -> bool {
        let after = self
            .rest
            .strip_prefix(word)
            .filter(|rest| rest.starts_with(is_blank));
        let operand = after
            .map(|rest| rest.trim_start_matches(is_blank))
            .filter(|rest| !self.search_ends(rest));
        operand.map(|rest| self.rest = rest).is_some()
    }

    /// A semicolon ends the expression if another option follows it.
    fn search_ends(&self, rest: &str) -> bool {
        let option = |rest: &str| {
            let name = rest.trim_start_matches([' ', '$', '@']);
            name.trim_start_matches(|letter: char| letter.is_alphanumeric() || letter == '_')
                .starts_with('=')
        };
        rest.is_empty() || rest.starts_with(')') || rest.strip_prefix(';').is_some_and(option)
    }

    fn search_term(&mut self) -> Result<Search> {
        if self.search_operator("NOT") {
            return self
                .nested(Self::search_term)
                .map(Box::new)
                .map(Search::Not);
        }
        if self.rest.starts_with('(') {
            return self.parenthesised(Self::search_any);
        }
        let term = if self.eat("\"") {
            let phrase = self.take_while(|letter| letter != '"');
            if !self.eat("\"") {
                return Err(self.expected("a closing double quote"));
            }
            phrase
        } else {
            let rest = self.rest;
            let ends = |(at, letter): &(usize, char)| {
                is_blank(*letter)
                    || "(\"".contains(*letter)
                    || rest.get(*at..).is_some_and(|rest| self.search_ends(rest))
            };
            self.take(
                rest.char_indices()
                    .find(ends)
                    .map_or(rest.len(), |(at, _)| at),
            )
        };
        if term.is_empty() {
            Err(self.expected("a word or a phrase"))
        } else {
            Ok(Search::Term(term.to_owned()))
        }
    }
}
