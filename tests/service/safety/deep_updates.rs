//! The switch that refuses related entities in the body of an update.

use odata_runtime::prelude::*;

use super::*;

#[derive(Clone, EntityType)]
#[entity_set("Shelves", no_deep_update)]
struct Shelf {
    #[odata(key)]
    id: i32,
    #[odata(references = Room, partner = "Shelves")]
    room_id: Option<i32>,
}

#[derive(Clone, EntityType)]
#[entity_set]
struct Room {
    #[odata(key)]
    id: i32,
}

#[derive(Clone, EntityType)]
#[entity_set]
struct Book {
    #[odata(key)]
    id: i32,
    #[odata(references = Shelf, partner = "Books", on_delete = cascade)]
    shelf_id: i32,
}

#[derive(Clone, EntityType)]
#[entity_set]
struct Label {
    #[odata(key, references = Shelf, partner = "Label", unique, on_delete = cascade)]
    shelf_id: i32,
}

fn container(client: &Client) -> Json {
    let document = client
        .get_with("$metadata", "Accept", "application/json")
        .is(200)
        .json();
    document["Shop"]["Container"].clone()
}

#[test]
fn a_set_refuses_deep_updates_on_every_route() {
    let s = Client::new(service!("Shop", self));
    s.post(
        "Rooms",
        json!({"Id": 1, "Shelves": [{"Id": 1, "Books": [{"Id": 1}]}]}),
    )
    .is(201);
    s.post("Labels", json!({"ShelfId": 1})).is(201);
    let emptied = || json!({"Id": 1, "Books": []});
    let requests = [
        Request::patch("Shelves(1)").json(emptied()),
        Request::patch("Shelves(1)").json(json!({"Label": null})),
        Request::put("Shelves(1)").json(emptied()),
        Request::patch("Shelves/$each").json(emptied()),
        Request::patch("Shelves").json(json!({"value": [emptied()]})),
        Request::patch("Rooms(1)").json(json!({"Shelves": [emptied()]})),
        Request::patch("Books(1)").json(json!({"Shelf": emptied()})),
        Request::patch("Shelves(1)").json(json!({"Books@delta": [{"Id": 1, "@removed": {}}]})),
    ];
    for request in requests {
        assert_eq!(
            s.send(request)
                .refused(400, "Shelves does not allow deep updates")["code"],
            "Restricted"
        );
    }
    assert_eq!(s.ids("Books"), [1]);
    s.patch("Rooms(1)", json!({"Shelves": []})).is(200);
    s.patch(
        "Shelves(1)",
        json!({"Room@odata.bind": "Rooms(1)", "Books@odata.bind": ["Books(1)"]}),
    )
    .is(200);

    let published = container(&s);
    assert_eq!(
        published["Shelves"]["@Capabilities.DeepUpdateSupport"],
        json!({"Supported": false})
    );
    assert_eq!(
        published["Rooms"]["@Capabilities.DeepUpdateSupport"],
        Json::Null
    );
    assert_eq!(
        published["@Capabilities.DeepUpdateSupport"]["Supported"],
        true
    );
}

#[test]
fn a_service_refuses_deep_updates_of_every_set() {
    let s = Client::new(shop().without_deep_updates());
    for body in [
        json!({"Lines": []}),
        json!({"Remarks": []}),
        json!({"Summary": null}),
    ] {
        s.patch("Orders(1)", body)
            .refused(400, "Orders does not allow deep updates");
    }
    s.patch(
        "Products(1)",
        json!({"Category": {"Id": 1, "Name": "Coffee"}}),
    )
    .refused(400, "deep updates");
    assert_eq!(
        (s.count("Orders(1)/Lines"), s.count("Orders(1)/Remarks")),
        (2, 2)
    );
    s.patch("Orders(1)/Remarks", json!({"value": [{"Id": 3}]}))
        .is(204);
    s.post(
        "Orders",
        json!({"Lines": [{"ProductId": 1}], "Summary": {"Id": 1}}),
    )
    .is(201);
    assert_eq!(
        container(&s)["@Capabilities.DeepUpdateSupport"]["Supported"],
        false
    );
}
