//! Patterns, look-ups inside JSON and estimates of decimals run in the database, and give the
//! answers of the memory store.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use odata_runtime::Value;
use odata_runtime::prelude::*;

use crate::database::Scratch;
use crate::support::{Client, json};

on_both!(patterns, members_of_json, arithmetic_near_its_bound);

#[derive(Clone, ComplexType)]
struct Stop {
    city: String,
    minutes: Option<i32>,
    is_last: bool,
    codes: Vec<String>,
}

#[derive(Clone, EntityType)]
#[entity_set]
struct Parcel {
    #[odata(key)]
    id: i32,
    label: Option<String>,
    price: Option<Decimal>,
    stops: Vec<Stop>,
    details: Option<serde_json::Value>,
    #[odata(dynamic)]
    more: BTreeMap<String, Value<'static>>,
}

/// Checks that each filter is one statement with a `WHERE`, and selects what it does in memory.
fn agree_in_database(scratch: &Scratch, parcels: &[serde_json::Value], filters: &[&str]) {
    let seen = Arc::new(Mutex::new(Vec::new()));
    let noted = seen.clone();
    let store = scratch.database().create_missing();
    let store = store.on_statement(move |text| noted.lock().unwrap().push(text.to_owned()));
    let memory = Client::as_built(service!("Post", self));
    let database = Client::as_built(service!("Post", self).store(store));
    for (id, parcel) in parcels.iter().enumerate() {
        let mut parcel = parcel.clone();
        parcel["Id"] = id.into();
        memory.post("Parcels", parcel.clone()).is(201);
        database.post("Parcels", parcel).is(201);
    }
    for filter in filters {
        let encoded = filter
            .replace('%', "%25")
            .replace('+', "%2B")
            .replace('\\', "%5C");
        let url = format!("Parcels?$filter={encoded}");
        let expected = memory.ids(&url);
        assert!(
            (1..parcels.len()).contains(&expected.len()),
            "{filter} gives {expected:?}"
        );
        seen.lock().unwrap().clear();
        assert_eq!(database.ids(&url), expected, "{filter}");
        let statements = seen.lock().unwrap();
        assert!(
            matches!(&statements[..], [only] if only.contains("WHERE")),
            "{filter}: {statements:?}"
        );
    }
}

fn patterns(scratch: &Scratch) {
    let labels = [
        "abc", "ABC", "a.c", "a\nc", "", "Äb1", "äb١", "x_9 y", "😀", "aaa", "k", "\u{212a}",
        "a\u{a0}b",
    ];
    let mut parcels = Vec::from(labels.map(|label| json!({"Label": label})));
    parcels.push(json!({}));
    let patterns = [
        "'^a.c$'",
        "'^a.c$','s'",
        r"'a\.c'",
        "'^$'",
        "'b|😀'",
        "'^.$'",
        r"'\d'",
        r"'^\w+$'",
        r"'\W'",
        r"'\s'",
        "'^(a|b){3}$'",
        "'^[^a-c]+?$'",
        "'abc','i'",
        "'^ä','i'",
        "'k','i'",
        "'^[^a]','i'",
        "'a','y'",
        "'(bc|)$'",
    ];
    let mut filters =
        Vec::from_iter(patterns.map(|pattern| format!("matchesPattern(Label,{pattern})")));
    filters.push("not matchesPattern(Label,'bc')".to_owned());
    agree_in_database(
        scratch,
        &parcels,
        &Vec::from_iter(filters.iter().map(String::as_str)),
    );
}

fn members_of_json(scratch: &Scratch) {
    let stop = |city, minutes: Option<i32>| json!({"City": city, "Minutes": minutes, "IsLast": minutes.is_none(), "Codes": [city]});
    let parcels = [
        json!({"Stops": [stop("Oslo", Some(5)), stop("Åre", None)], "Details": {"colour": "red", "size": {"cm": 12}}, "Tag": "a"}),
        json!({"Stops": [stop("oslo", Some(50))], "Details": {"colour": "Red", "size": {"cm": 12.5}, "fragile": true}, "Tag": 1}),
        json!({"Details": {"colour": 5, "size": {"cm": "12"}, "fragile": "true"}, "Tag": true}),
        json!({"Details": {"colour": null, "size": [1]}}),
        json!({"Details": "red"}),
        json!({}),
    ];
    let filters = [
        "Stops/any(s:s/City eq 'Oslo')",
        "Stops/any(s:s/City gt 'Z' and s/IsLast)",
        "Stops/all(s:s/Minutes gt 10)",
        "Stops/any(s:s/Minutes eq null)",
        "Stops/any(s:s/Codes/any(c:c eq 'Åre'))",
        "Stops/$count eq 2",
        "Details/colour eq 'red'",
        "Details/colour ne 'red'",
        "Details/colour lt 'a'",
        "Details/colour eq null",
        "Details/size/cm eq 12",
        "12.25 lt Details/size/cm",
        "Details/fragile eq true",
        "Tag eq 'a'",
        "Tag ne true",
    ];
    agree_in_database(scratch, &parcels, &filters);
}

fn arithmetic_near_its_bound(scratch: &Scratch) {
    let prices = [
        "999.8",
        "999.80000000000000001",
        "999.79999999999999999",
        "0",
        "-0.1",
        "0.3",
        "1000000000000000000000",
    ];
    let mut parcels = Vec::from(prices.map(|price| json!({"Price": price})));
    parcels.push(json!({}));
    let filters = [
        "Price div 2 gt 499.9",
        "Price div 2 ge 499.9",
        "Price div 2 eq 499.9",
        "Price mul 3 ne 0.9",
        "Price mul Id lt 999.8",
        "Price add 0.1 le 0",
        "1000000 sub Price lt 999000.2",
    ];
    agree_in_database(scratch, &parcels, &filters);
}
