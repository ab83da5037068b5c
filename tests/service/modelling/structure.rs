//! Inheritance, open types, containment and singletons.

use odata_runtime::prelude::*;

use super::csdl;
use crate::models::{library::library, trippin};
use crate::support::*;

#[derive(Clone, EntityType)]
#[odata(abstract)]
struct Animal {
    #[odata(key)]
    id: i32,
}

#[derive(Clone, EntityType)]
struct Bird {
    #[odata(base)]
    animal: Animal,
    span: i32,
    #[odata(contained)]
    eggs: Vec<Egg>,
    #[odata(contained)]
    first: Option<Egg>,
}

#[derive(Clone, EntityType)]
struct Egg {
    #[odata(key, computed)]
    id: i32,
    grams: i32,
}

#[derive(Clone, EntityType)]
struct Fish {
    #[odata(base)]
    animal: Animal,
    #[odata(dynamic)]
    more: serde_json::Map<String, Json>,
}

#[derive(Clone, EntityType)]
#[entity_set]
enum AnyAnimal {
    Bird(Bird),
    Fish(Fish),
}

pub fn client() -> Client {
    let client = Client::new(service!("Zoo", self));
    for body in [
        json!({"@odata.type": "#Zoo.Bird", "Id": 1, "Span": 30, "Eggs": [{"Grams": 5}], "First": {"Grams": 4}}),
        json!({"@odata.type": "#Zoo.Fish", "Id": 2, "Depth": 100}),
        json!({"@odata.type": "#Zoo.Fish", "Id": 3, "Depth": 20, "Tags": ["a"]}),
    ] {
        client.post("Animals", body).is(201);
    }
    client
}

#[test]
fn a_polymorphic_set_is_cast_in_paths_and_options() {
    let client = client();
    assert_eq!(
        client.column("Animals", "@odata.type"),
        json!(["#Zoo.Bird", "#Zoo.Fish", "#Zoo.Fish"])
    );
    assert_eq!(client.ids("Animals/Zoo.Fish"), [2, 3]);
    assert_eq!(
        client.ids("Animals?$filter=Zoo.Bird/Span gt 1 or Zoo.Fish/Depth eq 20"),
        [1, 3]
    );
    assert_eq!(client.ids("Animals?$filter=isof(Zoo.Bird)"), [1]);
    assert_eq!(
        client.value("Animals?$expand=Zoo.Bird/Eggs")[0]["Eggs"],
        json!([{"Id": 1, "Grams": 5}])
    );
    client.get("Animals(2)/Zoo.Bird").is(404);
    client.get("Animals?$filter=Span gt 1").is(400);
}

#[test]
fn an_entity_needs_a_concrete_type_and_keeps_it() {
    let client = client();
    client.post("Animals", json!({"Id": 9})).is(400);
    client
        .patch("Animals(2)", json!({"@odata.type": "#Zoo.Bird", "Span": 1}))
        .is(400);
    client
        .post("Animals/Zoo.Bird", json!({"Id": 9, "Span": 1}))
        .is(201);
    assert_eq!(csdl(&client)["Zoo"]["Animal"]["$Abstract"], true);
}

#[test]
fn a_complex_property_can_hold_a_derived_type() {
    let (client, ty) = (
        trippin(),
        format!("{}.EventLocation", trippin::data::NAMESPACE),
    );
    let city = json!({"Name": "N", "Region": "R", "CountryRegion": "C"});
    let hall = json!({"@odata.type": format!("#{ty}"), "Address": "B", "City": city, "BuildingInfo": "Hall"});
    let places = json!([{"Address": "A", "City": city}, hall]);
    client
        .post(
            "People",
            json!({"UserName": "u", "FirstName": "F", "LastName": "L", "AddressInfo": places}),
        )
        .is(201);
    assert_eq!(client.value("People('u')/AddressInfo"), places);
    assert_eq!(
        client.column(&format!("People('u')/AddressInfo/{ty}"), "BuildingInfo"),
        json!(["Hall"])
    );
}

#[test]
fn dynamic_properties_are_read_written_filtered_and_sorted() {
    let client = client();
    assert_eq!(client.ids("Animals/Zoo.Fish?$orderby=Depth"), [3, 2]);
    client.patch("Animals(3)", json!({"Depth": 500}));
    assert_eq!(client.ids("Animals/Zoo.Fish?$filter=Depth gt 100"), [3]);
    assert_eq!(client.value("Animals(3)/Zoo.Fish/Tags"), json!(["a"]));
    client
        .patch("Animals(1)", json!({"Depth": 1}))
        .refused(400, "Depth");
}

#[test]
fn contained_entities_live_under_their_container() {
    let (client, eggs) = (client(), "Animals(1)/Zoo.Bird/Eggs");
    assert_eq!(
        client
            .post(eggs, json!({"Grams": 7}))
            .is(201)
            .header("Location"),
        format!("{ROOT}{eggs}(2)")
    );
    client.delete(&format!("{eggs}(1)")).is(204);
    assert_eq!(client.value(eggs), json!([{"Id": 2, "Grams": 7}]));
    assert_eq!(client.value("Animals(1)/Zoo.Bird/First/Grams"), 4);
    client.get("Eggs").is(404);
}

#[test]
fn a_singleton_is_updated_apart_from_the_set_of_its_type() {
    let client = library();
    client.patch("MainBranch", json!({"Name": "Central"}));
    assert_eq!(
        [
            client.value("MainBranch/Name"),
            client.value("Branches(1)/Name")
        ],
        ["Central", "Main"]
    );
    client.delete("MainBranch").is(405);
}
