//! `$ref`, and what a deletion does to relationships (Protocol 11.4.5 and 11.4.6).

use odata_runtime::prelude::*;

use super::*;

fn id(url: &str) -> Json {
    json!({"@odata.id": url})
}

#[test]
fn adding_a_reference_twice_relates_once() {
    let client = staff();
    for _ in 0..2 {
        client
            .post("Employees(3)/Projects/$ref", id("Projects(2)"))
            .is(204);
    }
    assert_eq!(client.ids("Projects(2)/Members"), [1, 3]);
}

#[test]
fn a_reference_is_removed_by_id_by_key_or_with_all() {
    let client = staff();
    client
        .delete(&format!(
            "Teams('ENG')/Employees/$ref?$id={ROOT}Employees(1)"
        ))
        .is(204);
    client.delete("Teams('ENG')/Employees(2)/$ref").is(204);
    assert_eq!(client.ids("Teams('ENG')/Employees"), [3]);
    client.delete("Employees(1)/Projects/$ref").is(204);
    assert_eq!(
        [
            client.count("Employees(1)/Projects"),
            client.count("Projects"),
            client.count("Employees")
        ],
        [0, 2, 5]
    );
}

#[test]
fn put_replaces_all_references() {
    let client = staff();
    client
        .put(
            "Teams('ENG')/Employees/$ref",
            json!({"value": [id("Employees(3)"), id("Employees(4)")]}),
        )
        .is(204);
    assert_eq!(
        client.column("Employees", "TeamCode"),
        json!([null, null, "ENG", "ENG", null])
    );
}

#[test]
fn a_one_to_one_reference_lets_go_of_the_former_partner() {
    let client = staff();
    client
        .put("Employees(1)/Locker/$ref", id("Lockers(2)"))
        .is(204);
    assert_eq!(client.column("Lockers", "Holder"), json!([null, 1]));
    refusal(patch("Lockers(2)", json!({"Holder": 1})), 409, "");
}

#[test]
fn a_reference_that_breaks_a_rule_is_refused() {
    let shift = "Shifts(EmployeeId=1,Day=2025-01-01)";
    refusal(
        Request::delete(format!("{shift}/Employee/$ref")),
        400,
        "Employee",
    );
    refusal(
        put(&format!("{shift}/Employee/$ref"), id("Employees(3)")),
        400,
        "",
    );
    refusal(
        Request::delete("Employees(1)/Team/$ref?$id=Teams('ENG')"),
        400,
        "$id",
    );
    refusal(
        Request::delete("Teams('ENG')/Employees/$ref?$id=Employees(4)"),
        404,
        "",
    );
    refusal(
        post("Teams('ENG')/Employees/$ref", json!({"Id": 4})),
        400,
        "@odata.id",
    );
    refusal(
        post("Teams('ENG')/Employees/$ref", id("Employees(99)")),
        400,
        "Employees(99)",
    );
}

#[test]
fn a_deletion_clears_cascades_and_unlinks() {
    let client = staff();
    client.delete("Employees(1)").is(204);
    assert_eq!(
        client.column("Employees", "ManagerId"),
        json!([null, null, 2, 4])
    );
    assert_eq!(client.column("Shifts", "EmployeeId"), json!([2, 2, 2, 4]));
    assert_eq!(client.column("Lockers", "Holder"), json!([null, null]));
    assert_eq!(client.ids("Projects(1)/Members"), [2]);
}

#[test]
fn a_required_reference_at_the_end_of_a_cascade_prevents_it() {
    refusal(Request::delete("Employees(4)"), 409, "Notes");
}

#[derive(Clone, EntityType)]
#[entity_set]
struct Folder {
    #[odata(key)]
    id: i32,
}

#[derive(Clone, EntityType)]
#[entity_set]
struct Letter {
    #[odata(key)]
    id: i32,
    #[odata(references = Folder, on_delete = set_default, default = 1)]
    folder_id: i32,
}

#[test]
fn set_default_moves_dependents_unless_the_default_is_what_goes() {
    let folders = [Folder { id: 1 }, Folder { id: 2 }];
    let client = Client::new(service!("Mail", self).seed(folders).seed([Letter {
        id: 1,
        folder_id: 2,
    }]));
    client.delete("Folders(2)").is(204);
    assert_eq!(client.value("Letters(1)/FolderId"), 1);
    client.delete("Folders(1)").refused(409, "Letters");
    assert_eq!(client.ids("Folders"), [1]);
}
