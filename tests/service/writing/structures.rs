//! Singletons, and contained, derived and open entities.

use super::*;
use crate::models::{shop, trippin};

fn trip(name: &str) -> Json {
    json!({"Name": name, "Budget": 1, "StartsAt": "2030-01-01T00:00:00Z", "EndsAt": "2030-01-02T00:00:00Z"})
}

#[test]
fn a_singleton_is_updated_and_never_deleted() {
    let client = trippin();
    client
        .send(forced(patch("Me", json!({"FirstName": "Mo"}))))
        .is(200);
    client.send(forced(Request::delete("Me"))).is(405);
    assert_eq!(client.value("Me/FirstName"), "Mo");
}

#[test]
fn a_contained_entity_lives_under_its_container() {
    let client = trippin();
    let location = client
        .post("People('hiker')/Trips", trip("Alps"))
        .is(201)
        .header("Location");
    assert_eq!(location, format!("{ROOT}People('hiker')/Trips(3)"));
    client.patch(&location, json!({"Name": "Andes"})).is(200);
    client.delete("People('hiker')/Trips(1)").is(204);
    assert_eq!(
        client.column("People('hiker')/Trips", "Name"),
        json!(["Atlantic coast", "Andes"])
    );
    assert_eq!(
        client.column("People('sailor')/Trips", "Name"),
        json!(["Glaciers"])
    );
}

#[test]
fn contained_entities_are_upserted_and_keep_their_keys_apart() {
    let client = shop();
    let order = json!({"CustomerId": 1, "Lines": [{"ProductId": 1, "Quantity": 1}]});
    let lines = format!(
        "{}/Lines",
        client.post("Orders", order).is(201).header("Location")
    );
    client
        .put(&format!("{lines}(2)"), json!({"Quantity": 2}))
        .is(201);
    client
        .post(&lines, json!({"ProductId": 1, "Quantity": 3}))
        .is(409);
    client
        .post(&lines, json!({"ProductId": 999, "Quantity": 3}))
        .is(400);
    client.delete("Products(2)").is(409);
    assert_eq!(client.column(&lines, "Quantity"), json!([1, 2]));
}

#[test]
fn a_deep_update_replaces_contained_entities() {
    let client = trippin();
    let body = json!({"Trips": [{"TripId": 2, "Name": "Coast"}, trip("Alps")]});
    client.send(forced(patch("People('hiker')", body))).is(200);
    assert_eq!(
        client.column("People('hiker')/Trips", "Name"),
        json!(["Coast", "Alps"])
    );
    assert_eq!(client.count("People('hiker')/Trips(2)/PlanItems"), 1);
}

#[test]
fn a_deep_update_names_only_its_own_contained_entities() {
    let client = trippin();
    let change = |trip: &str, item: &str| {
        let items = [json!({"@id": format!("{item}/PlanItems(1)"), "ConfirmationCode": "C"})];
        forced(patch(
            "People('hiker')",
            json!({"Trips@delta": [{"@id": trip, "PlanItems@delta": items}]}),
        ))
    };
    let own = "People('hiker')/Trips(1)";
    client
        .send(change("People('sailor')/Trips(1)", own))
        .refused(400, "sailor");
    client
        .send(change(own, "People('hiker')/Trips(2)"))
        .refused(400, "Trips(2)");
    client.send(change(own, own)).is(200);
    assert_eq!(
        client.value(&format!("{own}/PlanItems(1)/ConfirmationCode")),
        "C"
    );
}

#[test]
fn the_links_of_a_contained_entity_go_with_it() {
    let client = trippin();
    client
        .post(
            "People('hiker')/Trips(2)/Photos/$ref",
            json!({"@odata.id": "Photos(1)"}),
        )
        .is(204);
    assert_eq!(client.ids("People('hiker')/Trips(2)/Photos"), [1]);
    client.delete("People('hiker')/Trips(2)").is(204);
    let location = client
        .post("People('hiker')/Trips", trip("Alps"))
        .is(201)
        .header("Location");
    assert_eq!(client.count(&format!("{location}/Photos")), 0);
}

#[test]
fn a_derived_entity_takes_its_type_from_the_body_or_the_url_and_keeps_it() {
    let (client, items) = (trippin(), "Me/Trips(1)/PlanItems");
    let ty = format!("#{PIN}.PublicTransportation");
    client
        .post(items, json!({"@odata.type": ty, "SeatNumber": "1"}))
        .is(201);
    client
        .post(
            &format!("{items}/{PIN}.PublicTransportation"),
            json!({"SeatNumber": "2"}),
        )
        .is(201);
    client
        .patch(&format!("{items}(3)"), json!({"SeatNumber": "3"}))
        .is(200);
    assert_eq!(client.column(items, "SeatNumber"), json!(["14A", "1", "3"]));
    assert_eq!(client.read(&format!("{items}(3)"))["@odata.type"], ty);
    client
        .post(items, json!({"SeatNumber": "4"}))
        .refused(400, "PublicTransportation");
    client
        .patch(
            &format!("{items}(2)"),
            json!({"@odata.type": format!("#{PIN}.Event")}),
        )
        .refused(400, "type");
}

#[test]
fn dynamic_properties_survive_patch_and_go_with_put() {
    let client = trippin();
    let body = json!({"Age": 30, "Born@odata.type": "#Date", "Born": "2000-01-02", "Pet": "cat"});
    client.send(forced(patch("Me", body))).is(200);
    client
        .send(forced(put("Me/Age", json!({"value": 31}))))
        .is(200);
    client.send(forced(Request::delete("Me/Pet"))).is(204);
    let me = client.read("Me");
    assert_eq!(
        [&me["Age"], &me["Born@odata.type"], &me["Pet"]],
        [&json!(31), &json!("#Date"), &Json::Null]
    );
    client
        .send(forced(put(
            "Me",
            json!({"FirstName": "A", "LastName": "B"}),
        )))
        .is(200);
    assert_eq!(client.read("Me")["Age"], Json::Null);
    assert_eq!(client.count("Me/Trips"), 1);
}

#[test]
fn the_restrictions_of_a_set_hold() {
    let client = trippin();
    client.post("Airports", json!({})).is(405);
    client.delete("Airports('LPPT')").is(405);
    client
        .patch(
            "Airports",
            json!({"value": [{"@removed": {}, "@id": "Airports('LPPT')"}]}),
        )
        .refused(400, "deletes");
    assert_eq!(
        client
            .patch("Airports('LPPT')", json!({"IataCode": "XXX"}))
            .is(200)
            .json()["IataCode"],
        "LIS"
    );
    client
        .put("Airports('LPPT')/IataCode", json!({"value": "XXX"}))
        .refused(400, "IataCode");
}
