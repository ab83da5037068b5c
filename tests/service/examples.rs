//! The README and the examples do what they say.

use crate::models::shop::data::TOUR;
use crate::models::{northwind, shop};
use crate::support::json;

#[test]
fn the_readme_shows_the_quickstart_example() {
    let readme = include_str!("../../README.md");
    let block = readme
        .split("```rust\n")
        .nth(1)
        .unwrap()
        .split("```")
        .next()
        .unwrap();
    assert_eq!(block, include_str!("../../examples/quickstart.rs"));
}

#[test]
fn every_url_that_the_shop_prints_has_something_to_show() {
    let s = shop();
    for url in TOUR.iter().filter(|url| **url != "$metadata") {
        assert!(![json!([]), json!(null)].contains(&s.value(url)), "{url}");
    }
    assert!(
        s.get("$metadata")
            .is(200)
            .text()
            .contains("<EntitySet Name=\"Products\"")
    );
    let stock = || s.value("Products(2)/Stock").as_i64().unwrap();
    let before = stock();
    s.post("Products(2)/Shop.Restock", json!({"Quantity": 5}))
        .is(200);
    assert_eq!(stock(), before + 5);
}

#[test]
#[ignore = "reads the Northwind data in ../shared/reference"]
fn northwind_has_its_rows_and_links() {
    let s = northwind();
    assert_eq!(
        (
            s.count("Orders"),
            s.count("Order_Details"),
            s.count("Employees(2)/Territories")
        ),
        (830, 2155, 7)
    );
}
