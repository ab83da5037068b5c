//! Describes the type of an expression or a resource.

use std::sync::Arc;

use crate::model::{EnumId, Model, SetId, StructId, TypeRef, ValueKind};
use crate::value::Primitive;

/// The type of a value, as far as the binder knows it.
#[derive(Clone)]
pub(crate) enum ExprType {
    /// The type of the literal `null`, which fits every type.
    Null,
    Primitive(Primitive),
    Enum(EnumId),
    /// A type that is known only once there is a value.
    Untyped,
    Struct(Arc<StructuredType>),
    List(Box<ExprType>),
}

/// What the binder knows about an entity or a complex value.
#[derive(Clone, Default)]
pub(crate) struct StructuredType {
    /// The declared type. It is `None` for the rows of `$crossjoin` and `$all`.
    pub(crate) ty: Option<StructId>,
    /// The set that the value is in, or that its outermost container is in, if that is known.
    pub(crate) set: Option<SetId>,
    /// Whether the value is reached through a containment navigation property.
    pub(crate) contained: bool,
    /// Whether the value may be the result of an aggregation. Such a value has no Rust struct
    /// behind it, and has only some of the declared properties.
    pub(crate) maybe_aggregated: bool,
    pub(crate) attached: Vec<AttachedProperty>,
}

/// A property that the request itself adds to a value, as `$compute` and `$apply` do.
#[derive(Clone)]
pub(crate) struct AttachedProperty {
    pub(crate) name: Arc<str>,
    pub(crate) ty: ExprType,
    /// Whether a response has the property without `$expand`. It is false for an entity.
    pub(crate) shown_by_default: bool,
    /// Whether every instance has the property. It is false if `concat` has mixed in instances that
    /// lack it.
    pub(crate) in_every_instance: bool,
}

impl AttachedProperty {
    pub(super) fn new(name: &str, ty: ExprType) -> Self {
        Self {
            name: name.into(),
            ty,
            shown_by_default: true,
            in_every_instance: true,
        }
    }
}

impl StructuredType {
    pub(crate) fn of(ty: StructId, set: Option<SetId>) -> Self {
        Self {
            ty: Some(ty),
            set,
            ..Self::default()
        }
    }

    /// Finds an attached property by its name.
    pub(crate) fn attached_property(&self, name: &str) -> Option<&AttachedProperty> {
        self.attached
            .iter()
            .find(|attached| *attached.name == *name)
    }

    /// Adds a property, in place of any attached property of the same name.
    pub(super) fn attach(&mut self, property: AttachedProperty) {
        self.attached
            .retain(|attached| attached.name != property.name);
        self.attached.push(property);
    }

    /// What is known about a value that is described either by `self` or by `other`. Both have the
    /// same declared type.
    fn union(&self, other: &Self) -> Self {
        let mut union = self.clone();
        if self.set != other.set {
            union.set = None;
        }
        union.maybe_aggregated |= other.maybe_aggregated;
        for attached in &other.attached {
            if self.attached_property(&attached.name).is_none() {
                union.attached.push(attached.clone());
            }
        }
        for attached in &mut union.attached {
            match (
                self.attached_property(&attached.name),
                other.attached_property(&attached.name),
            ) {
                (Some(left), Some(right)) => {
                    attached.ty = left.ty.union(&right.ty);
                    attached.shown_by_default = left.shown_by_default || right.shown_by_default;
                    attached.in_every_instance = left.in_every_instance && right.in_every_instance;
                }
                _ => attached.in_every_instance = false,
            }
        }
        union
    }

    pub(crate) fn is_entity(&self, model: &Model) -> bool {
        self.ty.is_some_and(|ty| model[ty].is_entity())
    }

    /// The set that has these values as its entities. It is `None` for complex values and contained
    /// entities, whose `set` is that of their container.
    pub(crate) fn entity_set(&self, model: &Model) -> Option<SetId> {
        self.set
            .filter(|_| !self.contained && self.is_entity(model))
    }
}

impl From<StructuredType> for ExprType {
    fn from(structured: StructuredType) -> Self {
        Self::Struct(Arc::new(structured))
    }
}

impl ExprType {
    pub(super) const BOOLEAN: Self = Self::Primitive(Primitive::Boolean);

    pub(crate) fn of_kind(kind: ValueKind) -> Self {
        match kind {
            ValueKind::Primitive(primitive) => Self::Primitive(primitive),
            ValueKind::Untyped => Self::Untyped,
            ValueKind::Enum(id) => Self::Enum(id),
            ValueKind::Struct(id) => StructuredType::of(id, None).into(),
        }
    }

    pub(crate) fn of(declared: &TypeRef) -> Self {
        Self::of_kind(declared.kind).collection_if(declared.collection)
    }

    /// A collection of this type if `collection` is true, and otherwise the type itself.
    pub(crate) fn collection_if(self, collection: bool) -> Self {
        if collection {
            Self::List(Box::new(self))
        } else {
            self
        }
    }

    pub(super) fn into_collection(self) -> Self {
        Self::List(Box::new(self))
    }

    pub(crate) fn is_list(&self) -> bool {
        matches!(self, Self::List(_))
    }

    /// The type of a collection's members, or the type itself if it is no collection.
    pub(crate) fn member(&self) -> &Self {
        match self {
            Self::List(member) => member.member(),
            other => other,
        }
    }

    /// The structured type of a value, or of a collection's members.
    pub(crate) fn structured(&self) -> Option<&Arc<StructuredType>> {
        match self.member() {
            Self::Struct(structured) => Some(structured),
            _ => None,
        }
    }

    /// The declared structured type of a value, or of a collection's members.
    pub(super) fn struct_id(&self) -> Option<StructId> {
        self.structured()?.ty
    }

    /// The set that has the value, or a collection's members, as its entities.
    pub(super) fn entity_set(&self, model: &Model) -> Option<SetId> {
        self.structured()?.entity_set(model)
    }

    /// Whether the value is an entity or a collection of entities.
    pub(super) fn has_entities(&self, model: &Model) -> bool {
        self.structured()
            .is_some_and(|structured| structured.is_entity(model))
    }

    /// A copy of the type in which `change` is applied to the structured type, if there is one.
    pub(super) fn map_structured(&self, change: impl FnOnce(&mut StructuredType)) -> Self {
        let Some(structured) = self.structured() else {
            return self.clone();
        };
        let mut structured = StructuredType::clone(structured);
        change(&mut structured);
        Self::from(structured).collection_if(self.is_list())
    }

    pub(crate) fn primitive(&self) -> Option<Primitive> {
        match self {
            Self::Primitive(primitive) => Some(*primitive),
            _ => None,
        }
    }

    /// The [`ValueKind`] of a value, or of a collection's members.
    pub(crate) fn kind(&self) -> ValueKind {
        match self.member() {
            Self::Primitive(primitive) => ValueKind::Primitive(*primitive),
            Self::Enum(id) => ValueKind::Enum(*id),
            other => other
                .struct_id()
                .map_or(ValueKind::Untyped, ValueKind::Struct),
        }
    }

    /// Whether the type says nothing about the value, so that it passes every type check.
    pub(super) fn is_unknown(&self) -> bool {
        matches!(self, Self::Null | Self::Untyped)
    }

    /// Whether values of the type can be sorted.
    pub(super) fn is_ordered(&self) -> bool {
        !matches!(
            self,
            Self::Struct(_)
                | Self::List(_)
                | Self::Primitive(Primitive::Stream | Primitive::Spatial(..))
        )
    }

    /// Whether values of the two types can be compared for equality.
    pub(super) fn is_comparable(&self, other: &Self, model: &Model) -> bool {
        use Primitive::Spatial;
        match (self, other) {
            (Self::Null | Self::Untyped, _) | (_, Self::Null | Self::Untyped) => true,
            (Self::Primitive(Spatial(left, _)), Self::Primitive(Spatial(right, _))) => {
                left == right
            }
            (Self::Primitive(left), Self::Primitive(right)) => {
                (left == right && *left != Primitive::Stream)
                    || (left.is_numeric() && right.is_numeric())
            }
            (Self::Enum(left), Self::Enum(right)) => left == right,
            (Self::List(left), Self::List(right)) => left.is_comparable(right, model),
            (Self::Struct(left), Self::Struct(right)) => left
                .ty
                .zip(right.ty)
                .is_none_or(|(left, right)| model.are_related_by_inheritance(left, right)),
            _ => false,
        }
    }

    /// A type that holds the values of both types.
    pub(super) fn union(&self, other: &Self) -> Self {
        match (self, other) {
            (Self::Null, ty) | (ty, Self::Null) => ty.clone(),
            (Self::Primitive(left), Self::Primitive(right)) if left == right => self.clone(),
            (Self::Primitive(left), Self::Primitive(right))
                if left.is_numeric() && right.is_numeric() =>
            {
                Self::Primitive(left.common_numeric_type(*right))
            }
            (Self::Enum(left), Self::Enum(right)) if left == right => self.clone(),
            (Self::List(left), Self::List(right)) => left.union(right).into_collection(),
            (Self::Struct(left), Self::Struct(right)) if left.ty == right.ty => {
                left.union(right).into()
            }
            _ => Self::Untyped,
        }
    }

    /// The name of the type, for error messages and context URLs.
    pub(crate) fn name(&self, model: &Model) -> String {
        match self {
            Self::Null => "null".to_owned(),
            Self::List(member) => format!("Collection({})", member.name(model)),
            other => model.kind_name(other.kind()).to_owned(),
        }
    }
}
