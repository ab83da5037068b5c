//! Splits a collection into groups, and labels results with the values of their group (Data
//! Aggregation 3.2.3).

use std::collections::BTreeMap;
use std::sync::Arc;

use super::evaluate::Evaluator;
use super::passes::{Eval, each_row};
use super::scope::Scope;
use crate::engine::request::Session;
use crate::plan::{BoundExpr, Grouping, PathStep};
use crate::value::{Key, Record, Value};

/// The value that a group has for one grouping property.
///
/// A null on the way to the property makes a different group than a null in the property itself
/// (Data Aggregation 3.2.3.1).
pub(in crate::engine) struct GroupingValue {
    /// How many properties of the grouping path were read. A null ends the path early.
    pub(in crate::engine) path_length: usize,
    /// The value of the last property that was read.
    pub(in crate::engine) value: Value<'static>,
}

/// The members that have the same values of all grouping properties.
pub(super) struct Group<'a> {
    pub(super) values: Vec<GroupingValue>,
    pub(super) members: Vec<Value<'a>>,
}

impl<'a> Evaluator<'a> {
    /// Splits members into groups, which are sorted by their grouping values.
    pub(super) fn split_into_groups(
        self,
        members: Vec<Value<'a>>,
        groupings: &'a [Grouping],
        scope: Scope<'a>,
    ) -> Eval<Vec<Group<'a>>> {
        let groups = self.groups_by_key(members, groupings, scope)?;
        Ok(groups.into_values().collect())
    }

    /// Splits members into groups, each under its [`group_sort_key`].
    pub(super) fn groups_by_key(
        self,
        members: Vec<Value<'a>>,
        groupings: &'a [Grouping],
        scope: Scope<'a>,
    ) -> Eval<BTreeMap<Key, Group<'a>>> {
        let mut total_bytes = 0;
        let values_by_member = each_row(&members, |member| {
            let values = groupings
                .iter()
                .map(|grouping| self.grouping_value(grouping, scope.with_variable(member)))
                .collect::<Eval<Vec<_>>>()?;
            for grouping_value in &values {
                self.count_bytes(&mut total_bytes, &grouping_value.value)?;
            }
            Ok(Some(values))
        })?;
        let mut groups = BTreeMap::new();
        for (member, values) in members.into_iter().zip(values_by_member) {
            self.spend(32)?;
            let key = group_sort_key(self.session, &values);
            let group = groups.entry(key).or_insert(Group {
                values,
                members: Vec::new(),
            });
            group.members.push(member);
        }
        Ok(groups)
    }

    /// Reads a grouping property of the member that is the innermost variable.
    fn grouping_value(self, grouping: &'a Grouping, scope: Scope<'a>) -> Eval<GroupingValue> {
        let value = self.evaluate(&grouping.value, scope)?.into_owned();
        if let (Value::Null, BoundExpr::Path(start, steps)) = (&value, &grouping.value) {
            for (path_length, prefix) in (1..grouping.names.len()).zip(property_prefixes(steps)) {
                if self.evaluate_path(start, prefix, scope)?.is_null() {
                    return Ok(GroupingValue { path_length, value });
                }
            }
        }
        Ok(GroupingValue {
            path_length: grouping.names.len(),
            value,
        })
    }
}

/// The prefixes of a path that end in a property and not in a type cast, shortest first.
pub(in crate::engine) fn property_prefixes(
    steps: &[PathStep],
) -> impl Iterator<Item = &[PathStep]> {
    steps
        .iter()
        .enumerate()
        .filter(|(_, step)| !matches!(step, PathStep::Cast(_)))
        .filter_map(|(position, _)| steps.get(..=position))
}

/// The key that identifies a group, and sorts it among the other groups.
pub(in crate::engine) fn group_sort_key(session: &Session, values: &[GroupingValue]) -> Key {
    let parts = values
        .iter()
        .flat_map(|GroupingValue { path_length, value }| {
            [Value::Integer(*path_length as i64), value.borrowed()]
        });
    session.model().comparison_key(session.mask(), parts)
}

/// Adds the values of a group to each of its results.
pub(super) fn label_results(
    results: Vec<Value<'_>>,
    groupings: &[Grouping],
    values: &[GroupingValue],
) -> Vec<Value<'static>> {
    let with_grouping_values = |result: Value<'_>| {
        let mut record = Record::wrap(result);
        attach_grouping_values(&mut record, groupings, values);
        record.into_value()
    };
    results.into_iter().map(with_grouping_values).collect()
}

/// Adds the values of a group to a result of that group, before the result's other properties.
pub(in crate::engine) fn attach_grouping_values(
    record: &mut Record,
    groupings: &[Grouping],
    values: &[GroupingValue],
) {
    for (grouping, GroupingValue { path_length, value }) in groupings.iter().zip(values).rev() {
        let names = grouping.names.get(..*path_length).unwrap_or_default();
        prepend_at_path(record, names, value.clone());
    }
}

/// Stores a value under a path of property names, before the record's other properties. Objects on
/// the way are created as needed.
pub(super) fn prepend_at_path(record: &mut Record, names: &[Arc<str>], value: Value<'static>) {
    let Some((name, rest)) = names.split_first() else {
        return;
    };
    let existing = record
        .extras
        .iter()
        .position(|(existing_name, _)| existing_name == name)
        .map(|position| record.extras.remove(position).1);
    let value = match existing {
        _ if rest.is_empty() => value,
        // A whole instance has the nested property already.
        Some(existing) if is_whole_instance(&existing) => existing,
        existing => {
            let mut nested = existing.map(Record::wrap).unwrap_or_default();
            prepend_at_path(&mut nested, rest, value);
            nested.into_value()
        }
    };
    record.extras.insert(0, (name.clone(), value));
}

/// Whether a value has one of the application's structs behind it, with all its properties.
fn is_whole_instance(value: &Value<'_>) -> bool {
    value.instance().is_some_and(|instance| {
        instance
            .record()
            .is_none_or(|record| record.inner.is_some())
    })
}
