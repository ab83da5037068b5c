//! The metadata document. One tree of CSDL elements is built from the model, and written as XML or as JSON.

mod container;
mod json;
mod legacy;
mod node;
mod read;
mod schema;
mod xml;

pub(crate) use json::write as json;
pub(crate) use node::Node;
pub(crate) use read::Csdl;
pub(crate) use xml::{write as xml, write_legacy as legacy};

use crate::registry::Annotation;

/// An element, with the names and attributes of CSDL XML.
struct Element {
    name: &'static str,
    attributes: Vec<(&'static str, String)>,
    children: Vec<Element>,
    annotations: Vec<Annotation>,
    text: String,
}

impl Element {
    fn new(name: &'static str) -> Self {
        Self {
            name,
            attributes: Vec::new(),
            children: Vec::new(),
            annotations: Vec::new(),
            text: String::new(),
        }
    }

    fn named(name: &'static str, own: &str) -> Self {
        Self::new(name).with("Name", own)
    }

    fn with(self, name: &'static str, value: impl ToString) -> Self {
        self.maybe(name, Some(value))
    }

    fn maybe(mut self, name: &'static str, value: Option<impl ToString>) -> Self {
        self.attributes
            .extend(value.map(|value| (name, value.to_string())));
        self
    }

    /// An attribute that is false unless it is given.
    fn flag(self, name: &'static str, set: bool) -> Self {
        self.maybe(name, set.then_some(true))
    }

    fn holding(mut self, children: impl IntoIterator<Item = Self>) -> Self {
        self.children.extend(children);
        self
    }

    fn annotated(mut self, annotations: &[Annotation]) -> Self {
        self.annotations.extend_from_slice(annotations);
        self
    }

    fn get(&self, name: &str) -> Option<&str> {
        self.attributes
            .iter()
            .find(|(known, _)| *known == name)
            .map(|(_, value)| &**value)
    }
}
