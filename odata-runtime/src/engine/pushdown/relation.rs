//! Finds the columns of stored entities, and builds the conditions on their types and on their
//! relationships.

use std::sync::Arc;

use super::translate::{RowVariable, Translator, Variable};
use crate::backend::{FieldLayout, TypeLayout, stored_name};
use crate::model::{NavigationRoute, SetId, StructId};
use crate::store::{Column, Comparison, Expr, Node, Rows, Source, Type};
use crate::value::Value;

/// The entity in the current row, or a complex value that is stored in columns of that row.
#[derive(Clone, Copy)]
pub(super) struct StoredStruct<'a> {
    /// The number that identifies the rows within the store's query.
    pub(super) rows_number: usize,
    pub(super) set: SetId,
    pub(super) layout: &'a TypeLayout,
}

/// A subquery that is being built.
pub(super) struct Subquery {
    pub(super) rows: Rows,
    /// The variable for the current row of the subquery.
    pub(super) member: Variable,
}

impl<'a> Translator<'a> {
    /// All the rows of a source, under a new number.
    pub(super) fn new_rows(&mut self, source: Source) -> Rows {
        self.last_rows_number += 1;
        Rows {
            source,
            number: self.last_rows_number,
            filters: Vec::new(),
        }
    }

    /// A subquery over all the entities of a set, which are taken to have the type `ty`.
    pub(super) fn entity_subquery(&mut self, set: SetId, ty: StructId) -> Option<Subquery> {
        let table = self.backend.layout(set).ok()?.table.clone();
        let rows = self.new_rows(Source::Table(table));
        let member = Variable::Row(RowVariable {
            rows_number: rows.number,
            set,
            ty,
        });
        Some(Subquery { rows, member })
    }

    /// Where the fields of the entity in a row are stored.
    pub(super) fn stored_entity(&self, row: RowVariable) -> Option<StoredStruct<'a>> {
        let set_layout = self.backend.layout(row.set).ok()?;
        let set_type = self.model[row.set].ty;
        let most_derived = if self.model.is_a(set_type, row.ty) {
            set_type
        } else {
            row.ty
        };
        Some(StoredStruct {
            rows_number: row.rows_number,
            set: row.set,
            layout: set_layout.type_layout(self.model, most_derived)?,
        })
    }

    /// The column at a position, in the row that holds `owner`.
    pub(super) fn column(&self, owner: StoredStruct<'_>, position: usize) -> Option<Expr> {
        let table = &self.backend.layout(owner.set).ok()?.table;
        let column = table.columns.get(position)?;
        Some(Expr::column(owner.rows_number, column))
    }

    /// The columns of some fields, each of which must be a scalar.
    pub(super) fn field_columns(
        &self,
        owner: StoredStruct<'_>,
        fields: &[usize],
    ) -> Option<Vec<Expr>> {
        let column_of = |field: &usize| match owner.layout.fields.get(*field)? {
            FieldLayout::Scalar { column, .. } => self.column(owner, *column),
            _ => None,
        };
        fields.iter().map(column_of).collect()
    }

    /// The condition that the entity in a row has one of the types that `is_wanted` selects.
    pub(super) fn type_condition(
        &self,
        rows_number: usize,
        set: SetId,
        is_wanted: impl Fn(StructId) -> bool,
    ) -> Option<Expr> {
        let layout = self.backend.layout(set).ok()?;
        let stored_types = || layout.types.iter().map(|type_layout| type_layout.ty);
        let wanted: Vec<_> = stored_types().filter(|ty| is_wanted(*ty)).collect();
        if wanted.is_empty() || wanted.len() == layout.types.len() {
            return Some(Expr::boolean(!wanted.is_empty()));
        }
        let column = layout.table.columns.get(layout.discriminator?)?;
        let discriminator = Expr::column(rows_number, column);
        let names = wanted.iter().map(|ty| {
            let name = stored_name(self.model, *ty).to_owned();
            vec![Value::String(name.into())]
        });
        let mut alternatives = vec![Expr::one_of(vec![discriminator.clone()], names.collect())];
        // A row that names no type has the base type of all the others.
        let is_base_type = |base: &StructId| stored_types().all(|ty| self.model.is_a(ty, *base));
        if wanted.iter().any(is_base_type) {
            alternatives.push(discriminator.null_test());
        }
        Some(Expr::any(alternatives))
    }

    /// Narrows the type of a variable, and gives the condition that its entity has that type.
    pub(super) fn cast_variable(&self, variable: &mut Variable, to: StructId) -> Option<Expr> {
        let Variable::Row(row) = variable else {
            return None;
        };
        if self.model.is_a(to, row.ty) {
            row.ty = to;
        }
        self.type_condition(row.rows_number, row.set, |ty| self.model.is_a(ty, to))
    }

    /// Applies [`Self::cast_variable`] to the variable for a member of the queried set.
    pub(super) fn cast_member(&mut self, to: StructId) -> Option<Expr> {
        let mut member = self.variables.first()?.clone();
        let condition = self.cast_variable(&mut member, to);
        self.variables = vec![member];
        condition
    }

    /// The types of the values with which a route is followed.
    pub(super) fn source_types(&self, route: &NavigationRoute) -> Option<Vec<Type>> {
        let types_of = |columns: &[Arc<Column>]| columns.iter().map(|column| column.ty).collect();
        match route {
            NavigationRoute::Matching { set, lookup, .. } => {
                let (owner, fields) = self.model.lookup_fields(*set, *lookup);
                let layout = self.backend.layout(*set).ok()?;
                Some(types_of(&layout.columns(self.model, owner, fields)?))
            }
            NavigationRoute::Linked {
                links, direction, ..
            } => {
                let link_layout = self.backend.layouts.links.get(links)?;
                let (source_end, _) = link_layout.ends(*direction)?;
                Some(types_of(source_end))
            }
            NavigationRoute::Contained { .. } => None,
        }
    }

    /// The conditions under which a route leads from `source_values` to the current row of the rows
    /// that have this number.
    pub(super) fn join_conditions(
        &mut self,
        route: &NavigationRoute,
        source_values: Vec<Expr>,
        rows_number: usize,
    ) -> Option<Vec<Expr>> {
        match route {
            NavigationRoute::Matching { set, lookup, .. } => {
                let (owner, fields) = self.model.lookup_fields(*set, *lookup);
                let target = self.stored_entity(RowVariable {
                    rows_number,
                    set: *set,
                    ty: owner,
                })?;
                let target_columns = self.field_columns(target, fields)?;
                let mut conditions = equality_conditions(target_columns, source_values);
                let has_fields = |ty| self.model.is_a(ty, owner);
                if let Some(has_type) = self.type_condition(rows_number, *set, has_fields)
                    && !matches!(has_type.as_constant(), Some(Value::Boolean(true)))
                {
                    conditions.push(has_type);
                }
                Some(conditions)
            }
            NavigationRoute::Linked {
                links,
                direction,
                set,
                ..
            } => {
                let link_layout = self.backend.layouts.links.get(links)?;
                let target_key = &self.backend.layout(*set).ok()?.table.key;
                let (source_end, target_end) = link_layout.ends(*direction)?;
                let mut link_rows = self.new_rows(Source::Table(link_layout.table.clone()));
                let source_columns = column_exprs(link_rows.number, source_end);
                link_rows.filters = equality_conditions(source_columns, source_values);
                let linked_key = column_exprs(link_rows.number, target_end);
                let row_key = column_exprs(rows_number, target_key);
                let is_linked = Node::Among(row_key, Box::new(link_rows), linked_key);
                Some(vec![Expr::condition(is_linked)])
            }
            NavigationRoute::Contained { .. } => None,
        }
    }
}

fn column_exprs(rows_number: usize, columns: &[Arc<Column>]) -> Vec<Expr> {
    let to_expr = |column| Expr::column(rows_number, column);
    columns.iter().map(to_expr).collect()
}

/// The conditions that each column equals its value. In a store's comparison null equals null, but
/// a null relates no entities, so it is ruled out where both sides can be null.
fn equality_conditions(columns: Vec<Expr>, values: Vec<Expr>) -> Vec<Expr> {
    let mut conditions = Vec::new();
    for (column, value) in columns.into_iter().zip(values) {
        if column.is_nullable() && value.is_nullable() {
            conditions.push(value.clone().null_test().negated());
        }
        conditions.push(column.compared(Comparison::Eq, value));
    }
    conditions
}
