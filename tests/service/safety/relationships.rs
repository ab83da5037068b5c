//! Requests that could clear a collection or a foreign key by accident.

use super::*;

#[test]
fn clearing_all_references_needs_version_4_01() {
    let s = Client::new(shop());
    let url = "Categories(1)/Products/$ref";
    for header in ["OData-Version", "OData-MaxVersion"] {
        s.send(Request::delete(url).header(header, "4.0"))
            .refused(400, "$id");
        s.send(
            Request::put(url)
                .header(header, "4.0")
                .json(json!({"value": []})),
        )
        .refused(400, "4.01");
    }
    assert_eq!(s.ids("Categories(1)/Products"), [1, 2]);
    s.send(in_version(
        "4.0",
        Request::delete(format!("{url}?$id=Products(1)")),
    ))
    .is(204);
    assert_eq!(s.ids("Categories(1)/Products"), [2]);
    s.send(in_version(
        "4.0",
        Request::delete("Products(2)/Category/$ref"),
    ))
    .is(204);
    s.patch("Products(2)", json!({"CategoryId": 1})).is(200);
    s.send(in_version("4.01", Request::delete(url))).is(204);
    assert_eq!(s.count("Categories(1)/Products"), 0);
}

#[test]
fn replacing_a_collection_needs_a_request_that_names_4_01() {
    let s = Client::new(shop());
    for url in [
        "Categories(1)/Products",
        "Orders(1)/Lines",
        "Orders(1)/Remarks",
        "Orders",
    ] {
        let before = s.count(url);
        let empty = || Request::put(url).json(json!({"value": []}));
        for request in [
            empty(),
            in_version("4.0", empty()),
            empty().header("OData-MaxVersion", "4.01"),
        ] {
            s.send(request).refused(400, "OData-Version: 4.01");
        }
        let batch =
            json!({"requests": [{"id": "1", "method": "PUT", "url": url, "body": {"value": []}}]});
        assert_eq!(
            s.send(in_version("4.01", Request::post("$batch").json(batch)))
                .json()["responses"][0]["status"],
            400
        );
        assert!(before > 0 && s.count(url) == before, "{url}");
        s.send(in_version("4.01", empty())).is(204);
        assert_eq!(s.count(url), 0, "{url}");
    }
}

#[test]
fn replacing_a_collection_obeys_the_switches_of_its_set() {
    let s = Client::new(shop());
    let replace = |set: &str| {
        s.send(in_version(
            "4.01",
            Request::put(set).json(json!({"value": [{"Id": 2}]})),
        ))
    };
    replace("Years").refused(400, "does not allow deletes");
    replace("ClosedYears").refused(400, "does not allow inserts");
    replace("FixedYears").is(405);
    for set in ["Years", "ClosedYears", "FixedYears"] {
        assert_eq!(s.ids(set), [1]);
    }
}

#[test]
fn a_foreign_key_wins_over_a_null_navigation_property() {
    let mut s = Client::new(shop());
    let body = || json!({"CategoryId": 2, "Category": null});
    assert_eq!(s.post("Products", body()).is(201).json()["CategoryId"], 2);
    assert_eq!(
        s.patch("Products(1)", body()).is(200).json()["CategoryId"],
        2
    );
    assert_eq!(s.put("Products(2)", body()).is(200).json()["CategoryId"], 2);
    let unbound = json!({"CategoryId": 2, "Category@odata.bind": null});
    assert_eq!(
        s.post("Products", unbound.clone()).is(201).json()["CategoryId"],
        2
    );

    // The key may also be required, be a part of the entity's own, or come from the URL or the
    // enclosing entity.
    let line = json!({"OrderId": 1, "Order": null, "ProductId": 3, "Product": null});
    s.post("Lines", line.clone()).is(201);
    s.patch("Lines(OrderId=1,ProductId=3)", line).is(200);
    assert_eq!(
        s.post("Categories(2)/Products", json!({"Category": null}))
            .is(201)
            .json()["CategoryId"],
        2
    );
    s.post(
        "Orders",
        json!({"Lines": [{"ProductId": 1, "Order": null, "Product": null}]}),
    )
    .is(201);

    // Without a key beside it, null still removes the relationship, and so does a binding in an
    // update.
    assert_eq!(
        s.patch("Products(1)", json!({"Category": null}))
            .is(200)
            .json()["CategoryId"],
        Json::Null
    );
    assert_eq!(
        s.patch("Products(2)", unbound).is(200).json()["CategoryId"],
        Json::Null
    );
    s.patch("Lines(OrderId=1,ProductId=3)", json!({"Order": null}))
        .refused(400, "required");

    for service in [s.service.v2(), s.service.v3()] {
        s.service = service;
        let location = s.post("Products", body()).is(201).header("Location");
        assert_eq!(
            s.get(&format!("{location}/CategoryId/$value"))
                .is(200)
                .text(),
            "2"
        );
    }
}

#[test]
fn a_foreign_key_that_contradicts_an_inline_entity_is_refused() {
    let s = Client::new(shop());
    let contradictions = [
        Request::patch("Products(3)")
            .json(json!({"CategoryId": 1, "Category": {"Id": 2, "Name": "Renamed"}})),
        Request::patch("Products(3)").json(json!({"CategoryId": 1, "Category": {"Id": 2}})),
        Request::patch("Products(3)")
            .json(json!({"CategoryId": 1, "Category": {"@id": "Categories(2)", "Name": "x"}})),
        Request::post("Products").json(json!({"CategoryId": 1, "Category": {"Name": "New"}})),
    ];
    for request in contradictions {
        s.send(request).refused(400, "CategoryId");
    }
    assert_eq!(s.column("Categories", "Name"), json!(["Tea", "Jam"]));
    assert_eq!(
        s.value("Products?$filter=Id eq 3")[0]["CategoryId"],
        Json::Null
    );

    let category = |body| s.patch("Products(3)", body).is(200).json()["CategoryId"].take();
    assert_eq!(
        category(json!({"CategoryId": 2, "Category": {"Id": 2, "Name": "Jam"}})),
        2
    );
    // Protocol 11.4.3 lets a binding override the key.
    assert_eq!(
        category(json!({"CategoryId": 2, "Category@odata.bind": "Categories(1)"})),
        1
    );
    assert_eq!(
        category(json!({"CategoryId": 1, "Category": {"@id": "Categories(2)"}})),
        2
    );
    // A typed client has only a placeholder for the key of an entity that is new.
    for placeholder in [json!(0), Json::Null] {
        let created = s
            .post(
                "Products",
                json!({"CategoryId": placeholder, "Category": {"Name": "New"}}),
            )
            .is(201)
            .json();
        assert_eq!(created["CategoryId"], created["Category"]["Id"]);
    }
}

#[test]
fn a_key_that_contradicts_the_id_of_a_nested_entity_is_refused() {
    let s = Client::new(shop());
    let remark = json!({"@id": "Orders(1)/Remarks(1)", "Id": 2, "Text": "x"});
    s.patch("Orders(1)", json!({"Remarks@delta": [remark]}))
        .refused(400, "not that of its id");
    s.patch("Years", json!({"value": [{"@id": "Years(7)", "Id": 8}]}))
        .refused(400, "not that of its id");
    assert_eq!(s.ids("Years"), [1]);
}

#[test]
fn v3_refuses_a_name_that_differs_from_a_property_only_in_case() {
    let mut s = Client::new(shop());
    s.service = s.service.v3();
    let merge = |url: &str, body| {
        s.send(
            Request::new("MERGE", url)
                .header("Accept", "application/json")
                .json(body),
        )
    };
    for (url, name) in [
        ("Categories(1)", "name"),
        ("Categories(1)", "NAME"),
        ("Products(1)", "category"),
    ] {
        let reply = merge(url, json!({name: "Coffee"})).is(400).text();
        assert!(
            reply.contains(name) && reply.contains("did you mean"),
            "{reply}"
        );
    }
    merge("Categories(1)", json!({"Colour": "green"})).is(204);
}
