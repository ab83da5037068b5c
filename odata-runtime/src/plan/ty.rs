//! The type of an expression or a resource.

use std::sync::Arc;

use crate::model::{EnumId, Model, SetId, StructId, TypeRef, ValueKind};
use crate::value::Primitive;

#[derive(Clone)]
pub(crate) enum ExprType {
    /// The literal `null`, which fits every type.
    Null,
    Primitive(Primitive),
    Enum(EnumId),
    /// Known only once there is a value.
    Untyped,
    Struct(Arc<StructuredType>),
    List(Box<ExprType>),
}

/// What is known about a structured value.
#[derive(Clone, Default)]
pub(crate) struct StructuredType {
    /// `None` for the rows of `$crossjoin` and `$all`.
    pub(crate) ty: Option<StructId>,
    /// The set that it is in, or that its outermost container is in.
    pub(crate) set: Option<SetId>,
    pub(crate) contained: bool,
    /// Whether it may be the result of an aggregation, with no struct behind it.
    pub(crate) partial: bool,
    pub(crate) extras: Vec<Extra>,
}

/// A property that the request itself attaches.
#[derive(Clone)]
pub(crate) struct Extra {
    pub(crate) name: Arc<str>,
    pub(crate) ty: ExprType,
    /// False for an entity that shows only if it is expanded.
    pub(crate) shown: bool,
    /// False if `concat` has mixed in instances that lack it.
    pub(crate) everywhere: bool,
}

impl Extra {
    pub(super) fn new(name: &str, ty: ExprType) -> Self {
        Self {
            name: name.into(),
            ty,
            shown: true,
            everywhere: true,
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

    pub(crate) fn extra(&self, name: &str) -> Option<&Extra> {
        self.extras.iter().find(|extra| *extra.name == *name)
    }

    pub(super) fn attach(&mut self, extra: Extra) {
        self.extras.retain(|known| known.name != extra.name);
        self.extras.push(extra);
    }

    pub(crate) fn is_entity(&self, model: &Model) -> bool {
        self.ty.is_some_and(|ty| model[ty].is_entity())
    }

    /// The set whose own entities these are.
    pub(crate) fn own_set(&self, model: &Model) -> Option<SetId> {
        self.set
            .filter(|_| !self.contained && self.is_entity(model))
    }
}

impl From<StructuredType> for ExprType {
    fn from(shape: StructuredType) -> Self {
        Self::Struct(Arc::new(shape))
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
        Self::of_kind(declared.kind).listed_if(declared.collection)
    }

    pub(crate) fn listed_if(self, collection: bool) -> Self {
        if collection {
            Self::List(Box::new(self))
        } else {
            self
        }
    }

    pub(crate) fn is_list(&self) -> bool {
        matches!(self, Self::List(_))
    }

    /// The type of a collection's members, or else the type itself.
    pub(crate) fn member(&self) -> &Self {
        match self {
            Self::List(member) => member.member(),
            other => other,
        }
    }

    /// The shape of a structured value, or of a collection's members.
    pub(crate) fn structured(&self) -> Option<&Arc<StructuredType>> {
        match self.member() {
            Self::Struct(shape) => Some(shape),
            _ => None,
        }
    }

    pub(super) fn reshaped(&self, change: impl FnOnce(&mut StructuredType)) -> Self {
        let Some(mut shape) = self.structured().map(|shape| StructuredType::clone(shape)) else {
            return self.clone();
        };
        change(&mut shape);
        Self::from(shape).listed_if(self.is_list())
    }

    pub(crate) fn primitive(&self) -> Option<Primitive> {
        match self {
            Self::Primitive(primitive) => Some(*primitive),
            _ => None,
        }
    }

    /// The model's own word for the type of a value, or of a collection's members.
    pub(crate) fn kind(&self) -> ValueKind {
        match self.member() {
            Self::Primitive(primitive) => ValueKind::Primitive(*primitive),
            Self::Enum(id) => ValueKind::Enum(*id),
            other => other
                .structured()
                .and_then(|shape| shape.ty)
                .map_or(ValueKind::Untyped, ValueKind::Struct),
        }
    }

    /// Whether any value may turn up.
    pub(super) fn is_open(&self) -> bool {
        matches!(self, Self::Null | Self::Untyped)
    }

    /// Whether its values have an order.
    pub(super) fn is_ordered(&self) -> bool {
        !matches!(
            self,
            Self::Struct(_)
                | Self::List(_)
                | Self::Primitive(Primitive::Stream | Primitive::Spatial(..))
        )
    }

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
                .is_none_or(|(left, right)| model.are_kin(left, right)),
            _ => false,
        }
    }

    /// A type that holds the values of both.
    pub(super) fn union(&self, other: &Self) -> Self {
        match (self, other) {
            (Self::Null, known) | (known, Self::Null) => known.clone(),
            (Self::Primitive(left), Self::Primitive(right)) if left == right => self.clone(),
            (Self::Primitive(left), Self::Primitive(right))
                if left.is_numeric() && right.is_numeric() =>
            {
                Self::Primitive(left.promoted(*right))
            }
            (Self::Enum(left), Self::Enum(right)) if left == right => self.clone(),
            (Self::List(left), Self::List(right)) => left.union(right).listed_if(true),
            (Self::Struct(left), Self::Struct(right)) if left.ty == right.ty => {
                let mut shape = StructuredType::clone(left);
                shape.set = left.set.filter(|_| left.set == right.set);
                shape.partial |= right.partial;
                shape.extras.extend(
                    right
                        .extras
                        .iter()
                        .filter(|extra| left.extra(&extra.name).is_none())
                        .cloned(),
                );
                for extra in &mut shape.extras {
                    match left.extra(&extra.name).zip(right.extra(&extra.name)) {
                        Some((one, other)) => {
                            extra.ty = one.ty.union(&other.ty);
                            (extra.shown, extra.everywhere) =
                                (one.shown || other.shown, one.everywhere && other.everywhere);
                        }
                        None => extra.everywhere = false,
                    }
                }
                shape.into()
            }
            _ => Self::Untyped,
        }
    }

    pub(crate) fn name(&self, model: &Model) -> String {
        match self {
            Self::Null => "null".to_owned(),
            Self::List(member) => format!("Collection({})", member.name(model)),
            other => model.kind_name(other.kind()).to_owned(),
        }
    }
}
