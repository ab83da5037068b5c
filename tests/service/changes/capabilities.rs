//! What the metadata says of the parts that are switched on.

use odata_runtime::ServiceBuilder;
use odata_runtime::prelude::*;

use super::shop::Depot;
use super::*;

fn container(builder: ServiceBuilder) -> Json {
    let client = Client::new(builder);
    let request = Request::get("$metadata?$format=json").header("OData-MaxVersion", "4.01");
    client.send(request).is(200).json()["Shop"]["Container"].take()
}

fn switched(container: &Json) -> Json {
    let terms = [
        "IsolationSupported",
        "AsynchronousRequestsSupported",
        "CallbackSupported",
    ];
    terms
        .iter()
        .map(|term| container[format!("@Capabilities.{term}")].clone())
        .collect()
}

#[test]
fn only_what_is_on_and_possible_is_published() {
    assert_eq!(switched(&container(shop())), json!([null, null, null]));
    let all = container(shop().snapshots().callbacks(["https://hooks.example"]));
    assert_eq!(
        switched(&all),
        json!(["Snapshot", true, {"CallbackProtocols": [{"Id": "https"}]}])
    );
    let listed = container(
        shop()
            .snapshots()
            .track_changes()
            .list(|| async { Ok(Vec::<Depot>::new()) }),
    );
    assert_eq!(switched(&listed), json!([null, null, null]));
    let tracking = json!({"Supported": true, "ExpandableProperties": ["Customer", "Tags"]});
    assert_eq!(
        ["Orders", "Depots"].map(|set| &listed[set]["@Capabilities.ChangeTracking"]),
        [&tracking, &Json::Null]
    );
}

macro_rules! restricted {
    ($switch:ident) => {
        mod $switch {
            #[derive(Clone, odata_runtime::EntityType)]
            #[odata_runtime::entity_set($switch)]
            struct Thing {
                #[odata(key)]
                id: i32,
            }
        }
    };
}
restricted!(no_sort);
restricted!(no_top);

#[test]
fn the_conformance_level_follows_the_switches_of_the_sets() {
    let builders = [shop(), service!("Shop", no_sort), service!("Shop", no_top)];
    let levels =
        builders.map(|builder| container(builder)["@Capabilities.ConformanceLevel"].take());
    assert_eq!(levels, ["Advanced", "Intermediate", "Minimal"]);
}
