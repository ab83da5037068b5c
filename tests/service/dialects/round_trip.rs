//! What is written in one dialect and format is the same in every other.

use base64::Engine;
use odata_runtime::chrono::{DateTime, FixedOffset, SecondsFormat};
use proptest::prelude::*;

use super::*;
use crate::models::primitives::primitives;

/// `fine` values have more than some formats can carry.
fn text(fine: bool) -> impl Strategy<Value = String> {
    let mut pieces = vec![
        "<b>",
        "&amp;",
        "]]>",
        "\r",
        "\r\n",
        "\n",
        "\t",
        " ",
        "'",
        "\"",
        "\\",
        "/",
        "é",
        "😀",
        "\u{85}",
        "\u{2028}",
        "%41",
        "+",
        "#",
        "?",
        "/Date(0)/",
        "null",
        "http://a/",
        ")",
        ",",
        "=",
    ];
    pieces.extend(["\0", "\u{1b}", "\u{ffff}"].into_iter().filter(|_| fine));
    prop::collection::vec(prop::sample::select(pieces), 0..5).prop_map(|pieces| pieces.concat())
}

/// A value of each type that a key can have.
fn key(fine: bool) -> impl Strategy<Value = Json> {
    let time = (
        -60_000_000_000..250_000_000_000_i64,
        0..1_000_000_000_u32,
        -840..=840,
    );
    (text(fine), any::<(bool, i64, i64, u128, i32)>(), time).prop_map(
        move |(text, (boolean, number, digits, guid, span), (seconds, nanos, minutes))| {
            let nanos = if fine { nanos } else { nanos - nanos % 1_000_000 };
            let instant = DateTime::from_timestamp(seconds, nanos).unwrap();
            let zoned = instant.with_timezone(&FixedOffset::east_opt(minutes * 60).unwrap());
            json!({
                "Text": text, "Boolean": boolean, "Number": number, "Decimal": format!("{digits}.{:09}", nanos + 1),
                "Guid": odata_runtime::prelude::Uuid::from_u128(guid).to_string(),
                "Day": instant.date_naive().to_string(), "Clock": instant.time().to_string(),
                "Instant": zoned.to_rfc3339_opts(SecondsFormat::AutoSi, true),
                "Span": format!("{}PT{}.{nanos:09}S", if span < 0 { "-" } else { "" }, span.unsigned_abs()),
                "Level": if boolean { "Lead" } else { "Junior" },
            })
        },
    )
}

fn sample(fine: bool) -> impl Strategy<Value = Json> {
    (key(fine), any::<(u8, i8, i16, i32, u16, u32, u64)>(), any::<(f32, f64, Vec<u8>)>(), 0..40_usize).prop_map(
        move |(key, whole, (single, double, bytes), odd)| {
            let double = ["INF", "-INF", "NaN"].get(odd).map_or(json!(double), |name| json!(name));
            let mut sample = json!({
                "Id": 1, "Byte": whole.0, "SByte": whole.1, "Int16": whole.2, "Int32": whole.3, "UInt16": whole.4,
                "UInt32": whole.5, "UInt64": whole.6, "Single": single, "Double": double, "Int64": key["Number"],
                "String": key["Text"], "Utc": key["Instant"], "Naive": key["Instant"],
                "Binary": base64::engine::general_purpose::URL_SAFE.encode(bytes),
            });
            for name in ["Boolean", "Decimal", "Guid", "Day", "Clock", "Instant", "Span"] {
                sample[name] = key[name].clone();
            }
            if let Some(value) = sample.as_object_mut().unwrap().iter_mut().filter(|(name, _)| *name != "Id").nth(odd) {
                *value.1 = Json::Null;
            }
            if fine {
                sample["Point"] = json!({"type": "Point", "coordinates": [170.5, -33.25]});
                sample["Untyped"] = json!({"a b": [1, key["Text"], {"element": null}], "": {}, "c": []});
            }
            sample
        },
    )
}

fn create(roots: &Roots, set: &str, entity: &Json) -> String {
    let request =
        Request::post(set).header("Content-Type", "application/json;IEEE754Compatible=true");
    roots
        .at(4, request.body(entity.to_string()))
        .is(201)
        .header("Location")
}

/// The id of a set's first entity.
fn address(roots: &Roots, wire: Wire, set: &str) -> String {
    texts(
        &roots.text(if wire.version() == 4 { Atom4 } else { Atom2 }, set),
        "id",
    )
    .remove(1)
}

/// Each view of a resource, without the time of the response.
fn views(roots: &Roots, url: &str) -> [String; 10] {
    WIRES.map(|wire| {
        let text = roots.text(wire, url);
        text.split("updated>").step_by(2).collect()
    })
}

/// Puts back what each wire shows, which must change nothing.
#[track_caller]
fn echo(roots: &Roots, wires: &[Wire], url: &str) {
    let before = roots.text(Json4, url);
    for wire in wires {
        let shown = roots.text(*wire, url);
        roots
            .write(*wire, "PUT", url, &shown)
            .is(if wire.version() == 4 { 200 } else { 204 });
        assert_eq!(roots.text(Json4, url), before, "{wire:?}: {shown}");
    }
}

#[test]
fn an_entity_that_is_written_in_one_format_is_equal_in_every_other() {
    proptest!(seeded(24), |(sample in sample(false), key in key(false))| {
        let roots = Roots::of(primitives());
        for (set, entity) in [("Samples", &sample), ("Slots", &key)] {
            let id = create(&roots, set, entity);
            let (before, bodies) = (views(&roots, set), WIRES.map(|wire| roots.text(wire, &address(&roots, wire, set))));
            for (wire, body) in WIRES.into_iter().zip(bodies) {
                roots.at(4, Request::delete(&id)).is(204);
                roots.write(wire, "POST", set, &body).is(201);
                assert_eq!(views(&roots, set), before, "{wire:?}: {body}");
            }
        }
    });
}

#[test]
fn putting_back_what_was_read_changes_nothing() {
    proptest!(seeded(32), |(sample in sample(true))| {
        let roots = Roots::of(primitives());
        echo(&roots, &WIRES, &create(&roots, "Samples", &sample));
    });
}

#[test]
fn an_entity_is_at_the_address_that_its_dialect_gives() {
    proptest!(seeded(32), |(key in key(true))| {
        let roots = Roots::of(primitives());
        create(&roots, "Slots", &key);
        let before = roots.stored("Slots");
        for wire in [Verbose2, Atom2, Verbose3, Atom3, Atom4] {
            let id = address(&roots, wire, "Slots");
            roots.write(wire, "PUT", &id, roots.text(wire, &id)).is(if wire == Atom4 { 200 } else { 204 });
            assert_eq!(roots.stored("Slots"), before, "{wire:?}");
        }
    });
}

#[test]
fn nothing_is_lost_from_collections_complex_values_and_dynamic_properties() {
    let (roots, time) = (market(), "1969-07-20T20:17:40.123456Z");
    let visit = json!({"By": "a\u{1}", "At": time});
    let diary = json!({
        "Id": 1, "Lines": ["bell\u{7}", "", " "], "Times": [time], "First": visit, "Visits": [visit],
        "Big": 9_007_199_254_740_993_i64, "Half": 0.5, "Word": "/Date(0)/", "Odd": "\u{2}", "Yes": true,
        "Halves": [0.5, 1.5], "Words": ["\u{3}"], "Mixed": [1, "a"], "Tree": {"a": {"b": 1.5, "c": "\u{4}"}}, "None": [],
    });
    echo(&roots, &WIRES, &create(&roots, "Diaries", &diary));
    let added = roots
        .text(Atom3, "Diaries(1)")
        .replace("</d:Lines>", "<d:element>new</d:element></d:Lines>");
    roots.write(Atom3, "PUT", "Diaries(1)", added).is(204);
    assert_eq!(
        roots.stored("Diaries(1)")["Lines"],
        json!(["bell\u{7}", "", " ", "new"])
    );
    let changed = roots
        .text(Atom3, "Diaries(1)")
        .replace("a\u{fffd}", "b")
        .replace(">1.5<", ">2.5<");
    roots.write(Atom3, "PUT", "Diaries(1)", changed).is(204);
    let diary = roots.stored("Diaries(1)");
    assert_eq!(
        [
            &diary["First"]["By"],
            &diary["Visits"][0]["By"],
            &diary["Halves"][1]
        ],
        [&json!("b"), &json!("b"), &json!(2.5)]
    );
}

#[test]
fn employees_keep_what_a_dialect_cannot_see() {
    let roots = Roots::of(staff());
    (1..=5).for_each(|id| echo(&roots, &WIRES, &format!("Employees({id})")));
    assert_eq!(roots.ids(Json4, "Employees(1)/Projects"), json!([1, 2]));
}

#[test]
fn open_complex_values_keep_what_a_dialect_cannot_see() {
    let (roots, url) = (Roots::of(crate::models::trippin()), "People('hiker')");
    let change = |wire: Wire, method, body: String| {
        let request = Request::new(method, url)
            .header("If-Match", "*")
            .header("Content-Type", wire.media_type());
        roots
            .send(wire, request.body(body))
            .is(if wire.version() == 4 { 200 } else { 204 });
    };
    let mut addresses = roots.stored(url)["AddressInfo"].take();
    addresses[0]["Floor"] = json!(3);
    change(
        Json4,
        "PATCH",
        json!({"AddressInfo": addresses}).to_string(),
    );
    for wire in WIRES {
        change(wire, "PUT", roots.text(wire, url));
        assert_eq!(roots.stored(url)["AddressInfo"], addresses, "{wire:?}");
    }
}

#[test]
fn values_have_the_forms_of_their_format() {
    let roots = Roots::of(primitives());
    let forms = [
        (
            "Int64",
            json!(9_007_199_254_740_993_i64),
            "9007199254740993",
            "9007199254740993",
        ),
        ("Decimal", json!("0.1"), "0.1", "0.1"),
        ("Binary", json!("-_8="), "+/8=", "+/8="),
        (
            "Day",
            json!("1969-12-31"),
            "/Date(-86400000)/",
            "1969-12-31T00:00:00",
        ),
        (
            "Utc",
            json!("1969-12-31T23:59:59.9985Z"),
            "/Date(-2)/",
            "1969-12-31T23:59:59.9985",
        ),
        (
            "Instant",
            json!("1970-01-01T00:00:01-05:30"),
            "/Date(1000-0330)/",
            "1970-01-01T00:00:01-05:30",
        ),
        ("Clock", json!("13:20:05"), "PT13H20M05S", "PT13H20M05S"),
    ];
    let mut sample: Json = forms.iter().map(|form| (form.0, form.1.clone())).collect();
    sample["Id"] = json!(1);
    let id = create(&roots, "Samples", &sample);
    let (verbose, atom) = (roots.json(Verbose2, &id), roots.text(Atom2, &id));
    for (name, _, in_json, in_xml) in forms {
        assert_eq!(
            (&verbose[name], &*texts(&atom, name)[0]),
            (&json!(in_json), in_xml)
        );
    }
    assert!(roots.text(Verbose2, &id).contains(r#""\/Date(-2)\/""#));
    for (name, wrong) in [
        ("Day", "/Date(1)/"),
        ("Utc", "/Date(99999999999999999)/"),
        ("Utc", "/Date(1+9999)/"),
        ("Clock", "P1D"),
    ] {
        refused(
            roots.write(Verbose2, "MERGE", &id, json!({name: wrong})),
            400,
            name,
        );
    }
}
