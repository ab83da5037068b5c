//! A request body as the engine reads it, whatever its format. A value is decoded only when its type is known, since the
//! type of an entity that is updated is that of the stored one.

use crate::model::{Mask, Model, Property, StructId, TypeRef, ValueKind};
use crate::url::Item;
use crate::value::text::Text;
use crate::value::{Primitive, Value, ValueError};

pub(crate) trait BodyValue: Send + Sync {
    fn is_null(&self) -> bool;

    /// The text, if it is a string.
    fn text(&self) -> Option<&str>;

    /// A primitive, enumeration or untyped value. Of a collection's type, only the members' matters.
    fn scalar(&self, model: &Model, ty: &TypeRef) -> Result<Value<'static>, ValueError>;

    fn members(&self) -> Result<Vec<&dyn BodyValue>, ValueError>;

    fn object(&self) -> Result<BodyObject<'_>, ValueError>;

    /// The bytes of a stream that is given inline, where the format has a form of its own for this media type.
    fn embedded(&self, _media_type: &str) -> Option<Vec<u8>> {
        None
    }

    /// Whether it is what its format shows of a value that the format cannot carry exactly. That value then stays.
    ///
    /// What the mask hides from the caller takes no part in the comparison, or the answer would confirm a guess at it.
    fn echoes(&self, _model: &Model, _mask: &Mask, _ty: &TypeRef, _old: &Value<'_>) -> bool {
        false
    }

    /// The same for a dynamic property, whose type the format may not have carried either.
    fn repeats(&self, _model: &Model, _mask: &Mask, _old: &Value<'_>) -> bool {
        false
    }

    /// The value, if it is one of the user's structs already.
    fn finished(&self) -> Option<Value<'static>> {
        None
    }
}

/// An entity, a complex value, or the parameters of an action.
#[derive(Clone, Default)]
pub(crate) struct BodyObject<'c> {
    pub(crate) type_name: Option<&'c str>,
    pub(crate) id: Option<&'c str>,
    pub(crate) etag: Option<&'c str>,
    /// The set that it says it is in.
    pub(crate) set: Option<&'c str>,
    /// In a delta: that it is removed, and whether it is also deleted.
    pub(crate) removed: Option<bool>,
    pub(crate) members: Vec<BodyMember<'c>>,
}

#[derive(Clone, Copy)]
pub(crate) struct BodyMember<'c> {
    /// Empty for an annotation of the object itself.
    pub(crate) name: &'c str,
    pub(crate) kind: MemberKind<'c>,
    pub(crate) value: &'c dyn BodyValue,
    pub(crate) type_name: Option<&'c str>,
    /// That of a stream that is given inline.
    pub(crate) media_type: Option<&'c str>,
    /// Whether the URL addresses this member, so that the body is only its value.
    pub(crate) is_addressed: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum MemberKind<'c> {
    /// The whole value.
    Value,
    /// The ids of entities to relate.
    Bind,
    /// The ids of entities to relate no longer.
    Unbind,
    /// Changes to a collection of related entities.
    Delta,
    Annotation(&'c str),
}

impl<'c> BodyObject<'c> {
    /// The value that the object gives a property, if it gives one.
    pub(super) fn value_of(&self, name: &str) -> Option<&'c dyn BodyValue> {
        let member = self
            .members
            .iter()
            .find(|member| member.name == name && member.kind == MemberKind::Value)?;
        Some(member.value)
    }

    /// The same for a primitive property, if the value is valid and not null.
    pub(super) fn scalar_of(&self, model: &Model, property: &Property) -> Option<Value<'static>> {
        self.value_of(property.name())
            .filter(|value| !value.is_null())?
            .scalar(model, &property.ty)
            .ok()
    }
}

impl<'c> BodyMember<'c> {
    pub(crate) fn new(name: &'c str, given: MemberKind<'c>, content: &'c dyn BodyValue) -> Self {
        Self {
            name,
            kind: given,
            value: content,
            type_name: None,
            media_type: None,
            is_addressed: false,
        }
    }

    /// The entities of a navigation property.
    pub(super) fn entries(&self, collection: bool) -> Result<Vec<BodyObject<'c>>, ValueError> {
        let by_id = matches!(self.kind, MemberKind::Bind | MemberKind::Unbind);
        let contents = match (collection, self.value) {
            (false, _) if self.kind == MemberKind::Delta => {
                return Err(ValueError::new("only a collection takes a delta"));
            }
            (false, content) if content.is_null() => Vec::new(),
            (true, content) if !(by_id && content.text().is_some()) => content.members()?,
            (_, content) => vec![content],
        };
        let entry = |content: &'c dyn BodyValue| {
            if !by_id {
                return content.object();
            }
            let id = content
                .text()
                .ok_or_else(|| ValueError::new("expected the URL of an entity"))?;
            Ok(BodyObject {
                id: Some(id),
                removed: (self.kind == MemberKind::Unbind).then_some(false),
                ..BodyObject::default()
            })
        };
        contents.into_iter().map(entry).collect()
    }
}

/// Values from a URL, raw values and streams.
impl BodyValue for Value<'static> {
    fn is_null(&self) -> bool {
        Value::is_null(self)
    }

    fn text(&self) -> Option<&str> {
        if let Self::String(text) = self {
            Some(text)
        } else {
            None
        }
    }

    fn scalar(&self, model: &Model, ty: &TypeRef) -> Result<Value<'static>, ValueError> {
        match (self, self.primitive(), ty.kind) {
            (_, _, ValueKind::Untyped) | (Self::Integer(_), _, ValueKind::Enum(_)) => {
                Ok(self.clone())
            }
            (
                _,
                Some(Primitive::Spatial(_, form)),
                ValueKind::Primitive(Primitive::Spatial(_, wanted)),
            ) if wanted.admits(form) => Ok(self.clone()),
            (_, Some(own), ValueKind::Primitive(wanted)) if own == wanted => Ok(self.clone()),
            (_, Some(own), ValueKind::Primitive(wanted))
                if own.is_numeric() && wanted.is_numeric() =>
            {
                model.parse(ty.kind, &Text(self).to_string())
            }
            (Self::String(text), _, kind) => model.parse(kind, text),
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
        let record = self
            .instance()
            .and_then(|instance| instance.record())
            .ok_or_else(|| ValueError::expected("an object", self))?;
        let mut object = BodyObject::default();
        for (name, value) in &record.extras {
            match name
                .split_once('@')
                .map(|(name, term)| (name, term.trim_start_matches("odata.")))
            {
                None => object
                    .members
                    .push(BodyMember::new(name, MemberKind::Value, value)),
                Some(("", "type")) => {
                    object.type_name = value.text().and_then(|name| name.rsplit('#').next())
                }
                Some(("", "id")) => object.id = value.text(),
                Some((name, "bind")) => {
                    object
                        .members
                        .push(BodyMember::new(name, MemberKind::Bind, value))
                }
                Some(_) => {}
            }
        }
        Ok(object)
    }

    fn finished(&self) -> Option<Value<'static>> {
        self.instance()
            .filter(|instance| {
                instance
                    .record()
                    .is_none_or(|record| record.inner.is_some())
            })
            .map(|_| self.clone())
    }
}

/// Adds to the items of `$expand` the entities that a body has inline, which its response must show (Protocol 11.4.2.2).
pub(crate) fn inline_expansion(
    model: &Model,
    declared: StructId,
    content: &dyn BodyValue,
    expand: &mut Vec<Item>,
) {
    let Ok(object) = content.object() else { return };
    let ty = object
        .type_name
        .and_then(|name| model.struct_named(name))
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
        if !entities.iter().any(|entity| {
            entity
                .object()
                .is_ok_and(|entity| entity.id.is_none() || !entity.members.is_empty())
        }) {
            continue;
        }
        let cast = (!model.is_a(declared, navigation.owner))
            .then(|| model[navigation.owner].name.qualified.clone());
        let path: Vec<_> = cast.into_iter().chain([navigation.name.clone()]).collect();
        if expand
            .iter()
            .all(|item| !item.path.contains(&navigation.name))
        {
            expand.push(Item {
                path: path.clone(),
                ..Item::default()
            });
        }
        if let Some(item) = expand
            .iter_mut()
            .find(|item| item.path == path && item.options.levels.is_none())
        {
            entities.iter().for_each(|entity| {
                inline_expansion(model, navigation.target, *entity, &mut item.options.expand)
            });
        }
    }
}
