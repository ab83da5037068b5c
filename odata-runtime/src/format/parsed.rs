//! A request body in Atom or in the JSON of V2 or V3, with its control information taken out.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::legacy;
use crate::engine::{BodyMember, BodyObject, BodyValue, MemberKind};
use crate::model::{Mask, Model, Property, TypeRef, ValueKind};
use crate::support::json::Json;
use crate::support::wording::excerpt;
use crate::value::spatial::{Earth, Figure};
use crate::value::{Instance, Primitive, Record, Spatial, Value, ValueError, text};

#[derive(Default)]
pub(crate) struct ParsedBody {
    /// Whether its values have the forms of V2 and V3.
    pub(super) legacy: bool,
    pub(super) form: Form,
    pub(super) type_name: Option<String>,
    pub(super) id: Option<String>,
    pub(super) etag: Option<String>,
    pub(super) members: Vec<Entry>,
}

#[derive(Default)]
pub(super) enum Form {
    #[default]
    Object,
    Null,
    /// A JSON value that is no array; an object has its members as well.
    Json(Json),
    /// The text of an XML element. If it is blank, it may also be an empty collection or an empty object.
    Text(String),
    /// GML, with the coordinates in the order that they are written in, and the reference system.
    Figure(Figure, Option<u32>),
    List(Vec<ParsedBody>),
}

pub(super) struct Entry {
    pub(super) name: String,
    pub(super) relation: Relation,
    pub(super) content: ParsedBody,
}

#[derive(PartialEq, Eq)]
pub(super) enum Relation {
    Value,
    Bind,
    Annotation(String),
}

/// A type's name as the model has it.
pub(super) fn type_name(written: &str) -> String {
    let name = written.rsplit('#').next().unwrap_or(written).trim();
    let member = name
        .strip_prefix("Collection(")
        .and_then(|name| name.strip_suffix(')'));
    let known = match member.unwrap_or(name) {
        "Edm.DateTime" => "Edm.DateTimeOffset",
        "Edm.Time" => "Edm.Duration",
        other => other,
    };
    if member.is_some() {
        format!("Collection({known})")
    } else {
        known.to_owned()
    }
}

/// Whether a link is the own navigation property of the entity at `own`, as a response had it, and so asks for nothing.
pub(super) fn is_deferred(own: Option<&str>, name: &str, url: &str) -> bool {
    // The last segments of a URL, from the end, without type casts.
    let segments = |url: &str| -> Vec<String> {
        let all = url
            .trim()
            .rsplit('/')
            .map(|segment| percent_encoding::percent_decode_str(segment).decode_utf8_lossy());
        all.filter(|segment| !segment.contains('.') || segment.contains('('))
            .take(2)
            .map(Into::into)
            .collect()
    };
    match &segments(url)[..] {
        [last, parent] => {
            last == name && own.is_none_or(|own| segments(own).first() == Some(parent))
        }
        _ => false,
    }
}

impl ParsedBody {
    pub(super) fn of(legacy: bool, form: Form) -> Self {
        Self {
            legacy,
            form,
            ..Self::default()
        }
    }

    pub(super) fn add(&mut self, name: &str, relation: Relation, content: Self) {
        self.members.push(Entry {
            name: name.to_owned(),
            relation,
            content,
        });
    }

    /// Adds the entities of a navigation property. If they are only ids, they join those that are related already.
    pub(super) fn add_inline(&mut self, name: &str, content: Self) {
        let is_id = |item: &Self| item.id.is_some() && item.members.is_empty();
        match content.form {
            Form::List(items) if self.legacy && !items.is_empty() && items.iter().all(is_id) => {
                self.add_ids(name, items.into_iter().filter_map(|item| item.id).collect());
            }
            _ => self.add(name, Relation::Value, content),
        }
    }

    pub(super) fn add_ids(&mut self, name: &str, ids: Vec<String>) {
        let id = |id| Self::of(false, Form::Text(id));
        let content = match <[String; 1]>::try_from(ids) {
            Ok([only]) => id(only),
            Err(ids) => Self::of(false, Form::List(ids.into_iter().map(id).collect())),
        };
        self.add(name, Relation::Bind, content);
    }

    /// What is inside the object that wraps a property's value. `accepts` says which names a wrapper may have.
    pub(crate) fn unwrapped(mut self, accepts: impl Fn(&str) -> bool) -> Result<Self, Box<Self>> {
        match (self.members.pop(), self.members.is_empty()) {
            (Some(only), true) if only.relation == Relation::Value && accepts(&only.name) => {
                Ok(Self {
                    type_name: only.content.type_name.clone().or(self.type_name),
                    ..only.content
                })
            }
            (last, _) => {
                self.members.extend(last);
                Err(Box::new(self))
            }
        }
    }

    /// A link as V2 and V3 write it in JSON, as the reference that it is.
    pub(crate) fn into_reference(self) -> Self {
        match self.unwrapped(|name| matches!(name, "uri" | "url")) {
            Ok(url) => Self {
                id: url.text().map(str::to_owned),
                ..Self::default()
            },
            Err(other) => *other,
        }
    }

    pub(crate) fn type_name(&self) -> Option<&str> {
        self.type_name.as_deref()
    }

    fn is_blank(&self) -> bool {
        matches!(&self.form, Form::Text(text) if text.trim_ascii().is_empty())
    }

    fn expected(&self, what: &str) -> ValueError {
        let found = match &self.form {
            Form::Object => "a structured value".to_owned(),
            Form::Null => "null".to_owned(),
            Form::Json(json) => json.kind().to_owned(),
            Form::Text(text) => format!("the text '{}'", excerpt(text)),
            Form::Figure(..) => "a spatial value".to_owned(),
            Form::List(_) => "a collection".to_owned(),
        };
        ValueError::new(format!("expected {what}, found {found}"))
    }

    /// Whether it is what its format shows of a string or an instant.
    fn approximates(&self, old: &Value<'_>) -> bool {
        match (&self.form, old) {
            (Form::Text(text), Value::String(old)) => super::xml::legal(old) == *text,
            (Form::Json(Json::String(text)) | Form::Text(text), Value::DateTimeOffset(instant))
                if self.legacy =>
            {
                let zones: &[bool] = if instant.offset().local_minus_utc() == 0 {
                    &[true, false]
                } else {
                    &[false]
                };
                zones.iter().any(|utc| {
                    legacy::ticks(instant, *utc) == *text || legacy::zoned_text(old, *utc) == *text
                })
            }
            _ => false,
        }
    }

    /// Whether it gives the whole of a value as the format shows it, and nothing else.
    fn is_unchanged(&self, model: &Model, mask: &Mask, ty: &TypeRef, old: &Value<'_>) -> bool {
        match (&self.form, old) {
            (Form::Null, _) | (_, Value::Null) => self.is_null() && old.is_null(),
            (Form::List(items), Value::Collection(old)) => {
                items.len() == old.len()
                    && items
                        .iter()
                        .zip(old)
                        .all(|(item, old)| item.is_unchanged(model, mask, ty, old))
            }
            (_, Value::Collection(old)) => {
                old.is_empty() && self.is_blank() && (ty.collection || self.is_collection())
            }
            (Form::Object, Value::Structured(old)) => self.has_only(model, mask, old.instance()),
            (_, Value::Structured(old)) => {
                self.is_blank()
                    && self.type_name.is_some()
                    && !self.is_collection()
                    && self.has_only(model, mask, old.instance())
            }
            _ => {
                let shown = |value: &Value<'_>| (value.primitive(), text::Text(value).to_string());
                let is_typed = ty.kind == ValueKind::Untyped
                    && self.type_name.is_some()
                    && matches!(old, Value::String(_));
                (self.approximates(old) && !is_typed)
                    || self
                        .scalar(model, ty)
                        .is_ok_and(|new| shown(&new) == shown(old))
            }
        }
    }

    fn is_collection(&self) -> bool {
        self.type_name()
            .is_some_and(|name| name.starts_with("Collection("))
    }

    /// Whether its members are those of a complex or untyped value, less what the version cannot show and what the
    /// caller may not see.
    fn has_only(&self, model: &Model, mask: &Mask, old: &dyn Instance) -> bool {
        let (ty, untyped) = (
            model.type_of(old).map(|ty| &model[ty]),
            TypeRef::plain(ValueKind::Untyped),
        );
        let values = self
            .members
            .iter()
            .filter(|entry| entry.relation == Relation::Value);
        let mut given: BTreeMap<_, _> =
            values.map(|entry| (&*entry.name, &entry.content)).collect();
        if given.len() < self.members.len()
            || ty.is_some_and(|ty| {
                ty.is_entity()
                    || self
                        .type_name()
                        .is_some_and(|name| name != ty.name.qualified)
            })
        {
            return false;
        }
        let hides = self.legacy && ty.is_some();
        let mut matches = |name: &str, ty: &TypeRef, old: &Value<'_>| match given.remove(name) {
            Some(content) => content.is_unchanged(model, mask, ty, old),
            None => hides && ty.kind == ValueKind::Untyped,
        };
        let is_seen = |property: &&Property| !mask.denied.fields.contains(&property.id());
        let mut declared = ty.into_iter().flat_map(|ty| ty.visible()).filter(is_seen);
        declared.all(|property| matches(property.name(), &property.ty, &old.get(property.field)))
            && old
                .all_named()
                .into_iter()
                .all(|(name, value)| matches(name, &untyped, &value))
            && given.is_empty()
    }

    /// The value by the type that it gives itself, or else that its collection gives it.
    fn untyped(
        &self,
        model: &Model,
        inherited: Option<&str>,
    ) -> Result<Value<'static>, ValueError> {
        let name = self.type_name().or(inherited);
        let member = name.and_then(|name| name.strip_prefix("Collection(")?.strip_suffix(')'));
        match (&self.form, name.and_then(Primitive::named)) {
            (Form::Null, _) => Ok(Value::Null),
            (Form::List(items), _) => items
                .iter()
                .map(|item| item.untyped(model, member))
                .collect::<Result<_, _>>()
                .map(Value::Collection),
            (_, Some(primitive)) => {
                self.scalar(model, &TypeRef::plain(ValueKind::Primitive(primitive)))
            }
            _ if member.is_some() => self.members().map(|_| Value::Collection(Vec::new())),
            (Form::Text(text), _) if self.type_name.is_none() || !self.is_blank() => {
                Ok(Value::String(text.clone().into()))
            }
            (Form::Json(Json::String(text)), _) if text.starts_with("/Date(") => {
                crate::value::legacy::parse(Primitive::DateTimeOffset, text)
                    .or_else(|_| Ok(Value::String(text.clone().into())))
            }
            (Form::Json(json), _) if !matches!(json, Json::Object(_)) => {
                json.scalar(model, &TypeRef::plain(ValueKind::Untyped))
            }
            (Form::Figure(..), _) => Err(ValueError::new("a spatial value needs its type")),
            _ => {
                let values = self
                    .members
                    .iter()
                    .filter(|entry| entry.relation == Relation::Value);
                let values = values.map(|entry| {
                    Ok((Arc::from(&*entry.name), entry.content.untyped(model, None)?))
                });
                values.collect::<Result<_, _>>().map(Record::object)
            }
        }
    }
}

impl BodyValue for ParsedBody {
    fn is_null(&self) -> bool {
        matches!(self.form, Form::Null)
    }

    fn text(&self) -> Option<&str> {
        match &self.form {
            Form::Text(text) | Form::Json(Json::String(text)) => Some(text),
            _ => None,
        }
    }

    fn scalar(&self, model: &Model, ty: &TypeRef) -> Result<Value<'static>, ValueError> {
        let parse = if self.legacy {
            crate::value::legacy::parse
        } else {
            text::parse
        };
        match (&self.form, self.text(), ty.kind) {
            (_, _, ValueKind::Untyped) => self.untyped(model, None),
            (_, Some(text), ValueKind::Primitive(Primitive::String)) => {
                Ok(Value::String(text.to_owned().into()))
            }
            // Base64 in XML may be broken into lines.
            (Form::Text(text), _, ValueKind::Primitive(Primitive::Binary)) => parse(
                Primitive::Binary,
                &text.split_ascii_whitespace().collect::<String>(),
            ),
            (Form::Text(text), _, ValueKind::Primitive(primitive)) => {
                parse(primitive, text.trim_ascii())
            }
            (Form::Text(text), _, kind) => model.parse(kind, text.trim_ascii()),
            (_, Some(text), ValueKind::Primitive(primitive)) if primitive != Primitive::Boolean => {
                parse(primitive, text)
            }
            (Form::Json(json), ..) => json.scalar(model, ty),
            (
                Form::Figure(figure, srid),
                _,
                ValueKind::Primitive(Primitive::Spatial(earth, form)),
            ) if form.admits(figure.form()) && figure.is_sound() => {
                let figure = if earth == Earth::Round {
                    figure.mirrored()
                } else {
                    figure.clone()
                };
                Ok(Value::Spatial(Arc::new(Spatial {
                    earth,
                    srid: *srid,
                    figure,
                })))
            }
            _ => Err(self.expected(model.kind_name(ty.kind))),
        }
    }

    fn members(&self) -> Result<Vec<&dyn BodyValue>, ValueError> {
        match &self.form {
            Form::List(items) => Ok(items.iter().map(|item| item as _).collect()),
            _ if self.is_blank() => Ok(Vec::new()),
            _ => Err(self.expected("a collection")),
        }
    }

    fn object(&self) -> Result<BodyObject<'_>, ValueError> {
        if !matches!(self.form, Form::Object | Form::Json(Json::Object(_))) && !self.is_blank() {
            return Err(self.expected("an entity or a complex value"));
        }
        let members = self.members.iter().map(|entry| {
            let given = match &entry.relation {
                Relation::Value => MemberKind::Value,
                Relation::Bind => MemberKind::Bind,
                Relation::Annotation(term) => MemberKind::Annotation(term),
            };
            BodyMember {
                type_name: entry.content.type_name(),
                ..BodyMember::new(&entry.name, given, &entry.content)
            }
        });
        Ok(BodyObject {
            type_name: self.type_name(),
            id: self.id.as_deref(),
            etag: self.etag.as_deref(),
            members: members.collect(),
            ..BodyObject::default()
        })
    }

    fn echoes(&self, model: &Model, mask: &Mask, ty: &TypeRef, old: &Value<'_>) -> bool {
        match old {
            Value::Collection(_) | Value::Structured(_) => self.is_unchanged(model, mask, ty, old),
            _ => self.approximates(old),
        }
    }

    fn repeats(&self, model: &Model, mask: &Mask, old: &Value<'_>) -> bool {
        // Verbose JSON has no way to give the type of a string, and these versions have one type for several.
        let is_typed = |name: &str| !matches!(name, "Edm.DateTimeOffset" | "Edm.Duration");
        self.echoes(model, mask, &TypeRef::plain(ValueKind::Untyped), old)
            || (self.legacy
                && old.primitive().is_some()
                && !self.type_name().is_some_and(is_typed)
                && self.text().is_some_and(|text| {
                    text == legacy::zoned_text(old, false)
                        || text == legacy::zoned_text(old, true)
                        || matches!(old, Value::Date(date) if legacy::midnight_ticks(*date) == text)
                }))
    }
}
