//! Represents a request body that was sent in Atom or in the JSON of V2 or V3.
//!
//! The readers of these formats build a [`ParsedBody`], which separates control information from
//! data. The engine decodes the data later, when it knows the types, through `BodyValue`.

mod compare;
mod decode;

use percent_encoding::percent_decode_str;

use crate::engine::BodyValue;
use crate::format::Version;
use crate::support::json::Json;
use crate::value::spatial::SpatialShape;

/// A request body, or any value inside one, with its control information in separate fields.
#[derive(Default)]
pub(crate) struct ParsedBody {
    /// Whether primitive values are written in the syntax of V2 and V3.
    pub(super) is_legacy: bool,
    pub(super) form: BodyForm,
    /// The type that the body names for the value.
    pub(super) type_name: Option<String>,
    /// The id of an entity or an entity reference.
    pub(super) id: Option<String>,
    pub(super) etag: Option<String>,
    /// The properties, bindings and annotations of a structured value.
    pub(super) members: Vec<ParsedMember>,
}

/// The syntactic form that a value has in the body.
#[derive(Default)]
pub(super) enum BodyForm {
    /// A structured value, whose contents are in `ParsedBody::members`.
    #[default]
    Object,
    Null,
    /// A JSON value other than an array. The members of an object are in `ParsedBody::members` too.
    Json(Json),
    /// The text of an XML element. Blank text can also mean an empty collection or an empty object.
    Text(String),
    /// A GML shape, with the coordinates in the order of the body, and the shape's SRID.
    Shape(SpatialShape, Option<u32>),
    /// The members of a collection.
    List(Vec<ParsedBody>),
}

/// A property, binding or annotation of a structured value.
pub(super) struct ParsedMember {
    /// The name of the property. The name is empty for an annotation of the whole value.
    pub(super) name: String,
    pub(super) role: MemberRole,
    pub(super) content: ParsedBody,
}

/// What the content of a member means for the property that the member names.
#[derive(PartialEq, Eq)]
pub(super) enum MemberRole {
    /// The content is the property's value.
    Value,
    /// The content has the ids of existing entities to bind to the navigation property.
    Bind,
    /// The content is the value of an annotation with this term.
    Annotation(String),
}

/// Converts a type name from a body to the name that the model uses. A URL before `#` is dropped,
/// and the temporal types of V2 and V3 become their counterparts in version 4.
pub(super) fn normalize_type_name(written: &str) -> String {
    let name = written.rsplit('#').next().unwrap_or(written).trim();
    let member_name = collection_member_type(name);
    let model_name = match member_name.unwrap_or(name) {
        "Edm.DateTime" => "Edm.DateTimeOffset",
        "Edm.Time" => "Edm.Duration",
        other => other,
    };
    if member_name.is_some() {
        format!("Collection({model_name})")
    } else {
        model_name.to_owned()
    }
}

/// Returns `T` for the type name `Collection(T)`, and `None` for any other name.
fn collection_member_type(type_name: &str) -> Option<&str> {
    type_name.strip_prefix("Collection(")?.strip_suffix(')')
}

/// Whether `url` is just the navigation link of the property `name` of the entity with `entity_id`.
/// A client that sends a response back includes such links, and they ask for no change.
pub(super) fn is_navigation_link(entity_id: Option<&str>, name: &str, url: &str) -> bool {
    let segments = last_two_segments(url);
    let [last, parent] = &segments[..] else {
        return false;
    };
    last == name && entity_id.is_none_or(|id| last_two_segments(id).first() == Some(parent))
}

/// The last two segments of a URL, decoded and in reverse order. Type casts are skipped.
fn last_two_segments(url: &str) -> Vec<String> {
    let is_type_cast = |segment: &str| segment.contains('.') && !segment.contains('(');
    url.trim()
        .rsplit('/')
        .map(|segment| percent_decode_str(segment).decode_utf8_lossy())
        .filter(|segment| !is_type_cast(segment))
        .take(2)
        .map(Into::into)
        .collect()
}

impl ParsedBody {
    /// Creates a value that has no control information and no members.
    pub(super) fn new(version: Version, form: BodyForm) -> Self {
        Self {
            is_legacy: version.is_legacy(),
            form,
            ..Self::default()
        }
    }

    pub(super) fn add_member(&mut self, name: &str, role: MemberRole, content: Self) {
        self.members.push(ParsedMember {
            name: name.to_owned(),
            role,
            content,
        });
    }

    /// Adds a property whose value may consist of inline entities. In V2 and V3, a list of entities
    /// that have nothing but ids is a binding, which adds to the entities that are already related.
    pub(super) fn add_inline(&mut self, name: &str, content: Self) {
        let is_only_id = |item: &Self| item.id.is_some() && item.members.is_empty();
        match content.form {
            BodyForm::List(items)
                if self.is_legacy && !items.is_empty() && items.iter().all(is_only_id) =>
            {
                self.add_binding(name, items.into_iter().filter_map(|item| item.id).collect());
            }
            _ => self.add_member(name, MemberRole::Value, content),
        }
    }

    /// Binds the entities with these ids to a navigation property.
    pub(super) fn add_binding(&mut self, name: &str, ids: Vec<String>) {
        let with_form = |form| Self {
            form,
            ..Self::default()
        };
        let id_value = |id| with_form(BodyForm::Text(id));
        let content = match <[String; 1]>::try_from(ids) {
            Ok([id]) => id_value(id),
            Err(ids) => with_form(BodyForm::List(ids.into_iter().map(id_value).collect())),
        };
        self.add_member(name, MemberRole::Bind, content);
    }

    /// Takes a property's value out of the object that wraps it. A wrapper has exactly one member,
    /// whose name satisfies `is_wrapper_name`. Any other body comes back unchanged as the error.
    pub(crate) fn into_wrapped_value(
        mut self,
        is_wrapper_name: impl Fn(&str) -> bool,
    ) -> Result<Self, Box<Self>> {
        let is_wrapper = match &self.members[..] {
            [member] => member.role == MemberRole::Value && is_wrapper_name(&member.name),
            _ => false,
        };
        if is_wrapper && let Some(member) = self.members.pop() {
            let mut value = member.content;
            value.type_name = value.type_name.or(self.type_name);
            return Ok(value);
        }
        Err(Box::new(self))
    }

    /// Converts a link in the JSON of V2 or V3, such as `{"uri": "…"}`, to an entity reference. Any
    /// other body is returned unchanged.
    pub(crate) fn into_reference(self) -> Self {
        match self.into_wrapped_value(|name| matches!(name, "uri" | "url")) {
            Ok(url) => Self {
                id: url.text().map(str::to_owned),
                ..Self::default()
            },
            Err(body) => *body,
        }
    }

    pub(crate) fn type_name(&self) -> Option<&str> {
        self.type_name.as_deref()
    }

    /// Whether the value is an XML element that contains at most white space.
    fn is_blank(&self) -> bool {
        matches!(&self.form, BodyForm::Text(text) if text.trim_ascii().is_empty())
    }

    /// The members that give a property's value, as opposed to bindings and annotations.
    fn property_values(&self) -> impl Iterator<Item = &ParsedMember> {
        self.members
            .iter()
            .filter(|member| member.role == MemberRole::Value)
    }
}
