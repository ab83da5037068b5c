//! Parses search expressions (rule `searchExpr`).

use super::Search;
use super::parser::{Parser, is_blank};
use crate::error::Result;

/// Combines terms with `join`, or returns a single term as it is.
fn join_terms(mut terms: Vec<Search>, join: fn(Vec<Search>) -> Search) -> Search {
    match terms.pop() {
        Some(only) if terms.is_empty() => only,
        last => join(terms.into_iter().chain(last).collect()),
    }
}

impl Parser<'_> {
    /// Parses a search expression. Text in single quotes is whatever a user has typed so far, and
    /// is read as words that must all match.
    pub(super) fn search(&mut self) -> Result<Search> {
        self.skip_blanks();
        if !self.rest.starts_with('\'') {
            return self.search_or();
        }
        let text = self.quoted_string()?;
        let words = text
            .split(|character| is_blank(character) || character == '"')
            .filter(|word| !word.is_empty());
        Ok(Search::And(
            words.map(|word| Search::Term(word.to_owned())).collect(),
        ))
    }

    /// Parses terms that are joined by `OR`, `AND` or a blank, which means `AND`.
    fn search_or(&mut self) -> Result<Search> {
        let mut alternatives = Vec::new();
        let mut terms = vec![self.search_term()?];
        while self.skip_blanks() && !is_end_of_search(self.rest) {
            if self.eat_search_operator("OR") {
                alternatives.push(join_terms(std::mem::take(&mut terms), Search::And));
            } else {
                self.eat_search_operator("AND");
            }
            terms.push(self.search_term()?);
        }
        alternatives.push(join_terms(terms, Search::And));
        Ok(join_terms(alternatives, Search::Or))
    }

    /// Eats an operator if an operand follows it. Without an operand, it is a word to search for.
    fn eat_search_operator(&mut self, operator: &str) -> bool {
        let Some(after) = self.rest.strip_prefix(operator) else {
            return false;
        };
        let operand = after.trim_start_matches(is_blank);
        let found = after.starts_with(is_blank) && !is_end_of_search(operand);
        if found {
            self.rest = operand;
        }
        found
    }

    fn search_term(&mut self) -> Result<Search> {
        if self.eat_search_operator("NOT") {
            let operand = self.nested(Self::search_term)?;
            return Ok(Search::Not(Box::new(operand)));
        }
        if self.rest.starts_with('(') {
            return self.parenthesised(Self::search_or);
        }
        self.search_word_or_phrase()
    }

    fn search_word_or_phrase(&mut self) -> Result<Search> {
        let term = if self.eat("\"") {
            let phrase = self.take_while(|character| character != '"');
            if !self.eat("\"") {
                return Err(self.expected("a closing double quote"));
            }
            phrase
        } else {
            self.take(search_word_length(self.rest))
        };
        if term.is_empty() {
            return Err(self.expected("a word or a phrase"));
        }
        Ok(Search::Term(term.to_owned()))
    }
}

/// The length in bytes of the search word that `text` starts with.
fn search_word_length(text: &str) -> usize {
    let ends_word = |&(offset, character): &(usize, char)| {
        is_blank(character)
            || "(\"".contains(character)
            || text.get(offset..).is_some_and(is_end_of_search)
    };
    let end = text.char_indices().find(ends_word);
    end.map_or(text.len(), |(offset, _)| offset)
}

/// Whether the search expression ends before `rest`. A semicolon ends it only if another query
/// option follows the semicolon.
fn is_end_of_search(rest: &str) -> bool {
    let starts_with_option = |text: &str| {
        text.trim_start_matches([' ', '$', '@'])
            .trim_start_matches(|character: char| character.is_alphanumeric() || character == '_')
            .starts_with('=')
    };
    rest.is_empty()
        || rest.starts_with(')')
        || rest.strip_prefix(';').is_some_and(starts_with_option)
}
