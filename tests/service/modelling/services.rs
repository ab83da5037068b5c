//! What a service takes from the registry.

use odata_runtime::prelude::*;

use super::csdl;
use crate::models::{library::library, staff::staff};
use crate::support::*;

mod notes {
    use odata_runtime::prelude::*;

    #[derive(Clone, EntityType)]
    #[entity_set]
    struct Note {
        #[odata(key, computed)]
        id: i32,
    }
}

#[derive(Clone, ComplexType)]
struct Range<T> {
    low: T,
    high: T,
}

#[derive(Clone, EntityType)]
struct Reading<T> {
    #[odata(key)]
    id: i32,
    range: Range<T>,
}

#[test]
fn a_library_crate_is_published() {
    let client = Client::new(service!("X", test_domain));
    assert_eq!(client.column("", "name"), json!(["Invoices"]));
    client.post("Invoices", json!({"Amount": 21})).is(201);
    assert_eq!(client.value("Invoices(1)/Domain.Doubled()"), 42);
    client
        .post("Invoices", json!({"Amount": -1}))
        .refused(400, "Amount is negative");
}

#[test]
fn services_in_one_process_share_neither_model_nor_data() {
    let (one, two) = (
        Client::new(service!("One", notes)),
        Client::new(service!("Two", notes, test_domain)),
    );
    one.post("Notes", json!({})).is(201);
    assert_eq!(
        [
            one.count("Notes"),
            two.count("Notes"),
            staff().count("Notes")
        ],
        [1, 0, 1]
    );
    assert_eq!(one.column("", "name"), json!(["Notes"]));
    assert_eq!(csdl(&two)["Two"]["Container"]["Notes"]["$Type"], "Two.Note");
}

#[test]
fn the_order_and_repetition_of_modules_do_not_show() {
    let one = Client::new(service!("S", notes, test_domain));
    let other = Client::new(service!("S", test_domain, notes, self::notes));
    assert_eq!(
        one.get("$metadata").is(200).text(),
        other.get("$metadata").text()
    );
}

#[test]
fn each_instance_of_a_generic_is_a_type() {
    let builder = service!("S", notes)
        .entity_set::<Reading<i32>>("Counts")
        .entity_set::<Reading<String>>("Words");
    let client = Client::new(builder);
    assert_eq!(
        csdl(&client)["S"]["ReadingOfInt32"]["Range"]["$Type"],
        "S.RangeOfInt32"
    );
    let words = json!({"Id": 1, "Range": {"Low": "a", "High": "z"}});
    client.post("Words", words.clone()).is(201);
    assert_eq!(client.read("Words(1)"), words);
    client.post("Counts", words).is(400);
}

#[test]
fn namespaces_keep_types_of_one_name_apart() {
    let container = csdl(&library())["Library.Service"]["LibraryService"].take();
    assert_eq!(container["Branches"]["$Type"], "Library.Circulation.Branch");
    assert_eq!(
        container["PublisherBranches"]["$Type"],
        "PublisherRegistry.Branch"
    );
    library()
        .post(
            "Branches",
            json!({"@odata.type": "#PublisherRegistry.Branch", "Id": 2, "Name": "x"}),
        )
        .is(400);
}
