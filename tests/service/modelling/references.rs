//! Our TripPin and library models against the documents that they follow. Each document becomes a
//! map from the place of an attribute to its value, so order does not count. Annotations are left
//! to `validation`.

use std::collections::{BTreeMap, BTreeSet};

use roxmltree::{Document, Node};

use crate::models::{library::library, trippin};
use crate::support::*;

type Facts = BTreeMap<String, String>;

fn collect(node: Node<'_, '_>, above: &str, facts: &mut Facts) {
    let kind = node.tag_name().name();
    let name = ["Name", "Namespace", "Path", "Property"]
        .iter()
        .find_map(|name| node.attribute(*name))
        .unwrap_or("");
    // The parameters, in order, tell overloads apart.
    let parameters = node
        .children()
        .filter(|child| child.has_tag_name("Parameter"));
    let overload: String = parameters
        .map(|child| format!(",{}", child.attribute("Name").unwrap()))
        .collect();
    let place = format!("{above}/{kind}({name}{overload})");
    assert!(
        facts.insert(place.clone(), "present".into()).is_none(),
        "{place} is declared twice"
    );
    facts.extend(node.attributes().map(|found| {
        (
            format!("{place}@{}", found.name()),
            found.value().to_owned(),
        )
    }));
    let is_structure = |child: &Node<'_, '_>| {
        child.is_element() && !child.tag_name().name().starts_with("Annotation")
    };
    node.children()
        .filter(is_structure)
        .for_each(|child| collect(child, &place, facts));
}

fn facts(xml: &str) -> Facts {
    let (document, mut facts) = (Document::parse(xml).unwrap(), Facts::new());
    document
        .descendants()
        .filter(|node| node.has_tag_name("Schema"))
        .for_each(|node| collect(node, "", &mut facts));
    facts
}

struct Difference<'a> {
    place: &'a str,
    ours: Option<&'a str>,
    theirs: Option<&'a str>,
    /// The `Type` of the element, in the reference.
    ty: &'a str,
}

impl Difference<'_> {
    fn adds(&self, attribute: &str, value: &str) -> bool {
        self.place.ends_with(attribute) && self.ours == Some(value) && self.theirs.is_none()
    }
}

/// A reason, and the differences that it excuses.
type Tolerance = (&'static str, fn(&Difference<'_>) -> bool);

const IN_BOTH: [Tolerance; 2] = [
    (
        "chrono keeps nanoseconds, and no Precision would mean whole seconds",
        |found| found.adds("@Precision", "9"),
    ),
    ("a Vec<T> holds no nulls", |found| {
        found.adds("@Nullable", "false") && found.ty.starts_with("Collection(")
    }),
];

fn compare(client: &Client, version: &str, file: &str, own: &[Tolerance]) {
    let ours = facts(
        &client
            .get_with("$metadata", "OData-MaxVersion", version)
            .is(200)
            .text(),
    );
    let theirs = facts(&std::fs::read_to_string(reference(file)).unwrap());
    let tolerances: Vec<_> = IN_BOTH.iter().chain(own).collect();
    let mut unused: BTreeSet<_> = tolerances.iter().map(|(reason, _)| reason).collect();
    let mut unexplained = Vec::new();
    for place in ours.keys().chain(theirs.keys()).collect::<BTreeSet<_>>() {
        let ty = theirs
            .get(&format!("{}@Type", place.split('@').next().unwrap()))
            .map_or("", String::as_str);
        let [ours, theirs] = [&ours, &theirs].map(|facts| facts.get(place).map(String::as_str));
        if ours != theirs {
            match tolerances.iter().find(|(_, excuses)| {
                excuses(&Difference {
                    place,
                    ours,
                    theirs,
                    ty,
                })
            }) {
                Some((reason, _)) => drop(unused.remove(reason)),
                None => unexplained.push(format!("{place}: ours {ours:?}, theirs {theirs:?}")),
            }
        }
    }
    assert!(unexplained.is_empty(), "{}", unexplained.join("\n"));
    assert!(unused.is_empty(), "these excuse nothing: {unused:?}");
}

#[test]
#[ignore = "needs ../shared"]
fn trippin_has_the_structure_of_its_reference() {
    let bindings: Tolerance = (
        "the reference's paths skip the containment that CSDL 13.4.1 requires",
        |found| {
            let (theirs, ours) = (
                "NavigationPropertyBinding(Microsoft.",
                "NavigationPropertyBinding(Trips/",
            );
            (found.place.contains(theirs) && found.ours.is_none())
                || (found.place.contains(ours) && found.theirs.is_none())
        },
    );
    compare(&trippin(), "4.0", "metadata/trippin-v4.xml", &[bindings]);
}

#[test]
fn trippin_binds_navigation_through_containment_and_casts() {
    let (namespace, document) = (trippin::data::NAMESPACE, super::csdl(&trippin()));
    let flight = |name: &str| format!("Trips/PlanItems/{namespace}.Flight/{name}");
    let expected = json!({
        "Friends": "People", "Photo": "Photos", "Trips/Photos": "Photos",
        flight("From"): "Airports", flight("To"): "Airports", flight("Airline"): "Airlines",
    });
    for source in ["People", "Me"] {
        assert_eq!(
            document[namespace]["DefaultContainer"][source]["$NavigationPropertyBinding"],
            expected
        );
    }
}

#[test]
#[ignore = "needs ../shared"]
fn the_library_has_the_structure_of_its_reference() {
    let receivers: Tolerance = ("a method cannot be called on null", |found| {
        let is_binding =
            ["member", "medium", "copy", "loan"].map(|name| format!("/Parameter({name})@Nullable"));
        is_binding
            .iter()
            .any(|attribute| found.adds(attribute, "false"))
    });
    compare(&library(), "4.01", "metadata/library.xml", &[receivers]);
}
