//! The catalogue of declarations that the macros fill at compile time, and the traits that give
//! Rust types their OData types.
//!
//! Everything in the catalogue is constant. The module `model` builds the model of one service from
//! a selection of it.

mod annotation;
mod builtin;
mod collections;
mod descriptor;
mod edm_type;
#[cfg(feature = "geo")]
mod geo;
mod property_type;
mod scope;
mod standard;
mod support;
mod untyped;
mod with;

pub use annotation::{Annotation, AnnotationValue};
pub use descriptor::*;
pub(crate) use edm_type::TypeKind;
pub use edm_type::{
    EdmType, Facets, Facts, enum_type, hierarchy_type, holds_number, struct_type, type_definition,
};
pub use property_type::*;
pub(crate) use scope::ModuleScope;
pub use support::*;
pub use with::{With, Wraps, try_from, with};

/// One entry of the catalogue.
#[allow(
    clippy::large_enum_variant,
    reason = "entries are constants, which are never moved and cannot be boxed"
)]
pub enum Registration {
    /// An entity set or a singleton.
    Set(SetDescriptor),
    /// An action or a function.
    Operation(OperationDescriptor),
}

inventory::collect!(Registration);

impl Registration {
    /// The place in the source, the description and the annotations of the declaration.
    pub(crate) fn element(&self) -> &Element {
        match self {
            Self::Set(set) => &set.element,
            Self::Operation(operation) => &operation.element,
        }
    }
}
