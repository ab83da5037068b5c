//! The model of TripPin, the travel service that OData's tutorials use.

use std::collections::BTreeMap;

use odata_runtime::Value;
use odata_runtime::geo_types::Point;
use odata_runtime::prelude::*;

pub type Extras = BTreeMap<String, Value<'static>>;

#[derive(Clone, Copy, EnumType)]
pub enum PersonGender {
    Male,
    Female,
    Unknown,
}

#[derive(Clone, ComplexType)]
pub struct City {
    pub country_region: String,
    pub name: String,
    pub region: String,
}

#[derive(Clone, ComplexType)]
pub struct Location {
    pub address: String,
    pub city: City,
    #[odata(dynamic)]
    pub extras: Extras,
}

#[derive(Clone, ComplexType)]
pub struct EventLocation {
    #[odata(base)]
    pub location: Location,
    pub building_info: Option<String>,
}

#[derive(Clone, ComplexType)]
pub struct AirportLocation {
    #[odata(base)]
    pub location: Location,
    pub loc: Point,
}

#[derive(Clone, ComplexType)]
pub enum AnyLocation {
    Plain(Location),
    Event(EventLocation),
    Airport(AirportLocation),
}

#[derive(Clone, EntityType)]
#[entity_set]
pub struct Photo {
    #[odata(key, computed)]
    pub id: i64,
    #[odata(slug)]
    pub name: Option<String>,
    #[odata(media, accepts("image/jpeg"))]
    pub content: Stream,
}

#[derive(Clone, EntityType)]
#[entity_set]
#[singleton("Me")]
#[odata(to_many(Person, navigation = "Friends"), to_one(Photo))]
pub struct Person {
    #[odata(key)]
    pub user_name: String,
    pub first_name: String,
    pub last_name: String,
    pub emails: Vec<String>,
    pub address_info: Vec<AnyLocation>,
    pub gender: Option<PersonGender>,
    #[odata(etag)]
    pub concurrency: i64,
    #[odata(contained)]
    pub trips: Vec<Trip>,
    #[odata(dynamic)]
    pub extras: Extras,
}

#[derive(Clone, EntityType)]
#[entity_set]
pub struct Airline {
    #[odata(key)]
    pub airline_code: String,
    pub name: String,
}

#[derive(Clone, EntityType)]
#[entity_set(no_insert, no_delete)]
pub struct Airport {
    #[odata(key)]
    pub icao_code: String,
    pub name: String,
    #[odata(immutable)]
    pub iata_code: String,
    pub location: AirportLocation,
}

#[derive(Clone, EntityType)]
pub struct PlanItem {
    #[odata(key, computed)]
    pub plan_item_id: i32,
    pub confirmation_code: Option<String>,
    pub starts_at: Option<DateTime<Utc>>,
    pub ends_at: Option<DateTime<Utc>>,
    pub duration: Option<TimeDelta>,
}

#[derive(Clone, EntityType)]
pub struct PublicTransportation {
    #[odata(base)]
    pub item: PlanItem,
    pub seat_number: Option<String>,
}

#[derive(Clone, EntityType)]
pub struct Flight {
    #[odata(base)]
    pub transportation: PublicTransportation,
    pub flight_number: String,
    #[odata(hidden, references = Airport)]
    pub from_id: String,
    #[odata(hidden, references = Airport)]
    pub to_id: String,
    #[odata(hidden, references = Airline)]
    pub airline_id: String,
}

#[derive(Clone, EntityType)]
pub struct Event {
    #[odata(base)]
    pub item: PlanItem,
    pub description: Option<String>,
    pub occurs_at: EventLocation,
    #[odata(dynamic)]
    pub extras: Extras,
}

#[derive(Clone, EntityType)]
pub enum AnyPlanItem {
    Plain(PlanItem),
    Transportation(PublicTransportation),
    Flight(Flight),
    Event(Event),
}

#[derive(Clone, EntityType)]
#[odata(to_many(Photo))]
pub struct Trip {
    #[odata(key, computed)]
    pub trip_id: i32,
    pub share_id: Option<Uuid>,
    pub description: Option<String>,
    pub name: String,
    #[odata(currency = "USD", annotate("Measures.Scale" = 2))]
    pub budget: f32,
    pub starts_at: DateTime<Utc>,
    pub ends_at: DateTime<Utc>,
    pub tags: Vec<String>,
    #[odata(contained)]
    pub plan_items: Vec<AnyPlanItem>,
}
