//! Alternate keys, several sets of one type, constraints and their on-delete rules.

use odata_runtime::prelude::*;

use super::csdl;
use crate::models::staff::staff;
use crate::support::*;

#[derive(Clone, EntityType)]
#[entity_set("Drafts")]
#[entity_set("Posts")]
struct Post {
    #[odata(key)]
    id: i32,
    #[odata(alternate_key = "path")]
    year: i32,
    #[odata(alternate_key = "path")]
    slug: String,
}

#[derive(Clone, EntityType)]
#[entity_set]
struct Comment {
    #[odata(key)]
    id: i32,
    #[odata(references = Post, set = "Posts", partner = "Comments", default = 1, on_delete = set_default)]
    post_id: i32,
}

pub fn client() -> Client {
    let post = |id, slug: &str| Post {
        id,
        year: 2020,
        slug: slug.into(),
    };
    let builder = service!("Blog", self).seed_set("Posts", [post(1, "a"), post(2, "b")]);
    Client::new(
        builder
            .seed_set("Drafts", [post(2, "a"), post(3, "c")])
            .seed([Comment { id: 1, post_id: 2 }]),
    )
}

#[test]
fn an_alternate_key_addresses_and_is_unique_within_its_set() {
    let client = client();
    assert_eq!(client.value("Posts(Slug='a',Year=2020)/Id"), 1);
    assert_eq!(client.value("Drafts(Year=2020,Slug='a')/Id"), 2);
    client.get("Posts(Slug='a')").is(400);
    client
        .post("Posts", json!({"Id": 5, "Year": 2020, "Slug": "a"}))
        .is(409);
    client
        .post("Posts", json!({"Id": 5, "Year": 2021, "Slug": "a"}))
        .is(201);
}

#[test]
fn a_reference_leads_only_to_the_set_that_it_names() {
    let client = client();
    assert_eq!(client.value("Comments(1)/Post/Slug"), "b");
    assert_eq!(client.ids("Posts(2)/Comments"), [1]);
    client.get("Drafts(2)/Comments").refused(400, "another set");
    client
        .post("Comments", json!({"Id": 2, "PostId": 3}))
        .is(400);
    client.delete("Drafts(2)").is(204);
    assert_eq!(client.value("Comments(1)/PostId"), 2);
    client.delete("Posts(2)").is(204);
    assert_eq!(client.value("Comments(1)/PostId"), 1);
}

#[test]
fn a_composite_constraint_is_published_followed_and_checked() {
    let client = staff();
    let constraint = json!({"EmployeeId": "EmployeeId", "Day": "Day"});
    assert_eq!(
        csdl(&client)["Staff"]["Note"]["Shift"]["$ReferentialConstraint"],
        constraint
    );
    assert_eq!(client.value("Notes?$expand=Shift")[0]["Shift"]["Hours"], 10);
    client
        .post(
            "Notes",
            json!({"EmployeeId": 4, "Day": "2025-01-01", "Text": ""}),
        )
        .is(400);
}

#[test]
fn deleting_cascades_clears_unlinks_or_is_refused() {
    let client = staff();
    client.delete("Employees(4)").is(409);
    client.delete("Employees(1)").is(204);
    assert_eq!(client.column("Shifts", "EmployeeId"), json!([2, 2, 2, 4]));
    assert_eq!(client.read("Lockers(1)")["Holder"], Json::Null);
    assert_eq!(client.ids("Projects(1)/Members"), [2]);
}
