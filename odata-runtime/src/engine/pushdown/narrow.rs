//! Splits the filters of a task into those that the store takes and those that are left.

use std::sync::Arc;

use super::Task;
use super::translate::{Translator, Variable};
use crate::backend::{SetLayout, TableTransaction};
use crate::engine::request::Session;
use crate::error::Result;
use crate::plan::{self, PathStart, PathStep, QueryPlan, RowRule, Transformation};
use crate::store::{self, Aggregate, Expr, Method, Node, Part};
use crate::value::{Key, Value};

/// A store's query for the candidates, and what is left to do with them.
#[derive(Clone)]
pub(super) struct Narrowed<'a> {
    pub(super) session: &'a Session,
    pub(super) work: &'a Arc<TableTransaction>,
    pub(super) layout: &'a SetLayout,
    pub(super) task: Task<'a>,
    pub(super) translator: Translator<'a>,
    pub(super) query: store::Query,
    bold: bool,
    /// Queries that only show whether a computed value fails for some row.
    pub(super) probes: Vec<store::Query>,
    /// The casts and the filters that are left.
    steps: Vec<PathStep>,
    /// The computations and the filters that are left, up to `further`.
    pub(super) transformations: Vec<Transformation>,
    /// The transformations from the first that is neither.
    pub(super) further: &'a [Transformation],
    filter: Option<plan::BoundExpr>,
    /// Whether the store's rows are just the members so far.
    pub(super) exact: bool,
    /// Whether something that is left must see every row, so that nothing more can go down.
    blocked: bool,
}

/// Whether any part of an expression is so.
fn has(expr: &plan::BoundExpr, so: fn(&plan::BoundExpr) -> bool) -> bool {
    use plan::BoundExpr::*;
    let any = |exprs: &[plan::BoundExpr]| exprs.iter().any(|expr| has(expr, so));
    let in_step = |step: &PathStep| match step {
        PathStep::Filter(inner) | PathStep::Any(Some(inner)) | PathStep::All(inner) => {
            has(inner, so)
        }
        PathStep::Key(key) => any(&key.values),
        PathStep::Call(call) => call
            .arguments
            .iter()
            .flatten()
            .any(|argument| has(argument, so)),
        PathStep::Aggregate(_) => true,
        _ => false,
    };
    so(expr)
        || match expr {
            Constant(_) | Search(..) => false,
            Path(start, steps) => {
                matches!(start, PathStart::Value(inner) if has(inner, so))
                    || steps.iter().any(in_step)
            }
            Array(all) | And(all) | Or(all) | Call(_, all) => any(all),
            Compare(_, pair) | Calculate(_, _, pair) | Has(pair) | In(pair) => any(&**pair),
            Not(inner) | Matches(inner, _) | Once(_, inner) => has(inner, so),
            Object(members) => members.iter().any(|(_, value)| has(value, so)),
            Case(cases) => cases
                .iter()
                .any(|(condition, value)| has(condition, so) || has(value, so)),
            Cast(parts) | IsOf(parts) => has(&parts.0, so),
        }
}

fn uses_these(expr: &plan::BoundExpr) -> bool {
    matches!(expr, plan::BoundExpr::Path(PathStart::These, _))
}

/// Whether the outcome changes if it sees fewer rows. A user's function is taken not to fail.
fn needs_every_row(expr: &plan::BoundExpr) -> bool {
    use crate::url::Function::{MatchesPattern, Replace, Substring};
    uses_these(expr)
        || matches!(
            expr,
            plan::BoundExpr::Calculate(..)
                | plan::BoundExpr::Call(Substring | MatchesPattern | Replace, _)
        )
}

impl<'a> Narrowed<'a> {
    pub(super) fn new(
        session: &'a Session,
        work: &'a Arc<TableTransaction>,
        task: Task<'a>,
        bold: bool,
    ) -> Option<Self> {
        let (mapped, model) = (&*work.backend, session.model());
        let layout = mapped.layout(task.set).ok()?;
        let ty = task.from.map_or(model[task.set].ty, |(link, _)| {
            model[link.navigation].target
        });
        let mut translator = Translator::new(
            session,
            mapped,
            task.slot,
            Variable::Row {
                number: 0,
                set: task.set,
                ty,
            },
        );
        let mut query = mapped.query(&layout.table, task.lock);
        if let Some((link, keys)) = task.from {
            let types = translator.source_types(&link.route)?;
            let fits = |key: &Key| {
                Some(key.parts()).filter(|parts| {
                    parts.len() == types.len()
                        && parts
                            .iter()
                            .zip(&types)
                            .all(|(part, ty)| ty.admits(part) && !part.is_null())
                })
            };
            let sources = match keys {
                [only] => fits(only)?
                    .into_iter()
                    .zip(&types)
                    .map(|(part, ty)| Expr::constant(part, *ty))
                    .collect(),
                _ if mapped.store.accepts(Part::Parents) => {
                    let parents = keys
                        .iter()
                        .map(|key| fits(key).unwrap_or_else(|| vec![Value::Null; types.len()]))
                        .collect();
                    query.parents = Some(Arc::new((types.clone(), parents)));
                    types
                        .iter()
                        .enumerate()
                        .map(|(part, ty)| Expr::new(Node::Parent(part), *ty))
                        .collect()
                }
                _ => return None,
            };
            query.rows.filters = translator.related(&link.route, sources, 0)?;
            query
                .rows
                .filters
                .iter()
                .all(|filter| mapped.store.accepts(Part::Filter(filter)))
                .then_some(())?;
        }
        let mut narrowed = Self {
            session,
            work,
            layout,
            task,
            translator,
            query,
            bold,
            probes: Vec::new(),
            steps: Vec::new(),
            transformations: Vec::new(),
            further: &[],
            filter: None,
            exact: true,
            blocked: false,
        };
        task.from
            .and_then(|(link, _)| link.rule.as_ref())
            .into_iter()
            .for_each(|rule| narrowed.rule(rule));
        task.steps.iter().for_each(|step| narrowed.step(step));
        narrowed.transform(&task.query.transformations);
        let filter = task.query.filter.as_ref();
        narrowed.filter = if narrowed.further.is_empty() {
            filter.and_then(|filter| narrowed.narrow(filter))
        } else {
            filter.cloned()
        };
        Some(narrowed)
    }

    pub(super) fn accepts(&self, part: Part<'_>) -> bool {
        let can_fail = match part {
            Part::Filter(filter) => filter.can_fail(),
            Part::Order(order) => order.iter().any(|sort| sort.by.can_fail()),
            Part::Aggregation(groups, aggregates) => {
                groups.iter().any(Expr::can_fail) || aggregates.iter().any(Aggregate::can_fail)
            }
            _ => false,
        };
        (self.bold || !can_fail) && self.work.backend.store.accepts(part)
    }

    /// Gives the store a condition, if it takes it and that changes nothing for what is left.
    fn push(&mut self, condition: Option<Expr>) -> bool {
        let fits = |condition: &Expr| {
            !self.blocked
                && (self.exact || !condition.can_fail())
                && self.accepts(Part::Filter(condition))
        };
        condition
            .filter(fits)
            .map(|condition| self.query.rows.filters.push(condition))
            .is_some()
    }

    /// While a rule is left to the engine the rows are not exact, so nothing that can fail sees a hidden one.
    fn rule(&mut self, rule: &RowRule) {
        let condition = self.translator.rule(rule, 0, self.task.set);
        if !self.push(condition) {
            self.exact = false;
            self.steps.push(PathStep::RowRule(rule.clone()));
        }
    }

    fn step(&mut self, step: &'a PathStep) {
        match step {
            PathStep::RowRule(rule) => return self.rule(rule),
            PathStep::Filter(condition) => {
                let left = self.narrow(condition);
                self.steps.extend(left.map(Arc::new).map(PathStep::Filter));
                return;
            }
            PathStep::Cast(ty) => {
                let condition = self.translator.cast_member(*ty);
                let pushed = condition
                    .as_ref()
                    .is_some_and(|known| matches!(known.as_constant(), Some(Value::Boolean(true))))
                    || self.push(condition);
                (self.exact, self.blocked) = (self.exact && pushed, self.blocked || !pushed);
            }
            _ => (self.exact, self.blocked) = (false, true),
        }
        self.steps.push(step.clone());
    }

    /// Takes the leading filters and computations.
    pub(super) fn transform(&mut self, mut transformations: &'a [Transformation]) {
        while let Some((first, rest)) = transformations.split_first() {
            match first {
                Transformation::Filter(condition) => {
                    let left = self.narrow(condition);
                    self.transformations
                        .extend(left.map(Transformation::Filter));
                }
                Transformation::Compute(items) => {
                    items
                        .iter()
                        .for_each(|(name, expr)| self.compute(name, expr));
                    self.transformations.push(first.clone());
                }
                Transformation::Skip(0) => {}
                _ => break,
            }
            transformations = rest;
        }
        self.further = transformations;
    }

    fn compute(&mut self, name: &Arc<str>, expr: &plan::BoundExpr) {
        let before = self.translator.parts + self.translator.copied;
        let value = self.translator.value(expr);
        let parts = self.translator.parts + self.translator.copied - before;
        let probe = value.clone().filter(Expr::can_fail).map(|operand| {
            vec![Aggregate {
                method: Method::Count,
                operand: Some(operand),
            }]
        });
        match probe {
            Some(count) if self.exact && self.accepts(Part::Aggregation(&[], &count)) => {
                self.probes.push(self.query.aggregated(Vec::new(), count))
            }
            _ if has(expr, needs_every_row) && (probe.is_some() || value.is_none()) => {
                (self.exact, self.blocked) = (false, true)
            }
            _ => {}
        }
        self.translator.computed.push((name.clone(), value, parts));
    }

    /// Returns what is left of a condition.
    fn narrow(&mut self, condition: &plan::BoundExpr) -> Option<plan::BoundExpr> {
        fn terms<'e>(condition: &'e plan::BoundExpr, found: &mut Vec<&'e plan::BoundExpr>) {
            match condition {
                plan::BoundExpr::And(inner) => inner.iter().for_each(|term| terms(term, found)),
                term => found.push(term),
            }
        }
        let (mut all, mut left) = (Vec::new(), Vec::new());
        terms(condition, &mut all);
        self.blocked |= has(condition, uses_these);
        let translated: Vec<_> = all
            .iter()
            .map(|term| self.translator.condition(term))
            .collect();
        // `and` goes on after a null, and a later term may then fail, so such terms stay together.
        if has(condition, needs_every_row)
            && all.len() > 1
            && translated.iter().flatten().any(Expr::is_nullable)
        {
            let pushed = self.push(translated.into_iter().collect::<Option<_>>().map(Expr::all));
            (self.exact, self.blocked) = (self.exact && pushed, self.blocked || !pushed);
            return (!pushed).then(|| condition.clone());
        }
        for (term, translated) in all.into_iter().zip(translated) {
            if !self.push(translated) {
                (self.exact, self.blocked) = (false, self.blocked || has(term, needs_every_row));
                left.push(term.clone());
            }
        }
        (!left.is_empty()).then_some(plan::BoundExpr::And(left))
    }

    /// What the evaluator must still do with the candidates.
    pub(super) fn rest(&self) -> (Vec<PathStep>, QueryPlan) {
        let transformations = [&self.transformations, self.further].concat();
        (
            self.steps.clone(),
            QueryPlan {
                transformations,
                filter: self.filter.clone(),
                ..self.task.query.clone()
            },
        )
    }

    /// The rows of the answer to a query, for each parent.
    pub(super) async fn ask(&self, query: &store::Query) -> Result<Vec<Vec<store::Row>>> {
        let rows = self.work.select(query).await?;
        if query.parents.is_none() {
            return Ok(vec![rows]);
        }
        let mut groups = vec![Vec::new(); self.task.width()];
        for mut row in rows {
            let parent = row
                .drain(..row.len().min(1))
                .next()
                .and_then(|parent| usize::try_from(parent.to_integer()?).ok());
            let unknown = || {
                crate::ODataError::internal(
                    "the store has answered for a parent that it was not given",
                )
            };
            parent
                .and_then(|parent| groups.get_mut(parent))
                .ok_or_else(unknown)?
                .push(row);
        }
        Ok(groups)
    }

    pub(super) async fn probe(&self) -> Result<()> {
        for probe in &self.probes {
            self.work.select(probe).await?;
        }
        Ok(())
    }

    /// The candidates of each parent, in key order.
    pub(super) async fn members(&self) -> Result<Vec<Vec<Value<'static>>>> {
        self.probe().await?;
        let key = self.session.model().key_fields(self.task.set);
        let members = |mut rows: Vec<store::Row>| {
            let mut entities = rows
                .iter_mut()
                .map(|row| self.work.entity(self.layout, row, false))
                .collect::<Result<Vec<_>>>()?;
            entities.sort_by_cached_key(|entity| Key::from_fields(&**entity, key));
            Ok(entities.into_iter().map(Value::from_shared).collect())
        };
        self.ask(&self.query)
            .await?
            .into_iter()
            .map(members)
            .collect()
    }
}
