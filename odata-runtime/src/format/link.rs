//! Builds the ids and links that a response carries. Every URL is absolute, and a client can
//! request it unchanged.

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, PercentEncode, utf8_percent_encode};

use super::{PayloadType, Version, legacy};
use crate::engine::{ALL_SET, Location, LocationStep, ResultSet};
use crate::model::{Mask, Model, Property, SetId, StructId, TypeRef, ValueKind};
use crate::plan::{ExpandForm, NestedProjection, PathStep, StructuredType};
use crate::value::text::Text;
use crate::value::{Instance, Key, Primitive, Value};

const ESCAPED_IN_SEGMENT: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'-')
    .remove(b'.')
    .remove(b'_')
    .remove(b'~')
    .remove(b'$')
    .remove(b'\'')
    .remove(b'(')
    .remove(b')')
    .remove(b'*')
    .remove(b',')
    .remove(b'=')
    .remove(b'@');

const ESCAPED_IN_QUERY: &AsciiSet = &ESCAPED_IN_SEGMENT.remove(b'/').remove(b':').remove(b';');

/// Percent-encodes one segment of a path.
pub(crate) fn escape(segment: &str) -> String {
    utf8_percent_encode(segment, ESCAPED_IN_SEGMENT).collect()
}

/// Percent-encodes the value of a query option.
pub(super) fn escape_query_value(value: &str) -> PercentEncode<'_> {
    utf8_percent_encode(value, ESCAPED_IN_QUERY)
}

/// Appends query options, given as unescaped names and values, to a URL that has no query.
pub(crate) fn query_link(url: &str, options: &[(String, String)]) -> String {
    let mut link = url.to_owned();
    for (position, (name, value)) in options.iter().enumerate() {
        let separator = if position == 0 { '?' } else { '&' };
        let name = escape(name).replace('=', "%3D");
        let value = escape_query_value(value);
        link.push_str(&format!("{separator}{name}={value}"));
    }
    link
}

/// Builds the URLs of one response. The writers also get the model and the version from here.
#[derive(Clone, Copy)]
pub(crate) struct LinkBuilder<'a> {
    pub(crate) model: &'a Model,
    /// The parts of the model that are hidden from this response.
    pub(crate) mask: &'a Mask,
    /// The service root, with its final slash.
    pub(crate) root: &'a str,
    pub(crate) version: Version,
    /// The text that follows the cursor in every `$skiptoken`.
    pub(crate) skip_token_suffix: &'a str,
}

/// The id of an entity, which is the entity's canonical URL.
pub(super) struct EntityId {
    pub(super) url: String,
    /// The type that the model declares at the URL. The entity may be of a derived type.
    pub(super) declared_type: Option<StructId>,
}

/// The path of a location from the service root.
pub(crate) struct CanonicalPath {
    pub(crate) path: String,
    /// The structured type that the model declares at that path.
    pub(super) declared_type: Option<StructId>,
}

impl LinkBuilder<'_> {
    /// The URL of the metadata document.
    pub(crate) fn metadata_url(&self) -> String {
        [self.root, "$metadata"].concat()
    }

    /// The canonical URL of a location.
    pub(crate) fn canonical_url(&self, location: &Location) -> String {
        let path = self.canonical_path(location).path;
        [self.root, &path].concat()
    }

    pub(super) fn entity_id(&self, set: SetId, entity: &dyn Instance) -> EntityId {
        let CanonicalPath {
            path,
            declared_type,
        } = self.canonical_path(&Location::of(self.model, set, entity));
        EntityId {
            url: format!("{}{path}", self.root),
            declared_type,
        }
    }

    pub(crate) fn canonical_path(&self, location: &Location) -> CanonicalPath {
        let model = self.model;
        let set = &model[location.set];
        let mut path = escape(&set.name);
        let mut declared_type = Some(set.ty);
        if !set.singleton {
            path += &self.key_predicate(set.ty, &location.key);
        }
        for step in &location.path {
            match step {
                LocationStep::Field(owner, field) => {
                    let Some(property) = model[*owner].properties.get(*field) else {
                        continue;
                    };
                    path += &self.member_path(declared_type, property.owner, property.name());
                    declared_type = property.ty.as_struct();
                }
                LocationStep::Named(name) => path += &format!("/{}", escape(name)),
                LocationStep::Index(position) => path += &format!("/{position}"),
                LocationStep::Contained(id, key) => {
                    let navigation = &model[*id];
                    path += &self.member_path(declared_type, navigation.owner, &navigation.name);
                    if navigation.collection {
                        path += &self.key_predicate(navigation.target, key);
                    }
                    declared_type = Some(navigation.target);
                }
            }
        }
        CanonicalPath {
            path,
            declared_type,
        }
    }

    /// The path, with a leading slash, from an instance of `declared_type` to the member `name`
    /// of the type `owner`. The path starts with a type cast if `owner` is a derived type.
    pub(super) fn member_path(
        &self,
        declared_type: Option<StructId>,
        owner: StructId,
        name: &str,
    ) -> String {
        match declared_type {
            Some(ty) if !self.model.is_a(ty, owner) => {
                let cast = escape(&self.model[owner].name.qualified);
                format!("/{cast}/{}", escape(name))
            }
            _ => format!("/{}", escape(name)),
        }
    }

    /// Appends a type cast segment to a URL.
    pub(super) fn with_cast(&self, url: &str, ty: StructId) -> String {
        format!("{url}/{}", escape(&self.model[ty].name.qualified))
    }

    /// The entity set of an instance. A row of `$all` names its set itself, and any other instance
    /// is in the set of the type that the query plan has for it.
    pub(super) fn entity_set_of(
        &self,
        instance: &dyn Instance,
        planned_type: Option<&StructuredType>,
    ) -> Option<SetId> {
        let set_position = instance
            .record()
            .and_then(|record| record.extra(ALL_SET))
            .and_then(Value::to_integer);
        let set_of_row =
            set_position.and_then(|position| self.model.all_sets().nth(position.try_into().ok()?));
        match set_of_row {
            Some((id, _)) => Some(id),
            None => planned_type.and_then(|ty| ty.set),
        }
    }

    /// The link to the page that follows `page`, or `None` if `page` is the last one. `options` are
    /// the query options that `page` was requested with.
    pub(crate) fn next_link(
        &self,
        url: &str,
        options: &[(String, String)],
        page: &ResultSet,
    ) -> Option<String> {
        let skip_token = page.next.as_ref()?.encode() + self.skip_token_suffix;
        let mut next_options = Vec::with_capacity(options.len() + 1);
        for (name, value) in options {
            let value = match name.as_str() {
                "$skip" | "$skiptoken" => continue,
                "$top" => match value.trim().parse::<usize>() {
                    Ok(top) => top.saturating_sub(page.nodes.len()).to_string(),
                    Err(_) => value.clone(),
                },
                _ => value.clone(),
            };
            next_options.push((name.clone(), value));
        }
        next_options.push(("$skiptoken".to_owned(), skip_token));
        Some(query_link(url, &next_options))
    }

    /// The next link of an expanded collection whose navigation property is at `url`, or `None` if
    /// `page` is the last page.
    pub(super) fn nested_next_link(
        &self,
        url: &str,
        expansion: &NestedProjection,
        page: &ResultSet,
    ) -> Option<String> {
        page.next.as_ref()?;
        let mut url = match expansion.steps.last() {
            Some(PathStep::Cast(ty)) => self.with_cast(url, *ty),
            _ => url.to_owned(),
        };
        if expansion.form == ExpandForm::References {
            url.push_str("/$ref");
        }
        self.next_link(&url, &expansion.next_link_options, page)
    }

    /// The percent-encoded key predicate of an entity, such as `(1)` or `(Order=1,Line=2)`.
    fn key_predicate(&self, ty: StructId, key: &Key) -> String {
        let ty = &self.model[ty];
        // A single integer is the most common key, and has nothing to escape.
        if let (Key::Integer(number), Some(property)) = (key, ty.properties_at(&ty.key).next())
            && !self.version.is_legacy()
            && matches!(property.ty.kind, ValueKind::Primitive(primitive) if primitive.is_numeric())
        {
            return ["(", itoa::Buffer::new().format(*number), ")"].concat();
        }
        let format_part = |(property, value): (&Property, Value<'_>)| {
            let literal = self.key_literal(&property.ty, &value);
            if ty.key.len() == 1 {
                literal
            } else {
                format!("{}={literal}", property.name())
            }
        };
        let parts: Vec<_> = ty
            .properties_at(&ty.key)
            .zip(key.parts())
            .map(format_part)
            .collect();
        escape(&format!("({})", parts.join(",")))
    }

    /// The value of a key property as a URL literal, before percent-encoding.
    fn key_literal(&self, ty: &TypeRef, value: &Value<'_>) -> String {
        match (value, ty.kind) {
            (Value::String(text), _) => format!("'{}'", text.replace('\'', "''")),
            (Value::Integer(number), ValueKind::Enum(id)) if self.version.is_legacy() => {
                format!("'{}'", self.model[id].format_value(*number))
            }
            _ if self.version.is_legacy() => {
                legacy::literal(value, PayloadType::from_declaration(ty))
            }
            (Value::Integer(number), ValueKind::Enum(id)) => {
                let enum_type = &self.model[id];
                format!(
                    "{}'{}'",
                    enum_type.name.qualified,
                    enum_type.format_value(*number)
                )
            }
            (_, ValueKind::Primitive(Primitive::Duration)) => format!("duration'{}'", Text(value)),
            _ => Text(value).to_string(),
        }
    }
}
