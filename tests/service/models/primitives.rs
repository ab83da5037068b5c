//! One property of every primitive type.

use odata_runtime::chrono::{FixedOffset, NaiveDateTime};
use odata_runtime::geo_types::{
    Geometry, LineString, MultiLineString, MultiPoint, MultiPolygon, Point, Polygon,
};
use odata_runtime::prelude::*;

use crate::support::Client;

#[derive(Clone, EntityType)]
#[entity_set]
struct Sample {
    #[odata(key)]
    id: i32,
    boolean: Option<bool>,
    byte: Option<u8>,
    s_byte: Option<i8>,
    int16: Option<i16>,
    int32: Option<i32>,
    int64: Option<i64>,
    u_int16: Option<u16>,
    u_int32: Option<u32>,
    u_int64: Option<u64>,
    single: Option<f32>,
    double: Option<f64>,
    decimal: Option<Decimal>,
    string: Option<String>,
    binary: Option<Vec<u8>>,
    guid: Option<Uuid>,
    day: Option<NaiveDate>,
    clock: Option<NaiveTime>,
    instant: Option<DateTime<FixedOffset>>,
    utc: Option<DateTime<Utc>>,
    naive: Option<NaiveDateTime>,
    span: Option<TimeDelta>,
    point: Option<Point>,
    line: Option<LineString>,
    area: Option<Polygon>,
    points: Option<MultiPoint>,
    lines: Option<MultiLineString>,
    areas: Option<MultiPolygon>,
    #[odata(geometry)]
    figure: Option<Geometry>,
    #[odata(geometry, srid = 3857)]
    flat: Option<Point>,
    untyped: serde_json::Value,
    #[odata(media_type = "text/markdown")]
    notes: Option<String>,
    #[odata(accepts("text/*", "application/json"), max_length = 1_000_000)]
    file: Option<Stream>,
}

/// A key of every type that a key can have.
#[derive(Clone, EntityType)]
#[entity_set]
struct Slot {
    #[odata(key)]
    text: String,
    #[odata(key)]
    boolean: bool,
    #[odata(key)]
    number: i64,
    #[odata(key)]
    decimal: Decimal,
    #[odata(key)]
    guid: Uuid,
    #[odata(key)]
    day: NaiveDate,
    #[odata(key)]
    clock: NaiveTime,
    #[odata(key)]
    instant: DateTime<FixedOffset>,
    #[odata(key)]
    span: TimeDelta,
    #[odata(key)]
    level: super::staff::Level,
}

/// Always in memory, since no database holds the whole range of every type.
pub fn primitives() -> Client {
    Client::as_built(builder())
}

pub fn builder() -> odata_runtime::ServiceBuilder {
    service!("Types", self)
}
