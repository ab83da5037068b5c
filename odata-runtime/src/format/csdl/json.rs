//! Writes the metadata document as CSDL JSON.
//!
//! The elements are built with the defaults of CSDL XML, and the defaults of CSDL JSON differ: the
//! type is `Edm.String` unless another is given, and nothing is nullable unless it is declared so.

use super::element::CsdlElement;
use super::schema::build_schemas;
use crate::format::Version;
use crate::model::{Model, ValueKind};
use crate::registry::{Annotation, AnnotationValue};
use crate::support::json::Json;
use crate::value::Primitive;
use crate::value::text::number_length;

/// Writes the metadata document of version 4.0 or 4.01.
pub(crate) fn write(model: &Model, version: Version) -> Vec<u8> {
    let container_name = format!("{}.{}", model.namespace, model.container);
    let mut document = CsdlJsonObject::default();
    document.push("$Version", Json::string(version.text()));
    document.push("$EntityContainer", Json::String(container_name));
    document.push("$Reference", references(model));
    let converter = CsdlJsonConverter { model, version };
    for schema in build_schemas(model, version) {
        let namespace = schema.required_attribute("Namespace");
        document.push(namespace, converter.convert_element(&schema));
    }
    Json::Object(document.members).to_bytes()
}

/// The value of `$Reference`, which lists the included vocabularies by the URI of their document.
fn references(model: &Model) -> Json {
    let mut includes_by_uri = CsdlJsonObject::default();
    for vocabulary in &model.vocabularies {
        let include = Json::object([
            ("$Namespace", Json::string(&vocabulary.namespace)),
            ("$Alias", Json::string(&vocabulary.alias)),
        ]);
        // The standard vocabularies are published as JSON too.
        let is_standard = vocabulary.namespace.starts_with("Org.OData.");
        let uri = match vocabulary.uri.strip_suffix(".xml") {
            Some(stem) if is_standard => format!("{stem}.json"),
            _ => vocabulary.uri.clone(),
        };
        includes_by_uri.push_to_array(&uri, include);
    }
    let references = includes_by_uri
        .members
        .into_iter()
        .map(|(uri, includes)| (uri, Json::object([("$Include", includes)])));
    Json::object(references)
}

/// A JSON object that is being built. Its members keep the order in which they are added.
#[derive(Default)]
struct CsdlJsonObject {
    members: Vec<(String, Json)>,
}

impl CsdlJsonObject {
    fn push(&mut self, name: impl Into<String>, value: Json) {
        self.members.push((name.into(), value));
    }

    /// Appends an item to the array called `name`, which is created if necessary.
    fn push_to_array(&mut self, name: &str, item: Json) {
        match self.get_mut(name) {
            Some(Json::Array(items)) => items.push(item),
            _ => self.push(name, Json::Array(vec![item])),
        }
    }

    /// Adds a string member to the nested object called `name`, which is created if necessary.
    fn push_to_object(&mut self, name: &str, key: &str, value: &str) {
        let member = (key.to_owned(), Json::string(value));
        match self.get_mut(name) {
            Some(Json::Object(members)) => members.push(member),
            _ => self.push(name, Json::Object(vec![member])),
        }
    }

    fn get_mut(&mut self, name: &str) -> Option<&mut Json> {
        self.members
            .iter_mut()
            .find(|(member_name, _)| member_name == name)
            .map(|(_, value)| value)
    }
}

/// Converts elements, which have the structure of CSDL XML, to CSDL JSON.
struct CsdlJsonConverter<'a> {
    model: &'a Model,
    version: Version,
}

impl CsdlJsonConverter<'_> {
    fn convert_element(&self, element: &CsdlElement) -> Json {
        let mut object = CsdlJsonObject::default();
        if needs_kind_member(element.kind) {
            object.push("$Kind", Json::string(element.kind));
        }
        for (name, text) in &element.attributes {
            self.add_attribute(&mut object, element, name, text);
        }
        self.add_annotations(&mut object, "", &element.annotations);
        for child in &element.children {
            self.add_child(&mut object, child);
        }
        Json::Object(object.members)
    }

    fn add_child(&self, parent: &mut CsdlJsonObject, child: &CsdlElement) {
        let name = child.attribute("Name").unwrap_or("");
        match child.kind {
            "Key" => {
                for property_ref in &child.children {
                    let property = property_ref.required_attribute("Name");
                    parent.push_to_array("$Key", Json::string(property));
                }
            }
            "Member" => {
                parent.push(name, number_or_string(child.required_attribute("Value")));
                self.add_annotations(parent, name, &child.annotations);
            }
            "ReferentialConstraint" => parent.push_to_object(
                "$ReferentialConstraint",
                child.required_attribute("Property"),
                child.required_attribute("ReferencedProperty"),
            ),
            "NavigationPropertyBinding" => parent.push_to_object(
                "$NavigationPropertyBinding",
                child.required_attribute("Path"),
                child.required_attribute("Target"),
            ),
            "OnDelete" => {
                let action = child.required_attribute("Action");
                parent.push("$OnDelete", Json::string(action));
            }
            "Parameter" => parent.push_to_array("$Parameter", self.convert_element(child)),
            "ReturnType" => parent.push("$ReturnType", self.convert_element(child)),
            "Action" | "Function" => parent.push_to_array(name, self.convert_element(child)),
            _ => parent.push(name, self.convert_element(child)),
        }
    }

    /// Adds the members that stand for the attribute `name` of `element`, whose value is `text`.
    fn add_attribute(
        &self,
        object: &mut CsdlJsonObject,
        element: &CsdlElement,
        name: &str,
        text: &str,
    ) {
        let value = match name {
            "Name" if element.kind == "Parameter" => Json::string(text),
            // Any other element's name is its key in the parent object.
            "Name" | "Namespace" => return,
            "Type" | "EntityType" => return add_type(object, element, name, text),
            // `add_type` writes `$Nullable`.
            "Nullable" => return,
            "MaxLength" if text == "max" => return,
            "Scale" if text == "variable" => return,
            "MaxLength" | "Precision" | "Scale" => number_or_string(text),
            "DefaultValue" => self.default_value(element, text),
            "Unicode"
            | "Abstract"
            | "OpenType"
            | "HasStream"
            | "ContainsTarget"
            | "IncludeInServiceDocument"
            | "IsFlags"
            | "IsBound"
            | "IsComposable" => Json::Bool(text == "true"),
            _ => Json::string(text),
        };
        object.push(format!("${name}"), value);
    }

    /// Converts the default value of a property to the JSON type that suits the property's type.
    fn default_value(&self, property: &CsdlElement, text: &str) -> Json {
        let type_name = property.attribute("Type");
        match type_name.and_then(|name| self.model.type_named(name)) {
            Some(ValueKind::Primitive(Primitive::Boolean)) => Json::Bool(text == "true"),
            Some(ValueKind::Primitive(ty)) if ty.is_numeric() => number_or_string(text),
            _ => Json::string(text),
        }
    }

    /// Adds annotations to an object. `target` is the name of the annotated member, or is empty
    /// if the annotations apply to the object itself.
    fn add_annotations(
        &self,
        object: &mut CsdlJsonObject,
        target: &str,
        annotations: &[Annotation],
    ) {
        for annotation in annotations {
            let name = match annotation.qualifier {
                Some(qualifier) => format!("{target}@{}#{qualifier}", annotation.term),
                None => format!("{target}@{}", annotation.term),
            };
            object.push(name, self.convert_value(&annotation.value));
        }
    }

    fn convert_value(&self, value: &AnnotationValue) -> Json {
        match value {
            AnnotationValue::Null => Json::Null,
            AnnotationValue::Text("Bool", text) => Json::Bool(text == "true"),
            AnnotationValue::Text("Int" | "Decimal" | "Float", text) => number_or_string(text),
            AnnotationValue::Text("EnumMember", text) => {
                let member_names: Vec<_> = text
                    .split(' ')
                    .filter_map(|member| member.rsplit('/').next())
                    .collect();
                Json::String(member_names.join(","))
            }
            AnnotationValue::Text("Path", path) => Json::object([("$Path", Json::string(path))]),
            AnnotationValue::Text(_, text) => Json::string(text),
            AnnotationValue::Collection(items) => {
                Json::Array(items.iter().map(|item| self.convert_value(item)).collect())
            }
            AnnotationValue::Record(type_name, properties) => {
                let mut record = CsdlJsonObject::default();
                if let Some(type_name) = type_name {
                    self.add_record_type(&mut record, type_name);
                }
                for (name, value) in properties {
                    record.push(*name, self.convert_value(value));
                }
                Json::Object(record.members)
            }
        }
    }

    /// Adds the control information that names a record's type, with the URI of the vocabulary
    /// that defines the type.
    fn add_record_type(&self, record: &mut CsdlJsonObject, type_name: &str) {
        let member_name = if self.version == Version::V4 {
            "@odata.type"
        } else {
            "@type"
        };
        let prefix = type_name.rsplit_once('.').map_or("", |(prefix, _)| prefix);
        let vocabulary_uri = self
            .model
            .vocabularies
            .iter()
            .find(|vocabulary| vocabulary.alias == prefix || vocabulary.namespace == prefix)
            .map_or("", |vocabulary| &vocabulary.uri);
        let type_uri = format!("{vocabulary_uri}#{type_name}");
        record.push(member_name, Json::String(type_uri));
    }
}

/// Whether the object for an element of this kind has a `$Kind` member.
fn needs_kind_member(kind: &str) -> bool {
    match kind {
        "TypeDefinition" | "NavigationProperty" | "Action" | "Function" | "EntityContainer" => true,
        "ReturnType" => false,
        _ => kind.ends_with("Type"),
    }
}

/// Adds `$Collection`, `$Type` and `$Nullable` for a `Type` or an `EntityType` attribute. Each is
/// left out where it would have the default value.
fn add_type(object: &mut CsdlJsonObject, element: &CsdlElement, attribute: &str, type_name: &str) {
    let member_type = type_name
        .strip_prefix("Collection(")
        .and_then(|rest| rest.strip_suffix(')'));
    if member_type.is_some() || attribute == "EntityType" {
        object.push("$Collection", Json::Bool(true));
    }
    let single_type = member_type.unwrap_or(type_name);
    if single_type != "Edm.String" {
        object.push("$Type", Json::string(single_type));
    }
    let is_nullable = match element.attribute("Nullable") {
        Some(text) => text == "true",
        None => member_type.is_none() && !matches!(element.kind, "EntitySet" | "Singleton"),
    };
    if is_nullable {
        object.push("$Nullable", Json::Bool(true));
    }
}

/// Makes a JSON number of numeric text, and a string of any other text, such as `INF`.
fn number_or_string(text: &str) -> Json {
    if !text.is_empty() && number_length(text) == text.len() {
        Json::Number(text.to_owned())
    } else {
        Json::string(text)
    }
}
