//! Finds the enumerations whose numbers a column holds, so that a store can notice when their meaning changes.

use std::collections::{BTreeSet, VecDeque};

use super::stored_name;
use crate::model::{Model, StructId, TypeRef, ValueKind};
use crate::store::Enumeration;

/// The enumerations in a column of this type: the value itself, or those at any depth inside its JSON.
///
/// Each structured type is visited once, by the shortest path to it, since types can contain each other.
pub(super) fn enumerations_in(model: &Model, ty: &TypeRef) -> Vec<Enumeration> {
    let mut found = Vec::new();
    let mut visited = BTreeSet::new();
    let untyped = TypeRef::unconstrained(ValueKind::Untyped);
    let mut waiting = VecDeque::from([(String::new(), ty)]);
    while let Some((path, ty)) = waiting.pop_front() {
        if let ValueKind::Enum(id) = ty.kind {
            let declared = &model[id];
            found.push(Enumeration {
                name: declared.name.simple.clone(),
                path: path.clone(),
                members: declared.members().collect(),
                flags: declared.descriptor.flags,
            });
        }
        for held in structured_types(model, ty)
            .into_iter()
            .filter(|held| visited.insert(*held))
        {
            // The order of the fields in Rust must not decide which path is recorded.
            let mut properties: Vec<_> = model[held].properties.iter().collect();
            properties.sort_by_key(|property| property.descriptor.column);
            for property in properties
                .into_iter()
                .filter(|property| !property.descriptor.ty.plain_json)
            {
                let is_of_declared_type = ty
                    .as_struct()
                    .is_some_and(|declared| model.is_a(declared, property.owner));
                let cast = if is_of_declared_type {
                    ""
                } else {
                    stored_name(model, property.owner)
                };
                waiting.push_back((
                    joined([&path, cast, property.descriptor.column]),
                    &property.ty,
                ));
            }
            if model[held].open {
                waiting.push_back((joined([&path, "@dynamic", ""]), &untyped));
            }
        }
    }
    // Derived types inherit the fields of their base, so those are met more than once.
    found.sort_by(|one, other| one.path.cmp(&other.path));
    found.dedup_by(|one, other| one.path == other.path);
    found
}

/// The structured types that a value can have. An untyped value can be of any complex type.
fn structured_types(model: &Model, ty: &TypeRef) -> Vec<StructId> {
    match ty.kind {
        ValueKind::Untyped => model
            .all_structs()
            .filter(|(_, ty)| !ty.is_entity())
            .map(|(id, _)| id)
            .collect(),
        _ => ty.concrete_types.clone(),
    }
}

fn joined(segments: [&str; 3]) -> String {
    segments
        .into_iter()
        .filter(|segment| !segment.is_empty())
        .collect::<Vec<_>>()
        .join("/")
}
