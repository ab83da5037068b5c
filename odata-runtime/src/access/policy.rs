//! Combines a service's access rules into the grants of one caller.

use std::any::{Any, TypeId};
use std::sync::Arc;

use super::checked_rule::CheckedRule;
use super::{Identity, Rule};
use crate::error::{ODataError, Result};
use crate::model::{AccessRestrictions, Mask, Model};
use crate::plan::{Grants, Permission, RowAccess};
use crate::registry::Role;

/// The access rules of a service, checked against its model.
pub(crate) struct Policy {
    /// `None` if the service has no access control, in which case everything is allowed.
    rules: Option<Vec<CheckedRule>>,
}

/// The entities of one set that each [`Permission`] covers, indexed by the permission.
type AccessByPermission = [RowAccess; Permission::ALL.len()];

impl Policy {
    /// Checks the rules against the model. `caller_type` is the id and the name of the type that
    /// signing in gives. The error has a message for each mistake.
    pub(crate) fn new(
        model: &Model,
        rules: Option<Vec<Rule>>,
        caller_type: Option<(TypeId, &str)>,
    ) -> Result<Self, Vec<String>> {
        let Some(rules) = rules else {
            return Ok(Self { rules: None });
        };
        let mut checked_rules = Vec::new();
        let mut messages = Vec::new();
        for rule in rules {
            let element = rule.element;
            let mut problems = Vec::new();
            checked_rules.push(CheckedRule::new(model, rule, caller_type, &mut problems));
            problems.dedup();
            messages.extend(
                problems
                    .iter()
                    .map(|problem| format!("{element}: {problem}")),
            );
        }
        if !messages.is_empty() {
            return Err(messages);
        }
        Ok(Self {
            rules: Some(checked_rules),
        })
    }

    /// Works out what a caller may see and do. `version_mask` has the elements that the request's
    /// protocol version cannot express, which stay masked whatever the rules allow.
    pub(crate) fn grants_for(
        &self,
        model: &Model,
        version_mask: &Arc<Mask>,
        caller: Option<&Identity>,
    ) -> Result<Grants> {
        let Some(rules) = &self.rules else {
            return Ok(Grants::unrestricted(version_mask.clone()));
        };
        let caller: &dyn Any = caller.map_or(&(), |identity| &*identity.value);

        // Every set and operation starts out denied, and every property starts out allowed.
        let no_access = [const { RowAccess::Nothing }; Permission::ALL.len()];
        let mut access_by_set = vec![no_access; model.sets.len()];
        let mut denied = AccessRestrictions {
            forbidden_operations: model.all_operations().map(|(id, _)| id).collect(),
            ..AccessRestrictions::default()
        };
        for rule in rules.iter().filter(|rule| rule.applies_to(caller)) {
            grant_set_permissions(model, rule, caller, &mut access_by_set)?;
            for operation in &rule.operations {
                denied.forbidden_operations.remove(operation);
            }
            add_property_restrictions(&mut denied, &rule.denied);
        }

        let mut grants = Grants::restricted(version_mask.clone(), access_by_set);
        omit_foreign_keys_from_etags(model, &grants, &mut denied);
        grants.mask = Arc::new(caller_mask(model, version_mask, &grants, denied));
        Ok(grants)
    }
}

/// Widens the caller's access to each set by what one rule allows.
fn grant_set_permissions(
    model: &Model,
    rule: &CheckedRule,
    caller: &dyn Any,
    access_by_set: &mut [AccessByPermission],
) -> Result<()> {
    // The row condition is bound once for all the permissions on one set.
    for permissions in rule
        .permissions
        .chunk_by(|(left, _), (right, _)| left == right)
    {
        let Some(&(set, _)) = permissions.first() else {
            continue;
        };
        let granted = rule
            .row_access(model, set, caller)
            .map_err(|error| ODataError::internal(error.message().to_owned()))?;
        for &(_, permission) in permissions {
            if let Some(by_permission) = access_by_set.get_mut(set.position())
                && let Some(access) = by_permission.get_mut(permission as usize)
            {
                access.widen(&granted);
            }
        }
    }
    Ok(())
}

fn add_property_restrictions(denied: &mut AccessRestrictions, added: &AccessRestrictions) {
    denied.hidden_fields.extend(&added.hidden_fields);
    denied.hidden_navigations.extend(&added.hidden_navigations);
    denied.read_only_fields.extend(&added.read_only_fields);
    denied
        .read_only_navigations
        .extend(&added.read_only_navigations);
}

/// Leaves a hidden foreign key out of ETags if it may refer to an entity that the caller cannot
/// see. The caller could otherwise guess that entity's key from the hash.
fn omit_foreign_keys_from_etags(model: &Model, grants: &Grants, denied: &mut AccessRestrictions) {
    for relationship in &model.relationships {
        let mut target_sets = relationship
            .dependent_sets
            .iter()
            .map(|dependent| relationship.target_set.unwrap_or(dependent.set));
        let may_hide_targets = denied.hidden_navigations.contains(&relationship.navigation)
            || target_sets.any(|set| grants.rule(set, Permission::Read).is_some());
        if !may_hide_targets {
            continue;
        }
        for property in model[relationship.owner].properties_at(&relationship.foreign_key) {
            if property.role() == Role::Hidden {
                denied.fields_omitted_from_etags.insert(property.id());
            }
        }
    }
}

/// Extends the mask of the protocol version with everything that the caller may not see.
fn caller_mask(
    model: &Model,
    version_mask: &Mask,
    grants: &Grants,
    denied: AccessRestrictions,
) -> Mask {
    let mut mask = version_mask.clone();
    for (set, _) in model.all_sets() {
        if !grants.allows(set, Permission::Read) {
            mask.sets.insert(set);
        }
    }
    mask.fields.extend(&denied.hidden_fields);
    mask.navigations.extend(&denied.hidden_navigations);
    mask.operations.extend(&denied.forbidden_operations);
    mask.denied = denied;
    mask
}
