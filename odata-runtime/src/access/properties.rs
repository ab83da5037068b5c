//! Works out everything that must be restricted when a rule hides a property or makes it read-only,
//! so that the caller cannot see or change the same data by another route.

use super::rule::{PropertyRestriction, RestrictedProperty};
use crate::model::{AccessRestrictions, Model, NavigationId, NavigationKind, Property};
use crate::registry::Role;
use crate::support::wording::suggestion;

/// Returns the fields and navigation properties that one rule's restrictions cover, and adds a
/// message to `problems` for each restriction that is a mistake.
pub(super) fn resolve(
    model: &Model,
    properties: &[RestrictedProperty],
    problems: &mut Vec<String>,
) -> AccessRestrictions {
    let mut denied = AccessRestrictions::default();
    for property in properties {
        if let Err(problem) = restrict(model, &mut denied, property) {
            problems.push(problem);
        }
    }
    restrict_enclosing_collections(model, &mut denied);
    denied
}

fn restrict(
    model: &Model,
    denied: &mut AccessRestrictions,
    restricted: &RestrictedProperty,
) -> Result<(), String> {
    let name = &restricted.name;
    let Some(ty) = model.declared_type(&restricted.owner) else {
        return Err(format!("the type that has {name} is not in this service"));
    };
    let property = model[ty].property(name);
    let navigation = model.navigation_named(ty, name);
    if property.is_none() && navigation.is_none() {
        let type_name = &model[ty].name.simple;
        let suggestion = suggestion(name, model.property_names(ty));
        return Err(format!("{type_name} has no property '{name}'{suggestion}"));
    }
    if let Some(property) = property {
        if restricted.restriction == PropertyRestriction::Hidden {
            hide_property(model, denied, property)?;
        }
        denied.read_only_fields.insert(property.id());
    }
    if let Some(navigation) = navigation {
        restrict_navigation(model, denied, navigation, restricted.restriction);
    }
    Ok(())
}

/// Hides a structural property, its instance annotations, and each navigation property whose
/// foreign key includes it.
fn hide_property(
    model: &Model,
    denied: &mut AccessRestrictions,
    property: &Property,
) -> Result<(), String> {
    let name = property.name();
    if property.descriptor.key || property.descriptor.etag {
        return Err(format!(
            "{name} is part of every id or ETag, so it cannot be hidden"
        ));
    }
    denied.hidden_fields.insert(property.id());
    for ty in model.type_and_derived_types(property.owner) {
        for field in &model[ty].properties {
            if matches!(field.role(), Role::Annotation { on, .. } if on == Some(name)) {
                denied.hidden_fields.insert(field.id());
            }
        }
        for &relationship in &model[ty].foreign_keys {
            let relationship = &model[relationship];
            if relationship.foreign_key.contains(&property.field) {
                let navigation = relationship.navigation;
                restrict_navigation(model, denied, navigation, PropertyRestriction::Hidden);
            }
        }
    }
    Ok(())
}

/// Restricts a navigation property, its partner, and the fields in which it is stored. A foreign
/// key only becomes read-only, even if the navigation property is hidden.
fn restrict_navigation(
    model: &Model,
    denied: &mut AccessRestrictions,
    id: NavigationId,
    restriction: PropertyRestriction,
) {
    let navigation = &model[id];
    let is_hidden = restriction == PropertyRestriction::Hidden;
    for direction in std::iter::once(id).chain(navigation.partner) {
        denied.read_only_navigations.insert(direction);
        if is_hidden {
            denied.hidden_navigations.insert(direction);
        }
    }
    match navigation.kind {
        NavigationKind::Contained(field) => {
            if let Some(property) = model[navigation.owner].properties.get(field) {
                denied.read_only_fields.insert(property.id());
                if is_hidden {
                    denied.hidden_fields.insert(property.id());
                }
            }
        }
        NavigationKind::Forward(relationship) | NavigationKind::Backward(relationship, _) => {
            let relationship = &model[relationship];
            let foreign_key = model[relationship.owner].properties_at(&relationship.foreign_key);
            denied
                .read_only_fields
                .extend(foreign_key.map(Property::id));
        }
    }
}

/// Makes a collection of complex values read-only if its members have a read-only field. The
/// members have no identity, so replacing the collection would lose the values of that field.
fn restrict_enclosing_collections(model: &Model, denied: &mut AccessRestrictions) {
    for property in model
        .structs
        .iter()
        .flat_map(|ty| ty.structural_properties())
    {
        if property.ty.collection && denied.has_read_only_field(model, &property.ty.concrete_types)
        {
            denied.read_only_fields.insert(property.id());
        }
    }
}
