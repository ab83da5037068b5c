//! One test for each item of the Minimal conformance level of an updatable service (Protocol
//! 13.1.1).

use super::*;
use crate::models::trippin;

const FULL: &str = "application/json;odata.metadata=full";

fn team() -> Json {
    json!({"Code": "A", "Name": "New"})
}

#[test]
fn minimal_01_publishes_a_service_document() {
    assert_eq!(
        staff().column("", "url"),
        json!([
            "Employees",
            "Lockers",
            "Notes",
            "Projects",
            "Shifts",
            "Teams"
        ])
    );
}

#[test]
fn minimal_02_returns_json() {
    let reply = staff().get("Teams('HR')").is(200);
    assert!(reply.header("Content-Type").starts_with("application/json"));
    let context = format!("{ROOT}$metadata#Teams/$entity");
    assert_eq!(
        reply.json(),
        json!({"@odata.context": context, "Code": "HR", "Name": "People", "Budget": 500})
    );
}

#[test]
fn minimal_03_pages_partial_results() {
    assert_eq!(
        staff()
            .pages("Employees", 2)
            .iter()
            .map(Vec::len)
            .collect::<Vec<_>>(),
        [2, 2, 1]
    );
}

#[test]
fn minimal_04_returns_its_version() {
    for url in ["", "$metadata", "Teams", "Nowhere"] {
        assert_eq!(staff().get(url).header("OData-Version"), "4.0");
    }
}

#[test]
fn minimal_05_1_follows_accept_or_fails() {
    assert!(
        staff()
            .get_with("Teams", "Accept", FULL)
            .is(200)
            .header("Content-Type")
            .contains("metadata=full")
    );
    staff().get_with("Teams", "Accept", "image/png").is(406);
}

#[test]
fn minimal_05_2_follows_the_maximum_version_or_fails() {
    for version in ["4.0", "4.01"] {
        assert_eq!(
            staff()
                .get_with("Teams", "OData-MaxVersion", version)
                .header("OData-Version"),
            version
        );
    }
    staff().get_with("Teams", "OData-MaxVersion", "3.0").is(400);
}

#[test]
fn minimal_06_allows_extensions() {
    let body = json!({"@Acme.Note": 1, "Name@Acme.Note": {}, "Name": "N"});
    staff()
        .send(
            patch("Teams('HR')?acme=1", body)
                .header("Acme", "1")
                .header("Prefer", "acme"),
        )
        .is(200);
    staff().get("Teams?$acme=1").refused(400, "$acme");
}

#[test]
fn minimal_07_follows_or_refuses_each_query_option() {
    assert_eq!(
        staff().ids("Employees?$filter=Id gt 1&$orderby=Id desc&$skip=1&$top=2"),
        [4, 3]
    );
    staff().get("Employees?$top=x").is(400);
}

#[test]
fn minimal_08_exposes_only_types_of_csdl() {
    let known = "Boolean Byte Date Decimal Double Guid Int16 Int32 Int64 String";
    let metadata = staff().get("$metadata").text();
    let used: Vec<_> = metadata
        .split("Edm.")
        .skip(1)
        .filter_map(|rest| rest.split(['"', ')']).next())
        .collect();
    assert!(
        !used.is_empty()
            && used
                .iter()
                .all(|name| known.split(' ').any(|known| known == *name)),
        "{used:?}"
    );
}

#[test]
fn minimal_09_needs_no_annotation_to_be_understood() {
    let request = post("Teams", team()).header("Accept", "application/json;odata.metadata=none");
    assert_eq!(
        staff().send(request).is(201).json(),
        json!({"Code": "A", "Name": "New", "Budget": null})
    );
}

#[test]
fn minimal_10_keeps_the_semantics_of_updates() {
    refusal(
        patch("Teams('HR')", json!({"Name": "N", "Unknown": 1})),
        400,
        "Unknown",
    );
    assert_eq!(
        staff().patch("Teams('HR')", team()).is(200).json()["Code"],
        "HR"
    );
}

#[test]
fn minimal_11_keeps_other_semantics() {
    let client = staff();
    client.get("Teams('OPS')/Budget").is(204);
    client.get("Teams('NO')").is(404);
    assert_eq!(
        client
            .get("Teams?$top=x")
            .is(400)
            .header("Content-Language"),
        "en"
    );
}

#[test]
fn minimal_12_expands() {
    assert_eq!(
        staff().read("Employees(4)?$expand=Team")["Team"]["Code"],
        "OPS"
    );
}

#[test]
fn minimal_13_publishes_metadata() {
    let xml = staff().get("$metadata").is(200).text();
    let document = roxmltree::Document::parse(&xml).unwrap();
    assert!(
        document
            .root_element()
            .has_tag_name(("http://docs.oasis-open.org/odata/ns/edmx", "Edmx"))
    );
    assert_eq!(
        staff().get("$metadata?$format=json").is(200).json()["Staff"]["Team"]["$Kind"],
        "EntityType"
    );
}

#[test]
fn minimal_14_takes_prefixed_preferences() {
    for preference in ["odata.maxpagesize=1", "odata.include-annotations=\"*\""] {
        assert_eq!(
            staff()
                .get_with("Teams", "Prefer", preference)
                .header("Preference-Applied"),
            preference
        );
    }
}

#[test]
fn minimal_15_takes_prefixed_literals() {
    assert_eq!(
        staff().ids("Employees?$filter=Level eq Staff.Level'Lead'"),
        [1]
    );
    assert_eq!(
        trippin().column(
            "Me/Trips(1)/PlanItems?$filter=Duration eq duration'PT4H'",
            "PlanItemId"
        ),
        json!([1])
    );
}

/// Items 16 and 17 bind only a service that answers asynchronously.
#[test]
fn minimal_16_and_17_an_asynchronous_answer_is_not_claimed() {
    let request = Request::get("Teams")
        .header("Prefer", "respond-async")
        .header("OData-MaxVersion", "4.0");
    let reply = staff().send(request).is(200);
    assert_eq!(
        [
            reply.response.header("Preference-Applied"),
            reply.response.header("AsyncResult")
        ],
        [None, None]
    );
}

#[test]
fn minimal_18_gives_edit_links() {
    let client = staff();
    let team = client.get_with("Teams('HR')", "Accept", FULL).json();
    client
        .delete(
            team["@odata.editLink"]
                .as_str()
                .or(team["@odata.id"].as_str())
                .unwrap(),
        )
        .is(204);
    client.get("Teams('HR')").is(404);
}

/// Sends a write, and then reads one value.
#[track_caller]
fn after(request: Request, status: u16, url: &str) -> Json {
    let client = staff();
    client.send(request).is(status);
    client.value(url)
}

#[test]
fn minimal_19_posts_to_a_set() {
    assert_eq!(after(post("Teams", team()), 201, "Teams('A')/Name"), "New");
}

#[test]
fn minimal_20_posts_to_a_navigation_property() {
    assert_eq!(
        after(
            post("Employees(5)/Reports", json!({"Name": "F"})),
            201,
            "Employees(6)/ManagerId"
        ),
        5
    );
}

#[test]
fn minimal_21_posts_a_reference() {
    let request = post(
        "Teams('HR')/Employees/$ref",
        json!({"@odata.id": "Employees(5)"}),
    );
    assert_eq!(after(request, 204, "Employees(5)/TeamCode"), "HR");
}

#[test]
fn minimal_22_puts_a_reference() {
    let request = put(
        "Employees(1)/Team/$ref",
        json!({"@odata.id": "Teams('HR')"}),
    );
    assert_eq!(after(request, 204, "Employees(1)/TeamCode"), "HR");
}

#[test]
fn minimal_23_patches_an_edit_url() {
    let url = "Shifts(EmployeeId=1,Day=2025-01-01)";
    assert_eq!(
        after(
            patch(url, json!({"Hours": 2})),
            200,
            &format!("{url}/Hours")
        ),
        2
    );
}

#[test]
fn minimal_24_deletes_an_edit_url() {
    assert_eq!(
        column(&after(Request::delete("Lockers(1)"), 204, "Lockers"), "Id"),
        json!([2])
    );
}

#[test]
fn minimal_25_deletes_a_reference() {
    assert_eq!(
        after(
            Request::delete("Employees(4)/Team/$ref"),
            204,
            "Teams('OPS')/Employees"
        ),
        json!([])
    );
}

#[test]
fn minimal_26_follows_if_match() {
    let client = staff();
    let etag = client.get("Projects(1)").header("ETag");
    let new = client
        .send(patch("Projects(1)", json!({"Title": "T"})).header("If-Match", &etag))
        .is(200)
        .header("ETag");
    client
        .send(Request::delete("Projects(1)").header("If-Match", etag))
        .is(412);
    client
        .send(Request::delete("Projects(1)").header("If-Match", new))
        .is(204);
}

#[test]
fn minimal_27_returns_a_location() {
    assert_eq!(
        staff().post("Teams", team()).is(201).header("Location"),
        format!("{ROOT}Teams('A')")
    );
}

#[test]
fn minimal_28_returns_the_entity_id_with_no_content() {
    for request in [post("Teams", team()), put("Teams('A')", team())] {
        let reply = staff()
            .send(request.header("Prefer", "return=minimal"))
            .is(204);
        assert_eq!(reply.header("OData-EntityId"), format!("{ROOT}Teams('A')"));
    }
}

#[test]
fn minimal_29_upserts() {
    assert_eq!(
        after(patch("Teams('A')", team()), 201, "Teams('A')/Name"),
        "New"
    );
}

#[test]
fn minimal_30_updates_a_property() {
    assert_eq!(
        after(
            put("Teams('HR')/Name", json!({"value": "N"})),
            200,
            "Teams('HR')/Name"
        ),
        "N"
    );
    assert_eq!(
        after(
            patch("Employees(1)/Office", json!({"City": "C"})),
            200,
            "Employees(1)/Office/City"
        ),
        "C"
    );
}

#[test]
fn minimal_31_deletes_a_property() {
    let budgets = column(
        &after(Request::delete("Teams('HR')/Budget"), 204, "Teams"),
        "Budget",
    );
    assert_eq!(budgets, json!([100_000, null, null]));
}

#[test]
fn minimal_32_inserts_deeply() {
    assert_eq!(
        after(
            post("Employees", json!({"Name": "F", "Team": team()})),
            201,
            "Employees(6)/Team/Name"
        ),
        "New"
    );
}

#[test]
fn minimal_33_updates_and_deletes_sets() {
    assert_eq!(
        after(
            patch("Teams/$each", json!({"Name": "N"})),
            204,
            "Teams('OPS')/Name"
        ),
        "N"
    );
    assert_eq!(
        after(Request::delete("Teams/$each"), 204, "Teams"),
        json!([])
    );
}
