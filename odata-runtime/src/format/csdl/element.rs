//! The tree of elements from which a metadata document is written.

use crate::model::Property;
use crate::registry::Annotation;

/// An element that is to be written, with the name and the attributes that it has in CSDL XML.
pub(super) struct CsdlElement {
    /// The XML name of the element, such as `EntityType`.
    pub(super) kind: &'static str,
    /// The names and values of the attributes, in the order in which they are written.
    pub(super) attributes: Vec<(&'static str, String)>,
    pub(super) children: Vec<CsdlElement>,
    pub(super) annotations: Vec<Annotation>,
    /// The text content. An element that has text is written with nothing else.
    pub(super) text: String,
}

impl CsdlElement {
    pub(super) fn new(kind: &'static str) -> Self {
        Self {
            kind,
            attributes: Vec::new(),
            children: Vec::new(),
            annotations: Vec::new(),
            text: String::new(),
        }
    }

    /// Creates an element that has a `Name` attribute.
    pub(super) fn named(kind: &'static str, name: &str) -> Self {
        Self::new(kind).with("Name", name)
    }

    /// Creates the `PropertyRef` element that refers to a property.
    pub(super) fn property_ref(property: &Property) -> Self {
        Self::named("PropertyRef", property.name())
    }

    /// Adds an attribute.
    pub(super) fn with(mut self, attribute: &'static str, value: impl ToString) -> Self {
        self.attributes.push((attribute, value.to_string()));
        self
    }

    /// Adds an attribute if there is a value for it.
    pub(super) fn with_optional(
        self,
        attribute: &'static str,
        value: Option<impl ToString>,
    ) -> Self {
        match value {
            Some(value) => self.with(attribute, value),
            None => self,
        }
    }

    /// Adds a Boolean attribute whose default is false, unless `value` is that default.
    pub(super) fn with_flag(self, attribute: &'static str, value: bool) -> Self {
        self.with_optional(attribute, value.then_some(true))
    }

    pub(super) fn with_child(mut self, child: Self) -> Self {
        self.children.push(child);
        self
    }

    pub(super) fn with_children(mut self, children: impl IntoIterator<Item = Self>) -> Self {
        self.children.extend(children);
        self
    }

    /// Adds a child that groups other elements, such as `Key`, unless the group is empty.
    pub(super) fn with_group(self, group: Self) -> Self {
        if group.children.is_empty() {
            self
        } else {
            self.with_child(group)
        }
    }

    pub(super) fn with_annotations(mut self, annotations: &[Annotation]) -> Self {
        self.annotations.extend_from_slice(annotations);
        self
    }

    /// The value of an attribute, if the element has the attribute.
    pub(super) fn attribute(&self, name: &str) -> Option<&str> {
        self.attributes
            .iter()
            .find(|(attribute, _)| *attribute == name)
            .map(|(_, value)| &**value)
    }

    /// The value of an attribute that every element of this kind is built with.
    pub(super) fn required_attribute(&self, name: &str) -> &str {
        self.attribute(name).unwrap_or_default()
    }
}
