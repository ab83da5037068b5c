//! Rules hold on every route by which data is written.

use odata_runtime::Rule;

use super::firm::{Customer, Order, rules, world};
use super::*;

fn everything(client: &Client) -> Vec<Json> {
    [
        "Customers?$expand=Tags",
        "Orders?$expand=Lines,Payer,Receipt,Contract",
        "Tags",
        "Secrets",
        "Photos?$expand=$value",
    ]
    .map(|url| admin(client).value(url))
    .into()
}

/// Each request is refused with this status, and changes nothing.
#[track_caller]
fn refused<const N: usize>(status: u16, table: [(&str, Json); N]) {
    let s = firm();
    let before = everything(&s);
    each(table, |(line, body)| {
        _ = ann(&s).write(line, body).is(status)
    });
    assert_eq!(everything(&s), before);
}

fn text(url: &str) -> Request {
    Request::put(url)
        .header("Content-Type", "text/plain")
        .header("If-Match", "*")
        .body("7")
}

#[test]
fn a_caller_writes_its_own_rows_by_every_route() {
    let s = firm();
    let table = [
        (
            "POST Customers",
            json!({"Id": 21, "Owner": "ann", "Orders": [{"Id": 21}], "Tags@bind": ["Tags(1)"]}),
        ),
        (
            "POST Orders",
            json!({"Id": 23, "Customer": {"Id": 23, "Owner": "ann"}, "Lines": [{"Id": 1, "Quantity": 1}]}),
        ),
        (
            "POST Orders",
            json!({"Id": 25, "Customer@bind": "Customers(1)", "Status": "new"}),
        ),
        ("POST Customers(1)/Orders", json!({"Id": 27})),
        ("POST Orders(1)/Lines", json!({"Id": 3, "Quantity": 1})),
        (
            "PATCH Orders(7)",
            json!({"Note": "its parent is hidden", "ParentId": 2, "Status": "open"}),
        ),
        ("PUT Orders(1)/Note", json!({"value": "x"})),
        (
            "PUT Orders(1)/Customer/$ref",
            json!({"@id": "Customers(3)"}),
        ),
        ("POST Customers(7)/Tags/$ref", json!({"@id": "Tags(1)"})),
        (
            "POST Tags(3)/Customers/$ref",
            json!({"@id": "Customers(7)"}),
        ),
        ("DELETE Customers(7)/Tags(1)/$ref", Json::Null),
        (
            "PATCH Customers(1)",
            json!({"Orders@delta": [{"Id": 29}, {"Id": 25, "@removed": {"reason": "deleted"}}]}),
        ),
        (
            "PATCH Orders",
            json!({"value": [{"Id": 3, "Amount": 5}, {"Id": 5, "Amount": 5}, {"Id": 3, "Amount": 6}]}),
        ),
        ("DELETE Orders(1)/Lines(1)", Json::Null),
        ("DELETE Orders(27)", Json::Null),
    ];
    each(table, |(line, body)| {
        let reply = ann(&s).write(line, body);
        assert!(reply.response.status() < 300, "{line}: {}", reply.text());
    });
    ann(&s)
        .send(Request::put("Orders(31)").json(json!({"CustomerId": 1})))
        .is(201);
    ann(&s).send(text("Orders(1)/Receipt")).is(204);
    ann(&s).send(text("Photos(1)/$value")).is(204);
    ann(&s)
        .send(
            Request::post("Photos")
                .header("Content-Type", "image/png")
                .body("x"),
        )
        .is(201);
    assert_eq!(ann(&s).ids("Orders?$filter=Id gt 20"), [21, 23, 29, 31]);
}

#[test]
fn each_verb_needs_its_rule() {
    refused(
        403,
        [
            ("POST Tags", json!({"Id": 21, "Name": "x", "Public": true})),
            (
                "POST Customers(1)/Tags",
                json!({"Id": 21, "Name": "x", "Public": true}),
            ),
            ("PATCH Tags(1)", json!({"Name": "x"})),
            ("PUT Tags(1)", json!({"Name": "x", "Public": true})),
            ("PUT Tags(1)/Name", json!({"value": "x"})),
            ("DELETE Tags(1)", Json::Null),
            ("DELETE Tags/$each", Json::Null),
            ("PATCH Tags/$each", json!({"Name": "x"})),
            ("PATCH Tags", json!({"value": [{"Id": 1, "@removed": {}}]})),
            (
                "PATCH Customers(1)",
                json!({"Tags@delta": [{"Id": 1, "Name": "x"}]}),
            ),
            (
                "PATCH Customers(1)",
                json!({"Tags@delta": [{"Id": 1, "@removed": {"reason": "deleted"}}]}),
            ),
            (
                "PATCH Orders",
                json!({"value": [{"@context": "#Tags/$entity", "Id": 1, "Name": "x"}]}),
            ),
            (
                "POST Customers",
                json!({"Id": 21, "Owner": "ann", "Secrets": [{"Id": 21}]}),
            ),
            ("PATCH TopSecret", json!({"CustomerId": 1})),
        ],
    );
}

#[test]
fn a_write_cannot_leave_a_row_out_of_reach() {
    refused(
        403,
        [
            ("POST Customers", json!({"Id": 21, "Owner": "bob"})),
            ("POST Customers", json!({"Id": 2, "Owner": "bob"})),
            ("POST Orders", json!({"Id": 21})),
            ("POST Orders", json!({"Id": 21, "CustomerId": 2})),
            ("POST Orders", json!({"Id": 21, "CustomerId": 98})),
            (
                "POST Orders",
                json!({"Id": 21, "Customer": {"Id": 21, "Owner": "bob"}}),
            ),
            ("PATCH Customers(1)", json!({"Owner": "bob"})),
            ("PUT Customers(1)/Owner", json!({"value": "bob"})),
            ("PATCH Customers/$each", json!({"Owner": "bob"})),
            ("PATCH Orders(1)", json!({"CustomerId": 2})),
            (
                "PATCH Orders(1)",
                json!({"Customer": {"Id": 1, "Owner": "bob"}}),
            ),
            ("DELETE Orders(1)/Customer/$ref", Json::Null),
            ("DELETE Customers(1)/Orders(1)/$ref", Json::Null),
            ("PATCH Customers(1)", json!({"Orders": []})),
        ],
    );
}

#[test]
fn a_hidden_row_is_written_to_like_a_missing_one() {
    let s = firm();
    let before = everything(&s);
    let table = [
        ("PATCH Orders(#)", json!({"Note": "x"})),
        ("DELETE Orders(#)", Json::Null),
        ("PUT Orders(#)/Note", json!({"value": "x"})),
        ("DELETE Orders(#)/Receipt", Json::Null),
        ("POST Orders(#)/Lines", json!({"Id": 3, "Quantity": 1})),
        ("POST Customers(#)/Orders", json!({"Id": 31})),
        ("POST Orders(#)/Firm.Approve", json!({})),
        ("POST AmountOf", json!({"Order": {"@id": "Orders(#)"}})),
        ("PATCH Orders(1)", json!({"Payer@bind": "Customers(#)"})),
        ("PATCH Orders(1)", json!({"ParentId": "#"})),
        ("PATCH Customers(1)", json!({"Orders@bind": ["Orders(#)"]})),
        ("POST Customers(1)/Tags/$ref", json!({"@id": "Tags(#)"})),
        (
            "DELETE Customers(1)/Tags/$ref?$id=http://localhost/odata/Tags(#)",
            Json::Null,
        ),
        (
            "PATCH Orders",
            json!({"value": [{"Id": "#", "@removed": {}}]}),
        ),
    ];
    each(table, |(line, body)| {
        let [hidden, missing] = ["2", "98"].map(|key| {
            let body = body.to_string().replace("\"#\"", key).replace('#', key);
            let reply = ann(&s).write(
                &line.replace('#', key),
                serde_json::from_str(&body).unwrap(),
            );
            (reply.response.status(), reply.text().replace("98", "2"))
        });
        assert!(
            hidden == missing && hidden.0 >= 400,
            "{line}: {hidden:?} {missing:?}"
        );
    });
    each(["Photos(2)/$value", "Orders(2)/Receipt"], |url| {
        _ = ann(&s).send(text(url)).is(404)
    });
    ann(&s)
        .send(Request::put("Orders(2)").json(json!({"CustomerId": 1})))
        .is(409);
    ann(&s)
        .write(
            "PATCH Orders",
            json!({"value": [{"Id": 2, "CustomerId": 1}]}),
        )
        .is(409);
    assert_eq!(everything(&s), before);
}

#[test]
fn a_write_to_a_collection_passes_over_hidden_rows() {
    let s = firm();
    let others = || admin(&s).value("Orders?$filter=Id mod 2 eq 0&$select=Id,Note");
    let before = others();
    ann(&s)
        .write("PATCH Orders/$each", json!({"Note": "mine"}))
        .is(204);
    ann(&s)
        .write("PUT Customers(1)/Tags/$ref", json!({"value": []}))
        .is(204);
    assert_eq!(admin(&s).ids("Customers(1)/Tags?$top=1"), [2]);
    ann(&s).write("DELETE Orders/$each", Json::Null).is(204);
    assert!(ann(&s).ids("Orders").is_empty());
    assert_eq!(column(&others(), "Note"), column(&before, "Note"));
}

#[test]
fn hidden_and_read_only_properties_cannot_be_changed() {
    for (name, value) in [
        ("Margin", json!(7)),
        ("Status", json!("paid")),
        ("FlagId", json!(1)),
    ] {
        let property = format!("Orders(1)/{name}");
        refused(
            403,
            [
                (
                    "POST Orders",
                    json!({"Id": 21, "CustomerId": 1, name: value}),
                ),
                (
                    "POST Customers",
                    json!({"Id": 21, "Owner": "ann", "Orders": [{"Id": 21, name: value}]}),
                ),
                ("PATCH Orders(1)", json!({name: value})),
                ("PUT Orders(1)", json!({name: value})),
                ("PATCH Orders/$each", json!({name: value})),
                ("PATCH Orders", json!({"value": [{"Id": 1, name: value}]})),
                (
                    "PATCH Customers(1)",
                    json!({"Orders@delta": [{"Id": 1, name: value}]}),
                ),
                (&format!("PUT {property}"), json!({"value": value})),
            ],
        );
        let s = firm();
        ann(&s).send(text(&format!("{property}/$value"))).is(403);
        ann(&s)
            .send(Request::put("Orders(21)").json(json!({"CustomerId": 1, name: value})))
            .is(403);
    }
    refused(
        403,
        [
            ("DELETE Orders(1)/Margin", Json::Null),
            ("DELETE Orders(1)/Contract", Json::Null),
            ("PATCH Orders(1)", json!({"Flag@bind": "Tags(1)"})),
            ("PUT Orders(1)/Flag/$ref", json!({"@id": "Tags(1)"})),
            ("POST Tags(1)/Flagged/$ref", json!({"@id": "Orders(1)"})),
            ("PATCH Orders(1)/Lines(1)", json!({"Cost": 1})),
            (
                "POST Orders(1)/Lines",
                json!({"Id": 3, "Quantity": 1, "Cost": 1}),
            ),
            (
                "PATCH Orders(1)",
                json!({"Lines@delta": [{"Id": 1, "Cost": 1}]}),
            ),
            ("PATCH Customers(1)/Address", json!({"DoorCode": "x"})),
            ("PATCH Customers(1)", json!({"Address": null})),
            ("DELETE Customers(1)/Address", Json::Null),
            ("PATCH Customers(1)", json!({"Former": []})),
            ("POST Customers(1)/Former", json!({"City": "x"})),
            ("DELETE Customers(1)/Former/0", Json::Null),
            ("PATCH Customers(1)/Former/$each", json!({"City": "x"})),
        ],
    );
}

#[test]
fn putting_back_what_was_read_keeps_what_was_not() {
    let s = firm();
    let before = everything(&s);
    each(
        [
            "Customers(1)",
            "Customers(1)/Address",
            "Orders(3)",
            "Orders(7)",
            "Orders(1)/Lines(1)",
        ],
        |url| {
            ann(&s)
                .write(&format!("PUT {url}"), ann(&s).read(url))
                .is(200);
        },
    );
    assert_eq!(everything(&s), before);
    ann(&s).write("PUT Orders(1)", json!({})).is(200);
    let order = admin(&s).read("Orders(1)");
    assert_eq!(
        [&order["Note"], &order["Status"]],
        [&Json::Null, &json!("open")]
    );
    assert_eq!(order["Margin"], before[1][0]["Margin"]);
}

#[test]
fn an_etag_does_not_move_with_a_hidden_value() {
    let s = firm();
    let etag = ann(&s).get("Orders(1)").header("ETag");
    admin(&s)
        .write("PATCH Orders(1)", json!({"Margin": 99}))
        .is(200);
    let reply = ann(&s).send(
        Request::patch("Orders(1)")
            .header("If-Match", &etag)
            .json(json!({"Amount": 9})),
    );
    assert_ne!(reply.header("ETag"), etag);
    assert!(!reply.is(200).text().contains("Margin"));
}

#[test]
fn a_caller_can_insert_what_it_cannot_read() {
    let s = firm();
    assert_eq!(
        ann(&s)
            .write("POST Tips?$select=Author", json!({"Text": "psst"}))
            .is(204)
            .text(),
        ""
    );
    ann(&s)
        .write("POST Tips", json!({"Text": "psst", "Author": "bob"}))
        .is(403);
    ann(&s).write("PATCH Tips(1)", json!({"Text": "x"})).is(403);
    ann(&s).write("DELETE Tips(1)", Json::Null).is(403);
    ann(&s).get("Tips(1)").is(403);
    // The hook knows the caller, and may refer to a tag that she cannot see.
    let tip = admin(&s).read("Tips(1)");
    assert_eq!(
        [&tip["Author"], &tip["TopicId"]],
        [&json!("ann"), &json!(2)]
    );
}

#[test]
fn older_dialects_have_the_same_rules() {
    let mut s = firm();
    for service in [s.service.v2(), s.service.v3()] {
        s.service = service;
        let send = |method: &str, url: &str, body: Json| {
            ann(&s).send(Request::new(method, url).header("If-Match", "*").json(body))
        };
        send("MERGE", "Orders(1)", json!({"Note": "x"})).is(204);
        send("MERGE", "Orders(1)", json!({"Margin": 1})).is(403);
        send("MERGE", "Orders(1)", json!({"Status": "paid"})).is(403);
        send("MERGE", "Orders(2)", json!({"Note": "x"})).is(404);
        send("MERGE", "Tags(1)", json!({"Name": "x"})).is(403);
        send("DELETE", "Orders(1)/$links/Customer", json!({})).is(403);
    }
}

#[test]
fn relationships_streams_and_structures_can_be_read_only() {
    let fixed = Rule::anyone()
        .read_only::<Order>(["Payer", "ParentId", "Receipt", "Lines"])
        .read_only::<Customer>(["Tags", "Address"]);
    let s = Client::new(world(0).rules(rules().into_iter().chain([fixed])));
    let before = everything(&s);
    let table = [
        ("PATCH Orders(1)", json!({"Payer@bind": "Customers(1)"})),
        ("PATCH Orders(1)", json!({"Payer": null})),
        ("PUT Orders(3)/Parent/$ref", json!({"@id": "Orders(5)"})),
        ("DELETE Orders(1)/Payer/$ref", Json::Null),
        ("DELETE Orders(1)/Parts(3)/$ref", Json::Null),
        ("POST Customers(1)/Paid/$ref", json!({"@id": "Orders(1)"})),
        ("POST Orders(1)/Parts", json!({"Id": 21, "CustomerId": 1})),
        (
            "POST Orders",
            json!({"Id": 21, "CustomerId": 1, "Lines": [{"Id": 1, "Quantity": 1}]}),
        ),
        (
            "POST Customers",
            json!({"Id": 21, "Owner": "ann", "Tags@bind": ["Tags(1)"]}),
        ),
        (
            "POST Tags(1)/Customers/$ref",
            json!({"@id": "Customers(7)"}),
        ),
        ("DELETE Customers(1)/Tags(1)/$ref", Json::Null),
        ("PATCH Customers(1)", json!({"Tags": []})),
        ("DELETE Orders(1)/Receipt", Json::Null),
        (
            "PATCH Orders(1)",
            json!({"Receipt@mediaContentType": "text/plain", "Receipt": "other"}),
        ),
        ("PATCH Orders(1)/Lines(1)", json!({"Quantity": 9})),
        ("PUT Orders(1)/Lines(1)/Quantity", json!({"value": 9})),
        ("DELETE Orders(1)/Lines/$each", Json::Null),
        ("PUT Customers(1)/Address/City", json!({"value": "x"})),
    ];
    each(table, |(line, body)| _ = ann(&s).write(line, body).is(403));
    ann(&s).send(text("Orders(1)/Receipt")).is(403);
    each(["Customers(1)", "Orders(3)"], |url| {
        _ = ann(&s)
            .write(&format!("PUT {url}"), ann(&s).read(url))
            .is(200)
    });
    assert_eq!(everything(&s), before);
}

#[test]
fn a_singleton_can_be_out_of_reach() {
    let unclaimed = Rule::anyone()
        .read(["TopSecret"])
        .update(["TopSecret"])
        .rows("CustomerId eq null");
    let s = Client::new(world(0).rules(rules().into_iter().chain([unclaimed])));
    ann(&s).get("TopSecret").is(200);
    ann(&s)
        .write("PATCH TopSecret", json!({"CustomerId": 1}))
        .is(403);
    admin(&s)
        .write("PATCH TopSecret", json!({"CustomerId": 1}))
        .is(200);
    ann(&s).get("TopSecret").is(404);
    ann(&s)
        .send(Request::patch("TopSecret").json(json!({"CustomerId": null})))
        .is(404);
    assert!(
        ann(&s)
            .ids("Tags?$filter=$root/TopSecret/Id eq 1")
            .is_empty()
    );
}
