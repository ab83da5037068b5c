//! Compares types and their members.

use std::collections::BTreeSet;

use super::values::DataFlow;
use super::{ModelDiff, is_tagged, items, message_text};
use crate::format::csdl::{Csdl, CsdlNode};

impl ModelDiff<'_> {
    pub(super) fn compare_type(&mut self, name: &str, old: &CsdlNode) {
        let Some(new) = self.counterpart(name, old, self.new.element(name)) else {
            return;
        };
        let [before, after] =
            [old, new].map(|ty| ty.attribute("UnderlyingType").unwrap_or("Edm.Int32"));
        self.report_if_changed(name, "underlying type", Some(before), Some(after));
        match &*old.kind {
            "EnumType" => self.compare_enumeration(name, old, new),
            // The facets of a type definition are compared where it is used, because only there is
            // it known who sends the values.
            "TypeDefinition" => {}
            _ => self.compare_structured_type(name, old, new),
        }
    }

    fn compare_enumeration(&mut self, name: &str, old: &CsdlNode, new: &CsdlNode) {
        self.report_if_toggled(
            name,
            "a set of flags",
            old.flag("IsFlags", false),
            new.flag("IsFlags", false),
        );
        for (position, member) in old.children_of_kind("Member").enumerate() {
            let element = format!("{name}/{}", member.name());
            if let Some(current) =
                self.counterpart(&element, member, new.child_named(member.name()))
            {
                let before = member
                    .attribute("Value")
                    .map_or_else(|| position.to_string(), str::to_owned);
                self.report_if_changed(
                    &element,
                    "value",
                    Some(&before),
                    current.attribute("Value"),
                );
            }
        }
        // Protocol 5.2 does not list a new member as safe: a generated client cannot read it.
        for member in new.children_of_kind("Member") {
            if old.child_named(member.name()).is_none() {
                self.report(
                    &format!("{name}/{}", member.name()),
                    "is a new member, which clients cannot read",
                );
            }
        }
    }

    fn compare_structured_type(&mut self, name: &str, old: &CsdlNode, new: &CsdlNode) {
        // A new base type may be inserted between a type and its old base type.
        if let Some(old_base) = old.attribute("BaseType")
            && self
                .new
                .type_and_base_types(name)
                .all(|ancestor| ancestor.name != old_base)
        {
            self.report_if_changed(name, "base type", Some(old_base), new.attribute("BaseType"));
        }
        let was_open = has_inherited_flag(self.old, name, "OpenType");
        let is_open = has_inherited_flag(self.new, name, "OpenType");
        self.report_if_lost(name, "open", was_open, is_open);
        let had_stream = has_inherited_flag(self.old, name, "HasStream");
        let has_stream = has_inherited_flag(self.new, name, "HasStream");
        self.report_if_toggled(name, "a media entity type", had_stream, has_stream);
        let was_abstract = old.flag("Abstract", false);
        let is_abstract = new.flag("Abstract", false);
        self.report_if_gained(name, "abstract", was_abstract, is_abstract);
        if old.child("Key").is_some() {
            self.report_if_changed(
                name,
                "key",
                key_text(self.old, name).as_deref(),
                key_text(self.new, name).as_deref(),
            );
        }
        let remaining: BTreeSet<_> = self
            .new
            .type_and_base_types(name)
            .flat_map(|ty| alternate_keys(ty.node))
            .collect();
        for lost in alternate_keys(old).difference(&remaining) {
            self.report(name, format!("its alternate key {lost} is removed"));
        }
        self.compare_media_types(name, old, new);
        for property in properties(old) {
            let element = format!("{name}/{}", property.name());
            let resolved = self.new.resolve_property_path(name, property.name());
            match self.counterpart(&element, property, resolved.map(|found| found.node)) {
                Some(current) if current.kind == "Property" => {
                    self.compare_property(&element, property, current)
                }
                Some(current) => self.compare_navigation(&element, property, current),
                None => {}
            }
        }
        self.check_added_properties(name);
    }

    /// Reports the new properties of a type that clients would have to send. A property that comes
    /// from one of the type's old base types is reported for that base type instead.
    fn check_added_properties(&mut self, name: &str) {
        let old = self.old;
        let is_old_base = |ty: &str| {
            old.type_and_base_types(name)
                .skip(1)
                .any(|base| base.name == ty)
        };
        let declaring_types = self
            .new
            .type_and_base_types(name)
            .filter(|ty| !is_old_base(ty.name));
        let added_properties = declaring_types
            .flat_map(|ty| properties(ty.node))
            .filter(|property| old.resolve_property_path(name, property.name()).is_none());
        for added in added_properties {
            let can_be_omitted = added.flag("Nullable", true)
                || added.is_collection()
                || gets_value_from_service(added);
            if !can_be_omitted {
                self.report(
                    &format!("{name}/{}", added.name()),
                    "is new, and is neither nullable nor has a default",
                );
            }
        }
    }

    fn compare_property(&mut self, element: &str, old: &CsdlNode, new: &CsdlNode) {
        let was_computed = is_tagged(old, "Computed");
        let is_computed = is_tagged(new, "Computed");
        let direction = if was_computed && is_computed {
            DataFlow::ToClient
        } else {
            DataFlow::Both
        };
        self.compare_values(element, old, new, direction);
        let was_read_only = is_read_only(old);
        if !was_computed && !was_read_only {
            let was_immutable = is_tagged(old, "Immutable");
            let is_immutable = is_tagged(new, "Immutable");
            self.report_if_gained(element, "immutable", was_immutable, is_immutable);
            self.report_if_gained(element, "computed", was_computed, is_computed);
            self.report_if_gained(element, "read-only", was_read_only, is_read_only(new));
        }
        if old.attribute("DefaultValue").is_some() {
            self.compare_defaults(
                element,
                old.attribute("DefaultValue"),
                new.attribute("DefaultValue"),
            );
        } else if gets_value_from_service(old) && !gets_value_from_service(new) {
            self.report(element, "no longer gets a value from the service");
        }
    }

    fn compare_navigation(&mut self, element: &str, old: &CsdlNode, new: &CsdlNode) {
        self.compare_values(element, old, new, DataFlow::Both);
        self.report_if_toggled(
            element,
            "a containment",
            old.flag("ContainsTarget", false),
            new.flag("ContainsTarget", false),
        );
        self.report_if_withdrawn(
            element,
            "partner",
            old.attribute("Partner"),
            new.attribute("Partner"),
        );
        self.report_if_withdrawn(
            element,
            "referential constraint",
            constraint_text(old).as_deref(),
            constraint_text(new).as_deref(),
        );
        let [before, after] = [old, new].map(|node| {
            node.child("OnDelete")
                .map(|rule| rule.required_attribute("Action"))
        });
        // If the old model had no `OnDelete`, only a cascade can harm a client, by deleting more.
        if before.is_some() || after == Some("Cascade") {
            self.report_if_changed(element, "OnDelete", before, after);
        }
        self.compare_capabilities(element, old, new);
    }
}

/// Whether a type or one of its base types has a Boolean attribute set.
fn has_inherited_flag(csdl: &Csdl, ty: &str, attribute: &str) -> bool {
    csdl.type_and_base_types(ty)
        .any(|ty| ty.node.flag(attribute, false))
}

/// The structural and navigation properties that a type declares itself.
fn properties(ty: &CsdlNode) -> impl Iterator<Item = &CsdlNode> {
    ty.children_of_kind("Property")
        .chain(ty.children_of_kind("NavigationProperty"))
}

fn is_read_only(property: &CsdlNode) -> bool {
    property
        .annotation("Org.OData.Core.V1.Permissions")
        .is_some_and(|permissions| permissions == "Read")
}

/// Whether the service gives a property a value when a client gives none.
fn gets_value_from_service(property: &CsdlNode) -> bool {
    property.attribute("DefaultValue").is_some()
        || is_tagged(property, "Computed")
        || is_tagged(property, "ComputedDefaultValue")
}

/// The key of a type, as `(A, B)`. The order matters, because a key can be written as segments.
fn key_text(csdl: &Csdl, ty: &str) -> Option<String> {
    let key = csdl
        .type_and_base_types(ty)
        .find_map(|ty| ty.node.child("Key"))?;
    let names: Vec<_> = key
        .children_of_kind("PropertyRef")
        .map(CsdlNode::name)
        .collect();
    Some(format!("({})", names.join(", ")))
}

/// The alternate keys that a type declares, each as `(A, B)` with its properties sorted.
fn alternate_keys(ty: &CsdlNode) -> BTreeSet<String> {
    let key_text = |key: &serde_json::Value| {
        let names: BTreeSet<_> = items(key.get("Key"))
            .iter()
            .filter_map(|part| part.get("Name"))
            .map(message_text)
            .collect();
        format!("({})", Vec::from_iter(names).join(", "))
    };
    items(ty.annotation("Org.OData.Core.V1.AlternateKeys").as_ref())
        .iter()
        .map(key_text)
        .collect()
}

/// The referential constraints of a navigation property, as `(A = B, C = D)`, if it has any.
fn constraint_text(navigation: &CsdlNode) -> Option<String> {
    let pair = |node: &CsdlNode| {
        format!(
            "{} = {}",
            node.required_attribute("Property"),
            node.required_attribute("ReferencedProperty")
        )
    };
    let pairs: BTreeSet<_> = navigation
        .children_of_kind("ReferentialConstraint")
        .map(pair)
        .collect();
    (!pairs.is_empty()).then(|| format!("({})", Vec::from_iter(pairs).join(", ")))
}
