//! Finds the expressions inside transformations and inside other expressions.

use super::{Aggregation, Transformation};
use crate::plan::{BoundExpr, PathStart, PathStep};
use crate::url::CanonicalFunction;

impl BoundExpr {
    /// Whether the expression may read the current collection, `$these`.
    pub(crate) fn uses_current_collection(&self) -> bool {
        self.has_part(|part| matches!(part, Self::Path(PathStart::These, _)))
    }

    /// Whether the expression can fail for some member. The application's functions are assumed
    /// not to fail.
    pub(crate) fn can_fail(&self) -> bool {
        use CanonicalFunction::{MatchesPattern, Replace, Substring};
        let is_aggregate = |step: &PathStep| matches!(step, PathStep::Aggregate(_));
        self.has_part(|part| match part {
            Self::Calculate(..) | Self::Call(Substring | MatchesPattern | Replace, _) => true,
            Self::Path(_, steps) => steps.iter().any(is_aggregate),
            _ => false,
        })
    }

    /// Whether this expression, or any expression inside it, passes a test.
    pub(crate) fn has_part(&self, mut test: impl FnMut(&BoundExpr) -> bool) -> bool {
        let mut unvisited = Vec::new();
        let mut next = Some(self);
        while let Some(part) = next {
            if test(part) {
                return true;
            }
            part.add_operands(&mut unvisited);
            next = unvisited.pop();
        }
        false
    }

    /// Appends the expressions that are directly inside this one, also those in its path.
    fn add_operands<'e>(&'e self, found: &mut Vec<&'e BoundExpr>) {
        use BoundExpr::*;
        match self {
            Constant(_) | Search(..) => {}
            Path(start, steps) => {
                if let PathStart::Value(value) = start {
                    found.push(value);
                }
                steps.iter().for_each(|step| step.add_exprs(found));
            }
            Array(operands) | And(operands) | Or(operands) | Call(_, operands) => {
                found.extend(operands);
            }
            Compare(_, pair) | Calculate(_, _, pair) | Has(pair) | In(pair) => {
                found.extend(&**pair);
            }
            Not(operand) | Matches(operand, _) | Once(_, operand) => found.push(operand),
            Object(members) => found.extend(members.iter().map(|(_, value)| value)),
            Case(branches) => {
                for (condition, value) in branches {
                    found.extend([condition, value]);
                }
            }
            Cast(parts) | IsOf(parts) => found.push(&parts.operand),
        }
    }

    /// The operands of this expression, without the expressions in the steps of a path.
    pub(crate) fn operands_mut(&mut self) -> Vec<&mut BoundExpr> {
        use BoundExpr::*;
        match self {
            Not(operand)
            | Matches(operand, _)
            | Once(_, operand)
            | Path(PathStart::Value(operand), _) => vec![operand],
            Constant(_) | Search(..) | Path(..) => Vec::new(),
            Array(operands) | And(operands) | Or(operands) | Call(_, operands) => {
                operands.iter_mut().collect()
            }
            Compare(_, pair) | Calculate(_, _, pair) | Has(pair) | In(pair) => {
                pair.iter_mut().collect()
            }
            Object(members) => members.iter_mut().map(|(_, value)| value).collect(),
            Case(branches) => branches
                .iter_mut()
                .flat_map(|(condition, value)| [condition, value])
                .collect(),
            Cast(parts) | IsOf(parts) => vec![&mut parts.operand],
        }
    }
}

impl PathStep {
    /// Appends the expressions of this step. A row rule has variables of its own, and is left out.
    pub(crate) fn add_exprs<'e>(&'e self, found: &mut Vec<&'e BoundExpr>) {
        match self {
            Self::Filter(condition) | Self::Any(Some(condition)) | Self::All(condition) => {
                found.push(condition);
            }
            Self::Key(predicate) => found.extend(&predicate.values),
            Self::Call(invocation) => found.extend(invocation.arguments.iter().flatten()),
            Self::Aggregate(aggregation) => aggregation.add_exprs(found),
            _ => {}
        }
    }
}

impl Aggregation {
    fn add_exprs<'e>(&'e self, found: &mut Vec<&'e BoundExpr>) {
        found.extend(&self.expression);
        for step in self.entities.iter().chain(&self.values) {
            step.add_exprs(found);
        }
        let groupings = self.from.iter().flat_map(|(groupings, _)| groupings);
        found.extend(groupings.map(|grouping| &grouping.value));
    }
}

impl Transformation {
    /// The expressions that this transformation evaluates on its own input.
    pub(crate) fn exprs(&self) -> Vec<&BoundExpr> {
        match self {
            Self::Aggregate(items) => {
                let mut found = Vec::new();
                for (_, aggregation) in items {
                    aggregation.add_exprs(&mut found);
                }
                found
            }
            Self::Compute(items) => items.iter().map(|(_, expr)| expr).collect(),
            Self::GroupBy(groupings, _) => {
                groupings.iter().map(|grouping| &grouping.value).collect()
            }
            Self::Join { source: expr, .. } | Self::Filter(expr) => vec![expr],
            Self::OrderBy(keys) => keys.iter().map(|key| &key.by).collect(),
            Self::Rank { amount, order, .. } => vec![amount, &order.by],
            Self::Concat(_) | Self::Skip(_) | Self::Top(_) => Vec::new(),
        }
    }

    /// Those of [`Self::exprs`] in which `$these` may stand.
    pub(crate) fn exprs_mut(&mut self) -> Vec<&mut BoundExpr> {
        match self {
            Self::Aggregate(items) => items
                .iter_mut()
                .filter_map(|(_, aggregation)| aggregation.expression.as_mut())
                .collect(),
            Self::Compute(items) => items.iter_mut().map(|(_, expr)| expr).collect(),
            Self::Filter(condition) => vec![condition],
            Self::OrderBy(keys) => keys.iter_mut().map(|key| &mut key.by).collect(),
            Self::Rank { amount, order, .. } => vec![amount, &mut order.by],
            _ => Vec::new(),
        }
    }

    /// The transformations of a sequence, and those that are nested in them at any depth.
    pub(crate) fn all_within(sequence: &[Self]) -> impl Iterator<Item = &Self> {
        let mut unvisited = Vec::from_iter(sequence);
        std::iter::from_fn(move || {
            let next = unvisited.pop()?;
            unvisited.extend(next.nested());
            Some(next)
        })
    }

    /// The transformations of the sequences that are directly inside this one.
    fn nested(&self) -> Vec<&Transformation> {
        match self {
            Self::Concat(sequences) => sequences.iter().flatten().collect(),
            Self::GroupBy(_, per_group) => per_group.iter().collect(),
            Self::Join { inner, .. } => inner.iter().collect(),
            _ => Vec::new(),
        }
    }

    /// Whether an expression of this transformation reads its whole input, as `$these`.
    pub(crate) fn uses_current_collection(&self) -> bool {
        let mut exprs = self.exprs().into_iter();
        exprs.any(BoundExpr::uses_current_collection)
    }

    /// Whether what the transformation yields for a member does not depend on the other members.
    pub(crate) fn is_member_wise(&self) -> bool {
        matches!(
            self,
            Self::Filter(_) | Self::Compute(_) | Self::Join { .. } | Self::Skip(0)
        ) && !self.uses_current_collection()
    }

    /// Whether the transformation can fail for some input. A sum can overflow.
    pub(crate) fn can_fail(&self) -> bool {
        matches!(self, Self::Aggregate(_) | Self::Rank { .. })
            || self.exprs().into_iter().any(BoundExpr::can_fail)
            || self.nested().into_iter().any(Self::can_fail)
    }

    /// Whether members of the input of a sequence can be in its output, rather than only values
    /// that are aggregated from them.
    pub(crate) fn sequence_keeps_members(sequence: &[Self]) -> bool {
        sequence.iter().all(|transformation| match transformation {
            Self::Aggregate(_) => false,
            Self::GroupBy(_, per_group) => {
                !per_group.is_empty() && Self::sequence_keeps_members(per_group)
            }
            Self::Concat(sequences) => sequences
                .iter()
                .any(|sequence| Self::sequence_keeps_members(sequence)),
            _ => true,
        })
    }
}
