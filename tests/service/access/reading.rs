//! Rules hold on every route by which data is read.

use std::sync::{Arc, Mutex};

use odata_runtime::Limits;

use super::firm::{rules, world};
use super::*;
use crate::database::Scratch;

const HERS: [i64; 6] = [1, 3, 5, 7, 9, 11];

#[test]
fn only_admitted_rows_are_listed_tested_and_counted() {
    let s = firm();
    let table: [(&str, &[i64]); 15] = [
        ("Customers", &HERS),
        ("Orders", &HERS),
        ("Customers(1)/Tags", &[1, 3, 5]),
        ("Orders(1)/Parts", &[3, 5]),
        ("Orders?$filter=Parent eq null", &[1, 7]),
        ("Orders?$filter=Payer ne null", &[1]),
        ("Orders?$filter=3 div Amount eq 3", &[1, 5, 9]),
        ("Customers?$filter=Tags/any(t:not t/Public)", &[]),
        ("Customers?$filter=Tags/all(t:t/Public)", &HERS),
        ("Customers?$filter=Tags/$count eq 3", &[1]),
        (
            "Tags?$filter=$root/Orders(2)/Id eq 2 or $root/Orders/any(o:o/Id eq 2)",
            &[],
        ),
        ("Orders?$orderby=Parent/Id desc,Id&$top=3", &[9, 11, 3]),
        ("Customers?$search=red", &[1, 3, 7, 9]),
        ("Customers?$search=classified", &[]),
        ("$all/Firm.Order", &HERS),
    ];
    each(table, |(url, ids)| {
        assert_eq!(ann(&s).ids(url), ids, "{url}")
    });
    assert!(admin(&s).ids("Orders").contains(&2));
    assert_eq!(ann(&s).get("Orders/$count").text(), "6");
    assert_eq!(
        ann(&s).value("Orders?$apply=aggregate(Amount with sum as Sum)")[0]["Sum"],
        12
    );
    assert_eq!(
        ann(&s)
            .value("$crossjoin(Orders,Tags)")
            .as_array()
            .unwrap()
            .len(),
        36
    );
    assert_eq!(
        ann(&s)
            .value("Customers(1)/Tags/$ref")
            .as_array()
            .unwrap()
            .len(),
        3
    );
    let order = ann(&s).read(
        "Orders(7)?$expand=Parent,Customer($expand=Tags($count=true))&$compute=Parent/Id as P",
    );
    assert_eq!(
        [&order["ParentId"], &order["Parent"], &order["P"]],
        [&json!(2), &Json::Null, &Json::Null]
    );
    assert_eq!(order["Customer"]["Tags@odata.count"], 2);
}

#[test]
fn a_hidden_row_looks_like_a_missing_one() {
    let s = firm();
    let urls = "Orders(#) Orders(#)/Note Orders(#)/Note/$value Orders(#)/Receipt Orders(#)/Lines Orders(#)/Lines(1) \
                Orders(#)/Customer Orders(#)/Parts/$ref Orders(#)/Parts/$count Customers(1)/Tags(#) Photos(#)/$value \
                $entity?$id=Orders(#) Orders(#)/Firm.Share() AllOrders()(#)";
    each(urls.split(' '), |url| {
        let [hidden, missing] =
            ["2", "98"].map(|key| ann(&s).get(&url.replace('#', key)).is(404).text());
        assert_eq!(hidden, missing.replace("98", "2"));
    });
    ann(&s).get("Orders(7)/Parent").is(204);
}

#[test]
fn what_no_rule_allows_cannot_be_named() {
    let s = firm();
    let urls = [
        "Secrets",
        "Secrets/$count",
        "TopSecret",
        "Tips",
        "$entity?$id=Secrets(1)",
        "$crossjoin(Tags,Secrets)",
        "Customers(1)/Secrets",
        "Customers?$expand=Secrets",
        "Customers?$filter=Secrets/any()",
        "Tags?$filter=$root/TopSecret/Id eq 1",
        "Customers(1)/Address/DoorCode",
        "Customers?$filter=Former/any(a:a/DoorCode eq 'red')",
        "Orders(1)/Margin/$value",
        "Orders(1)/Contract",
        "Orders(1)/Flag",
        "Orders(1)/Lines(1)/Cost",
        "Orders?$select=Margin",
        "Orders?$expand=Contract",
        "Orders?$expand=Lines($select=Cost)",
        "Orders?$orderby=Margin",
        "Orders?$filter=@m eq 1&@m=Margin",
        "Orders?$compute=Margin as M",
        "Orders?$apply=groupby((Margin))",
        "Orders?$apply=aggregate(Lines/Cost with sum as C)",
        "Tags(1)/Flagged/$ref",
    ];
    each(urls, |url| {
        ann(&s).get(url).refused(403, "The caller may not");
        assert!(admin(&s).get(url).response.status() < 300, "{url}");
    });
    let sets = column(&ann(&s).value(""), "name").to_string();
    assert!(
        sets.contains("Orders") && !sets.contains("Secret") && !sets.contains("Tips"),
        "{sets}"
    );
}

#[test]
fn no_format_shows_a_hidden_property() {
    let mut s = firm();
    for service in [s.service.clone(), s.service.v3(), s.service.v2()] {
        s.service = service;
        for format in ["json", "atom"] {
            let url = format!("Orders?$expand=Customer&$format={format}");
            let [hers, all] = [ann(&s), admin(&s)].map(|caller| caller.get(&url).is(200).text());
            for name in ["Margin", "Flag", "TaxNumber", "DoorCode"] {
                assert!(
                    all.contains(name) && !hers.contains(name),
                    "{name} in {hers}"
                );
            }
        }
    }
}

#[test]
fn another_callers_next_link_gives_no_more() {
    let s = firm();
    let page = admin(&s)
        .send(Request::get("Orders").header("Prefer", "odata.maxpagesize=1"))
        .json();
    assert_eq!(
        ann(&s).ids(page["@odata.nextLink"].as_str().unwrap()),
        HERS[1..]
    );
}

#[test]
fn rules_run_in_sqlite() {
    rules_run_in_the_database(&Scratch::sqlite());
}

#[test]
#[ignore = "needs the PostgreSQL server that ODATA_TEST_POSTGRES names"]
fn rules_run_in_postgres() {
    rules_run_in_the_database(&Scratch::postgres());
}

fn rules_run_in_the_database(scratch: &Scratch) {
    let seen = Arc::new(Mutex::new(Vec::new()));
    let noted = seen.clone();
    let database = scratch
        .database()
        .create_missing()
        .on_statement(move |text| noted.lock().unwrap().push(text.to_owned()));
    let s = Client::as_built(
        world(0)
            .rules(rules())
            .store(database)
            .limits(Limits::default().held_rows(20)),
    );
    for id in 100..130 {
        let customer =
            json!({"Id": id, "Owner": "bob", "Orders": [{"Id": id, "Amount": 0, "ParentId": 1}]});
        admin(&s).write("POST Customers", customer).is(201);
    }
    let table = [
        ("Orders(1)", 1),
        ("Orders?$count=true&$top=9", 2),
        ("Orders/$count?$filter=3 div Amount eq 1", 1),
        ("Orders?$orderby=3 div Amount&$top=9", 1),
        ("Orders?$filter=Parts/any(p:3 div p/Amount eq 1)&$top=9", 1),
        ("Orders?$filter=3 div Parent/Amount eq 1&$top=9", 1),
        ("Orders?$apply=aggregate(3 div Amount with sum as S)", 1),
        (
            "Orders(1)?$expand=Parts($filter=3 div Amount eq 1;$top=9)",
            2,
        ),
        ("Orders(1)?$expand=Parts", 2),
        ("Orders(3)/Parent", 3),
    ];
    each(table, |(url, expected)| {
        seen.lock().unwrap().clear();
        ann(&s).get(url).is(200);
        let statements = seen.lock().unwrap().clone();
        assert_eq!(statements.len(), expected, "{url}: {statements:#?}");
        assert!(statements.iter().all(|text| !text.contains("'ann'")));
    });
    ann(&s)
        .write("PATCH Orders(1)", json!({"Amount": 2}))
        .is(200);
    ann(&s)
        .write("POST Orders", json!({"Id": 21, "CustomerId": 1}))
        .is(201);
    ann(&s)
        .write("POST Orders", json!({"Id": 100, "CustomerId": 1}))
        .is(409);
    ann(&s)
        .write(
            "POST Orders",
            json!({"Id": 23, "CustomerId": 1, "ParentId": 2}),
        )
        .is(400);
    ann(&s)
        .write("POST Orders", json!({"Id": 100, "CustomerId": 100}))
        .refused(403, "would not be");
    ann(&s).get("OrderNumber(Id=2)").is(204);
    assert_eq!(ann(&s).ids("FirstOrders()"), [1, 3]);
    assert_eq!(ann(&s).ids("AllOrders()?$top=2"), [1, 3]);
    assert_eq!(ann(&s).read("OrderNumber(Id=1)")["Amount"], 2);
    ann(&s).write("DELETE Orders(21)", Json::Null).is(204);
}
