//! Bodies that hold or name related entities (Protocol 11.4.2.1, 11.4.2.2 and 11.4.3.1).

use super::*;

fn in_401(request: Request) -> Request {
    request.header("OData-Version", "4.01")
}

#[test]
fn a_deep_insert_relates_every_level_and_shows_it() {
    let client = staff();
    let employee = json!({
        "Name": "Fay", "Manager": {"Name": "Gus"}, "Projects": [{"Title": "Cirrus"}],
        "Shifts": [{"Day": "2025-02-01", "Hours": 3, "Notes": [{"Text": "First"}]}],
    });
    let team = client
        .post(
            "Teams",
            json!({"Code": "A", "Name": "A", "Employees": [employee]}),
        )
        .is(201)
        .json();
    let fay = &team["Employees"][0];
    assert_eq!(
        [
            &fay["TeamCode"],
            &fay["Manager"]["Name"],
            &fay["Projects"][0]["Title"]
        ],
        ["A", "Gus", "Cirrus"]
    );
    assert_eq!(fay["Shifts"][0]["Notes"][0]["EmployeeId"], fay["Id"]);
    assert_eq!(client.column("Projects(3)/Members", "Name"), json!(["Fay"]));
}

#[test]
fn content_ids_are_repeated_in_the_response() {
    const TERM: &str = "@Org.OData.Core.V1.ContentID";
    let projects =
        json!([{"@Core.ContentID": "new", "Title": "C"}, {TERM: "old", "@id": "Projects(1)"}]);
    let client = staff();
    let fay = client
        .post(
            "Employees",
            json!({TERM: "top", "Name": "Fay", "Projects": projects}),
        )
        .is(201)
        .json();
    assert_eq!(
        (&fay[TERM], column(&fay["Projects"], TERM)),
        (&json!("top"), json!(["old", "new"]))
    );
    assert_eq!(client.read("Employees(6)").get(TERM), None);
    let lines = json!([{TERM: "line", "ProductId": 1, "Quantity": 1}]);
    let order = crate::models::shop()
        .post("Orders", json!({"CustomerId": 1, "Lines": lines}))
        .is(201)
        .json();
    assert_eq!(
        (order.get(TERM), column(&order["Lines"], TERM)),
        (None, json!(["line"]))
    );
}

#[test]
fn both_versions_bind_existing_entities() {
    for body in [
        json!({"Name": "F", "Team@odata.bind": format!("{ROOT}Teams('HR')"), "Reports@odata.bind": ["Employees(3)"]}),
        json!({"Name": "F", "Team": {"@id": "Teams('HR')"}, "Reports": [{"@id": "/odata/Employees(3)"}]}),
    ] {
        let client = staff();
        assert_eq!(
            client.post("Employees", body).is(201).json()["TeamCode"],
            "HR"
        );
        assert_eq!(client.ids("Employees(6)/Reports"), [3]);
    }
}

#[test]
fn a_binding_must_name_an_entity_of_the_right_set() {
    for id in [
        "Teams('NO')",
        "Employees(1)",
        "Teams",
        "Teams('HR')/Name",
        "$metadata",
        "/other/Teams('HR')",
    ] {
        refusal(
            post("Employees", json!({"Name": "Fay", "Team@odata.bind": id})),
            400,
            "",
        );
    }
    refusal(
        post("Employees", json!({"Name": "Fay", "TeamCode": "NO"})),
        400,
        "NO",
    );
}

#[test]
fn post_through_a_navigation_property_relates_the_entity() {
    let client = staff();
    assert_eq!(
        client
            .post("Teams('HR')/Employees", json!({"Name": "Fay"}))
            .is(201)
            .json()["TeamCode"],
        "HR"
    );
    client
        .post("Employees(3)/Projects", json!({"Title": "Cirrus"}))
        .is(201);
    assert_eq!(client.ids("Employees(3)/Projects"), [3]);
    refusal(
        post(
            "Teams('HR')/Employees",
            json!({"Name": "F", "Team@odata.bind": "Teams('ENG')"}),
        ),
        400,
        "Team",
    );
    refusal(post("Teams('NO')/Employees", json!({"Name": "F"})), 404, "");
}

#[test]
fn a_nested_fault_is_targeted_by_its_path() {
    let shifts = json!([{"Day": "2025-02-01", "Hours": 1}, {"Day": "2025-02-02", "Hours": 99}]);
    let body = json!({"Code": "A", "Name": "A", "Employees": [{"Name": "Fay", "Shifts": shifts}]});
    assert_eq!(
        refusal(post("Teams", body), 400, "Hours")["target"],
        "Employees/0/Shifts/1/Hours"
    );
    let body = json!({"Name": "Fay", "Team": {"Code": "A"}});
    assert_eq!(
        refusal(post("Employees", body), 400, "Name")["target"],
        "Team/Name"
    );
}

#[test]
fn the_faults_of_all_nested_entities_are_reported_at_once() {
    let employees = json!([{"Salary": -1}, {"Name": "Fine"}, {"Name": "Gus", "Level": "Boss"}]);
    let error = refusal(
        post(
            "Teams",
            json!({"Code": "A", "Name": "A", "Employees": employees}),
        ),
        400,
        "Boss",
    );
    assert_eq!(
        targets(&error),
        [
            "Employees/0/Name",
            "Employees/0/Salary",
            "Employees/2/Level"
        ]
    );
    let error = refusal(
        post("Employees", json!({"Salary": -1, "Team": {"Code": "A"}})),
        400,
        "Salary",
    );
    assert_eq!(targets(&error), ["Name", "Salary", "Team/Name"]);
}

#[test]
fn in_an_update_a_binding_replaces_one_and_adds_to_many() {
    let client = staff();
    let body = json!({"TeamCode": "OPS", "Team@odata.bind": "Teams('HR')", "Projects@odata.bind": ["Projects(2)"]});
    let updated = client
        .send(patch("Employees(2)", body).header("OData-Version", "4.0"))
        .is(200);
    assert_eq!(updated.json()["TeamCode"], "HR");
    assert_eq!(client.ids("Employees(2)/Projects"), [1, 2]);
}

#[test]
fn a_nested_collection_is_the_whole_relationship() {
    let client = staff();
    let employees = json!([{"@id": "Employees(1)"}, {"Id": 4, "Name": "Dee"}, {"Name": "Fay"}]);
    client
        .send(in_401(patch(
            "Teams('ENG')",
            json!({"Employees": employees}),
        )))
        .is(200);
    assert_eq!(
        client.column("Teams('ENG')/Employees", "Name"),
        json!(["Ada", "Dee", "Fay"])
    );
    assert_eq!(client.ids("Employees?$filter=TeamCode eq null"), [2, 3, 5]);
}

#[test]
fn a_nested_delta_deletes_unlinks_links_and_creates() {
    let client = staff();
    let delta = json!([
        {"@removed": {"reason": "deleted"}, "@id": "Employees(3)"},
        {"@removed": {"reason": "changed"}, "Id": 2},
        {"@id": "Employees(5)"},
        {"Name": "Fay"},
    ]);
    client
        .send(in_401(patch(
            "Teams('ENG')",
            json!({"Employees@delta": delta}),
        )))
        .is(200);
    assert_eq!(client.ids("Teams('ENG')/Employees"), [1, 5, 6]);
    assert_eq!(client.ids("Employees"), [1, 2, 4, 5, 6]);
}

#[test]
fn a_deep_update_that_breaks_a_rule_changes_nothing() {
    let nested = |employees| json!({"Name": "Changed", "Employees": employees});
    refusal(
        in_401(patch(
            "Teams('ENG')",
            nested(json!([{"@id": "Employees(1)", "Id": 2}])),
        )),
        400,
        "key",
    );
    refusal(
        in_401(patch(
            "Teams('ENG')",
            nested(json!([{"@removed": {}, "Id": 2}])),
        )),
        400,
        "delta",
    );
    refusal(
        in_401(put(
            "Teams('ENG')",
            json!({"Name": "N", "Employees@delta": []}),
        )),
        400,
        "PATCH",
    );
    refusal(
        in_401(post(
            "Teams",
            json!({"Code": "A", "Name": "N", "Employees@delta": []}),
        )),
        400,
        "PATCH",
    );
}

/// Protocol 8.1.5: without `OData-Version`, a body has the version of `OData-MaxVersion`.
#[test]
fn an_update_in_4_0_cannot_hold_entities() {
    for header in ["OData-Version", "OData-MaxVersion"] {
        refusal(
            patch("Teams('ENG')", json!({"Employees": [{"Name": "Fay"}]})).header(header, "4.0"),
            400,
            "4.01",
        );
    }
}
