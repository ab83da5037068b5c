//! Writes to single properties, raw values, complex values and collections (Protocol 11.4.9 to
//! 11.4.11).

use super::*;

fn raw(url: &str, text: &str) -> Request {
    Request::put(url)
        .header("Content-Type", "text/plain")
        .body(text)
}

#[test]
fn a_property_is_set_as_json_or_raw_and_deleted_to_null() {
    let client = staff();
    assert_eq!(
        client
            .put("Employees(1)/Salary", json!({"value": 1.5}))
            .is(200)
            .json()["value"],
        1.5
    );
    client
        .send(raw("Employees(1)/Hired/$value", "2001-02-03\n"))
        .is(200);
    client
        .send(raw("Employees(1)/Level/$value", "Senior"))
        .is(200);
    client.delete("Employees(1)/Rating").is(204);
    client.delete("Employees(1)/Badge/$value").is(204);
    assert_eq!(
        client.read("Employees(1)?$select=Id,Salary,Hired,Level,Rating,Badge"),
        json!({"Id": 1, "Salary": 1.5, "Hired": "2001-02-03", "Level": "Senior", "Rating": null, "Badge": null})
    );
}

#[test]
fn a_property_keeps_its_rules_when_it_is_written_alone() {
    refusal(Request::delete("Employees(1)/Name"), 400, "Name");
    refusal(put("Employees(1)/Id", json!({"value": 9})), 400, "Id");
    refusal(
        put("Employees(1)/Salary", json!({"value": -1})),
        400,
        "Salary",
    );
    refusal(
        put("Employees(1)/Salary", json!({"Salary": 1})),
        400,
        "value",
    );
    refusal(
        put("Employees(1)/TeamCode", json!({"value": "NO"})),
        400,
        "NO",
    );
    refusal(
        raw("Employees(1)/Office/City/$value", &"c".repeat(21)),
        400,
        "City",
    );
    refusal(
        post("Employees(1)/Skills", json!({"value": null})),
        400,
        "Skills",
    );
    refusal(
        put("Employees(4)/Office/City", json!({"value": "Oslo"})),
        404,
        "",
    );
}

#[test]
fn patch_merges_at_every_depth_and_put_replaces() {
    let client = staff();
    let office = || client.read("Employees(1)")["Office"].take();
    client
        .patch(
            "Employees(1)",
            json!({"Office": {"Position": {"Seat": "A"}}}),
        )
        .is(200);
    client
        .patch("Employees(1)/Office", json!({"Position": {"Floor": 4}}))
        .is(200);
    assert_eq!(
        office(),
        json!({"City": "Oslo", "Position": {"Floor": 4, "Seat": "A"}})
    );
    client
        .put(
            "Employees(1)/Office",
            json!({"City": "Bern", "Position": {"Floor": 1}}),
        )
        .is(200);
    assert_eq!(
        office(),
        json!({"City": "Bern", "Position": {"Floor": 1, "Seat": null}})
    );
    client.delete("Employees(1)/Office").is(204);
    assert_eq!(office(), Json::Null);
    client
        .patch("Employees(1)/Office", json!({"Position": null}))
        .refused(400, "City");
}

#[test]
fn a_collection_is_replaced_extended_and_emptied() {
    let (client, url) = (staff(), "Employees(1)/Skills");
    client.put(url, json!({"value": ["b"]})).is(200);
    for (query, skill) in [("", "c"), ("?$index=0", "a"), ("?$index=-1", "d")] {
        client
            .post(&format!("{url}{query}"), json!({"value": skill}))
            .is(200);
    }
    assert_eq!(client.value(url), json!(["a", "b", "c", "d"]));
    client
        .post(&format!("{url}?$index=9"), json!({"value": "z"}))
        .refused(400, "$index");
    client.patch(url, json!({"value": []})).is(405);
    client.delete(url).is(204);
    assert_eq!(client.value(url), json!([]));
}

#[test]
fn a_member_is_written_by_its_position() {
    let (client, url) = (staff(), "Employees(1)/FormerOffices");
    client.post(url, json!({"City": "Bern"})).is(200);
    client
        .patch(&format!("{url}/-1"), json!({"City": "Basel"}))
        .is(200);
    client.delete(&format!("{url}/0")).is(204);
    assert_eq!(client.column(url, "City"), json!(["Aarhus", "Basel"]));
    client.delete(&format!("{url}/2")).is(404);
}
