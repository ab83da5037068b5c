//! The OData type of a Rust type, as a constant that the compiler can check.

use super::{DefinitionDescriptor, EnumDescriptor, StructDescriptor};
use crate::value::Primitive;

/// The OData type that a Rust type has. Take it from another type: `String::TYPE`.
#[derive(Clone, Copy)]
pub struct EdmType {
    pub(crate) kind: TypeKind,
    /// For a collection, whether its members are.
    pub(crate) nullable: bool,
    pub(crate) collection: bool,
    /// `Option<Vec<T>>`, which a parameter can be and a property cannot.
    pub(crate) optional_collection: bool,
    /// `Option<Option<T>>` or `Vec<Vec<T>>`, for which OData has no type.
    pub(crate) nested: bool,
    /// An instant that keeps no offset of its own.
    pub(crate) utc: bool,
    /// An untyped value that is only ever JSON, and so is stored as it is.
    pub(crate) plain_json: bool,
    pub(crate) facets: Facets,
    pub(crate) definition: Option<fn() -> &'static DefinitionDescriptor>,
}

#[derive(Clone, Copy)]
pub(crate) enum TypeKind {
    Primitive(Primitive),
    Untyped,
    Enum(fn() -> &'static EnumDescriptor),
    Struct {
        entity: bool,
        descriptor: fn() -> &'static StructDescriptor,
    },
    /// A Rust enum over the structs of one hierarchy.
    Hierarchy {
        entity: bool,
        base: Option<&'static EdmType>,
        variants: &'static [EdmType],
    },
}

impl EdmType {
    pub(crate) const fn new(kind: TypeKind) -> Self {
        Self {
            kind,
            nullable: false,
            collection: false,
            optional_collection: false,
            nested: false,
            utc: false,
            plain_json: false,
            facets: Facets::NONE,
            definition: None,
        }
    }

    pub(crate) const fn primitive(primitive: Primitive) -> Self {
        Self::new(TypeKind::Primitive(primitive))
    }

    pub(crate) const fn optional(self) -> Self {
        if self.collection {
            Self {
                optional_collection: true,
                nested: self.nested || self.optional_collection,
                ..self
            }
        } else {
            Self {
                nullable: true,
                nested: self.nested || (self.nullable && !matches!(self.kind, TypeKind::Untyped)),
                ..self
            }
        }
    }

    pub(crate) const fn repeated(self) -> Self {
        Self {
            collection: true,
            nested: self.nested || self.collection,
            ..self
        }
    }
}

/// The type of a struct.
pub const fn struct_type(entity: bool, descriptor: fn() -> &'static StructDescriptor) -> EdmType {
    EdmType::new(TypeKind::Struct { entity, descriptor })
}

/// The type of an enum over structs.
pub const fn hierarchy_type(
    entity: bool,
    base: Option<&'static EdmType>,
    variants: &'static [EdmType],
) -> EdmType {
    EdmType::new(TypeKind::Hierarchy {
        entity,
        base,
        variants,
    })
}

/// The type of an enumeration.
pub const fn enum_type(descriptor: fn() -> &'static EnumDescriptor) -> EdmType {
    EdmType::new(TypeKind::Enum(descriptor))
}

/// The type of a newtype. Without a descriptor it is published as the type inside it.
pub const fn type_definition(
    inner: EdmType,
    facets: Facets,
    descriptor: Option<fn() -> &'static DefinitionDescriptor>,
) -> EdmType {
    let definition = if descriptor.is_some() {
        descriptor
    } else {
        inner.definition
    };
    EdmType {
        facets: facets.or(inner.facets),
        definition,
        ..inner
    }
}

/// The facets and validation rules of a primitive value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub struct Facets {
    /// `u32::MAX` stands for `max`.
    pub max_length: Option<u32>,
    pub precision: Option<u8>,
    pub scale: Option<u8>,
    pub ascii: bool,
    pub srid: Option<u32>,
    pub geometry: bool,
    pub minimum: Option<&'static str>,
    pub maximum: Option<&'static str>,
    pub pattern: Option<&'static str>,
}

impl Facets {
    /// No constraint.
    pub const NONE: Self = Self {
        max_length: None,
        precision: None,
        scale: None,
        ascii: false,
        srid: None,
        geometry: false,
        minimum: None,
        maximum: None,
        pattern: None,
    };

    /// These facets, with the others where these say nothing.
    pub(crate) const fn or(self, other: Self) -> Self {
        const fn first<T: Copy>(own: Option<T>, other: Option<T>) -> Option<T> {
            if own.is_some() { own } else { other }
        }
        Self {
            max_length: first(self.max_length, other.max_length),
            precision: first(self.precision, other.precision),
            scale: first(self.scale, other.scale),
            ascii: self.ascii || other.ascii,
            srid: first(self.srid, other.srid),
            geometry: self.geometry || other.geometry,
            minimum: first(self.minimum, other.minimum),
            maximum: first(self.maximum, other.maximum),
            pattern: first(self.pattern, other.pattern),
        }
    }
}

/// What generated code asserts about a type, so that a wrong model does not compile.
#[derive(Clone, Copy)]
#[allow(missing_docs)]
pub struct Facts {
    pub nullable: bool,
    pub collection: bool,
    pub optional_collection: bool,
    pub nested: bool,
    pub entity: bool,
    pub primitive: bool,
    pub definition: bool,
    pub key_type: bool,
    pub generated: bool,
    pub integer: bool,
    pub numeric: bool,
    pub decimal: bool,
    pub temporal: bool,
    pub ordered: bool,
    pub string: bool,
    pub sized: bool,
    pub spatial: bool,
    pub stream: bool,
    pub literal: bool,
    pub version: bool,
    pub structured: bool,
    pub optional_members: bool,
}

impl Facts {
    /// The facts of a type.
    pub const fn of(ty: EdmType) -> Self {
        use Primitive::*;
        let is_enum = matches!(ty.kind, TypeKind::Enum(_));
        // A type that is not primitive has none of the traits below; neither has Boolean.
        let (primitive, kind) = match ty.kind {
            TypeKind::Primitive(kind) => (true, kind),
            _ => (false, Boolean),
        };
        Self {
            nullable: ty.nullable && !ty.collection,
            collection: ty.collection,
            optional_collection: ty.optional_collection,
            nested: ty.nested,
            entity: matches!(
                ty.kind,
                TypeKind::Struct { entity: true, .. } | TypeKind::Hierarchy { entity: true, .. }
            ),
            primitive,
            definition: ty.definition.is_some(),
            key_type: !ty.collection
                && (is_enum
                    || (primitive
                        && !matches!(kind, Single | Double | Binary | Stream | Spatial(..)))),
            generated: kind.is_integer()
                || matches!(kind, Guid)
                || (matches!(kind, Decimal) && matches!(ty.facets.scale, Some(0))),
            integer: kind.is_integer(),
            numeric: kind.is_numeric(),
            decimal: matches!(kind, Decimal),
            temporal: kind.is_temporal(),
            ordered: kind.is_numeric() || kind.is_temporal() || matches!(kind, Date),
            string: matches!(kind, String),
            sized: matches!(kind, String | Binary | Stream),
            spatial: matches!(kind, Spatial(..)),
            stream: matches!(kind, Stream),
            structured: matches!(
                ty.kind,
                TypeKind::Struct { .. } | TypeKind::Hierarchy { .. }
            ),
            optional_members: ty.nullable && ty.collection,
            version: !ty.collection
                && !ty.nullable
                && matches!(kind, Int32 | Int64 | Decimal | Guid | DateTimeOffset),
            literal: !ty.collection && (is_enum || (primitive && !matches!(kind, Stream))),
        }
    }
}

/// Whether an integer type holds a number.
pub const fn holds_number(ty: EdmType, number: i64) -> bool {
    match ty.kind {
        TypeKind::Primitive(Primitive::Byte) => number as u8 as i64 == number,
        TypeKind::Primitive(Primitive::SByte) => number as i8 as i64 == number,
        TypeKind::Primitive(Primitive::Int16) => number as i16 as i64 == number,
        TypeKind::Primitive(Primitive::Int32) => number as i32 as i64 == number,
        _ => true,
    }
}
