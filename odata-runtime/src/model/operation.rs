//! Actions and functions.

use super::{Model, Name, SetId, StructId, TypeRef};
use crate::registry::{Annotation, HookDescriptor, OperationDescriptor};
use crate::value::Value;

/// One overload of an action or function. An unbound one is also its own import.
pub(crate) struct Operation {
    pub(crate) name: Name,
    pub(crate) binding: Option<Parameter>,
    pub(crate) parameters: Vec<Parameter>,
    pub(crate) returns: Option<TypeRef>,
    /// The set of the entities that it returns, where that is always the same.
    pub(crate) set: Option<SetId>,
    pub(crate) entity_set_path: Option<String>,
    pub(crate) composable: bool,
    pub(crate) annotations: Vec<Annotation>,
    pub(crate) descriptor: &'static OperationDescriptor,
}

pub(crate) struct Parameter {
    pub(crate) name: String,
    pub(crate) ty: TypeRef,
    /// The value that it takes when a client leaves it out, if a client may.
    pub(crate) default: Option<Value<'static>>,
    /// Whether it must be a stored entity that the caller can read.
    pub(crate) stored: bool,
    pub(crate) annotations: Vec<Annotation>,
}

impl Parameter {
    pub(crate) fn takes_null(&self) -> bool {
        (self.ty.nullable && !self.ty.collection) || matches!(self.default, Some(Value::Null))
    }
}

impl Operation {
    pub(crate) fn is_action(&self) -> bool {
        self.descriptor.action
    }

    /// Whether the service document has it.
    pub(crate) fn is_listed(&self) -> bool {
        self.descriptor.listed && self.binding.is_none() && !self.is_action()
    }

    pub(crate) fn is_available(&self, binding: &Value<'_>) -> bool {
        self.descriptor
            .available
            .is_none_or(|available| available(binding))
    }

    /// Whether it takes `&mut self`.
    pub(crate) fn changes_binding(&self) -> bool {
        self.descriptor
            .receiver
            .is_some_and(|(_, exclusive)| exclusive)
    }

    pub(crate) fn binding_type(&self) -> Option<StructId> {
        self.binding.as_ref()?.ty.as_struct()
    }

    /// Whether it can be called on an instance, or a collection, of this type.
    pub(crate) fn binds_to(&self, model: &Model, ty: StructId, collection: bool) -> bool {
        self.binding
            .as_ref()
            .is_some_and(|binding| binding.ty.collection == collection)
            && self
                .binding_type()
                .is_some_and(|bound| model.is_a(ty, bound))
    }

    /// Whether its results are in the set of what it is called on.
    pub(crate) fn returns_from_binding(&self) -> bool {
        self.binding
            .as_ref()
            .is_some_and(|binding| self.entity_set_path.as_ref() == Some(&binding.name))
    }
}

/// A method that runs when entities of a type, or of one derived from it, are written.
pub(crate) struct Hook {
    pub(crate) ty: StructId,
    pub(crate) descriptor: &'static HookDescriptor,
}
