//! The number of statements of a write does not depend on the number of its entities.

use odata_runtime::Request;
use odata_runtime::prelude::*;

use super::depot::{READINGS, depot, twins};
use super::{MANY, Twins, another, counting, delta, list, patch, removed};
use crate::database::Scratch;
use crate::support::{Json, json};

on_both!(
    more_entities_need_no_more_statements,
    very_many_entities_need_one_statement_for_each_batch,
    a_caller_under_row_rules_writes_in_batches,
    the_history_has_every_change,
);

fn ids(set: &str, numbers: impl IntoIterator<Item = i32>) -> Vec<Json> {
    list(numbers, |id| json!(format!("{set}({id})")))
}

fn shelf(id: i32) -> Json {
    json!({
        "Id": id, "Code": format!("c{id}"), "Load": id, "Price": 1.5, "Tilt": 0.1,
        "Checked": "2024-02-29T01:02:03.456789Z", "Label": "AAH_"
    })
}

/// Changes other columns in each third of the shelves.
fn change(id: i32) -> Json {
    match id % 3 {
        0 => json!({"Id": id, "Code": format!("\"d\\{id},{{"), "Label": null}),
        1 => json!({"Id": id, "Price": id, "Label": "XA", "Tilt": "-INF"}),
        _ => json!({"@id": format!("Shelves({id})"), "Checked": null, "SiteId": 1}),
    }
}

/// Requests for this many shelves of the site 3, which they create and delete.
fn writes_of_shelves(count: i32) -> Vec<(&'static str, Request)> {
    let all = || 1..=count;
    let site = |body| patch("Sites(3)", body);
    let stacked = |id| json!({"Id": count + id, "Below@bind": format!("Shelves({id})")});
    let mixed = |id| match id % 3 {
        0 => removed(count + id),
        1 => json!({"Id": count + id, "Load": 1}),
        _ => json!({"Id": 2 * count + id, "SiteId": 3}),
    };
    let badge = |shift| move |id| json!({"Id": id, "Badge@bind": format!("Tags({})", id + shift)});
    let unlinked = |id| json!({"@removed": {}, "Id": id});
    let references = list(all(), |id| json!({"@id": format!("Shelves({id})")}));
    let put = |url, body| Request::put(url).header("OData-Version", "4.01").json(body);
    let each = patch(
        "Sites(3)/Shelves/$each",
        json!({"Price": 2, "Below@bind": null}),
    );
    vec![
        (
            "deep insert",
            Request::post("Sites").json(json!({"Id": 3, "Shelves": list(all(), shelf)})),
        ),
        ("$each", each.header("Prefer", "return=representation")),
        ("updates", delta("Shelves", list(all(), change))),
        ("inserts that bind", delta("Shelves", list(all(), stacked))),
        ("mixed delta", delta("Shelves", list(all(), mixed))),
        ("new single links", delta("Shelves", list(all(), badge(0)))),
        (
            "other single links",
            delta("Shelves", list(all(), badge(1))),
        ),
        (
            "binding dependents",
            site(json!({"Shelves@bind": ids("Shelves", all())})),
        ),
        (
            "nested removals",
            site(json!({"Shelves@delta": list(all(), unlinked)})),
        ),
        (
            "references",
            put("Sites(3)/Shelves/$ref", json!({"value": references})),
        ),
        (
            "deep update",
            site(json!({"Shelves": list(all(), |id| json!({"Id": id, "Load": 0}))})),
        ),
        ("emptying", site(json!({"Shelves": []}))),
        (
            "replacing a set",
            put("Shelves", json!({"value": list(all(), shelf)})),
        ),
        ("deleting $each", Request::delete("Shelves/$each")),
    ]
}

/// Requests for this many links, contained entities and shipments of the site 3.
fn writes_of_related(count: i32) -> Vec<(&'static str, Request)> {
    let all = || 1..=count;
    let site = |body| patch("Sites(3)", body);
    let shipment = |id: i32| {
        let items = json!([{"TagId": id}, {"Tag@bind": format!("Tags({})", id + 1)}]);
        json!({"Items": items, "Marks@bind": ids("Tags", [id, id + 2])})
    };
    let other_items = |id| json!({"Id": id, "Note": "n", "Items": [{"TagId": id, "Quantity": 2}, {"TagId": 300}]});
    let others = list(all(), |id| json!({"@id": format!("Tags({})", count + id)}));
    let delete = |url| Request::delete(url).header("If-Match", "*");
    let shipments = || site(json!({"Shipments@delta": list(all(), shipment)}));
    vec![
        ("links", site(json!({"Tags@bind": ids("Tags", all())}))),
        ("other links", site(json!({"Tags": others}))),
        ("no links", delete("Sites(3)/Tags/$ref")),
        (
            "contained",
            site(json!({"Notices": list(all(), |id| json!({"TagId": id}))})),
        ),
        ("generated keys", shipments()),
        ("two levels", delta("Shipments", list(all(), other_items))),
        ("cascades", delete("Shipments/$each")),
        ("generated keys again", shipments()),
        ("one cascade", delete("Sites(3)")),
    ]
}

fn more_entities_need_no_more_statements(scratch: &Scratch) {
    let statements = |scratch: &Scratch, count| {
        let twins = twins(scratch);
        let writes = writes_of_shelves(count)
            .into_iter()
            .chain(writes_of_related(count));
        Vec::from_iter(writes.map(|(kind, request)| (kind, twins.write(request))))
    };
    let other = another(scratch);
    let few = statements(scratch, 30);
    // Beyond 64 entities, generated keys are drawn in a few more steps.
    assert_eq!(statements(&other, 60), few);
    assert!(few.iter().all(|(_, count)| *count < 25), "{few:?}");
}

fn very_many_entities_need_one_statement_for_each_batch(scratch: &Scratch) {
    let (service, statements) = counting(scratch.database().create_missing(), depot());
    let count = 6_000;
    let stacked = |id| json!({"Id": id, "SiteId": 1, "BelowId": (id > 1).then_some(id - 1)});
    let loaded = |id| json!({"Id": id, "Load": id});
    for (request, filter, members) in [
        (
            delta("Shelves", list(1..=count, stacked)),
            "BelowId eq Id sub 1",
            5_999,
        ),
        (
            delta("Shelves", list(1..=count, loaded)),
            "Load eq Id",
            6_000,
        ),
    ] {
        statements.take();
        service.send(request).is(204);
        let sent = statements.take();
        assert!(sent < if scratch.is_postgres() { 12 } else { 40 }, "{sent}");
        assert_eq!(
            service.count(&format!("Shelves/$filter({filter})")),
            members
        );
    }
}

#[derive(Clone, Hash)]
struct Keeper(i32);

fn a_caller_under_row_rules_writes_in_batches(scratch: &Scratch) {
    let guarded = || {
        let own = |rule: Rule, rows| rule.rows(rows).bind("own", |keeper: &Keeper| keeper.0);
        let shelves = Rule::when(|_: &Keeper| true)
            .read(["Shelves"])
            .write(["Shelves"]);
        depot()
            .sign_in("Bearer", |_| async { Ok(Some(Keeper(0))) })
            .rules([
                Rule::when(|keeper: &Keeper| keeper.0 == 0).everything(),
                own(Rule::when(|_: &Keeper| true).read(["Sites"]), "Id eq @own"),
                own(shelves, "SiteId eq @own and Load ne 13"),
            ])
    };
    let twins = Twins::new(scratch, "", guarded, &READINGS);
    let by_keeper = |request: Request| request.caller(Keeper(1));
    let shelves =
        |member: &dyn Fn(i32) -> Json| by_keeper(delta("Shelves", list(1..=MANY, member)));
    twins.write(delta("Shelves", vec![json!({"Id": 99, "SiteId": 2})]));

    twins.write_in_batches(shelves(&|id| json!({"Id": id, "SiteId": 1})));
    twins.write_in_batches(shelves(&|id| json!({"Id": id, "Load": 1})));
    let leaving_the_rule = shelves(&|id| json!({"Id": id, "Load": id}));
    assert_eq!(
        twins.refusal(leaving_the_rule),
        json!([403, "Forbidden", null])
    );
    let hidden_principal = shelves(&|id| json!({"Id": id, "BelowId": (id == 20).then_some(99)}));
    assert_eq!(
        twins.refusal(hidden_principal),
        json!([400, "UnknownReference", "19/BelowId"])
    );
    let hidden_row = shelves(&|id| json!({"Id": if id == 20 { 99 } else { id }, "SiteId": 1}));
    assert_eq!(
        twins.refusal(hidden_row),
        json!([409, "DuplicateKey", "19"])
    );
    twins.write_in_batches(by_keeper(Request::delete("Shelves/$each")));
    assert_eq!(twins.batched.ids("Shelves"), [99]);
}

fn the_history_has_every_change(scratch: &Scratch) {
    let twins = twins(scratch);
    let clients = [&twins.batched, &twins.one_by_one];
    let mut writes = writes_of_shelves(MANY);
    writes.extend(writes_of_related(MANY).into_iter().take(3));
    for (kind, request) in writes {
        let links = clients.map(|client| {
            ["Shelves?$expand=Badge", "Sites?$expand=Tags"].map(|url| {
                let tracked = client.get_with(url, "Prefer", "odata.track-changes");
                tracked.json()["@odata.deltaLink"]
                    .as_str()
                    .unwrap()
                    .to_owned()
            })
        });
        twins.write(request);
        let [batched, one_by_one] = [0, 1].map(|twin| {
            let links = links[twin].iter();
            Vec::from_iter(links.map(|link| clients[twin].value(link)))
        });
        assert_eq!(batched, one_by_one, "{kind}");
        assert_ne!(batched, [json!([]), json!([])], "{kind}");
    }
    let count = "SELECT CAST(count(*) AS text) FROM odata_changes";
    assert_eq!(twins.scratch.query(count), twins.twin_scratch.query(count));
}
