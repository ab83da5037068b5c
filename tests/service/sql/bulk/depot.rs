//! A model with keys and relationships of each kind. It has the sites 1 and 2, and 300 tags.

use odata_runtime::ServiceBuilder;
use odata_runtime::prelude::*;

use super::Twins;
use crate::database::Scratch;

#[derive(Clone, EntityType)]
#[entity_set(track_changes)]
#[odata(to_many(Tag, partner = "Sites"))]
struct Site {
    #[odata(key)]
    id: i32,
    name: Option<String>,
    #[odata(etag)]
    version: i64,
    #[odata(contained)]
    notices: Vec<Notice>,
}

#[derive(Clone, EntityType)]
struct Notice {
    #[odata(key, references = Tag)]
    tag_id: i32,
}

#[derive(Clone, EntityType)]
#[entity_set(track_changes)]
struct Tag {
    #[odata(key)]
    id: i32,
}

#[derive(Clone, EntityType)]
#[entity_set("Shelves", track_changes)]
#[odata(to_one(Tag, navigation = "Badge"))]
struct Shelf {
    #[odata(key)]
    id: i32,
    #[odata(alternate_key)]
    code: Option<String>,
    #[odata(references = Site, partner = "Shelves")]
    site_id: Option<i32>,
    #[odata(references = Shelf, navigation = "Below", partner = "Above")]
    below_id: Option<i32>,
    #[odata(minimum = 0)]
    load: Option<i32>,
    #[odata(precision = 9, scale = 2)]
    price: Option<Decimal>,
    checked: Option<DateTime<Utc>>,
    label: Option<Vec<u8>>,
    tilt: Option<f64>,
}

#[derive(Clone, EntityType)]
#[entity_set]
#[odata(to_many(Tag, navigation = "Marks"))]
struct Shipment {
    #[odata(key, computed)]
    id: i32,
    #[odata(references = Site, partner = "Shipments", on_delete = cascade)]
    site_id: i32,
    note: Option<String>,
}

#[derive(Clone, EntityType)]
#[entity_set]
struct Item {
    #[odata(key, references = Shipment, partner = "Items", on_delete = cascade)]
    shipment_id: i32,
    #[odata(key, references = Tag)]
    tag_id: i32,
    #[odata(default = 1)]
    quantity: i32,
}

pub fn depot() -> ServiceBuilder {
    let site = |id| Site {
        id,
        name: None,
        version: 1,
        notices: Vec::new(),
    };
    service!("Depot", self)
        .seed([site(1), site(2)])
        .seed((1..=300).map(|id| Tag { id }))
}

pub const READINGS: [&str; 3] = [
    "Sites?$expand=Tags",
    "Shelves?$expand=Badge",
    "Shipments?$expand=Items,Marks",
];

pub(super) fn twins(scratch: &Scratch) -> Twins<'_> {
    Twins::new(scratch, "", depot, &READINGS)
}
