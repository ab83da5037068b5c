//! A fault in the middle of a batch is reported as it is without batches, and nothing is changed.

use odata_runtime::Request;

use super::depot::twins;
use super::{MANY, delta, list, patch, removed};
use crate::database::Scratch;
use crate::support::{Json, json};

on_both!(
    a_fault_names_its_entity,
    a_refusal_of_the_database_names_its_entity,
    a_failed_request_of_a_batch_leaves_the_others,
);

/// Many entities, among which some are exchanged for others. The ids are the positions plus 100.
fn with_odd(usual: impl Fn(i32) -> Json, odd: &[(usize, Json)]) -> Vec<Json> {
    let mut members = list(100..100 + MANY, usual);
    for (position, member) in odd {
        members[*position] = member.clone();
    }
    members
}

fn deep_insert(odd: &[(usize, Json)]) -> Request {
    let shelves = with_odd(|id| json!({"Id": id, "Code": format!("c{id}")}), odd);
    Request::post("Sites").json(json!({"Id": 3, "Shelves": shelves}))
}

fn a_fault_names_its_entity(scratch: &Scratch) {
    let twins = twins(scratch);
    twins.write(delta("Shelves", vec![json!({"Id": 1, "Code": "taken"})]));
    let inserts = [
        (
            json!({"Id": 120, "Load": -1}),
            json!([400, "InvalidValue", "Shelves/20/Load"]),
        ),
        (json!({"Id": 1}), json!([409, "DuplicateKey", "Shelves/20"])),
        (
            json!({"Id": 105}),
            json!([409, "DuplicateKey", "Shelves/20"]),
        ),
        (
            json!({"Id": 1, "BelowId": 7}),
            json!([409, "DuplicateKey", "Shelves/20"]),
        ),
        (
            json!({"Id": 120, "Code": "taken"}),
            json!([409, "DuplicateKey", "Shelves/20/Code"]),
        ),
        (
            json!({"Id": 120, "Code": "c105"}),
            json!([409, "DuplicateKey", "Shelves/20/Code"]),
        ),
        (
            json!({"Id": 120, "BelowId": 121}),
            json!([400, "UnknownReference", "Shelves/20/BelowId"]),
        ),
    ];
    for (odd, expected) in inserts {
        assert_eq!(twins.refusal(deep_insert(&[(20, odd)])), expected);
    }
    let invalid = |position| (position, json!({"Id": position + 100, "Load": -1}));
    let (reply, statements) = twins.send(deep_insert(&[invalid(3), invalid(30)]));
    assert_eq!(
        reply.is(400).json()["error"]["details"]
            .as_array()
            .unwrap()
            .len(),
        2
    );
    assert!(statements < 10, "{statements}");
    let (reply, _) = twins.send(deep_insert(&[
        invalid(3),
        (9, json!({"Id": 1})),
        invalid(30),
    ]));
    assert!(reply.text().contains("Shelves/9") && !reply.text().contains("Shelves/30"));

    twins.write_in_batches(deep_insert(&[]));
    let updates = |odd: &[_]| delta("Shelves", with_odd(|id| json!({"Id": id, "Load": 1}), odd));
    let takes_code = |id, from: i32| json!({"Id": id, "Code": format!("c{from}")});
    let gives_up_code = |id| json!({"Id": id, "Code": null});
    let too_early = updates(&[(5, takes_code(105, 130)), (30, gives_up_code(130))]);
    assert_eq!(
        twins.refusal(too_early),
        json!([409, "DuplicateKey", "5/Code"])
    );
    let too_early = updates(&[
        (2, removed(102)),
        (5, takes_code(7, 130)),
        (30, removed(130)),
    ]);
    assert_eq!(
        twins.refusal(too_early),
        json!([409, "DuplicateKey", "5/Code"])
    );
    let gone = updates(&[(5, removed(130)), (20, json!({"Id": 120, "BelowId": 130}))]);
    assert_eq!(
        twins.refusal(gone),
        json!([400, "UnknownReference", "20/BelowId"])
    );
    let twice = updates(&[(5, removed(105)), (20, removed(105))]);
    assert_eq!(twins.refusal(twice), json!([400, "UnknownReference", "20"]));
    twins.write(updates(&[
        (5, gives_up_code(105)),
        (30, takes_code(130, 105)),
    ]));
    twins.write(updates(&[
        (2, json!({"Id": 8})),
        (5, removed(106)),
        (6, takes_code(9, 106)),
    ]));

    let same_code = patch("Sites(3)/Shelves/$each", json!({"Code": "same"}));
    assert_eq!(
        twins.refusal(same_code),
        json!([409, "DuplicateKey", "Code"])
    );
    let stale = with_odd(
        |id| json!({"Id": id}),
        &[(20, json!({"Id": 1, "Name": "x", "@etag": "W/\"7\""}))],
    );
    assert_eq!(
        twins.refusal(delta("Sites", stale)),
        json!([412, "PreconditionFailed", "20"])
    );
    twins.write(patch(
        "Sites(1)",
        json!({"Shipments": [{"Items": [{"TagId": 20}]}]}),
    ));
    let used_tag = Request::delete("Tags/$filter(Id le 40)/$each");
    assert_eq!(
        twins.refusal(used_tag),
        json!([409, "StillReferenced", null])
    );
}

fn a_refusal_of_the_database_names_its_entity(scratch: &Scratch) {
    let twins = twins(scratch);
    let too_late = json!({"Id": 120, "Checked": "10000-01-01T00:00:00Z"});
    let expected = json!([400, "InvalidValue", "Shelves/20/Checked"]);
    assert_eq!(twins.refusal(deep_insert(&[(20, too_late)])), expected);

    twins.write_in_batches(deep_insert(&[]));
    twins.execute(
        "CREATE UNIQUE INDEX one_load ON shelves (load) WHERE load = 7;
         CREATE TABLE audits (shelf integer REFERENCES shelves (id)); INSERT INTO audits VALUES (120)",
    );
    let new = |id: i32| json!({"Id": id + 100, "Load": if id % 20 == 5 { 7 } else { 1 }});
    let (reply, _) = twins.send(delta("Shelves", with_odd(new, &[])));
    assert!(
        reply.is(409).json()["error"]["target"]
            .as_str()
            .unwrap()
            .starts_with("25")
    );
    let deletes = delta("Shelves", with_odd(removed, &[]));
    assert_eq!(
        twins.refusal(deletes),
        json!([409, "StillReferenced", "20"])
    );
}

fn a_failed_request_of_a_batch_leaves_the_others(scratch: &Scratch) {
    let twins = twins(scratch);
    let part = |id: &str, group: &str, first: i32, last: i32| {
        let shelves = list((first..first + MANY).chain([last]), |id| json!({"Id": id}));
        let body = json!({"Id": first, "Shelves": shelves});
        json!({"id": id, "atomicityGroup": group, "method": "POST", "url": "Sites", "body": body})
    };
    let requests = [
        part("a", "kept", 100, 1),
        part("b", "undone", 200, 2),
        part("c", "undone", 300, 200),
        part("d", "later", 400, 2),
    ];
    let batch = Request::post("$batch").header("Prefer", "continue-on-error");
    let (reply, _) = twins.send(batch.json(json!({"requests": requests})));
    assert!(reply.is(200).text().contains("Shelves/40"));
    assert_eq!(twins.batched.ids("Sites"), [1, 2, 100, 400]);
    assert_eq!(twins.batched.count("Shelves"), 2 * (MANY as usize + 1));
}
