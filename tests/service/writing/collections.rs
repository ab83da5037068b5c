//! `$each`, and PATCH and PUT of a whole collection (Protocol 11.4.12 to 11.4.14).

use super::*;
use crate::models::trippin;

#[test]
fn each_updates_and_deletes_the_filtered_members() {
    let client = staff();
    let request = patch(
        "Employees/$filter(@f)/$each?@f=Salary eq 5000",
        json!({"Salary": 1}),
    );
    let updated = client
        .send(request.header("Prefer", "return=representation"))
        .is(200)
        .json();
    assert_eq!(column(&updated["value"], "Id"), json!([2, 3]));
    client
        .delete("Teams('ENG')/Employees/$filter(Salary eq 1)/$each")
        .is(204);
    assert_eq!(client.ids("Employees"), [1, 4, 5]);
}

#[test]
fn each_reaches_primitive_and_complex_members() {
    let client = staff();
    client
        .delete("Employees(3)/Skills/$filter($this ne 'go')/$each")
        .is(204);
    assert_eq!(client.value("Employees(3)/Skills"), json!(["go"]));
    client
        .patch("Employees(1)/FormerOffices/$each", json!({"City": "Bern"}))
        .is(204);
    assert_eq!(
        client.column("Employees(1)/FormerOffices", "City"),
        json!(["Bern", "Bern"])
    );
}

#[test]
fn each_treats_contained_members_as_entities() {
    let (client, url) = (trippin(), "People('hiker')/Trips");
    let body = json!({"Budget": 5, "Photos@odata.bind": ["Photos(1)"]});
    let request =
        forced(patch(&format!("{url}/$each"), body)).header("Prefer", "return=representation");
    assert_eq!(
        column(&client.send(request).is(200).json()["value"], "Budget"),
        json!([5, 5])
    );
    assert_eq!(
        [
            client.ids(&format!("{url}(1)/Photos")),
            client.ids(&format!("{url}(2)/Photos"))
        ],
        [[1], [1]]
    );
    client
        .send(forced(Request::delete(format!(
            "{url}/$filter(TripId eq 1)/$each"
        ))))
        .is(204);
    assert_eq!(client.column(url, "TripId"), json!([2]));
}

#[test]
fn each_is_all_or_nothing() {
    refusal(
        patch("Employees/$each", json!({"Badge": "Same"})),
        409,
        "Badge",
    );
    refusal(Request::delete("Employees/$each"), 409, "Notes");
    refusal(
        patch("Projects/$each", json!({"Title": "T"})),
        428,
        "If-Match",
    );
}

#[test]
fn a_delta_upserts_deletes_and_links() {
    let client = staff();
    let changes = json!([
        {"Code": "A", "Name": "New", "Employees@delta": [{"@id": "Employees(5)"}]},
        {"@id": "Teams('ENG')", "Name": "Makers"},
        {"@removed": {"reason": "deleted"}, "Code": "HR"},
        {"@context": "#Teams/$link", "source": "Teams('A')", "relationship": "Employees", "target": "Employees(4)"},
        {"@context": "#Teams/$deletedLink", "source": "Teams('ENG')", "relationship": "Employees", "target": "Employees(1)"},
        {"@context": "#Teams/$deletedEntity", "id": "Teams('OPS')", "reason": "deleted"},
    ]);
    client
        .patch("Teams", json!({"@context": "#$delta", "value": changes}))
        .is(204);
    assert_eq!(client.column("Teams", "Name"), json!(["New", "Makers"]));
    assert_eq!(
        client.column("Employees", "TeamCode"),
        json!([null, "ENG", "ENG", "A", "A"])
    );
}

#[test]
fn a_delta_reports_each_fault_by_position() {
    let changes =
        json!([{"Code": "A"}, {"Code": "HR", "Name": "Fine"}, {"Code": "ENG", "Budget": "x"}]);
    assert_eq!(
        targets(&refusal(
            patch("Teams", json!({"value": changes})),
            400,
            "Budget"
        )),
        ["0/Name", "2/Budget"]
    );
}

#[test]
fn continue_on_error_is_not_claimed_where_it_is_not_applied() {
    let client = staff();
    let before = dump(&client);
    let delta = json!({"value": [{"Code": "A", "Name": "Fine"}, {"Code": "B"}]});
    for (request, status) in [
        (patch("Teams", delta), 400),
        (Request::delete("Employees/$each"), 409),
    ] {
        let reply = client
            .send(request.header("Prefer", "continue-on-error"))
            .is(status);
        assert_eq!(reply.response.header("Preference-Applied"), None);
    }
    assert_eq!(dump(&client), before);
}

#[test]
fn put_makes_the_collection_what_the_body_is() {
    let client = staff();
    let teams = json!({"value": [{"Code": "HR", "Name": "H"}, {"Code": "A", "Name": "A"}]});
    client
        .send(put("Teams", teams).header("OData-Version", "4.01"))
        .is(204);
    assert_eq!(
        client.value("Teams"),
        json!([{"Code": "A", "Name": "A", "Budget": null}, {"Code": "HR", "Name": "H", "Budget": null}])
    );
}
