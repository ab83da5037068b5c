//! Finds the changes to a model that break the clients of an earlier one (Protocol 5.2).
//!
//! Both sides are metadata documents, so only what clients can see is compared.

mod capabilities;
mod container;
mod operations;
mod types;
mod values;

use std::collections::BTreeSet;
use std::fmt::{self, Display};

use crate::format::csdl::{Csdl, Node};
use crate::{ODataError, Service};

impl Service {
    /// Compares the model with a saved `$metadata` document, in CSDL XML 4.0 or 4.01, and lists the changes that
    /// would break a client of that document, in the order of their elements' names.
    ///
    /// ```no_run
    /// # fn test(service: odata_runtime::Service) {
    /// let released = std::fs::read_to_string("tests/released.xml").unwrap();
    /// assert_eq!(service.breaking_changes(&released).unwrap(), []);
    /// # }
    /// ```
    ///
    /// # Errors
    ///
    /// When `saved` is not such a document.
    pub fn breaking_changes(&self, saved: &str) -> Result<Vec<BreakingChange>, ODataError> {
        let old = Csdl::read(saved).map_err(|reason| unreadable("saved", &reason))?;
        let new = Csdl::of(&self.endpoint.engine.model, old.version)
            .map_err(|reason| unreadable("service's own", &reason))?;
        let mut comparison = Comparison {
            old: &old,
            new: &new,
            found: BTreeSet::new(),
        };
        comparison.elements();
        Ok(comparison.found.into_iter().collect())
    }
}

/// One result of [`Service::breaking_changes`]. It is shown as `Shop.Product/Name: is no longer nullable`.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct BreakingChange {
    element: String,
    change: String,
}

impl BreakingChange {
    /// The path of the element, such as `Shop.Product/Name` or `Shop.Container/Products`.
    pub fn element(&self) -> &str {
        &self.element
    }

    /// What has happened to it, such as `is removed`.
    pub fn change(&self) -> &str {
        &self.change
    }
}

impl Display for BreakingChange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.element, self.change)
    }
}

// A failed assertion prints with `Debug`, and that is where people read these.
impl fmt::Debug for BreakingChange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Display::fmt(self, f)
    }
}

fn unreadable(document: &str, reason: &str) -> ODataError {
    ODataError::bad_request(format!(
        "the {document} document is not CSDL XML of version 4: {reason}"
    ))
}

struct Comparison<'a> {
    old: &'a Csdl,
    new: &'a Csdl,
    found: BTreeSet<BreakingChange>,
}

impl Comparison<'_> {
    fn elements(&mut self) {
        for (name, nodes) in &self.old.elements {
            for old in nodes {
                match &*old.kind {
                    "EntityContainer" => self.container(name, old),
                    "Action" | "Function" => self.operation(name, old),
                    "EntityType" | "ComplexType" | "EnumType" | "TypeDefinition" => {
                        self.ty(name, old)
                    }
                    // An annotation that a client need not understand may come and go, and so may its term.
                    _ => {}
                }
            }
        }
    }

    fn report(&mut self, element: &str, change: impl Display) {
        self.found.insert(BreakingChange {
            element: element.to_owned(),
            change: change.to_string(),
        });
    }

    /// What an element has become, if it is still there and of its kind. Otherwise that is reported.
    fn kept<'n>(&mut self, at: &str, old: &Node, new: Option<&'n Node>) -> Option<&'n Node> {
        match new {
            None => self.report(at, "is removed"),
            Some(new) => self.changed(at, "kind", Some(&old.kind), Some(&new.kind)),
        }
        new.filter(|new| new.kind == old.kind)
    }

    fn changed(&mut self, at: &str, what: &str, old: Option<&str>, new: Option<&str>) {
        if old != new {
            self.report(
                at,
                format!(
                    "its {what} changes from {} to {}",
                    old.unwrap_or("none"),
                    new.unwrap_or("none")
                ),
            );
        }
    }

    /// For what clients can rely on once it is there, and is safe to add.
    fn withdrawn(&mut self, at: &str, what: &str, old: Option<&str>, new: Option<&str>) {
        if old.is_some() {
            self.changed(at, what, old, new);
        }
    }

    /// Reports that an element has gained or lost a quality.
    fn turned(&mut self, at: &str, quality: &str, was: bool, is: bool) {
        if was != is {
            self.report(
                at,
                format!("is {} {quality}", if is { "now" } else { "no longer" }),
            );
        }
    }
}

/// Whether a tag of the Core vocabulary is on an element.
fn is_tagged(node: &Node, tag: &str) -> bool {
    node.annotation(&format!("Org.OData.Core.V1.{tag}"))
        .is_some_and(|value| value != false)
}

/// An annotation's value, for a message.
fn shown(value: &serde_json::Value) -> String {
    value
        .as_str()
        .map_or_else(|| value.to_string(), str::to_owned)
}

/// The members of an annotation's value, if it is a collection.
fn items(value: Option<&serde_json::Value>) -> &[serde_json::Value] {
    value
        .and_then(serde_json::Value::as_array)
        .map_or(&[], Vec::as_slice)
}
