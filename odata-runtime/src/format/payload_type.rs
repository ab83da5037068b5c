//! Describes the type of a value in as much detail as the writers of payloads need.

use crate::model::{Model, TypeRef, ValueKind};
use crate::plan::ExprType;
use crate::value::{Primitive, Spatial, Value};

/// The type of a value, with the facets that change how the value is written.
#[derive(Clone, Copy)]
pub(crate) struct PayloadType {
    /// The type of the value, or of the members if the value is a collection.
    pub(super) kind: ValueKind,
    pub(super) collection: bool,
    /// Whether the value is a point in time that is stored without an offset.
    pub(super) utc: bool,
    /// The spatial reference system that the model declares for the value.
    pub(super) srid: Option<u32>,
}

impl PayloadType {
    pub(super) const UNTYPED: Self = Self {
        kind: ValueKind::Untyped,
        collection: false,
        utc: false,
        srid: None,
    };

    /// The type of a property, parameter or return value, with its facets.
    pub(crate) fn from_declaration(ty: &TypeRef) -> Self {
        Self {
            kind: ty.kind,
            collection: ty.collection,
            utc: ty.utc,
            srid: ty.srid(),
        }
    }

    /// The type of an expression, which has no facets.
    pub(crate) fn from_expr_type(ty: &ExprType) -> Self {
        Self {
            kind: ty.kind(),
            collection: ty.is_list(),
            ..Self::UNTYPED
        }
    }

    /// Adds the facets of a declaration, if there is one.
    pub(crate) fn with_facets_of(self, declared: Option<&TypeRef>) -> Self {
        declared.map_or(self, |declared| Self {
            utc: declared.utc,
            srid: declared.srid(),
            ..self
        })
    }

    /// Copies a spatial value, and makes the copy a geography or a geometry as this type declares.
    /// The Rust type that the value came from may not tell the two apart.
    pub(super) fn conform_spatial(self, spatial: &Spatial) -> Spatial {
        let family = match self.kind {
            ValueKind::Primitive(Primitive::Spatial(family, _)) => family,
            _ => spatial.family,
        };
        Spatial {
            family,
            srid: spatial.srid,
            shape: spatial.shape.clone(),
        }
    }

    /// Infers the type of a value that has no declared type. A collection is untyped unless its
    /// members have a common type.
    pub(super) fn infer(model: &Model, value: &Value<'_>) -> Self {
        if let Value::Collection(members) = value {
            let member_type = members
                .iter()
                .map(|member| Self::infer(model, member))
                .reduce(Self::common_type)
                .filter(|member_type| !member_type.collection)
                .unwrap_or(Self::UNTYPED);
            return Self {
                collection: true,
                ..member_type
            };
        }
        let kind = match value.primitive_type() {
            Some(primitive) => ValueKind::Primitive(primitive),
            None => value
                .instance()
                .and_then(|instance| model.type_of(instance))
                .map_or(ValueKind::Untyped, ValueKind::Struct),
        };
        let utc = match value {
            Value::DateTimeOffset(instant) => instant.offset().local_minus_utc() == 0,
            _ => false,
        };
        Self {
            kind,
            utc,
            ..Self::UNTYPED
        }
    }

    /// The type that covers two members of a collection. Different integer types widen to `Int64`.
    fn common_type(self, other: Self) -> Self {
        if self.collection || other.collection {
            Self::UNTYPED
        } else if self.kind == other.kind {
            Self {
                utc: self.utc && other.utc,
                ..self
            }
        } else if self.is_integer() && other.is_integer() {
            Self {
                kind: ValueKind::Primitive(Primitive::Int64),
                ..self
            }
        } else {
            Self::UNTYPED
        }
    }

    fn is_integer(self) -> bool {
        matches!(self.kind, ValueKind::Primitive(primitive) if primitive.is_integer())
    }
}
