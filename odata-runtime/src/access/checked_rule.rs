//! Checks one access rule against the model, and resolves the names in the rule to model elements.

use std::any::{Any, TypeId};
use std::sync::Arc;

use super::{Rule, properties};
use crate::error::Result;
use crate::model::{AccessRestrictions, Model, Name, Operation, OperationId, SetId};
use crate::plan::{
    AliasConstant, Binder, BoundExpr, ExprType, Permission, RowAccess, StructuredType,
};
use crate::support::limits::Limits;
use crate::support::wording::suggestion;
use crate::url::{self, Options, ParsedExpr};

/// A [`Rule`] whose names have been resolved and whose row conditions have been parsed.
pub(super) struct CheckedRule {
    rule: Rule,
    /// The permissions that the rule grants, sorted by set.
    pub(super) permissions: Vec<(SetId, Permission)>,
    /// The operations that the rule allows.
    pub(super) operations: Vec<OperationId>,
    /// The row conditions as a `$filter`, or `None` if the rule covers every entity.
    row_filter: Option<Options>,
    /// The properties that the rule hides or makes read-only.
    pub(super) denied: AccessRestrictions,
}

impl CheckedRule {
    /// Checks a rule, and adds a message to `problems` for each mistake in it. `caller_type` is the
    /// id and the name of the type that signing in gives.
    pub(super) fn new(
        model: &Model,
        rule: Rule,
        caller_type: Option<(TypeId, &str)>,
        problems: &mut Vec<String>,
    ) -> Self {
        check_caller_types(&rule, caller_type, problems);
        let mut checked = Self {
            permissions: resolve_permissions(model, &rule, problems),
            operations: resolve_operations(model, &rule, problems),
            row_filter: None,
            denied: AccessRestrictions::default(),
            rule,
        };
        checked.check_row_conditions(model, problems);
        checked.denied = properties::resolve(model, &checked.rule.properties, problems);
        check_not_empty(&checked.rule, problems);
        checked
    }

    pub(super) fn applies_to(&self, caller: &dyn Any) -> bool {
        self.rule
            .caller_test
            .as_ref()
            .is_none_or(|test| test(caller))
    }

    /// Parses the row conditions, and checks that they are valid for each of the rule's sets.
    fn check_row_conditions(&mut self, model: &Model, problems: &mut Vec<String>) {
        let rule = &self.rule;
        if rule.row_conditions.is_empty() {
            if let Some(alias) = rule.aliases.first() {
                problems.push(format!(
                    "{} is bound, but the rule has no .rows(…)",
                    alias.name
                ));
            }
            return;
        }
        if self.permissions.is_empty() || !self.operations.is_empty() || !rule.properties.is_empty()
        {
            let message = "`rows` limits only reading and writing sets; \
                           give operations and properties a rule of their own";
            problems.push(message.to_owned());
            return;
        }
        let parsed = rule
            .row_conditions
            .iter()
            .map(|text| url::expression("rows", text, url::Grammar::V4, &Limits::default()))
            .collect();
        let conditions = match parsed {
            Ok(conditions) => conditions,
            Err(error) => {
                problems.push(error.message().to_owned());
                return;
            }
        };
        self.row_filter = Some(Options {
            filter: Some(ParsedExpr::And(conditions)),
            ..Options::default()
        });
        for &(set, _) in &self.permissions {
            // There is no caller yet, so every alias is null.
            if let Err(error) = self.row_access(model, set, &()) {
                problems.push(format!(
                    "the rows of {}: {}",
                    model[set].name,
                    error.message()
                ));
            }
        }
    }

    /// Returns the entities of `set` that the rule covers, with its aliases taken from `caller`.
    pub(super) fn row_access(
        &self,
        model: &Model,
        set: SetId,
        caller: &dyn Any,
    ) -> Result<RowAccess> {
        let Some(options) = &self.row_filter else {
            return Ok(RowAccess::All);
        };
        let aliases = self.rule.aliases.iter().map(|alias| {
            let ty = model
                .kind_of(&alias.ty)
                .map_or(ExprType::Untyped, ExprType::of_kind)
                .collection_if(alias.ty.collection);
            AliasConstant {
                name: alias.name.clone(),
                value: (alias.value_for)(caller),
                ty,
            }
        });
        let entity_type = ExprType::from(StructuredType::of(model[set].ty, Some(set)));
        let query = Binder::trusted(model, &Limits::default(), options, aliases.collect())
            .plan_service_query(&entity_type, options)?;
        let condition = query.filter.unwrap_or(BoundExpr::FALSE);
        Ok(RowAccess::Rows(Arc::new(condition)))
    }
}

/// Checks that the rule's closures take callers of the type that signing in gives.
fn check_caller_types(
    rule: &Rule,
    caller_type: Option<(TypeId, &str)>,
    problems: &mut Vec<String>,
) {
    for &(expected_id, expected) in &rule.caller_types {
        match caller_type {
            Some((actual_id, _)) if actual_id == expected_id => {}
            Some((_, actual)) => problems.push(format!(
                "the rule takes the caller for a {expected}, but signing in gives a {actual}"
            )),
            None => problems.push(format!(
                "the rule needs a caller of the type {expected}; give the builder .sign_in(…)"
            )),
        }
    }
}

fn check_not_empty(rule: &Rule, problems: &mut Vec<String>) {
    if rule.sets.is_empty()
        && rule.operations.is_empty()
        && rule.properties.is_empty()
        && !rule.allows_everything
    {
        let message = "the rule says nothing; add .read(…), .write(…), .call(…) or .everything()";
        problems.push(message.to_owned());
    }
}

/// Lists the permissions that a rule grants, sorted by set.
fn resolve_permissions(
    model: &Model,
    rule: &Rule,
    problems: &mut Vec<String>,
) -> Vec<(SetId, Permission)> {
    let mut permissions = Vec::new();
    if rule.allows_everything {
        for (set, _) in model.all_sets() {
            permissions.extend(Permission::ALL.map(|permission| (set, permission)));
        }
    }
    for (name, permission) in &rule.sets {
        if let Some(set) = model.set_named(name) {
            permissions.push((set, *permission));
        } else {
            let suggestion = suggestion(name, model.sets.iter().map(|set| &*set.name));
            problems.push(format!("there is no set '{name}'{suggestion}"));
        }
    }
    permissions.sort();
    permissions
}

/// Lists the overloads that a rule allows. A rule names them as `Operation` or `Type/Operation`.
fn resolve_operations(model: &Model, rule: &Rule, problems: &mut Vec<String>) -> Vec<OperationId> {
    let mut operations = Vec::new();
    if rule.allows_everything {
        operations.extend(model.all_operations().map(|(id, _)| id));
    }
    for path in &rule.operations {
        let (type_name, name) = match path.split_once('/') {
            Some((type_name, name)) => (Some(type_name), name),
            None => (None, path.as_str()),
        };
        let overloads: Vec<_> = model
            .all_operations()
            .filter(|(_, operation)| is_named(&operation.name, name))
            .filter(|(_, operation)| type_name.is_none_or(|ty| is_bound_to(model, operation, ty)))
            .map(|(id, _)| id)
            .collect();
        if overloads.is_empty() {
            let names = model
                .operations
                .iter()
                .map(|operation| &*operation.name.simple);
            let suggestion = suggestion(name, names);
            problems.push(format!("there is no operation '{path}'{suggestion}"));
        }
        operations.extend(overloads);
    }
    operations
}

fn is_bound_to(model: &Model, operation: &Operation, type_name: &str) -> bool {
    operation
        .binding_type()
        .is_some_and(|ty| is_named(&model[ty].name, type_name))
}

/// Whether `text` is `name`, with or without its namespace.
fn is_named(name: &Name, text: &str) -> bool {
    name.simple == text || name.qualified == text
}
