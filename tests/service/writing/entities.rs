//! POST, PATCH, PUT and DELETE of one entity, upserts, and the shape of their responses.

use super::*;

#[test]
fn post_fills_in_defaults_and_ignores_a_computed_key() {
    let client = staff();
    let created = client
        .post("Employees", json!({"Id": 77, "Name": "Fay"}))
        .is(201);
    assert_eq!(created.header("Location"), format!("{ROOT}Employees(6)"));
    assert_eq!(
        created.json()["@odata.context"],
        format!("{ROOT}$metadata#Employees/$entity")
    );
    assert_eq!(
        client.read("Employees(6)?$select=Id,Level,Skills,Office,Salary"),
        json!({"Id": 6, "Level": "Junior", "Skills": [], "Office": null, "Salary": null})
    );
}

#[test]
fn a_location_works_whatever_the_key_holds() {
    let client = staff();
    for code in ["a/b", "it's", "a b+c", "50%", "?#&", "é✓", ""] {
        let location = client
            .post("Teams", json!({"Code": code, "Name": "N"}))
            .is(201)
            .header("Location");
        assert_eq!(client.read(&location)["Code"], code);
        client.delete(&location).is(204);
    }
}

#[test]
fn a_taken_key_is_a_conflict() {
    refusal(
        post("Teams", json!({"Code": "ENG", "Name": "Again"})),
        409,
        "ENG",
    );
    refusal(patch("Employees(2)", json!({"Badge": "B1"})), 409, "Badge");
}

#[test]
fn every_fault_is_in_the_details_with_its_target() {
    let body = json!({
        "Salary": -1, "Level": "Boss", "Nmae": "x", "Skills": ["a", 1],
        "Office": {"City": "c".repeat(21), "Position": {}}, "FormerOffices": [{"City": null}],
    });
    assert_eq!(
        targets(&refusal(
            post("Employees", body),
            400,
            "did you mean 'Name'"
        )),
        [
            "FormerOffices/0/City",
            "Level",
            "Name",
            "Nmae",
            "Office/City",
            "Office/Position/Floor",
            "Salary",
            "Skills/1"
        ]
    );
}

#[test]
fn facets_admit_their_bounds_and_nothing_beyond() {
    let client = staff();
    let shift = "Shifts(EmployeeId=1,Day=2025-01-01)";
    for (url, name, last, beyond) in [
        (
            "Employees(1)",
            "Name",
            json!("é".repeat(20)),
            json!("é".repeat(21)),
        ),
        ("Teams('HR')", "Budget", json!(0.0001), json!(0.00001)),
        (
            "Teams('HR')",
            "Budget",
            json!(999_999_999_999_999_i64),
            json!(1_000_000_000_000_000_i64),
        ),
        (shift, "Hours", json!(24), json!(25)),
        (shift, "Hours", json!(1), json!(0)),
    ] {
        client.patch(url, json!({name: last})).is(200);
        assert_eq!(
            client.patch(url, json!({name: beyond})).refused(400, name)["target"],
            name
        );
        assert_eq!(client.read(url)[name], last);
    }
}

#[test]
fn patch_changes_only_what_it_names_and_never_the_key() {
    let client = staff();
    let mut expected = client.read("Employees(1)");
    client
        .patch(
            "Employees(1)",
            json!({"Id": 9, "Salary": null, "Skills": ["go"]}),
        )
        .is(200);
    (expected["Salary"], expected["Skills"]) = (Json::Null, json!(["go"]));
    assert_eq!(client.read("Employees(1)"), expected);
}

#[test]
fn put_resets_what_it_omits_but_keeps_foreign_keys_and_what_is_hidden() {
    // Only the memory store keeps a skipped field.
    let client = crate::support::Client::as_built(crate::models::staff::builder());
    client.put("Employees(2)", json!({"Name": "Bob"})).is(200);
    assert_eq!(
        client.read("Employees(2)?$select=Id,Level,Skills,Office,TeamCode,ManagerId"),
        json!({"Id": 2, "Level": "Junior", "Skills": [], "Office": null, "TeamCode": "ENG", "ManagerId": 1})
    );
    assert_eq!(client.value("Employees(2)/Staff.Secrets()"), "pin2/7");
    refusal(put("Employees(2)", json!({"Salary": 1})), 400, "Name");
}

#[test]
fn a_hidden_field_cannot_be_written() {
    refusal(
        patch("Employees(1)", json!({"Pin": "0000"})),
        400,
        "no such property",
    );
}

#[test]
fn a_response_can_be_sent_back_as_it_is() {
    let client = staff();
    let before = dump(&client);
    for id in 1..=5 {
        let url = format!("Employees({id})");
        let accept = "application/json;odata.metadata=full;IEEE754Compatible=true";
        client
            .put(&url, client.get_with(&url, "Accept", accept).is(200).json())
            .is(200);
    }
    assert_eq!(dump(&client), before);
}

#[test]
fn delete_answers_with_nothing_and_only_once() {
    let client = staff();
    assert_eq!(client.delete("Teams('HR')").is(204).text(), "");
    client.delete("Teams('HR')").is(404);
}

#[test]
fn a_method_that_does_not_apply_lists_those_that_do() {
    assert!(
        staff()
            .post("Teams('HR')", json!({}))
            .is(405)
            .header("Allow")
            .contains("PATCH")
    );
    refusal(Request::delete("Teams"), 405, "DELETE");
}

#[test]
fn an_upsert_takes_its_key_from_the_url() {
    let client = staff();
    for (request, code) in [
        (Request::put("Teams('A')"), "A"),
        (Request::patch("Teams('B')"), "B"),
    ] {
        let created = client
            .send(request.json(json!({"Code": "X", "Name": "New"})))
            .is(201);
        assert_eq!(created.header("Location"), format!("{ROOT}Teams('{code}')"));
    }
    assert_eq!(
        client.column("Teams", "Code"),
        json!(["A", "B", "ENG", "HR", "OPS"])
    );
}

#[test]
fn an_upsert_is_refused_where_the_protocol_forbids_it() {
    let body = || json!({"Name": "New"});
    refusal(patch("Employees(99)", body()), 404, "");
    refusal(
        patch("Employees(5)/Team", json!({"Code": "A", "Name": "New"})),
        404,
        "",
    );
    refusal(forced(patch("Teams('A')", body())), 412, "If-Match");
    refusal(
        put("Teams('HR')", body()).header("If-None-Match", "*"),
        412,
        "If-None-Match",
    );
    refusal(put("Teams('longer than twelve')", body()), 400, "Code");
}

#[test]
fn the_return_preference_is_applied_and_reported() {
    let client = staff();
    for (wanted, status) in [("return=minimal", 204), ("return=representation", 200)] {
        let reply = client
            .send(patch("Teams('HR')", json!({"Name": wanted})).header("Prefer", wanted))
            .is(status);
        assert_eq!(reply.header("Preference-Applied"), wanted);
        assert_eq!(reply.bytes.is_empty(), status == 204);
        assert_eq!(client.value("Teams('HR')/Name"), wanted);
    }
}

#[test]
fn select_and_expand_shape_the_response() {
    let url = "Employees?$select=Name&$expand=Team($select=Name)";
    let created = staff()
        .post(url, json!({"Name": "Fay", "TeamCode": "HR"}))
        .is(201)
        .json();
    assert_eq!(
        (&created["Name"], &created["Team"]["Name"]),
        (&json!("Fay"), &json!("People"))
    );
    assert_eq!(created.get("Level"), None);
    refusal(
        post("Employees?$select=Nope", json!({"Name": "Fay"})),
        400,
        "Nope",
    );
}

/// Protocol 11.4.2 allows a 204 only without `$select` and `$expand`.
#[test]
fn select_outweighs_a_minimal_return() {
    let request =
        post("Employees?$select=Name", json!({"Name": "Fay"})).header("Prefer", "return=minimal");
    let reply = staff().send(request).is(201);
    assert_eq!(reply.json()["Name"], "Fay");
    assert_eq!(reply.response.header("Preference-Applied"), None);
}

#[test]
fn a_response_that_is_not_acceptable_prevents_the_write() {
    refusal(
        post("Employees", json!({"Name": "Fay"})).header("Accept", "image/png"),
        406,
        "",
    );
}
