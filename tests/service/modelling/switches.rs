//! A set's switches are enforced, and published as Capabilities.

use odata_runtime::prelude::*;

use super::csdl;
use crate::support::*;

#[derive(Clone, ComplexType)]
struct Detail {
    #[odata(no_filter, no_sort)]
    remark: String,
}

#[derive(Clone, EntityType)]
#[entity_set("Free")]
#[entity_set(
    "Locked", read_only, no_filter, no_sort, no_expand, no_count, no_search, no_top, no_skip
)]
#[odata(to_many(Row, navigation = "Others"))]
struct Row {
    #[odata(key)]
    id: i32,
    #[odata(no_filter, no_sort)]
    text: Option<String>,
    detail: Option<Detail>,
}

pub fn client() -> Client {
    let rows = [Row {
        id: 1,
        text: None,
        detail: None,
    }];
    Client::new(
        service!("S", self)
            .seed_set("Free", rows.clone())
            .seed_set("Locked", rows),
    )
}

#[test]
fn query_switches_hold_for_their_own_set_only() {
    let client = client();
    for query in [
        "?$filter=Id eq 1",
        "?$orderby=Id",
        "?$expand=Others",
        "?$count=true",
        "/$count",
        "?$search=a",
        "?$top=1",
        "?$skip=1",
        "?$apply=filter(Id eq 1)",
        "(1)/Others?$filter=Id eq 1",
    ] {
        client.get(&format!("Free{query}")).is(200);
        client.get(&format!("Locked{query}")).is(400);
    }
}

#[test]
fn a_read_only_set_refuses_every_write() {
    let client = client();
    client.post("Locked", json!({"Id": 2})).is(405);
    client.patch("Locked(1)", json!({"Text": "x"})).is(405);
    client.put("Locked(1)/Text", json!({"value": "x"})).is(405);
    client
        .post("Locked(1)/Others/$ref", json!({"@odata.id": "Locked(1)"}))
        .refused(400, "does not allow updates");
    client.delete("Locked(1)").is(405);
}

#[test]
fn restricted_properties_are_refused_and_listed_at_any_depth() {
    let client = client();
    for path in ["Text", "Detail/Remark"] {
        client.get(&format!("Free?$filter={path} eq 'a'")).is(400);
        client.get(&format!("Free?$orderby={path}")).is(400);
    }
    let (set, paths) = (
        csdl(&client)["S"]["Container"]["Free"].take(),
        json!(["Text", "Detail/Remark"]),
    );
    assert_eq!(
        set["@Capabilities.FilterRestrictions"],
        json!({"Filterable": true, "NonFilterableProperties": paths})
    );
    assert_eq!(
        set["@Capabilities.SortRestrictions"],
        json!({"Sortable": true, "NonSortableProperties": paths})
    );
}

#[test]
fn every_switch_is_published() {
    let set = csdl(&client())["S"]["Container"]["Locked"].take();
    for pointer in [
        "InsertRestrictions/Insertable",
        "UpdateRestrictions/Updatable",
        "DeleteRestrictions/Deletable",
        "FilterRestrictions/Filterable",
        "SortRestrictions/Sortable",
        "ExpandRestrictions/Expandable",
        "CountRestrictions/Countable",
        "SearchRestrictions/Searchable",
        "TopSupported",
        "SkipSupported",
    ] {
        assert_eq!(
            set.pointer(&format!("/@Capabilities.{pointer}")),
            Some(&json!(false)),
            "{pointer}"
        );
    }
}
