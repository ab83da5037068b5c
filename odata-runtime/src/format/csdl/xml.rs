//! Writes the metadata document as CSDL XML.

use std::io;

use quick_xml::Writer;
use quick_xml::events::{BytesDecl, BytesText, Event};

use super::element::CsdlElement;
use super::legacy::build_edmx;
use super::schema::build_schemas;
use crate::format::Version;
use crate::format::legacy::LegacyModel;
use crate::format::xml::replace_illegal_characters;
use crate::model::Model;
use crate::registry::{Annotation, AnnotationValue};

/// The XML namespace of the elements that wrap the schemas in version 4.
pub(super) const EDMX_NAMESPACE: &str = "http://docs.oasis-open.org/odata/ns/edmx";
/// The XML namespace of the schemas in version 4.
pub(super) const EDM_NAMESPACE: &str = "http://docs.oasis-open.org/odata/ns/edm";

type IndentingWriter = Writer<Vec<u8>>;

/// A function that writes the content of an element.
type WriteContent<'a> = &'a dyn Fn(&mut IndentingWriter) -> io::Result<()>;

/// Writes the metadata document of version 4.0 or 4.01.
pub(crate) fn write(model: &Model, version: Version) -> io::Result<Vec<u8>> {
    let references = model.vocabularies.iter().map(|vocabulary| {
        let include = CsdlElement::new("edmx:Include")
            .with("Namespace", &vocabulary.namespace)
            .with("Alias", &vocabulary.alias);
        CsdlElement::new("edmx:Reference")
            .with("Uri", &vocabulary.uri)
            .with_child(include)
    });
    let schemas = build_schemas(model, version)
        .into_iter()
        .map(|schema| schema.with("xmlns", EDM_NAMESPACE));
    let root = CsdlElement::new("edmx:Edmx")
        .with("Version", version.text())
        .with("xmlns:edmx", EDMX_NAMESPACE)
        .with_children(references)
        .with_child(CsdlElement::new("edmx:DataServices").with_children(schemas));
    write_document(&root)
}

/// Writes the metadata document of a version before 4.0.
pub(crate) fn write_legacy(
    model: &Model,
    legacy_model: &LegacyModel,
    version: Version,
) -> io::Result<Vec<u8>> {
    write_document(&build_edmx(model, legacy_model, version))
}

fn write_document(root: &CsdlElement) -> io::Result<Vec<u8>> {
    let mut out = Writer::new_with_indent(Vec::new(), b' ', 2);
    out.write_event(Event::Decl(BytesDecl::new("1.0", Some("utf-8"), None)))?;
    write_element(&mut out, root)?;
    Ok(out.into_inner())
}

fn write_element(out: &mut IndentingWriter, element: &CsdlElement) -> io::Result<()> {
    if !element.text.is_empty() {
        return write_text_element(out, element.kind, &element.text);
    }
    if element.children.is_empty() && element.annotations.is_empty() {
        return write_tag(out, element.kind, &element.attributes, None);
    }
    let write_content = |out: &mut IndentingWriter| {
        for child in &element.children {
            write_element(out, child)?;
        }
        for annotation in &element.annotations {
            write_annotation(out, annotation)?;
        }
        Ok(())
    };
    write_tag(out, element.kind, &element.attributes, Some(&write_content))
}

fn write_annotation(out: &mut IndentingWriter, annotation: &Annotation) -> io::Result<()> {
    let mut attributes = vec![("Term", annotation.term.to_owned())];
    if let Some(qualifier) = annotation.qualifier {
        attributes.push(("Qualifier", qualifier.to_owned()));
    }
    write_element_with_value(out, "Annotation", attributes, &annotation.value)
}

/// Writes an `Annotation` or a `PropertyValue`. A constant is written as an attribute, unless the
/// constant has a line end or a tab, which an attribute would not preserve.
fn write_element_with_value(
    out: &mut IndentingWriter,
    name: &str,
    mut attributes: Vec<(&str, String)>,
    value: &AnnotationValue,
) -> io::Result<()> {
    match value {
        AnnotationValue::Text(kind, text) if !text.contains(['\n', '\t']) => {
            attributes.push((kind, text.clone()));
            write_tag(out, name, &attributes, None)
        }
        _ => {
            let write_value = |out: &mut IndentingWriter| write_expression(out, value);
            write_tag(out, name, &attributes, Some(&write_value))
        }
    }
}

/// Writes the value of an annotation in element notation.
fn write_expression(out: &mut IndentingWriter, value: &AnnotationValue) -> io::Result<()> {
    match value {
        AnnotationValue::Null => write_tag(out, "Null", &[], None),
        AnnotationValue::Text(kind, text) => write_text_element(out, kind, text),
        AnnotationValue::Collection(items) => {
            let write_items: WriteContent<'_> = &|out| {
                for item in items {
                    write_expression(out, item)?;
                }
                Ok(())
            };
            let content = (!items.is_empty()).then_some(write_items);
            write_tag(out, "Collection", &[], content)
        }
        AnnotationValue::Record(type_name, properties) => {
            let write_properties: WriteContent<'_> = &|out| {
                for (name, value) in properties {
                    let attributes = vec![("Property", (*name).to_owned())];
                    write_element_with_value(out, "PropertyValue", attributes, value)?;
                }
                Ok(())
            };
            let type_attribute = type_name.map(|name| ("Type", name.to_owned()));
            let content = (!properties.is_empty()).then_some(write_properties);
            write_tag(out, "Record", type_attribute.as_slice(), content)
        }
    }
}

fn write_text_element(out: &mut IndentingWriter, name: &str, text: &str) -> io::Result<()> {
    out.create_element(name)
        .write_text_content(BytesText::new(&replace_illegal_characters(text)))?;
    Ok(())
}

/// Writes a start tag, `content` and an end tag, or an empty-element tag if there is no content.
fn write_tag(
    out: &mut IndentingWriter,
    name: &str,
    attributes: &[(&str, String)],
    content: Option<WriteContent<'_>>,
) -> io::Result<()> {
    let mut tag = out.create_element(name);
    for (attribute, value) in attributes {
        tag = tag.with_attribute((*attribute, &*replace_illegal_characters(value)));
    }
    match content {
        Some(content) => tag.write_inner_content(content)?,
        None => tag.write_empty()?,
    };
    Ok(())
}
