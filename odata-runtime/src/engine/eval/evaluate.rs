//! Evaluates expressions. Null is a value to `eq` and `ne`, and unknown to `and`, `or` and `not`.

use std::cell::RefCell;

use super::passes::{Eval, LoadedData, each_row};
use super::{arithmetic, convert};
use crate::backend::EntityTable;
use crate::engine::request::Session;
use crate::model::Model;
use crate::plan::BoundExpr;
use crate::plan::RowRule;
use crate::url::{Comparison, Search};
use crate::value::{Key, Record, Value};

#[derive(Clone, Copy)]
pub(in crate::engine) struct Evaluator<'a> {
    pub(in crate::engine) session: &'a Session,
    pub(in crate::engine) model: &'a Model,
    pub(in crate::engine) view: &'a LoadedData,
}

/// A collection, without a copy of it.
#[derive(Clone, Copy)]
pub(in crate::engine) enum MemberSource<'a> {
    Table(&'a EntityTable),
    Values(&'a [Value<'a>]),
}

impl<'a> MemberSource<'a> {
    /// A table can start after a key. Other members start at the first.
    pub(in crate::engine) fn iter(
        self,
        after: Option<&Key>,
    ) -> Box<dyn Iterator<Item = Value<'a>> + 'a> {
        match self {
            Self::Table(table) => Box::new(table.rows(after).map(Value::borrow_shared)),
            Self::Values(values) => Box::new(values.iter().map(Value::borrowed)),
        }
    }

    pub(in crate::engine) fn len(self) -> usize {
        match self {
            Self::Table(table) => table.len(),
            Self::Values(values) => values.len(),
        }
    }
}

/// The current collection, and the values that are the same for all of its members.
pub(in crate::engine) struct CurrentCollection<'a> {
    pub(in crate::engine) members: MemberSource<'a>,
    once: RefCell<Vec<(usize, Value<'static>)>>,
}

impl<'a> CurrentCollection<'a> {
    pub(in crate::engine) fn new(members: MemberSource<'a>) -> Self {
        Self {
            members,
            once: RefCell::default(),
        }
    }
}

/// The values of the variables.
#[derive(Clone, Copy)]
pub(in crate::engine) struct Scope<'a> {
    /// Those of the levels of `$expand` above.
    outer: &'a [Value<'static>],
    inner: Option<(&'a Value<'a>, &'a Scope<'a>)>,
    depth: usize,
    pub(in crate::engine) these: Option<&'a CurrentCollection<'a>>,
}

impl<'a> Scope<'a> {
    pub(in crate::engine) fn new(outer: &'a [Value<'static>]) -> Self {
        Self {
            outer,
            inner: None,
            depth: outer.len(),
            these: None,
        }
    }

    pub(in crate::engine) fn over(self, these: &'a CurrentCollection<'a>) -> Self {
        Self {
            these: Some(these),
            ..self
        }
    }

    /// The scope with one more variable.
    pub(in crate::engine) fn with(&'a self, value: &'a Value<'a>) -> Self {
        Self {
            inner: Some((value, self)),
            depth: self.depth + 1,
            ..*self
        }
    }

    /// The number of the variable that would be added next.
    pub(in crate::engine) fn next(&self) -> usize {
        self.depth
    }

    pub(in crate::engine) fn variable(&self, slot: usize) -> &'a Value<'a> {
        match self.inner {
            Some((value, _)) if slot + 1 == self.depth => value,
            Some((_, outer)) => outer.variable(slot),
            None => self.outer.get(slot).unwrap_or(const { &Value::Null }),
        }
    }
}

fn truth(value: &Value<'_>) -> Option<bool> {
    if let Value::Boolean(value) = value {
        Some(*value)
    } else {
        None
    }
}

impl<'a> Evaluator<'a> {
    pub(in crate::engine) fn holds(self, condition: &'a BoundExpr, scope: Scope<'a>) -> Eval<bool> {
        Ok(truth(&self.evaluate(condition, scope)?) == Some(true))
    }

    pub(in crate::engine) fn evaluate(
        self,
        expr: &'a BoundExpr,
        scope: Scope<'a>,
    ) -> Eval<Value<'a>> {
        self.spend(1)?;
        let both = |[left, right]: &'a [BoundExpr; 2]| {
            Eval::Ok((self.evaluate(left, scope)?, self.evaluate(right, scope)?))
        };
        Ok(match expr {
            BoundExpr::Constant(value) => value.borrowed(),
            BoundExpr::Path(start, steps) => self.path(start, steps, scope)?,
            BoundExpr::Compare(comparison, operands) => {
                let (left, right) = both(operands)?;
                self.spend_comparing(&left, 1)?;
                Value::Boolean(self.compare(*comparison, &left, &right))
            }
            BoundExpr::And(terms) => self.connect(terms, false, scope)?,
            BoundExpr::Or(terms) => self.connect(terms, true, scope)?,
            BoundExpr::Not(operand) => truth(&self.evaluate(operand, scope)?)
                .map_or(Value::Null, |value| Value::Boolean(!value)),
            BoundExpr::Calculate(operator, ty, operands) => {
                let (left, right) = both(operands)?;
                arithmetic::calculate(*operator, *ty, &left, &right)?
            }
            BoundExpr::Has(operands) => match both(operands)? {
                (Value::Integer(value), Value::Integer(flags)) => {
                    Value::Boolean(value & flags == flags)
                }
                _ => Value::Null,
            },
            BoundExpr::In(operands) => self.is_in(operands, scope)?,
            BoundExpr::Call(function, arguments) => {
                let arguments = self.evaluate_all(arguments, scope)?;
                self.spend_on(&arguments)?;
                self.canonical(*function, arguments)?
            }
            rare => self.evaluate_rare(rare, scope)?,
        })
    }

    fn evaluate_rare(self, expr: &'a BoundExpr, scope: Scope<'a>) -> Eval<Value<'a>> {
        Ok(match expr {
            BoundExpr::Array(members) => {
                self.shallow(Value::Collection(self.evaluate_all(members, scope)?))?
            }
            BoundExpr::Object(members) => {
                let values = self
                    .evaluate_all(members.iter().map(|(_, value)| value), scope)?
                    .into_iter()
                    .map(Value::into_owned);
                self.shallow(Record::object(
                    members
                        .iter()
                        .map(|(name, _)| name.clone())
                        .zip(values)
                        .collect(),
                ))?
            }
            BoundExpr::Matches(text, pattern) => match self.evaluate(text, scope)? {
                Value::String(text) => Value::Boolean(self.matches(pattern, &text)?),
                _ => Value::Null,
            },
            BoundExpr::Case(cases) => {
                for (condition, value) in cases {
                    if self.holds(condition, scope)? {
                        return self.evaluate(value, scope);
                    }
                }
                Value::Null
            }
            BoundExpr::Cast(parts) => convert::cast(
                self.model,
                self.evaluate(&parts.0, scope)?,
                &parts.1,
                &parts.2,
            ),
            BoundExpr::IsOf(parts) => convert::is_of(
                self.model,
                self.evaluate(&parts.0, scope)?,
                &parts.1,
                &parts.2,
            ),
            BoundExpr::Search(slot, search) => {
                let mut texts = Vec::new();
                self.gather_texts(scope.variable(*slot), &mut texts);
                self.spend(
                    64 + terms(search)
                        .saturating_mul(1 + texts.iter().map(String::len).sum::<usize>() / 32),
                )?;
                Value::Boolean(is_match(search, &texts))
            }
            BoundExpr::Once(id, inner) => self.once(*id, inner, scope)?,
            common => self.evaluate(common, scope)?,
        })
    }

    pub(in crate::engine) fn evaluate_all<'e: 'a>(
        self,
        exprs: impl IntoIterator<Item = &'e BoundExpr>,
        scope: Scope<'a>,
    ) -> Eval<Vec<Value<'a>>> {
        let mut held = 0;
        let evaluate = |expr| {
            let value = self.evaluate(expr, scope)?;
            self.hold(&mut held, &value)?;
            Ok(value)
        };
        exprs.into_iter().map(evaluate).collect()
    }

    fn once(self, id: usize, expr: &'a BoundExpr, scope: Scope<'a>) -> Eval<Value<'a>> {
        let Some(these) = scope.these else {
            return self.evaluate(expr, scope);
        };
        if let Some((_, value)) = these.once.borrow().iter().find(|(known, _)| *known == id) {
            self.spend_on(std::slice::from_ref(value))?;
            return Ok(value.clone());
        }
        let value = self.evaluate(expr, scope)?.into_owned();
        these.once.borrow_mut().push((id, value.clone()));
        Ok(value)
    }

    /// `and` and `or`, of which the first term that is `decisive` gives the result.
    fn connect(self, terms: &'a [BoundExpr], decisive: bool, scope: Scope<'a>) -> Eval<Value<'a>> {
        let mut result = Value::Boolean(!decisive);
        for term in terms {
            match truth(&self.evaluate(term, scope)?) {
                Some(value) if value == decisive => return Ok(Value::Boolean(decisive)),
                Some(_) => {}
                None => result = Value::Null,
            }
        }
        Ok(result)
    }

    fn is_in(self, [value, list]: &'a [BoundExpr; 2], scope: Scope<'a>) -> Eval<Value<'a>> {
        let value = self.evaluate(value, scope)?;
        let contains = |members: &[Value<'_>]| {
            self.spend_comparing(&value, members.len())?;
            Ok(Value::Boolean(
                members.iter().any(|member| self.equal(&value, member)),
            ))
        };
        match list {
            BoundExpr::Constant(Value::Collection(members)) => contains(members),
            list => contains(&self.evaluate(list, scope)?.into_members()),
        }
    }

    pub(in crate::engine) fn compare(
        self,
        comparison: Comparison,
        left: &Value<'_>,
        right: &Value<'_>,
    ) -> bool {
        let order = || {
            if left.is_null() && right.is_null() {
                Some(std::cmp::Ordering::Equal)
            } else {
                left.compare(right)
            }
        };
        match comparison {
            Comparison::Eq => self.equal(left, right),
            Comparison::Ne => !self.equal(left, right),
            Comparison::Lt => order().is_some_and(|order| order.is_lt()),
            Comparison::Le => order().is_some_and(|order| order.is_le()),
            Comparison::Gt => order().is_some_and(|order| order.is_gt()),
            Comparison::Ge => order().is_some_and(|order| order.is_ge()),
        }
    }

    pub(in crate::engine) fn equal(self, left: &Value<'_>, right: &Value<'_>) -> bool {
        match (left, right) {
            (Value::Collection(left), Value::Collection(right)) => {
                left.len() == right.len()
                    && left
                        .iter()
                        .zip(right)
                        .all(|(left, right)| self.equal(left, right))
            }
            (Value::Structured(one), Value::Structured(other)) => {
                let (one, other) = (one.instance(), other.instance());
                if self.model.type_of(one).is_some() && self.model.type_of(other).is_some() {
                    return self
                        .model
                        .comparison_key(self.session.mask(), [left.borrowed()])
                        == self
                            .model
                            .comparison_key(self.session.mask(), [right.borrowed()]);
                }
                let (one, other) = (
                    self.model.visible_properties(self.session.mask(), one),
                    self.model.visible_properties(self.session.mask(), other),
                );
                let covers = |one: &[(&str, Value<'_>)], other: &[(&str, Value<'_>)]| {
                    one.iter().all(|(name, value)| {
                        match other.iter().find(|(known, _)| known == name) {
                            Some((_, known)) => self.equal(value, known),
                            None => value.borrowed().into_members().is_empty(),
                        }
                    })
                };
                covers(&one, &other) && covers(&other, &one)
            }
            _ => left.equals(right),
        }
    }

    /// The strings that `$search` looks in, in lower case.
    fn gather_texts(self, value: &Value<'_>, texts: &mut Vec<String>) {
        match value {
            Value::String(text) => texts.push(text.to_lowercase()),
            Value::Collection(members) => members
                .iter()
                .for_each(|member| self.gather_texts(member, texts)),
            Value::Structured(value) => self
                .model
                .visible_properties(self.session.mask(), value.instance())
                .iter()
                .for_each(|(_, value)| self.gather_texts(value, texts)),
            _ => {}
        }
    }
}

fn is_match(search: &Search, texts: &[String]) -> bool {
    match search {
        Search::Term(term) => texts.iter().any(|text| text.contains(term)),
        Search::Not(operand) => !is_match(operand, texts),
        Search::And(terms) => terms.iter().all(|term| is_match(term, texts)),
        Search::Or(terms) => terms.iter().any(|term| is_match(term, texts)),
    }
}

fn terms(search: &Search) -> usize {
    match search {
        Search::Term(_) => 1,
        Search::Not(operand) => terms(operand),
        Search::And(all) | Search::Or(all) => all.iter().map(terms).sum(),
    }
}

// Row rules.
impl<'a> Evaluator<'a> {
    /// Whether a row rule admits an entity. No rule admits null.
    pub(in crate::engine) fn admits(self, rule: &BoundExpr, entity: &Value<'_>) -> Eval<bool> {
        Ok(!entity.is_null() && self.holds(rule, Scope::new(&[]).with(entity))?)
    }

    /// An entity or a collection of them, without those that a rule keeps out.
    pub(super) fn within(self, value: Value<'a>, rule: Option<&RowRule>) -> Eval<Value<'a>> {
        let Some(rule) = rule else { return Ok(value) };
        let admitted = |member: Value<'a>| Ok(self.admits(rule, &member)?.then_some(member));
        match value {
            Value::Collection(members) => each_row(members, admitted).map(Value::Collection),
            single => admitted(single).map(Option::unwrap_or_default),
        }
    }
}
