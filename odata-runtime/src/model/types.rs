//! The types of the model and their properties.

use std::any::TypeId;
use std::borrow::Cow;
use std::sync::Arc;

use super::{DefinitionId, EnumId, NavigationId, RelationshipId, StructId};
use crate::registry::{
    Annotation, Element, EnumDescriptor, Facets, FieldDescriptor, Role, StructDescriptor,
};
use crate::support::pattern::Pattern;
use crate::support::wording::{excerpt, suggestion};
use crate::value::{Primitive, Value, ValueError};

/// The name of a type or an operation.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Name {
    pub(crate) namespace: String,
    /// The name without its namespace, such as `Product`.
    pub(crate) simple: String,
    /// The name with its namespace, such as `Shop.Product`.
    pub(crate) qualified: String,
}

/// The type of a single value, without facets or nullability. A type definition is represented by
/// its underlying type.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ValueKind {
    Primitive(Primitive),
    /// `Edm.Untyped`, which allows any value.
    Untyped,
    Enum(EnumId),
    /// An entity type or a complex type.
    Struct(StructId),
}

/// The type of a property, a parameter or a return value, with every constraint on its values.
#[derive(Clone)]
pub(crate) struct TypeRef {
    /// The type of the value or, for a collection, of each member.
    pub(crate) kind: ValueKind,
    pub(crate) collection: bool,
    /// Whether the value may be null or, for a collection, whether its members may be.
    pub(crate) nullable: bool,
    /// Whether the value is an `Edm.DateTimeOffset` whose Rust type keeps no offset and is always
    /// UTC.
    pub(crate) utc: bool,
    /// The type definition by which the type was declared, if any.
    pub(crate) definition: Option<DefinitionId>,
    /// The facets, including those that come from the type definition.
    pub(crate) facets: Facets,
    /// The least value allowed, parsed from the facets.
    pub(crate) minimum: Option<Value<'static>>,
    /// The greatest value allowed, parsed from the facets.
    pub(crate) maximum: Option<Value<'static>>,
    /// The pattern that strings must match, compiled from the facets.
    pub(crate) pattern: Option<Arc<Pattern>>,
    /// For a structured type, the types that a value can have: one for a Rust struct, and one for
    /// each variant of a Rust enum over structs.
    pub(crate) concrete_types: Vec<StructId>,
}

impl TypeRef {
    /// Makes the type of a single, nullable value that has no facets.
    pub(crate) fn unconstrained(kind: ValueKind) -> Self {
        Self {
            kind,
            collection: false,
            nullable: true,
            utc: false,
            definition: None,
            facets: Facets::NONE,
            minimum: None,
            maximum: None,
            pattern: None,
            concrete_types: Vec::new(),
        }
    }

    /// Returns the entity type or complex type of the value, or of a collection's members.
    pub(crate) fn as_struct(&self) -> Option<StructId> {
        match self.kind {
            ValueKind::Struct(id) => Some(id),
            _ => None,
        }
    }

    /// Whether JSON writes a value as one string, number or Boolean, whose type follows from the
    /// declaration alone.
    pub(crate) fn is_scalar(&self) -> bool {
        !self.collection
            && !matches!(
                self.kind,
                ValueKind::Struct(_)
                    | ValueKind::Untyped
                    | ValueKind::Primitive(Primitive::Stream | Primitive::Spatial(..))
            )
    }

    pub(crate) fn is_stream(&self) -> bool {
        self.kind == ValueKind::Primitive(Primitive::Stream)
    }

    /// Returns the spatial reference system of the values, or `None` if the type is not spatial.
    pub(crate) fn srid(&self) -> Option<u32> {
        match self.kind {
            ValueKind::Primitive(Primitive::Spatial(family, _)) => {
                Some(self.facets.srid.unwrap_or(family.default_srid()))
            }
            _ => None,
        }
    }
}

/// An entity type or a complex type.
pub(crate) struct StructType {
    pub(crate) name: Name,
    pub(crate) descriptor: &'static StructDescriptor,
    pub(crate) rust_type: TypeId,
    /// Whether clients can see the type. A type that only hidden fields use is not published.
    pub(crate) published: bool,
    pub(crate) base: Option<StructId>,
    /// Every type that derives from this one, directly or indirectly.
    pub(crate) derived: Vec<StructId>,
    /// Whether instances can have dynamic properties.
    pub(crate) open: bool,
    /// Whether the type has a version field, from which ETags are made.
    pub(crate) versioned: bool,
    /// Whether the type has a field that stores an instance annotation.
    pub(crate) has_instance_annotations: bool,
    /// Whether an operation that is bound to the type is available for only some instances.
    pub(crate) has_conditional_operations: bool,
    /// Every stored field, inherited ones first. The position in this list is the field's number.
    pub(crate) properties: Vec<Property>,
    /// The navigation properties, inherited ones first.
    pub(crate) navigations: Vec<NavigationId>,
    /// The relationships whose foreign key is among this type's fields.
    pub(crate) foreign_keys: Vec<RelationshipId>,
    /// The field numbers of the key. The list is empty if the type has no key.
    pub(crate) key: Vec<usize>,
    /// The field numbers of each alternate key, inherited ones first.
    pub(crate) alternate_keys: Vec<Vec<usize>>,
    pub(crate) annotations: Vec<Annotation>,
}

impl StructType {
    pub(crate) fn is_entity(&self) -> bool {
        self.descriptor.entity
    }

    /// Lists the structural properties. Hidden fields, contained entities, the media stream and
    /// instance annotations are left out.
    pub(crate) fn structural_properties(&self) -> impl Iterator<Item = &Property> {
        self.properties
            .iter()
            .filter(|property| property.role() == Role::Property)
    }

    /// Finds a structural property by its name.
    pub(crate) fn property(&self, name: &str) -> Option<&Property> {
        self.structural_properties()
            .find(|property| property.name() == name)
    }

    /// Lists the properties that have the given field numbers.
    pub(crate) fn properties_at<'a>(
        &'a self,
        fields: &'a [usize],
    ) -> impl Iterator<Item = &'a Property> {
        fields
            .iter()
            .filter_map(|field| self.properties.get(*field))
    }

    /// Returns the field that stores the stream of a media entity type.
    pub(crate) fn media_stream(&self) -> Option<&Property> {
        self.properties
            .iter()
            .find(|property| property.role() == Role::Media)
    }
}

/// A stored field of an entity type or a complex type.
///
/// Most fields are structural properties. [`Property::role`] tells them from hidden fields,
/// contained entities, media streams and instance annotations.
#[derive(Clone)]
pub(crate) struct Property {
    /// The field's number, by which an [`Instance`](crate::value::Instance) gets and sets it.
    pub(crate) field: usize,
    /// The type that declares the field.
    pub(crate) owner: StructId,
    pub(crate) ty: TypeRef,
    /// The default value that the application declared, if any.
    pub(crate) initial: Option<InitialValue>,
    pub(crate) annotations: Vec<Annotation>,
    pub(crate) descriptor: &'static FieldDescriptor,
}

impl Property {
    /// Identifies the property by its declaring type and field number. The id is the same in every
    /// type that inherits the property.
    pub(crate) fn id(&self) -> (StructId, usize) {
        (self.owner, self.field)
    }

    pub(crate) fn name(&self) -> &'static str {
        self.descriptor.name
    }

    pub(crate) fn role(&self) -> Role {
        self.descriptor.role
    }

    /// Whether the property is part of a key whose values the service generates, from a sequence or
    /// at random.
    pub(crate) fn is_generated(&self) -> bool {
        self.descriptor.key && self.descriptor.computed && self.initial.is_none()
    }

    /// Returns the value that the property takes when a client gives none, or `None` if the
    /// property has no such value.
    pub(crate) fn default_value(&self) -> Option<Value<'static>> {
        match &self.initial {
            Some(InitialValue::Constant(value)) => Some(value.clone()),
            Some(InitialValue::Computed(compute)) => Some(compute()),
            None if self.ty.collection => Some(Value::Collection(Vec::new())),
            None if self.ty.nullable => Some(Value::Null),
            None if self.ty.is_stream() => Some(Value::Stream(Default::default())),
            None => None,
        }
    }
}

/// The declared default value of a property.
#[derive(Clone)]
pub(crate) enum InitialValue {
    Constant(Value<'static>),
    /// A function that is called for each new instance.
    Computed(fn() -> Value<'static>),
}

/// An enumeration type.
pub(crate) struct EnumType {
    pub(crate) name: Name,
    pub(crate) descriptor: &'static EnumDescriptor,
    /// The integer type of the members' values.
    pub(crate) underlying: Primitive,
    /// Whether clients can see the type. A type that only hidden fields use is not published.
    pub(crate) published: bool,
    pub(crate) annotations: Vec<Annotation>,
    /// The annotations of each member, in the order of [`Self::members`].
    pub(crate) member_annotations: Vec<Vec<Annotation>>,
}

impl EnumType {
    /// Lists the name and the value of each member.
    pub(crate) fn members(&self) -> impl Iterator<Item = (&'static str, i64)> {
        self.descriptor
            .members
            .iter()
            .map(|(_, name, value)| (*name, *value))
    }

    /// Whether `value` is the value of a member or, for a flags type, a combination of members.
    pub(crate) fn is_valid_value(&self, value: i64) -> bool {
        if self.descriptor.flags {
            let all_flags = self.members().fold(0, |all, (_, bits)| all | bits);
            value & !all_flags == 0
        } else {
            self.members()
                .any(|(_, member_value)| member_value == value)
        }
    }

    /// Reads the ABNF rule `enumValue`: a member's name or a number or, for a flags type, several
    /// of either with commas between them.
    pub(crate) fn parse(&self, text: &str) -> Result<i64, ValueError> {
        if text.contains(',') && !self.descriptor.flags {
            return Err(ValueError::new(format!(
                "{} is not a flags type, so it takes one member",
                self.name.qualified
            )));
        }
        let mut value = 0;
        for member in text.split(',') {
            value |= self.parse_member(member.trim())?;
        }
        Ok(value)
    }

    fn parse_member(&self, text: &str) -> Result<i64, ValueError> {
        if let Some((_, value)) = self.members().find(|(name, _)| *name == text) {
            return Ok(value);
        }
        if let Ok(value) = text.parse()
            && self.is_valid_value(value)
        {
            return Ok(value);
        }
        let names = || self.members().map(|(name, _)| name);
        let mut hint = suggestion(text, names());
        if hint.is_empty() {
            let all_names = names().collect::<Vec<_>>().join(", ");
            hint = format!("; its members are {}", excerpt(&all_names));
        }
        Err(ValueError::new(format!(
            "{} has no member '{}'{hint}",
            self.name.qualified,
            excerpt(text)
        )))
    }

    /// Writes a value as the name of its member, as the names of its flags, or else as a number.
    pub(crate) fn format_value(&self, value: i64) -> Cow<'static, str> {
        if let Some((name, _)) = self
            .members()
            .find(|(_, member_value)| *member_value == value)
        {
            return name.into();
        }
        let mut unnamed_bits = value;
        let mut names = Vec::new();
        if self.descriptor.flags {
            for (name, bits) in self.members() {
                if bits & value == bits && bits & unnamed_bits != 0 {
                    unnamed_bits &= !bits;
                    names.push(name);
                }
            }
        }
        if unnamed_bits == 0 && !names.is_empty() {
            names.join(",").into()
        } else {
            value.to_string().into()
        }
    }
}

/// A type definition, which is a named primitive type with facets.
pub(crate) struct Definition {
    pub(crate) name: Name,
    /// Where the application's source declares the type definition.
    pub(crate) element: Element,
    pub(crate) underlying: TypeRef,
    /// Whether clients can see the type. A type that only hidden fields use is not published.
    pub(crate) published: bool,
    pub(crate) annotations: Vec<Annotation>,
}
