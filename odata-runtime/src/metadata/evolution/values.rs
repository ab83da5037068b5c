//! Compares the values that a property, a parameter or a result can have.

use std::cmp::Ordering;

use serde_json::Value as Json;

use super::{ModelDiff, items, message_text};
use crate::format::csdl::{Csdl, CsdlNode};
use crate::value::{Primitive, text};

/// Which way the values of an element travel. Allowing fewer values breaks the clients that send
/// them, and allowing null breaks the clients that receive them.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum DataFlow {
    ToService,
    ToClient,
    Both,
}

/// A property, a parameter or a return type, with the type definition that it uses, if any. The
/// facets and annotations of the element take precedence over those of the definition.
struct TypedElement<'a> {
    node: &'a CsdlNode,
    definition: Option<&'a CsdlNode>,
}

impl<'a> TypedElement<'a> {
    fn new(csdl: &'a Csdl, node: &'a CsdlNode) -> Self {
        Self {
            node,
            definition: csdl
                .element(node.member_type())
                .filter(|ty| ty.kind == "TypeDefinition"),
        }
    }

    /// The name of the element's type, or of the underlying type of its type definition.
    fn underlying(&self) -> &str {
        self.definition
            .map_or(self.node.member_type(), |definition| {
                definition.required_attribute("UnderlyingType")
            })
    }

    fn facet(&self, name: &str) -> Option<&str> {
        self.node
            .attribute(name)
            .or_else(|| self.definition?.attribute(name))
    }

    fn annotation(&self, term: &str) -> Option<Json> {
        self.node
            .annotation(term)
            .or_else(|| self.definition?.annotation(term))
    }

    /// A facet as a number, or `None` if it sets no bound. CSDL 7.2 gives the defaults.
    fn bound(&self, name: &str) -> Option<u64> {
        let is_zero_by_default = match name {
            "Precision" => {
                Primitive::from_name(self.underlying()).is_some_and(Primitive::is_temporal)
            }
            "Scale" => self.underlying() == "Edm.Decimal",
            _ => false,
        };
        match self.facet(name) {
            Some(text) => text.parse().ok(),
            None if is_zero_by_default => Some(0),
            None => None,
        }
    }

    /// How many digits a decimal can have before the point, or `None` if there is no bound. With a
    /// variable scale, all of the digits can be before the point.
    fn whole_digits(&self) -> Option<u64> {
        if self.underlying() != "Edm.Decimal" {
            return None;
        }
        let precision = self.bound("Precision")?;
        Some(precision.saturating_sub(self.bound("Scale").unwrap_or(0)))
    }

    fn srid(&self) -> &str {
        let is_geography = self.underlying().starts_with("Edm.Geography");
        let default = if is_geography { "4326" } else { "0" };
        self.facet("SRID").unwrap_or(default)
    }

    fn is_unicode(&self) -> bool {
        let allows_unicode = |node: &CsdlNode| node.flag("Unicode", true);
        allows_unicode(self.node) && self.definition.is_none_or(allows_unicode)
    }
}

impl ModelDiff<'_> {
    /// Compares the type, the nullability and the constraints of an element.
    pub(super) fn compare_values(
        &mut self,
        element: &str,
        old: &CsdlNode,
        new: &CsdlNode,
        direction: DataFlow,
    ) {
        if old.attribute("Type") != new.attribute("Type") {
            return self.report_if_changed(
                element,
                "type",
                old.attribute("Type"),
                new.attribute("Type"),
            );
        }
        let was_nullable = old.flag("Nullable", true);
        let is_nullable = new.flag("Nullable", true);
        let is_entity = self
            .new
            .element(new.member_type())
            .is_some_and(|ty| ty.kind == "EntityType");
        // A collection of entities never has a null, though documents differ in what they say of
        // it.
        if !(is_entity && new.is_collection()) {
            if direction != DataFlow::ToService {
                self.report_if_gained(element, "nullable", was_nullable, is_nullable);
            }
            if direction != DataFlow::ToClient {
                self.report_if_lost(element, "nullable", was_nullable, is_nullable);
            }
        }
        let old = TypedElement::new(self.old, old);
        let new = TypedElement::new(self.new, new);
        if old.underlying() != new.underlying() {
            return;
        }
        self.report_if_changed(element, "SRID", Some(old.srid()), Some(new.srid()));
        for (term, what) in [("Unit", "unit"), ("ISOCurrency", "currency")] {
            let term = format!("Org.OData.Measures.V1.{term}");
            let [before, after] =
                [&old, &new].map(|node| node.annotation(&term).as_ref().map(message_text));
            if before.is_some() && after.is_some() {
                self.report_if_changed(element, what, before.as_deref(), after.as_deref());
            }
        }
        if direction != DataFlow::ToClient {
            self.compare_facets(element, &old, &new);
            self.compare_validation_rules(element, &old, &new);
            self.compare_media_types(element, old.node, new.node);
        }
    }

    fn compare_facets(&mut self, element: &str, old: &TypedElement<'_>, new: &TypedElement<'_>) {
        for name in ["MaxLength", "Precision", "Scale"] {
            self.report_if_narrowed(element, name, old.bound(name), new.bound(name));
        }
        // A precision that has not narrowed can still leave fewer whole digits, if the scale grows.
        let old_precision = old.bound("Precision");
        if old_precision.is_some() && old_precision <= new.bound("Precision") {
            self.report_if_narrowed(
                element,
                "number of digits before the point",
                old.whole_digits(),
                new.whole_digits(),
            );
        }
        if old.is_unicode() && !new.is_unicode() {
            self.report(element, "now takes only ASCII");
        }
    }

    /// Reports an upper bound that is new or has become lower. `None` means that there is no bound.
    pub(super) fn report_if_narrowed(
        &mut self,
        element: &str,
        what: &str,
        old: Option<u64>,
        new: Option<u64>,
    ) {
        if let Some(new) = new
            && old.is_none_or(|old| new < old)
        {
            let old = old.map_or("unlimited".to_owned(), |old| old.to_string());
            self.report(element, format!("its {what} narrows from {old} to {new}"));
        }
    }

    fn compare_validation_rules(
        &mut self,
        element: &str,
        old: &TypedElement<'_>,
        new: &TypedElement<'_>,
    ) {
        // Each term comes with how a looser value compares to a stricter one, if values are
        // ordered.
        for (term, looser) in [
            ("Minimum", Some(Ordering::Less)),
            ("Maximum", Some(Ordering::Greater)),
            ("Pattern", None),
        ] {
            let qualified_term = format!("Org.OData.Validation.V1.{term}");
            let [before, after] =
                [old, new].map(|node| node.annotation(&qualified_term).as_ref().map(message_text));
            let Some(after) = after else { continue };
            let order = match (&before, looser) {
                (Some(before), Some(_)) => compare_constants(new.underlying(), &after, before),
                _ => None,
            };
            let is_no_stricter = order.is_some_and(|order| order.is_eq() || Some(order) == looser);
            if !is_no_stricter {
                self.report_if_changed(
                    element,
                    &term.to_lowercase(),
                    before.as_deref(),
                    Some(&after),
                );
            }
        }
    }

    /// Reports a default that has changed or is removed. Numbers are compared by value, because a
    /// number can be written in several ways.
    pub(super) fn compare_defaults(&mut self, element: &str, old: Option<&str>, new: Option<&str>) {
        let number = |text: Option<&str>| text?.parse::<rust_decimal::Decimal>().ok();
        if number(old).is_none() || number(old) != number(new) {
            self.report_if_withdrawn(element, "default", old, new);
        }
    }

    pub(super) fn compare_media_types(&mut self, element: &str, old: &CsdlNode, new: &CsdlNode) {
        let old_ranges = acceptable_media_types(old);
        let new_ranges = acceptable_media_types(new);
        let is_still_accepted = |old: &String| new_ranges.iter().any(|new| covers(new, old));
        if !old_ranges.iter().all(is_still_accepted) {
            let before = old_ranges.join(", ");
            let after = new_ranges.join(", ");
            self.report(
                element,
                format!("its media types narrow from {before} to {after}"),
            );
        }
    }
}

/// The media ranges that an element accepts, in lower case.
fn acceptable_media_types(node: &CsdlNode) -> Vec<String> {
    let Some(ranges) = node.annotation("Org.OData.Core.V1.AcceptableMediaTypes") else {
        return vec!["*/*".to_owned()];
    };
    items(Some(&ranges))
        .iter()
        .map(|range| message_text(range).to_ascii_lowercase())
        .collect()
}

/// Whether the media range `outer`, such as `image/*`, includes all of `inner`.
fn covers(outer: &str, inner: &str) -> bool {
    outer == inner
        || outer == "*/*"
        || outer
            .strip_suffix('*')
            .is_some_and(|prefix| inner.starts_with(prefix))
}

/// The order of two constants of a type, or `None` if either cannot be parsed.
fn compare_constants(ty: &str, left: &str, right: &str) -> Option<Ordering> {
    let primitive = Primitive::from_name(ty)?;
    let left = text::parse(primitive, left).ok()?;
    let right = text::parse(primitive, right).ok()?;
    left.compare(&right)
}
