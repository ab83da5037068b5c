//! The conformance kit finds no difference from the memory store.

use odata_runtime::{Limits, ServiceBuilder, conformance, service};

use crate::database::Scratch;
use crate::models::{staff, trippin};
use crate::support::{Client, json, runtime};

on_both!(
    on_relationships,
    on_inheritance_and_containment,
    on_awkward_values,
    on_tiny_batches,
    what_cannot_be_held_is_refused
);

fn agree(scratch: &Scratch, builder: impl Fn() -> ServiceBuilder, fill: impl Fn(&Client)) {
    let clients = [
        builder(),
        builder().store(scratch.database().create_missing()),
    ]
    .map(Client::as_built);
    clients.iter().for_each(fill);
    let seed = std::env::var("ODATA_TEST_SEED").map_or(6, |seed| seed.parse().unwrap());
    let compared = runtime().block_on(conformance::compare(
        &clients[0].service,
        &clients[1].service,
        seed,
        1_500,
    ));
    let summary = compared.unwrap_or_else(|mismatch| panic!("{mismatch}"));
    assert!(summary.successful_reads > 500 && summary.successful_writes > 10);
}

fn on_relationships(scratch: &Scratch) {
    agree(scratch, staff::builder, |_| {});
}

fn on_tiny_batches(scratch: &Scratch) {
    agree(
        scratch,
        || staff::builder().limits(Limits::default().batch_rows(2)),
        |_| {},
    );
}

fn on_inheritance_and_containment(scratch: &Scratch) {
    agree(
        scratch,
        || trippin::data::seeded(service!(trippin::data::NAMESPACE, crate::models::trippin)),
        |_| {},
    );
}

fn on_awkward_values(scratch: &Scratch) {
    let columns = json!({
        "Boolean": [true, false],
        "Int16": [0, -32768, 7, 32767],
        "Int32": [2147483647, 0, -7, -2147483648_i64, 3],
        "Int64": [i64::MAX, 0, i64::MIN, 12],
        "UInt64": [u64::MAX, 0, 9, 10],
        "Single": [0.1, "NaN", "-INF", 2.5],
        "Double": ["INF", 0.1, -2.5, "NaN", 1e300, 0.5],
        "Decimal": ["0.1", "1.50", "1.5", "-10", "9.000000000000000000000000001", "79228162514264337593543950335"],
        "String": ["a", "B", "", "50%", "a_b", "Straße", "ΟΔΟΣ", "İi", " é\u{a0}", "😀", "\u{ffee}", "O'Neil\\"],
        "Binary": ["", "AA", "_w"],
        "Guid": ["f0000000-0000-0000-0000-000000000001", "0a000000-0000-0000-0000-00000000000f"],
        "Day": ["0001-01-01", "2024-02-29", "9999-12-31"],
        "Clock": ["00:00:00", "23:59:59.999999", "12:00:00.5"],
        "Instant": ["2024-01-01T00:30:00+02:00", "2023-12-31T22:30:00Z", "1969-12-31T23:59:59.5-11:30"],
        "Utc": ["2024-06-30T23:59:59.000001Z", "1900-01-01T00:00:00Z"],
        "Span": ["P1D", "-PT0.000001S", "PT24H", "P400DT1M"],
        "Untyped": [{"@type": "x", "b": [1, 2.5, 1e30]}, "text", 3],
    });
    agree(
        scratch,
        || service!("Types", crate::models::primitives),
        |client| {
            for id in 0..26 {
                let mut row = json!({"Id": id});
                for (name, values) in columns.as_object().unwrap() {
                    row[name] = values[id % (values.as_array().unwrap().len() + 1)].clone();
                }
                client.post("Samples", row).is(201);
            }
        },
    );
}

fn what_cannot_be_held_is_refused(scratch: &Scratch) {
    let s = Client::as_built(
        service!("Types", crate::models::primitives).store(scratch.database().create_missing()),
    );
    s.post("Samples", json!({"Id": 1, "Day": "10000-01-01"}))
        .refused(400, "Day: the year must be");
    s.post("Samples", json!({"Id": 1, "Span": "P200000000D"}))
        .refused(400, "Span: it is too long");
    let clock = s
        .post("Samples", json!({"Id": 1, "Clock": "12:00:00.123456789"}))
        .is(201)
        .json()["Clock"]
        .take();
    assert_eq!(
        clock,
        if scratch.is_postgres() {
            "12:00:00.123456"
        } else {
            "12:00:00.123456789"
        }
    );
    let with_nul = s.post("Samples", json!({"Id": 2, "String": "a\0b"}));
    if scratch.is_postgres() {
        with_nul.refused(400, "U+0000");
    } else {
        assert_eq!(
            s.ids("Samples?$filter=String in ('a%00b','c') and length(String) eq 3"),
            [2]
        );
    }
}
