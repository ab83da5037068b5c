//! Turns the paths of expressions into columns and subqueries.

use super::translate::{Translator, Variable, call, compared};
use crate::backend::{FieldLayout, Presence, TypeLayout, scalar_type, stored_name};
use crate::model::{NavigationRoute, Property, SetId, StructId, ValueKind};
use crate::plan::{self, PathStart, PathStep};
use crate::registry::Role;
use crate::store::{Aggregate, Comparison, Expr, Function, Node, Rows, Source, Type};
use crate::value::Value;

/// What is wanted of the value at the end of a path.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum End {
    Value,
    /// Anything that is null just if the value is.
    Presence,
    /// The offset of an instant, in seconds.
    Offset,
}

/// An entity in a row, or a complex value inside it.
#[derive(Clone, Copy)]
struct At<'a> {
    number: usize,
    set: SetId,
    shape: &'a TypeLayout,
}

/// A collection counts as empty where the way to it ends in null.
fn or_empty(value: Expr, steps: &[PathStep]) -> Expr {
    match steps.last() {
        Some(PathStep::Count) => value.coalesce(Expr::constant(Value::Integer(0), Type::Int64)),
        Some(PathStep::Any(_)) => value.coalesce(Expr::boolean(false)),
        Some(PathStep::All(_)) => value.coalesce(Expr::boolean(true)),
        _ => value,
    }
}

fn count(rows: Rows) -> Expr {
    Expr::new(
        Node::Aggregate(Box::new(rows), Box::new(Aggregate::COUNT)),
        Type::Int64,
    )
}

fn exists(rows: Rows) -> Expr {
    // A store that stops at the first match might miss a row on which the evaluator fails.
    if rows.filters.iter().any(Expr::can_fail) {
        return count(rows).compared(
            Comparison::Gt,
            Expr::constant(Value::Integer(0), Type::Int64),
        );
    }
    Expr::condition(Node::Exists(Box::new(rows)))
}

impl<'a> Translator<'a> {
    fn rows(&mut self, source: Source) -> Rows {
        self.numbered += 1;
        Rows {
            source,
            number: self.numbered,
            filters: Vec::new(),
        }
    }

    fn rows_of(&mut self, set: SetId, ty: StructId) -> Option<(Rows, Variable)> {
        let rows = self.rows(Source::Table(self.mapped.layout(set).ok()?.table.clone()));
        let number = rows.number;
        Some((rows, Variable::Row { number, set, ty }))
    }

    fn guard(&mut self, rows: &mut Rows, set: SetId, rule: Option<&plan::BoundExpr>) -> Option<()> {
        if let Some(rule) = rule {
            rows.filters.push(self.rule(rule, rows.number, set)?);
        }
        Some(())
    }

    fn column(&self, at: At<'_>, column: usize) -> Option<Expr> {
        self.mapped
            .layout(at.set)
            .ok()?
            .table
            .columns
            .get(column)
            .map(|column| Expr::column(at.number, column))
    }

    fn fields(&self, at: At<'_>, fields: &[usize]) -> Option<Vec<Expr>> {
        let column = |field: &usize| {
            if let FieldLayout::Scalar(column, _) = at.shape.slots.get(*field)? {
                self.column(at, *column)
            } else {
                None
            }
        };
        fields.iter().map(column).collect()
    }

    fn at(&self, number: usize, set: SetId, ty: StructId) -> Option<At<'a>> {
        let (layout, own) = (self.mapped.layout(set).ok()?, self.model[set].ty);
        Some(At {
            number,
            set,
            shape: layout.shape(self.model, if self.model.is_a(own, ty) { own } else { ty })?,
        })
    }

    /// Whether the entity in a row has a type.
    fn is_of(&self, number: usize, set: SetId, wanted: impl Fn(StructId) -> bool) -> Option<Expr> {
        let layout = self.mapped.layout(set).ok()?;
        let types: Vec<_> = layout
            .shapes
            .iter()
            .map(|shape| shape.ty)
            .filter(|ty| wanted(*ty))
            .collect();
        if types.is_empty() || types.len() == layout.shapes.len() {
            return Some(Expr::boolean(!types.is_empty()));
        }
        let column = Expr::column(number, layout.table.columns.get(layout.discriminator?)?);
        let unnamed = types.iter().any(|ty| {
            layout
                .shapes
                .iter()
                .all(|shape| self.model.is_a(shape.ty, *ty))
        });
        let names = types
            .iter()
            .map(|ty| {
                vec![Value::String(
                    stored_name(self.model, *ty).to_owned().into(),
                )]
            })
            .collect();
        Some(Expr::any(
            [Expr::one_of(vec![column.clone()], names)]
                .into_iter()
                .chain(unnamed.then(|| column.null_test()))
                .collect(),
        ))
    }

    /// Narrows the type of a variable, and gives the condition for that.
    fn cast(&self, variable: &mut Variable, to: StructId) -> Option<Expr> {
        let Variable::Row { number, set, ty } = variable else {
            return None;
        };
        if self.model.is_a(to, *ty) {
            *ty = to;
        }
        self.is_of(*number, *set, |ty| self.model.is_a(ty, to))
    }

    pub(super) fn cast_member(&mut self, to: StructId) -> Option<Expr> {
        let mut member = self.variables.first()?.clone();
        let condition = self.cast(&mut member, to);
        self.variables = vec![member];
        condition
    }

    /// The types of the values that a route is followed from.
    pub(super) fn source_types(&self, route: &NavigationRoute) -> Option<Vec<Type>> {
        let columns = match route {
            NavigationRoute::Matching { set, lookup, .. } => {
                let (owner, fields) = self.model.lookup_fields(*set, *lookup);
                self.mapped
                    .layout(*set)
                    .ok()?
                    .columns(self.model, owner, fields)?
            }
            NavigationRoute::Linked {
                links, backward, ..
            } => self
                .mapped
                .layouts
                .links
                .get(links)?
                .ends(*backward)?
                .0
                .to_vec(),
            NavigationRoute::Contained { .. } => return None,
        };
        Some(columns.iter().map(|column| column.ty).collect())
    }

    /// The conditions on the row with this number, for it to be related to a source that has these values.
    pub(super) fn related(
        &mut self,
        route: &NavigationRoute,
        source: Vec<Expr>,
        number: usize,
    ) -> Option<Vec<Expr>> {
        let equal = |(own, source): (Expr, Expr)| {
            let present = (own.is_nullable() && source.is_nullable())
                .then(|| source.clone().null_test().negated());
            present
                .into_iter()
                .chain([own.compared(Comparison::Eq, source)])
        };
        match route {
            NavigationRoute::Matching { set, lookup, .. } => {
                let (owner, fields) = self.model.lookup_fields(*set, *lookup);
                let kind = self
                    .is_of(number, *set, |ty| self.model.is_a(ty, owner))
                    .filter(|kind| !matches!(kind.as_constant(), Some(Value::Boolean(true))));
                Some(
                    self.fields(self.at(number, *set, owner)?, fields)?
                        .into_iter()
                        .zip(source)
                        .flat_map(equal)
                        .chain(kind)
                        .collect(),
                )
            }
            NavigationRoute::Linked {
                links,
                backward,
                set,
                ..
            } => {
                let (layout, key) = (
                    self.mapped.layouts.links.get(links)?,
                    &self.mapped.layout(*set).ok()?.table.key,
                );
                let ((near, far), mut rows) = (
                    layout.ends(*backward)?,
                    self.rows(Source::Table(layout.table.clone())),
                );
                let columns = |number: usize, columns: &[_]| {
                    columns
                        .iter()
                        .map(|column| Expr::column(number, column))
                        .collect::<Vec<_>>()
                };
                rows.filters = columns(rows.number, near)
                    .into_iter()
                    .zip(source)
                    .flat_map(equal)
                    .collect();
                let far = columns(rows.number, far);
                Some(vec![Expr::condition(Node::Among(
                    columns(number, key),
                    Box::new(rows),
                    far,
                ))])
            }
            NavigationRoute::Contained { .. } => None,
        }
    }

    pub(super) fn path(&mut self, start: &PathStart, steps: &[PathStep], end: End) -> Option<Expr> {
        match (start, steps) {
            (PathStart::Variable(slot), [PathStep::Named(name)])
                if *slot == self.base && end != End::Offset =>
            {
                // Each use is a copy, so a chain of computed values can double at every step.
                const MOST_COPIED: usize = 1_000;
                let (_, value, parts) = self.computed.iter().rfind(|(known, ..)| known == name)?;
                self.copied = Some(self.copied + parts).filter(|copied| *copied <= MOST_COPIED)?;
                value.clone()
            }
            (PathStart::Variable(slot), _) => self.from(
                self.variables.get(slot.checked_sub(self.base)?)?.clone(),
                steps,
                end,
            ),
            (PathStart::Set(gate) | PathStart::Singleton(gate), _) => {
                let (mut rows, member) = self.rows_of(gate.set, self.model[gate.set].ty)?;
                self.guard(&mut rows, gate.set, gate.rule.as_deref())?;
                if matches!(start, PathStart::Set(_)) {
                    self.many(rows, member, steps, end)
                } else {
                    self.only(rows, member, steps, end)
                }
            }
            _ => None,
        }
    }

    fn from(&mut self, mut variable: Variable, steps: &[PathStep], end: End) -> Option<Expr> {
        match (&variable, steps) {
            (Variable::Member(member), []) => Some(member.clone()),
            (Variable::Row { .. }, []) => (end == End::Presence).then(|| Expr::boolean(true)),
            (Variable::Row { .. }, [PathStep::Cast(ty), rest @ ..]) => {
                let (condition, value) = (
                    self.cast(&mut variable, *ty)?,
                    self.from(variable, rest, end)?,
                );
                let ty = value.ty();
                Some(or_empty(
                    Expr::new(Node::Case(vec![(condition, value)]), ty),
                    rest,
                ))
            }
            (Variable::Row { number, set, ty }, _) => {
                self.inside(self.at(*number, *set, *ty)?, steps, end)
            }
            (Variable::Member(_), _) => None,
        }
    }

    fn inside(&mut self, at: At<'a>, steps: &[PathStep], end: End) -> Option<Expr> {
        let (field, rest) = match steps {
            [PathStep::Field(field), rest @ ..] => (*field, rest),
            [PathStep::Navigate(link), rest @ ..] => {
                let (NavigationRoute::Matching { fields, set, .. }
                | NavigationRoute::Linked {
                    source_key: fields,
                    set,
                    ..
                }) = &link.route
                else {
                    return None;
                };
                let (mut rows, member) = self.rows_of(*set, self.model[link.navigation].target)?;
                rows.filters = self.related(&link.route, self.fields(at, fields)?, rows.number)?;
                self.guard(&mut rows, *set, link.rule.as_deref())?;
                return if link.collection {
                    self.many(rows, member, rest, end)
                } else {
                    self.only(rows, member, rest, end)
                };
            }
            _ => return None,
        };
        let property = self.model[at.shape.ty].properties.get(field)?;
        match (at.shape.slots.get(field)?, rest, end) {
            (FieldLayout::Scalar(_, offset), [], End::Offset) => {
                let zero = Expr::constant(Value::Integer(0), Type::Int32);
                offset.map_or(Some(zero.clone()), |offset| {
                    Some(self.column(at, offset)?.coalesce(zero))
                })
            }
            (FieldLayout::Scalar(column, _), [], _)
            | (
                FieldLayout::Inline(_, Presence::Member(column) | Presence::Marker(column)),
                [],
                End::Presence,
            ) => self.column(at, *column),
            (FieldLayout::Inline(shape, _), ..) => self.inside(At { shape, ..at }, rest, end),
            (FieldLayout::Document(column), ..) => self
                .members(at, *column, property)
                .and_then(|(rows, member)| self.many(rows, Variable::Member(member), rest, end)),
            (FieldLayout::Scalar(..), ..) => None,
        }
    }

    /// The members of a collection of strings or integers, and the current one.
    fn members(&mut self, at: At<'_>, column: usize, property: &Property) -> Option<(Rows, Expr)> {
        let ty = scalar_type(self.model, property.ty.kind).filter(|ty| {
            property.ty.collection
                && !property.ty.nullable
                && (*ty == Type::String || ty.is_integer())
        })?;
        let rows = self.rows(Source::Members(self.column(at, column)?, ty));
        let member = Expr::new(Node::Member(rows.number), ty);
        Some((rows, member))
    }

    fn only(&mut self, rows: Rows, member: Variable, steps: &[PathStep], end: End) -> Option<Expr> {
        let value = self.from(member, steps, end)?;
        if end == End::Offset && value.as_constant().is_some() {
            return Some(value);
        }
        let ty = value.ty();
        Some(or_empty(
            Expr::new(Node::Only(Box::new(rows), Box::new(value)), ty),
            steps,
        ))
    }

    fn for_member(&mut self, member: &Variable, condition: &plan::BoundExpr) -> Option<Expr> {
        self.variables.push(member.clone());
        let condition = self.condition(condition);
        self.variables.pop();
        condition
    }

    fn many(
        &mut self,
        mut rows: Rows,
        mut member: Variable,
        steps: &[PathStep],
        end: End,
    ) -> Option<Expr> {
        let (step, rest) = steps.split_first()?;
        match (step, rest) {
            (PathStep::Cast(ty), _) => rows.filters.push(self.cast(&mut member, *ty)?),
            (PathStep::Filter(condition), _) => {
                rows.filters.push(self.for_member(&member, condition)?)
            }
            (PathStep::Key(key), _) => {
                for (field, value) in key.fields.iter().zip(&key.values) {
                    let own = self.from(member.clone(), &[PathStep::Field(*field)], End::Value)?;
                    rows.filters.push(compared(
                        own,
                        Comparison::Eq,
                        self.value(value).filter(|value| !value.is_nullable())?,
                    )?);
                }
                return self.only(rows, member, rest, end);
            }
            (PathStep::Count, []) => return Some(count(rows)),
            (PathStep::Any(condition), []) => {
                rows.filters
                    .extend(condition.as_ref().map_or(Some(None), |condition| {
                        self.for_member(&member, condition).map(Some)
                    })?);
                return Some(exists(rows));
            }
            (PathStep::All(condition), []) => {
                rows.filters.push(
                    self.for_member(&member, condition)?
                        .coalesce(Expr::boolean(false))
                        .negated(),
                );
                return Some(exists(rows).negated());
            }
            _ => return None,
        }
        self.many(rows, member, rest, end)
    }

    /// Whether any string that a variable shows has a term, which is in lower case.
    pub(super) fn has_text(&mut self, slot: usize, term: &str) -> Option<Expr> {
        let Variable::Row { number, set, .. } = *self
            .variables
            .get(slot.checked_sub(self.base)?)
            .filter(|_| self.computed.is_empty())?
        else {
            return None;
        };
        let shapes = &self.mapped.layout(set).ok()?.shapes;
        let of_shape = |shape: &'a TypeLayout| {
            let mut terms = Vec::new();
            self.texts(At { number, set, shape }, term, &mut terms)?;
            Some(Expr::all(vec![
                self.is_of(number, set, |ty| ty == shape.ty)?,
                Expr::any(terms),
            ]))
        };
        shapes
            .iter()
            .map(of_shape)
            .collect::<Option<_>>()
            .map(Expr::any)
    }

    fn texts(&mut self, at: At<'a>, term: &str, terms: &mut Vec<Expr>) -> Option<()> {
        let has = |text: Expr| {
            let arguments = vec![
                call(Function::ToLower, Type::String, vec![text])?,
                Expr::constant(Value::String(term.to_owned().into()), Type::String),
            ];
            Some(call(Function::Contains, Type::Boolean, arguments)?.coalesce(Expr::boolean(false)))
        };
        at.shape.dynamic.is_none().then_some(())?;
        let denied = &self.session.mask().denied.hidden_fields;
        for (property, slot) in self.model[at.shape.ty]
            .properties
            .iter()
            .zip(&at.shape.slots)
            .filter(|(property, _)| {
                property.role() == Role::Property && !denied.contains(&property.id())
            })
        {
            match (slot, property.ty.kind) {
                (FieldLayout::Inline(shape, _), _) => {
                    self.texts(At { shape, ..at }, term, terms)?
                }
                (_, ValueKind::Struct(_) | ValueKind::Untyped) => return None,
                (_, kind) if scalar_type(self.model, kind) != Some(Type::String) => {}
                (FieldLayout::Scalar(column, _), _) => terms.push(has(self.column(at, *column)?)?),
                (FieldLayout::Document(column), _) => {
                    let (rows, member) = self.members(at, *column, property)?;
                    terms.push(exists(Rows {
                        filters: vec![has(member)?],
                        ..rows
                    }));
                }
            }
        }
        Some(())
    }
}
