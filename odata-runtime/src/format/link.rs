//! The URLs that a response carries: ids, context URLs and next links. All are absolute and work as they are given.

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

use super::{Typed, Version, legacy};
use crate::engine::{ALL_SET, Location, LocationStep, ResolvedPath, ResultSet};
use crate::model::{Mask, Model, SetId, StructId, TypeRef, ValueKind};
use crate::plan::{
    ExpandForm, ExprType, Listed, NestedProjection, PathStep, Projection, StructuredType,
};
use crate::value::text::Text;
use crate::value::{Instance, Key, Primitive, Value};

const IN_SEGMENT: &AsciiSet = &NON_ALPHANUMERIC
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

const IN_QUERY: &AsciiSet = &IN_SEGMENT.remove(b'/').remove(b':').remove(b';');

/// Escapes one segment of a path.
pub(crate) fn escape(segment: &str) -> String {
    utf8_percent_encode(segment, IN_SEGMENT).collect()
}

pub(crate) fn query_link(url: &str, options: &[(String, String)]) -> String {
    let mut link = url.to_owned();
    for (position, (name, value)) in options.iter().enumerate() {
        let (separator, name) = (
            if position == 0 { '?' } else { '&' },
            escape(name).replace('=', "%3D"),
        );
        link.push_str(&format!(
            "{separator}{name}={}",
            utf8_percent_encode(value, IN_QUERY)
        ));
    }
    link
}

#[derive(Clone, Copy)]
pub(crate) struct LinkBuilder<'a> {
    pub(crate) model: &'a Model,
    pub(crate) mask: &'a Mask,
    /// The service root, with its final slash.
    pub(crate) root: &'a str,
    pub(crate) version: Version,
    /// What every `$skiptoken` ends in.
    pub(crate) marks: &'a str,
}

impl LinkBuilder<'_> {
    /// The link to the page after a branch, if there is one.
    pub(crate) fn next(
        &self,
        url: &str,
        options: &[(String, String)],
        branch: &ResultSet,
    ) -> Option<String> {
        let token = (
            "$skiptoken".to_owned(),
            branch.next.as_ref()?.encode() + self.marks,
        );
        let repeated = |(name, value): &(String, String)| {
            let top = value
                .trim()
                .parse::<usize>()
                .ok()
                .filter(|_| name == "$top");
            (
                name.clone(),
                top.map_or_else(
                    || value.clone(),
                    |top| top.saturating_sub(branch.nodes.len()).to_string(),
                ),
            )
        };
        let options = options
            .iter()
            .filter(|(name, _)| !matches!(&**name, "$skip" | "$skiptoken"))
            .map(repeated);
        Some(query_link(url, &options.chain([token]).collect::<Vec<_>>()))
    }

    fn literal(&self, ty: &TypeRef, value: &Value<'_>) -> String {
        match (value, ty.kind) {
            (Value::String(text), _) => format!("'{}'", text.replace('\'', "''")),
            (Value::Integer(number), ValueKind::Enum(id)) if self.version.is_legacy() => {
                format!("'{}'", self.model[id].text(*number))
            }
            _ if self.version.is_legacy() => legacy::literal(value, Typed::declared(ty)),
            (Value::Integer(number), ValueKind::Enum(id)) => {
                format!(
                    "{}'{}'",
                    self.model[id].name.qualified,
                    self.model[id].text(*number)
                )
            }
            (_, ValueKind::Primitive(Primitive::Duration)) => format!("duration'{}'", Text(value)),
            _ => Text(value).to_string(),
        }
    }

    fn key(&self, ty: StructId, key: &Key) -> String {
        let ty = &self.model[ty];
        if let (Key::Integer(number), Some(only)) = (key, ty.fields(&ty.key).next())
            && !self.version.is_legacy()
            && matches!(only.ty.kind, ValueKind::Primitive(primitive) if primitive.is_numeric())
        {
            return ["(", itoa::Buffer::new().format(*number), ")"].concat();
        }
        let part = |(property, value): (&crate::model::Property, Value<'_>)| {
            let literal = self.literal(&property.ty, &value);
            if ty.key.len() == 1 {
                literal
            } else {
                format!("{}={literal}", property.name())
            }
        };
        escape(&format!(
            "({})",
            ty.fields(&ty.key)
                .zip(key.parts())
                .map(part)
                .collect::<Vec<_>>()
                .join(",")
        ))
    }

    /// The segments that lead from an instance of `from` to a member that `owner` declares.
    pub(crate) fn member(&self, from: Option<StructId>, owner: StructId, name: &str) -> String {
        match from {
            Some(from) if !self.model.is_a(from, owner) => {
                format!(
                    "/{}/{}",
                    escape(&self.model[owner].name.qualified),
                    escape(name)
                )
            }
            _ => format!("/{}", escape(name)),
        }
    }

    /// The canonical path of a place, and the type that the model declares there.
    pub(crate) fn path(&self, place: &Location) -> (String, Option<StructId>) {
        let (model, set) = (self.model, &self.model[place.set]);
        let (mut path, mut ty) = (escape(&set.name), Some(set.ty));
        if !set.singleton {
            path += &self.key(set.ty, &place.key);
        }
        for part in &place.path {
            match part {
                LocationStep::Field(owner, field) => {
                    let Some(property) = model[*owner].properties.get(*field) else {
                        continue;
                    };
                    path += &self.member(ty, property.owner, property.name());
                    ty = property.ty.as_struct();
                }
                LocationStep::Named(name) => path += &format!("/{}", escape(name)),
                LocationStep::Index(position) => path += &format!("/{position}"),
                LocationStep::Contained(id, key) => {
                    let navigation = &model[*id];
                    path += &self.member(ty, navigation.owner, &navigation.name);
                    if navigation.collection {
                        path += &self.key(navigation.target, key);
                    }
                    ty = Some(navigation.target);
                }
            }
        }
        (path, ty)
    }

    pub(crate) fn url(&self, place: &Location) -> String {
        [self.root, &self.path(place).0].concat()
    }

    /// An entity's id, and the type that it has by that URL.
    pub(crate) fn entity(&self, set: SetId, entity: &dyn Instance) -> (String, Option<StructId>) {
        let (path, ty) = self.path(&Location::of(self.model, set, entity));
        (format!("{}{path}", self.root), ty)
    }

    pub(super) fn cast(&self, url: &str, ty: StructId) -> String {
        format!("{url}/{}", escape(&self.model[ty].name.qualified))
    }

    /// The set of an entity: the one that its row names, or else the one that the plan knows.
    pub(super) fn set_of(
        &self,
        instance: &dyn Instance,
        shape: Option<&StructuredType>,
    ) -> Option<SetId> {
        let named = instance
            .record()
            .and_then(|record| record.extra(ALL_SET))
            .and_then(Value::to_whole);
        let named = named.and_then(|position| self.model.all_sets().nth(position.try_into().ok()?));
        named
            .map(|(id, _)| id)
            .or(shape.and_then(|shape| shape.set))
    }

    /// The next link of an expanded collection, whose navigation property is at `url`.
    pub(super) fn next_of(
        &self,
        url: &str,
        child: &NestedProjection,
        branch: &ResultSet,
    ) -> Option<String> {
        branch.next.as_ref()?;
        let url = if let Some(PathStep::Cast(ty)) = child.steps.last() {
            self.cast(url, *ty)
        } else {
            url.to_owned()
        };
        let ending = if child.form == ExpandForm::References {
            "/$ref"
        } else {
            ""
        };
        self.next(&format!("{url}{ending}"), &child.options, branch)
    }

    /// What V3 has in place of a context URL.
    pub(crate) fn legacy_context(
        &self,
        found: &ResolvedPath,
        ty: &ExprType,
        typed: Typed,
        references: bool,
        select: Option<&str>,
    ) -> String {
        let (model, element) = (self.model, if ty.is_list() { "" } else { "/@Element" });
        let set = ty
            .structured()
            .and_then(|shape| shape.own_set(model))
            .map(|set| &model[set]);
        let fragment = match (found.origin.as_ref().filter(|_| references), set, ty.kind()) {
            (Some((source, link)), ..) => {
                let (set, name) = (
                    escape(&model[source.location.set].name),
                    escape(&model[link.navigation].name),
                );
                format!(
                    "{set}/$links/{name}{}",
                    if link.collection { element } else { "" }
                )
            }
            (None, Some(set), ValueKind::Struct(own)) => {
                let path = if own == set.ty {
                    escape(&set.name)
                } else {
                    self.cast(&escape(&set.name), own)
                };
                let select = select
                    .map(|select| format!("&$select={}", utf8_percent_encode(select, IN_QUERY)));
                format!("{path}{element}{}", select.unwrap_or_default())
            }
            _ => escape(&legacy::type_name(model, typed)),
        };
        format!("{}#{fragment}", self.metadata())
    }

    pub(crate) fn metadata(&self) -> String {
        [self.root, "$metadata"].concat()
    }

    /// In 4.0 an expanded property is listed only if it has a list of its own (Protocol 10.9).
    fn list(&self, listed: &[Listed]) -> String {
        let item = |item: &Listed| {
            let path = item
                .path
                .split('/')
                .map(escape)
                .collect::<Vec<_>>()
                .join("/");
            let Some(nested) = &item.nested else {
                return Some(path);
            };
            let list = format!("({})", self.list(nested));
            (self.version == Version::V401 || list != "()")
                .then(|| format!("{path}{}{list}", if item.recursive { "+" } else { "" }))
        };
        listed.iter().filter_map(item).collect::<Vec<_>>().join(",")
    }

    /// The context URL of a value that has the type `ty` (Protocol 10).
    pub(crate) fn context(
        &self,
        found: &ResolvedPath,
        ty: &ExprType,
        projection: &Projection,
    ) -> String {
        let model = self.model;
        let list = Some(self.list(&projection.listed))
            .filter(|list| !list.is_empty())
            .map(|list| format!("({list})"))
            .unwrap_or_default();
        let cast = |declared: Option<StructId>| match ty.kind() {
            ValueKind::Struct(own) if Some(own) != declared => {
                format!("/{}", escape(&model[own].name.qualified))
            }
            _ => String::new(),
        };
        let entity = |in_collection: bool| {
            if in_collection && !ty.is_list() {
                "/$entity"
            } else {
                ""
            }
        };
        let container = found
            .origin
            .as_ref()
            .filter(|(_, link)| link.route.set().is_none());
        let is_property = |place: &&Location| {
            place
                .path
                .iter()
                .all(|part| !matches!(part, LocationStep::Index(_)))
        };
        let fragment = match (ty.structured(), container, &found.location) {
            (Some(shape), ..) if shape.ty.is_none() => {
                format!(
                    "Collection(Edm.{}Type)",
                    if shape.extras.is_empty() {
                        "Entity"
                    } else {
                        "Complex"
                    }
                )
            }
            (Some(shape), Some((source, link)), _) if shape.is_entity(model) => {
                let (navigation, (path, from)) =
                    (&model[link.navigation], self.path(&source.location));
                let member = self.member(from, navigation.owner, &navigation.name);
                format!(
                    "{path}{member}{}{list}{}",
                    cast(Some(navigation.target)),
                    entity(link.collection)
                )
            }
            (shape, _, place) => match (
                shape
                    .and_then(|shape| shape.own_set(model))
                    .map(|set| &model[set]),
                place.as_ref().filter(is_property),
            ) {
                (Some(set), _) => [
                    &*escape(&set.name),
                    &cast(Some(set.ty)),
                    &list,
                    entity(!set.singleton),
                ]
                .concat(),
                (None, Some(place)) => {
                    let (path, declared) = self.path(place);
                    format!("{path}{}{list}", cast(declared))
                }
                (None, None) => format!(
                    "{}{list}",
                    escape(&ty.member().clone().listed_if(ty.is_list()).name(model))
                ),
            },
        };
        [self.root, "$metadata#", &fragment].concat()
    }
}
