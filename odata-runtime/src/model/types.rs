//! Types and their properties.

use std::any::TypeId;
use std::sync::Arc;

use super::{DefinitionId, EnumId, NavigationId, RelationshipId, StructId};
use crate::registry::{
    Annotation, Element, EnumDescriptor, Facets, FieldDescriptor, Role, StructDescriptor,
};
use crate::support::pattern::Pattern;
use crate::support::wording::{excerpt, suggestion};
use crate::value::{Primitive, Value, ValueError};

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Name {
    pub(crate) namespace: String,
    pub(crate) simple: String,
    pub(crate) qualified: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ValueKind {
    Primitive(Primitive),
    Untyped,
    Enum(EnumId),
    Struct(StructId),
}

/// The type of a property, a parameter or a result, with all that constrains its values.
#[derive(Clone)]
pub(crate) struct TypeRef {
    pub(crate) kind: ValueKind,
    pub(crate) collection: bool,
    /// For a collection, whether its members are.
    pub(crate) nullable: bool,
    /// Whether it is an instant that keeps no offset of its own.
    pub(crate) utc: bool,
    pub(crate) definition: Option<DefinitionId>,
    /// Those of the type definition included.
    pub(crate) facets: Facets,
    pub(crate) minimum: Option<Value<'static>>,
    pub(crate) maximum: Option<Value<'static>>,
    pub(crate) pattern: Option<Arc<Pattern>>,
    /// For a structured type, the types that its Rust type can hold.
    pub(crate) concrete_types: Vec<StructId>,
}

impl TypeRef {
    pub(crate) fn plain(kind: ValueKind) -> Self {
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

    pub(crate) fn as_struct(&self) -> Option<StructId> {
        match self.kind {
            ValueKind::Struct(id) => Some(id),
            _ => None,
        }
    }

    /// Whether a value is one string, number or Boolean in JSON, and shows its type by its declaration alone.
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

    /// The spatial reference system of its values, if it is spatial.
    pub(crate) fn srid(&self) -> Option<u32> {
        match self.kind {
            ValueKind::Primitive(Primitive::Spatial(earth, _)) => {
                Some(self.facets.srid.unwrap_or(earth.default_srid()))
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
    /// False if only hidden fields have this type.
    pub(crate) published: bool,
    pub(crate) base: Option<StructId>,
    /// Every type below this one.
    pub(crate) derived: Vec<StructId>,
    pub(crate) open: bool,
    /// Whether it has a version field.
    pub(crate) versioned: bool,
    /// Whether it has a field that is an instance annotation.
    pub(crate) annotated: bool,
    /// Whether an operation on it is available only at times.
    pub(crate) conditional: bool,
    /// Every stored field, inherited ones first. A position here is the field's number.
    pub(crate) properties: Vec<Property>,
    /// Inherited ones first.
    pub(crate) navigations: Vec<NavigationId>,
    /// The relationships whose foreign key it has.
    pub(crate) foreign_keys: Vec<RelationshipId>,
    pub(crate) key: Vec<usize>,
    pub(crate) alternate_keys: Vec<Vec<usize>>,
    pub(crate) annotations: Vec<Annotation>,
}

impl StructType {
    pub(crate) fn is_entity(&self) -> bool {
        self.descriptor.entity
    }

    /// The structural properties that clients see.
    pub(crate) fn visible(&self) -> impl Iterator<Item = &Property> {
        self.properties
            .iter()
            .filter(|property| property.role() == Role::Property)
    }

    pub(crate) fn property(&self, name: &str) -> Option<&Property> {
        self.visible().find(|property| property.name() == name)
    }

    pub(crate) fn fields<'a>(&'a self, fields: &'a [usize]) -> impl Iterator<Item = &'a Property> {
        fields
            .iter()
            .filter_map(|field| self.properties.get(*field))
    }

    /// The stream of a media entity type.
    pub(crate) fn media(&self) -> Option<&Property> {
        self.properties
            .iter()
            .find(|property| property.role() == Role::Media)
    }
}

/// A stored field.
#[derive(Clone)]
pub(crate) struct Property {
    pub(crate) field: usize,
    pub(crate) owner: StructId,
    pub(crate) ty: TypeRef,
    pub(crate) initial: Option<InitialValue>,
    pub(crate) annotations: Vec<Annotation>,
    pub(crate) descriptor: &'static FieldDescriptor,
}

impl Property {
    /// The same in every type that inherits it.
    pub(crate) fn id(&self) -> (StructId, usize) {
        (self.owner, self.field)
    }

    pub(crate) fn name(&self) -> &'static str {
        self.descriptor.name
    }

    pub(crate) fn role(&self) -> Role {
        self.descriptor.role
    }

    /// Whether the service numbers or draws its values.
    pub(crate) fn is_generated(&self) -> bool {
        self.descriptor.key && self.descriptor.computed && self.initial.is_none()
    }

    /// The value that it takes when a client gives none, if there is such a value.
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

#[derive(Clone)]
pub(crate) enum InitialValue {
    Constant(Value<'static>),
    Computed(fn() -> Value<'static>),
}

pub(crate) struct EnumType {
    pub(crate) name: Name,
    pub(crate) descriptor: &'static EnumDescriptor,
    pub(crate) underlying: Primitive,
    pub(crate) published: bool,
    pub(crate) annotations: Vec<Annotation>,
    pub(crate) member_annotations: Vec<Vec<Annotation>>,
}

impl EnumType {
    pub(crate) fn members(&self) -> impl Iterator<Item = (&'static str, i64)> {
        self.descriptor
            .members
            .iter()
            .map(|(_, name, value)| (*name, *value))
    }

    pub(crate) fn admits(&self, value: i64) -> bool {
        match self.descriptor.flags {
            true => value & !self.members().fold(0, |all, (_, bits)| all | bits) == 0,
            false => self.members().any(|(_, known)| known == value),
        }
    }

    /// Reads rule `enumValue`: names or numbers, several only for flags.
    pub(crate) fn parse(&self, text: &str) -> Result<i64, ValueError> {
        let name = &self.name.qualified;
        if text.contains(',') && !self.descriptor.flags {
            return Err(ValueError::new(format!(
                "{name} is not a flags type, so it takes one member"
            )));
        }
        text.split(',').map(str::trim).try_fold(0, |all, part| {
            let named = self
                .members()
                .find(|(name, _)| *name == part)
                .map(|(_, value)| value);
            let value = named.or_else(|| part.parse().ok().filter(|value| self.admits(*value)));
            value.map(|value| all | value).ok_or_else(|| {
                let names = || self.members().map(|(name, _)| name);
                let nearest = Some(suggestion(part, names())).filter(|nearest| !nearest.is_empty());
                let all = || {
                    format!(
                        "; its members are {}",
                        excerpt(&names().collect::<Vec<_>>().join(", "))
                    )
                };
                let nearest = nearest.unwrap_or_else(all);
                ValueError::new(format!("{name} has no member '{}'{nearest}", excerpt(part)))
            })
        })
    }

    /// The member's name, the names of the flags, or else the number.
    pub(crate) fn text(&self, value: i64) -> std::borrow::Cow<'static, str> {
        if let Some((name, _)) = self.members().find(|(_, known)| *known == value) {
            return name.into();
        }
        let mut left = value;
        let mut names = Vec::new();
        for (name, bits) in self.members().filter(|_| self.descriptor.flags) {
            if bits & value == bits && bits & left != 0 {
                left &= !bits;
                names.push(name);
            }
        }
        if left == 0 && !names.is_empty() {
            names.join(",").into()
        } else {
            value.to_string().into()
        }
    }
}

/// A type definition: a named primitive type with facets.
pub(crate) struct Definition {
    pub(crate) name: Name,
    pub(crate) element: Element,
    pub(crate) underlying: TypeRef,
    pub(crate) published: bool,
    pub(crate) annotations: Vec<Annotation>,
}
