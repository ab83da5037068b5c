//! Finds all the data that the result of a query depends on, which decides whether its changes can be tracked.

use std::collections::BTreeSet;

use super::{
    Ending, Expr, Gate, Projection, Query, Reading, Resource, Start, Step, Transformation,
};
use crate::model::{Holding, Model, SetId};
use crate::url::Function;

pub(crate) struct Footprint {
    /// The set of the members.
    pub(crate) set: SetId,
    pub(crate) all: BTreeSet<Holding>,
    /// What paths, filters and rules look at. A change there can affect any member.
    pub(crate) consulted: BTreeSet<Holding>,
}

/// Each method gives `None` for what can change without a write, or has no place in a delta.
impl Footprint {
    pub(crate) fn of(model: &Model, resource: &Resource, reading: &Reading) -> Option<Self> {
        let source = match (&resource.start, resource.source()) {
            (Start::Set(gate), None) => Some(gate.set),
            (_, Some(Step::Navigate(link))) => link.route.set(),
            _ => None,
        };
        let set = source.filter(|_| {
            resource.ty.is_list() && matches!(resource.ending, Ending::Itself | Ending::Count)
        })?;
        let mut footprint = Self {
            set,
            all: BTreeSet::from([Holding::Set(set)]),
            consulted: BTreeSet::new(),
        };
        match (&resource.start, resource.source()) {
            (Start::Set(gate), None) => footprint.each(gate.rule.as_deref())?,
            (start, _) => footprint.start(start)?,
        }
        footprint.steps(&resource.steps)?;
        footprint.query(&reading.query)?;
        footprint.projection(&reading.projection, true)?;
        footprint.all.extend(&footprint.consulted);
        footprint
            .all
            .iter()
            .all(|holding| model.tracks(*holding))
            .then_some(footprint)
    }

    /// A delta can speak of the navigation properties of an entity, and not of those of a complex value.
    fn projection(&mut self, projection: &Projection, is_entity: bool) -> Option<()> {
        (!projection.inlines_streams()).then_some(())?;
        for child in &projection.children {
            match child.steps.split_first()? {
                (Step::Navigate(link), rest) if is_entity => {
                    self.all.extend(link.route.holdings());
                    self.each(link.rule.as_deref())?;
                    self.steps(rest)?;
                }
                (Step::Navigate(_), _) => return None,
                _ => self.steps(&child.steps)?,
            }
            self.query(&child.query)?;
            self.projection(&child.projection, child.link().is_some())?;
        }
        Some(())
    }

    fn query(&mut self, query: &Query) -> Option<()> {
        for transformation in &query.transformations {
            let Transformation::Compute(computed) = transformation else {
                return None;
            };
            self.each(computed.iter().map(|(_, expr)| expr))?;
        }
        self.each(
            query
                .filter
                .iter()
                .chain(query.order.iter().map(|order| &order.by)),
        )
    }

    fn each<'a>(&mut self, exprs: impl IntoIterator<Item = &'a Expr>) -> Option<()> {
        exprs.into_iter().try_for_each(|expr| self.expr(expr))
    }

    fn expr(&mut self, expr: &Expr) -> Option<()> {
        match expr {
            Expr::Constant(_) | Expr::Search(..) => Some(()),
            Expr::Call(Function::Now, _) => None,
            Expr::Path(start, steps) => self.start(start).and_then(|()| self.steps(steps)),
            Expr::Array(operands)
            | Expr::And(operands)
            | Expr::Or(operands)
            | Expr::Call(_, operands) => self.each(operands),
            Expr::Object(members) => self.each(members.iter().map(|(_, member)| member)),
            Expr::Not(operand) | Expr::Matches(operand, _) | Expr::Once(_, operand) => {
                self.expr(operand)
            }
            Expr::Compare(_, pair)
            | Expr::Calculate(_, _, pair)
            | Expr::Has(pair)
            | Expr::In(pair) => self.each(&**pair),
            Expr::Case(cases) => self.each(
                cases
                    .iter()
                    .flat_map(|(condition, value)| [condition, value]),
            ),
            Expr::Cast(parts) | Expr::IsOf(parts) => self.expr(&parts.0),
        }
    }

    fn start(&mut self, start: &Start) -> Option<()> {
        match start {
            Start::Variable(_) => Some(()),
            Start::Set(Gate { set, rule }) | Start::Singleton(Gate { set, rule }) => {
                self.consulted.insert(Holding::Set(*set));
                self.each(rule.as_deref())
            }
            Start::Value(expr) => self.expr(expr),
            Start::These | Start::All(_) | Start::CrossJoin(_) | Start::Nothing => None,
        }
    }

    fn steps(&mut self, steps: &[Step]) -> Option<()> {
        steps.iter().try_for_each(|step| match step {
            Step::Field(_) | Step::Named(_) | Step::Cast(_) | Step::Ordinal(_) | Step::Count => {
                Some(())
            }
            Step::Navigate(link) => {
                self.consulted.extend(link.route.holdings());
                self.each(link.rule.as_deref())
            }
            Step::Key(key) => self.each(&key.values),
            Step::Filter(condition) | Step::Within(condition) | Step::All(condition) => {
                self.expr(condition)
            }
            Step::Any(condition) => self.each(condition.as_deref()),
            Step::Either(..) | Step::Defined(..) | Step::Call(_) | Step::Aggregate(_) => None,
        })
    }
}
