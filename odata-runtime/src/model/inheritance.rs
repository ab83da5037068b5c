//! Answers questions about base types, derived types and the types of instances.

use std::any::TypeId;

use super::{Model, StructId};
use crate::value::Instance;

impl Model {
    /// Finds the entity type or complex type of a Rust struct.
    pub(crate) fn struct_of_rust_type(&self, rust_type: TypeId) -> Option<StructId> {
        self.struct_ids.get(&rust_type).copied()
    }

    /// Finds the type of an instance. An untyped object has none.
    pub(crate) fn type_of(&self, instance: &dyn Instance) -> Option<StructId> {
        self.struct_of_rust_type(instance.rust_type())
    }

    /// Returns the actual type of an instance whose declared type is `declared`.
    pub(crate) fn concrete_type(&self, declared: StructId, instance: &dyn Instance) -> StructId {
        if self[declared].derived.is_empty() {
            return declared;
        }
        self.type_of(instance).unwrap_or(declared)
    }

    /// Whether `ty` is `ancestor` or derives from it.
    pub(crate) fn is_a(&self, ty: StructId, ancestor: StructId) -> bool {
        ty == ancestor || self[ancestor].derived.contains(&ty)
    }

    /// Whether the type of `instance` is `ancestor` or derives from it.
    pub(crate) fn is_instance_of(&self, instance: &dyn Instance, ancestor: StructId) -> bool {
        self.type_of(instance)
            .is_some_and(|ty| self.is_a(ty, ancestor))
    }

    /// Whether two types are the same, or one derives from the other.
    pub(crate) fn are_related_by_inheritance(&self, left: StructId, right: StructId) -> bool {
        self.is_a(left, right) || self.is_a(right, left)
    }

    /// Lists `ty` and then every type that derives from it.
    pub(crate) fn type_and_derived_types(
        &self,
        ty: StructId,
    ) -> impl Iterator<Item = StructId> + '_ {
        std::iter::once(ty).chain(self[ty].derived.iter().copied())
    }

    /// Lists `ty`, its base type, and so on up to the root of the hierarchy.
    pub(crate) fn ancestors(&self, ty: StructId) -> impl Iterator<Item = StructId> + '_ {
        std::iter::successors(Some(ty), |id| self[*id].base)
    }
}
