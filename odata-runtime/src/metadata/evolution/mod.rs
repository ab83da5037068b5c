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

use crate::format::csdl::{Csdl, CsdlNode};
use crate::{ODataError, Service};

impl Service {
    /// Compares the model with a saved `$metadata` document, in CSDL XML 4.0 or 4.01, and lists the
    /// changes that would break a client of that document, in the order of their elements' names.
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
    /// When `saved` is not a metadata document in CSDL XML 4.0 or 4.01.
    pub fn breaking_changes(&self, saved: &str) -> Result<Vec<BreakingChange>, ODataError> {
        let old = Csdl::read(saved).map_err(|reason| unreadable("saved", &reason))?;
        let new = Csdl::from_model(&self.endpoint.engine.model, old.version)
            .map_err(|reason| unreadable("service's own", &reason))?;
        let mut diff = ModelDiff {
            old: &old,
            new: &new,
            changes: BTreeSet::new(),
        };
        diff.compare_elements();
        Ok(diff.changes.into_iter().collect())
    }
}

/// A change that [`Service::breaking_changes`] has found. It displays as, for example,
/// `Shop.Product/Name: is no longer nullable`.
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

    /// What has happened to the element, such as `is removed`.
    pub fn change(&self) -> &str {
        &self.change
    }
}

impl Display for BreakingChange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.element, self.change)
    }
}

// People see a breaking change in a failed assertion, which prints with `Debug`.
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

/// The comparison of two metadata documents, which collects the breaking changes between them.
///
/// In its methods, `element` is the path under which a change is reported, and `old` and `new` are
/// the two versions of that element.
struct ModelDiff<'a> {
    old: &'a Csdl,
    new: &'a Csdl,
    changes: BTreeSet<BreakingChange>,
}

impl ModelDiff<'_> {
    fn compare_elements(&mut self) {
        for (name, nodes) in &self.old.elements {
            for old in nodes {
                match &*old.kind {
                    "EntityContainer" => self.compare_container(name, old),
                    "Action" | "Function" => self.compare_operation(name, old),
                    "EntityType" | "ComplexType" | "EnumType" | "TypeDefinition" => {
                        self.compare_type(name, old)
                    }
                    // Terms may come and go, as may the annotations that clients need not
                    // understand.
                    _ => {}
                }
            }
        }
    }

    fn report(&mut self, element: &str, change: impl Display) {
        self.changes.insert(BreakingChange {
            element: element.to_owned(),
            change: change.to_string(),
        });
    }

    /// The new version of an element. If the element is removed or has become another kind of
    /// element, this reports that and returns `None`.
    fn counterpart<'n>(
        &mut self,
        element: &str,
        old: &CsdlNode,
        new: Option<&'n CsdlNode>,
    ) -> Option<&'n CsdlNode> {
        match new {
            None => self.report(element, "is removed"),
            Some(new) => self.report_if_changed(element, "kind", Some(&old.kind), Some(&new.kind)),
        }
        new.filter(|new| new.kind == old.kind)
    }

    /// Reports any change of the aspect that `what` names. `None` means that the aspect is absent.
    fn report_if_changed(
        &mut self,
        element: &str,
        what: &str,
        old: Option<&str>,
        new: Option<&str>,
    ) {
        if old != new {
            let old = old.unwrap_or("none");
            let new = new.unwrap_or("none");
            self.report(element, format!("its {what} changes from {old} to {new}"));
        }
    }

    /// Reports the change or removal of an aspect that is safe to add, but that clients may rely on
    /// once it is there.
    fn report_if_withdrawn(
        &mut self,
        element: &str,
        what: &str,
        old: Option<&str>,
        new: Option<&str>,
    ) {
        if old.is_some() {
            self.report_if_changed(element, what, old, new);
        }
    }

    /// Reports that an element has gained or lost a quality, such as being nullable.
    fn report_if_toggled(&mut self, element: &str, quality: &str, old: bool, new: bool) {
        self.report_if_gained(element, quality, old, new);
        self.report_if_lost(element, quality, old, new);
    }

    /// Reports that an element has gained a quality that it would be safe to lose.
    fn report_if_gained(&mut self, element: &str, quality: &str, old: bool, new: bool) {
        if !old && new {
            self.report(element, format!("is now {quality}"));
        }
    }

    /// Reports that an element has lost a quality that it would be safe to gain.
    fn report_if_lost(&mut self, element: &str, quality: &str, old: bool, new: bool) {
        if old && !new {
            self.report(element, format!("is no longer {quality}"));
        }
    }
}

/// Whether a tag of the Core vocabulary is on an element.
fn is_tagged(node: &CsdlNode, tag: &str) -> bool {
    node.annotation(&format!("Org.OData.Core.V1.{tag}"))
        .is_some_and(|value| value != false)
}

/// An annotation's value as a message quotes it. A string has no quotes.
fn message_text(value: &serde_json::Value) -> String {
    value
        .as_str()
        .map_or_else(|| value.to_string(), str::to_owned)
}

/// The items of an annotation's value, or none if the value is absent or not a collection.
fn items(value: Option<&serde_json::Value>) -> &[serde_json::Value] {
    value
        .and_then(serde_json::Value::as_array)
        .map_or(&[], Vec::as_slice)
}
