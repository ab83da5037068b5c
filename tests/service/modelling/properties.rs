//! Names, types, facets and roles of properties.

use std::net::Ipv4Addr;

use odata_runtime::prelude::*;
use odata_runtime::{EdmType, PropertyType, Value, ValueError};

use super::csdl;
use crate::models::staff::staff;
use crate::support::*;

mod dotted {
    use std::net::{AddrParseError, Ipv4Addr};

    pub fn to_odata(address: &Ipv4Addr) -> String {
        address.to_string()
    }

    pub fn from_odata(text: String) -> Result<Ipv4Addr, AddrParseError> {
        text.parse()
    }
}

#[derive(Clone)]
struct Even(i32);

impl PropertyType for Even {
    const TYPE: EdmType = i32::TYPE;

    fn to_value(&self) -> Value<'_> {
        self.0.to_value()
    }

    fn from_value(value: Value<'_>) -> Result<Self, ValueError> {
        Some(i32::from_value(value)?)
            .filter(|number| number % 2 == 0)
            .map(Self)
            .ok_or(ValueError::new("it is odd"))
    }
}

#[derive(Clone, TypeDefinition)]
#[odata(max_length = 3, pattern = "^[A-Z]+$")]
struct Code(String);

#[derive(Clone, EntityType)]
#[entity_set("Geräte")]
struct Gerät {
    #[odata(key, computed)]
    id: i32,
    r#type: Option<Code>,
    #[odata(minimum = 1, maximum = 9, default = 5)]
    größe: i32,
    #[odata(rename = "SN", immutable, ascii)]
    serial: Option<String>,
    #[odata(precision = 4, scale = 2)]
    price: Option<Decimal>,
    #[odata(precision = 0)]
    seen: Option<NaiveTime>,
    #[odata(with = dotted)]
    address: Option<Ipv4Addr>,
    #[odata(with = dotted)]
    peers: Vec<Ipv4Addr>,
    ports: Option<Even>,
    #[odata(default = "a\n\t\"b\" <&>\r")]
    banner: String,
}

pub fn client() -> Client {
    Client::new(service!("P", self))
}

#[test]
fn values_come_back_under_their_names_with_defaults_filled_in() {
    let client = client();
    let given = json!({"Id": 77, "Type": "ABC", "SN": "x", "Address": "10.0.0.1", "Peers": ["10.0.0.2"], "Ports": 4});
    assert_eq!(
        client.post("Geräte", given).is(201).header("Location"),
        format!("{ROOT}Ger%C3%A4te(1)")
    );
    let expected = json!({
        "Id": 1, "Type": "ABC", "Größe": 5, "SN": "x", "Price": null, "Seen": null,
        "Address": "10.0.0.1", "Peers": ["10.0.0.2"], "Ports": 4, "Banner": "a\n\t\"b\" <&>\r",
    });
    assert_eq!(client.read("Geräte(1)"), expected);
    assert_eq!(
        client.ids(
            "Geräte?$filter=Größe eq 5 and Type eq 'ABC' and Address eq '10.0.0.1' and Ports gt 2"
        ),
        [1]
    );
}

#[test]
fn facets_rules_and_conversions_are_enforced() {
    let client = client();
    for (body, words) in [
        (json!({"Type": "ABCD"}), "at most 3"),
        (json!({"Type": "abc"}), "pattern"),
        (json!({"Größe": 0}), "below the minimum"),
        (json!({"Größe": 10}), "above the maximum"),
        (json!({"Größe": null}), "null"),
        (json!({"SN": "é"}), "ASCII"),
        (json!({"Price": 1.234}), "after the decimal point"),
        (json!({"Price": 100}), "before the decimal point"),
        (json!({"Seen": "10:00:00.5"}), "decimal places"),
        (json!({"Address": "here"}), "IPv4"),
        (json!({"Peers": ["there"]}), "IPv4"),
        (json!({"Ports": 3}), "it is odd"),
    ] {
        client.post("Geräte", body).refused(400, words);
    }
    assert_eq!(client.count("Geräte"), 0);
}

#[test]
fn facets_and_defaults_are_published() {
    let schema = csdl(&client())["P"].take();
    assert_eq!(
        schema["Code"],
        json!({"$Kind": "TypeDefinition", "$UnderlyingType": "Edm.String", "$MaxLength": 3})
    );
    let ty = &schema["Gerät"];
    assert_eq!(
        ty["Type"],
        json!({"$Type": "P.Code", "$Nullable": true, "@Validation.Pattern": "^[A-Z]+$"})
    );
    let size = json!({"$Type": "Edm.Int32", "$DefaultValue": 5, "@Validation.Minimum": 1, "@Validation.Maximum": 9});
    assert_eq!(ty["Größe"], size);
    assert_eq!(
        ty["SN"],
        json!({"$Nullable": true, "$Unicode": false, "@Core.Immutable": true})
    );
}

#[test]
fn a_default_keeps_its_white_space_in_xml() {
    let xml = client().get("$metadata").text();
    let document = roxmltree::Document::parse(&xml).unwrap();
    let banner = document
        .descendants()
        .find(|node| node.attribute("Name") == Some("Banner"))
        .unwrap();
    assert_eq!(banner.attribute("DefaultValue"), Some("a\n\t\"b\" <&>\r"));
}

#[test]
fn an_update_leaves_an_immutable_property_alone() {
    let client = client();
    client.post("Geräte", json!({"SN": "first"})).is(201);
    assert!(
        client
            .put("Geräte(1)", json!({"Größe": 2}))
            .response
            .status()
            < 300
    );
    client.patch("Geräte(1)", json!({"SN": "second"}));
    assert_eq!(
        [
            client.value("Geräte(1)/SN"),
            client.value("Geräte(1)/Größe")
        ],
        [json!("first"), json!(2)]
    );
}

#[test]
fn hidden_and_skipped_fields_are_kept_and_never_shown() {
    // Only the memory store keeps a skipped field.
    let client = Client::as_built(crate::models::staff::builder());
    for name in ["Pin", "Logins"] {
        assert!(
            !client.get("$metadata").text().contains(name)
                && client.read("Employees(1)").get(name).is_none()
        );
        client.get(&format!("Employees?$orderby={name}")).is(400);
        client.patch("Employees(1)", json!({name: "x"})).is(400);
    }
    assert!(
        client
            .put("Employees(1)", json!({"Name": "New"}))
            .response
            .status()
            < 300
    );
    assert_eq!(client.value("Employees(1)/Staff.Secrets()"), "pin1/7");
}

#[test]
fn flags_combine() {
    let client = staff();
    assert_eq!(csdl(&client)["Staff"]["Access"]["$IsFlags"], true);
    assert_eq!(
        client
            .post("Employees", json!({"Name": "N", "Access": "Approve,Read"}))
            .is(201)
            .json()["Access"],
        "Read,Approve"
    );
    assert_eq!(
        client.ids("Employees?$filter=Access has Staff.Access'Approve'"),
        [1, 6]
    );
    client.patch("Employees(1)", json!({"Access": "8"})).is(400);
    client
        .patch("Employees(1)", json!({"Level": "Junior,Lead"}))
        .is(400);
}
