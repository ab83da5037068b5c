//! Turns the paths of expressions into columns and subqueries.

use super::document::JsonPlace;
use super::relation::{StoredStruct, Subquery};
use super::translate::{Translator, Variable, compare, constant_offset};
use crate::backend::{FieldLayout, Presence};
use crate::model::NavigationRoute;
use crate::plan::{BoundExpr, BoundNavigation, PathStart, PathStep};
use crate::store::{Aggregate, Comparison, Expr, Node, Rows, Type};
use crate::value::Value;

/// What is wanted of the value at the end of a path.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum PathAspect {
    Value,
    /// Any expression that is null exactly if the value is null.
    Presence,
    /// The offset of an instant from UTC, in seconds.
    UtcOffset,
    /// An untyped value if it compares with values of this type, and otherwise null.
    IfOfType(Type),
}

impl<'a> Translator<'a> {
    pub(super) fn path(
        &mut self,
        start: &PathStart,
        steps: &[PathStep],
        aspect: PathAspect,
    ) -> Option<Expr> {
        match (start, steps) {
            (PathStart::Variable(number), [PathStep::Named(alias)])
                if *number == self.member_variable && self.has_computed_property(alias) =>
            {
                self.computed_property(alias)
                    .filter(|_| aspect != PathAspect::UtcOffset)
            }
            (PathStart::Variable(number), [PathStep::Named(alias), rest @ ..])
                if *number == self.member_variable && self.is_attached(alias) =>
            {
                self.path_from_variable(self.joined_as(alias)?, rest, aspect)
            }
            (PathStart::Variable(number), _) => {
                let variable = self.variable(*number)?.clone();
                self.path_from_variable(variable, steps, aspect)
            }
            (PathStart::Set(guarded) | PathStart::Singleton(guarded), _) => {
                let set = guarded.set;
                let mut subquery = self.entity_subquery(set, self.model[set].ty)?;
                if let Some(rule) = &guarded.rule {
                    let is_admitted = self.row_rule(rule, subquery.rows.number, set)?;
                    subquery.rows.filters.push(is_admitted);
                }
                if matches!(start, PathStart::Set(_)) {
                    self.path_from_collection(subquery, steps, aspect)
                } else {
                    self.path_from_only_row(subquery, steps, aspect)
                }
            }
            _ => None,
        }
    }

    /// The entity that `join` has attached to the member under an alias.
    pub(super) fn joined_as(&self, alias: &str) -> Option<Variable> {
        let (name, entity) = self.joined.as_ref()?;
        (&**name == alias).then(|| entity.clone())
    }

    /// Whether the query has attached a property of this name to the member.
    fn is_attached(&self, name: &str) -> bool {
        self.has_computed_property(name) || self.joined_as(name).is_some()
    }

    pub(super) fn path_from_variable(
        &mut self,
        mut variable: Variable,
        steps: &[PathStep],
        aspect: PathAspect,
    ) -> Option<Expr> {
        match (&variable, steps) {
            (Variable::Member(member), []) => Some(member.clone()),
            (Variable::Member(_), _) => None,
            (Variable::Object(place, ty), _) => {
                self.path_in_object(place.clone(), *ty, steps, aspect)
            }
            (Variable::Group(group), _) => group.path(steps, aspect),
            // A whole entity is not a value to a store, but it is known to be present.
            (Variable::Row(_), []) => (aspect == PathAspect::Presence).then(|| Expr::boolean(true)),
            (Variable::Row(_), [PathStep::Cast(ty), rest @ ..]) => {
                let has_type = self.cast_variable(&mut variable, *ty)?;
                let value = self.path_from_variable(variable, rest, aspect)?;
                let value_type = value.ty();
                let value_or_null = Expr::new(Node::Case(vec![(has_type, value)]), value_type);
                Some(treat_null_as_empty(value_or_null, rest))
            }
            (Variable::Row(row), _) => {
                self.path_from_struct(self.stored_entity(*row)?, steps, aspect)
            }
        }
    }

    /// Translates steps that start with a property of an entity or of a complex value.
    fn path_from_struct(
        &mut self,
        owner: StoredStruct<'a>,
        steps: &[PathStep],
        aspect: PathAspect,
    ) -> Option<Expr> {
        let (field, rest) = match steps {
            [PathStep::Field(field), rest @ ..] => (*field, rest),
            [PathStep::Named(name)] => return self.dynamic_property(owner, name, aspect),
            [PathStep::Navigate(navigation), rest @ ..] => {
                let related = self.related_entities(owner, navigation)?;
                return if navigation.collection {
                    self.path_from_collection(related, rest, aspect)
                } else {
                    self.path_from_only_row(related, rest, aspect)
                };
            }
            _ => return None,
        };
        let property = self.model[owner.layout.ty].properties.get(field)?;
        match (owner.layout.fields.get(field)?, rest, aspect) {
            (
                FieldLayout::Scalar {
                    offset_column: None,
                    ..
                },
                [],
                PathAspect::UtcOffset,
            ) => Some(constant_offset(0)),
            (
                FieldLayout::Scalar {
                    offset_column: Some(offset_column),
                    ..
                },
                [],
                PathAspect::UtcOffset,
            ) => {
                let offset = self.column(owner, *offset_column)?;
                Some(offset.coalesce(constant_offset(0)))
            }
            (FieldLayout::Scalar { column, .. }, [], _) => self.column(owner, *column),
            (FieldLayout::Scalar { .. }, ..) => None,
            (
                FieldLayout::Inline(
                    _,
                    Presence::RequiredProperty(column) | Presence::Marker(column),
                ),
                [],
                PathAspect::Presence,
            ) => self.column(owner, *column),
            (FieldLayout::Inline(layout, _), ..) => {
                self.path_from_struct(StoredStruct { layout, ..owner }, rest, aspect)
            }
            (FieldLayout::Document(column), ..) => {
                let place = JsonPlace::new(self.column(owner, *column)?);
                self.path_in_document(place, property, rest, aspect)
            }
        }
    }

    /// A subquery over the entities that a navigation property leads to, and the caller may see.
    pub(super) fn related_entities(
        &mut self,
        source: StoredStruct<'a>,
        navigation: &BoundNavigation,
    ) -> Option<Subquery> {
        let route = &navigation.route;
        let (source_fields, set) = match route {
            NavigationRoute::Matching { fields, set, .. } => (fields, *set),
            NavigationRoute::Linked {
                source_key, set, ..
            } => (source_key, *set),
            NavigationRoute::Contained { .. } => return None,
        };
        let mut related = self.entity_subquery(set, self.model[navigation.navigation].target)?;
        let rows = &mut related.rows;
        let source_values = self.field_columns(source, source_fields)?;
        rows.filters = self.join_conditions(route, source_values, rows.number)?;
        if let Some(rule) = &navigation.rule {
            rows.filters.push(self.row_rule(rule, rows.number, set)?);
        }
        Some(related)
    }

    /// Translates steps from the row of a subquery that has at most one.
    fn path_from_only_row(
        &mut self,
        Subquery { rows, member }: Subquery,
        steps: &[PathStep],
        aspect: PathAspect,
    ) -> Option<Expr> {
        let value = self.path_from_variable(member, steps, aspect)?;
        if aspect == PathAspect::UtcOffset && value.as_constant().is_some() {
            return Some(value);
        }
        let ty = value.ty();
        let value_or_null = Expr::new(Node::Only(Box::new(rows), Box::new(value)), ty);
        Some(treat_null_as_empty(value_or_null, steps))
    }

    /// Translates steps from a collection. They must lead to a single value: through a key, or with
    /// `$count`, `any` or `all`.
    pub(super) fn path_from_collection(
        &mut self,
        Subquery {
            mut rows,
            mut member,
        }: Subquery,
        steps: &[PathStep],
        aspect: PathAspect,
    ) -> Option<Expr> {
        match steps {
            [PathStep::Cast(ty), rest @ ..] => {
                rows.filters.push(self.cast_variable(&mut member, *ty)?);
                self.path_from_collection(Subquery { rows, member }, rest, aspect)
            }
            [PathStep::Filter(condition), rest @ ..] => {
                let filter = self.condition_on_member(&member, condition)?;
                rows.filters.push(filter);
                self.path_from_collection(Subquery { rows, member }, rest, aspect)
            }
            [PathStep::Key(predicate), rest @ ..] => {
                for (field, value) in predicate.fields.iter().zip(&predicate.values) {
                    let to_field = [PathStep::Field(*field)];
                    let column =
                        self.path_from_variable(member.clone(), &to_field, PathAspect::Value)?;
                    let value = self.value(value).filter(|value| !value.is_nullable())?;
                    rows.filters.push(compare(column, Comparison::Eq, value)?);
                }
                self.path_from_only_row(Subquery { rows, member }, rest, aspect)
            }
            [PathStep::Count] => Some(count(rows)),
            [PathStep::Any(None)] => Some(exists(rows)),
            [PathStep::Any(Some(condition))] => {
                let filter = self.condition_on_member(&member, condition)?;
                rows.filters.push(filter);
                Some(exists(rows))
            }
            [PathStep::All(condition)] => {
                let condition = self.condition_on_member(&member, condition)?;
                let is_not_true = condition.coalesce(Expr::boolean(false)).negated();
                rows.filters.push(is_not_true);
                Some(exists(rows).negated())
            }
            _ => None,
        }
    }

    /// Translates a condition in which `member` is the innermost variable.
    fn condition_on_member(&mut self, member: &Variable, condition: &BoundExpr) -> Option<Expr> {
        self.variables.push(member.clone());
        let condition = self.condition(condition);
        self.variables.pop();
        condition
    }
}

/// Gives `$count`, `any` and `all` the result for an empty collection, where the path to the
/// collection passes through null.
fn treat_null_as_empty(value: Expr, steps: &[PathStep]) -> Expr {
    match steps.last() {
        Some(PathStep::Count) => value.coalesce(zero_count()),
        Some(PathStep::Any(_)) => value.coalesce(Expr::boolean(false)),
        Some(PathStep::All(_)) => value.coalesce(Expr::boolean(true)),
        _ => value,
    }
}

fn zero_count() -> Expr {
    Expr::constant(Value::Integer(0), Type::Int64)
}

fn count(rows: Rows) -> Expr {
    let node = Node::Aggregate(Box::new(rows), Box::new(Aggregate::COUNT));
    Expr::new(node, Type::Int64)
}

/// The condition that there is at least one row.
pub(super) fn exists(rows: Rows) -> Expr {
    // A store that stops at the first match might miss a row on which the evaluator fails.
    if rows.filters.iter().any(Expr::can_fail) {
        return count(rows).compared(Comparison::Gt, zero_count());
    }
    Expr::condition(Node::Exists(Box::new(rows)))
}
