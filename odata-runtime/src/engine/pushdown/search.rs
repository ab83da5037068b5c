//! Turns `$search` into conditions on the columns that hold strings.

use super::document::JsonPlace;
use super::path::exists;
use super::relation::{StoredStruct, Subquery};
use super::translate::{Translator, Variable, call};
use crate::backend::{FieldLayout, scalar_type};
use crate::model::ValueKind;
use crate::registry::Role;
use crate::store::{Expr, Function, Type};
use crate::url::Search;
use crate::value::Value;

impl<'a> Translator<'a> {
    /// The condition that the entity in a variable matches a search, whose terms are in lower case.
    pub(super) fn search(&mut self, variable: usize, search: &Search) -> Option<Expr> {
        let mut translate_each = |operands: &[Search]| {
            operands
                .iter()
                .map(|operand| self.search(variable, operand))
                .collect::<Option<_>>()
        };
        match search {
            Search::And(operands) => translate_each(operands).map(Expr::all),
            Search::Or(operands) => translate_each(operands).map(Expr::any),
            Search::Not(operand) => self.search(variable, operand).map(Expr::negated),
            Search::Term(term) => self.search_term(variable, term),
        }
    }

    /// The condition that one of an entity's visible strings contains a term.
    fn search_term(&mut self, variable: usize, term: &str) -> Option<Expr> {
        // The evaluator also searches computed properties, which have no column.
        if self.has_computed_properties() || self.joined.is_some() {
            return None;
        }
        let Variable::Row(row) = *self.variable(variable)? else {
            return None;
        };
        let mut by_type = Vec::new();
        for layout in &self.backend.layout(row.set).ok()?.types {
            let entity = StoredStruct {
                rows_number: row.rows_number,
                set: row.set,
                layout,
            };
            let mut by_property = Vec::new();
            self.search_properties(entity, term, &mut by_property)?;
            let has_type = self.type_condition(row.rows_number, row.set, |ty| ty == layout.ty)?;
            by_type.push(Expr::all(vec![has_type, Expr::any(by_property)]));
        }
        Some(Expr::any(by_type))
    }

    /// Appends a condition for each visible string property inside `owner`. The result is `None` if
    /// `owner` may have strings that the store cannot search.
    fn search_properties(
        &mut self,
        owner: StoredStruct<'a>,
        term: &str,
        conditions: &mut Vec<Expr>,
    ) -> Option<()> {
        if owner.layout.dynamic_column.is_some() {
            return None;
        }
        let hidden_fields = &self.session.mask().denied.hidden_fields;
        let properties = &self.model[owner.layout.ty].properties;
        for (property, field_layout) in properties.iter().zip(&owner.layout.fields) {
            if property.role() != Role::Property || hidden_fields.contains(&property.id()) {
                continue;
            }
            match (field_layout, property.ty.kind) {
                (FieldLayout::Inline(layout, _), _) => {
                    self.search_properties(StoredStruct { layout, ..owner }, term, conditions)?;
                }
                (_, ValueKind::Struct(_) | ValueKind::Untyped) => return None,
                (_, kind) if scalar_type(self.model, kind) != Some(Type::String) => {}
                (FieldLayout::Scalar { column, .. }, _) => {
                    conditions.push(contains_term(self.column(owner, *column)?, term)?);
                }
                (FieldLayout::Document(column), _) => {
                    let place = JsonPlace::new(self.column(owner, *column)?);
                    let Subquery {
                        mut rows,
                        member: Variable::Member(member),
                    } = self.members_in_document(place, property)?
                    else {
                        return None;
                    };
                    rows.filters.push(contains_term(member, term)?);
                    conditions.push(exists(rows));
                }
            }
        }
        Some(())
    }
}

/// The condition that a string, in lower case, contains a term. It is false if the string is null.
fn contains_term(text: Expr, term: &str) -> Option<Expr> {
    let lower_case = call(Function::ToLower, Type::String, vec![text])?;
    let term = Expr::constant(Value::String(term.to_owned().into()), Type::String);
    let contains = call(Function::Contains, Type::Boolean, vec![lower_case, term])?;
    Some(contains.coalesce(Expr::boolean(false)))
}
