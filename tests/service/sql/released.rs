//! Databases that releases have written still open, whole. The files in `tests/releases` and this
//! model never change.
//!
//! With `ODATA_TEST_KEEP` set to a URL, the test of the present release writes to that database,
//! which can then be dumped.

use std::collections::BTreeMap;

use odata_runtime::chrono::FixedOffset;
use odata_runtime::geo_types::Point;
use odata_runtime::prelude::*;
use odata_runtime::{ServiceBuilder, Value};
use odata_sql::Database;

use crate::database::Scratch;
use crate::support::{Client, Json, json};

on_both!(the_first_release_opens, the_present_release_opens);

#[derive(Clone, Copy, EnumType)]
enum Grade {
    Low,
    High,
}

#[derive(Clone, Copy, EnumType)]
#[odata(flags(Dry = 1, Cold = 2))]
struct Care(u8);

#[derive(Clone, ComplexType)]
struct Place {
    room: Option<String>,
    since: Option<NaiveDate>,
}

#[derive(Clone, EntityType)]
struct Remark {
    #[odata(key, computed)]
    id: i32,
    cost: Decimal,
    grade: Grade,
}

#[derive(Clone, EntityType)]
#[odata(to_many(Keeper, partner = "Watched"))]
struct Piece {
    #[odata(key, computed)]
    id: i32,
    #[odata(etag)]
    version: i64,
    #[odata(alternate_key)]
    name: String,
    shown: bool,
    weight: f32,
    height: f64,
    #[odata(index)]
    price: Decimal,
    code: Uuid,
    seal: Vec<u8>,
    opens: NaiveTime,
    bought: DateTime<FixedOffset>,
    loan: TimeDelta,
    grade: Grade,
    care: Care,
    found: Option<Point>,
    place: Option<Place>,
    earlier: Vec<Place>,
    words: Vec<String>,
    extra: Json,
    scan: Option<Stream>,
    #[odata(contained)]
    remarks: Vec<Remark>,
    #[odata(references = Keeper, navigation = "Owner")]
    owner_name: Option<String>,
    #[odata(dynamic)]
    rest: BTreeMap<String, Value<'static>>,
}

#[derive(Clone, EntityType)]
struct Painting {
    #[odata(base)]
    piece: Piece,
    painter: String,
}

#[derive(Clone, EntityType)]
#[entity_set("Pieces")]
enum AnyPiece {
    Piece(Piece),
    Painting(Painting),
}

#[derive(Clone, EntityType)]
#[entity_set(etag)]
#[singleton("Director")]
struct Keeper {
    #[odata(key)]
    name: String,
}

fn builder() -> ServiceBuilder {
    service!("Museum", self)
        .seed_set(
            "Director",
            [Keeper {
                name: "first".into(),
            }],
        )
        .track_changes()
        .asynchronous()
}

fn piece(name: &str) -> Json {
    json!({
        "@odata.type": "#Museum.Painting", "Painter": "unknown", "Name": name, "Shown": true, "Weight": 1.5, "Height": "NaN",
        "Price": "1234567890123456789.50", "Code": "01234567-89ab-cdef-0123-456789abcdef", "Seal": "AAH_", "Opens": "09:30:00.25",
        "Bought": "1969-07-20T20:17:40.5-05:00", "Loan": "P3DT4S", "Grade": "High", "Care": "Dry,Cold",
        "Found": {"type": "Point", "coordinates": [10.5, 59.25]}, "Place": {}, "Earlier": [{"Room": "é", "Since": "2001-02-03"}],
        "Words": ["it's", ""], "Extra": {"@type": [1, 2.5, null]}, "Remarks": [{"Cost": 0.5, "Grade": "Low"}], "OwnerName": "day",
        "Keepers@odata.bind": ["Keepers('day')", "Keepers('night')"], "Seen@odata.type": "#Date", "Seen": "2020-01-02", "Visits": 3,
    })
}

fn write(s: &Client, method: &str, url: &str, media_type: &str, body: String) {
    let request = Request::new(method, url)
        .header("If-Match", "*")
        .header("Content-Type", media_type)
        .body(body);
    assert!(s.send(request).response.status() < 300, "{method} {url}");
}

/// Makes the data, and gives a delta link from before its last changes.
fn fill(s: &Client) -> String {
    for name in ["day", "night"] {
        s.post("Keepers", json!({"Name": name})).is(201);
    }
    let mut plain = piece("b");
    plain
        .as_object_mut()
        .unwrap()
        .retain(|name, _| !["@odata.type", "Painter", "Place", "Found"].contains(&&**name));
    for body in [piece("a"), plain, piece("c")] {
        s.post("Pieces", body).is(201);
    }
    let link = s
        .get_with("Pieces?$expand=Keepers", "Prefer", "odata.track-changes")
        .is(200)
        .json()["@odata.deltaLink"]
        .take();
    write(s, "PUT", "Pieces(1)/Scan", "text/plain", "a scan".into());
    write(
        s,
        "PATCH",
        "Pieces(2)",
        "application/json",
        json!({"Name": "renamed"}).to_string(),
    );
    write(s, "DELETE", "Pieces(3)", "application/json", String::new());
    link.as_str().unwrap().to_owned()
}

/// The database must show what memory does after the same requests, and go on from there.
fn check(database: Database, delta_link: &str) {
    let (kept, memory) = (
        Client::as_built(builder().store(database)),
        Client::as_built(builder()),
    );
    assert_eq!(memory.value(&fill(&memory)), kept.value(delta_link));
    assert_eq!(kept.value(delta_link).as_array().unwrap().len(), 3);
    for url in [
        "Pieces?$expand=*",
        "Keepers?$expand=Watched($select=Id)",
        "Director",
        "Pieces?$filter=Price gt 9&$orderby=Bought",
    ] {
        assert_eq!(kept.read(url), memory.read(url), "{url}");
    }
    assert_eq!(kept.get("Pieces(1)/Scan").is(200).text(), "a scan");
    assert_eq!(kept.post("Pieces", piece("d")).is(201).json()["Id"], 4);
}

fn the_first_release_opens(scratch: &Scratch) {
    let dump = match scratch.is_postgres() {
        true => include_str!("../../releases/0.1.0/postgres.sql"),
        false => include_str!("../../releases/0.1.0/sqlite.sql"),
    };
    scratch.execute(dump);
    check(
        scratch.database(),
        dump.lines()
            .find_map(|line| line.strip_prefix("-- A delta link: "))
            .unwrap(),
    );
}

fn the_present_release_opens(scratch: &Scratch) {
    let url = std::env::var("ODATA_TEST_KEEP").unwrap_or(scratch.url.clone());
    let database = || Database::from_url(&url).unwrap();
    let filled = || {
        fill(&Client::as_built(
            builder().store(database().drop_tables().create_missing()),
        ))
    };
    check(database(), &filled());
    println!("-- A delta link: {}", filled());
}
