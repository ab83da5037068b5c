//! Keeps a caller from changing the properties that its rules hide or make read-only.
//!
//! A hidden property counts as read-only too. No answer here may depend on a hidden value, or it
//! would confirm a guess at that value.

use std::collections::{BTreeMap, BTreeSet};

use super::Authorizer;
use crate::error::{Code, ODataError, Result};
use crate::model::{AccessRestrictions, InitialValue, NavigationId, Property, StructId};
use crate::registry::Role;
use crate::value::{Instance, Key, Value};

fn may_not_change(name: &str) -> ODataError {
    Code::Forbidden
        .error(format!("The caller may not change {name}"))
        .with_target(name)
}

impl<'a> Authorizer<'a> {
    /// Whether the caller's rules hide a property.
    pub(in crate::engine) fn hides(self, property: &Property) -> bool {
        self.denied().hidden_fields.contains(&property.id())
    }

    /// Whether the caller cannot change a property.
    pub(in crate::engine) fn is_read_only(self, property: &Property) -> bool {
        !self.session.is_trusted && self.denied().read_only_fields.contains(&property.id())
    }

    /// Whether a value is, or has among its members, a complex value with a field that the caller
    /// cannot change. The answer depends only on types, which the caller sees.
    pub(in crate::engine) fn is_protected(self, value: &Value<'_>) -> bool {
        if !self.has_read_only_fields() {
            return false;
        }
        let members = value.borrowed().into_members();
        let types: Vec<_> = members
            .iter()
            .filter_map(|member| self.model.type_of(member.instance()?))
            .collect();
        self.denied().has_read_only_field(self.model, &types)
    }

    /// Refuses a member of a body that names a hidden property or navigation property.
    pub(in crate::engine) fn check_not_hidden(
        self,
        name: &str,
        property: Option<&Property>,
        navigation: Option<NavigationId>,
    ) -> Result<()> {
        let is_hidden = property.is_some_and(|property| self.hides(property))
            || navigation.is_some_and(|id| self.denied().hidden_navigations.contains(&id));
        if is_hidden {
            Err(may_not_change(name))
        } else {
            Ok(())
        }
    }

    /// Refuses a write that addresses a read-only property.
    pub(in crate::engine) fn check_writable(self, property: &Property) -> Result<()> {
        if self.is_read_only(property) {
            Err(may_not_change(property.name()))
        } else {
            Ok(())
        }
    }

    /// Refuses a write that addresses a dynamic property, if that is a collection with protected
    /// members. Those have no identity, so the collection is read-only as a whole.
    pub(in crate::engine) fn check_dynamic_writable(
        self,
        name: &str,
        stored: &Value<'_>,
    ) -> Result<()> {
        if matches!(stored, Value::Collection(_)) && self.is_protected(stored) {
            return Err(may_not_change(name));
        }
        Ok(())
    }

    /// Refuses a change to a relationship that is hidden or read-only.
    pub(in crate::engine) fn check_relatable(self, id: NavigationId) -> Result<()> {
        if !self.session.is_trusted && self.denied().read_only_navigations.contains(&id) {
            return Err(may_not_change(&self.model[id].name));
        }
        Ok(())
    }

    /// A body may repeat a read-only value. It is compared with `kept`, the value that stays, only
    /// in what the caller sees.
    pub(in crate::engine) fn check_repeated(
        self,
        name: &str,
        kept: Option<Value<'_>>,
        given: Value<'_>,
    ) -> Result<()> {
        let visible = |value: Value<'_>| self.model.comparison_key(self.session.mask(), [value]);
        if kept.is_some_and(|kept| visible(kept) == visible(given)) {
            Ok(())
        } else {
            Err(may_not_change(name))
        }
    }

    /// Refuses a new state of an entity in which a read-only field has changed, at any depth. This
    /// is the last line of defence, and holds on whatever route the change has come.
    pub(in crate::engine) fn check_read_only_fields(
        self,
        old: Option<&dyn Instance>,
        new: &dyn Instance,
    ) -> Result<()> {
        let Some(ty) = self
            .model
            .type_of(new)
            .filter(|_| self.has_read_only_fields())
        else {
            return Ok(());
        };
        for property in &self.model[ty].properties {
            let old = old.filter(|old| self.model.is_instance_of(*old, property.owner));
            let before = old.map(|old| old.get(property.field));
            let after = new.get(property.field);
            let is_allowed = if self.is_read_only(property) {
                self.is_unchanged(property, before, after)
            } else if let Some(inner) = property.ty.as_struct() {
                self.keeps_nested_fields(property, inner, before.unwrap_or_default(), after)?
            } else {
                true
            };
            if !is_allowed {
                return Err(may_not_change(self.model.public_name(ty, property)));
            }
        }
        match old {
            Some(old) => self.check_dynamic_properties(old, new),
            None => Ok(()),
        }
    }

    /// Whether a field has its old value, or in a new entity its default.
    fn is_unchanged(
        self,
        property: &Property,
        before: Option<Value<'_>>,
        after: Value<'_>,
    ) -> bool {
        // The service draws these values itself, and takes none from the client.
        let is_drawn =
            property.is_generated() || matches!(property.initial, Some(InitialValue::Computed(_)));
        if before.is_none() && is_drawn {
            return true;
        }
        let kept = before.or_else(|| property.default_value());
        kept.is_some_and(|kept| {
            self.model.content_digest([kept]) == self.model.content_digest([after])
        })
    }

    /// Checks the complex values or contained entities in a field. The answer is false if a complex
    /// value with read-only fields goes or gets another type, since it takes those fields with it.
    fn keeps_nested_fields(
        self,
        property: &Property,
        inner: StructId,
        before: Value<'_>,
        after: Value<'_>,
    ) -> Result<bool> {
        let key_of = |instance: &dyn Instance| Key::from_fields(instance, &self.model[inner].key);
        let before = before.into_members();
        let old_members: BTreeMap<_, _> = before
            .iter()
            .filter_map(Value::instance)
            .map(|old| (key_of(old), old))
            .collect();
        let mut new_types = BTreeSet::new();
        for member in after.into_members().iter().filter_map(Value::instance) {
            new_types.extend(self.model.type_of(member));
            self.check_read_only_fields(old_members.get(&key_of(member)).copied(), member)?;
        }
        let old_types = old_members
            .values()
            .filter_map(|old| self.model.type_of(*old));
        let lost_types: Vec<_> = old_types.filter(|ty| !new_types.contains(ty)).collect();
        Ok(property.role() == Role::Contained
            || !self.denied().has_read_only_field(self.model, &lost_types))
    }

    /// Checks the complex values that are dynamic properties.
    fn check_dynamic_properties(self, old: &dyn Instance, new: &dyn Instance) -> Result<()> {
        let entries = old
            .dynamic()
            .map(|dynamic| dynamic.entries())
            .unwrap_or_default();
        for (name, before) in entries
            .into_iter()
            .filter(|(_, value)| self.is_protected(value))
        {
            let after = new.undeclared_property(name).unwrap_or_default();
            if let Some((before, after)) = before.instance().zip(after.instance())
                && before.rust_type() == after.rust_type()
            {
                self.check_read_only_fields(Some(before), after)?;
            } else if self.model.content_digest([before]) != self.model.content_digest([after]) {
                return Err(may_not_change(name));
            }
        }
        Ok(())
    }

    fn has_read_only_fields(self) -> bool {
        !self.session.is_trusted && !self.denied().read_only_fields.is_empty()
    }

    fn denied(self) -> &'a AccessRestrictions {
        &self.session.mask().denied
    }
}
