//! TripPin's made-up data.

use odata_runtime::ServiceBuilder;
use odata_runtime::geo_types::Point;
use odata_runtime::prelude::*;

use super::model::*;

pub const NAMESPACE: &str = "Microsoft.OData.SampleService.Models.TripPin";

pub const FRIENDS: [(&str, &str); 4] = [
    ("hiker", "sailor"),
    ("hiker", "painter"),
    ("sailor", "hiker"),
    ("painter", "sailor"),
];

pub const PORTRAIT: (&str, i64) = ("hiker", 1);

fn location(address: &str, city: &str, country: &str) -> Location {
    let city = City {
        country_region: country.into(),
        name: city.into(),
        region: city.into(),
    };
    Location {
        address: address.into(),
        city,
        extras: Extras::new(),
    }
}

fn day(day: i64) -> DateTime<Utc> {
    DateTime::UNIX_EPOCH + TimeDelta::days(22_000 + day)
}

pub fn airlines() -> [Airline; 2] {
    [("NW", "North Wind Air"), ("SK", "Skylark")].map(|(code, name)| Airline {
        airline_code: code.into(),
        name: name.into(),
    })
}

pub fn airports() -> [Airport; 3] {
    let airports = [
        ("BIKF", "KEF", "Keflavík", "Iceland", -22.61, 63.99),
        ("LPPT", "LIS", "Lisbon", "Portugal", -9.13, 38.77),
        ("LOWW", "VIE", "Vienna", "Austria", 16.57, 48.11),
    ];
    airports.map(|(icao, iata, city, country, longitude, latitude)| Airport {
        icao_code: icao.into(),
        name: format!("{city} Airport"),
        iata_code: iata.into(),
        location: AirportLocation {
            location: location("Terminal 1", city, country),
            loc: Point::new(longitude, latitude),
        },
    })
}

fn item(plan_item_id: i32, on: i64) -> PlanItem {
    let duration = TimeDelta::hours(4);
    PlanItem {
        plan_item_id,
        confirmation_code: None,
        starts_at: Some(day(on)),
        ends_at: Some(day(on) + duration),
        duration: Some(duration),
    }
}

fn flight(id: i32, on: i64, airline: &str, from: &str, to: &str) -> AnyPlanItem {
    AnyPlanItem::Flight(Flight {
        transportation: PublicTransportation {
            item: item(id, on),
            seat_number: Some("14A".into()),
        },
        flight_number: format!("{airline}{}", 100 + id),
        from_id: from.into(),
        to_id: to.into(),
        airline_id: airline.into(),
    })
}

fn trip(trip_id: i32, name: &str, budget: f32, plan_items: Vec<AnyPlanItem>) -> Trip {
    let share_id = Some(Uuid::from_u128(name.bytes().map(u128::from).sum()));
    Trip {
        trip_id,
        share_id,
        description: None,
        name: name.into(),
        budget,
        starts_at: day(0),
        ends_at: day(7),
        tags: vec!["holiday".into()],
        plan_items,
    }
}

fn glaciers() -> Trip {
    let occurs_at = EventLocation {
        location: location("Harbour 2", "Reykjavík", "Iceland"),
        building_info: Some("Pier B".into()),
    };
    let cruise = Event {
        item: item(2, 3),
        description: Some("Whale watching".into()),
        occurs_at,
        extras: Extras::new(),
    };
    trip(
        1,
        "Glaciers",
        2400.0,
        vec![
            flight(1, 0, "NW", "LOWW", "BIKF"),
            AnyPlanItem::Event(cruise),
            flight(3, 7, "NW", "BIKF", "LOWW"),
        ],
    )
}

fn person(user_name: &str, last_name: &str, city: &str, country: &str, trips: Vec<Trip>) -> Person {
    Person {
        user_name: user_name.into(),
        first_name: "Sample".into(),
        last_name: last_name.into(),
        emails: vec![format!("{user_name}@example.com")],
        address_info: vec![AnyLocation::Plain(location("Main Street 1", city, country))],
        gender: Some(PersonGender::Unknown),
        concurrency: 1,
        trips,
        extras: Extras::new(),
    }
}

pub fn people() -> [Person; 3] {
    let coast = trip(
        2,
        "Atlantic coast",
        900.0,
        vec![flight(1, 0, "SK", "LOWW", "LPPT")],
    );
    [
        person(
            "hiker",
            "Hiker",
            "Vienna",
            "Austria",
            vec![glaciers(), coast],
        ),
        person("sailor", "Sailor", "Lisbon", "Portugal", vec![glaciers()]),
        person("painter", "Painter", "Graz", "Austria", Vec::new()),
    ]
}

pub fn me() -> Person {
    person(
        "me",
        "Visitor",
        "Vienna",
        "Austria",
        vec![trip(
            1,
            "Weekend",
            300.0,
            vec![flight(1, 0, "SK", "LOWW", "LPPT")],
        )],
    )
}

pub fn seeded(builder: ServiceBuilder) -> ServiceBuilder {
    // The two markers that begin and end a JPEG file.
    let photo = Photo {
        id: 1,
        name: Some("Blank".into()),
        content: Stream::new("image/jpeg", [0xff, 0xd8, 0xff, 0xd9]),
    };
    builder
        .container("DefaultContainer")
        .description("People, their trips, and the airlines and airports that they use")
        .seed(airlines())
        .seed(airports())
        .seed(people())
        .seed([photo])
        .seed_set("Me", [me()])
        .seed_links::<Person, Person>(
            "Friends",
            FRIENDS.map(|(one, other)| (one.into(), other.into())),
        )
        .seed_links::<Person, Photo>("Photo", [(PORTRAIT.0.into(), PORTRAIT.1)])
}
