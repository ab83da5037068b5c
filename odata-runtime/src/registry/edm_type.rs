//! The OData type of a Rust type, as a constant that the compiler can check.

use super::{DefinitionDescriptor, EnumDescriptor, StructDescriptor};
use crate::value::Primitive;

/// The OData type of a Rust type. Take one from a type that is supported, as in `String::TYPE`.
#[derive(Clone, Copy)]
pub struct EdmType {
    pub(crate) kind: TypeKind,
    /// Whether the value can be null. For a collection, this says whether its members can.
    pub(crate) nullable: bool,
    pub(crate) collection: bool,
    /// Whether the Rust type is `Option<Vec<T>>`, which a parameter can be and a property cannot.
    pub(crate) optional_collection: bool,
    /// Whether the Rust type is `Option<Option<T>>` or `Vec<Vec<T>>`, for which OData has no type.
    pub(crate) nested: bool,
    /// Whether the value is an instant that does not keep its offset.
    pub(crate) utc: bool,
    /// Whether the value is untyped and only ever JSON, and can therefore be stored as it is.
    pub(crate) plain_json: bool,
    pub(crate) facets: Facets,
    /// The type definition under which the type is published, if there is one.
    pub(crate) definition: Option<fn() -> &'static DefinitionDescriptor>,
}

/// What a single value of a type is, leaving aside null and collections.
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

    /// The type of `Option<T>`, where this is the type of `T`.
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

    /// The type of a collection of `T`, where this is the type of `T`.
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

/// The type of a newtype. Without a descriptor, the newtype is published as the type inside it.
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
    /// The greatest length, where `u32::MAX` stands for `max`.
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
    /// Facets that constrain nothing.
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

    /// These facets, with each one that is not set taken from `other`.
    pub(crate) const fn or(self, other: Self) -> Self {
        const fn first<T: Copy>(preferred: Option<T>, fallback: Option<T>) -> Option<T> {
            if preferred.is_some() {
                preferred
            } else {
                fallback
            }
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

/// The facts about a type that generated code asserts, so that a wrong model does not compile.
#[derive(Clone, Copy)]
#[allow(missing_docs)]
pub struct Facts {
    /// Whether the type is a single value that can be null.
    pub nullable: bool,
    pub collection: bool,
    /// Whether the Rust type is `Option<Vec<T>>`.
    pub optional_collection: bool,
    /// Whether the Rust type nests options or collections in a way that OData has no type for.
    pub nested: bool,
    pub entity: bool,
    pub primitive: bool,
    /// Whether the type is published as a type definition.
    pub definition: bool,
    /// Whether a key property can have the type.
    pub key_type: bool,
    /// Whether the service can generate keys of the type.
    pub generated: bool,
    pub integer: bool,
    pub numeric: bool,
    pub decimal: bool,
    pub temporal: bool,
    /// Whether the type can have a minimum and a maximum.
    pub ordered: bool,
    pub string: bool,
    /// Whether the type can have a maximum length.
    pub sized: bool,
    pub spatial: bool,
    pub stream: bool,
    /// Whether a value of the type can be written as a literal.
    pub literal: bool,
    /// Whether a field of the type can be the version from which an ETag is made.
    pub version: bool,
    pub structured: bool,
    /// Whether the type is a collection whose members can be null.
    pub optional_members: bool,
}

impl Facts {
    /// The facts of a type.
    pub const fn of(ty: EdmType) -> Self {
        use Primitive::*;
        let is_enum = matches!(ty.kind, TypeKind::Enum(_));
        // Boolean stands in for a type that is not primitive, because no test of `kind` below
        // singles it out.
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

/// Whether a number is within the range of an integer type.
pub const fn holds_number(ty: EdmType, number: i64) -> bool {
    match ty.kind {
        TypeKind::Primitive(Primitive::Byte) => number as u8 as i64 == number,
        TypeKind::Primitive(Primitive::SByte) => number as i8 as i64 == number,
        TypeKind::Primitive(Primitive::Int16) => number as i16 as i64 == number,
        TypeKind::Primitive(Primitive::Int32) => number as i32 as i64 == number,
        _ => true,
    }
}
