//! Evaluates `$search`, which looks for terms in all the strings of a value, ignoring case.

use super::evaluate::Evaluator;
use super::passes::Eval;
use crate::url::Search;
use crate::value::Value;

impl Evaluator<'_> {
    /// Whether a value matches a search, whose terms must be in lower case.
    pub(super) fn matches_search(self, value: &Value<'_>, search: &Search) -> Eval<bool> {
        let mut texts = Vec::new();
        collect_texts(self, value, &mut texts);
        let total_length: usize = texts.iter().map(String::len).sum();
        self.spend(64 + term_count(search).saturating_mul(1 + total_length / 32))?;
        Ok(is_match(search, &texts))
    }
}

/// Appends, in lower case, every string inside a value that the caller may see.
fn collect_texts(evaluator: Evaluator<'_>, value: &Value<'_>, texts: &mut Vec<String>) {
    match value {
        Value::String(text) => texts.push(text.to_lowercase()),
        Value::Collection(members) => {
            for member in members {
                collect_texts(evaluator, member, texts);
            }
        }
        Value::Structured(value) => {
            let mask = evaluator.session.mask();
            for (_, property) in &evaluator.model.visible_properties(mask, value.instance()) {
                collect_texts(evaluator, property, texts);
            }
        }
        _ => {}
    }
}

fn is_match(search: &Search, texts: &[String]) -> bool {
    match search {
        Search::Term(term) => texts.iter().any(|text| text.contains(term)),
        Search::Not(operand) => !is_match(operand, texts),
        Search::And(operands) => operands.iter().all(|operand| is_match(operand, texts)),
        Search::Or(operands) => operands.iter().any(|operand| is_match(operand, texts)),
    }
}

fn term_count(search: &Search) -> usize {
    match search {
        Search::Term(_) => 1,
        Search::Not(operand) => term_count(operand),
        Search::And(operands) | Search::Or(operands) => operands.iter().map(term_count).sum(),
    }
}
