//! Reads the items of `$select`.

use super::nested::PendingProjection;
use super::{DefaultSelection, ItemPath, LevelItems, Projection, SelectListItem};
use crate::error::{Code, ODataError, Result};
use crate::model::{BoundTo, OperationId, StructId};
use crate::plan::{Binder, ExprType, PathStep};
use crate::url::SelectExpandItem;

impl Binder<'_> {
    /// Adds one item of `$select` to its level.
    pub(super) fn select_item(
        &mut self,
        projection: &mut Projection,
        items: &mut LevelItems,
        item: &SelectExpandItem,
    ) -> Result<()> {
        let ItemPath { ty, cast, segments } = self.split_cast(&projection.ty, &item.path)?;
        let (Some(structured), [name, rest @ ..]) = (ty.structured(), segments) else {
            return Ok(());
        };
        let is_bare_name = rest.is_empty() && item.options.raw.is_empty();
        let property = self.find_property(structured, name)?;
        let operations = self.selected_operations(&ty, name, item);
        if name == "*" && is_bare_name && cast.is_none() {
            projection.all_properties = true;
        } else if property.is_none()
            && is_bare_name
            && (!operations.is_empty() || self.is_schema_wildcard(name))
        {
            let path = self.operation_list_path(cast, name, item, &operations);
            projection.select_list.push(SelectListItem::plain(path));
            projection.operations.extend(operations);
            return Ok(());
        } else {
            let property = match property {
                Some(property) => property,
                None => self.undeclared_property(structured, name)?,
            };
            let is_navigation = property.ty.has_entities(self.model);
            let is_structured = property.ty.structured().is_some();
            projection.names.push(name.clone());
            if let Some(field) = property.declared {
                items.fields.push(field);
            }
            let has_invalid_tail = item.overload.is_some()
                || (is_navigation && !is_bare_name)
                || (!is_structured && !rest.is_empty());
            if has_invalid_tail {
                return Err(self.nothing_can_follow(name, &property.ty));
            }
            if !is_navigation && (is_structured || !is_bare_name) {
                let pending = items.pending_structural(name, cast, property);
                return self.select_inside(pending, rest, item);
            }
        }
        let path = self.select_list_path(cast, name);
        if projection.select_list.iter().all(|item| item.path != path) {
            projection.select_list.push(SelectListItem::plain(path));
        }
        Ok(())
    }

    /// Makes the error for segments or parentheses after a property of the type `ty`, which takes
    /// none.
    fn nothing_can_follow(&self, name: &str, ty: &ExprType) -> ODataError {
        let advice = if !ty.has_entities(self.model) {
            String::new()
        } else if self.grammar.is_legacy() {
            format!(" unless $expand has {name}")
        } else {
            format!("; write $expand={name}($select=…)")
        };
        Code::InvalidQueryOption.error(format!("Nothing can follow {name} here{advice}"))
    }

    /// Passes the `rest` of an item's path, and the item's options, on to the complex or
    /// collection-valued property that the item starts with.
    fn select_inside(
        &mut self,
        pending: &mut PendingProjection,
        rest: &[String],
        item: &SelectExpandItem,
    ) -> Result<()> {
        if let [last] = rest
            && let Some(structured) = pending.ty.structured()
            && !structured.ty.is_some_and(|ty| self.declares(ty, last))
            && let Some((id, ty)) = self.cast(&pending.ty, last)?
        {
            pending.steps.push(PathStep::Cast(id));
            pending.ty = ty;
        } else if !rest.is_empty() {
            pending.options.select.push(SelectExpandItem {
                path: rest.to_vec(),
                ..item.clone()
            });
            return Ok(());
        }
        let has_options = !item.options.raw.is_empty();
        if has_options && !pending.options.raw.is_empty() {
            return Err(Code::InvalidQueryOption
                .error(format!("{} is selected twice with options", pending.name)));
        }
        if item.options.select.is_empty() {
            pending.default_selection = DefaultSelection::AllProperties;
        }
        if has_options {
            let earlier = std::mem::replace(&mut pending.options, item.options.clone());
            pending.options.select.extend(earlier.select);
        }
        Ok(())
    }

    /// Whether `name` is `Namespace.*`, which selects all operations of a schema.
    fn is_schema_wildcard(&self, name: &str) -> bool {
        name.strip_suffix(".*").is_some_and(|namespace| {
            self.model.namespaces().contains(namespace) || self.is_container(namespace)
        })
    }

    /// The operations on the type `ty` that an item selects, by their name or by `Namespace.*`.
    fn selected_operations(
        &self,
        ty: &ExprType,
        name: &str,
        item: &SelectExpandItem,
    ) -> Vec<OperationId> {
        let model = self.model;
        let mut found = match (name.strip_suffix(".*"), ty.struct_id()) {
            (Some(namespace), Some(ty)) => model
                .all_operations()
                .filter(|(_, operation)| {
                    model
                        .type_and_derived_types(ty)
                        .any(|ty| operation.binds_to(model, ty, BoundTo::Instance))
                })
                .filter(|(_, operation)| {
                    operation.name.namespace == namespace || self.is_container(namespace)
                })
                .map(|(id, _)| id)
                .collect(),
            _ => self.overloads(Some(ty), name),
        };
        if let Some(names) = &item.overload {
            found.retain(|id| {
                let parameters = &model[*id].parameters;
                parameters.len() == names.len()
                    && parameters
                        .iter()
                        .all(|parameter| names.contains(&parameter.name))
            });
        }
        found
    }

    /// The path in a select list of an item that selects `operations`.
    fn operation_list_path(
        &self,
        cast: Option<StructId>,
        name: &str,
        item: &SelectExpandItem,
        operations: &[OperationId],
    ) -> String {
        let qualified = match operations.first() {
            Some(id) if !name.ends_with('*') => &self.model[*id].name.qualified,
            _ => name,
        };
        let parameters = match &item.overload {
            Some(names) => format!("({})", names.join(",")),
            None => String::new(),
        };
        self.select_list_path(cast, &format!("{qualified}{parameters}"))
    }
}
