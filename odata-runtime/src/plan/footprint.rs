//! Finds all the data that the result of a query depends on, which decides whether its changes can be tracked.

use std::collections::BTreeSet;

use super::{
    BoundExpr, GuardedSet, PathStart, PathStep, PathSuffix, Projection, QueryPlan, ReadPlan,
    Resource, Transformation,
};
use crate::model::{DataSet, Model, SetId};
use crate::url::Function;

pub(crate) struct QueryDependencies {
    /// The set of the members.
    pub(crate) set: SetId,
    pub(crate) all: BTreeSet<DataSet>,
    /// What paths, filters and rules look at. A change there can affect any member.
    pub(crate) consulted: BTreeSet<DataSet>,
}

/// Each method gives `None` for what can change without a write, or has no place in a delta.
impl QueryDependencies {
    pub(crate) fn of(model: &Model, resource: &Resource, reading: &ReadPlan) -> Option<Self> {
        let source = match (&resource.start, resource.source()) {
            (PathStart::Set(gate), None) => Some(gate.set),
            (_, Some(PathStep::Navigate(link))) => link.route.set(),
            _ => None,
        };
        let set = source.filter(|_| {
            resource.ty.is_list()
                && matches!(resource.suffix, PathSuffix::Itself | PathSuffix::Count)
        })?;
        let mut footprint = Self {
            set,
            all: BTreeSet::from([DataSet::Set(set)]),
            consulted: BTreeSet::new(),
        };
        match (&resource.start, resource.source()) {
            (PathStart::Set(gate), None) => footprint.each(gate.rule.as_deref())?,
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
                (PathStep::Navigate(link), rest) if is_entity => {
                    self.all.extend(link.route.data_sets());
                    self.each(link.rule.as_deref())?;
                    self.steps(rest)?;
                }
                (PathStep::Navigate(_), _) => return None,
                _ => self.steps(&child.steps)?,
            }
            self.query(&child.query)?;
            self.projection(&child.projection, child.link().is_some())?;
        }
        Some(())
    }

    fn query(&mut self, query: &QueryPlan) -> Option<()> {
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

    fn each<'a>(&mut self, exprs: impl IntoIterator<Item = &'a BoundExpr>) -> Option<()> {
        exprs.into_iter().try_for_each(|expr| self.expr(expr))
    }

    fn expr(&mut self, expr: &BoundExpr) -> Option<()> {
        match expr {
            BoundExpr::Constant(_) | BoundExpr::Search(..) => Some(()),
            BoundExpr::Call(Function::Now, _) => None,
            BoundExpr::Path(start, steps) => self.start(start).and_then(|()| self.steps(steps)),
            BoundExpr::Array(operands)
            | BoundExpr::And(operands)
            | BoundExpr::Or(operands)
            | BoundExpr::Call(_, operands) => self.each(operands),
            BoundExpr::Object(members) => self.each(members.iter().map(|(_, member)| member)),
            BoundExpr::Not(operand)
            | BoundExpr::Matches(operand, _)
            | BoundExpr::Once(_, operand) => self.expr(operand),
            BoundExpr::Compare(_, pair)
            | BoundExpr::Calculate(_, _, pair)
            | BoundExpr::Has(pair)
            | BoundExpr::In(pair) => self.each(&**pair),
            BoundExpr::Case(cases) => self.each(
                cases
                    .iter()
                    .flat_map(|(condition, value)| [condition, value]),
            ),
            BoundExpr::Cast(parts) | BoundExpr::IsOf(parts) => self.expr(&parts.0),
        }
    }

    fn start(&mut self, start: &PathStart) -> Option<()> {
        match start {
            PathStart::Variable(_) => Some(()),
            PathStart::Set(GuardedSet { set, rule })
            | PathStart::Singleton(GuardedSet { set, rule }) => {
                self.consulted.insert(DataSet::Set(*set));
                self.each(rule.as_deref())
            }
            PathStart::Value(expr) => self.expr(expr),
            PathStart::These | PathStart::All(_) | PathStart::CrossJoin(_) | PathStart::Nothing => {
                None
            }
        }
    }

    fn steps(&mut self, steps: &[PathStep]) -> Option<()> {
        steps.iter().try_for_each(|step| match step {
            PathStep::Field(_)
            | PathStep::Named(_)
            | PathStep::Cast(_)
            | PathStep::Ordinal(_)
            | PathStep::Count => Some(()),
            PathStep::Navigate(link) => {
                self.consulted.extend(link.route.data_sets());
                self.each(link.rule.as_deref())
            }
            PathStep::Key(key) => self.each(&key.values),
            PathStep::Filter(condition)
            | PathStep::RowRule(condition)
            | PathStep::All(condition) => self.expr(condition),
            PathStep::Any(condition) => self.each(condition.as_deref()),
            PathStep::Either(..)
            | PathStep::Defined(..)
            | PathStep::Call(_)
            | PathStep::Aggregate(_) => None,
        })
    }
}
