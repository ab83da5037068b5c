//! Delta links (Protocol 11.3).

use super::*;
use crate::stores::tables::Tables;

fn nested(client: &Client, link: &str) -> Json {
    members(client.get_with(link, "OData-MaxVersion", "4.01"))
}

fn removed(set: &str, key: &str, reason: &str) -> Json {
    json!({"@odata.context": format!("$metadata#{set}/$deletedEntity"), "id": format!("{set}({key})"), "reason": reason})
}

fn edge(kind: &str, source: &str, relationship: &str, target: &str) -> Json {
    let context = format!("$metadata#{}/${kind}", source.split('(').next().unwrap());
    json!({"@odata.context": context, "source": source, "relationship": relationship, "target": target})
}

fn as_ann(request: Request) -> Request {
    request.header("Authorization", "Bearer Ann")
}

#[test]
fn a_delta_has_what_is_added_changed_and_removed() {
    let client = Client::new(shop());
    let first = client
        .send(tracking("Orders?$filter=Total lt 45&$select=Total"))
        .is(200);
    assert_eq!(first.header("Preference-Applied"), "odata.track-changes");
    let start = link(&first, "deltaLink");
    assert_eq!(client.value(&start), json!([]));
    client.patch("Orders(1)", json!({"Total": 11})).is(200);
    client.patch("Orders(2)", json!({"Total": 99})).is(200);
    client.delete("Orders(3)").is(204);
    client.patch("Orders(4)", json!({"CustomerId": 2})).is(200);
    client.patch("Orders(5)", json!({"Total": 5})).is(200);
    client.delete("Orders(6)").is(204);
    client.post("Orders", json!({"Id": 7, "Total": 7})).is(201);
    let order = |id: i32, total: i32| json!({"@odata.id": format!("Orders({id})"), "Total": total});
    let expected = [
        order(1, 11),
        removed("Orders", "2", "changed"),
        removed("Orders", "3", "deleted"),
        order(5, 5),
        order(7, 7),
    ];
    assert_eq!(members(client.get(&start)), json!(expected));
    assert_eq!(client.context(&start), "Orders(Total)/$delta");
    assert_eq!(
        nested(&client, &start)[1],
        json!({"@removed": {"reason": "changed"}, "@id": "Orders(2)"})
    );
    assert_eq!(
        client.get(&start.replace('?', "/$count?")).is(200).text(),
        "5"
    );
    assert_eq!(
        client.read(&format!("{start}&$count=true"))["@odata.count"],
        5
    );
    assert_eq!(
        client
            .pages(&start, 2)
            .iter()
            .map(Vec::len)
            .collect::<Vec<_>>(),
        [2, 2, 1]
    );
    assert_eq!(
        client.value(&link(&client.get(&start), "deltaLink")),
        json!([])
    );
}

#[test]
fn expanded_entities_and_links_are_flat_in_4_0_and_nested_in_4_01() {
    let client = Client::new(shop());
    let start = delta_link(
        &client,
        "Customers?$select=Name&$expand=Orders($select=Total;$expand=Tags($select=Weight))",
    );
    client.patch("Tags('a')", json!({"Weight": 1})).is(200);
    client.patch("Orders(4)", json!({"CustomerId": 2})).is(200);
    client.delete("Orders(3)").is(204);
    let flat = json!([ edge("deletedLink", "Customers(1)", "Orders", "Orders(4)"),
        {"@odata.context": "$metadata#Tags/$entity", "@odata.id": "Tags('a')", "Weight": 1},
        {"@odata.context": "$metadata#Orders/$entity", "@odata.id": "Orders(4)", "Total": 40},
        edge("link", "Customers(2)", "Orders", "Orders(4)"),
        removed("Orders", "3", "deleted"),
    ]);
    assert_eq!(members(client.get(&start)), flat);
    assert_eq!(
        nested(&client, &start),
        json!([
            {"@id": "Customers(1)", "Name": "C1", "Orders@delta": [
                {"@removed": {"reason": "changed"}, "@id": "Orders(4)"},
                {"@id": "Orders(1)", "Total": 10, "Tags@delta": [{"@id": "Tags('a')", "Weight": 1}]},
            ]},
            {"@id": "Customers(2)", "Name": "C2", "Orders@delta": [{"@id": "Orders(4)", "Total": 40, "Tags": []}]},
            {"@id": "Customers(3)", "Name": "C3", "Orders@delta": [{"@removed": {"reason": "deleted"}, "@id": "Orders(3)"}]},
        ])
    );
}

#[test]
fn an_entity_that_moves_reports_the_links_that_it_has_lost() {
    let client = Client::new(shop());
    let start = delta_link(&client, "Customers?$expand=Orders($expand=Tags)");
    client.patch("Orders(1)", json!({"CustomerId": 2})).is(200);
    client.delete("Orders(1)/Tags('a')/$ref").is(204);
    assert!(
        members(client.get(&start))
            .as_array()
            .unwrap()
            .contains(&edge("deletedLink", "Orders(1)", "Tags", "Tags('a')"))
    );
}

#[test]
fn a_delta_in_atom_has_tombstones_and_links() {
    let client = Client::new(shop());
    let start = delta_link(&client, "Customers?$expand=Orders");
    client.patch("Orders(4)", json!({"CustomerId": 2})).is(200);
    client.delete("Customers(3)").is(204);
    let text = client
        .get_with(&start, "Accept", "application/atom+xml")
        .is(200)
        .text();
    let feed = roxmltree::Document::parse(&text).unwrap();
    let elements: Vec<_> = feed
        .root_element()
        .children()
        .filter(|node| node.is_element())
        .skip(5)
        .collect();
    let names: Vec<_> = elements
        .iter()
        .map(|element| element.tag_name().name())
        .collect();
    assert_eq!(
        names,
        ["deleted-link", "entry", "link", "deleted-entry", "link"],
        "{text}"
    );
    assert_eq!(
        elements[3].tag_name().namespace(),
        Some("http://purl.org/atompub/tombstones/1.0")
    );
    assert_eq!(
        elements[3].attribute("ref"),
        Some(&*format!("{ROOT}Customers(3)"))
    );
    assert_eq!(
        elements[4].attribute("rel"),
        Some("http://docs.oasis-open.org/odata/ns/delta")
    );
    assert_eq!(
        client.value(elements[4].attribute("href").unwrap()),
        json!([])
    );
}

#[test]
fn a_dynamic_property_that_is_gone_is_null() {
    let client = Client::new(shop());
    client
        .patch("Customers(1)", json!({"Mood": "fine"}))
        .is(200);
    let start = delta_link(&client, "Customers");
    client
        .put("Customers(1)", json!({"Name": "C1", "Owner": "Ann"}))
        .is(200);
    assert_eq!(client.value(&start)[0].get("Mood"), Some(&Json::Null));
}

#[test]
fn all_pages_show_the_state_that_the_delta_link_starts_from() {
    let client = Client::new(shop());
    let first = client
        .send(tracking("Orders?$orderby=Total desc&$top=5").header("Prefer", "odata.maxpagesize=2"))
        .is(200);
    assert!(first.json().get("@odata.deltaLink").is_none());
    client.post("Orders", json!({"Id": 7, "Total": 35})).is(201);
    client.patch("Orders(3)", json!({"Total": 100})).is(200);
    let rest = client.get(&link(&first, "nextLink")).is(200);
    assert_eq!(column(&rest.json()["value"], "Total"), json!([40, 30, 20]));
    let start = link(&rest, "deltaLink");
    assert!(
        start.starts_with(&format!("{ROOT}Orders?$deltatoken=")),
        "{start}"
    );
    assert_eq!(client.ids(&start), [3, 7]);
}

#[test]
fn a_write_that_is_undone_leaves_no_trace() {
    let client = Client::new(shop());
    let start = delta_link(&client, "Orders");
    let part = |id: i32| json!({"id": id.to_string(), "atomicityGroup": "g", "method": "post", "url": "Orders", "body": {"Id": id, "Total": 0}});
    client
        .post("$batch", json!({"requests": [part(7), part(1)]}))
        .is(200);
    assert_eq!(link(&client.get(&start), "deltaLink"), start);
}

#[test]
fn an_expired_link_leads_to_a_fresh_start() {
    let client = Client::new(shop().limits(Limits::default().history(2)));
    let start = delta_link(&client, "Orders?$select=Id,Total");
    for (total, status) in [(1, 200), (2, 200), (3, 410)] {
        client.patch("Orders(1)", json!({"Total": total})).is(200);
        client.get(&start).is(status);
    }
    client.get(&start).refused(410, "the limit history");
    assert_eq!(
        client.get(&start).header("Location"),
        format!("{ROOT}Orders?$select=Id,Total")
    );
}

#[test]
fn a_token_is_good_for_one_query_caller_and_history() {
    let client = Client::new(guarded(shop()));
    client.patch("Tags('a')", json!({"Weight": 1})).is(200);
    let start = delta_link(&client, "Tags");
    client
        .get(&format!("{start}&sap-client=1&$format=json"))
        .is(200);
    client
        .get(&format!("{start}&$filter=Weight eq 0"))
        .refused(410, "another query");
    client
        .get(&start.replace("Tags", "Orders"))
        .refused(410, "another query");
    client
        .get(&start.replace("=1-", "=0-"))
        .refused(410, "another query");
    client
        .send(as_ann(Request::get(&start)))
        .refused(410, "caller");
    Client::new(guarded(shop()))
        .get(&start)
        .refused(410, "history");
    client
        .get(&format!("{start}&$top=1"))
        .refused(400, "$top does not apply to a delta link");
    client
        .get("Tags?$deltatoken=x")
        .refused(400, "not one that the service gave out");
    client
        .get("Tags('a')?$deltatoken=x")
        .refused(400, "$deltatoken does not apply");
    client
        .get("Depots?$deltatoken=1-0")
        .refused(410, "not tracked");
}

#[test]
fn what_cannot_be_tracked_is_read_as_usual() {
    let client = Client::new(shop());
    let urls = [
        "Depots",
        "Orders(1)",
        "Orders/$ref",
        "Orders?$expand=Depot",
        "Orders?$filter=Depot/Id eq 1",
        "Orders?$filter=year(now()) gt Total",
        "Orders?$apply=aggregate($count as Count)",
    ];
    for url in urls {
        let reply = client.send(tracking(url)).is(200);
        assert_eq!(
            (reply.response.header("Preference-Applied"), reply.json()),
            (None, client.get(url).json()),
            "{url}"
        );
    }
    delta_link(&Client::new(shop().track_changes()), "Orders?$expand=Depot");
}

#[test]
fn a_caller_learns_nothing_of_rows_and_properties_that_it_cannot_see() {
    let client = Client::new(guarded(shop()));
    let urls = ["Customers?$expand=Orders", "Orders", "Tags?$expand=Orders"];
    let starts = urls.map(|url| link(&client.send(as_ann(tracking(url))).is(200), "deltaLink"));
    let deltas = || {
        starts
            .clone()
            .map(|start| members(client.send(as_ann(Request::get(start)))))
    };
    client.patch("Customers(1)", json!({"Rating": 5})).is(200);
    client
        .patch(
            "Orders(3)",
            json!({"Total": 1, "Tags@odata.bind": ["Tags('a')"]}),
        )
        .is(200);
    client.delete("Orders(6)").is(204);
    client
        .post("Customers", json!({"Id": 4, "Name": "C4", "Owner": "Bo"}))
        .is(201);
    assert_eq!(deltas(), [json!([]), json!([]), json!([])]);
    // What passes out of sight looks deleted, also where only a related row has changed.
    client.patch("Customers(1)", json!({"Owner": "Bo"})).is(200);
    let order = |id| removed("Orders", id, "deleted");
    assert_eq!(
        deltas(),
        [
            json!([removed("Customers", "1", "deleted")]),
            json!([order("1"), order("4")]),
            json!([order("1")])
        ]
    );
}

#[test]
fn a_store_must_opt_in() {
    let problems = crate::support::problems(shop().store(Tables::default()));
    assert!(
        problems[0].contains("has track_changes, but its store keeps no history"),
        "{problems:?}"
    );
    let client = Client::as_built(shop().store(Tables::able()));
    let start = delta_link(&client, "Orders");
    client.delete("Orders(2)").is(204);
    assert_eq!(
        members(client.get(&start)),
        json!([removed("Orders", "2", "deleted")])
    );
}

#[test]
fn a_client_can_allow_references_in_place_of_repeats() {
    let (client, url) = (
        Client::new(shop()),
        "Orders?$filter=Id in (1,4)&$select=Id&$expand=Customer($select=Id,Name)",
    );
    let reply = client.get_with(url, "Prefer", "odata.allow-entityreferences");
    assert_eq!(
        reply.header("Preference-Applied"),
        "odata.allow-entityreferences"
    );
    let customer = json!({"Id": 1, "Name": "C1"});
    assert_eq!(
        column(&members(reply), "Customer"),
        json!([customer, {"@odata.id": "Customers(1)"}])
    );
    assert_eq!(client.column(url, "Customer"), json!([customer, customer]));
}

#[test]
fn each_store_has_a_history_of_its_own() {
    let scratch = crate::database::Scratch::sqlite();
    let builder = shop().track_changes().limits(Limits::default().history(2));
    let client =
        Client::as_built(builder.store_sets(["Depots"], scratch.database().create_missing()));
    let [orders, depots] = ["Orders", "Depots"].map(|url| delta_link(&client, url));
    client.post("Depots", json!({"Id": 1})).is(201);
    for total in 0..3 {
        client
            .patch("Orders(1)", json!({"Total": total, "DepotId": 1}))
            .is(200);
    }
    assert_eq!(client.ids(&depots), [1]);
    client.get(&orders).refused(410, "the limit history");
    assert_eq!(
        client
            .send(tracking("Orders?$expand=Depot"))
            .is(200)
            .response
            .header("Preference-Applied"),
        None
    );
}
