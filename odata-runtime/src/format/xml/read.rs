//! Parses XML into a tree of elements whose namespaces are resolved.

use std::fmt::Display;
use std::mem;

use quick_xml::escape::resolve_xml_entity;
use quick_xml::events::{BytesRef, BytesStart, Event};
use quick_xml::name::ResolveResult;
use quick_xml::{NsReader, XmlVersion};

use crate::error::{Code, ODataError, Result};
use crate::support::limits::Limit;
use crate::support::wording::excerpt;

/// The most attributes that one element may have.
const MAX_ATTRIBUTES: usize = 128;

/// The most levels of elements that one nested entity takes: `link`, `inline`, `feed` and `entry`.
const ELEMENT_LEVELS_PER_ENTITY: usize = 4;

/// The meaning of a namespace. The versions of OData use different URIs for the same meaning.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum XmlNamespace {
    /// The name is in no namespace.
    #[default]
    None,
    Atom,
    /// OData's namespace for properties, whose usual prefix is `d`.
    Data,
    /// OData's namespace for control information, whose usual prefix is `m`.
    Metadata,
    Edm,
    Edmx,
    Gml,
    /// The namespace of `xml:base`.
    Xml,
    /// The namespace of `xsi:nil`.
    SchemaInstance,
    /// A namespace that has no meaning in the kind of document being read.
    Other,
}

/// A parsed element with all of its descendants.
#[derive(Default)]
pub(crate) struct XmlElement {
    pub(crate) namespace: XmlNamespace,
    /// The local name, without a prefix.
    pub(crate) name: String,
    attributes: Vec<XmlAttribute>,
    pub(crate) children: Vec<XmlElement>,
    /// All text directly inside the element, joined.
    pub(crate) text: String,
}

struct XmlAttribute {
    namespace: XmlNamespace,
    name: String,
    value: String,
}

/// The error for a request body that is not well-formed XML, or has the wrong structure.
pub(crate) fn malformed(problem: impl Display) -> ODataError {
    Code::InvalidBody.error(format!(
        "The body is not the XML that is expected: {problem}"
    ))
}

impl XmlElement {
    /// Parses a document and returns its root element.
    ///
    /// `nesting` limits the depth, counted in entities and not in elements. `namespace_of` gives
    /// the meaning of a namespace URI.
    pub(crate) fn parse(
        text: &str,
        nesting: Limit,
        namespace_of: fn(&str) -> XmlNamespace,
    ) -> Result<Self> {
        let mut reader = NsReader::from_str(text);
        reader.config_mut().expand_empty_elements = true;
        // Outside the root element, `current` is a nameless element that stands for the document.
        let mut current = Self::default();
        let mut ancestors = Vec::new();
        loop {
            let event = reader.read_event().map_err(|error| {
                let problem = error.to_string();
                let position = reader.error_position();
                malformed(format!("{}, at byte {position}", excerpt(&problem)))
            })?;
            match event {
                Event::Start(tag) => {
                    let depth = ancestors.len() / ELEMENT_LEVELS_PER_ENTITY;
                    nesting.check(depth, "The nesting of the body")?;
                    let child = Self::from_start_tag(&reader, &tag, namespace_of)?;
                    ancestors.push(mem::replace(&mut current, child));
                }
                Event::End(_) => {
                    let parent = ancestors
                        .pop()
                        .ok_or_else(|| malformed("an end tag has no start tag"))?;
                    let child = mem::replace(&mut current, parent);
                    current.children.push(child);
                }
                Event::Text(text) => current.text.push_str(&text.xml10_content()),
                Event::CData(text) => current.text.push_str(&text.xml10_content()),
                Event::GeneralRef(reference) => current.append_reference(&reference)?,
                Event::DocType(_) => {
                    let message = "The body has a DOCTYPE, which is not allowed";
                    return Err(Code::InvalidBody.error(message));
                }
                Event::Eof if !ancestors.is_empty() => {
                    let name = excerpt(&current.name);
                    return Err(malformed(format!("it ends inside the element {name}")));
                }
                Event::Eof => break,
                _ => {}
            }
        }
        match current.children.pop() {
            Some(root) if current.children.is_empty() && !current.has_text() => Ok(root),
            _ => Err(malformed("it must be one element, with no text around it")),
        }
    }

    /// Creates an element that has the name and attributes of a start tag, and no content yet.
    fn from_start_tag(
        reader: &NsReader<&[u8]>,
        tag: &BytesStart<'_>,
        namespace_of: fn(&str) -> XmlNamespace,
    ) -> Result<Self> {
        let classify = |resolved: ResolveResult<'_>| match resolved {
            ResolveResult::Unbound => Ok(XmlNamespace::None),
            ResolveResult::Bound(uri) => Ok(namespace_of(uri.0.trim())),
            ResolveResult::Unknown(prefix) => Err(malformed(format!(
                "the prefix {} is not declared",
                excerpt(&prefix)
            ))),
        };
        let (resolved, name) = reader.resolver().resolve_element(tag.name());
        let mut element = Self {
            namespace: classify(resolved)?,
            name: name.into_inner().to_owned(),
            ..Self::default()
        };
        for attribute in tag.attributes() {
            let attribute = attribute.map_err(malformed)?;
            let (resolved, name) = reader.resolver().resolve_attribute(attribute.key);
            let value = attribute
                .normalized_value(XmlVersion::Implicit1_0)
                .map_err(|error| malformed(excerpt(&error.to_string())))?;
            let namespace = if attribute.key.as_namespace_binding().is_some() {
                XmlNamespace::Other
            } else {
                classify(resolved)?
            };
            element.attributes.push(XmlAttribute {
                namespace,
                name: name.into_inner().to_owned(),
                value: value.into_owned(),
            });
            if element.attributes.len() > MAX_ATTRIBUTES {
                return Err(malformed(format!(
                    "an element has more than {MAX_ATTRIBUTES} attributes"
                )));
            }
        }
        Ok(element)
    }

    /// Appends the text that a character reference or one of XML's predefined entities stands for.
    fn append_reference(&mut self, reference: &BytesRef<'_>) -> Result<()> {
        if let Some(character) = reference.resolve_char_ref().map_err(malformed)? {
            self.text.push(character);
        } else if let Some(replacement) = resolve_xml_entity(reference) {
            self.text.push_str(replacement);
        } else {
            let name = excerpt(reference);
            return Err(malformed(format!("&{name}; is not an entity of XML")));
        }
        Ok(())
    }

    /// Whether the element has this namespace and name. Case is ignored, because the examples in
    /// the V2 specification capitalize some of Atom's names.
    pub(crate) fn is(&self, namespace: XmlNamespace, name: &str) -> bool {
        self.namespace == namespace && self.name.eq_ignore_ascii_case(name)
    }

    /// Whether the element directly contains text other than white space.
    pub(crate) fn has_text(&self) -> bool {
        !self.text.trim_ascii().is_empty()
    }

    /// The value of an attribute that is in no namespace.
    pub(crate) fn attribute(&self, name: &str) -> Option<&str> {
        self.attribute_in(XmlNamespace::None, name)
    }

    /// The value of an attribute in the given namespace.
    pub(crate) fn attribute_in(&self, namespace: XmlNamespace, name: &str) -> Option<&str> {
        self.attributes
            .iter()
            .find(|attribute| attribute.namespace == namespace && attribute.name == name)
            .map(|attribute| &*attribute.value)
    }

    /// The names and values of the attributes that are in no namespace.
    pub(crate) fn unqualified_attributes(&self) -> impl Iterator<Item = (&str, &str)> {
        self.attributes
            .iter()
            .filter(|attribute| attribute.namespace == XmlNamespace::None)
            .map(|attribute| (&*attribute.name, &*attribute.value))
    }

    /// The first child that has this namespace and name.
    pub(crate) fn child(&self, namespace: XmlNamespace, name: &str) -> Option<&Self> {
        self.children.iter().find(|child| child.is(namespace, name))
    }

    /// All children that have this namespace and name.
    pub(crate) fn children_named(
        &self,
        namespace: XmlNamespace,
        name: &str,
    ) -> impl Iterator<Item = &Self> {
        self.children
            .iter()
            .filter(move |child| child.is(namespace, name))
    }
}
