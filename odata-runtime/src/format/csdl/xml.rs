//! CSDL XML.

use std::io;

use quick_xml::Writer;
use quick_xml::events::{BytesDecl, BytesText, Event};

use super::Element;
use super::schema::schemas;
use crate::format::Version;
use crate::format::legacy::LegacyModel;
use crate::format::xml::legal;
use crate::model::Model;
use crate::registry::AnnotationValue;

type Out = Writer<Vec<u8>>;

pub(crate) fn write(model: &Model, version: Version) -> io::Result<Vec<u8>> {
    let references = model.vocabularies.iter().map(|vocabulary| {
        let include = Element::new("edmx:Include")
            .with("Namespace", &vocabulary.namespace)
            .with("Alias", &vocabulary.alias);
        Element::new("edmx:Reference")
            .with("Uri", &vocabulary.uri)
            .holding([include])
    });
    let schemas = schemas(model, version)
        .into_iter()
        .map(|schema| schema.with("xmlns", "http://docs.oasis-open.org/odata/ns/edm"));
    let root = Element::new("edmx:Edmx")
        .with("Version", version.text())
        .with("xmlns:edmx", "http://docs.oasis-open.org/odata/ns/edmx")
        .holding(references)
        .holding([Element::new("edmx:DataServices").holding(schemas)]);
    document(&root)
}

pub(crate) fn write_legacy(
    model: &Model,
    rendition: &LegacyModel,
    version: Version,
) -> io::Result<Vec<u8>> {
    document(&super::legacy::root(model, rendition, version))
}

fn document(root: &Element) -> io::Result<Vec<u8>> {
    let mut out = Writer::new_with_indent(Vec::new(), b' ', 2);
    out.write_event(Event::Decl(BytesDecl::new("1.0", Some("utf-8"), None)))?;
    element(&mut out, root)?;
    Ok(out.into_inner())
}

fn tag(
    out: &mut Out,
    name: &str,
    attributes: &[(&str, String)],
    content: Option<Content<'_>>,
) -> io::Result<()> {
    let values: Vec<_> = attributes
        .iter()
        .map(|(name, value)| (*name, legal(value)))
        .collect();
    let tag = out
        .create_element(name)
        .with_attributes(values.iter().map(|(name, value)| (*name, &**value)));
    match content {
        Some(content) => tag.write_inner_content(content),
        None => tag.write_empty(),
    }
    .map(drop)
}

fn element(out: &mut Out, own: &Element) -> io::Result<()> {
    if !own.text.is_empty() {
        return out
            .create_element(own.name)
            .write_text_content(BytesText::new(&legal(&own.text)))
            .map(drop);
    }
    let content = |out: &mut Out| {
        own.children
            .iter()
            .try_for_each(|child| element(out, child))?;
        own.annotations.iter().try_for_each(|annotation| {
            let qualifier = annotation
                .qualifier
                .map(|qualifier| ("Qualifier", qualifier.to_owned()));
            valued(
                out,
                "Annotation",
                [("Term", annotation.term.to_owned())]
                    .into_iter()
                    .chain(qualifier)
                    .collect(),
                &annotation.value,
            )
        })
    };
    tag(
        out,
        own.name,
        &own.attributes,
        Some(&content as _).filter(|_| !own.children.is_empty() || !own.annotations.is_empty()),
    )
}

/// An element that has a value. An attribute cannot keep a line end, so text that has one is an element.
fn valued(
    out: &mut Out,
    name: &str,
    mut attributes: Vec<(&str, String)>,
    own: &AnnotationValue,
) -> io::Result<()> {
    match own {
        AnnotationValue::Text(kind, text) if !text.contains(['\n', '\t']) => {
            attributes.push((kind, text.clone()));
            tag(out, name, &attributes, None)
        }
        _ => tag(out, name, &attributes, Some(&|out| value(out, own))),
    }
}

fn value(out: &mut Out, own: &AnnotationValue) -> io::Result<()> {
    match own {
        AnnotationValue::Null => tag(out, "Null", &[], None),
        AnnotationValue::Text(kind, text) => out
            .create_element(*kind)
            .write_text_content(BytesText::new(&legal(text)))
            .map(drop),
        AnnotationValue::Collection(items) => {
            let content = |out: &mut Out| items.iter().try_for_each(|item| value(out, item));
            tag(
                out,
                "Collection",
                &[],
                Some(&content as _).filter(|_| !items.is_empty()),
            )
        }
        AnnotationValue::Record(ty, properties) => {
            let content = |out: &mut Out| {
                properties.iter().try_for_each(|(name, own)| {
                    valued(
                        out,
                        "PropertyValue",
                        vec![("Property", (*name).to_owned())],
                        own,
                    )
                })
            };
            tag(
                out,
                "Record",
                ty.map(|ty| ("Type", ty.to_owned())).as_slice(),
                Some(&content as _).filter(|_| !properties.is_empty()),
            )
        }
    }
}

type Content<'a> = &'a dyn Fn(&mut Out) -> io::Result<()>;
