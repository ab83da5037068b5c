//! The actions, functions and hooks of the model.

use super::{Model, Name, SetId, StructId, TypeRef};
use crate::registry::{Annotation, HookDescriptor, OperationDescriptor};
use crate::value::Value;

/// Whether an operation is bound to one instance of a type or to a collection of the type.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum BoundTo {
    Instance,
    Collection,
}

/// One overload of an action or a function. An unbound operation also serves as its import.
pub(crate) struct Operation {
    pub(crate) name: Name,
    /// The binding parameter, or `None` if the operation is unbound.
    pub(crate) binding: Option<Parameter>,
    /// The parameters other than the binding parameter.
    pub(crate) parameters: Vec<Parameter>,
    pub(crate) returns: Option<TypeRef>,
    /// The entity set of the returned entities, if that set is the same for every call.
    pub(crate) set: Option<SetId>,
    /// The path from the binding parameter to the entity set of the returned entities.
    pub(crate) entity_set_path: Option<String>,
    /// Whether further path segments and query options may follow a call.
    pub(crate) composable: bool,
    pub(crate) annotations: Vec<Annotation>,
    pub(crate) descriptor: &'static OperationDescriptor,
}

/// A parameter of an action or a function.
pub(crate) struct Parameter {
    pub(crate) name: String,
    pub(crate) ty: TypeRef,
    /// The value that the parameter takes when a client omits it, or `None` if it has no default.
    pub(crate) default: Option<Value<'static>>,
    /// Whether the argument must be a stored entity that the caller can read.
    pub(crate) must_be_stored: bool,
    pub(crate) annotations: Vec<Annotation>,
}

impl Parameter {
    pub(crate) fn accepts_null(&self) -> bool {
        (self.ty.nullable && !self.ty.collection) || matches!(self.default, Some(Value::Null))
    }
}

impl Operation {
    pub(crate) fn is_action(&self) -> bool {
        self.descriptor.action
    }

    /// Whether the service document lists the operation as a function import.
    pub(crate) fn is_in_service_document(&self) -> bool {
        self.descriptor.listed && self.binding.is_none() && !self.is_action()
    }

    /// Whether the operation can be called on this value of its binding parameter.
    pub(crate) fn is_available(&self, binding: &Value<'_>) -> bool {
        self.descriptor
            .available
            .is_none_or(|available| available(binding))
    }

    /// Whether the Rust method takes `&mut self`, and can thus change the value that it is bound
    /// to.
    pub(crate) fn mutates_binding(&self) -> bool {
        self.descriptor
            .receiver
            .is_some_and(|(_, exclusive)| exclusive)
    }

    /// Returns the structured type that the operation is bound to, singly or as a collection.
    pub(crate) fn binding_type(&self) -> Option<StructId> {
        self.binding.as_ref()?.ty.as_struct()
    }

    /// Whether the operation can be called on an instance of `ty` or on a collection of such
    /// instances, whichever `bound_to` says.
    pub(crate) fn binds_to(&self, model: &Model, ty: StructId, bound_to: BoundTo) -> bool {
        let (Some(binding), Some(binding_type)) = (&self.binding, self.binding_type()) else {
            return false;
        };
        let is_collection = bound_to == BoundTo::Collection;
        binding.ty.collection == is_collection && model.is_a(ty, binding_type)
    }

    /// Whether the returned entities are in the same entity set as the binding parameter.
    pub(crate) fn returns_from_binding_set(&self) -> bool {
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
