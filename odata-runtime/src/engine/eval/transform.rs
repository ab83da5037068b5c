//! Runs the transformations of `$apply` (Data Aggregation 3).

use std::sync::Arc;

use super::aggregate::{add_to_sum, apply_method};
use super::arithmetic::calculate;
use super::compare::{SortDirection, compare_sort_values};
use super::evaluate::Evaluator;
use super::group::label_results;
use super::passes::{Eval, each_row};
use super::scope::{CurrentCollection, MemberSource, Scope};
use crate::error::{Code, Result};
use crate::plan::{AggregationMethod, BoundExpr, Grouping, SortKey, Transformation};
use crate::url::{Arithmetic, RankLimit};
use crate::value::text::Text;
use crate::value::{Record, Value};

/// A member of a collection, with its value for each sort key.
pub(in crate::engine) struct SortedMember<'a> {
    pub(super) sort_values: Vec<Value<'static>>,
    pub(super) member: Value<'a>,
}

impl SortedMember<'_> {
    pub(super) fn into_owned(self) -> SortedMember<'static> {
        SortedMember {
            sort_values: self.sort_values,
            member: self.member.into_owned(),
        }
    }
}

impl<'a> Evaluator<'a> {
    /// Applies a sequence of transformations, each to the output of the previous one.
    pub(in crate::engine) fn transform(
        self,
        members: Vec<Value<'a>>,
        transformations: &'a [Transformation],
        scope: Scope<'a>,
    ) -> Eval<Vec<Value<'a>>> {
        transformations
            .iter()
            .try_fold(members, |members, transformation| {
                self.apply_transformation(members, transformation, scope)
            })
    }

    fn apply_transformation(
        self,
        mut members: Vec<Value<'a>>,
        transformation: &'a Transformation,
        scope: Scope<'a>,
    ) -> Eval<Vec<Value<'a>>> {
        self.spend(members.len())?;
        match transformation {
            Transformation::Filter(condition) => self.filter(members, condition, scope),
            Transformation::Skip(count) => Ok(members.split_off(members.len().min(*count))),
            Transformation::Top(count) => Ok(members.into_iter().take(*count).collect()),
            Transformation::OrderBy(order) => {
                let sorted = self.sort(members, order, scope)?;
                Ok(sorted.into_iter().map(|sorted| sorted.member).collect())
            }
            Transformation::Rank {
                limit,
                amount,
                order,
            } => self.rank(members, *limit, amount, order, scope),
            Transformation::Compute(items) => {
                let exprs = items.iter().map(|(_, expr)| expr);
                let values_by_member = self.evaluate_for_each(&members, exprs, scope)?;
                let aliases = || items.iter().map(|(alias, _)| alias.clone());
                Ok(members
                    .into_iter()
                    .zip(values_by_member)
                    .map(|(member, values)| with_properties(member, aliases().zip(values)))
                    .collect())
            }
            Transformation::Aggregate(items) => {
                let properties = each_row(items, |(alias, aggregation)| {
                    let value = self.aggregate(aggregation, &members, scope)?;
                    Ok(Some((alias.clone(), value)))
                })?;
                Ok(vec![Record::object(properties)])
            }
            Transformation::Concat(sequences) => self.concatenate(sequences, |sequence| {
                self.transform(members.clone(), sequence, scope)
            }),
            Transformation::GroupBy(groupings, per_group) => {
                self.group_by(members, groupings, per_group, scope)
            }
            Transformation::Join {
                outer,
                source,
                alias,
                inner,
            } => self.concatenate(members, |member| {
                let member_scope = scope.with_variable(&member);
                let collection = self.evaluate(source, member_scope)?.into_owned();
                let mut related = self.transform(collection.into_members(), inner, scope)?;
                if *outer && related.is_empty() {
                    related.push(Value::Null);
                }
                let join_with = |related: Value<'_>| {
                    with_properties(member.borrowed(), [(alias.clone(), related.into_owned())])
                };
                Ok(related.into_iter().map(join_with).collect())
            }),
        }
    }

    /// Runs `groupby`. Without transformations, each group yields just its grouping values.
    fn group_by(
        self,
        members: Vec<Value<'a>>,
        groupings: &'a [Grouping],
        per_group: &'a [Transformation],
        scope: Scope<'a>,
    ) -> Eval<Vec<Value<'a>>> {
        let groups = self.split_into_groups(members, groupings, scope)?;
        self.concatenate(groups, |group| {
            let results = if per_group.is_empty() {
                vec![Value::Null]
            } else {
                self.transform(group.members, per_group, scope)?
            };
            Ok(label_results(results, groupings, &group.values))
        })
    }

    /// Concatenates the rows that each item yields, and fails if they exceed the limits.
    pub(super) fn concatenate<T>(
        self,
        items: impl IntoIterator<Item = T>,
        mut rows_of: impl FnMut(T) -> Eval<Vec<Value<'a>>>,
    ) -> Eval<Vec<Value<'a>>> {
        let mut all_rows = Vec::new();
        let mut total_bytes = 0;
        each_row(items, |item| {
            let rows = rows_of(item)?;
            self.spend(rows.len() * 8)?;
            for row in &rows {
                self.count_bytes(&mut total_bytes, row)?;
            }
            all_rows.extend(rows);
            let limit = &self.session.limits().held_rows;
            limit.check(all_rows.len(), "The number of rows that $apply makes")?;
            Ok(None::<()>)
        })?;
        Ok(all_rows)
    }

    /// Evaluates expressions for each member, with the members as the current collection.
    pub(in crate::engine) fn evaluate_for_each(
        self,
        members: &[Value<'a>],
        exprs: impl Iterator<Item = &'a BoundExpr> + Clone,
        scope: Scope<'a>,
    ) -> Eval<Vec<Vec<Value<'static>>>> {
        let collection = CurrentCollection::new(MemberSource::Values(members));
        let scope = scope.with_collection(&collection);
        let mut total_bytes = 0;
        each_row(members, |member| {
            // The properties that earlier transformations have attached stay in memory too.
            self.count_bytes(&mut total_bytes, member)?;
            let values = self.evaluate_all(exprs.clone(), scope.with_variable(member))?;
            for value in &values {
                self.count_bytes(&mut total_bytes, value)?;
            }
            self.spend_on_values(&values)?;
            Ok(Some(values.into_iter().map(Value::into_owned).collect()))
        })
    }

    /// Evaluates the sort keys for each member.
    pub(super) fn with_sort_values(
        self,
        members: Vec<Value<'a>>,
        order: &'a [SortKey],
        scope: Scope<'a>,
    ) -> Eval<Vec<SortedMember<'a>>> {
        let exprs = order.iter().map(|key| &key.by);
        let values_by_member = self.evaluate_for_each(&members, exprs, scope)?;
        let pairs = values_by_member.into_iter().zip(members);
        let to_sorted = |(sort_values, member)| SortedMember {
            sort_values,
            member,
        };
        Ok(pairs.map(to_sorted).collect())
    }

    /// Sorts members. Members with equal sort values keep their order.
    fn sort(
        self,
        members: Vec<Value<'a>>,
        order: &'a [SortKey],
        scope: Scope<'a>,
    ) -> Eval<Vec<SortedMember<'a>>> {
        let mut sorted = self.with_sort_values(members, order, scope)?;
        sorted.sort_by(|left, right| {
            let directions = order.iter().map(SortDirection::of);
            compare_sort_values(&left.sort_values, &right.sort_values, directions)
        });
        Ok(sorted)
    }

    /// Evaluates an expression that belongs to a whole collection. The variable for a member is
    /// null.
    pub(in crate::engine) fn evaluate_for_collection(
        self,
        expr: &'a BoundExpr,
        scope: Scope<'a>,
    ) -> Eval<Value<'static>> {
        let value = self.evaluate(expr, scope.with_variable(&Value::Null))?;
        Ok(value.into_owned())
    }

    /// Runs `topcount` or another of the top and bottom transformations.
    fn rank(
        self,
        members: Vec<Value<'a>>,
        limit: RankLimit,
        amount: &'a BoundExpr,
        order: &'a SortKey,
        scope: Scope<'a>,
    ) -> Eval<Vec<Value<'a>>> {
        if members.is_empty() {
            return Ok(members);
        }
        let collection = CurrentCollection::new(MemberSource::Values(&members));
        let amount = self.evaluate_for_collection(amount, scope.with_collection(&collection))?;
        drop(collection);

        let sorted = self.sort(members, std::slice::from_ref(order), scope)?;
        let numbers = || {
            let sort_values = sorted.iter().flat_map(|sorted| &sorted.sort_values);
            sort_values.map(Value::borrowed)
        };
        let sum = match limit {
            RankLimit::Percent => apply_method(self.session, AggregationMethod::Sum, numbers())?,
            RankLimit::Count | RankLimit::Sum => Value::Null,
        };
        let mut progress = RankProgress::new(limit, amount, &sum)?;
        progress.take_from(numbers())?;
        let kept = sorted.into_iter().take(progress.kept_count);
        Ok(kept.map(|sorted| sorted.member).collect())
    }
}

/// How far a top or bottom transformation has got in taking the sorted members.
pub(in crate::engine) struct RankProgress {
    limit: RankLimit,
    /// The count or the sum at which the transformation stops taking members.
    threshold: Value<'static>,
    total: Value<'static>,
    pub(in crate::engine) kept_count: usize,
}

impl RankProgress {
    /// `sum` is that of the sort values of all members. Only a percentage needs it.
    pub(in crate::engine) fn new(
        limit: RankLimit,
        amount: Value<'static>,
        sum: &Value<'_>,
    ) -> Result<Self> {
        let threshold = match (limit, amount.to_double()) {
            (RankLimit::Count, Some(count)) if count >= 0.0 && count.fract() == 0.0 => amount,
            (RankLimit::Sum, Some(_)) => amount,
            (RankLimit::Percent, Some(percent)) if percent > 0.0 && percent <= 100.0 => {
                let product = calculate(Arithmetic::Mul, None, sum, &amount)?;
                calculate(Arithmetic::DivBy, None, &product, &Value::Integer(100))?
            }
            _ => {
                let expected = if limit == RankLimit::Percent {
                    "a percentage above 0 and up to 100"
                } else {
                    "a count or a sum"
                };
                let message = format!("{} is not {expected}", Text(&amount));
                return Err(Code::EvaluationFailed.error(message));
            }
        };
        Ok(Self {
            limit,
            threshold,
            total: Value::Decimal(0.into()),
            kept_count: 0,
        })
    }

    pub(in crate::engine) fn is_complete(&self) -> bool {
        let order = self.total.compare(&self.threshold);
        order.is_none_or(|order| order.is_ge())
    }

    /// Takes the members that have these sort values, until it has enough.
    pub(in crate::engine) fn take_from<'v>(
        &mut self,
        numbers: impl Iterator<Item = Value<'v>>,
    ) -> Result<()> {
        for number in numbers {
            if self.is_complete() {
                break;
            }
            let addend = match self.limit {
                RankLimit::Count => Value::Integer(1),
                RankLimit::Sum | RankLimit::Percent => number,
            };
            self.total = add_to_sum(std::mem::take(&mut self.total), &addend)?;
            self.kept_count += 1;
        }
        Ok(())
    }
}

/// A member with more properties attached to it.
fn with_properties(
    member: Value<'_>,
    properties: impl IntoIterator<Item = (Arc<str>, Value<'static>)>,
) -> Value<'static> {
    let mut record = Record::wrap(member);
    record.extras.extend(properties);
    record.into_value()
}
