//! A small model with something of each kind that a reader treats differently.

use odata_runtime::chrono::FixedOffset;
use odata_runtime::geo_types::{Geometry, Point};
use odata_runtime::prelude::*;
use odata_runtime::{Limits, ServiceBuilder};

#[derive(Clone, Copy, Default, EnumType)]
enum Size {
    #[default]
    Small,
    Large,
}

#[derive(Clone, Copy, EnumType)]
#[odata(flags(None = 0, Red = 1, Blue = 2))]
struct Color(u8);

#[derive(Clone, ComplexType)]
struct Part {
    label: Option<String>,
    parts: Vec<Part>,
}

#[derive(Clone, EntityType)]
#[entity_set]
struct Bin {
    #[odata(key, max_length = 8)]
    code: String,
    #[odata(etag)]
    version: i32,
}

#[derive(Clone, Default, EntityType)]
#[entity_set]
#[odata(to_many(Bin, partner = "Items"))]
struct Item {
    #[odata(key, computed)]
    id: i32,
    #[odata(alternate_key)]
    name: Option<String>,
    #[odata(precision = 19, scale = 4)]
    price: Option<Decimal>,
    big: Option<i64>,
    tiny: Option<u8>,
    ratio: Option<f64>,
    sold: Option<bool>,
    day: Option<NaiveDate>,
    clock: Option<NaiveTime>,
    at: Option<DateTime<FixedOffset>>,
    span: Option<TimeDelta>,
    guid: Option<Uuid>,
    data: Option<Vec<u8>>,
    size: Option<Size>,
    color: Option<Color>,
    spot: Option<Point>,
    #[odata(geometry)]
    shape: Option<Geometry>,
    tags: Vec<String>,
    part: Option<Part>,
    file: Option<Stream>,
    #[odata(references = Item, partner = "Children")]
    parent_id: Option<i32>,
    #[odata(dynamic)]
    more: serde_json::Map<String, serde_json::Value>,
}

#[derive(Clone, EntityType)]
#[entity_set]
struct Photo {
    #[odata(key, computed)]
    id: i32,
    #[odata(slug)]
    name: Option<String>,
    #[odata(media)]
    content: Stream,
}

#[operations]
impl Item {
    #[action]
    fn fit(&mut self, part: Option<Part>, tags: Vec<String>) -> Self {
        (self.part, self.tags) = (part, tags);
        self.clone()
    }

    #[function]
    fn has_tag(&self, tag: String) -> bool {
        self.tags.contains(&tag)
    }
}

#[function]
fn cheaper(context: &Context, price: Decimal) -> Entities<Item> {
    context.set().filter("Price lt @price").bind("price", price)
}

pub fn builder() -> ServiceBuilder {
    let full = Item {
        id: 1,
        name: Some("Näil".into()),
        price: Some(Decimal::new(125, 2)),
        big: Some(i64::MAX),
        tiny: Some(255),
        ratio: Some(0.5),
        sold: Some(true),
        day: NaiveDate::from_ymd_opt(2024, 2, 29),
        clock: NaiveTime::from_hms_opt(23, 59, 59),
        at: "2024-02-29T12:00:00+02:00".parse().ok(),
        span: Some(TimeDelta::hours(30)),
        guid: Some(Uuid::from_u128(1)),
        data: Some(vec![0, 255]),
        size: Some(Size::Large),
        color: Some(Color(3)),
        spot: Some(Point::new(10.0, 60.0)),
        tags: vec!["a".into(), "b".into()],
        part: Some(Part {
            label: Some("head".into()),
            parts: vec![Part {
                label: None,
                parts: Vec::new(),
            }],
        }),
        more: [("Extra".to_owned(), serde_json::json!([1, {"A": "b"}]))]
            .into_iter()
            .collect(),
        ..Item::default()
    };
    let child = |id| Item {
        id,
        parent_id: Some(id - 1),
        ..Item::default()
    };
    // Far below libFuzzer's own limits, so that only a limit which fails to hold is a finding.
    let limits = Limits::default()
        .page_size(2)
        .held_bytes(16 << 20)
        .held_rows(10_000);
    service!("F", self)
        .limits(limits.time(std::time::Duration::from_millis(500)))
        .seed([full, child(2), child(3)])
        .seed(["a", "b"].map(|code| Bin {
            code: code.into(),
            version: 1,
        }))
        .seed_links::<Item, Bin>("Bins", [1, 2].map(|id| (id, "a".to_owned())))
}
