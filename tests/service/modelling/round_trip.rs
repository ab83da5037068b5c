//! Every primitive goes in as JSON, comes back unchanged, and is found again by its URL literal.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE;
use odata_runtime::Request;
use odata_runtime::prelude::*;
use proptest::num::{f32 as single, f64 as double};
use proptest::prelude::*;
use proptest::test_runner::TestRunner;

use crate::models::primitives::primitives;
use crate::support::*;

/// A property, its value in JSON, and its URL literal.
type Case = (&'static str, Json, String);

fn encoded(literal: &str) -> String {
    literal.bytes().map(|byte| format!("%{byte:02X}")).collect()
}

fn plain<T: Arbitrary + ToString + Into<Json> + 'static>(
    name: &'static str,
) -> BoxedStrategy<Case> {
    any::<T>()
        .prop_map(move |value| (name, value.to_string(), value.into()))
        .prop_map(|(n, l, j)| (n, j, l))
        .boxed()
}

/// A value that JSON quotes, and that a URL writes between `before` and `after`.
fn quoted(
    name: &'static str,
    [before, after]: [&'static str; 2],
    text: impl Strategy<Value = String> + 'static,
) -> BoxedStrategy<Case> {
    text.prop_map(move |text| {
        (
            name,
            json!(text),
            format!("{before}{}{after}", text.replace('\'', "''")),
        )
    })
    .boxed()
}

fn day() -> impl Strategy<Value = String> {
    (-20_000..20_000_i32, 1..=12, 1..=28).prop_map(|(year, month, day)| {
        format!(
            "{}{:04}-{month:02}-{day:02}",
            if year < 0 { "-" } else { "" },
            year.abs()
        )
    })
}

fn clock() -> impl Strategy<Value = String> {
    r"([01][0-9]|2[0-3]):[0-5][0-9]:[0-5][0-9](\.[0-9]{0,8}[1-9])?"
}

fn instant(zone: &'static str) -> impl Strategy<Value = String> {
    (day(), clock(), zone).prop_map(|(day, clock, zone)| format!("{day}T{clock}{zone}"))
}

/// The types that a key can have, under the names that `Slot` gives them.
fn key_parts() -> Vec<BoxedStrategy<Case>> {
    let decimal = (any::<[u32; 3]>(), any::<bool>(), 0..=28_u32).prop_map(
        |([low, middle, high], minus, scale)| {
            Decimal::from_parts(low, middle, high, minus, scale).to_string()
        },
    );
    vec![
        plain::<bool>("Boolean"),
        quoted("Decimal", ["", ""], decimal),
        quoted(
            "Guid",
            ["", ""],
            any::<u128>().prop_map(|bits| Uuid::from_u128(bits).to_string()),
        ),
        quoted("Day", ["", ""], day()),
        quoted("Clock", ["", ""], clock()),
        quoted(
            "Instant",
            ["", ""],
            instant("Z|[+-](0[1-9]|1[0-9]):[0-5][0-9]"),
        ),
        quoted(
            "Span",
            ["duration'", "'"],
            r"-?P([1-9][0-9]{0,6}D)?T(1[0-9]H)?([1-5][0-9]M)?[1-9](\.[0-9]{0,8}[1-9])?S",
        ),
    ]
}

const TEXT: &str = r#"(?s)(.|['%/+&=,()#?"\\ ]){0,12}"#;

fn int64(name: &'static str) -> BoxedStrategy<Case> {
    quoted(
        name,
        ["", ""],
        prop_oneof![Just(i64::MIN), Just(i64::MAX), any::<i64>()].prop_map(|n| n.to_string()),
    )
}

fn figures() -> impl Strategy<Value = Vec<Case>> {
    // Eighths have few digits, so serde_json reads them exactly.
    let position = (-700..700, -700..700)
        .prop_map(|(x, y)| [x, y].map(|n| f64::from(n) / 4.0 + 0.125).map(|n| n / 2.0));
    [position.clone(), position.clone(), position].prop_map(|[a, b, c]| {
        let [p, q, r] = [a, b, c].map(|[x, y]| format!("{x} {y}"));
        let (line, ring) = (format!("({p},{q})"), format!("(({p},{q},{r},{p}))"));
        let case = |name, kind: &str, coordinates: Json, text: String| {
            let earth = if name == "Figure" {
                "geometry'SRID=0"
            } else {
                "geography'SRID=4326"
            };
            (
                name,
                json!({"type": kind, "coordinates": coordinates}),
                format!("{earth};{kind}{text}'"),
            )
        };
        vec![
            case("Point", "Point", json!(a), format!("({p})")),
            case("Line", "LineString", json!([a, b]), line.clone()),
            case("Area", "Polygon", json!([[a, b, c, a]]), ring.clone()),
            case(
                "Points",
                "MultiPoint",
                json!([a, b]),
                format!("(({p}),({q}))"),
            ),
            case(
                "Lines",
                "MultiLineString",
                json!([[a, b]]),
                format!("({line})"),
            ),
            case(
                "Areas",
                "MultiPolygon",
                json!([[[a, b, c, a]]]),
                format!("({ring})"),
            ),
            case("Figure", "LineString", json!([a, b]), line),
        ]
    })
}

const EXACT: &str = "application/json;IEEE754Compatible=true";

fn create(client: &Client, set: &str, cases: &[Case]) -> Reply {
    let body: Json = cases
        .iter()
        .map(|(name, json, _)| (*name, json.clone()))
        .collect();
    client
        .send(
            Request::post(set)
                .header("Content-Type", EXACT)
                .body(body.to_string()),
        )
        .is(201)
}

fn check_stored(client: &Client, url: &str, cases: &[Case]) {
    let stored = client.get_with(url, "Accept", EXACT).is(200).json();
    cases
        .iter()
        .for_each(|(name, json, _)| assert_eq!(&stored[name], json, "{name}"));
}

fn run<S: Strategy>(cases: u32, strategy: S, check: impl Fn(&Client, S::Value)) {
    let outcome = TestRunner::new(seeded(cases)).run(&strategy, |value| {
        check(&primitives(), value);
        Ok(())
    });
    outcome.unwrap_or_else(|error| panic!("{error}"));
}

#[test]
fn properties_survive_json_and_literals() {
    let mut scalars = key_parts();
    scalars.extend([
        plain::<u8>("Byte"),
        plain::<i8>("SByte"),
        plain::<i16>("Int16"),
        plain::<u16>("UInt16"),
        plain::<i32>("Int32"),
        int64("Int64"),
        quoted(
            "UInt32",
            ["", ""],
            any::<u32>().prop_map(|number| number.to_string()),
        ),
        quoted(
            "UInt64",
            ["", ""],
            any::<u64>().prop_map(|number| number.to_string()),
        ),
        quoted("String", ["'", "'"], TEXT),
        quoted("Untyped", ["'", "'"], TEXT),
        quoted(
            "Binary",
            ["binary'", "'"],
            any::<Vec<u8>>().prop_map(|bytes| URL_SAFE.encode(bytes)),
        ),
        quoted("Utc", ["", ""], instant("Z")),
        quoted("Naive", ["", ""], instant("Z")),
    ]);
    run(64, (scalars, figures()), |client, (scalars, figures)| {
        let cases = [scalars, figures.clone(), vec![("Id", json!(1), "1".into())]].concat();
        create(client, "Samples", &cases);
        check_stored(client, "Samples(1)", &cases);
        for case @ (name, json, literal) in &cases {
            if figures.contains(case) {
                // Figures have no equality, so the literal is computed and read back.
                let url = format!(
                    "Samples?$compute={}%20as%20Echo&$select=Echo",
                    encoded(literal)
                );
                assert_eq!(&client.value(&url)[0]["Echo"], json);
            } else {
                assert_eq!(
                    client.ids(&format!("Samples?$filter={name} eq {}", encoded(literal))),
                    [1],
                    "{case:?}"
                );
            }
        }
    });
}

#[test]
fn keys_survive_literals_and_the_location_header() {
    let mut parts = key_parts();
    parts.extend([
        quoted("Text", ["'", "'"], TEXT),
        int64("Number"),
        quoted("Level", ["Types.Level'", "'"], "Junior|Lead"),
    ]);
    run(64, parts, |client, cases| {
        let location = create(client, "Slots", &cases).header("Location");
        let key: Vec<_> = cases
            .iter()
            .map(|(name, _, literal)| format!("{name}={}", encoded(literal)))
            .collect();
        check_stored(client, &format!("Slots({})", key.join(",")), &cases);
        check_stored(client, &location, &cases);
    });
}

#[test]
fn floats_keep_every_bit() {
    let finite = (
        single::POSITIVE | single::NEGATIVE | single::NORMAL | single::SUBNORMAL | single::ZERO,
        double::POSITIVE | double::NEGATIVE | double::NORMAL | double::SUBNORMAL | double::ZERO,
    );
    run(128, finite, |client, (single, double)| {
        client
            .send(Request::post("Samples").json(format!(
                r#"{{"Id":1,"Single":{single:e},"Double":{double:e}}}"#
            )))
            .is(201);
        // The digits are cut from the text because serde_json's own reading can be one bit out.
        let digits = |name: &str| {
            let text = client.get(&format!("Samples(1)/{name}")).is(200).text();
            text.rsplit_once(':')
                .unwrap()
                .1
                .trim_end_matches('}')
                .to_owned()
        };
        assert_eq!(
            digits("Single").parse::<f32>().unwrap().to_bits(),
            single.to_bits()
        );
        assert_eq!(
            digits("Double").parse::<f64>().unwrap().to_bits(),
            double.to_bits()
        );
        assert_eq!(
            client.ids(&format!(
                "Samples?$filter=Single eq {single:e} and Double eq {double:e}"
            )),
            [1]
        );
    });
}

#[test]
fn streams_untyped_structures_and_collections_of_figures_survive() {
    let values = (any::<Vec<u8>>(), any::<i32>(), TEXT, figures());
    run(32, values, |client, (bytes, number, text, figures)| {
        let untyped = json!({"list": [number, text, null, true, {"inner": []}]});
        let geometries: Vec<_> = figures.into_iter().map(|(_, json, _)| json).collect();
        let figure = json!({"type": "GeometryCollection", "geometries": geometries});
        let stored = client
            .post(
                "Samples",
                json!({"Id": 1, "Untyped": untyped, "Figure": figure}),
            )
            .is(201)
            .json();
        assert_eq!([&stored["Untyped"], &stored["Figure"]], [&untyped, &figure]);
        client
            .send(
                Request::put("Samples(1)/File")
                    .header("Content-Type", "text/plain")
                    .body(bytes.clone()),
            )
            .is(204);
        assert_eq!(client.get("Samples(1)/File").is(200).bytes, bytes);
    });
}

#[test]
fn nan_and_the_infinities_survive() {
    let client = primitives();
    for (id, text) in (1..).zip(["NaN", "INF", "-INF"]) {
        client
            .post("Samples", json!({"Id": id, "Single": text, "Double": text}))
            .is(201);
        for name in ["Single", "Double"] {
            assert_eq!(client.value(&format!("Samples({id})/{name}")), text);
        }
        assert_eq!(
            client.value(&format!("Samples?$compute={text} as Echo&$select=Echo"))[0]["Echo"],
            text
        );
    }
    assert_eq!(
        client.ids("Samples?$filter=Double eq INF or Single eq -INF"),
        [2, 3]
    );
}

#[test]
fn a_number_outside_its_rust_type_is_refused() {
    let client = primitives();
    for (name, value) in [
        ("Byte", 256.0),
        ("UInt16", 65_536.0),
        ("UInt32", -1.0),
        ("UInt64", -1.0),
        ("UInt64", 2e19),
        ("Single", 1e39),
    ] {
        client
            .post("Samples", json!({"Id": 1, name: value}))
            .refused(400, "outside the range");
    }
}
