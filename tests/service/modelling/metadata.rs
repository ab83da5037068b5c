//! The metadata document as a resource, and its two forms.

use super::csdl;
use crate::models::{shop, staff::staff};
use crate::support::*;

#[test]
fn the_same_model_gives_the_same_bytes_and_etag() {
    for url in ["$metadata", "$metadata?$format=json"] {
        let (one, other) = (staff().get(url).is(200), staff().get(url));
        assert_eq!(
            (one.text(), one.header("ETag")),
            (other.text(), other.header("ETag"))
        );
        assert_ne!(one.header("ETag"), shop().get(url).header("ETag"));
        assert!(
            staff()
                .get_with(url, "If-None-Match", &one.header("ETag"))
                .is(304)
                .bytes
                .is_empty()
        );
        staff()
            .get_with(url, "If-None-Match", "W/\"other\"")
            .is(200);
    }
}

#[test]
fn xml_is_the_default_and_json_can_be_asked_for() {
    assert!(
        staff()
            .get("$metadata")
            .header("Content-Type")
            .starts_with("application/xml")
    );
    let document = staff()
        .get_with("$metadata", "Accept", "application/json")
        .is(200)
        .json();
    assert_eq!(document["$EntityContainer"], "Staff.Container");
}

#[test]
fn json_follows_its_own_defaults() {
    let schema = csdl(&staff())["Staff"].take();
    let team = json!({
        "$Kind": "EntityType",
        "$Key": ["Code"],
        "Code": {"$MaxLength": 12},
        "Name": {},
        "Budget": {"$Type": "Edm.Decimal", "$Nullable": true, "$Precision": 19, "$Scale": 4},
        "Employees": {"$Kind": "NavigationProperty", "$Collection": true, "$Type": "Staff.Employee", "$Partner": "Team"},
    });
    assert_eq!(schema["Team"], team);
    assert_eq!(schema["Employee"]["Skills"], json!({"$Collection": true}));
    assert_eq!(schema["Greeting"].as_array().unwrap().len(), 2);
}
