//! Finds the types that can be reached from a service's sets and operations. No other type is
//! published.

use std::any::TypeId;
use std::collections::HashSet;

use super::ModelInput;
use crate::registry::{
    ArgumentKind, DefinitionDescriptor, EdmType, EnumDescriptor, OperationDescriptor, Role,
    StructDescriptor, TypeKind,
};

/// The types and operations that belong in a service's model.
#[derive(Default)]
pub(super) struct DiscoveredElements {
    pub(super) structs: Vec<&'static StructDescriptor>,
    pub(super) enums: Vec<&'static EnumDescriptor>,
    pub(super) definitions: Vec<&'static DefinitionDescriptor>,
    pub(super) operations: Vec<&'static OperationDescriptor>,
    /// The types that clients can see. The other types are only stored.
    pub(super) published: HashSet<TypeId>,
    visited: HashSet<TypeId>,
}

/// Whether clients can see the path by which a type was reached.
#[derive(Clone, Copy, PartialEq, Eq)]
enum TypeVisibility {
    Published,
    /// The path goes through a hidden field.
    Hidden,
}

/// What was learned about a type by reaching it.
#[derive(Clone, Copy, PartialEq, Eq)]
enum TypeVisit {
    /// The type had not been reached before.
    First,
    /// The type had been reached only through hidden fields, and is published by this visit.
    NewlyPublished,
    /// The visit changes nothing.
    Repeated,
}

pub(super) fn discover(input: &ModelInput) -> DiscoveredElements {
    let mut discovered = DiscoveredElements::default();
    let set_types = input.sets.iter().map(|set| &set.ty);
    for ty in set_types.chain(&input.extra_types) {
        discovered.add_type(ty, TypeVisibility::Published);
    }
    // A bound operation is published only if its binding type is. Another operation's parameter or
    // result may publish that type, so the search starts again after each operation that is added.
    let mut remaining = input.operations.clone();
    while let Some(position) = remaining
        .iter()
        .position(|operation| binding_type(operation).is_none_or(|ty| discovered.publishes(&ty)))
    {
        discovered.add_operation(remaining.remove(position));
    }
    discovered
}

/// Returns the type that an operation is bound to, or `None` if the operation is unbound.
pub(super) fn binding_type(operation: &OperationDescriptor) -> Option<EdmType> {
    if let Some((receiver_type, _)) = operation.receiver {
        return Some(receiver_type);
    }
    match operation.arguments.first()?.kind {
        ArgumentKind::Entities(entity_type) => Some(entity_type.repeated()),
        _ => None,
    }
}

impl DiscoveredElements {
    /// Whether `ty` is a published struct, or an enum over at least one published struct.
    fn publishes(&self, ty: &EdmType) -> bool {
        match ty.kind {
            TypeKind::Struct { descriptor, .. } => {
                self.published.contains(&(descriptor().name.rust_type)())
            }
            TypeKind::Hierarchy { variants, .. } => {
                variants.iter().any(|variant| self.publishes(variant))
            }
            _ => false,
        }
    }

    /// Records that a type has been reached.
    fn visit(&mut self, rust_type: TypeId, visibility: TypeVisibility) -> TypeVisit {
        let is_first = self.visited.insert(rust_type);
        let is_newly_published =
            visibility == TypeVisibility::Published && self.published.insert(rust_type);
        if is_first {
            TypeVisit::First
        } else if is_newly_published {
            TypeVisit::NewlyPublished
        } else {
            TypeVisit::Repeated
        }
    }

    fn add_operation(&mut self, operation: &'static OperationDescriptor) {
        let parameter_types = operation
            .arguments
            .iter()
            .filter_map(|argument| argument.kind.parameter());
        let types = parameter_types
            .chain(operation.returns)
            .chain(binding_type(operation));
        for ty in types {
            self.add_type(&ty, TypeVisibility::Published);
        }
        self.operations.push(operation);
    }

    /// Adds a type and every type that can be reached from it.
    fn add_type(&mut self, ty: &EdmType, visibility: TypeVisibility) {
        if let Some(definition) = ty.definition.map(|descriptor| descriptor())
            && self.visit((definition.name.rust_type)(), visibility) == TypeVisit::First
        {
            self.definitions.push(definition);
        }
        match ty.kind {
            TypeKind::Primitive(_) | TypeKind::Untyped => {}
            TypeKind::Enum(descriptor) => {
                if self.visit((descriptor().name.rust_type)(), visibility) == TypeVisit::First {
                    self.enums.push(descriptor());
                }
            }
            TypeKind::Struct { descriptor, .. } => self.add_struct(descriptor(), visibility),
            TypeKind::Hierarchy { base, variants, .. } => {
                for ty in variants.iter().chain(base) {
                    self.add_type(ty, visibility);
                }
            }
        }
    }

    fn add_struct(&mut self, descriptor: &'static StructDescriptor, visibility: TypeVisibility) {
        match self.visit((descriptor.name.rust_type)(), visibility) {
            TypeVisit::First => self.structs.push(descriptor),
            // The types that the struct refers to must be published with it.
            TypeVisit::NewlyPublished => {}
            TypeVisit::Repeated => return,
        }
        if let Some(base) = descriptor.base {
            self.add_struct(base(), visibility);
        }
        for field in descriptor.fields {
            let field_visibility = match field.role {
                Role::Hidden => TypeVisibility::Hidden,
                _ => visibility,
            };
            self.add_type(&field.ty, field_visibility);
        }
        for navigation in descriptor.navigations {
            self.add_type(&navigation.target, visibility);
        }
    }
}
