//! CSDL JSON. Its defaults differ from those of XML: nothing is nullable, and the type is `Edm.String`, unless it says so.

use super::Element;
use super::schema::schemas;
use crate::format::Version;
use crate::model::{Model, ValueKind};
use crate::registry::{Annotation, AnnotationValue};
use crate::support::json::Json;
use crate::value::Primitive;
use crate::value::text::number_length;

type Members = Vec<(String, Json)>;

pub(crate) fn write(model: &Model, version: Version) -> Vec<u8> {
    let mut references = Members::new();
    for vocabulary in &model.vocabularies {
        let include = Json::object([
            ("$Namespace", Json::string(&vocabulary.namespace)),
            ("$Alias", Json::string(&vocabulary.alias)),
        ]);
        let in_json = vocabulary
            .uri
            .strip_suffix(".xml")
            .filter(|_| vocabulary.namespace.starts_with("Org.OData."));
        let uri = in_json.map_or_else(|| vocabulary.uri.clone(), |stem| format!("{stem}.json"));
        append(&mut references, &uri, include);
    }
    let references = references
        .into_iter()
        .map(|(uri, includes)| (uri, Json::object([("$Include", includes)])));
    let mut document = vec![
        ("$Version".to_owned(), Json::string(version.text())),
        (
            "$EntityContainer".to_owned(),
            Json::String(format!("{}.{}", model.namespace, model.container)),
        ),
        ("$Reference".to_owned(), Json::object(references)),
    ];
    let converter = Converter { model, version };
    document.extend(schemas(model, version).iter().map(|schema| {
        (
            schema.get("Namespace").unwrap_or("").to_owned(),
            converter.element(schema),
        )
    }));
    Json::Object(document).to_bytes()
}

/// Adds to the array of this name.
fn append(members: &mut Members, name: &str, item: Json) {
    match members.iter_mut().find(|(known, _)| known == name) {
        Some((_, Json::Array(items))) => items.push(item),
        _ => members.push((name.to_owned(), Json::Array(vec![item]))),
    }
}

/// Adds to the object of this name.
fn insert(members: &mut Members, name: &str, key: Option<&str>, value: Option<&str>) {
    let member = (
        key.unwrap_or("").to_owned(),
        Json::string(value.unwrap_or("")),
    );
    match members.iter_mut().find(|(known, _)| known == name) {
        Some((_, Json::Object(inner))) => inner.push(member),
        _ => members.push((name.to_owned(), Json::Object(vec![member]))),
    }
}

fn number(text: &str) -> Json {
    if !text.is_empty() && number_length(text) == text.len() {
        Json::Number(text.to_owned())
    } else {
        Json::string(text)
    }
}

struct Converter<'a> {
    model: &'a Model,
    version: Version,
}

impl Converter<'_> {
    fn element(&self, element: &Element) -> Json {
        let mut members = self.attributes(element);
        self.annotations(&mut members, "", &element.annotations);
        for child in &element.children {
            let name = child.get("Name").unwrap_or("");
            match child.name {
                "Key" => child.children.iter().for_each(|part| {
                    append(
                        &mut members,
                        "$Key",
                        Json::string(part.get("Name").unwrap_or("")),
                    )
                }),
                "Member" => {
                    members.push((name.to_owned(), number(child.get("Value").unwrap_or(""))));
                    self.annotations(&mut members, name, &child.annotations);
                }
                "ReferentialConstraint" => insert(
                    &mut members,
                    "$ReferentialConstraint",
                    child.get("Property"),
                    child.get("ReferencedProperty"),
                ),
                "NavigationPropertyBinding" => insert(
                    &mut members,
                    "$NavigationPropertyBinding",
                    child.get("Path"),
                    child.get("Target"),
                ),
                "OnDelete" => members.push((
                    "$OnDelete".to_owned(),
                    Json::string(child.get("Action").unwrap_or("")),
                )),
                "Parameter" => append(&mut members, "$Parameter", self.element(child)),
                "ReturnType" => members.push(("$ReturnType".to_owned(), self.element(child))),
                "Action" | "Function" => append(&mut members, name, self.element(child)),
                _ => members.push((name.to_owned(), self.element(child))),
            }
        }
        Json::Object(members)
    }

    fn attributes(&self, element: &Element) -> Members {
        let mut members = Members::new();
        let mut put = |name: &str, value: Json| members.push((format!("${name}"), value));
        if element.name.ends_with("Type") && element.name != "ReturnType"
            || matches!(
                element.name,
                "TypeDefinition" | "NavigationProperty" | "Action" | "Function" | "EntityContainer"
            )
        {
            put("Kind", Json::string(element.name));
        }
        for (name, text) in &element.attributes {
            match (*name, &**text) {
                ("Name", _) if element.name == "Parameter" => put(name, Json::string(text)),
                ("Name" | "Namespace" | "Nullable", _)
                | ("MaxLength", "max")
                | ("Scale", "variable") => {}
                ("Type" | "EntityType", _) => {
                    let member = text
                        .strip_prefix("Collection(")
                        .and_then(|name| name.strip_suffix(')'));
                    if member.is_some() || *name == "EntityType" {
                        put("Collection", Json::Bool(true));
                    }
                    if member.unwrap_or(text) != "Edm.String" {
                        put("Type", Json::string(member.unwrap_or(text)));
                    }
                    let by_default =
                        member.is_none() && !matches!(element.name, "EntitySet" | "Singleton");
                    if element
                        .get("Nullable")
                        .map_or(by_default, |nullable| nullable == "true")
                    {
                        put("Nullable", Json::Bool(true));
                    }
                }
                ("MaxLength" | "Precision" | "Scale", _) => put(name, number(text)),
                ("DefaultValue", _) => match element
                    .get("Type")
                    .and_then(|name| self.model.type_named(name))
                {
                    Some(ValueKind::Primitive(Primitive::Boolean)) => {
                        put(name, Json::Bool(text == "true"))
                    }
                    Some(ValueKind::Primitive(primitive)) if primitive.is_numeric() => {
                        put(name, number(text))
                    }
                    _ => put(name, Json::string(text)),
                },
                (
                    "Unicode"
                    | "Abstract"
                    | "OpenType"
                    | "HasStream"
                    | "ContainsTarget"
                    | "IncludeInServiceDocument",
                    _,
                )
                | ("IsFlags" | "IsBound" | "IsComposable", _) => {
                    put(name, Json::Bool(text == "true"))
                }
                _ => put(name, Json::string(text)),
            }
        }
        members
    }

    fn annotations(&self, members: &mut Members, target: &str, annotations: &[Annotation]) {
        for annotation in annotations {
            let qualifier = annotation
                .qualifier
                .map(|qualifier| format!("#{qualifier}"))
                .unwrap_or_default();
            members.push((
                format!("{target}@{}{qualifier}", annotation.term),
                self.value(&annotation.value),
            ));
        }
    }

    fn value(&self, value: &AnnotationValue) -> Json {
        match value {
            AnnotationValue::Null => Json::Null,
            AnnotationValue::Text("Bool", text) => Json::Bool(text == "true"),
            AnnotationValue::Text("Int" | "Decimal" | "Float", text) => number(text),
            AnnotationValue::Text("EnumMember", text) => Json::String(
                text.split(' ')
                    .filter_map(|member| member.rsplit('/').next())
                    .collect::<Vec<_>>()
                    .join(","),
            ),
            AnnotationValue::Text("Path", path) => Json::object([("$Path", Json::string(path))]),
            AnnotationValue::Text(_, text) => Json::string(text),
            AnnotationValue::Collection(items) => {
                Json::Array(items.iter().map(|item| self.value(item)).collect())
            }
            AnnotationValue::Record(ty, properties) => {
                let control = if self.version == Version::V4 {
                    "@odata.type"
                } else {
                    "@type"
                };
                let ty = ty.map(|ty| {
                    let prefix = ty.rsplit_once('.').map_or("", |(prefix, _)| prefix);
                    let vocabulary = self
                        .model
                        .vocabularies
                        .iter()
                        .find(|known| known.alias == prefix || known.namespace == prefix);
                    (
                        control,
                        Json::String(format!(
                            "{}#{ty}",
                            vocabulary.map_or("", |vocabulary| &vocabulary.uri)
                        )),
                    )
                });
                Json::object(
                    ty.into_iter().chain(
                        properties
                            .iter()
                            .map(|(name, value)| (*name, self.value(value))),
                    ),
                )
            }
        }
    }
}
