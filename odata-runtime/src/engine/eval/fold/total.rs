//! Computes an aggregate expression over members that arrive in batches.

use std::collections::{BTreeMap, BTreeSet};

use super::{GROUP_OVERHEAD, HeldSize};
use crate::engine::eval::aggregate::{MethodTotal, apply_method};
use crate::engine::eval::budget::approximate_size;
use crate::engine::eval::evaluate::Evaluator;
use crate::engine::eval::passes::{Eval, each_row};
use crate::engine::eval::scope::Scope;
use crate::engine::request::Session;
use crate::error::{ODataError, Result};
use crate::plan::{Aggregation, AggregationMethod, Grouping, PathStep};
use crate::value::{Key, Value};

/// What a remembered key takes beside the value that it is made from.
const KEY_OVERHEAD: usize = 64;

/// The `from` clauses of an aggregate expression, innermost first.
type FromClauses = [(Vec<Grouping>, AggregationMethod)];

/// The position of a step of an aggregate's path, and the key of an entity that it has led to.
type ReachedEntity = (usize, Key);

/// The values that one batch contributes to an aggregate expression.
pub(in crate::engine) enum Operands {
    Values {
        values: Vec<Value<'static>>,
        /// The related entities that later batches must leave out.
        reached: Vec<ReachedEntity>,
    },
    /// The operands of each group of a `from` clause.
    ByGroup(Vec<(Key, Operands)>),
}

/// An aggregate expression over the batches so far.
#[derive(Clone)]
pub(in crate::engine) enum Total {
    Values {
        total: MethodTotal,
        counted_entities: BTreeSet<ReachedEntity>,
    },
    /// The total of each group of a `from` clause, and the method that combines them.
    Groups {
        method: AggregationMethod,
        /// The total that a new group starts with.
        empty: Box<Total>,
        groups: BTreeMap<Key, Total>,
    },
}

impl Operands {
    /// `total` has the earlier batches, if any has had members.
    pub(super) fn of<'a>(
        evaluator: Evaluator<'a>,
        aggregation: &'a Aggregation,
        total: Option<&Total>,
        members: &[Value<'a>],
        scope: Scope<'a>,
    ) -> Eval<Self> {
        Self::grouped_by(
            evaluator,
            aggregation,
            &aggregation.from,
            total,
            members,
            scope,
        )
    }

    fn grouped_by<'a>(
        evaluator: Evaluator<'a>,
        aggregation: &'a Aggregation,
        from_clauses: &'a FromClauses,
        total: Option<&Total>,
        members: &[Value<'a>],
        scope: Scope<'a>,
    ) -> Eval<Self> {
        if let Some(((groupings, _), inner_clauses)) = from_clauses.split_last() {
            let groups = evaluator.groups_by_key(members.to_vec(), groupings, scope)?;
            return Ok(Self::ByGroup(each_row(groups, |(key, group)| {
                let total = match total {
                    Some(Total::Groups { groups, .. }) => groups.get(&key),
                    _ => None,
                };
                let operands = Self::grouped_by(
                    evaluator,
                    aggregation,
                    inner_clauses,
                    total,
                    &group.members,
                    scope,
                )?;
                Ok(Some((key, operands)))
            })?));
        }
        let mut reached = Vec::new();
        let is_new = |position: usize, key: &Key| {
            if !must_remember(aggregation, position) {
                return true;
            }
            let entity = (position, key.clone());
            let is_counted = match total {
                Some(Total::Values {
                    counted_entities, ..
                }) => counted_entities.contains(&entity),
                _ => false,
            };
            if !is_counted {
                reached.push(entity);
            }
            !is_counted
        };
        let entities =
            evaluator.aggregated_entities(aggregation, members.to_vec(), scope, is_new)?;
        let values = evaluator.aggregated_values(aggregation, entities, scope)?;
        let values = values.into_iter().map(Value::into_owned).collect();
        Ok(Self::Values { values, reached })
    }
}

/// Whether the entities that a step of an aggregate's path leads to are remembered. Those at the
/// end must count once, and those before a collection would make each batch go through it again.
fn must_remember(aggregation: &Aggregation, position: usize) -> bool {
    use AggregationMethod::{CountDistinct, Max, Min};
    match aggregation.entities.get(position + 1) {
        Some(next) => matches!(next, PathStep::Navigate(navigation) if navigation.collection),
        None => !matches!(aggregation.method, Min | Max | CountDistinct),
    }
}

impl Total {
    pub(super) fn new(aggregation: &Aggregation) -> Self {
        let innermost = Self::Values {
            total: MethodTotal::new(aggregation.method),
            counted_entities: BTreeSet::new(),
        };
        let from_clauses = aggregation.from.iter();
        from_clauses.fold(innermost, |inner, (_, method)| Self::Groups {
            method: *method,
            empty: Box::new(inner),
            groups: BTreeMap::new(),
        })
    }

    pub(super) fn absorb(
        &mut self,
        session: &Session,
        operands: Operands,
        size: &mut HeldSize,
    ) -> Result<()> {
        match (self, operands) {
            (
                Self::Values {
                    total,
                    counted_entities,
                },
                Operands::Values { values, reached },
            ) => {
                for entity in reached {
                    counted_entities.insert(entity);
                    size.add(KEY_OVERHEAD);
                }
                add_values(session, total, values, size)?;
            }
            (Self::Groups { empty, groups, .. }, Operands::ByGroup(operands_by_group)) => {
                for (key, operands) in operands_by_group {
                    let total = groups.entry(key).or_insert_with(|| {
                        size.add(GROUP_OVERHEAD);
                        Self::clone(empty)
                    });
                    total.absorb(session, operands, size)?;
                }
            }
            _ => return Err(other_shape()),
        }
        Ok(())
    }

    pub(super) fn value(&self, session: &Session) -> Result<Value<'static>> {
        match self {
            Self::Values { total, .. } => total.value(),
            Self::Groups { method, groups, .. } => {
                let values = groups.values().map(|total| total.value(session));
                let values = values.collect::<Result<Vec<_>>>()?;
                apply_method(session, *method, values.into_iter())
            }
        }
    }
}

fn add_values(
    session: &Session,
    total: &mut MethodTotal,
    values: Vec<Value<'static>>,
    size: &mut HeldSize,
) -> Result<()> {
    for value in values {
        let distinct_before = total.distinct_count();
        total.add(session, &value)?;
        if total.distinct_count() > distinct_before {
            size.add(KEY_OVERHEAD + approximate_size(&value));
        }
    }
    Ok(())
}

/// The error for a state or an extract that another fold has made.
pub(super) fn other_shape() -> ODataError {
    ODataError::internal("a fold has met a state of another shape")
}
