//! The model as the data of the service at `$metadata/` (Protocol 11.1.3).

use std::collections::BTreeSet;

use odata_runtime::{Limits, Request, Rule};

use crate::models::{library::library, primitives::primitives, shop, staff, staff::staff, trippin};
use crate::support::*;

#[test]
fn its_root_has_a_service_document_and_a_metadata_document() {
    let client = staff();
    for root in [
        "$metadata/",
        "%24metadata/",
        "/odata/$metadata/?$format=json",
    ] {
        let document = client.get(root).is(200).json();
        assert_eq!(
            document["@odata.context"],
            format!("{ROOT}$metadata/$metadata")
        );
        assert_eq!(document["value"].as_array().unwrap().len(), 17);
    }
    let own = client
        .get("$metadata/$metadata?$format=json")
        .is(200)
        .json();
    assert_eq!(
        own["Meta"]["MetadataService"]["Schemata"]["$Type"],
        "Meta.Schema"
    );
    assert!(!client.get("$metadata").is(200).text().contains("Meta."));
    let query = Request::post("$metadata/$query")
        .header("Content-Type", "text/plain")
        .body("$format=json");
    assert_eq!(
        client.send(query).is(200).json()["$EntityContainer"],
        "Staff.Container"
    );
}

#[test]
fn it_has_an_entity_for_each_element_of_the_document_and_no_other() {
    let others = [
        super::annotations::client,
        super::properties::client,
        super::relationships::client,
        super::structure::client,
    ];
    for client in [staff, shop, trippin, library, primitives]
        .into_iter()
        .chain(others)
        .map(|client| client())
    {
        let text = client.get("$metadata").text();
        let document = roxmltree::Document::parse(&text).unwrap();
        let of = |kinds: &'static str| {
            document
                .descendants()
                .filter(move |node| kinds.split(' ').any(|kind| node.tag_name().name() == kind))
        };
        let path = |node: roxmltree::Node| {
            let names = node.ancestors().filter_map(|own| {
                ["Name", "Path", "Namespace"]
                    .iter()
                    .find_map(|name| own.attribute(*name))
            });
            let mut names: Vec<_> = names.collect();
            names.reverse();
            names.join("/").replacen('/', ".", 1)
        };
        for (url, key, kinds) in [
            (
                "Schemata?$filter=Reference eq null and Namespace ne 'Edm'",
                "Namespace",
                "Schema",
            ),
            (
                "Types?$filter=Schema/Namespace ne 'Edm'",
                "QualifiedName",
                "EntityType ComplexType EnumType TypeDefinition",
            ),
            ("Properties", "Fullname", "Property"),
            ("NavigationProperties", "Fullname", "NavigationProperty"),
            ("EnumTypeMembers", "Fullname", "Member"),
            ("Actions", "QualifiedName", "Action"),
            ("Functions", "QualifiedName", "Function"),
            ("EntityContainer/EntitySets", "Fullname", "EntitySet"),
            ("EntityContainer/Singletons", "Fullname", "Singleton"),
            ("EntityContainer/ActionImports", "Fullname", "ActionImport"),
            (
                "EntityContainer/FunctionImports",
                "Fullname",
                "FunctionImport",
            ),
            (
                "NavigationPropertyBindings",
                "Fullname",
                "NavigationPropertyBinding",
            ),
        ] {
            let shown: BTreeSet<String> =
                serde_json::from_value(client.column(&format!("$metadata/{url}"), key)).unwrap();
            assert_eq!(shown, of(kinds).map(path).collect(), "{url}");
        }
        let is_inline = |node: &roxmltree::Node| {
            node.ancestors()
                .any(|own| matches!(own.tag_name().name(), "Action" | "Function"))
        };
        assert_eq!(
            client.count("$metadata/Annotations"),
            of("Annotation").filter(|node| !is_inline(node)).count()
        );
        assert_eq!(
            client.count("$metadata/References"),
            of("Reference").count()
        );
    }
}

#[test]
fn every_navigation_property_can_be_expanded() {
    let client = trippin();
    let mut urls: Vec<String> = serde_json::from_value(client.column("$metadata/", "url")).unwrap();
    urls.extend(["EntityType", "ComplexType", "EnumType"].map(|ty| format!("Types/Meta.{ty}")));
    for url in urls {
        let body = client.read(&format!("$metadata/{url}?$expand=*"));
        assert_ne!(body.get("value"), Some(&json!([])), "{url}");
    }
    let binding = client.value(
        "$metadata/Singletons?$expand=NavigationPropertyBindings($filter=Path eq 'Friends';$expand=Target,Source)",
    )[0]["NavigationPropertyBindings"][0]
        .take();
    assert_eq!(
        [&binding["Target"]["Name"], &binding["Source"]],
        [&json!("People"), &Json::Null]
    );
}

#[test]
fn properties_have_their_types_facets_and_relationships() {
    let client = staff();
    let budget = json!({
        "Fullname": "Staff.Team/Budget", "Name": "Budget", "Nullable": true, "DefaultValue": null, "IsCollection": false,
        "Facets": [{"Name": "Precision", "Value": "19"}, {"Name": "Scale", "Value": "4"}],
    });
    assert_eq!(
        client.read("$metadata/Properties('Staff.Team%2FBudget')"),
        budget
    );
    assert_eq!(
        client.value("$metadata/Properties('Staff.Team%2FBudget')/Type/QualifiedName"),
        "Edm.Decimal"
    );
    assert_eq!(
        client.value("$metadata/Properties('Staff.Employee%2FLevel')/DefaultValue"),
        "Junior"
    );
    client
        .get("$metadata/Properties('Staff.Employee%2FPin')")
        .is(404);

    let shifts = client
        .read("$metadata/NavigationProperties('Staff.Employee%2FShifts')?$expand=Partner,Type");
    assert_eq!(
        [&shifts["IsCollection"], &shifts["Nullable"]],
        [true, false]
    );
    assert_eq!(shifts["OnDelete"], json!({"Action": "Cascade"}));
    assert_eq!(
        shifts["Partner"]["ReferentialConstraints"],
        json!([{"Property": "EmployeeId", "ReferencedProperty": "Id"}])
    );
    assert_eq!(
        column(&shifts["Type"]["Key"], "PropertyPath"),
        json!(["EmployeeId", "Day"])
    );
    let members = "$metadata/Types('Staff.Access')/Meta.EnumType/Members?$orderby=Value desc";
    assert_eq!(
        client.column(members, "Name"),
        json!(["Approve", "Write", "Read", "None"])
    );
    let derived = "$metadata/Types/Meta.EntityType?$filter=BaseType/Name eq 'PlanItem'";
    assert_eq!(
        trippin().column(derived, "Name"),
        json!(["Event", "PublicTransportation"])
    );
}

#[test]
fn operations_have_overloads_and_annotations_have_values() {
    let client = staff();
    let overloads =
        client.read("$metadata/Functions('Staff.Greeting')?$expand=Overloads/Parameters/Type")["Overloads"].take();
    let longest = overloads
        .as_array()
        .unwrap()
        .iter()
        .map(|own| &own["Parameters"])
        .find(|own| own[2].is_object())
        .unwrap();
    assert_eq!(column(longest, "IsBinding"), json!([true, false, false]));
    assert_eq!(
        column(&column(longest, "Type"), "Name"),
        json!(["Employee", "String", "Byte"])
    );
    assert_eq!(
        longest[2]["Annotations"][0]["Value"],
        json!({"DefaultValue": "1"})
    );

    let described =
        "$metadata/Types('Staff.Employee')/Annotations?$filter=Term/Name eq 'Description'";
    assert_eq!(
        client.column(described, "Value"),
        json!(["Someone who works here."])
    );
    let maximum = client.value("$metadata/Terms('Org.OData.Validation.V1.Maximum')/Applications");
    assert_eq!(
        [&maximum[0]["Target"], &maximum[0]["Value"]],
        [&json!("Staff.Shift/Hours"), &json!(24)]
    );
    assert_eq!(
        client.value("$metadata/Terms('Org.OData.Core.V1.Computed')/Schema/Alias"),
        "Core"
    );
}

#[test]
fn query_options_work_and_links_stay_below_its_root() {
    let client = staff();
    let sets = client
        .read("$metadata/EntitySets?$select=Name&$orderby=Name desc&$skip=1&$top=2&$count=true");
    assert_eq!(
        (column(&sets["value"], "Name"), &sets["@odata.count"]),
        (json!(["Shifts", "Projects"]), &json!(6))
    );
    assert_eq!(
        client.column("$metadata/EntitySets?$search=lockers", "Name"),
        json!(["Lockers"])
    );
    let counted = "$metadata/EnumTypeMembers?$apply=groupby((EnumType/Name),aggregate($count as Size))&$orderby=Size";
    assert_eq!(client.column(counted, "Size"), json!([3, 4]));
    assert_eq!(
        client
            .pages("$metadata/EntitySets", 4)
            .iter()
            .map(Vec::len)
            .collect::<Vec<_>>(),
        [4, 2]
    );
    let references = client.value("$metadata/Annotations/$ref");
    let id = references[0]["@odata.id"].as_str().unwrap();
    assert!(
        id.starts_with(&format!("{ROOT}$metadata/Annotations(")),
        "{id}"
    );
    assert_eq!(client.read(id), client.value("$metadata/Annotations")[0]);
}

#[test]
fn it_cannot_be_written() {
    let client = staff();
    client
        .post("$metadata/Schemata", json!({"Namespace": "New"}))
        .is(405);
    client
        .patch("$metadata/Schemata('Staff')", json!({"Alias": "S"}))
        .is(405);
    client
        .patch("$metadata/EntityContainer", json!({"Name": "Other"}))
        .is(405);
    client.delete("$metadata/Types('Staff.Team')").is(405);
    client
        .delete("$metadata/EntityContainer/EntitySets('Staff.Container%2FTeams')/$ref")
        .refused(400, "does not allow");
    assert_eq!(client.count("$metadata/EntityContainer/EntitySets"), 6);
}

#[test]
fn it_needs_the_sign_in_and_keeps_the_limits_of_its_service() {
    let builder = staff::builder()
        .sign_in("Bearer", |credentials| async move {
            Ok(credentials.bearer().map(str::to_owned))
        })
        .rules(Vec::<Rule>::new())
        .limits(Limits::default().page_size(2).expand_depth(1));
    let client = Client::new(builder);
    assert_eq!(
        client
            .get("$metadata/Types")
            .is(401)
            .header("WWW-Authenticate"),
        "Bearer"
    );
    let get = |url| client.get_with(url, "Authorization", "Bearer ada");
    let page = get("$metadata/Types").is(200);
    assert_eq!(
        (
            page.json()["value"].as_array().unwrap().len(),
            &*page.header("Cache-Control")
        ),
        (2, "private")
    );
    get("$metadata/Types?$expand=Schema($expand=Types)").refused(400, "expand_depth");
    let tight = Limits::default()
        .held_rows(1)
        .response_entities(1)
        .query_size(10);
    assert_eq!(
        Client::as_built(staff::builder().limits(tight)).value("$metadata/EntityContainer/Name"),
        "Container"
    );
}

#[test]
fn it_answers_inside_a_batch_and_has_a_batch_of_its_own() {
    let client = staff();
    let requests = json!([
        {"id": "t", "atomicityGroup": "g", "method": "get", "url": "$metadata/Types('Staff.Team')"},
        {"id": "n", "dependsOn": ["g", "t"], "method": "get", "url": "$t/Name"},
        {"id": "b", "method": "post", "url": "$metadata/$batch", "body": {"requests": []}},
    ]);
    let responses = client
        .post("$batch", json!({"requests": requests}))
        .is(200)
        .json()["responses"]
        .take();
    assert_eq!(
        column(&responses, "status"),
        json!([200, 200, 400]),
        "{responses}"
    );
    assert_eq!(responses[1]["body"]["value"], "Team");
    let own =
        json!({"requests": [{"id": "1", "method": "get", "url": "Schemata('Staff')/Namespace"}]});
    assert_eq!(
        client.post("$metadata/$batch", own).is(200).json()["responses"][0]["body"]["value"],
        "Staff"
    );
}

#[test]
fn there_is_one_and_only_in_version_4() {
    let client = staff();
    client
        .get("$metadata/$metadata/Types")
        .refused(404, "no metadata service");
    for url in [
        "$metadata/Employees",
        "$metadata/../Employees",
        "$metadata//odata/Employees",
        "Schemata",
    ] {
        client.get(url).is(404);
    }
    for service in [client.service.v2(), client.service.v3()] {
        let response = runtime().block_on(service.handle(Request::get("$metadata/Types")));
        assert!(
            response.status() == 404 && response.text().contains("only in version 4"),
            "{}",
            response.text()
        );
    }
}
