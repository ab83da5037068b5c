//! Turns paths into the JSON of a column into look-ups for a store.

use super::path::PathAspect;
use super::relation::{StoredStruct, Subquery};
use super::translate::{Translator, Variable};
use crate::backend::scalar_type;
use crate::model::{Property, StructId, ValueKind};
use crate::plan::PathStep;
use crate::store::{Expr, Node, Source, Type};
use crate::value::Primitive;

/// A value that is stored as JSON, or inside other JSON.
#[derive(Clone)]
pub(super) struct JsonPlace {
    json: Expr,
    /// The names of the members that lead from `json` to the value.
    names: Vec<String>,
}

impl JsonPlace {
    pub(super) fn new(json: Expr) -> Self {
        Self {
            json,
            names: Vec::new(),
        }
    }

    fn member(mut self, name: &str) -> Self {
        self.names.push(name.to_owned());
        self
    }

    /// The value if it is of a type, and otherwise null.
    fn value(self, ty: Type) -> Expr {
        Expr::new(Node::JsonMember(Box::new(self.json), self.names), ty)
    }
}

impl Translator<'_> {
    /// Translates steps from the value of a property that is stored as JSON.
    pub(super) fn path_in_document(
        &mut self,
        place: JsonPlace,
        property: &Property,
        steps: &[PathStep],
        aspect: PathAspect,
    ) -> Option<Expr> {
        if property.ty.collection {
            let members = self.members_in_document(place, property)?;
            return self.path_from_collection(members, steps, aspect);
        }
        match property.ty.kind {
            _ if property.descriptor.ty.plain_json => path_in_plain_json(place, steps, aspect),
            ValueKind::Struct(ty) => self.path_in_object(place, ty, steps, aspect),
            // Any other primitive value is stored as its text.
            ValueKind::Primitive(primitive) if steps.is_empty() => {
                let is_plain = matches!(primitive, Primitive::String | Primitive::Boolean)
                    || primitive.is_integer();
                Type::of(primitive)
                    .filter(|_| is_plain)
                    .map(|ty| place.value(ty))
            }
            _ => None,
        }
    }

    /// Translates steps from a complex value that is stored as a JSON object.
    pub(super) fn path_in_object(
        &mut self,
        place: JsonPlace,
        ty: StructId,
        steps: &[PathStep],
        aspect: PathAspect,
    ) -> Option<Expr> {
        let properties = &self.model[ty].properties;
        let (property, rest) = match steps {
            [] if aspect == PathAspect::Presence => return Some(place.value(Type::Json)),
            [PathStep::Field(field), rest @ ..] => (properties.get(*field)?, rest),
            _ => return None,
        };
        // An object that was stored for an earlier model may lack the member, or name it otherwise.
        let was_renamed = |property: &Property| property.descriptor.renamed_from.is_some();
        let has_default = property
            .default_value()
            .is_some_and(|value| !value.is_null());
        if properties.iter().any(was_renamed) || (has_default && !property.ty.collection) {
            return None;
        }
        self.path_in_document(
            place.member(property.descriptor.column),
            property,
            rest,
            aspect,
        )
    }

    /// A subquery over a collection of complex values, of strings or of integers.
    pub(super) fn members_in_document(
        &mut self,
        place: JsonPlace,
        property: &Property,
    ) -> Option<Subquery> {
        if !property.ty.collection || property.ty.nullable {
            return None;
        }
        let array = if place.names.is_empty() {
            place.json
        } else {
            let default = property.default_value().unwrap_or_default();
            default
                .into_members()
                .is_empty()
                .then(|| place.value(Type::Json))?
        };
        if let ValueKind::Struct(ty) = property.ty.kind {
            let rows = self.new_rows(Source::Objects(array));
            let object = Expr::new(Node::Member(rows.number), Type::Json);
            let member = Variable::Object(JsonPlace::new(object), ty);
            return (!self.model[ty].is_entity()).then_some(Subquery { rows, member });
        }
        let ty = scalar_type(self.model, property.ty.kind)?;
        let rows = self.new_rows(Source::Members(array, ty));
        let member = Variable::Member(Expr::new(Node::Member(rows.number), ty));
        (ty == Type::String || ty.is_integer()).then_some(Subquery { rows, member })
    }

    /// Translates a dynamic property. Only a string or a Boolean is sure to be stored plainly.
    pub(super) fn dynamic_property(
        &self,
        owner: StoredStruct<'_>,
        name: &str,
        aspect: PathAspect,
    ) -> Option<Expr> {
        let properties = self.column(owner, owner.layout.dynamic_column?)?;
        let place = JsonPlace::new(properties).member(name);
        match aspect {
            PathAspect::IfOfType(ty @ (Type::String | Type::Boolean)) => Some(place.value(ty)),
            _ => None,
        }
    }
}

/// Translates steps into JSON of which the model knows nothing.
fn path_in_plain_json(place: JsonPlace, steps: &[PathStep], aspect: PathAspect) -> Option<Expr> {
    let place = steps.iter().try_fold(place, |place, step| match step {
        PathStep::Named(name) => Some(place.member(name)),
        _ => None,
    })?;
    match aspect {
        PathAspect::Presence if !steps.is_empty() => Some(place.value(Type::Json)),
        PathAspect::IfOfType(ty) if ty.is_integer() => Some(place.value(Type::Decimal)),
        PathAspect::IfOfType(ty @ (Type::String | Type::Boolean | Type::Decimal)) => {
            Some(place.value(ty))
        }
        _ => None,
    }
}
