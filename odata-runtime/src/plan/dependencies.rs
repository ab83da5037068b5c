//! Finds all the data that the result of a query depends on, which decides whether its changes can
//! be tracked.

use std::collections::BTreeSet;

use super::{
    BoundExpr, GuardedSet, PathStart, PathStep, PathSuffix, Projection, QueryPlan, ReadPlan,
    Resource, Transformation,
};
use crate::model::{DataSet, Model, SetId};
use crate::url::CanonicalFunction;

/// The data that the result of a query depends on.
pub(crate) struct QueryDependencies {
    /// The entity set that the members of the result are in.
    pub(crate) set: SetId,
    /// Everything that the result depends on: `set`, the expanded data and `consulted`.
    pub(crate) all: BTreeSet<DataSet>,
    /// The data that paths, filters and rules read. A change to it can affect any member.
    pub(crate) consulted: BTreeSet<DataSet>,
}

// Each `add_…` method records the dependencies of one part of a plan. It returns `None` if that
// part can change without a write, or if a delta response cannot express it.
impl QueryDependencies {
    /// Finds the dependencies of a read, or returns `None` if its changes cannot be tracked.
    pub(crate) fn of(model: &Model, resource: &Resource, plan: &ReadPlan) -> Option<Self> {
        let set = match (&resource.start, resource.source()) {
            (PathStart::Set(guarded), None) => guarded.set,
            (_, Some(PathStep::Navigate(navigation))) => navigation.route.target_set()?,
            _ => return None,
        };
        if !resource.ty.is_list()
            || !matches!(resource.suffix, PathSuffix::Itself | PathSuffix::Count)
        {
            return None;
        }
        let mut dependencies = Self {
            set,
            all: BTreeSet::from([DataSet::Set(set)]),
            consulted: BTreeSet::new(),
        };
        match (&resource.start, resource.source()) {
            (PathStart::Set(guarded), None) => dependencies.add_exprs(guarded.rule.as_deref())?,
            (start, _) => dependencies.add_start(start)?,
        }
        dependencies.add_steps(&resource.steps)?;
        dependencies.add_query(&plan.query)?;
        dependencies.add_projection(&plan.projection, ProjectedValue::Entity)?;
        dependencies.all.extend(&dependencies.consulted);
        let is_tracked = dependencies
            .all
            .iter()
            .all(|data| model.tracks_changes(*data));
        is_tracked.then_some(dependencies)
    }

    fn add_projection(&mut self, projection: &Projection, value: ProjectedValue) -> Option<()> {
        if projection.inlines_streams() {
            return None;
        }
        for nested in &projection.nested {
            let nested_value = match nested.steps.split_first()? {
                (PathStep::Navigate(navigation), rest) if value == ProjectedValue::Entity => {
                    self.all.extend(navigation.route.data_sets());
                    self.add_exprs(navigation.rule.as_deref())?;
                    self.add_steps(rest)?;
                    ProjectedValue::Entity
                }
                (PathStep::Navigate(_), _) => return None,
                _ => {
                    self.add_steps(&nested.steps)?;
                    ProjectedValue::Property
                }
            };
            self.add_query(&nested.query)?;
            self.add_projection(&nested.projection, nested_value)?;
        }
        Some(())
    }

    fn add_query(&mut self, query: &QueryPlan) -> Option<()> {
        for transformation in &query.transformations {
            let Transformation::Compute(computed) = transformation else {
                return None;
            };
            self.add_exprs(computed.iter().map(|(_, expr)| expr))?;
        }
        self.add_exprs(&query.filter)?;
        self.add_exprs(query.order.iter().map(|key| &key.by))
    }

    fn add_exprs<'a>(&mut self, exprs: impl IntoIterator<Item = &'a BoundExpr>) -> Option<()> {
        exprs.into_iter().try_for_each(|expr| self.add_expr(expr))
    }

    fn add_expr(&mut self, expr: &BoundExpr) -> Option<()> {
        match expr {
            BoundExpr::Constant(_) | BoundExpr::Search(..) => Some(()),
            BoundExpr::Call(CanonicalFunction::Now, _) => None,
            BoundExpr::Path(start, steps) => {
                self.add_start(start).and_then(|()| self.add_steps(steps))
            }
            BoundExpr::Array(operands)
            | BoundExpr::And(operands)
            | BoundExpr::Or(operands)
            | BoundExpr::Call(_, operands) => self.add_exprs(operands),
            BoundExpr::Object(members) => self.add_exprs(members.iter().map(|(_, member)| member)),
            BoundExpr::Not(operand)
            | BoundExpr::Matches(operand, _)
            | BoundExpr::Once(_, operand) => self.add_expr(operand),
            BoundExpr::Compare(_, pair)
            | BoundExpr::Calculate(_, _, pair)
            | BoundExpr::Has(pair)
            | BoundExpr::In(pair) => self.add_exprs(&**pair),
            BoundExpr::Case(cases) => self.add_exprs(
                cases
                    .iter()
                    .flat_map(|(condition, value)| [condition, value]),
            ),
            BoundExpr::Cast(parts) | BoundExpr::IsOf(parts) => self.add_expr(&parts.operand),
        }
    }

    fn add_start(&mut self, start: &PathStart) -> Option<()> {
        match start {
            PathStart::Variable(_) => Some(()),
            PathStart::Set(GuardedSet { set, rule })
            | PathStart::Singleton(GuardedSet { set, rule }) => {
                self.consulted.insert(DataSet::Set(*set));
                self.add_exprs(rule.as_deref())
            }
            PathStart::Value(expr) => self.add_expr(expr),
            PathStart::These | PathStart::All(_) | PathStart::CrossJoin(_) | PathStart::Nothing => {
                None
            }
        }
    }

    fn add_steps(&mut self, steps: &[PathStep]) -> Option<()> {
        steps.iter().try_for_each(|step| match step {
            PathStep::Field(_)
            | PathStep::Named(_)
            | PathStep::Cast(_)
            | PathStep::Ordinal(_)
            | PathStep::Count => Some(()),
            PathStep::Navigate(navigation) => {
                self.consulted.extend(navigation.route.data_sets());
                self.add_exprs(navigation.rule.as_deref())
            }
            PathStep::Key(key) => self.add_exprs(&key.values),
            PathStep::Filter(condition)
            | PathStep::RowRule(condition)
            | PathStep::All(condition) => self.add_expr(condition),
            PathStep::Any(condition) => self.add_exprs(condition.as_deref()),
            PathStep::MaybeAggregated(..)
            | PathStep::Defined { .. }
            | PathStep::Call(_)
            | PathStep::Aggregate(_) => None,
        })
    }
}

/// What a projection is applied to. A delta response can report changes to the navigation
/// properties of an entity, but not to those of a complex value.
#[derive(Clone, Copy, PartialEq, Eq)]
enum ProjectedValue {
    Entity,
    Property,
}
