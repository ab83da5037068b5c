//! Structs as a team has them already: checked newtypes, and the standard library's other types.

use std::collections::{BTreeSet, HashSet, VecDeque};
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use odata_runtime::prelude::*;

use crate::support::{Client, Json, json};

#[derive(Clone, serde::Deserialize, TypeDefinition)]
#[serde(try_from = "String")]
#[odata(try_from)]
struct Email(String);

impl TryFrom<String> for Email {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        if text.contains('@') {
            Ok(Self(text))
        } else {
            Err("an address needs an @")
        }
    }
}

#[derive(Clone, EntityType)]
#[entity_set]
struct Device {
    #[odata(key)]
    name: Arc<str>,
    owner: Email,
    address: IpAddr,
    uptime: Duration,
    ports: BTreeSet<u8>,
    tags: HashSet<Box<str>>,
    recent: VecDeque<i32>,
}

#[test]
fn each_type_comes_back_and_refuses_what_it_cannot_hold() {
    let s = Client::new(service!("Fleet", self));
    let mut device = json!({"Name": "a", "Owner": "x@y", "Address": "::1", "Uptime": "PT5S", "Ports": [1, 2], "Tags": ["c", "a", "b"], "Recent": [2, 2, 1]});
    s.post("Devices", device.clone()).is(201);
    device["Tags"] = json!(["a", "b", "c"]);
    assert_eq!(s.read("Devices('a')"), device);
    for (change, reason) in [
        (json!({"Owner": "nobody"}), "an address needs an @"),
        (json!({"Address": "1.2.3"}), "Address"),
        (json!({"Uptime": "-PT1S"}), "negative"),
        (json!({"Ports": [1, 1]}), "twice"),
        (json!({"Tags": ["a", "a"]}), "twice"),
    ] {
        s.patch("Devices('a')", change).refused(400, reason);
    }
}

#[odata_runtime::test]
async fn a_test_needs_no_runtime_of_its_own() {
    let service = service!("Fleet", self).build().await.unwrap();
    assert_eq!(
        service
            .handle(Request::get("Devices"))
            .await
            .json::<Json>()
            .unwrap()["value"],
        json!([])
    );
}
