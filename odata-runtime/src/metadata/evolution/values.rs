//! Compares the values that a property, a parameter or a result can have.

use std::cmp::Ordering;

use serde_json::Value as Json;

use super::{Comparison, items, shown};
use crate::format::csdl::{Csdl, Node};
use crate::value::{Primitive, text};

/// Which way values travel. Fewer values break those who send them, and a new null those who receive it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Flow {
    In,
    Out,
    Both,
}

/// An element that has a type, with what its type definition adds.
struct Typed<'a> {
    own: &'a Node,
    definition: Option<&'a Node>,
}

impl<'a> Typed<'a> {
    fn new(csdl: &'a Csdl, own: &'a Node) -> Self {
        Self {
            own,
            definition: csdl
                .element(own.member_type())
                .filter(|ty| ty.kind == "TypeDefinition"),
        }
    }

    fn underlying(&self) -> &str {
        self.definition
            .map_or(self.own.member_type(), |definition| {
                definition.required("UnderlyingType")
            })
    }

    fn facet(&self, name: &str) -> Option<&str> {
        self.own.get(name).or_else(|| self.definition?.get(name))
    }

    fn annotation(&self, term: &str) -> Option<Json> {
        self.own
            .annotation(term)
            .or_else(|| self.definition?.annotation(term))
    }

    /// A facet as a number, or `None` if it sets no bound. CSDL 7.2 gives the defaults.
    fn bound(&self, name: &str) -> Option<u64> {
        let is_zero_by_default = match name {
            "Precision" => Primitive::named(self.underlying()).is_some_and(Primitive::is_temporal),
            "Scale" => self.underlying() == "Edm.Decimal",
            _ => false,
        };
        self.facet(name)
            .map_or(is_zero_by_default.then_some(0), |text| text.parse().ok())
    }

    /// With a variable scale, all of the digits can be before the point.
    fn whole_digits(&self) -> Option<u64> {
        let precision = self
            .bound("Precision")
            .filter(|_| self.underlying() == "Edm.Decimal")?;
        Some(precision.saturating_sub(self.bound("Scale").unwrap_or(0)))
    }

    fn srid(&self) -> &str {
        self.facet("SRID")
            .unwrap_or(if self.underlying().starts_with("Edm.Geography") {
                "4326"
            } else {
                "0"
            })
    }

    fn is_unicode(&self) -> bool {
        self.definition
            .into_iter()
            .chain([self.own])
            .all(|node| node.flag("Unicode", true))
    }
}

impl Comparison<'_> {
    pub(super) fn value(&mut self, at: &str, old: &Node, new: &Node, flow: Flow) {
        if old.get("Type") != new.get("Type") {
            return self.changed(at, "type", old.get("Type"), new.get("Type"));
        }
        let [was, is] = [old, new].map(|own| own.flag("Nullable", true));
        let is_entity = self
            .new
            .element(new.member_type())
            .is_some_and(|ty| ty.kind == "EntityType");
        // Documents differ in what they say of a collection of entities, which never has a null.
        if !(is_entity && new.is_collection()) && flow != if is { Flow::In } else { Flow::Out } {
            self.turned(at, "nullable", was, is);
        }
        let (old, new) = (Typed::new(self.old, old), Typed::new(self.new, new));
        if old.underlying() != new.underlying() {
            return;
        }
        self.changed(at, "SRID", Some(old.srid()), Some(new.srid()));
        for (term, what) in [("Unit", "unit"), ("ISOCurrency", "currency")] {
            let term = format!("Org.OData.Measures.V1.{term}");
            let [was, is] = [&old, &new].map(|own| own.annotation(&term).as_ref().map(shown));
            if was.is_some() && is.is_some() {
                self.changed(at, what, was.as_deref(), is.as_deref());
            }
        }
        if flow != Flow::Out {
            self.facets(at, &old, &new);
            self.rules(at, &old, &new);
            self.media_types(at, old.own, new.own);
        }
    }

    fn facets(&mut self, at: &str, old: &Typed<'_>, new: &Typed<'_>) {
        for name in ["MaxLength", "Precision", "Scale"] {
            self.narrowed(at, name, old.bound(name), new.bound(name));
        }
        if old.bound("Precision") <= new.bound("Precision") && old.bound("Precision").is_some() {
            self.narrowed(
                at,
                "number of digits before the point",
                old.whole_digits(),
                new.whole_digits(),
            );
        }
        if old.is_unicode() && !new.is_unicode() {
            self.report(at, "now takes only ASCII");
        }
    }

    /// `None` is no bound.
    pub(super) fn narrowed(&mut self, at: &str, what: &str, old: Option<u64>, new: Option<u64>) {
        if let Some(new) = new.filter(|new| old.is_none_or(|old| *new < old)) {
            let old = old.map_or("unlimited".to_owned(), |old| old.to_string());
            self.report(at, format!("its {what} narrows from {old} to {new}"));
        }
    }

    fn rules(&mut self, at: &str, old: &Typed<'_>, new: &Typed<'_>) {
        for (term, looser) in [
            ("Minimum", Some(Ordering::Less)),
            ("Maximum", Some(Ordering::Greater)),
            ("Pattern", None),
        ] {
            let full = format!("Org.OData.Validation.V1.{term}");
            let [was, is] = [old, new].map(|own| own.annotation(&full).as_ref().map(shown));
            let Some(is) = is else { continue };
            let order = was
                .as_ref()
                .filter(|_| looser.is_some())
                .and_then(|was| order(new.underlying(), &is, was));
            if !order.is_some_and(|order| order.is_eq() || Some(order) == looser) {
                self.changed(at, &term.to_lowercase(), was.as_deref(), Some(&is));
            }
        }
    }

    /// A number can be written in several ways.
    pub(super) fn default(&mut self, at: &str, old: Option<&str>, new: Option<&str>) {
        let number = |text: Option<&str>| text?.parse::<rust_decimal::Decimal>().ok();
        if number(old).is_none() || number(old) != number(new) {
            self.withdrawn(at, "default", old, new);
        }
    }

    pub(super) fn media_types(&mut self, at: &str, old: &Node, new: &Node) {
        let [was, is] =
            [old, new].map(
                |own| match own.annotation("Org.OData.Core.V1.AcceptableMediaTypes") {
                    Some(types) => items(Some(&types))
                        .iter()
                        .map(|range| shown(range).to_ascii_lowercase())
                        .collect(),
                    None => vec!["*/*".to_owned()],
                },
            );
        let covers = |range: &String, other: &String| {
            range == other
                || range == "*/*"
                || range
                    .strip_suffix('*')
                    .is_some_and(|kind| other.starts_with(kind))
        };
        if !was
            .iter()
            .all(|other| is.iter().any(|range| covers(range, other)))
        {
            self.report(
                at,
                format!(
                    "its media types narrow from {} to {}",
                    was.join(", "),
                    is.join(", ")
                ),
            );
        }
    }
}

/// The order of two constants of a type, if both can be read.
fn order(ty: &str, one: &str, other: &str) -> Option<Ordering> {
    let primitive = Primitive::named(ty)?;
    text::parse(primitive, one)
        .ok()?
        .compare(&text::parse(primitive, other).ok()?)
}
