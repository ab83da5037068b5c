//! Finds the types that a service's sets and operations reach. Nothing else is published.

use std::any::TypeId;
use std::collections::HashSet;

use super::Blueprint;
use crate::registry::{
    ArgumentKind, DefinitionDescriptor, EdmType, EnumDescriptor, OperationDescriptor, Role,
    StructDescriptor, TypeKind,
};

#[derive(Default)]
pub(super) struct Found {
    pub(super) structs: Vec<&'static StructDescriptor>,
    pub(super) enums: Vec<&'static EnumDescriptor>,
    pub(super) definitions: Vec<&'static DefinitionDescriptor>,
    pub(super) operations: Vec<&'static OperationDescriptor>,
    /// The types that clients can see; the rest are only stored.
    pub(super) published: HashSet<TypeId>,
    seen: HashSet<TypeId>,
}

pub(super) fn discover(blueprint: &Blueprint) -> Found {
    let mut found = Found::default();
    blueprint
        .sets
        .iter()
        .map(|set| &set.ty)
        .chain(&blueprint.types)
        .for_each(|ty| found.add(ty, true));
    // An operation is published with the type that it is bound to, which another may bring in.
    let mut waiting = blueprint.operations.clone();
    while let Some(position) = waiting
        .iter()
        .position(|operation| binding_of(operation).is_none_or(|ty| found.has(&ty)))
    {
        let operation = waiting.remove(position);
        let parameters = operation
            .arguments
            .iter()
            .filter_map(|argument| argument.kind.parameter());
        parameters
            .chain(operation.returns)
            .chain(binding_of(operation))
            .for_each(|ty| found.add(&ty, true));
        found.operations.push(operation);
    }
    found
}

/// The type that an operation is bound to.
pub(super) fn binding_of(operation: &OperationDescriptor) -> Option<EdmType> {
    match (
        operation.receiver,
        operation.arguments.first().map(|argument| argument.kind),
    ) {
        (Some((ty, _)), _) => Some(ty),
        (None, Some(ArgumentKind::Entities(ty))) => Some(ty.repeated()),
        _ => None,
    }
}

impl Found {
    fn has(&self, ty: &EdmType) -> bool {
        match ty.kind {
            TypeKind::Struct { descriptor, .. } => {
                self.published.contains(&(descriptor().name.rust_type)())
            }
            TypeKind::Hierarchy { variants, .. } => {
                variants.iter().any(|variant| self.has(variant))
            }
            _ => false,
        }
    }

    /// Notes a type. Says whether it is new, and whether its parts need another look.
    fn note(&mut self, rust_type: TypeId, published: bool) -> (bool, bool) {
        let new = self.seen.insert(rust_type);
        (new, (published && self.published.insert(rust_type)) || new)
    }

    fn add(&mut self, ty: &EdmType, published: bool) {
        if let Some(definition) = ty.definition.map(|descriptor| descriptor())
            && self.note((definition.name.rust_type)(), published).0
        {
            self.definitions.push(definition);
        }
        match ty.kind {
            TypeKind::Primitive(_) | TypeKind::Untyped => {}
            TypeKind::Enum(descriptor) => {
                if self.note((descriptor().name.rust_type)(), published).0 {
                    self.enums.push(descriptor());
                }
            }
            TypeKind::Struct { descriptor, .. } => self.add_struct(descriptor(), published),
            TypeKind::Hierarchy { base, variants, .. } => variants
                .iter()
                .chain(base)
                .for_each(|ty| self.add(ty, published)),
        }
    }

    fn add_struct(&mut self, descriptor: &'static StructDescriptor, published: bool) {
        let (new, look) = self.note((descriptor.name.rust_type)(), published);
        if new {
            self.structs.push(descriptor);
        }
        if look {
            descriptor
                .base
                .into_iter()
                .for_each(|base| self.add_struct(base(), published));
            descriptor
                .fields
                .iter()
                .for_each(|field| self.add(&field.ty, published && field.role != Role::Hidden));
            descriptor
                .navigations
                .iter()
                .for_each(|navigation| self.add(&navigation.target, published));
        }
    }
}
