//! The metadata and service documents of V2 and V3.

use std::collections::{BTreeMap, BTreeSet};

use super::*;
use crate::models::{library::library, northwind, primitives::primitives, shop, trippin};

fn metadata(roots: &Roots, version: u8) -> String {
    roots.at(version, Request::get("$metadata")).is(200).text()
}

fn children<'a, 'i>(node: Node<'a, 'i>, name: &'static str) -> impl Iterator<Item = Node<'a, 'i>> {
    node.children()
        .filter(move |child| child.tag_name().name() == name)
}

/// Every name that the document uses is one that it declares, and every set can be read.
fn resolves(roots: &Roots, version: u8) {
    let text = metadata(roots, version);
    let document = Document::parse(&text).unwrap();
    let all = |name: &'static str| {
        document
            .descendants()
            .filter(move |node| node.tag_name().name() == name)
    };
    let (mut declared, mut contained) = (BTreeMap::new(), BTreeSet::new());
    for node in all("EntityType")
        .chain(all("ComplexType"))
        .chain(all("Association"))
    {
        let name = format!(
            "{}.{}",
            node.parent().unwrap().attribute("Namespace").unwrap(),
            node.attribute("Name").unwrap()
        );
        assert!(declared.insert(name, node).is_none(), "{node:?}");
    }
    for node in all("EntitySet")
        .chain(all("AssociationSet"))
        .chain(all("FunctionImport").filter(|_| version == 2))
    {
        assert!(
            contained.insert(node.attribute("Name").unwrap()),
            "{node:?}"
        );
    }
    let named = |node: Node<'_, '_>, attribute: &str| {
        node.attribute(attribute)
            .map(|name| *declared.get(name).expect(name))
    };
    let lineage =
        |ty| std::iter::successors(Some(ty), |ty| named(*ty, "BaseType")).collect::<Vec<_>>();
    let end = |association, role| {
        children(association, "End")
            .find(|end| end.attribute("Role") == role)
            .unwrap()
    };
    let primitives = "Binary Boolean Byte DateTime DateTimeOffset Decimal Double Guid Int16 Int32 Int64 SByte Single String Time";
    for node in document.descendants() {
        for name in ["Type", "ReturnType", "BaseType", "EntityType"]
            .iter()
            .filter_map(|name| node.attribute(*name))
        {
            let member = name.trim_start_matches("Collection(").trim_end_matches(')');
            assert!(
                version == 3 || member == name || node.has_attribute("ReturnType"),
                "{node:?}"
            );
            let is_known =
                member
                    .strip_prefix("Edm.")
                    .map_or(declared.contains_key(member), |name| {
                        primitives.split(' ').any(|known| known == name)
                            || (version == 3 && (name == "Stream" || name.starts_with("Geo")))
                    });
            assert!(is_known, "{node:?}");
        }
        assert!(
            node.attribute("EntitySet")
                .is_none_or(|set| contained.contains(set)),
            "{node:?}"
        );
    }
    for ty in all("EntityType") {
        assert_eq!(
            lineage(ty)
                .into_iter()
                .flat_map(|ty| children(ty, "Key"))
                .count(),
            1,
            "{ty:?}"
        );
    }
    for node in all("NavigationProperty") {
        let [from, to] = ["FromRole", "ToRole"]
            .map(|role| end(named(node, "Relationship").unwrap(), node.attribute(role)));
        assert!(
            from != to && lineage(node.parent().unwrap()).contains(&named(from, "Type").unwrap()),
            "{node:?}"
        );
        assert!(
            all("AssociationSet")
                .any(|set| set.attribute("Association") == node.attribute("Relationship")),
            "{node:?}"
        );
    }
    for node in all("PropertyRef") {
        let (parent, above) = (node.parent().unwrap(), node.ancestors().nth(2).unwrap());
        let ty = match parent.attribute("Role") {
            None => above,
            role => named(end(above.parent().unwrap(), role), "Type").unwrap(),
        };
        let mut properties = lineage(ty)
            .into_iter()
            .flat_map(|ty| children(ty, "Property"));
        assert!(
            properties.any(|property| property.attribute("Name") == node.attribute("Name")),
            "{node:?}"
        );
    }
    for node in all("AssociationSet").flat_map(|set| children(set, "End")) {
        let ty = named(
            end(
                named(node.parent().unwrap(), "Association").unwrap(),
                node.attribute("Role"),
            ),
            "Type",
        )
        .unwrap();
        let set = all("EntitySet")
            .find(|set| set.attribute("Name") == node.attribute("EntitySet"))
            .unwrap();
        let held = named(set, "EntityType").unwrap();
        assert!(
            lineage(ty).contains(&held) || lineage(held).contains(&ty),
            "{node:?}"
        );
    }
    let sets = attributes(&text, "EntitySet", "Name");
    let (atom, verbose) = if version == 2 {
        (Atom2, Verbose2)
    } else {
        (Atom3, Verbose3)
    };
    assert_eq!(
        attributes(
            &roots.at(version, Request::get("")).is(200).text(),
            "collection",
            "href"
        ),
        sets
    );
    assert_eq!(roots.json(verbose, "")["EntitySets"], json!(sets));
    for set in sets {
        let url = format!("{set}?$top=2");
        assert_eq!(
            texts(&roots.text(atom, &url), "entry").len(),
            roots.json(verbose, &url)["results"]
                .as_array()
                .unwrap()
                .len()
        );
    }
}

#[test]
fn every_reference_in_the_metadata_resolves() {
    for roots in [staff(), library(), primitives(), shop(), trippin()]
        .map(Roots::of)
        .into_iter()
        .chain([market()])
    {
        resolves(&roots, 2);
        resolves(&roots, 3);
    }
}

#[test]
#[ignore = "needs ../shared"]
fn every_reference_in_the_metadata_of_northwind_resolves() {
    let roots = Roots::of(northwind());
    resolves(&roots, 2);
    resolves(&roots, 3);
}

#[test]
fn a_relationship_is_an_association_with_its_constraint() {
    let text = metadata(&market(), 2);
    assert_eq!(attributes(&text, "End", "Multiplicity"), ["0..1", "*"]);
    assert_eq!(attributes(&text, "End", "EntitySet"), ["Stalls", "Wares"]);
    assert_eq!(
        each(&text, "Dependent", |node| Some(
            node.first_element_child()?.attribute("Name")?.to_owned()
        )),
        ["StallId"]
    );
    assert_eq!(attributes(&text, "EntityType", "HasStream"), ["true"]);
    assert_eq!(attributes(&text, "EntityType", "OpenType"), ["true"]);
    assert_eq!(attributes(&text, "Property", "ConcurrencyMode"), ["Fixed"]);
}

#[test]
fn operations_are_imports_that_only_v3_can_bind() {
    let roots = market();
    let (v2, v3) = (metadata(&roots, 2), metadata(&roots, 3));
    assert_eq!(
        attributes(&v2, "FunctionImport", "Name"),
        [
            "Rated",
            "Ware_Label",
            "Ware_Polish",
            "Ware_Rate",
            "Ware_Tally"
        ]
    );
    assert_eq!(
        attributes(&v2, "FunctionImport", "HttpMethod"),
        ["GET", "GET", "POST", "POST", "POST"]
    );
    assert_eq!(
        attributes(&v3, "FunctionImport", "Name"),
        ["Guests", "Label", "Polish", "Rate", "Rated", "Tally"]
    );
    assert_eq!(attributes(&v3, "FunctionImport", "IsBindable").len(), 4);
    assert_eq!(
        attributes(&v3, "FunctionImport", "IsAlwaysBindable").len(),
        3
    );
    let older = roots.at(
        3,
        Request::get("$metadata").header("MaxDataServiceVersion", "2.0"),
    );
    assert_eq!(older.is(200).text(), v2);
}

#[test]
fn what_a_version_lacks_is_listed_and_cannot_be_named() {
    let roots = Roots::of(staff());
    let [v2, v3, _] = roots
        .services
        .each_ref()
        .map(|service| format!("{:?}", service.omissions().collect::<Vec<_>>()));
    assert!(
        v2.contains("Staff.Employee/Skills: it is a collection") && !v3.contains("Skills"),
        "{v2} {v3}"
    );
    assert!(
        !metadata(&roots, 2).contains("Skills")
            && !roots.text(Verbose2, "Employees").contains("Skills")
    );
    for url in [
        "Employees?$select=Skills",
        "Employees?$filter=Skills eq null",
        "Employees?$orderby=Skills",
    ] {
        refused(roots.get(Verbose2, url), 400, "Skills");
    }
    refused(
        roots.write(Verbose2, "MERGE", "Employees(1)", json!({"Skills": []})),
        400,
        "Skills",
    );
}
