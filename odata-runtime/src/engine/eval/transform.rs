//! Runs the transformations of `$apply` (Data Aggregation 3).

use std::collections::BTreeMap;
use std::sync::Arc;

use super::aggregate::{add, reduce};
use super::arithmetic::calculate;
use super::evaluate::{CurrentCollection, Evaluator, MemberSource, Scope};
use super::passes::{Eval, each_row};
use crate::error::Code;
use crate::plan::{AggregationMethod, BoundExpr, Grouping, PathStep, SortKey, Transformation};
use crate::url::{Arithmetic, RankLimit};
use crate::value::text::Text;
use crate::value::{Record, Value};

/// How many properties of a grouping path a member has, and the value of the last. A null ends the path early.
type Label = (usize, Value<'static>);

/// The labels of the grouping properties, and the members that have them.
pub(in crate::engine) type Group<'a> = (Vec<Label>, Vec<Value<'a>>);

fn attached(
    member: Value<'_>,
    extras: impl IntoIterator<Item = (Arc<str>, Value<'static>)>,
) -> Value<'static> {
    let mut record = Record::wrap(member);
    record.extras.extend(extras);
    record.into_value()
}

/// Puts a value at the end of a path of names, in front of what the record has already.
pub(in crate::engine) fn put(record: &mut Record, names: &[Arc<str>], value: Value<'static>) {
    let Some((name, rest)) = names.split_first() else {
        return;
    };
    let known = record
        .extras
        .iter()
        .position(|(known, _)| known == name)
        .map(|position| record.extras.remove(position).1);
    let value = match known {
        _ if rest.is_empty() => value,
        Some(whole)
            if whole.instance().is_some_and(|instance| {
                instance
                    .record()
                    .is_none_or(|record| record.inner.is_some())
            }) =>
        {
            whole
        }
        known => {
            let mut inner = known.map(Record::wrap).unwrap_or_default();
            put(&mut inner, rest, value);
            inner.into_value()
        }
    };
    record.extras.insert(0, (name.clone(), value));
}

impl<'a> Evaluator<'a> {
    pub(in crate::engine) fn transform(
        self,
        members: Vec<Value<'a>>,
        transformations: &'a [Transformation],
        scope: Scope<'a>,
    ) -> Eval<Vec<Value<'a>>> {
        transformations
            .iter()
            .try_fold(members, |members, transformation| {
                self.transform_once(members, transformation, scope)
            })
    }

    fn transform_once(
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
            Transformation::OrderBy(order) => Ok(self
                .sorted(members, order, scope)?
                .into_iter()
                .map(|(_, member)| member)
                .collect()),
            Transformation::Rank {
                limit: until,
                amount,
                order,
            } => self.rank(members, *until, amount, order, scope),
            Transformation::Compute(items) => {
                let values = self.columns(&members, items.iter().map(|(_, expr)| expr), scope)?;
                let names = || items.iter().map(|(name, _)| name.clone());
                Ok(members
                    .into_iter()
                    .zip(values)
                    .map(|(member, values)| attached(member, names().zip(values)))
                    .collect())
            }
            Transformation::Aggregate(items) => {
                let values = each_row(items, |(name, aggregation)| {
                    Ok(Some((
                        name.clone(),
                        self.aggregate(aggregation, &members, scope)?,
                    )))
                })?;
                Ok(vec![Record::object(values)])
            }
            Transformation::Concat(sequences) => self.joined(sequences, |sequence| {
                self.transform(members.clone(), sequence, scope)
            }),
            Transformation::GroupBy(groupings, inner) => self.joined(
                self.groups(members, groupings, scope)?,
                |(values, members)| {
                    let results = if inner.is_empty() {
                        vec![Value::Null]
                    } else {
                        self.transform(members, inner, scope)?
                    };
                    let labelled = |result: Value<'_>| {
                        let mut record = Record::wrap(result);
                        groupings.iter().zip(&values).rev().for_each(
                            |(grouping, (length, value))| {
                                put(
                                    &mut record,
                                    grouping.names.get(..*length).unwrap_or_default(),
                                    value.clone(),
                                )
                            },
                        );
                        record.into_value()
                    };
                    Ok(results.into_iter().map(labelled).collect())
                },
            ),
            Transformation::Join {
                outer,
                source,
                alias,
                inner,
            } => self.joined(members, |member| {
                let related = self
                    .evaluate(source, scope.with(&member))?
                    .into_owned()
                    .into_members();
                let mut related = self.transform(related, inner, scope)?;
                if *outer && related.is_empty() {
                    related.push(Value::Null);
                }
                Ok(related
                    .into_iter()
                    .map(|related| {
                        attached(member.borrowed(), [(alias.clone(), related.into_owned())])
                    })
                    .collect())
            }),
        }
    }

    /// One collection from many, which must not outgrow the limit.
    fn joined<T>(
        self,
        items: impl IntoIterator<Item = T>,
        mut rows: impl FnMut(T) -> Eval<Vec<Value<'a>>>,
    ) -> Eval<Vec<Value<'a>>> {
        let (mut all, mut held) = (Vec::new(), 0);
        each_row(items, |item| {
            let rows = rows(item)?;
            self.spend(rows.len() * 8)?;
            rows.iter().try_for_each(|row| self.hold(&mut held, row))?;
            all.extend(rows);
            self.session
                .limits()
                .held_rows
                .check(all.len(), "The number of rows that $apply makes")?;
            Ok(None::<()>)
        })?;
        Ok(all)
    }

    /// The values of expressions, for each member of the current collection.
    pub(in crate::engine) fn columns(
        self,
        members: &[Value<'a>],
        exprs: impl Iterator<Item = &'a BoundExpr> + Clone,
        scope: Scope<'a>,
    ) -> Eval<Vec<Vec<Value<'static>>>> {
        let these = CurrentCollection::new(MemberSource::Values(members));
        let scope = scope.over(&these);
        let mut held = 0;
        each_row(members, |member| {
            // What earlier transformations have attached stays beside these values.
            self.hold(&mut held, member)?;
            let values = self.evaluate_all(exprs.clone(), scope.with(member))?;
            values
                .iter()
                .try_for_each(|value| self.hold(&mut held, value))?;
            self.spend_on(&values)?;
            Ok(Some(values.into_iter().map(Value::into_owned).collect()))
        })
    }

    /// Groups, in the order of their values.
    pub(in crate::engine) fn groups(
        self,
        members: Vec<Value<'a>>,
        groupings: &'a [Grouping],
        scope: Scope<'a>,
    ) -> Eval<Vec<Group<'a>>> {
        let mut held = 0;
        let labels = each_row(&members, |member| {
            let labels = groupings
                .iter()
                .map(|grouping| self.label(grouping, scope.with(member)));
            let labels = labels.collect::<Eval<Vec<_>>>()?;
            labels
                .iter()
                .try_for_each(|(_, value)| self.hold(&mut held, value))?;
            Ok(Some(labels))
        })?;
        let mut groups = BTreeMap::new();
        for (member, labels) in members.into_iter().zip(labels) {
            self.spend(32)?;
            let parts = labels
                .iter()
                .flat_map(|(length, value)| [Value::Integer(*length as i64), value.borrowed()]);
            groups
                .entry(self.model.comparison_key(self.session.mask(), parts))
                .or_insert((labels, Vec::new()))
                .1
                .push(member);
        }
        Ok(groups.into_values().collect())
    }

    /// A null on the way is another group than a null at the end (Data Aggregation 3.2.3.1).
    fn label(self, grouping: &'a Grouping, scope: Scope<'a>) -> Eval<Label> {
        let value = self.evaluate(&grouping.value, scope)?.into_owned();
        if let (Value::Null, BoundExpr::Path(start, steps)) = (&value, &grouping.value) {
            let properties = steps
                .iter()
                .enumerate()
                .filter(|(_, step)| !matches!(step, PathStep::Cast(_)));
            for (length, (last, _)) in (1..grouping.names.len()).zip(properties) {
                if self
                    .path(start, steps.get(..=last).unwrap_or_default(), scope)?
                    .is_null()
                {
                    return Ok((length, Value::Null));
                }
            }
        }
        Ok((grouping.names.len(), value))
    }

    /// A stable sort. Each member comes with its sort values.
    fn sorted(
        self,
        members: Vec<Value<'a>>,
        order: &'a [SortKey],
        scope: Scope<'a>,
    ) -> Eval<Vec<(Vec<Value<'static>>, Value<'a>)>> {
        let columns = self.columns(&members, order.iter().map(|order| &order.by), scope)?;
        let mut sorted: Vec<_> = columns.into_iter().zip(members).collect();
        sorted.sort_by(|(left, _), (right, _)| {
            let mut orders = left
                .iter()
                .zip(right)
                .zip(order)
                .map(|((left, right), order)| {
                    if order.descending {
                        right.total_cmp(left)
                    } else {
                        left.total_cmp(right)
                    }
                });
            orders
                .find(|order| order.is_ne())
                .unwrap_or(std::cmp::Ordering::Equal)
        });
        Ok(sorted)
    }

    fn rank(
        self,
        members: Vec<Value<'a>>,
        until: RankLimit,
        amount: &'a BoundExpr,
        order: &'a SortKey,
        scope: Scope<'a>,
    ) -> Eval<Vec<Value<'a>>> {
        if members.is_empty() {
            return Ok(members);
        }
        let these = CurrentCollection::new(MemberSource::Values(&members));
        let amount = self
            .evaluate(amount, scope.over(&these).with(&Value::Null))?
            .into_owned();
        drop(these);
        let sorted = self.sorted(members, std::slice::from_ref(order), scope)?;
        let numbers = || {
            sorted
                .iter()
                .flat_map(|(values, _)| values)
                .map(Value::borrowed)
        };
        let goal = match (until, amount.to_double()) {
            (RankLimit::Count, Some(count)) if count >= 0.0 && count.fract() == 0.0 => amount,
            (RankLimit::Sum, Some(_)) => amount,
            (RankLimit::Percent, Some(percent)) if percent > 0.0 && percent <= 100.0 => {
                let total = calculate(
                    Arithmetic::Mul,
                    None,
                    &reduce(self.session, AggregationMethod::Sum, numbers())?,
                    &amount,
                )?;
                calculate(Arithmetic::DivBy, None, &total, &Value::Integer(100))?
            }
            _ => {
                let wanted = if until == RankLimit::Percent {
                    "a percentage above 0 and up to 100"
                } else {
                    "a count or a sum"
                };
                return Err(Code::EvaluationFailed
                    .error(format!("{} is not {wanted}", Text(&amount)))
                    .into());
            }
        };
        let (mut reached, mut taken) = (Value::Decimal(0.into()), 0);
        for number in numbers() {
            if reached.compare(&goal).is_none_or(|order| order.is_ge()) {
                break;
            }
            reached = add(
                reached,
                if until == RankLimit::Count {
                    &Value::Integer(1)
                } else {
                    &number
                },
            )?;
            taken += 1;
        }
        Ok(sorted
            .into_iter()
            .take(taken)
            .map(|(_, member)| member)
            .collect())
    }
}
