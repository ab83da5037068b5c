//! A request body as the engine reads it, whatever its format.
//!
//! A value is decoded only once its type is known, because an entity that is updated has the type
//! of the stored one.

use crate::model::{Mask, Model, Property, StructId, TypeRef, ValueKind};
use crate::url::SelectExpandItem;
use crate::value::text::Text;
use crate::value::{Primitive, Value, ValueError};

/// One value in a body, not yet decoded. Each format implements this for its own syntax tree.
pub(crate) trait BodyValue: Send + Sync {
    fn is_null(&self) -> bool;

    /// The text, if the value is a string.
    fn text(&self) -> Option<&str>;

    /// Decodes a primitive, enumeration or untyped value. If `ty` is a collection, this is one
    /// member of it.
    fn scalar(&self, model: &Model, ty: &TypeRef) -> Result<Value<'static>, ValueError>;

    /// The members, if the value is a collection.
    fn members(&self) -> Result<Vec<&dyn BodyValue>, ValueError>;

    /// The properties and the control information, if the value is an object.
    fn object(&self) -> Result<BodyObject<'_>, ValueError>;

    /// The bytes of an inline stream, where the format writes this media type in a form of its own
    /// and not in base64.
    fn embedded(&self, _media_type: &str) -> Option<Vec<u8>> {
        None
    }

    /// Whether this is exactly what the format shows of the stored value `old`. Some formats cannot
    /// carry every value exactly, so a value that comes back as it was shown stays as it is stored.
    ///
    /// What the mask hides from the caller takes no part in the comparison, or the answer would
    /// confirm a guess at it.
    fn echoes(&self, _model: &Model, _mask: &Mask, _ty: &TypeRef, _old: &Value<'_>) -> bool {
        false
    }

    /// Like [`Self::echoes`] for a dynamic property, whose type the format may have lost too.
    fn repeats(&self, _model: &Model, _mask: &Mask, _old: &Value<'_>) -> bool {
        false
    }

    /// The value, if it is one of the user's structs already and needs no decoding.
    fn finished(&self) -> Option<Value<'static>> {
        None
    }
}

/// An entity, a complex value, or the parameters of an action.
#[derive(Clone, Default)]
pub(crate) struct BodyObject<'b> {
    pub(crate) type_name: Option<&'b str>,
    pub(crate) id: Option<&'b str>,
    pub(crate) etag: Option<&'b str>,
    /// The entity set that its context URL names.
    pub(crate) set: Option<&'b str>,
    /// What a delta asks for, if it marks the entity as removed.
    pub(crate) removed: Option<Removal>,
    pub(crate) members: Vec<BodyMember<'b>>,
}

/// How an entity is removed from a collection.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Removal {
    /// The entity leaves the collection. It is deleted only if it cannot exist elsewhere.
    Unlink,
    Delete,
}

/// One name and value of an object.
#[derive(Clone, Copy)]
pub(crate) struct BodyMember<'b> {
    /// The name of the property. It is empty for an annotation of the object itself.
    pub(crate) name: &'b str,
    pub(crate) kind: MemberKind<'b>,
    pub(crate) value: &'b dyn BodyValue,
    /// The type that the body gives the value, as a dynamic property needs.
    pub(crate) type_name: Option<&'b str>,
    /// The media type of a stream that is given inline.
    pub(crate) media_type: Option<&'b str>,
    /// Whether the URL addresses this member, so that the body is only its value.
    pub(crate) is_addressed: bool,
}

/// What a member says about its property.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum MemberKind<'b> {
    /// It gives the whole value.
    Value,
    /// It gives the ids of entities to relate.
    Bind,
    /// It gives the ids of entities to relate no longer.
    Unbind,
    /// It gives changes to a collection of related entities.
    Delta,
    /// It gives an instance annotation with this term.
    Annotation(&'b str),
}

impl Removal {
    /// The removal that the `reason` of a delta payload asks for.
    pub(crate) fn for_reason(reason: Option<&str>) -> Self {
        if reason == Some("deleted") {
            Self::Delete
        } else {
            Self::Unlink
        }
    }
}

impl<'b> BodyObject<'b> {
    /// The value that the object gives a property, if it gives one.
    pub(in crate::engine) fn value_of(&self, name: &str) -> Option<&'b dyn BodyValue> {
        let is_value =
            |member: &&BodyMember<'_>| member.name == name && member.kind == MemberKind::Value;
        self.members
            .iter()
            .find(is_value)
            .map(|member| member.value)
    }

    /// The decoded value that the object gives a primitive property, if that is valid and not null.
    pub(in crate::engine) fn scalar_of(
        &self,
        model: &Model,
        property: &Property,
    ) -> Option<Value<'static>> {
        let value = self
            .value_of(property.name())
            .filter(|value| !value.is_null())?;
        value.scalar(model, &property.ty).ok()
    }

    /// Whether the object has an id and nothing else, so that it only refers to an entity.
    pub(in crate::engine) fn is_reference(&self) -> bool {
        self.id.is_some() && self.members.is_empty()
    }

    /// Whether the object gives any property a value.
    pub(in crate::engine) fn has_values(&self) -> bool {
        self.members
            .iter()
            .any(|member| member.kind == MemberKind::Value)
    }

    /// The object's `Core.ContentID` annotation.
    pub(in crate::engine) fn content_id(&self, model: &Model) -> Option<&'b str> {
        self.members
            .iter()
            .find_map(|member| match (member.name, member.kind) {
                ("", MemberKind::Annotation(term))
                    if model.is_same_term(term, "Core.ContentID") =>
                {
                    member.value.text()
                }
                _ => None,
            })
    }
}

impl<'b> BodyMember<'b> {
    pub(crate) fn new(name: &'b str, kind: MemberKind<'b>, value: &'b dyn BodyValue) -> Self {
        Self {
            name,
            kind,
            value,
            type_name: None,
            media_type: None,
            is_addressed: false,
        }
    }

    pub(in crate::engine) fn is_annotation(&self) -> bool {
        matches!(self.kind, MemberKind::Annotation(_))
    }

    /// Whether the member gives entities by their ids alone.
    pub(in crate::engine) fn is_binding(&self) -> bool {
        matches!(self.kind, MemberKind::Bind | MemberKind::Unbind)
    }

    /// The entities that the member gives a collection-valued navigation property. A binding may
    /// give a single id in place of a list.
    pub(in crate::engine) fn entities(&self) -> Result<Vec<BodyObject<'b>>, ValueError> {
        if self.is_binding() && self.value.text().is_some() {
            return Ok(vec![self.entity_from(self.value)?]);
        }
        self.value
            .members()?
            .into_iter()
            .map(|value| self.entity_from(value))
            .collect()
    }

    /// The entity that the member gives a single-valued navigation property. Null is `None`.
    pub(in crate::engine) fn entity(&self) -> Result<Option<BodyObject<'b>>, ValueError> {
        if self.kind == MemberKind::Delta {
            return Err(ValueError::new("only a collection takes a delta"));
        }
        if self.value.is_null() {
            Ok(None)
        } else {
            self.entity_from(self.value).map(Some)
        }
    }

    fn entity_from(&self, value: &'b dyn BodyValue) -> Result<BodyObject<'b>, ValueError> {
        if !self.is_binding() {
            return value.object();
        }
        let id = value
            .text()
            .ok_or_else(|| ValueError::new("expected the URL of an entity"))?;
        let removed = (self.kind == MemberKind::Unbind).then_some(Removal::Unlink);
        Ok(BodyObject {
            id: Some(id),
            removed,
            ..BodyObject::default()
        })
    }
}

/// Parameters in a URL, raw values and streams reach the engine as values, and are read like a
/// body.
impl BodyValue for Value<'static> {
    fn is_null(&self) -> bool {
        Value::is_null(self)
    }

    fn text(&self) -> Option<&str> {
        match self {
            Self::String(text) => Some(text),
            _ => None,
        }
    }

    fn scalar(&self, model: &Model, ty: &TypeRef) -> Result<Value<'static>, ValueError> {
        match (self, self.primitive_type(), ty.kind) {
            (_, _, ValueKind::Untyped) | (Self::Integer(_), _, ValueKind::Enum(_)) => {
                Ok(self.clone())
            }
            (
                _,
                Some(Primitive::Spatial(_, actual)),
                ValueKind::Primitive(Primitive::Spatial(_, expected)),
            ) if expected.accepts(actual) => Ok(self.clone()),
            (_, Some(actual), ValueKind::Primitive(expected)) if actual == expected => {
                Ok(self.clone())
            }
            (_, Some(actual), ValueKind::Primitive(expected))
                if actual.is_numeric() && expected.is_numeric() =>
            {
                model.parse_value(ty.kind, &Text(self).to_string())
            }
            (Self::String(text), _, kind) => model.parse_value(kind, text),
            (_, _, kind) => Err(ValueError::expected(model.kind_name(kind), self)),
        }
    }

    fn members(&self) -> Result<Vec<&dyn BodyValue>, ValueError> {
        match self {
            Self::Collection(members) => Ok(members.iter().map(|member| member as _).collect()),
            other => Err(ValueError::expected("a collection", other)),
        }
    }

    fn object(&self) -> Result<BodyObject<'_>, ValueError> {
        let record = self.instance().and_then(|instance| instance.record());
        let record = record.ok_or_else(|| ValueError::expected("an object", self))?;
        let mut object = BodyObject::default();
        for (name, value) in &record.extras {
            let Some((property, term)) = name.split_once('@') else {
                object
                    .members
                    .push(BodyMember::new(name, MemberKind::Value, value));
                continue;
            };
            match (property, term.trim_start_matches("odata.")) {
                ("", "type") => {
                    object.type_name = value.text().and_then(|name| name.rsplit('#').next())
                }
                ("", "id") => object.id = value.text(),
                (_, "bind") => {
                    object
                        .members
                        .push(BodyMember::new(property, MemberKind::Bind, value))
                }
                _ => {}
            }
        }
        Ok(object)
    }

    fn finished(&self) -> Option<Value<'static>> {
        let is_struct = self
            .instance()?
            .record()
            .is_none_or(|record| record.inner.is_some());
        is_struct.then(|| self.clone())
    }
}

/// Adds to the items of `$expand` the navigation properties whose entities a body has inline. The
/// response to a deep insert must show those (Protocol 11.4.2.2).
pub(crate) fn inline_expansion(
    model: &Model,
    declared: StructId,
    body: &dyn BodyValue,
    expand: &mut Vec<SelectExpandItem>,
) {
    let Ok(object) = body.object() else { return };
    let named = object.type_name.and_then(|name| model.struct_named(name));
    let ty = named
        .filter(|ty| model.is_a(*ty, declared))
        .unwrap_or(declared);
    for member in object
        .members
        .iter()
        .filter(|member| member.kind == MemberKind::Value)
    {
        let Some(navigation) = model.navigation_named(ty, member.name).map(|id| &model[id]) else {
            continue;
        };
        let entities = member
            .value
            .members()
            .unwrap_or_else(|_| vec![member.value]);
        let is_inline =
            |entity: &&dyn BodyValue| entity.object().is_ok_and(|entity| !entity.is_reference());
        if !entities.iter().any(is_inline) {
            continue;
        }
        let mut path = Vec::new();
        if !model.is_a(declared, navigation.owner) {
            path.push(model[navigation.owner].name.qualified.clone());
        }
        path.push(navigation.name.clone());
        if expand
            .iter()
            .all(|item| !item.path.contains(&navigation.name))
        {
            expand.push(SelectExpandItem {
                path: path.clone(),
                ..SelectExpandItem::default()
            });
        }
        let item = expand
            .iter_mut()
            .find(|item| item.path == path && item.options.levels.is_none());
        if let Some(item) = item {
            for entity in entities {
                inline_expansion(model, navigation.target, entity, &mut item.options.expand);
            }
        }
    }
}
